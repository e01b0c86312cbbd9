"""A set of one part's bits."""

from bisect import bisect_left, bisect_right
from operator import sub


class Bits:
    """A set of bits, kept as the sorted edges of ranges: a first bit, the bit after the last, and so on."""

    def __init__(self) -> None:
        self._edges: list[float] = []

    @property
    def count(self) -> float:
        return sum(map(sub, self._edges[1::2], self._edges[::2]), 0.0)

    def covers(self, start: float, end: float) -> bool:
        place = bisect_right(self._edges, start)
        return place % 2 == 1 and end <= self._edges[place]

    def ranges(self) -> list[tuple[float, float]]:
        return list(zip(self._edges[::2], self._edges[1::2], strict=True))

    def gaps(self, end: float) -> list[tuple[float, float]]:
        """Return the ranges below `end` that are not in the set."""
        edges = [0.0, *(edge for edge in self._edges if edge <= end), end]
        return [(first, last) for first, last in zip(edges[::2], edges[1::2], strict=False) if first < last]

    def mark(self, start: float, end: float, present: bool = True) -> None:
        """Add the bits from `start` up to `end`, or remove them if they are not `present`."""
        if start >= end:
            return
        first, last = bisect_left(self._edges, start), bisect_right(self._edges, end)
        # A place after an odd number of edges is inside a range.
        is_present_before, is_present_after = first % 2 == 1, last % 2 == 1
        edges = []
        if is_present_before != present:
            edges.append(start)
        if is_present_after != present:
            edges.append(end)
        self._edges[first:last] = edges
