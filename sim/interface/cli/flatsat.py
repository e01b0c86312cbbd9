from pathlib import Path
from typing import Annotated

import typer

from common import logs
from sim.interface.cli.options import (
    AllowCode,
    Assignments,
    LogFormat,
    LogLevel,
    Policies,
    Routing,
    ScenarioName,
    Seed,
    overrides_from,
)


def flatsat(
    scenario: ScenarioName,
    folder: Annotated[
        Path,
        typer.Option("--dir", metavar="DIR", help="The folder for each node's files, and for the archive."),
    ],
    policy: Policies = None,
    routing: Routing = None,
    seed: Seed = None,
    assignments: Assignments = None,
    max_frame_bytes: Annotated[
        int, typer.Option(metavar="N", help="The radios' largest frame, from 64 to 65507.")
    ] = 65_507,
    external: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NODE[@HOST]", help="Leave this node to be started by hand, at that IP address."
        ),
    ] = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The IP address at which this machine's nodes listen.")
    ] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65_535, metavar="N", help="The first node's port; the others follow it."),
    ] = None,
    keys: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Use the CURVE keys in this folder, and make those that it lacks."),
    ] = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Go beyond loopback without keys.")] = False,
    allow_code: AllowCode = False,
    log_level: LogLevel = "warning",
    log_format: LogFormat = "text",
) -> None:
    """Fly each node as a program of its own, with no harness, until interrupted.

    A file that is moved into DIR/SATELLITE/inbox becomes a task, and its product appears in DIR/archive.
    """
    from sim.model.mission.opening import open_mission
    from sim.runtime.flatsat.launch import FlatSat, FlatSatOptions

    logs.configure(log_level, log_format)
    mission = open_mission(scenario, overrides_from(assignments, policy, routing, seed), allow_code)
    externals = tuple(external or ())
    options = FlatSatOptions(folder, max_frame_bytes, externals, host, port, keys, insecure, allow_code)
    FlatSat(mission, options).run()
