"""A watchdog for a computer that has a supervisor to start the program again."""

import asyncio
import faulthandler
from typing import Self

_FEEDS_PER_TIMEOUT = 4


class ProcessWatchdog:
    """A `Watchdog` that prints where the event loop is stuck, and ends the process with status 1.

    Its timer is the interpreter's own, so it fires even where the stuck code holds the interpreter's lock.
    There is only one such timer, and so a process can have only one of these.
    """

    def __init__(self) -> None:
        self._feed: asyncio.TimerHandle | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._feed:
            self._feed.cancel()
            faulthandler.cancel_dump_traceback_later()

    def arm(self, timeout_s: float) -> None:
        """Start the timer that ends the process, and have the event loop keep restarting it while it runs."""
        if self._feed:
            self._feed.cancel()
        pause_s = timeout_s / _FEEDS_PER_TIMEOUT
        faulthandler.dump_traceback_later(pause_s + timeout_s, exit=True)
        self._feed = asyncio.get_running_loop().call_later(pause_s, self.arm, timeout_s)
