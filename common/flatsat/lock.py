"""Locks on folders, which the system lifts however their holder ends."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from common.errors import InputError

# A program that has just been killed may hold its lock for a moment longer.
_PATIENCE_S = 2.0
_RETRY_S = 0.05


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder's lock, and wait for it as long as it takes."""
    with _opened(folder) as descriptor:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


@contextmanager
def claimed(folder: Path, refusal: str) -> Iterator[None]:
    """Hold a folder's lock. If another program has it, raise InputError with the `refusal`."""
    with _opened(folder) as descriptor:
        give_up_s = time.monotonic() + _PATIENCE_S
        while not _try_lock(descriptor):
            if time.monotonic() > give_up_s:
                raise InputError(f"{folder}: {refusal}")
            time.sleep(_RETRY_S)
        yield


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
