"""What the readers of a scenario's tables share: tracing errors, switching rows off and checking values."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import msgspec

from common.errors import InputError
from common.logs import Level, log
from sim.model.files.columns import Column
from sim.model.files.row import Row
from sim.model.files.text import quoted
from sim.model.scenario.diagnosis import diagnose
from sim.model.scenario.load import Scenario
from sim.model.scenario.places import Key, show_key

Entry = TypeVar("Entry")

SWITCHES = {
    "enabled": Column("enable active is_active is_enabled in_use include included"),
    "disabled": Column("inactive skip ignore exclude excluded cancelled canceled"),
}


@contextmanager
def file_at(scenario: Scenario, key: Key, name: str) -> Iterator[bytes]:
    """Give the content of the file that a scenario's key names, and trace any error in it to that key."""
    content = scenario.read(key, name)
    with traced_to(scenario, key):
        yield content


@contextmanager
def traced_to(scenario: Scenario, key: Key) -> Iterator[None]:
    """Add the scenario's file, line and key to any InputError."""
    try:
        yield
    except InputError as error:
        raise scenario.error(key, str(error)) from None


def screened(rows: list[Row], label: str, level: Level = "warning") -> list[Row]:
    """Return the rows that are switched on, after checking that no unused column would change the result."""
    kept = [row for row in rows if "enabled" not in row.cells or row.flag("enabled")]
    kept = [row for row in kept if "disabled" not in row.cells or not row.flag("disabled")]
    if not kept:
        raise InputError(f"{label}: every row is switched off")
    if len(kept) < len(rows):
        log(
            "warning",
            f"{label}: {len(rows) - len(kept):,} of {len(rows):,} rows are switched off, and left out",
        )
    for row in kept:
        row.refuse_lookalikes()
    unused = dict.fromkeys(row.layout.headings[at] for row in kept for at in row.layout.unused)
    names = [quoted(heading) for heading in unused if heading]
    if names:
        log(level, f"{label}: columns not used: {', '.join(names[:20])}")
    return kept


def convert(values: dict[str, Any], kind: type[Entry], place: str) -> Entry:
    """Check a row's values as the scenario's own keys are checked, and return them as a `kind`."""
    try:
        return msgspec.convert(values, kind)
    except msgspec.ValidationError as error:
        key, cause = diagnose(values, kind) or ((), str(error))
        raise InputError(f"{place}: {show_key(key)} {cause}") from None
