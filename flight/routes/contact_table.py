"""The contact table, on which the satellite flies while the planner is out of reach or does not answer."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import NamedTuple

from common.physics.allocation import at_price
from common.physics.link import flight_time_s
from common.physics.radio import RadioModel
from common.protocol.codec import decode_as
from common.protocol.packets import ContactTable, Hops, planned_channels
from flight.routes.failures import Failures
from flight.step import StepContext

_KEY = "contact-table"
# Nothing is reserved, so waiting for a cheaper contact may take only this share of the time that is left.
_PATIENCE = 0.5
# Data that has come this far is going round in circles, and waits for one of this satellite's own passes.
_WANDERING_HOPS = 64


class Choice(NamedTuple):
    """One of the table's timed routes, and when the data can start on it."""

    hops: Hops
    start_s: float


class _Cost(NamedTuple):
    """What one bit takes over a timed route, with each hop at its thriftiest power."""

    j_per_bit: float
    airtimes_s_per_bit: list[float]


class OnboardTable:
    """The newest contact table that the satellite has been given, and the choice of a timed route from it."""

    def __init__(self, radio: RadioModel, first: ContactTable, stored: Mapping[str, bytes]) -> None:
        self._radio = radio
        self._load(decode_as(ContactTable, stored[_KEY]) if _KEY in stored else first)

    @property
    def table(self) -> ContactTable:
        return self._table

    @property
    def renew_s(self) -> float | None:
        """From when the table should be renewed, or None if it lasts for the whole run."""
        return self._table.renew_s

    @property
    def last_contact_s(self) -> float | None:
        """When the table's last timed route opens."""
        return self._table.ways[-1][0].start_s if self._table.ways else None

    def update(self, step: StepContext, table: ContactTable) -> None:
        """Replace the table, if this one is newer."""
        if table.made_s > self._table.made_s:
            step.store(_KEY, table)
            self._load(table)

    def is_in_reach(self, step: StepContext) -> bool:
        """Return whether the table has a route to a station, and so to the planner, that is all up now.

        A table that is due for renewal may be wrong, so then any link is worth a try.
        """
        now_s, links = step.now_s, step.sensors.links
        if not links:
            return False
        if self._table.renew_s is not None and now_s >= self._table.renew_s:
            return True
        for _, hops in self._open_after(now_s):
            if hops[0].start_s > now_s:
                break
            if hops[0].to in links and all(hop.start_s <= now_s for hop in hops):
                return True
        return False

    def choose(
        self,
        ready_s: float,
        bits: float,
        due_s: float,
        crossed: int,
        failures: Failures,
        is_hurried: bool = False,
    ) -> Choice | None:
        """Choose the cheapest timed route that leaves time to spare, or else the earliest.

        The data is ready at `ready_s`, and has `crossed` so many links already.
        """
        patience_s = (
            ready_s + _PATIENCE * (due_s - ready_s)
            if self._table.saves_energy and not is_hurried
            else -math.inf
        )
        best, best_merit, soonest_s = None, (math.inf, math.inf), math.inf
        for place, hops in self._open_after(ready_s):
            first = hops[0]
            if first.start_s > patience_s and first.start_s > soonest_s:
                break
            cost = self._costs.get(place) or self._work_out_cost(place)
            if (patience_s, cost.j_per_bit) > best_merit:  # the best has time to spare, and is cheaper
                continue
            start_s = time_s = max(ready_s, first.start_s, failures.avoided_until_s(first.to))
            if start_s >= first.end_s or (crossed >= _WANDERING_HOPS and len(hops) > 1):
                continue
            for hop, s_per_bit in zip(hops, cost.airtimes_s_per_bit, strict=True):
                time_s = max(time_s, hop.start_s) + bits * s_per_bit + flight_time_s(hop.distance_m)
            soonest_s, merit = min(soonest_s, time_s), (max(time_s, patience_s), cost.j_per_bit)
            if best is None or merit < best_merit:
                best, best_merit = Choice(hops, start_s), merit
        return best

    def _load(self, table: ContactTable) -> None:
        self._table = table
        self._all_over_s = list(accumulate((hops[0].end_s for hops in table.ways), max))
        self._costs: dict[int, _Cost] = {}

    def _open_after(self, time_s: float) -> Iterator[tuple[int, Hops]]:
        """Yield the timed routes whose first hop is still open after a time, with their places, by start."""
        routes = self._table.ways
        for place in range(bisect_right(self._all_over_s, time_s), len(routes)):
            if routes[place][0].end_s > time_s:
                yield place, routes[place]

    def _work_out_cost(self, place: int) -> _Cost:
        channels = planned_channels(self._radio, self._table.ways[place])
        thrifty = at_price(self._radio, channels, 1.0, 0.0)
        airtimes_s = [
            self._radio.airtime_s(channel, power_w, 1.0)
            for channel, power_w in zip(channels, thrifty.powers_w, strict=True)
        ]
        self._costs[place] = _Cost(thrifty.energy_j, airtimes_s)
        return self._costs[place]
