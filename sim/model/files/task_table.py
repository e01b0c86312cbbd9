"""Reading tasks from a table."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from common.limits import MAX_TASKS
from common.logs import log
from ground.network.earth import DAY_S
from sim.model.files.archives import unpack_one
from sim.model.files.columns import Column, Columns, Match, units
from sim.model.files.elements.omm import catalogue_number
from sim.model.files.notation import is_dated, parse_unix_s
from sim.model.files.quantities import DURATIONS, SIZES
from sim.model.files.row import Row
from sim.model.files.sheets import SWITCHES, convert, screened
from sim.model.files.table import read_table
from sim.model.scenario.workload import TaskEntry

_DATES = units({"utc gmt utcg z": -1.0})  # no length of time: the scale only sets them apart

# What a task and a target share.
WORK_COLUMNS = {
    "size_bits": Column(
        "size bits bytes data_size data_volume volume file_size image_size payload_size input_size",
        SIZES,
        resembles=r"size|volume|(bit|byte)s?\b|\b[kmgt] ?i? ?b\b",
    ),
    "reduction": Column(
        "rho reduction_factor reduction_ratio compression_ratio compression_factor",
        resembles=r"reduc|compression|\brho\b|^ratio$",
    ),
    "deadline_s": Column(
        "deadline max_latency due due_time due_date deadline_time",
        DURATIONS,
        resembles=r"deadline|\bdue\b|\bttl\b|expir|time ?(out|limit)|lifetime|latency|max.*delay",
    ),
    "file": Column("file_name file_path input_file payload_file"),
    "processor": Column(),
    "band": Column(),
    "priority": Column(
        "prio pri task_priority target_priority scene_priority image_priority request_priority "
        "priority_value priority_weight priority_score priority_level",
        may_name_scale=True,
    ),
}
_COLUMNS = Columns(
    SWITCHES
    | WORK_COLUMNS
    | {
        "source": Column(
            "satellite sat source_satellite norad_cat_id norad_id norad "
            "satellite_name sat_name satellite_id sat_id spacecraft src"
        ),
        "id": Column("task_id task name"),
        "release_s": Column(
            "release release_time time start arrival start_time arrival_time timestamp date_time "
            "release_date start_date acquisition_time capture_time epoch utc t",
            DURATIONS | _DATES,
            resembles=r"^(?!.*\b(end|stop|finish|out|limit|life|processing|run)\b)"
            r".*(\btime|start|begin|releas|arriv|\bdate|epoch|\butc\b|\bwhen\b|\bm?jd\b|offset"
            r"|^t 0|\bat( s)?$)",
        ),
        "deadline_s": replace(WORK_COLUMNS["deadline_s"], units=DURATIONS | _DATES),
        "date": Column("date_utc"),
        "time_zone": Column("tz utc_offset"),
    },
    required=["source"],
)
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)", re.ASCII)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_ZONED = re.compile(r"(?i)(Z|UTC|GMT|:\d\d(\.\d+)? ?[+-][\d:]+)$")
# Spreadsheets count days from 1899-12-30. These are the years 2000 to 2099.
_SERIAL_OF_1970, _SERIALS = 25_569, (36_526, 73_051)
_NEAR_S = 2 * DAY_S


@dataclass(frozen=True)
class Run:
    """What a table of tasks needs to know of the run.

    `sources` holds the satellites' numbers, and their names in lower case.
    """

    start_unix_s: float | None = None
    duration_s: float | None = None
    sources: frozenset[str | int] = frozenset()
    reads_priorities: bool = True


def read_work(row: Row, reads_priorities: bool) -> dict[str, Any]:
    """Return the values that tasks and targets share, except the deadline, which for a task may be a date."""
    values: dict[str, Any] = {
        key: row.cells[key] for key in ("file", "processor", "band") if key in row.cells
    }
    numbers = ("size_bits", "reduction", "priority") if reads_priorities else ("size_bits", "reduction")
    return values | {key: row.number(key) for key in numbers if key in row.cells}


@lru_cache(maxsize=2)
def read_sources(content: bytes, label: str) -> frozenset[str]:
    """Return what a table calls its tasks' sources, for use before the network is known."""
    rows = read_table(unpack_one(content, label), label, _COLUMNS, MAX_TASKS, lambda row: False)
    return frozenset(row.cells["source"] for row in rows if "source" in row.cells)


@lru_cache(maxsize=8)
def read_tasks(content: bytes, label: str, run: Run) -> list[tuple[Row, TaskEntry]]:
    """Return each row with its task.

    A release or a deadline may be a UTC time if the scenario has a start.
    """

    def is_task(row: Row) -> bool:
        return not run.sources.isdisjoint(
            [row.cells["source"].casefold(), catalogue_number(row.cells["source"])]
        )

    rows = screened(read_table(unpack_one(content, label), label, _COLUMNS, MAX_TASKS, is_task), label)
    serials = [column for column in ("release_s", "deadline_s") if _holds_serials(rows, column, run)]
    for column in serials:
        log("warning", f"{label}: the numbers for {column} are read as a spreadsheet's dates, not as seconds")
    return [(row, _entry(row, run, serials)) for row in rows]


