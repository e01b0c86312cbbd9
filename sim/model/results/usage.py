"""When each radio, antenna, processor and store was in use, worked out from the tasks' timelines."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate

from sim.model.results.model import Computation, TaskResult, Transmission

Span = Computation | Transmission


class Busy:
    """The times in which at least `units` of some intervals overlap."""

    def __init__(self, intervals_s: Iterable[tuple[float, float]], units: int = 1) -> None:
        changes = sorted(change for start_s, end_s in intervals_s for change in ((start_s, 1), (end_s, -1)))
        self.starts_s: list[float] = []
        self.ends_s: list[float] = []
        overlapping = 0
        for time_s, step in changes:
            overlapping += step
            if step > 0 and overlapping == units:
                self.starts_s.append(time_s)
            elif step < 0 and overlapping == units - 1:
                self.ends_s.append(time_s)
        lengths_s = (end_s - start_s for start_s, end_s in zip(self.starts_s, self.ends_s, strict=True))
        self._earlier_s = [0.0, *accumulate(lengths_s)]

    @property
    def total_s(self) -> float:
        return self._earlier_s[-1]

    def within_s(self, from_s: float, until_s: float) -> float:
        """Return how much of the time between two instants was busy."""
        return self._before_s(until_s) - self._before_s(from_s)

    def _before_s(self, time_s: float) -> float:
        begun = bisect_right(self.starts_s, time_s)
        return self._earlier_s[begun] - max(self.ends_s[begun - 1] - time_s, 0.0) if begun else 0.0


class Holdings:
    """The bits in one satellite's store. It holds `bits[n]` from `times_s[n]` until the next change."""

    def __init__(self, changes: Iterable[tuple[float, float]]) -> None:
        in_order = sorted(changes)
        self.times_s = [-math.inf, *(time_s for time_s, _ in in_order)]
        self.bits = [0.0, *accumulate(bits for _, bits in in_order)]

    def most_bits(self, from_s: float, until_s: float) -> float:
        return max(self.bits[bisect_right(self.times_s, from_s) - 1 : bisect_right(self.times_s, until_s)])


class Usage:
    """Sorts the work of a run by the node that did it."""

    def __init__(self, tasks: Sequence[TaskResult], stations: Collection[str]) -> None:
        self._tasks = tasks
        self._stations = frozenset(stations)
        self.computations: dict[str, list[Computation]] = defaultdict(list)
        self.sent: dict[str, list[Transmission]] = defaultdict(list)
        self.received: dict[str, list[Transmission]] = defaultdict(list)
        for task in tasks:
            for span in task.timeline:
                if isinstance(span, Transmission):
                    self.sent[span.node].append(span)
                    self.received[span.to].append(span)
                else:
                    self.computations[span.node].append(span)
        self._busy: dict[tuple[str, ...], Busy] = {}

    def radio(self, satellite: str) -> Busy:
        """Return when a satellite was sending."""
        return self._once(("radio", satellite), self.sent[satellite])

    def link(self, sender: str, receiver: str) -> Busy:
        """Return when a satellite was sending to one node."""
        return self._once(
            ("link", sender, receiver), (one for one in self.sent[sender] if one.to == receiver)
        )

    def antennas(self, station: str, count: int) -> Busy:
        """Return when all of a station's antennas were taken."""
        return self._once(("antennas", station), self.received[station], count)

    def processors(self, node: str, count: int = 1) -> Busy:
        """Return when all of a node's processors were working."""
        return self._once(("processors", node), self.computations[node], count)

    @cached_property
    def holdings(self) -> dict[str, Holdings]:
        """What each satellite that had any data held through the run."""
        changes = defaultdict(list)
        for task in self._tasks:
            for node, time_s, bits in self.storage_changes(task):
                changes[node].append((time_s, bits))
        return {node: Holdings(own) for node, own in changes.items()}

    def storage_changes(self, task: TaskResult) -> Iterator[tuple[str, float, float]]:
        """Yield each satellite and time at which a task's bits came or went, with the change."""
        if task.given_up_s == task.release_s:  # it was never stored
            return
        held_bits: dict[str, float] = defaultdict(float)
        for node, time_s, moved_bits in _moves(task):
            change_bits = max(moved_bits, -held_bits[node])
            if change_bits and node not in self._stations:
                held_bits[node] += change_bits
                yield node, time_s, change_bits
        gone_s = task.given_up_s if task.latency_s is None else task.release_s + task.latency_s
        if gone_s is not None:
            yield from ((node, gone_s, -bits) for node, bits in held_bits.items() if bits)

    def _once(self, key: tuple[str, ...], spans: Iterable[Span], units: int = 1) -> Busy:
        if key not in self._busy:
            self._busy[key] = Busy(intervals_of(spans), units)
        return self._busy[key]


def intervals_of(spans: Iterable[Span]) -> list[tuple[float, float]]:
    """Return the start and end of each span that took any time."""
    return [(span.start_s, span.end_s) for span in spans if span.end_s > span.start_s]


def _moves(task: TaskResult) -> Iterator[tuple[str, float, float]]:
    """Yield where and when a task's bits come and go. They count as moved at the end of the first try."""
    yield task.source, task.release_s, task.size_bits
    for span in sorted(task.timeline, key=lambda span: span.end_s):
        if isinstance(span, Computation):
            yield span.node, span.end_s, span.bits * (1 / (task.real_reduction or task.reduction) - 1)
        elif not span.retry:
            yield span.node, span.end_s, -span.bits
            yield span.to, span.end_s, span.bits
