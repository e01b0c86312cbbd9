"""Elements in JSON or XML, at whatever depth a web service has put them, and a TLE's lines in a table."""

import re
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element

from common.errors import InputError
from common.logs import log
from sim.model.files.columns import Column, Columns
from sim.model.files.elements.checks import MAX_ELEMENT_SETS, check_count
from sim.model.files.elements.identity import ElementSet
from sim.model.files.elements.omm import OMM_COLUMNS, read_row
from sim.model.files.elements.tle import has_tle, is_tle_line, read_tle
from sim.model.files.row import Row
from sim.model.files.table import has_headings, read_table
from sim.model.files.text import is_json, parse_json

Record = dict[str, Any]

_NAME = Column("tle_line0 line0 object_name name sat_name satellite_name satellite title")
# As SatNOGS, Space-Track and others put a TLE in JSON.
_TLE_COLUMNS = Columns(
    {"tle0": _NAME, "tle1": Column("tle_line1 line1"), "tle2": Column("tle_line2 line2")},
    required=["tle1", "tle2"],
)
# A service's own summary of an orbit has a few of OMM's keys, such as an epoch and an inclination.
_MIN_OMM_KEYS = 5
_MAX_DEPTH = 12
# Keys that say which form or issue of a set they hold, and not which satellite.
_FORM_KEY = re.compile(r"(?i)(\w+_)?(tle|3le|omm|gp|elset|elements|orbit|latest|current|previous)(_\w+)?")


def read_json(text: str, label: str) -> list[ElementSet]:
    return _read_document(parse_json(text, label), label)


def read_xml(root: Element, label: str) -> list[ElementSet]:
    """Read XML in a service's own vocabulary, as the JSON of the same shape would be read."""
    return _read_document(_as_json(root, 0), label)


def _as_json(element: Element, depth: int) -> Any:
    if not len(element) or depth > _MAX_DEPTH:
        return element.text or element.attrib
    by_tag: dict[str, list[Any]] = {}
    for child in element:
        by_tag.setdefault(child.tag, []).append(_as_json(child, depth + 1))
    return element.attrib | {tag: own[0] if len(own) == 1 else own for tag, own in by_tag.items()}


def _read_document(document: Any, label: str) -> list[ElementSet]:
    search = _Search(label)
    records = search.records(document, 0)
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
        if not any(isinstance(entry, list | dict) for entry in entries):
            return self.records("\n".join(entry for entry in entries if isinstance(entry, str)), depth)
        by_entry = [self.records(entry, depth + 1) for entry in entries]
        if any(by_entry):
            self.empty_entries += by_entry.count([])
        return [record for records in by_entry for record in records]

    def _in_object(self, wrapper: Record, depth: int) -> list[Record]:
        if _holds_elements(wrapper):
            return [wrapper]
        if lines := _tle_lines(wrapper):
            return [_completed(lines, wrapper)]
        if rows := _table_rows(wrapper):
            return self.records(rows, depth + 1)
        by_key = {key: self.records(value, depth + 1) for key, value in wrapper.items()}
        found = [record for records in by_key.values() for record in records]
        if not found:  # a set that lacks its mean motion is kept, so that its error names the key
            return [wrapper] if len(_omm_keys(wrapper)) >= _MIN_OMM_KEYS else []
        if len(found) == 1:
            return [_completed(found[0], wrapper)]
        # Several satellites may each stand under their name.
        named = []
        for key, records in by_key.items():
            if len(records) == 1:
                named.append(_completed(records[0], wrapper if _FORM_KEY.fullmatch(key) else {"name": key}))
            else:
                named += records
        return named


def _tle_lines(record: Record) -> Record:
    """Return the two lines of a TLE that a record holds under keys of its own, or nothing."""
    texts = [value for value in record.values() if isinstance(value, str)]
    firsts, seconds = ([text for text in texts if is_tle_line(text, number)] for number in "12")
    return {"tle1": firsts[0], "tle2": seconds[0]} if len(firsts) == len(seconds) == 1 else {}


def _table_rows(wrapper: Record) -> list[Record]:
    """Return the records of a table that has its headings in one list, and its rows in another."""
    lists = [value for value in wrapper.values() if isinstance(value, list) and value]
    tables = [one for one in lists if all(isinstance(row, list) for row in one)]
    for headings in lists:
        if all(isinstance(one, str) for one in headings) and _holds_elements(dict.fromkeys(headings)):
            return [dict(zip(headings, row, strict=False)) for table in tables for row in table]
    return []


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
            elif not is_name and "tle1" not in record and OMM_COLUMNS.layout((key,)).matches:
                record.setdefault(key, value)
    return record
