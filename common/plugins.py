"""Finding a policy or a processor by name: one of ours, or the user's `module:Name`."""

import sys
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

from common.errors import InputError, suggestion


def is_user_code(name: str) -> bool:
    return ":" in name


def load_plugin(kind: str, name: str, built_in: Mapping[str, str], allow_code: bool) -> object:
    """Import what `name` stands for. Names come from files and messages, so code needs permission."""
    if not is_user_code(name):
        if name not in built_in:
            known = ", ".join(built_in)
            hint = suggestion(name, built_in)
            raise InputError(f"unknown {kind} {name!r} (known: {known}, or module:Name){hint}")
        module, _, attribute = built_in[name].partition(":")
        return getattr(import_module(module), attribute)
    if not allow_code:
        raise InputError(f"the {kind} {name!r} is Python code; pass --allow-code if you trust it")
    # Last on the path, so that a file in the working folder cannot shadow an installed package.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    module, _, attribute = name.partition(":")
    if module.endswith(".py") or "/" in module:
        raise InputError(f"name the {kind}'s module, not its file, as in {Path(module).stem}:{attribute}")
    try:
        return getattr(import_module(module), attribute)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the {kind} {name!r}: {type(error).__name__}: {error}") from error
