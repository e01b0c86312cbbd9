from typing import Annotated, Literal

import typer

from common import logs
from sim.interface.cli.command_line import split_at_dashes
from sim.interface.cli.options import (
    COMMAND_HELP,
    AllowCode,
    Assignments,
    External,
    Insecure,
    Json,
    Junit,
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


def replay(
    context: typer.Context,
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help=f"Recordings, or folders of them. {COMMAND_HELP}"),
    ],
    only: Annotated[
        str | None,
        typer.Option(metavar="SATELLITE", help="Feed one agent, or the planner, its recorded input."),
    ] = None,
    mode: Annotated[
        Literal["inproc", "processes"], typer.Option(help="All in this process, or a process an agent.")
    ] = "inproc",
    policy: Policies = None,
    routing: Routing = None,
    seed: Seed = None,
    assignments: Assignments = None,
    tolerance: Annotated[
        float, typer.Option(metavar="X", help="The relative difference up to which numbers agree.")
    ] = 1e-6,
    as_json: Json = False,
    junit: Junit = None,
    external: External = None,
    listen: Listen = None,
    wait: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="How long to wait for them: 120, or 20 with a command."),
    ] = None,
    timeout: Timeout = 20.0,
    keys: Keys = None,
    insecure: Insecure = False,
    allow_code: AllowCode = False,
    log_level: LogLevel = "warning",
    log_format: LogFormat = "text",
) -> None:
    """Run a recording against today's code, and show the first difference.

    With --policy, --routing, --seed or --set, show what would have happened instead.
    With --external, hold your own agent to the recording.
    """
    from sim.analysis.replay.replay import replay_file
    from sim.analysis.replay.wording import describe_replay
    from sim.interface.cli.suite import Suite, Verdict
    from sim.runtime.launch.options import Launch
    from sim.runtime.outside.attachment import SharedAttachment

    logs.configure(log_level, log_format)
    overrides = overrides_from(assignments, policy, routing, seed)
    files, command = split_at_dashes(context, files, bool(external), ".mcap")
    how = Launch.of(
        mode, external=external or (), listen=listen or (), command=command, wait_s=wait, timeout_s=timeout,
        keys=keys, insecure=insecure,
    )  # fmt: skip
    suite = Suite("replay", files, ".mcap")
    suite.protect_keys(keys)

    def judge(file: str) -> Verdict:
        outcome = replay_file(file, outside, overrides, tolerance, only, allow_code)
        if outcome.cut and as_json:
            logs.log("warning", "the recording is cut", file=file, replayed_to_s=outcome.end_s)
        text = describe_replay(outcome)
        return Verdict(outcome.agrees, text, outcome.to_json, lambda: print(logs.printable(text)))

    with SharedAttachment(how) as outside:
        status = suite.run(judge, as_json, junit)
    raise typer.Exit(status)
