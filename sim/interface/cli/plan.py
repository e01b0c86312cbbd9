from pathlib import Path
from typing import Annotated

import typer

from common import logs
from sim.interface.cli.options import (
    AllowCode,
    Assignments,
    Json,
    LogFormat,
    LogLevel,
    Policies,
    Routing,
    ScenarioName,
    Seed,
    overrides_from,
)


def plan(
    scenario: ScenarioName,
    policy: Policies = None,
    routing: Routing = None,
    seed: Seed = None,
    assignments: Assignments = None,
    as_json: Json = False,
    graphml: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the network at the start, as GraphML.")
    ] = None,
    allow_code: AllowCode = False,
    log_level: LogLevel = "warning",
    log_format: LogFormat = "text",
) -> None:
    """Print the routes, without agents."""
    from sim.analysis.routes import plan_routes
    from sim.interface.terminal.tables import print_routes
    from sim.model.mission.opening import open_mission

    logs.configure(log_level, log_format)
    overrides = overrides_from(assignments, policy, routing, seed)
    mission = open_mission(scenario, overrides, allow_code)
    if graphml:
        from sim.model.files.graphs import to_graphml
        from sim.model.results.guard import OverwriteGuard, inputs_of
        from sim.model.results.output import Output

        output = Output(graphml, "network", OverwriteGuard(inputs_of(mission)))
        output.write(to_graphml(mission.network, str(graphml)))
    routes = plan_routes(mission)
    if as_json:
        print(routes.to_json())
    else:
        print_routes(routes)
