"""The configurations with which a mission's planner, stations and agents boot."""

import math
from functools import cached_property

from msgspec import Raw

from common.protocol.codec import encode
from common.protocol.config import FEATURES, AgentConfig
from common.protocol.messages import Boot
from common.protocol.packets import PLANNER
from flight.policies.base import Policy
from ground.config import PlannerConfig, PowerSystem
from ground.scheduling.contact_tables import TableMaker
from ground.station import StationConfig
from sim.model.mission.mission import Mission
from sim.model.mission.physics import battery_model


def planner_config(mission: Mission) -> PlannerConfig:
    """Return what the planner is told of a mission: its network, its hardware and its settings."""
    settings = mission.settings
    planner = mission.settings.planner
    policies = dict.fromkeys(mission.network.satellites, mission.policies[settings.policy])
    policies |= {name: mission.policies[mission.policy_of(name)] for name in mission.departures}
    # This is any satellite that has the fleet's usual hardware.
    plain = next((name for name in mission.network.satellites if name not in mission.departures), None)
    return PlannerConfig(
        network=mission.network_spec,
        physics=mission.physics,
        routing=settings.routing,
        retries=mission.retries,
        power_budget_w=settings.agent.power_budget_w,
        power_budgets_w={name: mission.power_budget_w(name) for name in mission.departures},
        direct=tuple(name for name, policy in policies.items() if not policy.uses_relays),
        moving=mission.moving,
        keep_late=mission.waiting,
        share_relays=planner.share_relays,
        fallbacks=planner.fallbacks,
        time_limit_s=planner.time_limit_s,
        storage_bits=settings.agent.storage_bits,
        storages_bits={name: mission.storage_bits(name) for name in mission.departures},
        slowing={name: None for name, policy in policies.items() if policy.varies_clock},
        declared=dict(mission.declared),
        own_physics=dict(mission.own_physics),
        availability=settings.weather.availability if settings.weather else None,
        objective=planner.objective,
        reach=planner.reach,
        end_s=settings.duration_s or math.inf,
        parts={name: policy.parts for name, policy in policies.items() if policy.parts != Policy.parts},
        power_system=_power_system(mission, plain) if plain else None,
        own_power_systems={
            name: system for name in mission.departures if (system := _power_system(mission, name))
        },
        ground_processors=settings.ground.processors,
        evicts=settings.agent.when_full == "evict",
        processing=planner.processing,
        without_processor={name: None for name in policies if not mission.has_processor(name)},
    )


def _power_system(mission: Mission, satellite: str) -> PowerSystem | None:
    """Return a satellite's battery, array and idle load for the planner, or None if it has no battery."""
    battery = mission.battery_of(satellite)
    if battery is None:
        return None
    model = battery_model(battery)
    return PowerSystem(model, battery.charge * model.capacity_j, battery.solar_w, battery.idle_w)


def station_config(mission: Mission) -> StationConfig:
    """Return the configuration with which every station of a mission boots."""
    sends_receipt_on_landing = mission.waiting and mission.has(PLANNER, "fragments")
    return StationConfig(mission.physics.cpu.ground_frequency_hz, sends_receipt_on_landing)


def agent_config(mission: Mission, satellite: str) -> AgentConfig:
    """Return the configuration of a satellite that boots at time zero."""
    return NodeConfigs(mission).agent(satellite)


class NodeConfigs:
    """Makes the boot events of one run. Its agents' contact tables all come from one scheduler."""

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self._first_boot_s: dict[str, float] = {}

    def boot(self, node: str, reset: bool, now_s: float) -> Boot:
        """Return the event that starts a node. After a reset, an agent gets what it got at its first boot."""
        mission = self._mission
        if node == PLANNER:
            return Boot("planner", Raw(encode(planner_config(mission))), reset)
        if mission.network.is_station(node):
            return Boot("station", Raw(encode(station_config(mission))), reset)
        first_boot_s = self._first_boot_s.setdefault(node, now_s)
        return Boot("agent", Raw(encode(self.agent(node, first_boot_s))), reset)

    def agent(self, satellite: str, first_boot_s: float = 0.0) -> AgentConfig:
        """Return an agent's configuration.

        A satellite that was idle until `first_boot_s` is taken to have had its contact table kept up to date.
        """
        mission = self._mission
        settings = self._mission.settings
        timed = mission.timed and mission.has(satellite, "schedules")
        has_table = timed and settings.planner.reach == "contacts"
        physics = mission.physics_of(satellite)
        battery = mission.battery_of(satellite)
        return AgentConfig(
            name=satellite,
            policy=mission.policy_of(satellite),
            radio=physics.radio,
            cpu=physics.cpu,
            retries=mission.retries,
            power_budget_w=mission.power_budget_w(satellite),
            storage_bits=mission.storage_bits(satellite),
            margin_s=settings.agent.margin_s,
            watchdog_s=settings.agent.watchdog_s,
            keep_late=mission.waiting,
            share_relays=settings.planner.share_relays,
            battery=battery_model(battery) if battery else None,
            thermal=mission.thermal_of(satellite),
            features=mission.declared.get(satellite, FEATURES),
            timed=timed,
            evicts=settings.agent.when_full == "evict",
            has_processor=mission.has_processor(satellite),
            table=self._table_maker.table(satellite, first_boot_s) if has_table else None,
        )

    @cached_property
    def _table_maker(self) -> TableMaker:
        return TableMaker(planner_config(self._mission), self._mission.network)
