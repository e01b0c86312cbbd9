"""Decides whether a run may be evaluated directly, or needs its agents.

Direct evaluation restates what the system does in one quiet round, so it is used only where it is known to
agree with an emulation. A scenario key that is not listed here is emulated as soon as it leaves its default.
"""

from collections.abc import Iterator
from functools import cache
from itertools import chain

from msgspec import Struct
from msgspec.structs import fields, replace

from common.protocol.packets import Task
from sim.model.mission.mission import Mission
from sim.model.scenario.settings import Settings


class NeedsAgentsError(Exception):
    """Only an emulation gives this run exactly. The message completes "emulated, because of ..."."""


def _keys(table: str, names: str) -> list[str]:
    return [f"{table}.{name}" for name in names.split()]


_SHELL = "pattern planes per_plane altitude_km inclination_deg phasing raan_deg local_time_h"
_BAND = """carrier_hz bandwidth_hz max_power_w sending_dish_m receiving_dish_m dish_efficiency
    pointing_loss_db noise_temperature_k noise_figure_db preset sending_gain_dbi receiving_gain_dbi dc_power_w
    rate_bps eb_n0_db modes margin_db roll_off max_rate_bps"""

# To add a key, give it values in tests/sim/analysis/study/drawing.py, which holds the list to the emulation.
SAFE_KEYS = frozenset(
    [
        *("seed", "start", "policy", "routing"),
        *_keys("network", "stations links satellites graphml"),
        *_keys("network.stations", "name antennas"),
        *_keys("network.links", "a b distance_km"),
        *_keys("constellation", f"{_SHELL} shells elements terminals range_km"),
        *_keys("constellation.shells", _SHELL),
        *_keys("constellation.filter", "name min_altitude_km max_altitude_km"),
        *_keys("constellation.filter", "min_inclination_deg max_inclination_deg"),
        *_keys("relays", "longitudes_deg altitude_km inclination_deg"),
        *_keys("ground", "stations min_elevation_deg antennas nearest_only"),
        *_keys("radio", "fixed_power_w amplifier_efficiency amplifier_loading modes margin_db roll_off"),
        *_keys("radio.isl", _BAND),
        *_keys("radio.downlink", _BAND),
        *_keys("cpu", "frequency_hz min_frequency_hz max_frequency_hz ground_speedup cycles_per_bit"),
        *_keys("cpu", "capacitance_j_per_hz2 static_power_w preset throughput_bps busy_w idle_w"),
        *_keys("cpu", "ground_throughput_bps"),
        *_keys("agent", "power_budget_w storage_bits margin_s watchdog_s"),
        *_keys("satellites", "power_budget_w storage_bits"),
        *_keys("planner", "fallbacks time_limit_s"),
        *_keys("traffic", "count table size_bits reduction deadline_s priority"),
        *_keys("tasks", "source id size_bits reduction deadline_s"),
        # These only open a table or a list, whose own keys are judged one by one.
        *("network", "constellation", "relays", "satellites", "tasks"),
    ]
)

# How a note names a key, where the key itself would say it less well.
_IN_WORDS = {
    "battery": "batteries",
    "satellites.battery": "batteries",
    "random_faults": "faults",
    "thermal": "heat",
    "planner.reach": "a planner that is reached over real links",
    "planner.share_relays": "shared relays",
    "satellites.policy": "satellites with their own policy",
    "satellites.cpu": "satellites with their own hardware",
    "satellites.radio": "satellites with their own hardware",
    "ground.processors": "few processors on the ground",
    "network.links.start_s": "links that come and go",
    "network.links.end_s": "links that come and go",
    "traffic.file": "files",
    "tasks.file": "files",
    "tasks.priority": "tasks with their own priority",
    "tasks.release_s": "tasks released later",
}


def settings_obstacle(settings: Settings) -> str | None:
    """Name the first key that keeps a scenario from direct evaluation, if there is one."""
    # Expectations are checked after a run, and have no part in it.
    for key in changed_keys(replace(settings, expect=None)):
        if key not in SAFE_KEYS:
            return _IN_WORDS.get(key, key)
    return None


def changed_keys(value: object, path: str = "") -> Iterator[str]:
    """Yield the dotted name of every key under `value` that is not at its default.

    Places in a list and satellites' names are left out of a name, as in `tasks.size_bits`.
    """
    if isinstance(value, tuple | dict):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from changed_keys(entry, path)
    elif isinstance(value, Struct):
        for name, default in defaults_of(type(value)).items():
            key, own = f"{path}.{name}".lstrip("."), getattr(value, name)
            if own == default:
                continue
            if not isinstance(default, Struct):  # a table that every scenario has is no change in itself
                yield key
            yield from changed_keys(own, key)


@cache
def defaults_of(table: type[Struct]) -> dict[str, object]:
    """Return each key's default. That of a required key equals no value."""
    return {
        field.name: field.default_factory() if callable(field.default_factory) else field.default
        for field in fields(table)
    }


def mission_obstacle(mission: Mission) -> str | None:
    """Name what keeps one run from direct evaluation although its keys are safe, if anything does."""
    return next(chain(_task_obstacles(mission), _network_obstacles(mission)), None)


def _task_obstacles(mission: Mission) -> Iterator[str]:
    """A table of tasks can say more than the scenario's keys do."""
    least_storage_bits = min(
        [mission.settings.agent.storage_bits, *map(mission.storage_bits, mission.departures)]
    )
    for order in mission.orders:
        task = order.task
        if order.payload:
            yield "files"
        if order.release_s:
            yield "tasks released later"
        if task.size_bits > least_storage_bits:
            yield "tasks larger than a satellite's storage"
        if task.priority != mission.orders[0].task.priority:  # they may change which task goes first
            yield _IN_WORDS["tasks.priority"]
        if task != Task(task.id, task.source, task.size_bits, task.reduction, task.due_s, "", task.priority):
            yield "tasks with more than a size, a reduction and a deadline"


def _network_obstacles(mission: Mission) -> Iterator[str]:
    is_drawn = mission.settings.network is not None
    if is_drawn and mission.moving:
        yield "links that come and go"
    if not mission.direct:
        return
    radio = mission.physics.radio
    if is_drawn:
        yield "a drawn network"
    # While any of a source's links is too long for the lowest mode, the planner polls for its pass.
    if any((band.transmitter or radio).modes for band in (radio.isl, radio.downlink)):
        yield "DVB modes"
    if len(mission.direct) < len(mission.orders):
        yield "tasks that queue at one source"
    if mission.settings.ground.nearest_only or any(mission.network.antennas):
        yield "sources that compete for stations"
