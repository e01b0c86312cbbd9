"""Everything that a run needs, resolved from a scenario and checked."""

import math
from collections.abc import Collection
from functools import cache, cached_property, lru_cache, partial

import numpy as np
from msgspec.structs import replace

from common.errors import InputError, suggestion
from common.logs import log
from common.physics.thermal import ThermalModel
from common.plugins import is_user_code
from common.protocol.config import FEATURES, AgentConfig, Feature, Retries
from flight.policies import load_policy
from flight.policies.base import Policy
from ground.config import PlannerConfig
from ground.network.build import build_network
from ground.network.earth import DAY_S
from ground.network.spec import DrawnSpec
from ground.routing import CONTACT, ROUTINGS, check_routing
from ground.routing.problem import Physics
from ground.scheduling.contact_tables import TableMaker
from sim.model.mission.departures import resolve_departures
from sim.model.mission.faults import check_fault, resolve_faults
from sim.model.mission.hardware_checks import check_hardware
from sim.model.mission.injection import FAULT_KEY, TASK_KEY, Injection
from sim.model.mission.network import require_span, resolve_network
from sim.model.mission.physics import battery_model, resolve_physics, resolve_thermal
from sim.model.mission.tasks import resolve_task, resolve_tasks
from sim.model.scenario.faults import Fault
from sim.model.scenario.hardware import Battery, Cpu
from sim.model.scenario.load import Scenario
from sim.model.scenario.places import Key
from sim.model.scenario.presets import presets
from sim.model.scenario.settings import Satellite, Settings

_SETTLING_S = 300.0
_NO_DEPARTURES = Satellite()


