"""What the three programs share: one message and an exit status for every failure."""

import os
import signal
import sys
from typing import Annotated, NoReturn

import typer

from common import logs
from common.errors import Sat2CError

LogLevel = Annotated[logs.Level, typer.Option("--log-level", help="The least severe log entry to show.")]
LogFormat = Annotated[logs.Style, typer.Option("--log-format", help="Logs for people, or as JSON lines.")]
AllowCode = Annotated[
    bool, typer.Option("--allow-code", help="Import the module:Name code that a scenario or recording names.")
]


def new_app(description: str | None = None) -> typer.Typer:
    # Plain help text, since loading rich would double the time that --help takes.
    return typer.Typer(
        help=description,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        add_completion=False,
        no_args_is_help=description is not None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


def run_app(app: typer.Typer, program: str) -> None:
    signal.signal(signal.SIGTERM, _terminate)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    try:
        app(prog_name=program)
    except Sat2CError as error:
        print(f"{program}: {logs.printable(str(error))}", file=sys.stderr)
        sys.exit(error.exit_status)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + signal.SIGPIPE)


def _terminate(number: int, _: object) -> NoReturn:
    """Unwind, so that children are ended and files closed."""
    sys.exit(128 + number)
