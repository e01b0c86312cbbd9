"""Chooses what a study compares: its rows at each point of a sweep, and the scenario of each run."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from msgspec.structs import replace

from common.errors import InputError
from common.plugins import is_user_code
from ground.routing import CONTACT
from sim.model.mission.draws import stream
from sim.model.mission.mission import Mission
from sim.model.mission.resolve import resolve_mission
from sim.model.scenario.load import Scenario, built_in
from sim.model.scenario.overrides import parse_value
from sim.model.scenario.places import parse_key

MAX_POINTS = 1_000
PAPER_POLICIES = ("sat2c", "always-cloud", "always-edge", "max-power", "store-and-forward")
# A row may have this in place of a routing. No planner flies it.
OPTIMUM = "optimum"


class Strategy(NamedTuple):
    """What one row of a study flies."""

    policy: str
    routing: str


_DEFAULTS = (
    *(Strategy(policy, "greedy") for policy in PAPER_POLICIES),
    Strategy("sat2c", "exact"),
    Strategy("adaptive", "exact"),
)
# The joint optimum is optimal for Sat2C's decisions only, and a row that plans over time is slow.
_SUITED = {"energy": ["sat2c"], CONTACT: ["sat2c", "adaptive"], OPTIMUM: ["sat2c", "adaptive"]}


class Point(NamedTuple):
    """One point of a sweep: a value for each swept key, the scenario that results, and its rows."""

    sweep: dict[str, Any]
    scenario: Scenario
    strategies: tuple[Strategy, ...]


def choose_strategies(
    scenario: Scenario, policies: Sequence[str], routings: Sequence[str]
) -> tuple[Strategy, ...]:
    """Choose a study's rows from the policies and routings that the user named.

    Policies select rows. Routings alone add rows, and so do the scenario's own policy and routing. A scenario
    that plans over contacts has no use for the routes of one instant, so all its rows plan over contacts.
    """
    own = Strategy(scenario.settings.policy, scenario.settings.routing)
    defaults = [row._replace(routing=CONTACT) if own.routing == CONTACT else row for row in _DEFAULTS]
    rows: list[Strategy] = []
    for policy in policies:
        usual = [row.routing for row in defaults if row.policy == policy]
        rows += [Strategy(policy, routing) for routing in routings or usual or [own.routing]]
    if not policies:
        rows += [*defaults, own]
        for routing in routings:
            suited = _SUITED.get(routing) or [row.policy for row in _DEFAULTS]
            rows += [Strategy(policy, routing) for policy in suited]
    return tuple(dict.fromkeys(rows))


def mission_for(scenario: Scenario, strategy: Strategy, run: int) -> Mission:
    """Resolve the mission of one row's run. Its seed depends only on the scenario's seed and on `run`."""
    seed = stream(scenario.settings.seed, f"run {run}").getrandbits(53)
    routing = CONTACT if strategy.routing == OPTIMUM else strategy.routing
    settings = replace(scenario.settings, seed=seed, policy=strategy.policy, routing=routing)
    return resolve_mission(dataclasses.replace(scenario, settings=settings))


def has_one_instant(point: Point) -> bool:
    """Whether every run of a constellation is at the same instant, because `start` or elements fix it."""
    first, second = (mission_for(point.scenario, point.strategies[0], run) for run in range(2))
    return point.scenario.settings.network is None and first.network_spec == second.network_spec


def trusting(scenario: Scenario, names: Iterable[str]) -> Scenario:
    """Return the scenario with the code that the user has named allowed, as it is in `sat2c run`."""
    return dataclasses.replace(scenario, trusted=scenario.trusted | set(filter(is_user_code, names)))


def parse_sweeps(flags: Iterable[str]) -> dict[str, list[Any]]:
    """Read the values of each swept key from flags of the form KEY=A,B,C."""
    sweeps: dict[str, list[Any]] = {}
    for flag in flags:
        key, equals, text = (part.strip() for part in flag.partition("="))
        values = parse_value(f"[{text}]")
        if not isinstance(values, list):
            values = [parse_value(part.strip()) for part in text.split(",") if part.strip()]
        if not (equals and parse_key(key) and values):
            raise InputError(f"--sweep {flag}: write it as KEY=A,B,C, such as traffic.reduction=1,2,4")
        if key in sweeps:
            raise InputError(f"--sweep {flag}: {key} is swept twice")
        sweeps[key] = values
    return sweeps


def sweep_points(sweeps: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Return every combination of the swept values, with the last key changing fastest."""
    axes = []
    for key, values in sweeps.items():
        listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        if not listed:
            raise InputError(f"the sweep of {key} needs a list of one value or more")
        axes.append(built_in(listed))
    count = math.prod(map(len, axes))
    if count > MAX_POINTS:
        raise InputError(f"a sweep of {count:,} points is over the limit of {MAX_POINTS:,}")
    return [dict(zip(sweeps, values, strict=True)) for values in product(*axes)]
