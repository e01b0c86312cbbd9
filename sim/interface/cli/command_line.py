"""Telling the files that a command takes from the outside agent's command, which follows `--`."""

import os
from collections.abc import Collection, Sequence
from typing import Any

import typer
from typer.core import TyperCommand

from common.errors import InputError

_AFTER_DASHES = "sat2c.after_dashes"
_PLACEHOLDERS = ("{id}", "{endpoint}", "{device}")


class WithAgentCommand(TyperCommand):
    """A command that remembers which of its arguments came after `--`. The parser itself forgets that."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta[_AFTER_DASHES] = args[args.index("--") + 1 :] if "--" in args else []
        return super().parse_args(ctx, args)


def split_at_dashes(
    context: typer.Context,
    arguments: Sequence[str],
    has_external: bool,
    suffix: str,
    names: Collection[str] = (),
) -> tuple[list[str], list[str]]:
    """Return the files, and the agent's command.

    As with any program, `--` may also just precede files. These end in `suffix`, or are among `names`.
    """
    words: list[str] = context.meta[_AFTER_DASHES]
    is_meant_as_command = has_external or any(map(_has_placeholder, words))
    if not is_meant_as_command or all(word in names or _is_input(word, suffix) for word in words):
        words = []
    files = list(arguments[: len(arguments) - len(words)])
    if not files:
        raise InputError(f"name a {suffix} file before `--`; what follows that is the agent's command")
    if any(_has_placeholder(file) and not _is_input(file, suffix) for file in files):
        raise InputError("put `--` before the agent's command")
    return files, words


def is_given(context: typer.Context, option: str) -> bool:
    """Return whether the user gave an option, and did not leave it to its default."""
    source = context.get_parameter_source(option)
    return source is not None and source.name == "COMMANDLINE"


def _has_placeholder(word: str) -> bool:
    return any(placeholder in word for placeholder in _PLACEHOLDERS)


def _is_input(word: str, suffix: str) -> bool:
    is_plain_file = os.access(word, os.R_OK) and not os.access(word, os.X_OK)
    return word.lower().endswith(suffix) or is_plain_file or os.path.isdir(word)  # noqa: PTH112
