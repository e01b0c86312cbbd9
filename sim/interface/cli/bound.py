"""`sat2c bound`."""

from common import logs
from sim.interface.cli.options import (
    AllowCode,
    Assignments,
    Json,
    LogFormat,
    LogLevel,
    Policies,
    ScenarioName,
    Seed,
    overrides_from,
)


def bound(
    scenario: ScenarioName,
    policy: Policies = None,
    seed: Seed = None,
    assignments: Assignments = None,
    as_json: Json = False,
    allow_code: AllowCode = False,
    log_level: LogLevel = "warning",
    log_format: LogFormat = "text",
) -> None:
    """Print the most that any planner could deliver on time, and what limits it."""
    from sim.interface.terminal.bound import bound_with_progress, print_bound
    from sim.model.mission.opening import open_mission

    logs.configure(log_level, log_format)
    mission = open_mission(scenario, overrides_from(assignments, policy, None, seed), allow_code)
    found = bound_with_progress(mission)
    if as_json:
        print(found.to_json())
    else:
        print_bound(found)
