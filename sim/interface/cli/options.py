"""The arguments and flags that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

from common import logs
from common.cli import ALLOW_CODE_HELP, LOG_FORMAT_HELP, LOG_LEVEL_HELP

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled name such as paper.")
]
Policies = Annotated[
    list[str] | None,
    typer.Option(
        "--policy",
        metavar="[SATELLITES=]NAME",
        help="sat2c, always-cloud, always-edge, max-power, store-and-forward, adaptive or module:Class; "
        "for every satellite, or for some, as in S1,S2=max-power.",
    ),
]
Routing = Annotated[
    str | None,
    typer.Option("--routing", metavar="NAME", help="exact, greedy, energy, contact or module:Class."),
]
Seed = Annotated[int | None, typer.Option("--seed", metavar="N", help="The seed of every random draw.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key, as in cpu.frequency_hz=1e8."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
Junit = Annotated[Path | None, typer.Option("--junit", metavar="FILE", help="Write JUnit XML here.")]
LogLevel = Annotated[logs.Level, typer.Option("--log-level", help=LOG_LEVEL_HELP)]
LogFormat = Annotated[logs.Style, typer.Option("--log-format", help=LOG_FORMAT_HELP)]
AllowCode = Annotated[bool, typer.Option("--allow-code", help=ALLOW_CODE_HELP)]
Cores = Annotated[
    int | None, typer.Option("--workers", min=1, metavar="N", help="Use this many processes, not one a core.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]
Keys = Annotated[
    Path | None,
    typer.Option("--keys", metavar="DIR", help="Admit only the nodes with a key from `sat2c keys`."),
]
Insecure = Annotated[bool, typer.Option("--insecure", help="Listen beyond loopback without keys.")]
External = Annotated[
    list[str] | None,
    typer.Option(
        "--external",
        metavar="NODE[,...]",
        help="Leave these satellites, or the planner, to outside programs.",
    ),
]
Listen = Annotated[
    list[str] | None, typer.Option("--listen", metavar="ENDPOINT", help="Where outside programs attach.")
]
Timeout = Annotated[
    float,
    typer.Option(
        "--timeout",
        metavar="SECONDS",
        help="How long another process may stay silent before it counts as hung.",
    ),
]
COMMAND_HELP = "After them, -- COMMAND starts the outside agent; {endpoint}, {device} and {id} are filled in."


def overrides_from(
    assignments: list[str] | None,
    policies: list[str] | None = None,
    routing: str | None = None,
    seed: int | None = None,
) -> dict[str, Any]:
    from sim.model.scenario.overrides import collect_overrides, parse_assignments

    return collect_overrides(parse_assignments(assignments or ()), policies, routing, seed)
