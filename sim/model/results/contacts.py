"""Exports a mission's contacts as a plan, in which each has one rate and one range."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import count, pairwise
from typing import NamedTuple

from common.limits import MAX_CONTACTS, MAX_EXPORTED_SATELLITE_HOURS
from common.logs import log
from common.physics.link import flight_time_s
from ground.network.base import Network
from ground.network.contacts import Contact
from ground.network.orbiting import OrbitingNetwork
from ground.network.spec import DrawnSpec
from sim.model.files.plans.hdtn import write_hdtn
from sim.model.files.plans.ion import write_ion
from sim.model.files.plans.passes import at_mean_rate, joined, passes
from sim.model.files.plans.plan import BY_START, Node, is_node_number
from sim.model.mission.mission import Mission
from sim.model.results.sheet import csv_line

# Within one piece of a contact in orbit, the rate and the light time vary by no more than these.
_RATE_SPREAD = 1.05
_LIGHT_SPREAD_S = 1e-3
_WIDER_SPREADS = (1.1, 1.25, 1.5, 2.0, 4.0)  # for a plan that would be too long to read back
_LONGEST_STEP_S = 60
_INSIDE_S = 0.01  # at its very edge, a link may already be down
_COLUMNS = (
    *("sender", "receiver", "start_s", "end_s", "rate_bps", "distance_km", "light_time_s"),
    *("sender_number", "receiver_number"),
)


class _Stretch(NamedTuple):
    """An interval of a contact, with the least and the most rate and range that were found in it."""

    start_s: float
    end_s: float
    slowest_bps: float
    fastest_bps: float
    nearest_m: float
    farthest_m: float

    def until(self, later: "_Stretch") -> "_Stretch":
        return _Stretch(
            self.start_s,
            later.end_s,
            min(self.slowest_bps, later.slowest_bps),
            max(self.fastest_bps, later.fastest_bps),
            min(self.nearest_m, later.nearest_m),
            max(self.farthest_m, later.farthest_m),
        )

    @property
    def steady(self) -> bool:
        spread_s = flight_time_s(self.farthest_m - self.nearest_m)
        return self.fastest_bps <= _RATE_SPREAD * self.slowest_bps and spread_s <= _LIGHT_SPREAD_S


def planned_contacts(mission: Mission) -> list[Contact]:
    """Return a mission's contacts in order of start, each with its distance and its rate."""
    network, until_s, contacts = mission.network, _until_s(mission), list[Contact]()
    senders = network.names if isinstance(mission.network_spec, DrawnSpec) else network.satellites
    for sender in senders:
        for downlinks in (True, False):
            for contact in network.contacts(sender, 0.0, until_s, downlinks):
                contacts += _pieces(mission, contact, max(contact.start_s, 0.0), min(contact.end_s, until_s))
    return sorted((contact for contact in contacts if contact.rate_bps), key=BY_START)


def _until_s(mission: Mission) -> float:
    spec, until_s = mission.network_spec, mission.settings.duration_s or math.inf
    if isinstance(spec, DrawnSpec) and not spec.links_m:
        until_s = min(until_s, max((contact.end_s for contact in spec.contacts), default=0.0))
    if math.isinf(until_s):
        cause = "its contacts have no end, so say how long a plan to write, as in --set duration_s=3600"
        raise mission.scenario.error((), cause)
    longest_s = 3600 * MAX_EXPORTED_SATELLITE_HOURS // len(mission.network.satellites)
    if until_s > longest_s and not isinstance(spec, DrawnSpec):
        limit = f"{MAX_EXPORTED_SATELLITE_HOURS:,} satellite-hours"
        cause = f"a plan of these orbits may span {longest_s:,} s, by the limit of {limit}"
        raise mission.scenario.error(("duration_s",), cause)
    return until_s


def _pieces(mission: Mission, contact: Contact, start_s: float, end_s: float) -> Iterator[Contact]:
    network, a, b = mission.network, contact.sender, contact.receiver
    if start_s >= end_s:
        return
    if contact.distance_m is not None:
        rate_bps = contact.rate_bps or _full_rate_bps(mission, a, b, contact.distance_m)
        yield Contact(a, b, start_s, end_s, contact.distance_m, rate_bps)
    elif network.index[a] < network.index[b]:  # a link in orbit goes both ways, so one end does for both
        inside_s = min(_INSIDE_S, (end_s - start_s) / 2)
        distance_m = cache(
            lambda t: network.distance_m(a, b, min(max(t, start_s + inside_s), end_s - inside_s))
        )
        for way in ((a, b), (b, a)):
            for one in _stretches(start_s, end_s, distance_m, partial(_full_rate_bps, mission, *way)):
                yield Contact(
                    *way, one.start_s, one.end_s, (one.nearest_m + one.farthest_m) / 2, one.slowest_bps
                )


