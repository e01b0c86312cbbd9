"""Keeping a solver's own output off the terminal."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

_STDOUT_LOCK = Lock()


@contextmanager
def no_standard_output() -> Iterator[None]:
    """Discard what is written to standard output meanwhile, even from C.

    Some releases of HiGHS print whatever their options say, which would corrupt --json.
    """
    flush = ctypes.CDLL(None).fflush
    with _STDOUT_LOCK, open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        flush(None)
        original = os.dup(1)
        try:
            os.dup2(nowhere.fileno(), 1)
            yield
        finally:
            flush(None)
            os.dup2(original, 1)
            os.close(original)
