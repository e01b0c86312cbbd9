"""Cutting a problem up: the fleet into groups that crosslinks join, and each group's time into intervals."""

import math
from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from ground.network.contacts import Contact
from ground.network.orbiting import OrbitingNetwork
from ground.programme.problem import Form, Lot, Problem, TooLargeError

# Finding a satellite's crosslinks takes about this many times as long as finding its passes.
_CROSSLINK_EFFORT = 5.0
_FEWEST_INTERVALS = 6
_LEAST_INTERVAL = 1e-9  # of a group's whole time
# The edges of passes get at most this share of a group's cuts, so that releases and deadlines have some.
_PASS_SHARE = 0.7
# The first of graded intervals is about this share of the last one's length.
_NEAR_GRADE = 0.1
# Where crosslinks join satellites, the lots of a group are told apart by up to this many deadlines.
_MOST_BANDS = 16
# A group with so few deadlines always gets a band for each.
_FEW_DEADLINES = 2
_INTERVALS_PER_BAND = 12
# Beyond this many chains, lots with different windows of time are treated alike.
MOST_CHAINS = 4
# Beyond this many reductions, lots with similar ones are treated alike.
MOST_REDUCTIONS = 16


@dataclass(eq=False)
class Group:
    """Satellites that can pass data to each other, with their lots and their contacts.

    `cuts_s` are the bounds of its intervals. Its lots fall into at most `bands` of deadlines. It `is_exact`
    if time is cut wherever anything changes.
    """

    satellites: list[str]
    lots: list[Lot] = field(default_factory=list)
    downlinks: list[Contact] = field(default_factory=list)
    crosslinks: list[Contact] = field(default_factory=list)
    cuts_s: list[float] = field(default_factory=list)
    bands: int = 1
    is_exact: bool = True
    _busy_s: list[float] = field(default_factory=list)

    @property
    def intervals(self) -> int:
        return len(self.cuts_s) - 1

    def length_s(self, interval: int) -> float:
        return self.cuts_s[interval + 1] - self.cuts_s[interval]

    def interval_from(self, time_s: float) -> int:
        """Return the interval that is under way just after a time."""
        return max(bisect_right(self.cuts_s, time_s) - 1, 0)

    def interval_until(self, time_s: float) -> int:
        """Return the interval that is under way just before a time, or -1 if none has begun."""
        return min(bisect_left(self.cuts_s, time_s), self.intervals) - 1

    def last_chance_s(self, due_s: float) -> float:
        """Return the last time up to a deadline at which any downlink of the group is up, or else -inf."""
        if not self._busy_s:
            self._busy_s = [time_s for span_s in merged_s(self.downlinks) for time_s in span_s]
        place = bisect_left(self._busy_s, due_s)
        if place % 2:
            return due_s
        return self._busy_s[place - 1] if place else -math.inf


def groups_of(problem: Problem) -> list[Group]:
    """Return the groups that have any lot and any downlink, each with its time cut into intervals.

    Raise TooLargeError if the programme's columns would not be enough for the fleet's links.
    """
    groups = [group for group in _joined(problem) if group.downlinks]
    links = [
        len(group.satellites) + len({(contact.sender, contact.receiver) for contact in group.crosslinks})
        for group in groups
    ]
    # Half of the columns are for flows, and an interval has one for each link and store in each of two forms.
    cells = problem.accuracy.columns / 2 / max(2 * (sum(links) + len(links)), 1)
    cells /= _kinds_of_lot(problem.lots) * (1.5 if problem.helpers else 1.0)
    if cells < _FEWEST_INTERVALS / 4:
        satellites = sum(len(group.satellites) for group in groups)
        raise TooLargeError(
            f"{satellites:,} satellites with {sum(links) - satellites:,} crosslinks are too many"
        )
    for group in groups:
        if len(group.satellites) > 1:
            deadlines = len({group.last_chance_s(lot.due_s) for lot in group.lots})
            affordable = int(math.sqrt(cells / _INTERVALS_PER_BAND))
            group.bands = max(min(deadlines, affordable, _MOST_BANDS), 1)
            if deadlines <= _FEW_DEADLINES:  # batches, whose deadlines lie far apart
                group.bands = max(deadlines, 1)
        # A band lasts for about half of the time.
        _cut(problem, group, max(int(2 * cells / (group.bands + 1)), _FEWEST_INTERVALS))
    return groups


