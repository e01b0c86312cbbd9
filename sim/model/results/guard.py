"""Keeps a command from writing over any of its own inputs or other outputs."""

import os
import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from common import logs
from common.errors import InputError
from common.plugins import is_user_code
from common.text import decode_text, read_bytes
from sim.model.mission.mission import Mission
from sim.model.mission.resolve import resolve_mission
from sim.model.scenario.load import MAX_SCENARIO_BYTES, load_scenario

AnyPath = str | os.PathLike[str]

_QUOTED = re.compile(r"""(?<=["'])[^"'\n]+(?=["'])""")


class OverwriteGuard:
    """Knows a command's inputs and outputs, in whatever order they come, and refuses any that clash.

    A file is the same one by any name, link or hard link.
    """

    def __init__(self, inputs: Iterable[AnyPath] = ()) -> None:
        self._inputs: set[object] = set()
        self._outputs: dict[object, tuple[AnyPath, str]] = {}
        self.protect(inputs)

    def protect(self, inputs: Iterable[AnyPath]) -> None:
        for path in inputs:
            file = _identity(path)
            if file in self._outputs:
                raise _refusal(*self._outputs[file], f"as its input {path}")
            self._inputs.add(file)

    def claim(self, path: AnyPath, kind: str) -> None:
        """Reserve a path for an output, or refuse it. `kind` names the output in errors."""
        if self.is_input(path):
            raise _refusal(path, kind, "as an input")
        file = _identity(path)
        if file in self._outputs:
            raise _refusal(path, kind, f"for the {self._outputs[file][1]}")
        self._outputs[file] = (path, kind)

    def is_input(self, path: AnyPath) -> bool:
        return _identity(path) in self._inputs


def inputs_of(mission: Mission) -> list[Path]:
    """Return a mission's scenario file, the files that it has read, and the user's code that it runs."""
    return mission.scenario.input_paths() + code_files(mission.plugins)


def code_files(names: Iterable[str]) -> list[Path]:
    modules = (sys.modules.get(name.partition(":")[0]) for name in names if is_user_code(name))
    files = (getattr(module, "__file__", None) for module in modules)
    return [Path(file) for file in files if file]


def survey_inputs(source: str, overrides: Mapping[str, Any], allow_code: bool) -> list[Path]:
    """Return a scenario's inputs before its run. Warnings and errors are left for that run to report."""
    level, style = logs.settings()
    logs.configure("error", style)
    read: list[Path] = []
    try:
        scenario = load_scenario(source, overrides, allow_code)
        try:
            return inputs_of(resolve_mission(scenario))
        finally:
            read = scenario.input_paths()
    except InputError:
        return read + _mentioned(Path(source), overrides)
    finally:
        logs.configure(level, style)


def _mentioned(scenario: Path, overrides: Mapping[str, Any]) -> list[Path]:
    """Find the files that any text in a scenario may name, since one with a mistake has not read them."""
    text = repr(overrides)
    with suppress(InputError):
        text += decode_text(read_bytes(scenario, MAX_SCENARIO_BYTES), str(scenario))
    paths = (scenario.parent / os.path.expanduser(name) for name in set(_QUOTED.findall(text)))  # noqa: PTH111
    return list(filter(os.path.isfile, paths))


def _identity(path: AnyPath) -> object:
    try:
        real = os.path.realpath(path)
    except ValueError:  # no file has such a name
        return path
    with suppress(OSError):
        status = Path(real).stat()
        return status.st_dev, status.st_ino
    return real


def _refusal(path: AnyPath, kind: str, use: str) -> InputError:
    return InputError(f"{path}: cannot write the {kind}: the command also uses that file {use}")