def _entry(row: Row, run: Run, serials: Sequence[str]) -> TaskEntry:
    start_unix_s = run.start_unix_s
    if "source" not in row.cells:
        raise row.error("source is missing")

    def since_start_s(unix_s: float, what: str) -> float:
        if start_unix_s is None:
            raise row.error(f"a {what} by date and time needs the scenario's start to be set")
        if unix_s < start_unix_s:
            raise row.error(f"the {what} is {start_unix_s - unix_s:,.0f} s before the scenario's start")
        return round(unix_s - start_unix_s, 6)

    def release_s(text: str, match: Match) -> float:
        unix_s = _unix_s(row, "release_s", text, match, "release_s" in serials)
        return row.quantity("release_s", text, match) if unix_s is None else since_start_s(unix_s, "release")

    def deadline_s(text: str, match: Match) -> float:
        clock = _CLOCK.fullmatch(text)
        if clock and match.scale > 0 and "date" not in row.cells:
            return 3600 * float(clock[1]) + 60 * float(clock[2]) + float(clock[3])
        unix_s = _unix_s(row, "deadline_s", text, match, "deadline_s" in serials)
        if unix_s is None:
            return row.quantity("deadline_s", text, match)
        return round(since_start_s(unix_s, "deadline") - float(values.get("release_s", 0.0)), 6)

    values = read_work(row, run.reads_priorities)
    values |= {key: row.cells[key] for key in ("source", "id") if key in row.cells}
    if "release_s" in row.cells:
        values["release_s"] = row.value("release_s", release_s)
    elif "date" in row.cells and "release_s" not in row.layout.matches:
        values["release_s"] = row.value(
            "date", lambda text, match: release_s(text, match._replace(scale=-1.0))
        )
    if "deadline_s" in row.cells:
        values["deadline_s"] = row.value("deadline_s", deadline_s)
    return convert(values, TaskEntry, row.place)


def _unix_s(row: Row, column: str, text: str, match: Match, are_serials: bool) -> float | None:
    """Return the instant that a cell names, or None if it holds a length of time."""
    if is_dated(text):
        if _TIME_OF_DAY.match(text) and "date" in row.cells:
            text = f"{row.cells['date'].removesuffix('T00:00:00').removesuffix(' 00:00:00')} {text}"
        zone = row.cells.get("time_zone")
        if zone and not _ZONED.search(text):
            if not re.fullmatch(r"(?i)Z|(UTC|GMT)?([+-][\d:]+)?", zone):
                raise ValueError(f"is in the zone {zone[:40]!r}; give UTC, or an offset such as +02:00")
            text = f"{text} {zone}"
        return parse_unix_s(text, row.style.date_order)
    is_date = match.scale < 0
    if match.unit and not is_date:
        return None
    number = row.quantity(column, text, match._replace(scale=1.0))
    if _SERIALS[0] <= number < _SERIALS[1] and (is_date or are_serials):
        return _from_serial(number)
    if number >= 1e9:  # Unix time, in seconds or milliseconds
        return number / 1e3 if number >= 1e12 else number
    return parse_unix_s(text) if is_date else None


def _holds_serials(rows: Sequence[Row], column: str, run: Run) -> bool:
    """Return whether a column's numbers are a spreadsheet's dates.

    Numbers under a heading with no unit are seconds, unless as dates they all fall in or near the run.
    """
    match = next(iter(rows[0].layout.matches.get(column, ())), None)
    if match is None or match.unit:
        return False
    cells = [(row, row.texts[match.at]) for row in rows if row.texts[match.at]]
    with suppress(ValueError):
        numbers = [row.quantity(column, text, match) for row, text in cells if not is_dated(text)]
        first_s, last_s = _from_serial(min(numbers)), _from_serial(max(numbers))
        if not _SERIALS[0] <= min(numbers) <= max(numbers) < _SERIALS[1]:
            return False
        length_s, start_s = (run.duration_s or 0.0) + _NEAR_S, run.start_unix_s
        if start_s is not None and start_s - _NEAR_S <= first_s <= last_s <= start_s + length_s:
            return True
        # Or as seconds they would be a few apart, and given to microseconds.
        return last_s - first_s <= length_s and any(re.search(r"[.,]\d{6}", text) for _, text in cells)
    return False


def _from_serial(days: float) -> float:
    return round((days - _SERIAL_OF_1970) * DAY_S, 3)
