"""Sorting a group's lots into classes of like lots, and the classes into streams that flow as one.

A stream forgets which bit belongs to which class. It only requires that by each deadline as much has landed
as is due. That is exact for one holder's lots if they fall due in the order in which they are released. Such
lots are a *chain*. Where crosslinks mix the lots of many holders, each chain is also cut into *bands* of
deadlines.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ground.programme.grid import MOST_CHAINS, MOST_REDUCTIONS, Group
from ground.programme.problem import Form, Lot, Problem

# A planner counts on an interval only if this share of it lies before the deadline.
_MOST_OF_IT = 0.9


class Stream(NamedTuple):
    """Data of one form that flows as one. It takes no crosslink if it has a single `holder`."""

    form: Form
    chain: int
    band: int
    holder: str
    reduction: float = 1.0

    @property
    def products(self) -> "Stream":
        """The stream that this one's work joins once it is processed."""
        return Stream(Form.PRODUCT, self.chain, self.band, self.holder)


@dataclass(eq=False)
class LotClass:
    """Lots that the programme cannot tell apart. `places` has their indices in the problem's list of lots.

    They come in interval `first`, and must be down by the end of `last`, or of `raw_last` if raw.
    """

    sample: Lot
    reduction: float
    first: int
    last: int
    raw_last: int
    places: list[int] = field(default_factory=list)
    bits: float = 0.0
    value: float = 0.0
    chain: int = 0
    band: int = 0

    def stream(self, form: Form) -> Stream:
        """Return the stream in which this class's data flows when it takes a form."""
        is_work = form in (Form.WORK, Form.SHARED_WORK)
        holder = self.sample.holder if self.sample.direct else ""
        return Stream(form, self.chain, self.band, holder, self.reduction if is_work else 1.0)


def classes_of(problem: Problem, group: Group, places: Sequence[int]) -> list[LotClass]:
    """Sort a group's lots into classes, and return those in order of release, with their chains and bands.

    A lot is left out if the group has no downlink between its release and its deadline.
    """
    reductions = _reductions(group.lots, problem.accuracy.optimistic)
    classes: dict[object, LotClass] = {}
    for place in places:
        lot = problem.lots[place]
        last_chance_s = group.last_chance_s(lot.due_s)
        if last_chance_s <= max(lot.release_s, group.cuts_s[0]):
            continue
        raw_chance_s = group.last_chance_s(lot.raw_due_s)
        first = group.interval_from(lot.release_s)
        last = _last_interval(problem, group, first, last_chance_s)
        raw_last = _last_interval(problem, group, first, raw_chance_s) if raw_chance_s > lot.release_s else -1
        shape = (reductions[lot.reduction], first, last, raw_last)
        worth = round(math.log(lot.value / lot.bits), 9) if lot.value else None
        is_released_on_cut = lot.release_s <= group.cuts_s[first]
        last_kept = group.interval_until(lot.kept_until_s)
        key = (lot.holder, lot.forms, lot.direct, shape, worth, is_released_on_cut, last_kept)
        if key not in classes:
            classes[key] = LotClass(lot, *shape)
        classes[key].places.append(place)
        classes[key].bits += lot.bits
        classes[key].value += lot.value
    ordered = sorted(classes.values(), key=lambda lot_class: (lot_class.first, lot_class.last))
    for chain in _chains(ordered):
        _cut_into_bands(chain, group.bands)
    return ordered


def _last_interval(problem: Problem, group: Group, first: int, due_s: float) -> int:
    """Return the last interval in which data with this deadline may be sent.

    That is the interval in which the deadline falls. A planner takes the one before, unless most of the
    deadline's interval precedes the deadline.
    """
    last = group.interval_until(due_s)
    if problem.accuracy.optimistic or last <= first:
        return last
    return last if due_s - group.cuts_s[last] > _MOST_OF_IT * group.length_s(last) else last - 1


def _reductions(lots: Sequence[Lot], optimistic: bool) -> dict[float, float]:
    """Return the reduction that the programme uses in place of each of these lots' reductions.

    Each stands for itself unless there are too many. Like ones then share the highest of them if the
    programme is optimistic, and otherwise the lowest.
    """
    distinct = sorted({lot.reduction for lot in lots})
    if len(distinct) <= MOST_REDUCTIONS:
        return {reduction: reduction for reduction in distinct}
    # A product's size is what matters, so the steps are finest where the reduction is least.
    alike: dict[int, list[float]] = defaultdict(list)
    for reduction in distinct:
        alike[int((MOST_REDUCTIONS - 1e-9) * math.sqrt(distinct[0] / reduction))].append(reduction)
    return {
        reduction: similar[-1 if optimistic else 0] for similar in alike.values() for reduction in similar
    }


def _chains(ordered: Sequence[LotClass]) -> list[list[LotClass]]:
    """Deal classes, which come in order of release, into chains whose deadlines are in order too.

    Each class is given its chain's number. Beyond MOST_CHAINS, a class joins a chain out of order.
    """
    chains: list[list[LotClass]] = []
    for lot_class in ordered:
        fitting = [chain for chain in chains if chain[-1].last <= lot_class.last]
        if fitting:
            max(fitting, key=lambda chain: chain[-1].last).append(lot_class)
        elif len(chains) < MOST_CHAINS:
            chains.append([lot_class])
        else:
            min(chains, key=lambda chain: chain[-1].last).append(lot_class)
    for number, chain in enumerate(chains):
        for lot_class in chain:
            lot_class.chain = number
    return chains


def _cut_into_bands(chain: Sequence[LotClass], bands: int) -> None:
    """Give each class of a chain a band, so that the bands share the chain's deadlines evenly."""
    lasts = sorted({lot_class.last for lot_class in chain})
    for lot_class in chain:
        lot_class.band = bisect_left(lasts, lot_class.last) * min(bands, len(lasts)) // len(lasts)