def _stretches(
    start_s: float,
    end_s: float,
    distance_m: Callable[[float], float | None],
    rate_bps: Callable[[float], float],
) -> list[_Stretch]:
    """Cut a contact into steady stretches. Cuts fall on whole seconds, so that rounding opens no gap."""

    @cache
    def at(time_s: float) -> _Stretch:
        length_m = distance_m(time_s)
        rate = 0.0 if length_m is None else rate_bps(length_m)
        return _Stretch(time_s, time_s, rate, rate, length_m or 0.0, length_m or 0.0)

    def halved(from_s: float, until_s: float) -> Iterator[_Stretch]:
        middle_s = float(round((from_s + until_s) / 2))
        whole = at(from_s).until(at(middle_s)).until(at(until_s))
        if whole.steady or min(middle_s - from_s, until_s - middle_s) < 1:
            yield whole
        else:
            yield from halved(from_s, middle_s)
            yield from halved(middle_s, until_s)

    steps_s = range(math.ceil(start_s) + _LONGEST_STEP_S, math.floor(end_s), _LONGEST_STEP_S)
    stretches: list[_Stretch] = []
    for step in pairwise([start_s, *map(float, steps_s), end_s]):
        for stretch in halved(*step):
            longer = stretches[-1].until(stretch) if stretches else None
            if longer and longer.steady:
                stretches[-1] = longer
            else:
                stretches.append(stretch)
    return stretches


def _full_rate_bps(mission: Mission, sender: str, receiver: str, distance_m: float) -> float:
    """Return a link's rate at the most power that is allowed. An uplink is taken as its downlink."""
    network = mission.network
    downlink = network.is_station(sender) or network.is_station(receiver)
    satellite = receiver if network.is_station(sender) else sender
    physics, budget_w = mission.physics_of(satellite), mission.power_budget_w(satellite)
    channel = physics.radio.channel(downlink, physics.gain_per_w(downlink, distance_m), distance_m, budget_w)
    return physics.radio.rate_bps(channel, channel.cap_w)


def numbered(network: Network) -> dict[str, Node]:
    """Give each node a number.

    A name that is a node number stays one. The others take the lowest that are free, satellites first.
    """
    kept = {name: int(name) for name in network.names if is_node_number(name) and not name.startswith("0")}
    free = (number for number in count(1) if str(number) not in kept)
    return {
        name: Node(kept.get(name) or next(free), name, "station" if network.is_station(name) else "satellite")
        for name in network.names
    }


def write_plan(contacts: list[Contact], network: Network, form: str, whole_passes: bool = False) -> bytes:
    """Return the file of a plan. With `whole_passes`, each pass is one contact at its mean rate."""
    if whole_passes:
        contacts = [at_mean_rate(pieces) for pieces in passes(contacts)]
    if len(contacts) > MAX_CONTACTS and isinstance(network, OrbitingNetwork):
        contacts = _fewer(contacts)
    if len(contacts) > MAX_CONTACTS:
        log("warning", f"{len(contacts):,} contacts are more than the {MAX_CONTACTS:,} that Sat2C reads back")
    write: Callable[[list[Contact], dict[str, Node]], str]
    write = {"ion": write_ion, "hdtn": write_hdtn, "csv": _write_csv}[form]
    # A plan knows a node by its contacts, so reading back would warn of a listed station that has none.
    idle = set(network.stations) - {end for one in contacts for end in (one.sender, one.receiver)}
    nodes = {name: node for name, node in numbered(network).items() if name not in idle}
    return write(contacts, nodes).encode()


def _fewer(contacts: list[Contact]) -> list[Contact]:
    """Join pieces until the plan is short enough to read back. If it never is, return them as they are."""
    every_pass = passes(contacts)
    for spread in _WIDER_SPREADS:
        longer = [piece for pieces in every_pass for piece in joined(pieces, spread)]
        if len(longer) <= MAX_CONTACTS:
            cause = f"to stay within {MAX_CONTACTS:,} contacts, pieces are joined"
            log("warning", f"{cause} whose rates differ by up to {spread - 1:.0%}, at the lowest of them")
            return sorted(longer, key=BY_START)
    return contacts


def _write_csv(contacts: Iterable[Contact], nodes: dict[str, Node]) -> str:
    lines = [csv_line(_COLUMNS)]
    for one in contacts:
        distance_m = one.distance_m or 0.0
        figures = (one.start_s, one.end_s, one.rate_bps, distance_m / 1e3, flight_time_s(distance_m))
        numbers = nodes[one.sender].number, nodes[one.receiver].number
        lines.append(csv_line([one.sender, one.receiver, *figures, *numbers]))
    return "".join(lines)
