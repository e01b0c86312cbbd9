"""Reporting the progress of a processor's long work, from whichever process does it."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

from common import logs

_Piece = TypeVar("_Piece")

_REPORTS = 5


def reported(processor: str, pieces: Iterable[_Piece], total: int, unit: str) -> Iterator[_Piece]:
    """Yield the pieces of some work, and print a line after each fifth of them.

    Progress goes by count and not by time, since a node has no wall clock.
    """
    for done, piece in enumerate(pieces, 1):
        yield piece
        if total > _REPORTS and done * _REPORTS // total > (done - 1) * _REPORTS // total:
            _say(f"{processor}: {done:,} of {total:,} {unit}")


def _say(line: str) -> None:
    if logs.settings()[1] == "json":
        logs.log("info", line)
    elif logs.enabled("warning"):
        with suppress(OSError):  # the reader has gone
            print(f"{line}\n", end="", file=sys.stderr, flush=True)