def _kinds_of_lot(lots: Sequence[Lot]) -> float:
    """Estimate the factor by which the lots' different deadlines and reductions multiply the streams."""
    chains: list[list[float]] = []  # the deadlines of each
    for lot in sorted(lots, key=lambda lot: (lot.release_s, lot.due_s)):
        fitting = [chain for chain in chains if chain[-1] <= lot.due_s]
        if not fitting and len(chains) == MOST_CHAINS:
            fitting = [chains[-1]]
        if fitting:
            max(fitting, key=lambda chain: chain[-1]).append(lot.due_s)
        else:
            chains.append([lot.due_s])
    long_chains = [chain for chain in chains if len(chain) > len(lots) / 10]
    holders = {lot.holder for lot in lots}
    reductions_per_holder = len({(lot.holder, lot.reduction) for lot in lots}) / len(holders)
    reductions = min(reductions_per_holder, MOST_REDUCTIONS)
    return max(len(long_chains), 1) * (1 + (reductions - 1) / 4)


def merged_s(contacts: Iterable[Contact]) -> Iterator[tuple[float, float]]:
    """Yield the start and the end of each time in which any of these contacts is up."""
    spans_s = sorted((contact.start_s, contact.end_s) for contact in contacts)
    if spans_s:
        from_s, until_s = spans_s[0]
        for start_s, end_s in spans_s:
            if start_s > until_s:
                yield from_s, until_s
                from_s = start_s
            until_s = max(until_s, end_s)
        yield from_s, until_s


def _joined(problem: Problem) -> list[Group]:
    """Gather the holders, and all that their crosslinks lead to, into groups."""
    lots_at: dict[str, list[Lot]] = defaultdict(list)
    for lot in problem.lots:
        lots_at[lot.holder].append(lot)
    uses_relays = problem.network.has_crosslinks and not all(lot.direct for lot in problem.lots)
    from_s = max(problem.from_s, min(lot.release_s for lot in problem.lots))
    until_s = max(lot.due_s for lot in problem.lots)
    _check_effort(problem, len(lots_at), uses_relays, until_s - from_s)
    group_of = {holder: Group([holder], lots) for holder, lots in lots_at.items()}
    unvisited = list(reversed(lots_at))
    while unvisited:
        satellite = unvisited.pop()
        group = group_of[satellite]
        group.downlinks += _contacts(problem, satellite, from_s, until_s, downlinks=True)
        if not uses_relays:
            continue
        for contact in _contacts(problem, satellite, from_s, until_s, downlinks=False):
            if contact.receiver not in group_of:
                group_of[contact.receiver] = Group([contact.receiver])
                unvisited.append(contact.receiver)
            group.crosslinks.append(contact)
            other = group_of[contact.receiver]
            if other is not group:
                _absorb(group, other)
                group_of |= dict.fromkeys(other.satellites, group)
    return list(dict.fromkeys(group_of.values()))


def _absorb(group: Group, other: Group) -> None:
    """Add the satellites, lots and contacts of another group to a group."""
    group.satellites += other.satellites
    group.lots += other.lots
    group.downlinks += other.downlinks
    group.crosslinks += other.crosslinks


def _check_effort(problem: Problem, holders: int, uses_relays: bool, span_s: float) -> None:
    """Raise TooLargeError for a problem whose contacts alone would take too long to find."""
    if not (problem.config.moving and isinstance(problem.network, OrbitingNetwork)):
        return
    satellites = (
        len(problem.network.satellites) - len(problem.restrictions.closed) if uses_relays else holders
    )
    most_hours = problem.accuracy.most_satellite_hours / (_CROSSLINK_EFFORT if uses_relays else 1.0)
    if satellites * span_s / 3600 > most_hours:
        raise TooLargeError(
            f"{satellites:,} satellites for {span_s / 3600:,.1f} hours are over the limit of "
            f"{most_hours:,.0f} satellite-hours {'with' if uses_relays else 'without'} crosslinks"
        )


