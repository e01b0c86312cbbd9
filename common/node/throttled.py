"""Counting a nuisance without filling the log."""

from common.logs import log


class ThrottledWarning:
    """A warning that is logged at its 1st, 2nd, 4th, 8th... occurrence."""

    def __init__(self, event: str) -> None:
        self._event = event
        self.count = 0
        self.last_cause = ""

    def add(self, cause: str) -> None:
        self.count, self.last_cause = self.count + 1, cause
        if self.count.bit_count() == 1:
            log("warning", self._event, cause=cause, count=self.count)
