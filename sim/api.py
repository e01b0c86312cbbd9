"""The commands as functions. They block, start no event loop, and need no main guard."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from common.errors import InputError
from flight import Policy
from sim.engine.interfaces import Observer
from sim.launch.emulate import Launch, emulate
from sim.mission.mission import Mission
from sim.regression.model import DEFAULT_TOLERANCE, Replay
from sim.results.model import Mode, Result
from sim.results.output import Output
from sim.results.products import Products
from sim.results.routes import Routes, plan_routes
from sim.scenario.load import Files, build_scenario, load_scenario
from sim.scenario.overrides import collect_overrides

# A path, a bundled name, or a dictionary with a scenario file's keys.
ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]
# A name or a class for every satellite, what `--policy` takes, or a name or a class by satellite.
PolicyChoice = str | type[Policy] | Sequence[str] | Mapping[str, str | type[Policy]] | None


def run(
    scenario: ScenarioSource,
    *,
    mode: Mode = "processes",
    policy: PolicyChoice = None,
    routing: str | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    timeout_s: float = Launch.timeout_s,
    products: str | os.PathLike[str] | None = None,
    record: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    allow_code: bool = False,
) -> Result:
    """Emulate a scenario. `overrides` maps dotted scenario keys to values, as `--set` does."""
    mission = open_mission(scenario, gather_overrides(overrides, policy, routing, seed), allow_code)
    folder = None if products is None else Path(products)
    recording = None if record is None else Path(record)
    page = None if report is None else Output(report, "report", [recording, folder])
    if page:
        page.spare_inputs_of(mission.scenario)
    kept = Products(mission, folder)
    result = run_mission(mission, Launch(mode, workers, timeout_s), (), kept, recording)
    if page:
        from sim.report import Baselines, finished_run, render_page

        page.write(render_page([finished_run(mission, result, kept.contents)], Baselines()))
    return result


def replay(
    recording: str | os.PathLike[str],
    *,
    only: str | None = None,
    mode: Literal["inproc", "processes"] = "inproc",
    policy: PolicyChoice = None,
    routing: str | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    allow_code: bool = False,
) -> Replay:
    """Run a recording against today's code. Any policy, routing, seed or override makes it a what-if."""
    from sim.recording.reader import Recording
    from sim.regression.replay import compare

    opened, wanted = Recording(recording), gather_overrides(overrides, policy, routing, seed)
    scenario = opened.scenario(wanted, allow_code)
    # Naming the recording's own policy again only allows its code: every step is still compared.
    changes = list(wanted) if wanted and scenario.document() != opened.scenario().document() else []
    return compare(opened, Mission(scenario), Launch(mode), tolerance, only, changes)[0]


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
        return Mission(build_scenario("scenario", dict(scenario), Files(Path.cwd()), overrides, allow_code))
    return Mission(load_scenario(scenario, overrides, allow_code))


def run_mission(
    mission: Mission, how: Launch, observers: Sequence[Observer], products: Products, recording: Path | None
) -> Result:
    if recording is None:
        return emulate(mission, how, observers, products)
    # Imported here, so that a run without a recording does not load the MCAP library.
    from sim.recording.recorder import record

    return record(recording, mission, how, observers, products)


def gather_overrides(
    overrides: Mapping[str, Any] | None,
    policy: PolicyChoice,
    routing: str | None = None,
    seed: int | None = None,
) -> dict[str, Any]:
    if isinstance(policy, Mapping):
        policy = [f"{satellite}={_policy_name(own)}" for satellite, own in policy.items()]
    elif isinstance(policy, type):
        policy = _policy_name(policy)
    return collect_overrides(overrides, policy, routing, seed)


def _policy_name(policy: str | type[Policy]) -> str:
    """An agent is told its policy by name, so a class must be one that its name finds."""
    if isinstance(policy, str):
        return policy
    if getattr(sys.modules.get(policy.__module__), policy.__qualname__, None) is not policy:
        raise InputError(f"the policy {policy.__qualname__} must be defined at the top level of a module")
    return f"{policy.__module__}:{policy.__qualname__}"
