import os
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Literal

import typer

from common import logs
from sim.interface.cli.command_line import is_given, split_at_dashes
from sim.interface.cli.options import (
    COMMAND_HELP,
    AllowCode,
    Assignments,
    External,
    Insecure,
    Json,
    Keys,
    Listen,
    LogFormat,
    LogLevel,
    Policies,
    Routing,
    Seed,
    Timeout,
    overrides_from,
)


def run(
    context: typer.Context,
    scenarios: Annotated[
        list[str],
        typer.Argument(
            metavar="SCENARIO...",
            help=f"TOML files, folders of them, or bundled names such as paper. {COMMAND_HELP}",
        ),
    ],
    mode: Annotated[
        Literal["processes", "inproc", "realtime"],
        typer.Option(help="A process an agent; all in this process; or processes on the wall clock."),
    ] = "processes",
    policy: Policies = None,
    routing: Routing = None,
    seed: Seed = None,
    assignments: Assignments = None,
    as_json: Json = False,
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write an MCAP recording; with several scenarios, name a folder."),
    ] = None,
    compact: Annotated[
        bool, typer.Option("--compact", help="In the recording, store each file's bytes once (format 2).")
    ] = False,
    telemetry: Annotated[
        str | None,
        typer.Option(metavar="[HOST:]PORT", help="Send CCSDS Space Packets over UDP; the host is 127.0.0.1."),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="PAGE", help="Write an HTML report; with several scenarios, it compares them."),
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the tasks as CSV; with several scenarios, name a folder."),
    ] = None,
    bound: Annotated[
        bool, typer.Option("--bound", help="Also find the most that any planner could deliver on time.")
    ] = False,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JUnit XML here.")] = None,
    products: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the products of tasks' files here.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Let the agents share this many processes.")
    ] = None,
    timeout: Timeout = 20.0,
    speed: Annotated[float, typer.Option(metavar="X", help="In real time, run this much faster.")] = 1.0,
    external: External = None,
    listen: Listen = None,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long to wait for them; with a command, 20.")
    ] = 120.0,
    keys: Keys = None,
    insecure: Insecure = False,
    allow_code: AllowCode = False,
    log_level: LogLevel = "warning",
    log_format: LogFormat = "text",
) -> None:
    """Emulate a scenario, and show what became of each task."""
    if mode != "inproc":
        from sim.runtime.launch.workers import prepared_supervisor

        context.with_resource(prepared_supervisor())
    from sim.analysis.replay.wording import describe_failed_checks
    from sim.interface.cli.outputs import RunOutputs
    from sim.interface.cli.suite import Suite, Verdict
    from sim.interface.terminal.progress import watch
    from sim.interface.terminal.tables import print_result
    from sim.model.mission.opening import open_mission
    from sim.model.results.guard import survey_inputs
    from sim.model.results.products import Products
    from sim.model.scenario.load import bundled_names
    from sim.runtime.emulate import Launch, emulate

    logs.configure(log_level, log_format)
    scenarios, command = split_at_dashes(context, scenarios, bool(external), ".toml", bundled_names())
    how = Launch.of(
        mode, workers=workers, timeout_s=timeout, speed=speed, external=external or (), listen=listen or (),
        command=command, wait_s=wait if is_given(context, "wait") else None, keys=keys, insecure=insecure,
    )  # fmt: skip
    overrides = overrides_from(assignments, policy, routing, seed)
    suite = Suite("run", scenarios, ".toml", reserved=bundled_names())
    recordings = {file: suite.own_path(record, file, ".mcap") for file in suite.files}
    folders = {file: suite.own_path(products, file) for file in suite.files}
    # Only a file that is there can be overwritten, and one scenario's output may be a later one's input.
    if any(path and Path(os.path.realpath(path)).exists() for path in (record, report, csv, junit, products)):
        with redirect_stdout(sys.stderr):  # a user's module may print as it loads
            for file in suite.files:
                suite.guard.protect(survey_inputs(file, overrides, allow_code))
    suite.protect_keys(keys)
    for paths, kind in ((recordings, "recording"), (folders, "products")):
        for path in filter(None, paths.values()):
            suite.guard.claim(path, kind)
    outputs = RunOutputs(suite, report, csv)

    def judge(file: str) -> Verdict:
        mission = open_mission(file, overrides, allow_code)
        kept = Products(mission, folders[file], suite.guard)
        # The bound comes first, so that a scenario which is too large for one is refused before its run.
        most = None
        if bound:
            from sim.interface.terminal.bound import bound_with_progress  # it loads the solver

            most = bound_with_progress(mission)
        with watch(mission, how) as view:
            result = emulate(mission, how, [view], kept, recordings[file], compact, telemetry)
        if most:
            result = result.with_bound(most)
        outputs.add(file, mission, result, kept)

        def show() -> None:
            if not suite.is_single:
                print(f"\n== {logs.printable(file)}")
            print_result(result)

        return Verdict(result.passed, describe_failed_checks(result), result.to_json, show)

    status = suite.run(judge, as_json, junit)
    outputs.write()
    raise typer.Exit(status)
