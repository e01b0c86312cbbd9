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
# A store that holds n tasks keeps room for this many times the root of n.
_DEVIATIONS = 1.5
# A short past is repeated up to this many times.
_MOST_REPEATS = 3
# The last task that is foreseen has at least this share of its time.
_LEAST_TIME = 0.3
_MOST_REMEMBERED = 20_000


class Arrivals:
    """Remembers when tasks came, for as long as their deadlines. The first batch foretells nothing."""

    def __init__(self, end_s: float = math.inf) -> None:
        self._end_s = end_s
        self._first_s: float | None = None
        self._recent: deque[tuple[float, Task]] = deque(maxlen=_MOST_REMEMBERED)
        self._window_s = 0.0
        self._first_priority: float | None = None
        self.recent_bits = self.last_due_s = 0.0
        self.priorities_differ = False

    def add(self, task: Task, now_s: float) -> None:
        if self._first_s is None:
            self._first_s, self._first_priority = now_s, task.priority
        if task.priority != self._first_priority:
            self.priorities_differ = True
        self.last_due_s = max(self.last_due_s, task.due_s)
        self._window_s = max(self._window_s, task.due_s - now_s)
        while self._recent and (
            self._recent[0][0] <= now_s - self._window_s or len(self._recent) == _MOST_REMEMBERED
        ):
            self.recent_bits -= self._recent.popleft()[1].size_bits
        if now_s > self._first_s:
            self._recent.append((now_s, task))
            self.recent_bits += task.size_bits

    def headroom_bits(self, capacity_bits: float, now_s: float) -> float:
        """Return how much of a store should stay free, since tasks come less evenly than any forecast."""
        if not self._recent or self._recent[-1][0] <= now_s - self._window_s:
            return 0.0
        mean_bits = self.recent_bits / len(self._recent)
        return min(_DEVIATIONS * math.sqrt(capacity_bits * mean_bits), capacity_bits / 2)

    def expected(self, now_s: float) -> Iterator[tuple[float, Task]]:
        """Yield each task that is expected, in order, with its release time."""
        if self._first_s is None or not self._recent:
            return
        shift_s = min(self._window_s, now_s - self._first_s)
        recent = [(release_s, task) for release_s, task in self._recent if release_s > now_s - shift_s]
        if not recent:
            return
        last_s = recent[-1][0]
        usual_gap_s = (last_s - (now_s - shift_s)) / len({release_s for release_s, _ in recent})
        if now_s - last_s > _SILENT_GAPS * usual_gap_s:
            return
        repeats = min(math.ceil(self._window_s / shift_s), _MOST_REPEATS)
        until_s = now_s + min(repeats * shift_s, self._window_s)
        # More tasks follow those that are foreseen, and take the time after them, unless the run ends first.
        further_s = max(self._end_s - self._window_s - until_s, 0.0)
        last_due_s = until_s + max(self._window_s - further_s, _LEAST_TIME * self._window_s)
        for repeat in range(1, repeats + 1):
            for release_s, task in recent:
                due_s = task.due_s + repeat * shift_s
                if release_s + repeat * shift_s <= until_s and due_s <= self._end_s:
                    is_cut = repeats * shift_s >= self._window_s
                    yield (
                        release_s + repeat * shift_s,
                        replace(task, due_s=min(due_s, last_due_s) if is_cut else due_s),
                    )
