"""When more is offered than fits: which shipments to carry, and how, as a maximum flow over time.

Time is cut into periods in which no contact begins or ends. What a satellite receives in one period it may
send from the next, so any order of a period's bursts will do, and the flow can be booked as it is.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from common.physics.link import flight_time_s
from ground.config import PlannerConfig
from ground.network.base import Floats
from ground.scheduling.links import FLAT_OUT, Link
from ground.scheduling.scheduler import Scheduler, Shipment
from ground.scheduling.search import Restrictions

if TYPE_CHECKING:
    from scipy.optimize import LinearConstraint

_PERIODS = 80
_MAX_SATELLITES, _MAX_VARIABLES = 200, 30_000
# Each deadline needs a flow of its own, so where there are more, some are brought forward.
_MAX_DEADLINES = 4
_MAX_ROUNDINGS = 12
# Against a delivered bit. It keeps the flow off hops that it does not need.
_HOP_COST = 1e-4
_TRACE = 1e-7

# A deadline, a satellite and a period.
_Place = tuple[float, str, int]
# Links, each with the times between which its slot is to start, and how many bits take them.
FlowPath = tuple[list[tuple[Link, float, float]], float]


class _Arc(NamedTuple):
    """Without a link the data waits, and without a `head` it lands."""

    tail: _Place
    head: _Place | None
    link: Link | None
    most_bits: float
    rate_bps: float = 0.0


def plan_flow(
    config: PlannerConfig, scheduler: Scheduler, shipments: Sequence[Shipment], restrictions: Restrictions
) -> list[tuple[Shipment, list[FlowPath]]]:
    """The shipments to carry, each with its paths. None at all where the problem is too large."""
    links = _reachable_links(scheduler, shipments, restrictions)
    dues_s = sorted({shipment.due_s for shipment in shipments})
    dues_s = dues_s[:: math.ceil(len(dues_s) / _MAX_DEADLINES)]
    bounds_s = _period_bounds_s(links, min(shipment.ready_s for shipment in shipments), dues_s)
    if not links or len(bounds_s) * len(dues_s) * len({link.sender for link in links}) > _MAX_VARIABLES:
        return []
    arcs = [arc for due_s in dues_s for arc in _arcs(links, bounds_s, due_s, restrictions)]
    if not 0 < len(arcs) <= _MAX_VARIABLES:
        return []
    sources = [
        (dues_s[bisect_right(dues_s, one.due_s) - 1], one.holder, bisect_left(bounds_s, one.ready_s))
        for one in shipments
    ]
    flows_bits, shares = _solve(config, scheduler, bounds_s, arcs, sources, [one.bits for one in shipments])
    leaving: dict[_Place, list[int]] = defaultdict(list)
    for number in np.flatnonzero(np.array(flows_bits) > 0).tolist():
        leaving[arcs[number].tail].append(number)
    return [
        (shipment, list(_flow_paths(arcs, flows_bits, leaving, bounds_s, source, shipment.bits)))
        for shipment, source, share in zip(shipments, sources, shares, strict=True)
        if share > 0.5
    ]


def _reachable_links(
    scheduler: Scheduler, shipments: Sequence[Shipment], restrictions: Restrictions
) -> list[Link]:
    from_s, until_s = min(one.ready_s for one in shipments), max(one.due_s for one in shipments)
    heads = {one.holder: one for one in shipments}
    satellites, links = list(heads), []
    for satellite in satellites:
        query = heads.get(satellite, shipments[0]).query(FLAT_OUT, restrictions)
        query = query._replace(due_s=until_s, direct=query.direct and satellite in heads)
        for link, _ in scheduler.search.onward(query, satellite, from_s, 0.0):
            links.append(link)
            if not link.is_downlink and link.to not in satellites:
                satellites.append(link.to)
        if len(satellites) > _MAX_SATELLITES:
            return []
    return links


def _period_bounds_s(links: Sequence[Link], from_s: float, dues_s: Sequence[float]) -> list[float]:
    edges_s = {time_s for link in links for time_s in set(link.starts_s) ^ set(link.ends_s)}
    edges_s = {time_s for time_s in edges_s if from_s < time_s < dues_s[-1]} | {from_s, *dues_s}
    spans_s = list(pairwise(sorted(edges_s)))
    is_up = [any(_stretches(link, *span_s) for link in links) for span_s in spans_s]
    longest_s = (
        sum(end_s - start_s for (start_s, end_s), up in zip(spans_s, is_up, strict=True) if up) / _PERIODS
    )
    bounds_s = [from_s]
    for (start_s, end_s), up in zip(spans_s, is_up, strict=True):
        bounds_s += np.linspace(start_s, end_s, 1 + (math.ceil((end_s - start_s) / longest_s) if up else 1))[
            1:
        ].tolist()
    return bounds_s


def _stretches(link: Link, start_s: float, end_s: float) -> range:
    return range(bisect_right(link.ends_s, start_s), bisect_left(link.starts_s, end_s))


def _arcs(
    links: Sequence[Link], bounds_s: list[float], due_s: float, restrictions: Restrictions
) -> Iterator[_Arc]:
    periods, satellites = bisect_left(bounds_s, due_s), dict.fromkeys(link.sender for link in links)
    for period, (start_s, end_s) in enumerate(pairwise(bounds_s[: periods + 1])):
        for link in links:
            open_s = max(restrictions.open_from_s.get(key, 0.0) for key in (link.to, (link.sender, link.to)))
            if open_s > start_s or not (stretches := _stretches(link, start_s, end_s)):
                continue
            rate_bps = min(link.rates_bps[stretches.start : stretches.stop])
            flight_s, tail = flight_time_s(link.distances_m[stretches.start]), (due_s, link.sender, period)
            there = bisect_left(bounds_s, end_s + flight_s - 0.02 * (end_s - start_s))
            if link.is_downlink and (airtime_s := min(end_s, due_s - flight_s) - start_s) > 0:
                yield _Arc(tail, None, link, airtime_s * rate_bps, rate_bps)
            elif link.to in satellites and there < periods:
                yield _Arc(tail, (due_s, link.to, there), link, (end_s - start_s) * rate_bps, rate_bps)
        for satellite in satellites if period + 1 < periods else ():
            yield _Arc((due_s, satellite, period), (due_s, satellite, period + 1), None, math.inf)


def _solve(
    config: PlannerConfig,
    scheduler: Scheduler,
    bounds_s: list[float],
    arcs: Sequence[_Arc],
    sources: Sequence[_Place],
    sizes_bits: Sequence[float],
) -> tuple[list[float], list[float]]:
    """The bits on each arc, and the share of each shipment. Shares are rounded one at a time."""
    from scipy.optimize import Bounds, milp

    unit_bits, calendars = float(np.mean(sizes_bits)), scheduler.calendars
    balance, limits = _Rows(), _Rows()
    for column, arc in enumerate(arcs):
        _, sender, period = arc.tail
        balance.add(arc.tail, column, -1.0)
        if arc.head:
            balance.add(arc.head, column, 1.0)
            if (room_bits := config.storage_of(arc.head[1])) < sum(sizes_bits):
                limits.add(("storage", *arc.head[1:]), column, 1.0, room_bits / unit_bits)
        if arc.link is None:
            continue
        users = {sender: [calendars.radios[sender]]}
        if arc.link.to in calendars.antennas:
            users[arc.link.to] = calendars.antennas[arc.link.to]
        elif arc.head and calendars.takes_both_ends:
            users[arc.link.to] = [calendars.radios[arc.link.to]]
        for node, own in users.items():
            free_s = sum(calendar.free_s(*bounds_s[period : period + 2]) for calendar in own)
            limits.add((node, period), column, unit_bits / arc.rate_bps, free_s * (1 - 1e-5))
    sizes = np.array(sizes_bits) / unit_bits
    for column, (source, size) in enumerate(zip(sources, sizes.tolist(), strict=True), len(arcs)):
        balance.add(source, column, size)
    costs = np.concatenate([[_HOP_COST * (arc.link is not None) for arc in arcs], -sizes])
    ranges = np.array([(0.0, arc.most_bits / unit_bits) for arc in arcs] + [(0.0, 1.0)] * len(sizes))
    constraints = [limits.constraint(len(costs), exact=False), balance.constraint(len(costs), exact=True)]

    def solve() -> Floats | None:
        return milp(costs, constraints=constraints, bounds=Bounds(*ranges.T)).x

    if (best := solve()) is None:
        return [], [0.0] * len(sizes)
    for _ in range(min(_MAX_ROUNDINGS, _MAX_VARIABLES // len(arcs))):
        shares = best[len(arcs) :]
        if not len(broken := np.flatnonzero((shares > _TRACE) & (shares < 1 - _TRACE))):
            break
        column = len(arcs) + broken[np.argmax(shares[broken])]
        for share in (1.0, 0.0):
            ranges[column] = share
            if (solved := solve()) is not None:
                best = solved
                break
    return (best[: len(arcs)] * unit_bits).tolist(), best[len(arcs) :].tolist()


class _Rows:
    """Linear constraints, by name."""

    def __init__(self) -> None:
        self._bounds: list[float] = []
        self._rows: dict[Hashable, int] = {}
        self._entries: list[tuple[float, int, int]] = []

    def add(self, name: Hashable, column: int, value: float, bound: float = 0.0) -> None:
        if name not in self._rows:
            self._rows[name] = len(self._bounds)
            self._bounds.append(bound)
        self._entries.append((value, self._rows[name], column))

    def constraint(self, columns: int, exact: bool) -> "LinearConstraint":
        from scipy.optimize import LinearConstraint
        from scipy.sparse import coo_array

        values, rows, places = np.array(self._entries).reshape(-1, 3).T
        matrix = coo_array(
            (values, (rows.astype(int), places.astype(int))), shape=(len(self._bounds), columns)
        )
        return LinearConstraint(
            matrix.tocsr(), np.array(self._bounds) if exact else -np.inf, np.array(self._bounds)
        )


def _flow_paths(
    arcs: Sequence[_Arc],
    flows_bits: list[float],
    leaving: dict[_Place, list[int]],
    bounds_s: list[float],
    source: _Place,
    bits: float,
) -> Iterator[FlowPath]:
    """Takes so much of the flow out of a source, path by path."""
    trace_bits = _TRACE * bits
    while bits > trace_bits:
        path: list[int] = []
        place: _Place | None = source
        while place:
            if (number := next((n for n in leaving[place] if flows_bits[n] > trace_bits), None)) is None:
                return
            path.append(number)
            place = arcs[number].head
        taken_bits = min(bits, *(flows_bits[number] for number in path))
        bits -= taken_bits
        hops: list[tuple[Link, float, float]] = []
        for number in path:
            flows_bits[number] -= taken_bits
            if link := arcs[number].link:
                senders = [hop[0].sender for hop in hops]
                if link.sender in senders:  # it has come round in a loop, and may as well have waited
                    del hops[senders.index(link.sender) :]
                hops.append((link, bounds_s[arcs[number].tail[2]], math.inf))
        yield hops, taken_bits
