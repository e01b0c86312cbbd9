"""Reads a scenario from a path or a bundled name, and checks its settings."""

import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any

import msgspec

from common.errors import InputError, suggestion
from common.logs import log
from common.plugins import is_user_code
from common.text import decode_text, read_bytes
from ground.network.spec import Catalogue
from sim.model.scenario.diagnosis import diagnose
from sim.model.scenario.overrides import apply_overrides
from sim.model.scenario.places import Key, line_of, show_key
from sim.model.scenario.presets import lay_hardware, make_way_for_presets
from sim.model.scenario.settings import SCENARIO_FORMAT, Settings
from sim.model.scenario.types import as_plain

BUNDLED_FOLDER = Path(__file__).with_name("bundled")
MAX_SCENARIO_BYTES = 8 * 2**20
_NODE_KEYS = {
    "network": ("stations", "satellites", "name", "links", "a", "b"),
    "faults": ("satellite", "station", "link"),
}


@dataclass
class Files:
    """The files that a scenario refers to. `contents` keeps each one read, for a recording to embed.

    Without a folder, as when the scenario came out of a recording, there are no others.
    """

    folder: Path | None
    contents: dict[str, bytes] = field(default_factory=dict)

    def read(self, name: str) -> bytes:
        if name not in self.contents:
            self.contents[name] = read_bytes(self.path_of(name))
        return self.contents[name]

    def path_of(self, name: str) -> Path:
        """Return a file's path. `bundled:NAME` comes with Sat2C, so a copy of its scenario runs anywhere."""
        if self.folder is None:
            raise InputError(f"{name}: the recording holds no such file")
        if not name.startswith("bundled:"):
            return self.folder / os.path.expanduser(name)  # noqa: PTH111
        bundled = {f"bundled:{file.name}": file for file in BUNDLED_FOLDER.iterdir()}
        if name not in bundled:
            raise InputError(f"{name}: no such bundled file{suggestion(name, bundled)}")
        return bundled[name]


@dataclass(frozen=True)
class Scenario:
    """Checked settings, with what it takes to name a place in them.

    `trusted` holds the `module:Name` code that the user named; `allow_code` trusts what the file names.
    `reads_newer_columns` is false for a run that release 0.1 or 0.2 recorded. They passed over a table's
    priorities, the names of places under unusual headings, and the names and labels in GraphML. They also had
    other rules for which orbits are one satellite's, so such a run brings the `catalogue` that it flew.
    """

    label: str
    settings: Settings
    files: Files
    text: str = ""
    overridden: tuple[Key, ...] = ()
    trusted: frozenset[str] = frozenset()
    allow_code: bool = False
    reads_newer_columns: bool = True
    catalogue: Catalogue | None = None

    def error(self, key: Key, cause: str) -> InputError:
        if any(key[: len(done)] == done[: len(key)] for done in self.overridden if key):
            return InputError(f"{self.label}, as overridden: {show_key(key)}: {cause}")
        line = line_of(self.text, key)
        place = f"{self.label}, line {line}" if line else self.label
        return InputError(f"{place}: {show_key(key)}: {cause}" if key else f"{place}: {cause}")

    def read(self, key: Key, name: str) -> bytes:
        """The file that the setting at `key` names."""
        try:
            return self.files.read(name)
        except InputError as error:
            raise self.error(key, str(error)) from None

    def input_paths(self) -> list[Path]:
        """Return the scenario's own file and those that it has read, which no output may replace."""
        names = self.files.contents if self.files.folder else ()
        return [Path(self.label), *map(self.files.path_of, names)]

    def may_import(self, name: str) -> bool:
        return self.allow_code or name in self.trusted

    def document(self) -> dict[str, Any]:
        """Return every setting, defaults included, as plain data that TOML can hold."""
        document: dict[str, Any] = as_plain(self.settings)
        return document


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED_FOLDER.glob("*.toml"))


