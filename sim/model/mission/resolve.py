"""Making a mission of a scenario, and refusing a scenario whose keys do not fit together."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache, partial

import numpy as np

from common.errors import InputError, suggestion
from common.logs import log
from common.protocol.config import Retries
from flight.policies import load_policy
from flight.policies.base import Policy
from ground.network.build import build_network
from ground.network.spec import DrawnSpec, NetworkSpec
from ground.routing import CONTACT, ROUTINGS, check_routing
from ground.routing.problem import Physics
from sim.model.mission.departures import resolve_departures
from sim.model.mission.faults import resolve_faults
from sim.model.mission.hardware_checks import check_hardware
from sim.model.mission.mission import Mission
from sim.model.mission.network import require_span, resolve_network
from sim.model.mission.physics import resolve_physics, resolve_thermal
from sim.model.mission.tasks import Order, resolve_tasks
from sim.model.scenario.hardware import Battery
from sim.model.scenario.load import Scenario
from sim.model.scenario.places import Key
from sim.model.scenario.presets import presets
from sim.model.scenario.settings import Satellite, Settings


def resolve_mission(scenario: Scenario) -> Mission:
    """Check a scenario, build its network, and draw its tasks and faults from its seed."""
    settings = scenario.settings
    check_hardware(scenario, (), Satellite(cpu=settings.cpu, radio=settings.radio))
    _check_routing(scenario)
    physics = resolve_physics(scenario)
    network_spec = resolve_network(scenario)
    network = build_network(network_spec)
    policies = _resolve_equipment(scenario)
    _check_processing(scenario)
    departures = resolve_departures(scenario, network)
    physics_with = cache(partial(resolve_physics, scenario))
    own_physics = {
        name: physics_with(own.cpu, own.radio) for name, own in departures.items() if own.cpu or own.radio
    }
    _warn_of_short_crosslinks(settings, physics)
    orders = resolve_tasks(scenario, network)
    _check_expected_tasks(scenario, orders)
    faults = resolve_faults(scenario, network, physics, orders)

    own_policies = {name: own.policy for name, own in departures.items() if own.policy}
    sources = dict.fromkeys(order.task.source for order in orders)
    direct = tuple(
        name for name in sources if not policies[own_policies.get(name, settings.policy)].uses_relays
    )
    timed = settings.routing == CONTACT or settings.planner.reach == "contacts"
    last_contact_s = _last_contact_s(network_spec)
    if isinstance(network_spec, DrawnSpec):
        moving = last_contact_s > 0
    else:  # the paper freezes one instant, unless a source has to wait for its own pass
        moving = settings.duration_s is not None or bool(direct) or timed
    is_staggered = any(order.release_s > 0 for order in orders)
    outlasts_one_round = settings.duration_s is not None or bool(faults or direct) or moving or is_staggered
    mission = Mission(
        scenario=scenario,
        settings=settings,
        network_spec=network_spec,
        network=network,
        physics=physics,
        thermal=resolve_thermal(settings, settings.cpu),
        own_physics=own_physics,
        departures=departures,
        policies=policies,
        retries=Retries(settings.agent.ack_timeout_s, settings.agent.attempts),
        orders=tuple(orders),
        faults=tuple(faults),
        direct=direct,
        timed=timed,
        moving=moving,
        waiting=_do_tasks_wait(scenario, timed, outlasts_one_round),
        last_contact_s=last_contact_s,
    )
    if settings.planner.share_relays and settings.routing in ROUTINGS.keys() - {Settings().routing}:
        _warn_once(f"planner.share_relays overrides routing = {settings.routing!r} with shortest routes")
    require_span(scenario, network_spec, mission.horizon_s if moving else 0.0)
    return mission


def _check_routing(scenario: Scenario) -> None:
    routing = scenario.settings.routing
    try:
        check_routing(routing, scenario.may_import(routing))
    except InputError as error:
        raise scenario.error(("routing",), str(error)) from None


def _resolve_equipment(scenario: Scenario) -> dict[str, type[Policy]]:
    """Check the batteries and each satellite's own hardware, and return the policies by name."""
    settings = scenario.settings
    _check_battery(scenario, (), settings.battery)
    policies = {settings.policy: _load_policy(scenario, (), settings.policy)}
    for name, own in settings.satellites.items():
        key = ("satellites", name)
        _check_battery(scenario, key, own.battery)
        if own.policy is not None and own.policy not in policies:
            policies[own.policy] = _load_policy(scenario, key, own.policy)
        check_hardware(scenario, key, own)
    return policies


def _check_battery(scenario: Scenario, key: Key, battery: Battery | None) -> None:
    if battery and battery.full_power <= battery.reserve:
        raise scenario.error((*key, "battery", "full_power"), "must be above battery.reserve")


def _load_policy(scenario: Scenario, key: Key, name: str) -> type[Policy]:
    try:
        return load_policy(name, scenario.may_import(name))
    except InputError as error:
        raise scenario.error((*key, "policy"), str(error)) from None


def _check_expected_tasks(scenario: Scenario, orders: Sequence[Order]) -> None:
    expect = scenario.settings.expect
    if expect is None:
        return
    ids = {order.task.id for order in orders}
    for task in expect.tasks:
        if task not in ids:
            raise scenario.error(("expect", "tasks", task), f"no such task{suggestion(task, ids)}")


def _last_contact_s(spec: NetworkSpec) -> float:
    if not isinstance(spec, DrawnSpec):
        return 0.0
    changes_s = (contact.end_s if contact.end_s < math.inf else contact.start_s for contact in spec.contacts)
    return max(changes_s, default=0.0)


def _do_tasks_wait(scenario: Scenario, timed: bool, by_default: bool) -> bool:
    """Return whether a task that has no route, or cannot be in time, is kept. The paper refuses it."""
    settings = scenario.settings
    stated = settings.planner.waiting
    if timed and stated is False:
        cause = "routing = 'contact'" if settings.routing == CONTACT else "planner.reach = 'contacts'"
        raise scenario.error(
            ("planner", "waiting"), f"cannot be false with {cause}, where tasks wait for contacts"
        )
    return timed or (by_default if stated is None else stated)


def _check_processing(scenario: Scenario) -> None:
    settings = scenario.settings
    if settings.planner.processing == "anywhere" and settings.routing != CONTACT:
        cause = (
            f"'anywhere' needs contact routing; set routing = '{CONTACT}' in place of {settings.routing!r}"
        )
        raise scenario.error(("planner", "processing"), cause)


def _warn_of_short_crosslinks(settings: Settings, physics: Physics) -> None:
    name = settings.radio.isl.preset
    if name and presets()[name].made_for == "downlink":
        reach_km = physics.reach_m(False, np.array([settings.agent.power_budget_w])).item() / 1e3
        if reach_km < math.inf:
            _warn_once(f"{name} is made for a station's dish; as radio.isl it reaches {reach_km:,.0f} km")


@lru_cache(maxsize=64)  # a study resolves thousands of missions
def _warn_once(text: str) -> None:
    log("warning", text)
