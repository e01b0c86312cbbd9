"""The flags that `sat2c-agent` and `sat2c-ground` share. Loading typer would double their start-up."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from common import logs
from common.cli import ALLOW_CODE_HELP, LOG_FORMAT_HELP, LOG_LEVEL_HELP


def node_parser(program: str, description: str) -> ArgumentParser:
    # An abbreviation would break when a later release adds a flag.
    parser = ArgumentParser(program, description=description, allow_abbrev=False)
    endpoints = "The harness: tcp://HOST:PORT, ipc://PATH or serial://DEVICE?baud=N."
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--connect", metavar="ENDPOINT", help=endpoints)
    where.add_argument(
        "--config", type=Path, metavar="FILE", help="Run with no harness, by this file from `sat2c flatsat`."
    )
    parser.add_argument("--key", type=Path, metavar="FILE", help="A key from `sat2c keys`.")
    parser.add_argument(
        "--insecure", action="store_true", help="With --config, go beyond loopback without a key."
    )
    parser.add_argument(
        "--state-dir", type=Path, metavar="DIR", help="Keep state here, so that it survives a restart."
    )
    parser.add_argument("--allow-code", action="store_true", help=ALLOW_CODE_HELP)
    parser.add_argument("--log-level", choices=get_args(logs.Level), default="warning", help=LOG_LEVEL_HELP)
    parser.add_argument("--log-format", choices=get_args(logs.Style), default="text", help=LOG_FORMAT_HELP)
    return parser


def read_flags(parser: ArgumentParser, harness_only: Sequence[str] = ("id", "state_dir")) -> Namespace:
    """Parse the command line, and set up the logs as it says.

    `--config` excludes the `harness_only` flags.
    """
    flags = parser.parse_args()
    for name in harness_only:
        if flags.config and getattr(flags, name) is not None:
            parser.error(f"argument --{name.replace('_', '-')}: not allowed with argument --config")
    if flags.insecure and not flags.config:
        parser.error("argument --insecure: not allowed without argument --config")
    logs.configure(flags.log_level, flags.log_format)
    return flags
