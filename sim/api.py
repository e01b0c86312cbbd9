"""The commands as functions. They block, start no event loop, and need no main guard."""

import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from sim.launch.emulate import Launch, emulate
from sim.mission.mission import Mission
from sim.results.model import Mode, Result
from sim.results.products import Products
from sim.results.routes import Routes, plan_routes
from sim.scenario.load import Files, build_scenario, load_scenario
from sim.scenario.overrides import collect_overrides

# A path, a bundled name, or a dictionary with a scenario file's keys.
ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


def run(
    scenario: ScenarioSource,
    *,
    mode: Mode = "processes",
    policy: str | Sequence[str] | None = None,
    routing: str | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    timeout_s: float = Launch.timeout_s,
    products: str | os.PathLike[str] | None = None,
    allow_code: bool = False,
) -> Result:
    """Emulate a scenario. `overrides` maps dotted scenario keys to values, as `--set` does."""
    mission = open_mission(scenario, collect_overrides(overrides, policy, routing, seed), allow_code)
    folder = None if products is None else Path(products)
    return emulate(mission, Launch(mode, workers, timeout_s), products=Products(mission, folder))


def plan(
    scenario: ScenarioSource,
    *,
    routing: str | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    allow_code: bool = False,
) -> Routes:
    """Route a scenario's tasks, without agents."""
    return plan_routes(open_mission(scenario, collect_overrides(overrides, None, routing, seed), allow_code))


def open_mission(scenario: ScenarioSource, overrides: Mapping[str, Any], allow_code: bool = False) -> Mission:
    if isinstance(scenario, Mapping):
        document = deepcopy(dict(scenario))
        return Mission(build_scenario("scenario", document, Files(Path.cwd()), overrides, allow_code))
    return Mission(load_scenario(scenario, overrides, allow_code))
