"""Keys in order of a priority that can change, so that no event has to scan a queue."""

from collections.abc import Hashable, Iterator
from heapq import heapify, heappop, heappush
from typing import Any, Generic, TypeVar

from common.node.core import is_due

K = TypeVar("K", bound=Hashable)


class PriorityQueue(Generic[K]):
    """A queue of keys. The least priority comes first, and among equals the key that was put first."""

    def __init__(self) -> None:
        self._entries: dict[K, tuple[Any, int, K]] = {}
        self._heap: list[tuple[Any, int, K]] = []
        self._puts = 0

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, key: K) -> bool:
        return key in self._entries

    def put(self, key: K, priority: Any) -> None:
        """Add a key, or change its priority. A key whose priority stays keeps its place."""
        if key not in self._entries or self._entries[key][0] != priority:
            self._puts += 1
            self._entries[key] = entry = (priority, self._puts, key)
            heappush(self._heap, entry)
            if len(self._heap) > 2 * len(self._entries) + 64:
                self._heap = list(self._entries.values())
                heapify(self._heap)

    def discard(self, key: K) -> None:
        self._entries.pop(key, None)

    def first(self) -> K | None:
        heap = self._heap
        while heap and self._entries.get(heap[0][2]) is not heap[0]:  # it was discarded or put anew
            heappop(heap)
        return heap[0][2] if heap else None

    def least(self) -> Any:
        """Return the priority of the first key, or None if the queue is empty."""
        if not self._entries:
            return None
        self.first()
        return self._heap[0][0]

    def leading(self) -> Iterator[K]:
        """Yield the keys in order. The queue must not change meanwhile."""
        heap = self._heap
        frontier = [] if self.first() is None else [(heap[0], 0)]
        while frontier:
            entry, place = heappop(frontier)
            if self._entries.get(entry[2]) is entry:
                yield entry[2]
            for child in range(2 * place + 1, min(2 * place + 3, len(heap))):
                heappush(frontier, (heap[child], child))


class Timers(PriorityQueue[K]):
    """A queue in which each key's priority is the time at which it falls due."""

    def by(self, key: K, time_s: float) -> None:
        """Have a key fall due at this time, unless it is due sooner."""
        if key not in self._entries or time_s < self._entries[key][0]:
            self.put(key, time_s)

    def next_s(self) -> float | None:
        time_s: float | None = self.least() if self._entries else None
        return time_s

    def take_due(self, now_s: float) -> list[K]:
        """Remove the keys that are due, and return them in order."""
        due = []
        while self._entries and is_due(self.least(), now_s):
            _, _, key = heappop(self._heap)
            del self._entries[key]
            due.append(key)
        return due
