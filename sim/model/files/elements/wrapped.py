"""Elements in JSON, at whatever depth a web service has put them, and a TLE's lines in a table."""

from contextlib import suppress
from typing import Any

from common.errors import InputError
from common.logs import log
from sim.model.files.columns import Column, Columns
from sim.model.files.elements.checks import MAX_ELEMENT_SETS, check_count
from sim.model.files.elements.identity import ElementSet
from sim.model.files.elements.omm import OMM_COLUMNS, read_row
from sim.model.files.elements.tle import has_tle, read_tle
from sim.model.files.row import Row
from sim.model.files.table import has_headings, read_table
from sim.model.files.text import is_json, parse_json

Record = dict[str, Any]

_NAME = Column("tle_line0 line0 object_name name sat_name satellite_name")
# As SatNOGS, Space-Track and others put a TLE in JSON.
_TLE_COLUMNS = Columns(
    {"tle0": _NAME, "tle1": Column("tle_line1 line1"), "tle2": Column("tle_line2 line2")},
    required=["tle1", "tle2"],
)
# A service's own summary of an orbit has a few of OMM's keys, such as an epoch and an inclination.
_MIN_OMM_KEYS = 5
_MAX_DEPTH = 12


def read_json(text: str, label: str) -> list[ElementSet]:
    search = _Search(label)
    records = search.records(parse_json(text, label), 0)
    if records and search.empty_entries:
        log("warning", f"{label}: entries that hold no elements are left out: {search.empty_entries:,}")
    found = []
    for count, record in enumerate(records, start=1):
        found += _read_record(record, f"{label}, entry {count}")
        check_count(len(found), label)
    return found


def is_tle_table(text: str) -> bool:
    return has_headings(text, _TLE_COLUMNS)


def read_tle_table(text: str, label: str) -> list[ElementSet]:
    def lines(row: Row) -> str:
        return "\n".join(row.cells.get(column, "") for column in _TLE_COLUMNS.by_name).strip()

    rows = read_table(text, label, _TLE_COLUMNS, MAX_ELEMENT_SETS, lambda row: has_tle(lines(row)))
    return [one for row in rows for one in read_tle(lines(row), row.place)]


def _read_record(record: Record, place: str) -> list[ElementSet]:
    row = Row.of(place, OMM_COLUMNS, record)
    if "MEAN_MOTION" in row.cells or "tle1" not in Row.of(place, _TLE_COLUMNS, record).cells:
        return [read_row(row)]
    values = list(record.values())  # a row's cells have lost the spaces that keep a TLE's columns
    matches = _TLE_COLUMNS.layout(tuple(record)).matches
    name, first, second = (
        str(values[matches[key][0].at] or "") if key in matches else "" for key in _TLE_COLUMNS.by_name
    )
    if first.strip().count("\n") > 1:  # the text has its own names
        name = ""
    return read_tle("\n".join([name, first, second]).lstrip("\n"), place)


class _Search:
    """A search of a JSON document for the records that hold an OMM's keys or a TLE's lines."""

    def __init__(self, label: str) -> None:
        self._label = label
        self.empty_entries = 0

    def records(self, value: Any, depth: int) -> list[Record]:
        if isinstance(value, str) and is_json(value):  # a gateway passes on the service's answer as text
            with suppress(InputError):
                value = parse_json(value, self._label)
        if isinstance(value, str):
            return [{"tle1": value}] if has_tle(value) else []
        if not isinstance(value, list | dict) or not value:
            return []
        if depth > _MAX_DEPTH:
            raise InputError(f"{self._label}: its nesting is deeper than the limit of {_MAX_DEPTH}")
        check_count(len(value), self._label)
        return self._in_list(value, depth) if isinstance(value, list) else self._in_object(value, depth)

    def _in_list(self, entries: list[Any], depth: int) -> list[Record]:
        if all(isinstance(entry, str) for entry in entries):
            return self.records("\n".join(entries), depth)
        by_entry = [self.records(entry, depth + 1) for entry in entries]
        if any(by_entry):
            self.empty_entries += by_entry.count([])
        return [record for records in by_entry for record in records]

    def _in_object(self, wrapper: Record, depth: int) -> list[Record]:
        if _holds_elements(wrapper):
            return [wrapper]
        by_key = {key: self.records(value, depth + 1) for key, value in wrapper.items()}
        found = [record for records in by_key.values() for record in records]
        if not found:  # a set that lacks its mean motion is kept, so that its error names the key
            return [wrapper] if len(_omm_keys(wrapper)) >= _MIN_OMM_KEYS else []
        if len(found) == 1:
            return [_completed(found[0], wrapper)]
        # Several satellites may each stand under their name.
        return [
            _completed(record, {"name": key}) if len(records) == 1 else record
            for key, records in by_key.items()
            for record in records
        ]


def _holds_elements(record: Record) -> bool:
    if "tle1" in _TLE_COLUMNS.layout(tuple(record)).matches:
        return True
    keys = _omm_keys(record)
    return "MEAN_MOTION" in keys and len(keys) >= _MIN_OMM_KEYS


def _omm_keys(record: Record) -> set[str]:
    return OMM_COLUMNS.layout(tuple(record)).matches.keys() & OMM_COLUMNS.required


def _completed(record: Record, wrapper: Record) -> Record:
    """Add what a record lacks, such as its name, from its wrapper and from the objects beside it."""
    record = dict(record)
    for source in [wrapper, *(value for value in wrapper.values() if isinstance(value, dict))]:
        for key, value in source.items():
            if value is None or isinstance(value, list | dict):
                continue
            is_name = "tle0" in _TLE_COLUMNS.layout((key,)).matches
            if is_name and "tle0" not in _TLE_COLUMNS.layout(tuple(record)).matches:
                record["OBJECT_NAME"] = value
            elif not is_name and OMM_COLUMNS.layout((key,)).matches:
                record.setdefault(key, value)
    return record
