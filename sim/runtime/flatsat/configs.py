"""The configuration of each program of a flat-sat, made from the mission."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from common.errors import InputError
from common.flatsat.config import NODE_FORMAT, NodeConfig, Peer
from common.logs import log
from common.payload import load_processor, takes_option, with_option
from common.protocol.codec import encode
from common.protocol.config import FEATURES
from common.protocol.packets import PLANNER
from flight.onboard.flatsat.config import SatelliteNode, Traffic
from ground.flatsat.config import PlannerNode, StationNode
from ground.network.orbiting import OrbitingNetwork
from ground.network.spec import ElementsSpec
from sim.engine.configs import NodeConfigs, planner_config, station_config
from sim.model.mission.mission import Mission
from sim.runtime.flatsat.folder import ARCHIVE, ARCHIVE_STATE, Record
from sim.runtime.flatsat.windows import node_windows, windows_until_s

# Storing a file of the largest size holds up a satellite's event loop for seconds.
_LEAST_WATCHDOG_S = 30.0
# A flat-sat's radio and processor cannot be steered while they work.
_FEATURES = tuple(feature for feature in FEATURES if feature != "retune")


def flatsat_mission(mission: Mission) -> Mission:
    """Return the mission as a flat-sat flies it: without an end, and with tasks that always wait.

    It has no batteries, heat or weather, so that no node plans for what will never happen.
    """
    settings = mission.settings
    agent = replace(settings.agent, watchdog_s=max(settings.agent.watchdog_s, _LEAST_WATCHDOG_S))
    return dataclasses.replace(
        mission,
        settings=replace(settings, duration_s=None, agent=agent, battery=None, thermal=None, weather=None),
        departures={name: replace(own, battery=None) for name, own in mission.departures.items()},
        thermal=None,
        moving=mission.moving or isinstance(mission.network, OrbitingNetwork),
        waiting=True,
        declared=dict.fromkeys(mission.network.satellites, _FEATURES),
    )


def warn_of_what_is_left_out(mission: Mission) -> None:
    """Name the parts of a scenario that only the harness can give."""
    settings, traffic = mission.settings, mission.settings.traffic
    has_battery = any(map(mission.battery_of, mission.network.satellites))
    parts = {
        "tasks": settings.tasks or traffic.count or traffic.rate_per_s or traffic.table or traffic.targets,
        "faults": mission.faults,
        "batteries": has_battery,
        "heat": settings.thermal,
        "weather": settings.weather,
    }
    if left_out := [name for name, is_there in parts.items() if is_there]:
        log("warning", f"a flat-sat leaves out the scenario's {', '.join(left_out)}")
    if isinstance(mission.network_spec, ElementsSpec) and mission.network_spec.catalogue.ephemerides:
        end_s = min(ephemeris.until_s for ephemeris in mission.network_spec.catalogue.ephemerides)
        log(
            "warning",
            f"a satellite has no links once its ephemeris ends, and the first ends at {end_s:,.0f} s",
        )


def inbox_traffic(mission: Mission) -> Traffic:
    """Return what `[traffic]` gives each task, once its processor is known to load."""
    scenario, traffic = mission.scenario, mission.settings.traffic
    try:
        load_processor(traffic.processor, scenario.may_import(traffic.processor))
    except InputError as error:
        raise scenario.error(("traffic", "processor"), str(error)) from None
    processor = traffic.processor
    if traffic.band and takes_option(processor, "band"):
        processor = with_option(processor, "band", traffic.band)
    return Traffic(traffic.deadline_s, traffic.reduction, processor, traffic.priority)


def node_configs(
    mission: Mission, record: Record, nodes: dict[str, Peer], max_frame_bytes: int, now_s: float
) -> Iterator[NodeConfig]:
    """Yield every node's configuration, with its windows from `now_s` on."""
    windows, agents, traffic = node_windows(mission, now_s), NodeConfigs(mission), inbox_traffic(mission)
    shared: dict[str, Any] = {
        "format": NODE_FORMAT,
        "nodes": nodes,
        "flatsat": record.name,
        "epoch_unix_s": record.epoch_unix_s,
        "max_frame_bytes": max_frame_bytes,
        "is_relayed": mission.settings.planner.reach == "contacts",
    }
    planner = encode(planner_config(mission))
    yield PlannerNode(**shared, name=PLANNER, windows_until_s=None, windows=[], planner=planner)
    shared["windows_until_s"] = windows_until_s(mission, now_s)
    for name in mission.network.satellites:
        agent = agents.agent(name, now_s)
        yield SatelliteNode(**shared, name=name, windows=windows[name], traffic=traffic, agent=agent)
    for name in mission.network.stations:
        yield StationNode(
            **shared,
            name=name,
            windows=windows[name],
            archive=f"../{ARCHIVE}",
            archive_state=f"../{ARCHIVE_STATE}",
            station=station_config(mission),
        )
