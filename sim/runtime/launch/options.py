"""How a run's nodes are launched: in which processes, and which of them are outside programs."""

import math
import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from common.errors import InputError
from sim.model.results.model import Mode

# A command line, as its words or as one string that is split as a shell would split it.
Command = str | Sequence[str | os.PathLike[str]]

TIMEOUT_S = 20.0
# Someone may have to walk to a board and switch it on, whereas a command starts its agent at once.
WAIT_S, _WAIT_FOR_COMMAND_S = 120.0, 20.0
_MAX_WAIT_S = 1e6


@dataclass(frozen=True)
class Launch:
    """The options of `sat2c run` that say how nodes run, under the names of their flags.

    `timeout_s` is the wall-clock time after which a silent node counts as hung. `command` starts the outside
    programs, and without it they attach by themselves within `wait_s`.
    """

    mode: Mode = "processes"
    workers: int | None = None
    timeout_s: float = TIMEOUT_S
    speed: float = 1.0
    external: tuple[str, ...] = ()
    listen: tuple[str, ...] = ()
    wait_s: float = WAIT_S
    keys: Path | None = None
    insecure: bool = False
    command: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        mode: Mode,
        *,
        workers: int | None = None,
        timeout_s: float = TIMEOUT_S,
        speed: float = 1.0,
        external: str | Sequence[str] = (),
        listen: str | Sequence[str] = (),
        wait_s: float | None = None,
        keys: str | os.PathLike[str] | None = None,
        insecure: bool = False,
        command: Command | None = None,
    ) -> "Launch":
        """Take the options in the looser forms that a user gives them in."""
        words = command_words(command)
        if wait_s is None:
            wait_s = default_wait_s(words)
        nodes = tuple(name.strip() for names in _listed(external) for name in names.split(","))
        folder = None if keys is None else Path(keys)
        return cls(mode, workers, timeout_s, speed, nodes, _listed(listen), wait_s, folder, insecure, words)

    def validate(self) -> None:
        if self.mode not in get_args(Mode):
            raise InputError(f"unknown mode {self.mode!r}")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers must be 1 or more, not {self.workers}")
        for flag, wait_s in (("--timeout", self.timeout_s), ("--wait", self.wait_s)):
            if not 0 < wait_s <= _MAX_WAIT_S:
                raise InputError(
                    f"{flag} must be above 0 and at most {_MAX_WAIT_S:,.0f} seconds, not {wait_s:g}"
                )
        if not 0 < self.speed < math.inf:
            raise InputError(f"--speed must be a number above 0, not {self.speed:g}")
        if self.speed != 1 and self.mode != "realtime":
            raise InputError("--speed needs --mode realtime")
        if self.command and not self.external:
            raise InputError("a command needs --external, which names the nodes that it runs")
        if not self.external and (self.listen or self.keys or self.insecure):
            raise InputError(
                "--listen, --keys and --insecure need --external, which names the nodes to admit"
            )


def default_wait_s(command: Command | None) -> float:
    return _WAIT_FOR_COMMAND_S if command else WAIT_S


def command_words(command: Command | None) -> tuple[str, ...]:
    if isinstance(command, os.PathLike):
        return (os.fspath(command),)
    if not isinstance(command, str):
        return tuple(map(str, command or ()))
    try:
        return tuple(shlex.split(command))
    except ValueError as error:
        raise InputError(f"cannot split the command {command!r} into words: {error}") from None


def _listed(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)
