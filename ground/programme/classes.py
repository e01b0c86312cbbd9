"""Sorting a group's lots into classes of like lots, and the classes into streams that flow as one.

A stream forgets which bit belongs to which class. It only requires that by each deadline as much has landed
as is due. That is exact for one holder's lots if the later released are also the later due, which makes them
a *chain*. Where crosslinks mix the lots of many holders, each chain is also cut into *bands* of deadlines.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ground.programme.grid import MOST_CHAINS, MOST_REDUCTIONS, Group
from ground.programme.problem import Form, Lot, Problem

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
    """Lots that the programme cannot tell apart. `places` are theirs in the problem's list.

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
        is_work = form in (Form.WORK, Form.SHARED_WORK)
        holder = self.sample.holder if self.sample.direct else ""
        return Stream(form, self.chain, self.band, holder, self.reduction if is_work else 1.0)


def classes_of(problem: Problem, group: Group, places: Sequence[int]) -> list[LotClass]:
    """Return the classes of those of a group's lots that have a downlink before their deadline."""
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
        is_on_cut, kept = lot.release_s <= group.cuts_s[first], group.interval_until(lot.kept_until_s)
        key = (lot.holder, lot.forms, lot.direct, shape, worth, is_on_cut, kept)
        if key not in classes:
            classes[key] = LotClass(lot, *shape)
        classes[key].places.append(place)
        classes[key].bits += lot.bits
        classes[key].value += lot.value
    ordered = sorted(classes.values(), key=lambda one: (one.first, one.last))
    for chain in _chains(ordered):
        _cut_into_bands(chain, group.bands)
    return ordered


def _last_interval(problem: Problem, group: Group, first: int, due_s: float) -> int:
    """Return a deadline's interval. A planner counts on it only if most of it precedes the deadline."""
    last = group.interval_until(due_s)
    if problem.accuracy.optimistic or last <= first:
        return last
    return last if due_s - group.cuts_s[last] > _MOST_OF_IT * group.length_s(last) else last - 1


def _reductions(lots: Sequence[Lot], optimistic: bool) -> dict[float, float]:
    """Map each reduction to itself, or where there are too many, to the nearest of a few."""
    distinct = sorted({lot.reduction for lot in lots})
    if len(distinct) <= MOST_REDUCTIONS:
        return {reduction: reduction for reduction in distinct}
    # A product's size is what matters, so the steps are finest where the reduction is least.
    alike: dict[int, list[float]] = defaultdict(list)
    for reduction in distinct:
        alike[int((MOST_REDUCTIONS - 1e-9) * math.sqrt(distinct[0] / reduction))].append(reduction)
    return {reduction: some[-1 if optimistic else 0] for some in alike.values() for reduction in some}


def _chains(ordered: Sequence[LotClass]) -> list[list[LotClass]]:
    """Deal classes, in order of release, into as few chains as keep their deadlines in order too."""
    chains: list[list[LotClass]] = []
    for one in ordered:
        fitting = [chain for chain in chains if chain[-1].last <= one.last]
        if fitting:
            max(fitting, key=lambda chain: chain[-1].last).append(one)
        elif len(chains) < MOST_CHAINS:
            chains.append([one])
        else:
            min(chains, key=lambda chain: chain[-1].last).append(one)
    for number, chain in enumerate(chains):
        for one in chain:
            one.chain = number
    return chains


def _cut_into_bands(chain: Sequence[LotClass], bands: int) -> None:
    lasts = sorted({one.last for one in chain})
    for one in chain:
        one.band = bisect_left(lasts, one.last) * min(bands, len(lasts)) // len(lasts)
