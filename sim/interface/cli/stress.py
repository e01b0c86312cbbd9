import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Annotated, Literal

import typer

from common import logs
from common.errors import InputError
from sim.interface.cli.options import (
    AllowCode,
    Assignments,
    Cores,
    Insecure,
    Json,
    Keys,
    LogFormat,
    LogLevel,
    Policies,
    Routing,
    ScenarioName,
    Scheduler,
    Seed,
    overrides_from,
)


def stress(
    scenario: ScenarioName,
    command: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[-- COMMAND...]",
            help="Starts the outside agent; {endpoint}, {device} and {id} are filled in.",
        ),
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="How many campaigns to run.")] = 200,
    policy: Policies = None,
    routing: Routing = None,
    seed: Seed = None,
    assignments: Assignments = None,
    as_json: Json = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where failing scenarios go.")] = Path(
        "stress-failures"
    ),
    recovery: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long data may stand idle after the last fault.")
    ] = 120.0,
    as_is: Annotated[
        bool, typer.Option("--as-is", help="Check the scenario once, and draw no faults.")
    ] = False,
    mix: Annotated[
        Literal["full", "small"],
        typer.Option(
            help="Also draw sizes, radios, batteries and the like; or only instants, sources and faults."
        ),
    ] = "full",
    external: Annotated[
        str | None,
        typer.Option(metavar="NODE", help="Leave this satellite to an outside agent, and aim at it."),
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Where it attaches; by default a loopback port.")
    ] = None,
    wait: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="How long to wait for its hello: 20, or 120 for a device."),
    ] = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for its answer.")] = 5.0,
    keys: Keys = None,
    insecure: Insecure = False,
    workers: Cores = None,
    scheduler: Scheduler = None,
    allow_code: AllowCode = False,
    log_level: LogLevel = "warning",
    log_format: LogFormat = "text",
) -> None:
    """Run seeded fault campaigns, and shrink any that fails."""
    from sim.analysis.stress.outside_agent import OutsideAgent, check_node
    from sim.analysis.stress.run import run_stress
    from sim.interface.terminal.progress import progress
    from sim.interface.terminal.stress import print_stress
    from sim.model.mission.opening import open_mission
    from sim.runtime.launch.options import Launch
    from sim.runtime.outside.attachment import attached

    logs.configure(log_level, log_format)
    if external is None and (command or listen or keys or insecure):
        raise InputError(
            "a command, --listen, --keys and --insecure need --external, which names the satellite"
        )
    if external is not None and (scheduler or (workers or 1) > 1):
        raise InputError(
            "an outside agent flies one campaign at a time, so leave out --workers and --scheduler"
        )
    with redirect_stdout(sys.stderr), ExitStack() as stack:
        mission = open_mission(scenario, overrides_from(assignments, policy, routing, seed), allow_code)
        outside = None
        if external is not None:
            check_node(mission, external)
            how = Launch.of(
                "inproc", external=[external], listen=listen or (), command=command, wait_s=wait,
                timeout_s=timeout, keys=keys, insecure=insecure,
            )  # fmt: skip
            outside = OutsideAgent(stack.enter_context(attached([[external]], how)))
        with progress("Campaigns", 1 if as_is else runs) as advance:
            result = run_stress(
                mission, runs, out, recovery, as_is, workers, scheduler, advance, mix, outside
            )
    if as_json:
        if result.stopped:
            logs.log("warning", "the campaigns stopped early", cause=result.stopped)
        print(result.to_json())
    else:
        print_stress(result)
    raise typer.Exit(1 if result.failed_runs else 0)
