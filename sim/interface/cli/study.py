"""The `sat2c study` command."""

import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from common import logs
from sim.interface.cli.options import (
    AllowCode,
    Assignments,
    Cores,
    Json,
    LogFormat,
    LogLevel,
    ScenarioName,
    Scheduler,
    Seed,
    overrides_from,
)


def study(
    scenario: ScenarioName,
    runs: Annotated[
        int, typer.Option(metavar="N", help="How many times to run the scenario, each with another seed.")
    ] = 1000,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[,...]", help="Compare only these policies, built in or module:Class."),
    ] = None,
    routing: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[,...]",
            help="Add rows for exact, greedy, energy, contact, optimum or module:Class. With --policy, "
            "use only these.",
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="Repeat the study for each value of a scenario key."),
    ] = None,
    seed: Seed = None,
    assignments: Assignments = None,
    emulate: Annotated[
        bool, typer.Option("--emulate", help="Run the agents, instead of evaluating the model directly.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write CSV, JSON and figures here. An interrupted study resumes."),
    ] = None,
    as_json: Json = False,
    workers: Cores = None,
    scheduler: Scheduler = None,
    allow_code: AllowCode = False,
    log_level: LogLevel = "warning",
    log_format: LogFormat = "text",
) -> None:
    """Compare policies and routings over many random runs."""
    from sim.analysis.study.design import parse_sweeps
    from sim.analysis.study.runner import run_study
    from sim.interface.terminal.progress import progress
    from sim.interface.terminal.study import print_study

    logs.configure(log_level, log_format)
    # What a user's policy prints must not end up in the result.
    with redirect_stdout(sys.stderr):
        result = run_study(
            scenario,
            runs=runs,
            policy=policy,
            routing=routing,
            seed=seed,
            overrides=overrides_from(assignments),
            sweep=parse_sweeps(sweep or ()),
            emulate=emulate,
            out=out,
            workers=workers,
            scheduler=scheduler,
            allow_code=allow_code,
            progress=partial(progress, "Runs"),
        )
    if as_json:
        print(result.to_json())
    else:
        print_study(result)
    if out is not None:
        print(f"Tables and figures are in {logs.printable(str(out))}", file=sys.stderr)
