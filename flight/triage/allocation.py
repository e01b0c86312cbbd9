"""Sharing one satellite's airtime, processor and charge among its tasks.

It is a greedy stand-in for the planner's programme. Tasks are admitted in order of their value for each bit
that they send, and then each is moved to its cheapest way if there is room for that.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

from common.arrivals import EXPECTED_SHARE
from common.protocol.packets import Part, Shortage

_MOST_DEADLINES = 16
_KINDS: tuple[Shortage, ...] = ("airtime", "processor", "charge")


class Way(NamedTuple):
    """One way to deliver a task by `due_s`. It `takes` bits, seconds of the processor, and joules."""

    part: Part
    due_s: float
    takes: tuple[float, float, float]


class Need(NamedTuple):
    """A task and its ways, the cheapest first. One that `is_expected` has not come yet."""

    task: str
    value: float
    ways: Sequence[Way]
    is_expected: bool = False


# The bits, the seconds and the joules that there are up to a time.
Supply = Callable[[float], tuple[float, float, float]]


class Allocation:
    """The way that is `chosen` for each need that fits, and what each part was found `lacking`."""

    def __init__(self, needs: Sequence[Need], supply: Supply) -> None:
        self.chosen: dict[str, Way] = {}
        self.lacking: dict[Part, Shortage] = {}
        dues_s = sorted({way.due_s for need in needs for way in need.ways}, reverse=True)
        self._dues_s = sorted(dues_s[:: len(dues_s) // _MOST_DEADLINES + 1])
        # What is left of each thing up to each deadline. A task takes from its own and all later ones.
        self._left = [list(column) for column in zip(*map(supply, self._dues_s), strict=True)]
        self._dear: list[Need] = []
        self.starved: set[str] = set()
        outbid = _outbid_for_charge(needs, supply)
        entries = [(need, way) for need in needs for way in need.ways]
        entries.sort(key=lambda one: (one[0].is_expected, -one[0].value / one[1].takes[0], one[1].due_s))
        for need, way in entries:
            if need.task in outbid:
                self.lacking[way.part] = "charge"
            elif need.task not in self.chosen:
                self._admit(need, way)
        for need in sorted(self._dear, key=lambda need: -need.ways[0].due_s):
            self._cheapen(need)
        self.is_short = any(need.ways and self.chosen.get(need.task) != need.ways[0] for need in needs)

    def spare_j(self, before_s: float) -> float:
        """Return the energy that the tasks with earlier deadlines leave over."""
        return (
            min(self._left[2][: bisect_left(self._dues_s, before_s)], default=float("inf"))
            if self._left
            else 0.0
        )

    def airtime_is_tight(self, supply: Supply) -> bool:
        """Return whether over half of the airtime up to any deadline is taken."""
        return (
            any(2 * left < supply(due_s)[0] for left, due_s in zip(self._left[0], self._dues_s, strict=True))
            if self._left
            else False
        )

    def _admit(self, need: Need, way: Way) -> None:
        """Take a way if it fits. Where it lacks only charge, other tasks go their cheaper ways for it."""
        lack = self._lack(way)
        while lack == "charge" and self._dear and self._cheapen(self._dear[-1]):
            self._dear.pop()
            lack = self._lack(way)
        if lack:
            self.lacking.setdefault(way.part, lack)
            if lack == "charge":
                self.starved.add(need.task)
            return
        self._take(need.task, way)
        if way is not need.ways[0]:
            self._dear.append(need)

    def _cheapen(self, need: Need) -> bool:
        """Move a task to its cheapest way if that fits, and return whether it did."""
        before = self.chosen[need.task]
        self._take(need.task, before, -1.0)
        lack = self._lack(need.ways[0])
        self._take(need.task, before if lack else need.ways[0])
        if lack:
            self.lacking[need.ways[0].part] = lack
        return lack is None

    def _lack(self, way: Way) -> Shortage | None:
        place = bisect_left(self._dues_s, way.due_s)
        for kind, left, amount in zip(_KINDS, self._left, way.takes, strict=True):
            if amount and min(left[place:]) < amount * (1 - 1e-9):
                return kind
        return None

    def _take(self, task: str, way: Way, sign: float = 1.0) -> None:
        place, self.chosen[task] = bisect_left(self._dues_s, way.due_s), way
        for left, amount in zip(self._left, way.takes, strict=True):
            if amount:
                left[place:] = [each - sign * amount for each in left[place:]]


def _outbid_for_charge(needs: Sequence[Need], supply: Supply) -> set[str]:
    """Return the tasks whose charge is better kept for more valuable ones that are expected.

    Airtime and the processor's time are lost if they are not used, but charge keeps.
    """
    best = EXPECTED_SHARE * max((need.value for need in needs if need.is_expected), default=0.0)
    lesser = {need.task for need in needs if not need.is_expected and need.value < best}
    if not lesser or supply(0.0)[2] == math.inf:
        return set()
    as_if_here = [
        Need(need.task, EXPECTED_SHARE * need.value, need.ways) if need.is_expected else need
        for need in needs
    ]
    trial = Allocation(as_if_here, supply)
    return (lesser & trial.starved) - trial.chosen.keys()
