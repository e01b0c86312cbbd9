"""Taking answers as they come while the harness is busy, so that its work is not timed as an agent's."""

import threading
from collections.abc import Callable
from contextlib import suppress

from common.errors import EmulationError

_EVERY_S = 0.001


class Attendant:
    """A thread that runs `attend` whenever nobody holds the lock, for as long as that returns True."""

    def __init__(self, lock: "threading.RLock", attend: Callable[[], bool]) -> None:
        self._lock, self._attend = lock, attend
        self._called, self._dismissed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="attendant", daemon=True)

    def call(self) -> None:
        """Have the thread begin to attend. The caller must hold the lock."""
        if self._thread.ident is None:
            self._thread.start()
        self._called.set()

    def dismiss(self) -> None:
        self._dismissed.set()
        self._called.set()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        while self._called.wait() and not self._dismissed.wait(_EVERY_S):
            if self._lock.acquire(blocking=False):
                try:
                    with suppress(EmulationError):  # a time-out, which the harness will meet too
                        if not self._attend():
                            self._called.clear()
                finally:
                    self._lock.release()
