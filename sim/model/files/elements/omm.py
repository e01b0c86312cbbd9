"""Reading CCSDS orbit mean-elements messages. A table, JSON, XML and KVN all become rows, read alike."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from sgp4.alpha5 import from_alpha5

from common.errors import InputError
from sim.model.files.columns import Column, Columns
from sim.model.files.elements.checks import MAX_ELEMENT_SETS, SGP4_EPHEMERIS_TYPES, check_count, checked
from sim.model.files.elements.identity import ElementSet, designator_in
from sim.model.files.notation import Style
from sim.model.files.row import Row
from sim.model.files.table import read_table
from sim.model.files.text import one_line, quoted

_NUMBERS = {
    "MEAN_MOTION": "revolutions_per_day",
    "ECCENTRICITY": "eccentricity",
    "INCLINATION": "inclination_deg",
    "RA_OF_ASC_NODE": "node_deg",
    "ARG_OF_PERICENTER": "perigee_deg",
    "MEAN_ANOMALY": "anomaly_deg",
    "BSTAR": "bstar",
}
# Elements of any other kind would give wrong positions and no error.
_SUPPORTED = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE"),
    "EPHEMERIS_TYPE": (*SGP4_EPHEMERIS_TYPES, "SGP4"),
}
_UNITS = {key: Column(units={"deg": 1}) for key, field in _NUMBERS.items() if field.endswith("_deg")}
_UNITS["MEAN_MOTION"] = Column(units={"revday": 1})
OMM_COLUMNS = Columns(
    dict.fromkeys(["OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID", "EPOCH", *_NUMBERS, *_SUPPORTED], Column())
    | _UNITS,
    required=["EPOCH", *_NUMBERS],
)
# No element reaches a thousand, so either mark is decimal.
_EITHER_MARK = Style(marks=".,")
_WHOLE = re.compile(r"\+?0*(\d+?)([.,]0+)?", re.ASCII)
_CATALOGUE_NUMBER = re.compile(r"\+?(\d{1,9}|[A-HJ-NP-Z]\d{4})([.,]0+)?", re.ASCII)
_FIRST_KEY = re.compile(r"^[ \t]*+(\w++[ \t]*+=|META_START)", re.MULTILINE | re.IGNORECASE)
_LINE = re.compile(r"^.*", re.MULTILINE)
_HAS_TIME_OF_DAY = re.compile(r":|\dT\d|^\d{4}[-/]\d{3}")


def catalogue_number(text: str) -> int | None:
    """Return the catalogue number that is written with up to nine digits or in Alpha-5, or None."""
    match = _CATALOGUE_NUMBER.fullmatch(text)
    return int(from_alpha5(match[1])) if match else None


def read_sheet(source: bytes | str, label: str) -> list[ElementSet]:
    def is_set(row: Row) -> bool:
        return row.cells["MEAN_MOTION"][0].isdigit()

    return list(map(read_row, read_table(source, label, OMM_COLUMNS, MAX_ELEMENT_SETS, is_set)))


def read_xml_segment(segment: Element, place: str) -> ElementSet:
    fields = [*segment.iterfind("metadata/*"), *segment.iterfind("data/*/*")]
    return read_row(Row.of(place, OMM_COLUMNS, {field.tag: field.text for field in fields}))


def read_kvn(text: str, label: str) -> list[ElementSet]:
    """Read KVN messages. One ends where the next one's header begins, or where a key comes again."""
    messages: list[tuple[int, dict[str, str]]] = []
    for number, line in kvn_lines(text):
        key, equals, value = (part.strip() for part in line.partition("="))
        key = key.upper()
        if key in ("META_START", "META_STOP"):
            continue
        if not equals:
            raise InputError(f"{label}, line {number}: {quoted(line)} is not KEY = VALUE")
        if not messages or key == "CCSDS_OMM_VERS" or key in messages[-1][1]:
            messages.append((number, {}))
            check_count(len(messages), label)
        messages[-1][1][key] = value.partition("[")[0] if key in _NUMBERS else value  # a unit may follow
    return [read_row(Row.of(f"{label}, message at line {n}", OMM_COLUMNS, record)) for n, record in messages]


def kvn_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is neither empty nor a comment, with its number."""
    # Whatever comes before the first key, such as the prose of a mail, is no part of the message.
    first_key = _FIRST_KEY.search(text)
    start = first_key.start() if first_key else 0
    for number, found in enumerate(_LINE.finditer(text, start), start=1 + text.count("\n", 0, start)):
        line = found[0].strip() if found[0].isprintable() else one_line(found[0])
        if line and not line[:7].upper().startswith(("COMMENT", "#")):
            yield number, line


def read_row(row: Row) -> ElementSet:
    for key, supported in _SUPPORTED.items():
        value = row.cells.get(key, supported[0]).upper()
        if whole := _WHOLE.fullmatch(value):  # +00 and 0.0 are 0
            value = whole[1]
        if value not in supported:
            raise row.error(f"{key} is {quoted(row.cells[key])}, but SGP4 needs {supported[0]}")
    number = catalogue_number(row.cells.get("NORAD_CAT_ID", "0"))
    if number is None:
        raise row.error(f"NORAD_CAT_ID {quoted(row.cells['NORAD_CAT_ID'])} is not a catalogue number")
    epoch_unix_s = row.unix_s("EPOCH")
    epoch = row.cells["EPOCH"]
    if not _HAS_TIME_OF_DAY.search(epoch):
        raise row.error(f"EPOCH {quoted(epoch)} has no time of day; a spreadsheet may have dropped it")
    name = row.cells.get("OBJECT_NAME", "" if number else row.cells.get("OBJECT_ID", ""))
    row.style = _EITHER_MARK
    orbit: dict[str, Any] = {field: row.number(key) for key, field in _NUMBERS.items()}
    designator = designator_in(row.cells.get("OBJECT_ID", ""))
    found = ElementSet(name=name, number=number, epoch_unix_s=epoch_unix_s, designator=designator, **orbit)
    return checked(found, row.place)
