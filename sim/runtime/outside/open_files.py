"""Making room for outside programs' connections. Each is an open file, and the usual limit is 1,024."""

import errno
import os
import resource
from pathlib import Path

from common.errors import EmulationError, InputError

_SPARE_FILES = 40
# Beyond the most satellites that a scenario may have.
_PLENTY = 2**15


def make_room(connections: int, over_ipc: bool) -> None:
    """Raise the open-file limit if it may be met. Emulated nodes connect too, so they get as much again."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = len(list(Path("/dev/fd").iterdir())) + _SPARE_FILES + connections
    if soft == resource.RLIM_INFINITY or 2 * wanted <= soft:
        return
    limit = max(soft, _PLENTY if hard == resource.RLIM_INFINITY else min(hard, _PLENTY))
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
    except (ValueError, OSError):
        limit = soft
    # Over TCP a connection too many is left waiting, but over ipc ZeroMQ aborts the process.
    if over_ipc and limit < wanted:
        raise InputError(
            f"{connections:,} outside nodes may need {wanted:,} open files, and the limit is {limit:,}: "
            "raise it with `ulimit -n`, or listen on tcp://127.0.0.1:PORT and let each program hold a group"
        )


def check_room() -> None:
    """Raise EmulationError if no further file can be opened."""
    try:
        os.close(os.open(os.devnull, os.O_RDONLY))
    except OSError as error:
        if error.errno == errno.EMFILE:
            limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
            raise EmulationError(
                f"the open-file limit of {limit:,} was reached as programs attached: "
                "raise it with `ulimit -n`, or let each program hold a group"
            ) from None
