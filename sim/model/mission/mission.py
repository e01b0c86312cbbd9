"""A mission: everything that a run needs, as data that never changes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import msgspec

from common.physics.radio import Channel
from common.physics.thermal import ThermalModel
from common.plugins import is_user_code
from common.protocol.config import FEATURES, Feature, Retries
from flight.policies.base import Policy
from ground.config import PlannerConfig
from ground.network.base import Network
from ground.network.earth import DAY_S
from ground.network.spec import NetworkSpec
from ground.routing.problem import Physics
from sim.model.mission.faults import check_fault
from sim.model.mission.injection import FAULT_KEY, TASK_KEY, Injection
from sim.model.mission.physics import resolve_thermal
from sim.model.mission.tasks import Order, resolve_task
from sim.model.scenario.faults import Fault
from sim.model.scenario.hardware import Battery
from sim.model.scenario.load import Scenario
from sim.model.scenario.places import Key
from sim.model.scenario.settings import Satellite, Settings

_SETTLING_S = 300.0
_NO_DEPARTURES = Satellite()


@dataclass(frozen=True, eq=False, repr=False)
class Mission:
    """A scenario with its network built and its tasks and faults drawn. `resolve_mission` makes one."""

    scenario: Scenario
    settings: Settings
    network_spec: NetworkSpec
    network: Network
    # The fleet's hardware, and that of the satellites which have a processor or a radio of their own.
    physics: Physics
    thermal: ThermalModel | None
    own_physics: Mapping[str, Physics]
    # The keys in which a satellite departs from the fleet's settings.
    departures: Mapping[str, Satellite]
    # Every policy that the scenario names, by that name.
    policies: Mapping[str, type[Policy]]
    retries: Retries
    orders: tuple[Order, ...]
    faults: tuple[Fault, ...]
    # The sources whose policy uses no relays.
    direct: tuple[str, ...]
    # Whether data travels by timed routes, from schedules or from contact tables.
    timed: bool
    # False if the geometry is frozen at the start.
    moving: bool
    # Whether a task that has no route, or cannot be in time, is kept.
    waiting: bool
    # When the contacts of a drawn network last change. Zero for orbits.
    last_contact_s: float
    # The optional parts of the protocol that each outside agent has, where it lacks any.
    declared: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # What a script has added. These faults and tasks are the last of `faults` and `orders`.
    injections: tuple[Injection, ...] = ()

    def with_declared(self, satellite: str, features: Collection[str]) -> "Mission":
        """Return the mission in which a satellite's agent has only these optional parts of the protocol."""
        known = tuple(feature for feature in FEATURES if feature in features)
        declared = {**self.declared, satellite: known}
        if known == FEATURES:
            del declared[satellite]
        return replace(self, declared=declared)

    def with_injection(self, injection: Injection) -> "Mission":
        """Return the mission with a script's fault or task added. `moving` and `waiting` stay as they are."""
        scenario, orders, faults = self.scenario, self.orders, self.faults
        if injection.fault:
            self._check_not_past(FAULT_KEY, injection.fault.at_s, injection.time_s)
            check_fault(scenario, self.network, FAULT_KEY, injection.fault)
            faults += (injection.fault,)
        elif injection.task:
            self._check_not_past(TASK_KEY, injection.task.release_s, injection.time_s)
            orders += (resolve_task(scenario, self.network, TASK_KEY, injection.task, orders),)
        return replace(self, orders=orders, faults=faults, injections=(*self.injections, injection))

    @property
    def horizon_s(self) -> float:
        """When the run ends, unless it has gone quiet before, or work is still under way."""
        if self.settings.duration_s is not None:
            return self.settings.duration_s
        ends_s = [order.task.due_s for order in self.orders]
        ends_s += [fault.at_s + (fault.duration_s or 0.0) for fault in self.faults]
        return max([self.last_contact_s, *ends_s]) + self.settling_s

    @property
    def settling_s(self) -> float:
        """How long a run without `duration_s` waits for anything more to happen."""
        return DAY_S if self.moving else _SETTLING_S

    @property
    def plugins(self) -> set[str]:
        """The names of the mission's router, policies and processors."""
        return {self.settings.routing, *self.policies, *(order.task.processor for order in self.orders)}

    @property
    def runs_user_code(self) -> bool:
        """Whether a plugin is the user's own. It has been allowed, or the mission would not have resolved."""
        return any(map(is_user_code, self.plugins))

    def physics_of(self, satellite: str) -> Physics:
        return self.own_physics.get(satellite, self.physics)

    def policy_of(self, satellite: str) -> str:
        return self._own(satellite).policy or self.settings.policy

    def has_processor(self, satellite: str) -> bool:
        return (self._own(satellite).cpu or self.settings.cpu).present is not False

    def battery_of(self, satellite: str) -> Battery | None:
        """Return a satellite's battery, with its processor's idle power added to the idle load."""
        own = self._own(satellite)
        battery, cpu = own.battery or self.settings.battery, own.cpu or self.settings.cpu
        if battery and cpu.idle_w:
            return msgspec.structs.replace(battery, idle_w=battery.idle_w + cpu.idle_w)
        return battery

    def thermal_of(self, satellite: str) -> ThermalModel | None:
        cpu = self._own(satellite).cpu
        return resolve_thermal(self.settings, cpu) if cpu else self.thermal

    def power_budget_w(self, satellite: str) -> float:
        return self._own(satellite).power_budget_w or self.settings.agent.power_budget_w

    def storage_bits(self, satellite: str) -> float:
        return self._own(satellite).storage_bits or self.settings.agent.storage_bits

    def channel(self, satellite: str, peer: str, time_s: float, distance_m: float) -> Channel:
        """Return a link that is up as its sender would see it, with no fault and its whole power budget."""
        physics, is_downlink = self.physics_of(satellite), self.network.is_station(peer)
        link = physics.reading(is_downlink, distance_m, self.network.rate_bps(satellite, peer, time_s))
        budget_w = self.power_budget_w(satellite)
        return physics.radio.channel(is_downlink, link.gain_per_w, distance_m, budget_w, link.rate_bps)

    def has(self, node: str, feature: Feature) -> bool:
        return feature in self.declared.get(node, FEATURES)

    def planner_config(self) -> PlannerConfig:
        """Compatibility only, for programs of release 0.2. New code calls `sim.engine.configs`."""
        from sim.model.mission.onboard import planner_config

        return planner_config(self)

    def _own(self, satellite: str) -> Satellite:
        return self.departures.get(satellite, _NO_DEPARTURES)

    def _check_not_past(self, key: Key, begins_s: float, now_s: float) -> None:
        if begins_s < now_s:
            raise self.scenario.error(key, f"{begins_s:g} s is past, since the run is at {now_s:g} s")
