"""Describes each node's contacts, antennas, processor and backlog, in even steps of time."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ground.network.base import Floats, Network
from ground.network.orbiting import OrbitingNetwork
from sim.interface.report.fullness import Full, find_full
from sim.interface.report.run import Run
from sim.model.results.model import Result, TaskResult
from sim.model.results.usage import Busy, Holdings, Usage, intervals_of

_MAX_ROWS = 200  # of satellites, and of stations
_LEAST_STEPS, _MOST_STEPS, _BACKLOG_STEPS = 60, 1440, 1_000_000
_MAX_SATELLITE_HOURS = 20_000  # of orbit that is searched for contacts

# By node, and by whether they are of links to the ground, the start and end of each contact.
Contacts = dict[tuple[str, bool], list[tuple[float, float]]]


class Cover(Struct, frozen=True):
    """For how long something went on. `shares` has a byte for each step, which is 255 where it filled it."""

    total_s: float
    shares: bytes


class Lane(Struct, frozen=True):
    """One node through the run.

    `contact` and `use` are of links to the ground, and the `onward` two of links to satellites.
    `all_antennas` is for a station that has several. A station's `processor` is busy while all are.
    """

    contact: Cover
    use: Cover
    onward_contact: Cover
    onward_use: Cover
    all_antennas: Cover
    processor: Cover


class Backlog(Struct, frozen=True):
    """What a satellite held. `shares` has the most in each step, with 255 for `peak_bits`."""

    peak_bits: float
    room_bits: float
    shares: bytes


class Lanes(Struct, frozen=True):
    """The rows of the chart. Only the busiest nodes of a large network have one.

    A very long run has only the use of its contacts, and so `has_contacts` is false.
    """

    has_contacts: bool
    lanes: dict[str, Lane]
    backlogs: dict[str, Backlog]
    full: list[Full]


def describe_lanes(run: Run, share: float) -> Lanes | None:
    """Describe a run whose links move or whose tasks wait. `share` is this run's part of the page."""
    network, end_s = run.mission.network, run.result.summary.end_s
    if not (end_s and (run.moving or run.result.waiting)):
        return None
    usage = Usage(_with_ends(run.result), network.stations)
    full = find_full(run, usage)
    satellites = _busiest(network.satellites, full, usage)
    stations = _busiest(network.stations, full, usage)
    is_in_orbit = isinstance(network, OrbitingNetwork)
    has_contacts = not (is_in_orbit and run.moving) or len(satellites) * end_s <= 3600 * _MAX_SATELLITE_HOURS
    contacts = _contacts(run, satellites if has_contacts else ())
    edges_s = np.linspace(0.0, end_s, _MOST_STEPS + 1)
    lanes = {
        name: Lane(*(_cover(busy, edges_s) for busy in _activities(run, name, usage, contacts)))
        for name in (*satellites, *stations)
    }
    steps = min(max(int(share * _BACKLOG_STEPS) // max(len(usage.holdings), 1), _LEAST_STEPS), _MOST_STEPS)
    backlogs = {
        name: _backlog(holdings, run.mission.storage_bits(name), end_s, steps)
        for name, holdings in usage.holdings.items()
    }
    return Lanes(has_contacts, lanes, backlogs, full)


def _with_ends(result: Result) -> list[TaskResult]:
    """Return the tasks. Releases 0.1 and 0.2 noted only in an event when one was given up."""
    times_s = {(event.task, event.kind): event.time_s for event in result.events}
    return [
        task
        if task.arrived or task.given_up_s is not None
        else replace(task, given_up_s=times_s.get((task.id, task.status)))
        for task in result.tasks
    ]


def _busiest(names: Sequence[str], full: Sequence[Full], usage: Usage) -> list[str]:
    """Choose the nodes that get a row: those that were full, and then those that did the most."""
    ranks = {one.node: rank for rank, one in reversed(list(enumerate(full)))}
    jobs = Counter[str]()
    for spans in (usage.sent, usage.received, usage.computations):
        jobs.update({name: len(own) for name, own in spans.items()})
    kept = set(sorted(names, key=lambda name: (ranks.get(name, len(full)), -jobs[name]))[:_MAX_ROWS])
    return [name for name in names if name in kept]


def _contacts(run: Run, satellites: Sequence[str]) -> Contacts:
    """Return the contacts of these satellites. One with a station is that station's too."""
    network, end_s = run.mission.network, run.result.summary.end_s
    contacts: Contacts = defaultdict(list)
    for name in satellites:
        for peer, start_s, until_s in _links_of(network, name, end_s, run.moving):
            is_downlink = network.is_station(peer)
            contacts[name, is_downlink].append((start_s, until_s))
            if is_downlink:
                contacts[peer, True].append((start_s, until_s))
    return contacts


def _links_of(
    network: Network, satellite: str, end_s: float, moving: bool
) -> Iterator[tuple[str, float, float]]:
    """Yield each contact's peer, start and end."""
    if not moving:
        yield from ((peer, 0.0, end_s) for peer in network.links_of(satellite, 0.0))
        return
    # A mesh's crosslinks are always there, and slow to list.
    is_mesh = isinstance(network, OrbitingNetwork) and not network.relays
    for downlinks in (True,) if is_mesh else (True, False):
        for contact in network.contacts(satellite, 0.0, end_s, downlinks):
            yield contact.receiver, max(contact.start_s, 0.0), min(contact.end_s, end_s)


def _activities(run: Run, node: str, usage: Usage, contacts: Contacts) -> list[Busy]:
    """Return when a node did each thing that its `Lane` shows, in the order of that struct's fields."""
    network, idle = run.mission.network, Busy(())
    in_contact, in_onward_contact = Busy(contacts[node, True]), Busy(contacts[node, False])
    if network.is_station(node):
        heard, antennas = intervals_of(usage.received[node]), network.antennas[network.stations.index(node)]
        all_antennas = usage.antennas(node, antennas) if antennas and antennas > 1 else idle
        processors = usage.processors(node, run.mission.settings.ground.processors or 1)
        return [in_contact, Busy(heard), idle, idle, all_antennas, processors]
    down = intervals_of(burst for burst in usage.sent[node] if network.is_station(burst.to))
    onward = intervals_of(burst for burst in usage.sent[node] if not network.is_station(burst.to))
    return [in_contact, Busy(down), in_onward_contact, Busy(onward), idle, usage.processors(node)]


def _cover(busy: Busy, edges_s: Floats) -> Cover:
    """Return the share of each step that was busy. The briefest activity still shows."""
    if not busy.total_s:
        return Cover(0.0, b"")
    starts_s, ends_s = np.array(busy.starts_s), np.array(busy.ends_s)
    lengths_s = np.stack([np.zeros_like(ends_s), ends_s - starts_s], -1).ravel()
    so_far_s = np.interp(edges_s, np.stack([starts_s, ends_s], -1).ravel(), np.cumsum(lengths_s))
    return Cover(busy.total_s, _as_bytes(np.diff(so_far_s) / np.diff(edges_s)))


def _backlog(holdings: Holdings, room_bits: float, end_s: float, steps: int) -> Backlog:
    times_s, held_bits = np.array(holdings.times_s[1:]), np.array(holdings.bits)
    most_bits = held_bits[np.searchsorted(times_s, np.arange(steps) * end_s / steps, "right")]
    np.maximum.at(most_bits, np.minimum(times_s * steps / end_s, steps - 1).astype(int), held_bits[1:])
    peak_bits = float(most_bits.max())
    return Backlog(peak_bits, room_bits, _as_bytes(most_bits / (peak_bits or 1.0)))


def _as_bytes(shares: Floats) -> bytes:
    return np.ceil(255 * np.clip(shares - 1e-9, 0.0, 1.0)).astype(np.uint8).tobytes()