class Mission:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.settings = settings = scenario.settings
        check_hardware(scenario, (), Satellite(cpu=settings.cpu, radio=settings.radio))
        try:
            check_routing(settings.routing, scenario.may_import(settings.routing))
        except InputError as error:
            raise scenario.error(("routing",), str(error)) from None
        self.physics = resolve_physics(scenario)
        self.thermal = resolve_thermal(settings, settings.cpu)
        self.network_spec = resolve_network(scenario)
        self.network = build_network(self.network_spec)
        self.policies: dict[str, type[Policy]] = {}
        self._check_equipment((), settings.policy, settings.battery)
        for name, own in settings.satellites.items():
            self._check_equipment(("satellites", name), own.policy, own.battery)
            check_hardware(scenario, ("satellites", name), own)
        self.departures = resolve_departures(scenario, self.network)
        physics_with = cache(partial(resolve_physics, scenario))
        self.own_physics = {
            name: physics_with(own.cpu, own.radio)
            for name, own in self.departures.items()
            if own.cpu or own.radio
        }
        self._warn_of_short_crosslinks()
        self.orders = resolve_tasks(scenario, self.network)
        self._check_expected_tasks()
        self.faults = resolve_faults(scenario, self.network, self.physics, self.orders)
        self.injections: list[Injection] = []
        sources = dict.fromkeys(order.task.source for order in self.orders)
        self.direct = tuple(name for name in sources if not self._policy(name).uses_relays)
        # The paper freezes one instant, unless a source has to wait for its own pass.
        self.timed = settings.routing == CONTACT or settings.planner.reach == "contacts"
        self.moving = settings.duration_s is not None or bool(self.direct) or self.timed
        self._last_contact_s = 0.0
        if isinstance(spec := self.network_spec, DrawnSpec):
            self._last_contact_s = max(
                (c.end_s if c.end_s < math.inf else c.start_s for c in spec.contacts), default=0.0
            )
            self.moving = self._last_contact_s > 0
        self.waiting = self._do_tasks_wait()
        if settings.planner.share_relays and settings.routing in ROUTINGS.keys() - {Settings().routing}:
            _warn_once(f"planner.share_relays overrides routing = {settings.routing!r} with shortest routes")
        require_span(scenario, self.network_spec, self.horizon_s if self.moving else 0.0)
        # The optional parts of the protocol that each outside agent has, where it lacks any.
        self.declared: dict[str, tuple[str, ...]] = {}
        self.retries = Retries(settings.agent.ack_timeout_s, settings.agent.attempts)

    def inject(self, injection: Injection) -> None:
        """Add a script's fault or task. What kind of run this is stays as the scenario made it."""
        key, entry = (FAULT_KEY, injection.fault) if injection.fault else (TASK_KEY, injection.task)
        begins_s = entry.at_s if isinstance(entry, Fault) else entry.release_s if entry else injection.time_s
        if begins_s < injection.time_s:
            raise self.scenario.error(
                key, f"{begins_s:g} s is past, since the run is at {injection.time_s:g} s"
            )
        if injection.fault:
            check_fault(self.scenario, self.network, key, injection.fault)
            self.faults.append(injection.fault)
        elif injection.task:
            self.orders.append(resolve_task(self.scenario, self.network, key, injection.task, self.orders))
        self.injections.append(injection)

    @property
    def horizon_s(self) -> float:
        """When the run ends, unless it has gone quiet before, or work is still under way."""
        if self.settings.duration_s is not None:
            return self.settings.duration_s
        ends_s = [order.task.due_s for order in self.orders]
        ends_s += [fault.at_s + (fault.duration_s or 0.0) for fault in self.faults]
        return max([self._last_contact_s, *ends_s]) + self.settling_s

    @property
    def settling_s(self) -> float:
        """How long a run without `duration_s` waits for anything more to happen."""
        return DAY_S if self.moving else _SETTLING_S

    @property
    def plugins(self) -> set[str]:
        """The names of its router, its policies and its processors."""
        return {self.settings.routing, *self.policies, *(order.task.processor for order in self.orders)}

    @property
    def runs_user_code(self) -> bool:
        """The code that a mission names has been allowed, or it would not have resolved."""
        return any(map(is_user_code, self.plugins))

    def physics_of(self, satellite: str) -> Physics:
        return self.own_physics.get(satellite, self.physics)

    def policy_of(self, satellite: str) -> str:
        return self._own(satellite).policy or self.settings.policy

    def battery_of(self, satellite: str) -> Battery | None:
        """Its idle load includes the processor's."""
        battery, idle_w = self._own(satellite).battery or self.settings.battery, self._cpu(satellite).idle_w
        return replace(battery, idle_w=battery.idle_w + idle_w) if battery and idle_w else battery

    def thermal_of(self, satellite: str) -> ThermalModel | None:
        cpu = self._own(satellite).cpu
        return resolve_thermal(self.settings, cpu) if cpu else self.thermal

    def power_budget_w(self, satellite: str) -> float:
        return self._own(satellite).power_budget_w or self.settings.agent.power_budget_w

    def storage_bits(self, satellite: str) -> float:
        return self._own(satellite).storage_bits or self.settings.agent.storage_bits

    def has(self, node: str, feature: Feature) -> bool:
        return feature in self.declared.get(node, FEATURES)

    def declare(self, satellite: str, features: Collection[str]) -> None:
        if (known := tuple(feature for feature in FEATURES if feature in features)) != FEATURES:
            self.declared[satellite] = known

    def agent_config(self, satellite: str, woken_s: float = 0.0) -> AgentConfig:
        """A satellite that has been idle until `woken_s` is taken to have had its table kept up to date."""
        timed = self.timed and self.has(satellite, "schedules")
        has_table = timed and self.settings.planner.reach == "contacts"
        agent, battery = self.settings.agent, self.battery_of(satellite)
        return AgentConfig(
            name=satellite,
            policy=self.policy_of(satellite),
            radio=self.physics_of(satellite).radio,
            cpu=self.physics_of(satellite).cpu,
            retries=self.retries,
            power_budget_w=self.power_budget_w(satellite),
            storage_bits=self.storage_bits(satellite),
            margin_s=agent.margin_s,
            watchdog_s=agent.watchdog_s,
            keep_late=self.waiting,
            share_relays=self.settings.planner.share_relays,
            battery=battery_model(battery) if battery else None,
            thermal=self.thermal_of(satellite),
            features=self.declared.get(satellite, FEATURES),
            timed=timed,
            table=self._table_maker.table(satellite, woken_s) if has_table else None,
        )

    def planner_config(self) -> PlannerConfig:
        planner = self.settings.planner
        policies = dict.fromkeys(self.network.satellites, self.policies[self.settings.policy])
        policies |= {name: self._policy(name) for name in self.departures}
        return PlannerConfig(
            network=self.network_spec,
            physics=self.physics,
            routing=self.settings.routing,
            retries=self.retries,
            power_budget_w=self.settings.agent.power_budget_w,
            power_budgets_w={name: self.power_budget_w(name) for name in self.departures},
            direct=tuple(name for name, policy in policies.items() if not policy.uses_relays),
            moving=self.moving,
            keep_late=self.waiting,
            share_relays=planner.share_relays,
            fallbacks=planner.fallbacks,
            time_limit_s=planner.time_limit_s,
            storage_bits=self.settings.agent.storage_bits,
            storages_bits={name: self.storage_bits(name) for name in self.departures},
            slowing={name: None for name, policy in policies.items() if policy.varies_clock},
            declared=self.declared,
            own_physics=self.own_physics,
            availability=self.settings.weather.availability if self.settings.weather else None,
            objective=planner.objective,
            reach=planner.reach,
            end_s=self.settings.duration_s or math.inf,
            parts={name: policy.parts for name, policy in policies.items() if policy.parts != Policy.parts},
        )

    @cached_property
    def _table_maker(self) -> TableMaker:
        return TableMaker(self.planner_config(), self.network)

    def _do_tasks_wait(self) -> bool:
        """In the paper's one round, a task that has no route or cannot be in time is refused."""
        settings = self.settings
        if self.timed and settings.planner.waiting is False:
            cause = "routing = 'contact'" if settings.routing == CONTACT else "planner.reach = 'contacts'"
            raise self.scenario.error(
                ("planner", "waiting"), f"cannot be false with {cause}, where tasks wait for contacts"
            )
        if self.timed:
            return True
        if settings.planner.waiting is not None:
            return settings.planner.waiting
        staggered = any(order.release_s > 0 for order in self.orders)
        return settings.duration_s is not None or bool(self.faults or self.direct or self.moving) or staggered

    def _policy(self, satellite: str) -> type[Policy]:
        return self.policies[self.policy_of(satellite)]

    def _own(self, satellite: str) -> Satellite:
        return self.departures.get(satellite, _NO_DEPARTURES)

    def _cpu(self, satellite: str) -> Cpu:
        return self._own(satellite).cpu or self.settings.cpu

    def _warn_of_short_crosslinks(self) -> None:
        name = self.settings.radio.isl.preset
        if name and presets()[name].made_for == "downlink":
            reach_km = (
                self.physics.reach_m(False, np.array([self.settings.agent.power_budget_w])).item() / 1e3
            )
            if reach_km < math.inf:
                _warn_once(f"{name} is made for a station's dish; as radio.isl it reaches {reach_km:,.0f} km")

    def _check_expected_tasks(self) -> None:
        ids = {order.task.id for order in self.orders}
        for task in self.settings.expect.tasks if self.settings.expect else ():
            if task not in ids:
                raise self.scenario.error(("expect", "tasks", task), f"no such task{suggestion(task, ids)}")

    def _check_equipment(self, key: Key, policy: str | None, battery: Battery | None) -> None:
        if battery and battery.full_power <= battery.reserve:
            raise self.scenario.error((*key, "battery", "full_power"), "must be above battery.reserve")
        if policy is not None and policy not in self.policies:
            try:
                self.policies[policy] = load_policy(policy, self.scenario.may_import(policy))
            except InputError as error:
                raise self.scenario.error((*key, "policy"), str(error)) from None


@lru_cache(maxsize=64)  # a study resolves thousands of missions
def _warn_once(text: str) -> None:
    log("warning", text)