def bundled_path(name: str) -> Path:
    names = bundled_names()
    if name not in names:
        hint = suggestion(name, names)
        raise InputError(f"{name}: no such file or bundled scenario (bundled: {', '.join(names)}){hint}")
    return BUNDLED_FOLDER / f"{name}.toml"


def load_scenario(
    source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, allow_code: bool = False
) -> Scenario:
    """Read and check a scenario. `overrides` maps dotted keys to values."""
    label = os.fspath(source)
    is_bare_name = label.replace("-", "").isalnum() and not os.path.isfile(label)  # noqa: PTH113
    path = bundled_path(label) if is_bare_name else Path(label)
    if path.suffix.lower() == ".mcap":
        raise InputError(f"{label}: that is a recording, which `sat2c replay` or `sat2c report` takes")
    text = decode_text(read_bytes(path, MAX_SCENARIO_BYTES), label)
    if not text.strip():
        log("warning", f"{label}: the file is empty, so every value is the paper's")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label}: not valid TOML: {error}") from None
    files = Files(Path.cwd() if is_bare_name else path.parent)
    return build_scenario(label, document, files, overrides, allow_code, text)


def build_scenario(
    label: str,
    document: dict[str, Any],
    files: Files,
    overrides: Mapping[str, Any] | None = None,
    allow_code: bool = False,
    text: str = "",
) -> Scenario:
    """Check plain data as a scenario."""
    try:
        document, changes = built_in(document), built_in(overrides or {})
    except RecursionError:
        raise InputError(f"{label}: its tables are nested too deeply") from None
    make_way_for_presets(document, changes)
    overridden = tuple(apply_overrides(document, changes))
    trusted = frozenset(value for value in changes.values() if isinstance(value, str) and is_user_code(value))
    draft = Scenario(label, Settings(), files, text, overridden)
    found = document.get("format", SCENARIO_FORMAT)
    if found != SCENARIO_FORMAT:
        raise draft.error(("format",), f"this release reads format {SCENARIO_FORMAT}, not {found!r}")
    _read_start(document)
    _name_nodes(document)
    lay_hardware(document, draft.error)
    try:
        settings = msgspec.convert(document, Settings)
    except msgspec.ValidationError as error:
        raise draft.error(*(diagnose(document, Settings) or ((), str(error)))) from None
    return Scenario(label, settings, files, text, overridden, trusted, allow_code)


def built_in(value: Any) -> Any:
    """Return a copy in Python's own types, since a script may pass numpy's numbers, or paths."""
    if isinstance(value, Mapping):
        return {key: built_in(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(built_in, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _name_nodes(document: dict[str, Any]) -> None:
    """Turn node numbers into names, in place, so that those of a contact plan need no quotes."""

    def named(value: Any, keys: tuple[str, ...]) -> Any:
        if isinstance(value, dict):
            return {key: named(item, keys) if key in keys else item for key, item in value.items()}
        if isinstance(value, list):
            return [named(item, keys) for item in value]
        return str(value) if type(value) is int and 0 <= value < 2**64 else value

    for table, keys in _NODE_KEYS.items():
        if isinstance(document.get(table), dict | list):
            document[table] = named(document[table], keys)
    expect, satellites = document.get("expect"), document.get("satellites")
    if isinstance(expect, dict) and isinstance(expect.get("tasks"), dict):
        expect["tasks"] = {task: named(own, ("route",)) for task, own in expect["tasks"].items()}
    if isinstance(satellites, dict):
        document["satellites"] = {named(name, ()): own for name, own in satellites.items()}


def _read_start(document: dict[str, Any]) -> None:
    """Turn `start` into a date and time, in place. It may have any ISO form, and is UTC by default."""
    start = document.get("start")
    if isinstance(start, str):
        with suppress(ValueError):
            start = datetime.fromisoformat(start.removesuffix("UTC").strip())
    if isinstance(start, date):
        start = start if isinstance(start, datetime) else datetime.combine(start, time())
        document["start"] = start if start.tzinfo else start.replace(tzinfo=UTC)
