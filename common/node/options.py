"""The flags that `sat2c-agent` and `sat2c-ground` share."""

from pathlib import Path
from typing import Annotated

import typer

Connect = Annotated[
    str,
    typer.Option(
        "--connect",
        metavar="ENDPOINT",
        help="The harness: tcp://HOST:PORT, ipc://PATH or serial://DEVICE?baud=N.",
    ),
]
Key = Annotated[Path | None, typer.Option("--key", metavar="FILE", help="A key from `sat2c keys`.")]
StateDir = Annotated[
    Path | None,
    typer.Option("--state-dir", metavar="DIR", help="Keep state here, so that it survives a restart."),
]
