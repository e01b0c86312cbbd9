"""The `sat2c` program. Each command imports what it needs when it runs, so that --help is instant."""

from typing import Annotated

import typer

from common.cli import run_program
from sim.interface.cli.audit import audit
from sim.interface.cli.bound import bound
from sim.interface.cli.command_line import WithAgentCommand
from sim.interface.cli.config import config
from sim.interface.cli.conform import conform
from sim.interface.cli.contacts import contacts
from sim.interface.cli.flatsat import flatsat
from sim.interface.cli.init import init
from sim.interface.cli.keys import keys
from sim.interface.cli.plan import plan
from sim.interface.cli.presets import presets
from sim.interface.cli.replay import replay
from sim.interface.cli.report import report
from sim.interface.cli.run import run
from sim.interface.cli.stress import stress
from sim.interface.cli.study import study
from sim.interface.cli.xtce import xtce

app = typer.Typer(
    help="Emulate edge computing on a LEO constellation. Start with: sat2c run paper\n\n"
    "Exit status: 0 done, 1 an expectation or comparison failed, 2 bad input, 3 the emulation broke.",
    rich_markup_mode=None,  # loading rich would double the time that --help takes
    pretty_exceptions_enable=False,
    add_completion=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    run,
    plan,
    bound,
    contacts,
    init,
    presets,
    replay,
    audit,
    report,
    study,
    stress,
    conform,
    keys,
    xtce,
    config,
    flatsat,
):
    app.command(cls=WithAgentCommand if command in (run, replay) else None)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"sat2c {version('sat2c')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    run_program("sat2c", lambda: app(prog_name="sat2c"))
