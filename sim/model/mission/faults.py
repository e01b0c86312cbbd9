"""A scenario's faults: those that it schedules, checked, then those drawn from its seed."""

from collections.abc import Sequence
from random import Random
from typing import Any

import numpy as np
from msgspec.structs import asdict

from common.errors import suggestion
from common.protocol.packets import PLANNER
from ground.network.base import Network
from ground.routing.graph import HopGraph, ShortestPathTree
from ground.routing.problem import Physics, Problem
from sim.model.mission.draws import stream
from sim.model.mission.tasks import Order, require_satellite
from sim.model.scenario.faults import FAULT_KEYS, Fault, FaultKind, RandomFaults
from sim.model.scenario.load import Scenario
from sim.model.scenario.places import Key

# Data crosses a relay in milliseconds, so faults spread evenly over a task's life would rarely meet it.
_TRANSIT_S = 0.05


def resolve_faults(
    scenario: Scenario, network: Network, physics: Physics, orders: Sequence[Order]
) -> list[Fault]:
    settings = scenario.settings
    for place, fault in enumerate(settings.faults):
        check_fault(scenario, network, ("faults", place), fault)
    if settings.random_faults is None or not orders:
        return list(settings.faults)
    draws, trees = stream(settings.seed, "faults"), dict[float, ShortestPathTree]()
    faults = list(settings.faults)
    for _ in range(settings.random_faults.count):
        order = draws.choice(orders)
        time_s = order.release_s if settings.duration_s else 0.0
        if time_s not in trees:
            trees[time_s] = HopGraph(
                Problem(network.snapshot(time_s), (), physics, np.empty(0))
            ).shortest_paths()
        # The task's own shortest way down, which no policy or routing changes.
        source = network.index[order.task.source]
        path = trees[time_s].path(source) or [source, len(network.satellites)]
        names = [network.names[node] for node in path]
        faults.append(_draw(draws, settings.random_faults, order, names, physics))
    return faults


def _draw(draws: Random, wanted: RandomFaults, order: Order, path: list[str], physics: Physics) -> Fault:
    """Draw a fault that strikes somewhere on a task's path, at about the time that its data is there."""
    kind, place = draws.choice(wanted.kinds), draws.randrange(len(path) - 1)
    processing_s = physics.cpu.time_s(order.task.size_bits, physics.cpu.frequency_hz)
    passing_s = draws.uniform(0, _TRANSIT_S * (place + 1) / 5)
    after_s = draws.choice(
        [0.0, passing_s, passing_s, processing_s + passing_s, draws.uniform(0, processing_s)]
    )
    return draw_fault(
        draws, wanted, kind, order.release_s + after_s, (path[place], path[place + 1]), path[-1]
    )


def draw_fault(
    draws: Random, wanted: RandomFaults, kind: FaultKind, at_s: float, link: tuple[str, str], station: str
) -> Fault:
    """Draw the values of a fault. By its kind it strikes the link, the link's first end, or the station."""
    values: dict[str, Any] = {
        "duration_s": round(wanted.max_duration_s * draws.random() ** 2, 4) + 1e-3,
        "satellite": link[0],
        "station": station,
        "link": link,
        "probability": round(draws.uniform(0.1, 0.9), 2),
        "loss_db": round(draws.uniform(1, 30), 1),
        "delay_s": round(draws.uniform(0.01, 1.5), 3),
        "budget_w": draws.choice([0.0, 0.5, 1.0, 3.0]),
        "offset_s": round(draws.uniform(-30, 30), 2),
    }
    needed, optional = FAULT_KEYS[kind]
    everywhere = draws.random() < 0.7
    keys = [*needed, *(key for key in optional if not (key == "link" and everywhere))]
    return Fault(kind, round(at_s, 5), **{key: values[key] for key in keys})


def check_fault(scenario: Scenario, network: Network, key: Key, fault: Fault) -> None:
    """Refuse a fault whose keys do not suit its kind, or that names an unknown node."""
    needed, optional = FAULT_KEYS[fault.kind]
    for name, value in asdict(fault).items():
        if value is None and name in needed:
            raise scenario.error(key, f"a {fault.kind} fault needs the key {name!r}")
        if value is not None and name not in ("kind", "at_s", *needed, *optional):
            raise scenario.error((*key, name), f"means nothing to a {fault.kind} fault")
    if fault.satellite:
        require_satellite(scenario, network, (*key, "satellite"), fault.satellite)
    if fault.station and fault.station not in network.stations:
        hint = suggestion(fault.station, network.stations)
        raise scenario.error((*key, "station"), f"unknown station {fault.station!r}{hint}")
    for end in fault.link or ():
        if end not in network.index and not (end == PLANNER and fault.kind != "link-fade"):
            raise scenario.error((*key, "link"), f"unknown node {end!r}{suggestion(end, network.names)}")