def _contacts(problem: Problem, sender: str, from_s: float, until_s: float, downlinks: bool) -> list[Contact]:
    """Return a satellite's usable downlinks in an interval, or else its crosslinks.

    Where the geometry is frozen, each contact lasts for the whole interval.
    """
    network, restrictions = problem.network, problem.restrictions
    contacts: Iterable[Contact]
    if problem.config.moving:
        contacts = network.contacts(sender, from_s, until_s, downlinks)
    else:
        contacts = [
            Contact(sender, peer, from_s, until_s, distance_m, network.rate_bps(sender, peer, 0.0))
            for peer, distance_m in network.links_of(sender, 0.0).items()
            if network.is_station(peer) == downlinks
        ]
    usable = []
    for contact in contacts:
        peer = contact.receiver
        opens_s = max(restrictions.open_from_s.get(key, 0.0) for key in (peer, (sender, peer)))
        start_s = max(contact.start_s, from_s, opens_s)
        end_s = min(contact.end_s, until_s)
        if start_s < end_s and peer not in restrictions.closed:
            usable.append(Contact(sender, peer, start_s, end_s, contact.distance_m, contact.rate_bps))
    # Contacts become columns of the programme, whose order settles ties, so it must not follow the names.
    return sorted(
        usable, key=lambda contact: (contact.start_s, contact.distance_m or 0.0, contact.rate_bps or 0.0)
    )


def _cut(problem: Problem, group: Group, most_intervals: int) -> None:
    """Set a group's cuts: at every time when something changes, or at as many as `most_intervals` allows.

    Large batches of releases or deadlines get their cuts first, then the edges of passes, and then the rest.
    """
    from_s = max(problem.from_s, min(lot.release_s for lot in group.lots))
    until_s = max(lot.due_s for lot in group.lots)
    weights_bits: dict[float, float] = defaultdict(float)
    for lot in group.lots:
        weights_bits[lot.release_s] += lot.bits
        weights_bits[group.last_chance_s(lot.due_s)] += lot.bits
        # A cut very near to the product's deadline would gain nothing but columns.
        if Form.RAW in lot.forms and lot.due_s - lot.raw_due_s > 1e-3 * (lot.due_s - lot.release_s):
            weights_bits[group.last_chance_s(lot.raw_due_s)] += lot.bits
    total_bits = sum(lot.bits for lot in group.lots)
    batches_s = [time_s for time_s, bits in weights_bits.items() if bits > 8 * total_bits / most_intervals]
    others_s = [*weights_bits, *_edges_s(group.crosslinks)]
    for satellite in group.satellites:
        if problem.config.power_system_of(satellite):
            others_s += problem.charges.eclipses.changes_s(satellite, from_s, until_s)
    group.cuts_s = [from_s, until_s]
    for times_s, share in ((batches_s, 1.0), (_edges_s(group.downlinks), _PASS_SHARE), (others_s, 1.0)):
        wanted_s = sorted({time_s for time_s in times_s if from_s < time_s < until_s} - set(group.cuts_s))
        wanted_s = _apart(wanted_s, group.cuts_s)
        room = max(int(share * most_intervals) - group.intervals, 0)
        if len(wanted_s) > room:
            group.is_exact = False
        group.cuts_s = with_cuts(group.cuts_s, wanted_s, room, is_graded=not problem.accuracy.optimistic)


def _apart(wanted_s: Sequence[float], cuts_s: Sequence[float]) -> list[float]:
    """Return the wanted cuts, less any that lies so near another cut that the solver would fail on it."""
    least_s = _LEAST_INTERVAL * (cuts_s[-1] - cuts_s[0])
    apart_s = [-math.inf]
    for time_s in wanted_s:
        place = bisect_left(cuts_s, time_s)
        if min(time_s - apart_s[-1], time_s - cuts_s[place - 1], cuts_s[place] - time_s) > least_s:
            apart_s.append(time_s)
    return apart_s[1:]


def _edges_s(contacts: Iterable[Contact]) -> list[float]:
    """Return the start and the end of each of these contacts, in one list."""
    return [time_s for contact in contacts for time_s in (contact.start_s, contact.end_s)]


def with_cuts(
    cuts_s: Sequence[float], wanted_s: Sequence[float], room: int, is_graded: bool = False
) -> list[float]:
    """Return `cuts_s` with up to `room` of the wanted cuts added, chosen so that no interval is very short.

    If the result `is_graded`, its intervals grow with time, since a planner needs most detail in what it will
    do next.
    """
    if len(wanted_s) <= room:
        return sorted([*cuts_s, *wanted_s])
    span_s = cuts_s[-1] - cuts_s[0]
    gap_s = span_s / (16 * room + 16)
    while True:
        spaced_s = list(cuts_s)
        for time_s in wanted_s:
            place = bisect_left(spaced_s, time_s)
            grade = _NEAR_GRADE + (time_s - cuts_s[0]) / span_s if is_graded else 1.0
            if min(time_s - spaced_s[place - 1], spaced_s[place] - time_s) >= grade * gap_s:
                insort(spaced_s, time_s)
        if len(spaced_s) - len(cuts_s) <= room:
            return spaced_s
        gap_s *= 1.3
