"""Starting Python programs that cannot outlive the process that starts them."""

import os
import signal
import sys

_PARENT = "SAT2C_PARENT"
_PR_SET_PDEATHSIG = 1


def child_command(module: str, *arguments: str) -> list[str]:
    return [sys.executable, "-P", "-m", module, *arguments]


def child_environment() -> dict[str, str]:
    """Return the environment in which a child imports what this process does, and knows it as its parent."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), _PARENT: str(os.getpid())}


def end_with_parent() -> None:
    """Have Linux kill this process when its parent ends, if that gave it a `child_environment`.

    This holds however the parent ends, and even if this process is stuck or stopped.
    """
    parent = os.environ.pop(_PARENT, None)
    if parent is None or sys.platform != "linux":
        return
    import ctypes

    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if str(os.getppid()) != parent:  # it ended while this process was starting
        os._exit(1)
