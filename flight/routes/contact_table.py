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


class TableChoice(NamedTuple):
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
        """Return whether the planner is in reach, because every hop of some route in the table is up now.

        A table that is due for renewal may be wrong, so any link that is up then counts.
        """
        now_s = step.now_s
        links = step.sensors.links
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
    ) -> TableChoice | None:
        """Return the table's best timed route for so many bits, or None if the table has none.

        The best is the cheapest route that arrives with time to spare, or else the earliest. It is always the
        earliest if the data `is_hurried`, or if the run does not save energy. The data is ready at `ready_s`,
        and has `crossed` so many links already.
        """
        # Any arrival by this time is early enough, so that only the energy counts.
        patience_s = -math.inf
        if self._table.saves_energy and not is_hurried:
            patience_s = ready_s + _PATIENCE * (due_s - ready_s)
        best = None
        best_rank = (math.inf, math.inf)
        soonest_s = math.inf
        for index, hops in self._open_after(ready_s):
            first = hops[0]
            if first.start_s > patience_s and first.start_s > soonest_s:
                break
            cost = self._costs.get(index) or self._work_out_cost(index)
            if (patience_s, cost.j_per_bit) > best_rank:  # the best has time to spare, and is cheaper
                continue
            start_s = max(ready_s, first.start_s, failures.avoided_until_s(first.to))
            if start_s >= first.end_s or (crossed >= _WANDERING_HOPS and len(hops) > 1):
                continue
            arrival_s = start_s
            for hop, s_per_bit in zip(hops, cost.airtimes_s_per_bit, strict=True):
                arrival_s = max(arrival_s, hop.start_s) + bits * s_per_bit + flight_time_s(hop.distance_m)
            soonest_s = min(soonest_s, arrival_s)
            rank = (max(arrival_s, patience_s), cost.j_per_bit)
            if best is None or rank < best_rank:
                best = TableChoice(hops, start_s)
                best_rank = rank
        return best

    def _load(self, table: ContactTable) -> None:
        """Put a table into use, index when its routes end, and forget the costs of the old table's routes."""
        self._table = table
        self._latest_ends_s = list(accumulate((hops[0].end_s for hops in table.ways), max))
        self._costs: dict[int, _Cost] = {}

    def _open_after(self, time_s: float) -> Iterator[tuple[int, Hops]]:
        """Yield the index and the hops of each route whose first hop ends after a time, in order of start."""
        routes = self._table.ways
        for index in range(bisect_right(self._latest_ends_s, time_s), len(routes)):
            if routes[index][0].end_s > time_s:
                yield index, routes[index]

    def _work_out_cost(self, index: int) -> _Cost:
        """Work out, keep and return the energy and the airtimes of one bit on the route of this index."""
        channels = planned_channels(self._radio, self._table.ways[index])
        thrifty = at_price(self._radio, channels, 1.0, 0.0)
        airtimes_s = [
            self._radio.airtime_s(channel, power_w, 1.0)
            for channel, power_w in zip(channels, thrifty.powers_w, strict=True)
        ]
        self._costs[index] = _Cost(thrifty.energy_j, airtimes_s)
        return self._costs[index]
