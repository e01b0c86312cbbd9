from common import logs
from common.cli import AllowCode, LogFormat, LogLevel
from sim.cli.options import Assignments, Json, Policies, Routing, ScenarioName, Seed, overrides_from


def plan(
    scenario: ScenarioName,
    policy: Policies = None,
    routing: Routing = None,
    seed: Seed = None,
    assignments: Assignments = None,
    as_json: Json = False,
    allow_code: AllowCode = False,
    log_level: LogLevel = "warning",
    log_format: LogFormat = "text",
) -> None:
    """Print the routes, without agents."""
    from sim import api
    from sim.terminal.tables import print_routes

    logs.configure(log_level, log_format)
    overrides = overrides_from(assignments, policy, routing, seed)
    routes = api.plan(scenario, overrides=overrides, allow_code=allow_code)
    if as_json:
        print(routes.to_json())
    else:
        print_routes(routes)
