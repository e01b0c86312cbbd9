import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Literal

import typer

from common import logs
from common.cli import AllowCode, LogFormat, LogLevel
from sim.cli.options import Assignments, Json, Policies, Routing, ScenarioName, Seed, overrides_from


def run(
    scenario: ScenarioName,
    mode: Annotated[
        Literal["processes", "inproc", "realtime"],
        typer.Option(help="A process an agent; all in this process; or processes on the wall clock."),
    ] = "processes",
    policy: Policies = None,
    routing: Routing = None,
    seed: Seed = None,
    assignments: Assignments = None,
    as_json: Json = False,
    products: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the products of tasks' files here.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Let the agents share this many processes.")
    ] = None,
    timeout: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="How long a node may stay silent before it counts as hung."),
    ] = 20.0,
    speed: Annotated[float, typer.Option(metavar="X", help="In real time, run this much faster.")] = 1.0,
    external: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NODE[,...]", help="Leave these satellites, or the planner, to outside programs."
        ),
    ] = None,
    listen: Annotated[
        list[str] | None, typer.Option(metavar="ENDPOINT", help="Where outside programs attach.")
    ] = None,
    wait: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for them.")] = 120.0,
    keys: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Admit only the nodes with a key from `sat2c keys`.")
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Listen beyond loopback without keys.")
    ] = False,
    allow_code: AllowCode = False,
    log_level: LogLevel = "warning",
    log_format: LogFormat = "text",
) -> None:
    """Emulate a scenario, and show what became of each task."""
    from sim.launch.emulate import Launch, emulate
    from sim.mission.mission import Mission
    from sim.results.products import Products
    from sim.scenario.load import load_scenario
    from sim.terminal.progress import watch
    from sim.terminal.tables import print_result

    logs.configure(log_level, log_format)
    outside = tuple(name.strip() for names in external or () for name in names.split(","))
    how = Launch(mode, workers, timeout, speed, outside, tuple(listen or ()), wait, keys, insecure)
    # What a user's policy prints must not end up in the result.
    with redirect_stdout(sys.stderr):
        mission = Mission(
            load_scenario(scenario, overrides_from(assignments, policy, routing, seed), allow_code)
        )
        with watch(mission, how) as view:
            result = emulate(mission, how, [view], Products(mission, products))
    if as_json:
        print(result.to_json())
    else:
        print_result(result)
    raise typer.Exit(0 if result.passed else 1)
