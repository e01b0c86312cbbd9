"""Opening the mission that a caller names, with the caller's overrides."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from common.errors import InputError
from flight import Policy
from sim.model.mission.mission import Mission
from sim.model.mission.resolve import resolve_mission
from sim.model.scenario.load import Files, build_scenario, load_scenario
from sim.model.scenario.overrides import collect_overrides

# A path, a bundled name, or a dictionary with a scenario file's keys.
ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]
# A name or a class for every satellite, what `--policy` takes, or a name or a class by satellite.
PolicyChoice = str | type[Policy] | Sequence[str] | Mapping[str, str | type[Policy]] | None


def open_mission(scenario: ScenarioSource, overrides: Mapping[str, Any], allow_code: bool = False) -> Mission:
    if isinstance(scenario, Mapping):
        return resolve_mission(
            build_scenario("scenario", dict(scenario), Files(Path.cwd()), overrides, allow_code)
        )
    return resolve_mission(load_scenario(scenario, overrides, allow_code))


def gather_overrides(
    overrides: Mapping[str, Any] | None,
    policy: PolicyChoice,
    routing: str | None = None,
    seed: int | None = None,
) -> dict[str, Any]:
    """Return the scenario keys that the keywords of the Python API set."""
    if isinstance(policy, Mapping):
        policy = [f"{satellite}={_policy_name(own)}" for satellite, own in policy.items()]
    elif isinstance(policy, type):
        policy = _policy_name(policy)
    return collect_overrides(overrides, policy, routing, seed)


def _policy_name(policy: str | type[Policy]) -> str:
    """Return the name by which an agent is told its policy. Refuse a class that no name finds."""
    if isinstance(policy, str):
        return policy
    if getattr(sys.modules.get(policy.__module__), policy.__qualname__, None) is not policy:
        raise InputError(f"the policy {policy.__qualname__} must be defined at the top level of a module")
    return f"{policy.__module__}:{policy.__qualname__}"
