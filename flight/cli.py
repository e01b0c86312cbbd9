"""The `sat2c-agent` program."""

from functools import partial
from typing import Annotated

import typer

from common import logs
from common.cli import AllowCode, LogFormat, LogLevel, new_app, run_app
from common.node.options import Connect, Key, StateDir

app = new_app()


@app.command()
def agent(
    group: Annotated[
        str, typer.Option("--id", metavar="ID", help="The satellite, or a group such as S3,S10..S19.")
    ],
    connect: Connect,
    key: Key = None,
    state_dir: StateDir = None,
    policy: Annotated[
        str | None, typer.Option(metavar="NAME", help="Fly this policy, whatever the scenario says.")
    ] = None,
    allow_code: AllowCode = False,
    log_level: LogLevel = "warning",
    log_format: LogFormat = "text",
) -> None:
    """Fly a satellite's agent against `sat2c run --external` or `sat2c conform`, until the run ends."""
    from common.errors import InputError
    from common.node.groups import expand_group
    from common.node.standalone import attach
    from common.protocol.packets import PLANNER
    from flight.onboard.emulated import boot_satellite
    from flight.policies import load_policy

    logs.configure(log_level, log_format)
    nodes = expand_group(group)
    if PLANNER in nodes:
        raise InputError("the planner is no satellite: attach it with sat2c-ground")
    if policy is not None:
        load_policy(policy, allow_code)
    boot = partial(boot_satellite, allow_code=allow_code, policy=policy)
    attach(nodes, {"agent": boot}, connect, key, state_dir)


def main() -> None:
    run_app(app, "sat2c-agent")
