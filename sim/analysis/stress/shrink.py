"""From a failed campaign to a small scenario file that fails in the same way."""

from collections.abc import Callable
from pathlib import Path, PurePath
from typing import Any

import tomli_w

from common.errors import InputError
from common.logs import printable
from sim.analysis.stress.campaign import Subject, run_campaign
from sim.analysis.stress.document import Document, spelt_out
from sim.analysis.stress.monitor import Finding
from sim.model.mission.resolve import resolve_mission
from sim.model.results.output import write_whole
from sim.model.scenario.settings import SCENARIO_FORMAT, Settings
from sim.model.scenario.types import as_plain
from sim.runtime.outside.attachment import GoneError

# What the mix may have drawn, and a failure may not need.
_DISPENSABLE = (
    "faults",
    "battery",
    "thermal",
    "weather",
    "network",
    "duration_s",
    "planner",
    "routing",
    "ground",
    "radio",
    "policy",
)


def shrink(subject: Subject, document: Document, invariant: str) -> tuple[Document, Finding | None]:
    """Spell out the drawn tasks and faults, then drop all that the failure does not need.

    Return that scenario, and how it breaks the invariant if it does so again.
    """

    def finding(candidate: Document) -> Finding | None:
        try:
            found = run_campaign(subject, candidate, run=0 if invariant == "repeatable" else 1).findings
        except GoneError:  # the scenario stays as small as it has become
            return None
        except InputError:  # what is left needs the key that was dropped
            return None
        return next((finding for finding in found if finding.invariant == invariant), None)

    smallest = spelt_out(resolve_mission(subject.scenario(document)))
    if finding(smallest) is None:  # as when someone switched an outside agent off
        return smallest, None
    for key in ("faults", "tasks", "faults"):
        smallest = _fewest(smallest, key, lambda candidate: finding(candidate) is not None)
    for key in _DISPENSABLE:
        plainer = {other: value for other, value in smallest.items() if other != key}
        if key in subject.document:
            plainer[key] = subject.document[key]
        if plainer != smallest and finding(plainer):
            smallest = plainer
    return smallest, finding(smallest)


def write_reproducer(subject: Subject, document: Document, invariant: str, text: str, path: Path) -> None:
    """Write a failing scenario, with a copy of each file that it reads beside it."""
    files = subject.scenario(document).files.contents
    copies: dict[str, bytes] = {}

    def relocate(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: relocate(item) for key, item in value.items()}
        if isinstance(value, list):
            return [relocate(item) for item in value]
        if isinstance(value, str) and value in files:
            copy = f"{path.stem}-{list(files).index(value)}{PurePath(value).suffix}"
            copies[copy] = files[value]
            return copy
        return value

    body = tomli_w.dumps({"format": SCENARIO_FORMAT} | relocate(_changed(document, as_plain(Settings()))))
    header = printable(f"Broke the invariant {invariant!r}: {text}").replace("\n", " ")
    outside = f" --external {printable(subject.outside.node)} -- COMMAND" if subject.outside else ""
    scenario = f"# {header}\n# Check it again with `sat2c stress FILE --as-is{outside}`.\n{body}"
    beside = {path.with_name(name): content for name, content in copies.items()}
    write_whole(beside | {path: scenario.encode()}, "failing scenario")


def _fewest(document: Document, key: str, still_fails: Callable[[Document], bool]) -> Document:
    """Drop the entries of a list that a failure does not need: by halves, then by quarters, and so on."""
    size = len(document[key])
    while size > 1:
        size, first = (size + 1) // 2, 0
        while first < len(document[key]):
            rest = document[key][:first] + document[key][first + size :]
            if rest and still_fails(document | {key: rest}):
                document = document | {key: rest}
            else:
                first += size
    return document


def _changed(table: Document, defaults: Document) -> Document:
    """Return the keys of a table that differ from their defaults."""
    changed = {}
    for key, value in table.items():
        if value != defaults.get(key):
            nested = isinstance(value, dict) and key in defaults
            changed[key] = _changed(value, defaults[key]) if nested else value
    return changed
