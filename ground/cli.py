"""The `sat2c-ground` program."""

from typing import Annotated, Literal

import typer

from common import logs
from common.cli import LogFormat, LogLevel, new_app, run_app
from common.node.options import Connect, Key, StateDir

app = new_app()


@app.command()
def ground(
    connect: Connect,
    name: Annotated[Literal["planner"], typer.Option("--id", help="The planner's one name.")] = "planner",
    key: Key = None,
    state_dir: StateDir = None,
    allow_code: Annotated[
        bool, typer.Option("--allow-code", help="As for sat2c-agent. The planner imports no named code.")
    ] = False,
    log_level: LogLevel = "warning",
    log_format: LogFormat = "text",
) -> None:
    """Run the planner against `sat2c run --external planner`, until the run ends."""
    from common.node.standalone import attach
    from ground.boot import boot_planner

    logs.configure(log_level, log_format)
    attach([name], {"planner": boot_planner}, connect, key, state_dir)


def main() -> None:
    run_app(app, "sat2c-ground")
