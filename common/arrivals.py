"""A forecast of the tasks to come, which is that the recent past repeats itself."""

import math
from collections import deque
from collections.abc import Iterator

from msgspec.structs import replace

from common.protocol.packets import Task

# A task that is only expected is worth this share of one that has come.
EXPECTED_SHARE = 0.7
# A stream has stopped once it has been silent for this many of its usual gaps.
_SILENT_GAPS = 4.0
# A store with a capacity of n tasks keeps free the room for this many times the square root of n.
_DEVIATIONS = 1.5
# A past that is shorter than the tasks' time to their deadlines is repeated up to this many times.
_MOST_REPEATS = 3
# The last expected task keeps at least this share of the time that tasks have until their deadlines.
_LEAST_TIME = 0.3
_MOST_REMEMBERED = 20_000


class Arrivals:
    """Remembers when one source's recent tasks came, and forecasts its next ones from that.

    A task is recent for the length of the *window*, which is the longest time that any task has had until its
    deadline. The tasks of the very first instant are not remembered, since one batch foretells nothing.
    """

    def __init__(self, end_s: float = math.inf) -> None:
        self._end_s = end_s
        self._first_s: float | None = None
        self._recent: deque[tuple[float, Task]] = deque(maxlen=_MOST_REMEMBERED)
        self._window_s = 0.0
        self._first_priority: float | None = None
        self.recent_bits = 0.0
        self.last_due_s = 0.0
        self.priorities_differ = False

    def add(self, task: Task, now_s: float) -> None:
        """Remember that a task has come now, and forget the tasks that are no longer recent."""
        if self._first_s is None:
            self._first_s = now_s
            self._first_priority = task.priority
        if task.priority != self._first_priority:
            self.priorities_differ = True
        self.last_due_s = max(self.last_due_s, task.due_s)
        self._window_s = max(self._window_s, task.due_s - now_s)
        while self._recent:
            oldest_s, oldest = self._recent[0]
            if oldest_s > now_s - self._window_s and len(self._recent) < _MOST_REMEMBERED:
                break
            self._recent.popleft()
            self.recent_bits -= oldest.size_bits
        if now_s > self._first_s:
            self._recent.append((now_s, task))
            self.recent_bits += task.size_bits

    def headroom_bits(self, capacity_bits: float, now_s: float) -> float:
        """Return how much of a store should stay free, since tasks come less evenly than any forecast."""
        if not self._recent:
            return 0.0
        newest_s, _ = self._recent[-1]
        if newest_s <= now_s - self._window_s:
            return 0.0
        mean_bits = self.recent_bits / len(self._recent)
        return min(_DEVIATIONS * math.sqrt(capacity_bits * mean_bits), capacity_bits / 2)

    def most_expected_bits(self, now_s: float) -> float:
        """Return a quick upper bound on the bits of the tasks that are expected."""
        if self._first_s is None or not self._recent:
            return 0.0
        return self._repeats(min(self._window_s, now_s - self._first_s)) * self.recent_bits

    def expected(self, now_s: float) -> Iterator[tuple[float, Task]]:
        """Yield the release time and the task for each task that is expected, in order of release.

        The expected tasks are copies of the recent ones, moved later by the length of the recent past. They
        reach at most one window ahead. None is expected once the source has fallen silent.
        """
        if self._first_s is None or not self._recent:
            return
        period_s = min(self._window_s, now_s - self._first_s)
        recent = [(release_s, task) for release_s, task in self._recent if release_s > now_s - period_s]
        if not recent:
            return
        newest_s, _ = recent[-1]
        batches = len({release_s for release_s, _ in recent})
        usual_gap_s = (newest_s - (now_s - period_s)) / batches
        if now_s - newest_s > _SILENT_GAPS * usual_gap_s:
            return
        repeats = self._repeats(period_s)
        until_s = now_s + min(repeats * period_s, self._window_s)
        # More tasks will follow the expected ones and take the time after them, unless the run ends first.
        # So a forecast that covers a whole window has its deadlines brought forward to `last_due_s`.
        covers_window = repeats * period_s >= self._window_s
        further_s = max(self._end_s - self._window_s - until_s, 0.0)
        last_due_s = until_s + max(self._window_s - further_s, _LEAST_TIME * self._window_s)
        for repeat in range(1, repeats + 1):
            shift_s = repeat * period_s
            for release_s, task in recent:
                due_s = task.due_s + shift_s
                if release_s + shift_s <= until_s and due_s <= self._end_s:
                    if covers_window:
                        due_s = min(due_s, last_due_s)
                    yield release_s + shift_s, replace(task, due_s=due_s)

    def _repeats(self, period_s: float) -> int:
        """Return how many times a recent past of this length is repeated in the forecast."""
        return min(math.ceil(self._window_s / period_s), _MOST_REPEATS) if period_s > 0 else 0
