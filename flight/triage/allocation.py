"""Sharing one satellite's airtime, processor and charge among its tasks.

The allocation is a greedy stand-in for the planner's programme. Tasks are admitted in order of their value
for each bit that they send. Each task is then moved to its cheapest option if there is room for that.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

from common.arrivals import EXPECTED_SHARE
from common.protocol.packets import Part, Shortage

# An allocation keeps count up to at most this many deadlines. Any other deadline counts as the next of those.
_MOST_DEADLINES = 16
# The shortage that each field of `Amounts` stands for.
_SHORTAGES: tuple[Shortage, ...] = ("airtime", "processor", "charge", "processor")


class Amounts(NamedTuple):
    """So much of each resource that triage shares out.

    They are bits to send, the processor's time, energy, and the time of the stations' processors.
    """

    bits: float
    processor_s: float
    energy_j: float
    ground_s: float = 0.0


class PartOption(NamedTuple):
    """The option of delivering a task as one `part`, which must be down by `due_s`, and what that `takes`."""

    part: Part
    due_s: float
    takes: Amounts


class Need(NamedTuple):
    """A task with the options by which it could be on time, the cheapest first. A late task has none.

    A task that `is_expected` has not come yet.
    """

    task: str
    value: float
    options: Sequence[PartOption]
    is_expected: bool = False


# A function that gives how much of each resource the satellite has from now until a time.
Availability = Callable[[float], Amounts]


class Allocation:
    """A satellite's choice of the tasks to deliver, and of the option for each.

    `chosen` has the option of each task that fits. `lacking` has, for a part, the resource for want of which
    some task could not go as that part. `short_of_charge` has the tasks that were refused an option for want
    of charge. The allocation `is_short` if any task that could be on time did not get its cheapest option.
    """

    def __init__(self, needs: Sequence[Need], available_by: Availability, margin: float = 0.0) -> None:
        """Admit the tasks in order of value for each bit, and then move them to their cheapest options.

        No task moves if that would leave less than a share `margin` of the airtime free.
        """
        self.chosen: dict[str, PartOption] = {}
        self.lacking: dict[Part, Shortage] = {}
        self.short_of_charge: set[str] = set()
        latest_first_s = sorted({option.due_s for need in needs for option in need.options}, reverse=True)
        stride = len(latest_first_s) // _MOST_DEADLINES + 1
        self._dues_s = sorted(latest_first_s[::stride])
        # For each field of `Amounts`, this has how much is left up to each deadline.
        self._left = [list(column) for column in zip(*map(available_by, self._dues_s), strict=True)]
        self._margins_bits = [margin * bits for bits in self._left[0]] if self._left else []
        self._on_dearer_option: list[Need] = []
        outbid = _outbid_for_charge(needs, available_by)
        entries = [(need, option) for need in needs for option in need.options]
        entries.sort(key=_admission_rank)
        for need, option in entries:
            if need.task in outbid:
                self.lacking[option.part] = "charge"
            elif need.task not in self.chosen:
                self._admit(need, option)
        for need in sorted(self._on_dearer_option, key=lambda need: -need.options[0].due_s):
            self._move_to_cheapest(need)
        self.is_short = any(need.options and self.chosen.get(need.task) != need.options[0] for need in needs)

    def spare_j(self, before_s: float) -> float:
        """Return the energy that is left over by the admitted tasks that are due before a time."""
        if not self._left:
            return 0.0
        _, _, left_j, _ = self._left
        return min(left_j[: bisect_left(self._dues_s, before_s)], default=math.inf)

    def airtime_is_tight(self, available_by: Availability) -> bool:
        """Return whether the admitted tasks take over half of the airtime up to any deadline."""
        if not self._left:
            return False
        left_bits, *_ = self._left
        return any(
            2 * bits < available_by(due_s).bits for bits, due_s in zip(left_bits, self._dues_s, strict=True)
        )

    def _admit(self, need: Need, option: PartOption) -> None:
        """Give a task an option if that fits, and otherwise note which resource it lacks.

        If the option lacks only charge, tasks that were admitted earlier first move to their cheapest.
        """
        shortage = self._shortage_for(option)
        while shortage == "charge" and self._on_dearer_option:
            if not self._move_to_cheapest(self._on_dearer_option[-1]):
                break
            self._on_dearer_option.pop()
            shortage = self._shortage_for(option)
        if shortage:
            self.lacking.setdefault(option.part, shortage)
            if shortage == "charge":
                self.short_of_charge.add(need.task)
            return
        self._choose(need.task, option)
        if option is not need.options[0]:
            self._on_dearer_option.append(need)

    def _move_to_cheapest(self, need: Need) -> bool:
        """Move an admitted task to its cheapest option if that fits, and return whether the task moved."""
        present = self.chosen[need.task]
        cheapest = need.options[0]
        self._deduct(present, sign=-1.0)
        shortage = self._shortage_for(cheapest)
        if not shortage and cheapest.takes.bits > present.takes.bits and self._uses_up_margin(cheapest):
            shortage = "airtime"
        self._choose(need.task, present if shortage else cheapest)
        if shortage:
            self.lacking[cheapest.part] = shortage
        return shortage is None

    def _shortage_for(self, option: PartOption) -> Shortage | None:
        """Return the first resource of which too little is left for an option, or None if the option fits."""
        index = bisect_left(self._dues_s, option.due_s)
        for shortage, left, amount in zip(_SHORTAGES, self._left, option.takes, strict=True):
            if amount and min(left[index:]) < amount * (1 - 1e-9):
                return shortage
        return None

    def _uses_up_margin(self, option: PartOption) -> bool:
        """Return whether an option would leave less than the margin of the airtime up to some deadline."""
        index = bisect_left(self._dues_s, option.due_s)
        left_bits, *_ = self._left
        spare = zip(left_bits[index:], self._margins_bits[index:], strict=True)
        return any(margin_bits and bits - option.takes.bits < margin_bits for bits, margin_bits in spare)

    def _choose(self, task: str, option: PartOption) -> None:
        """Record a task's option, and set aside the resources that the option takes."""
        self.chosen[task] = option
        self._deduct(option)

    def _deduct(self, option: PartOption, sign: float = 1.0) -> None:
        """Subtract what an option takes from what is left by its deadline and by every later one.

        A `sign` of -1 gives those resources back.
        """
        index = bisect_left(self._dues_s, option.due_s)
        for left, amount in zip(self._left, option.takes, strict=True):
            if amount:
                left[index:] = [each - sign * amount for each in left[index:]]


def _admission_rank(entry: tuple[Need, PartOption]) -> tuple[bool, float, float]:
    """Return a sort key that puts expected tasks last, and orders by value a bit and then by deadline."""
    need, option = entry
    return need.is_expected, -need.value / option.takes.bits, option.due_s


def _outbid_for_charge(needs: Sequence[Need], available_by: Availability) -> set[str]:
    """Return the tasks on board that should get no charge, because more valuable expected tasks need it.

    Airtime and the processor's time are lost if they are not used, but charge can be kept. The tasks are
    found by a trial allocation, in which the expected tasks compete as if they had come.
    """
    best_value = EXPECTED_SHARE * max((need.value for need in needs if need.is_expected), default=0.0)
    less_valuable = {need.task for need in needs if not need.is_expected and need.value < best_value}
    if not less_valuable or available_by(0.0).energy_j == math.inf:
        return set()
    as_if_here = [
        Need(need.task, EXPECTED_SHARE * need.value, need.options) if need.is_expected else need
        for need in needs
    ]
    trial = Allocation(as_if_here, available_by)
    return (less_valuable & trial.short_of_charge) - trial.chosen.keys()
