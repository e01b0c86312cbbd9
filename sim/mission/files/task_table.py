"""Tasks from a CSV file."""

from functools import lru_cache
from typing import Any

from common.limits import MAX_TASKS
from common.table import Columns, Row
from common.text import decode_text
from sim.mission.files.sheets import convert, read_rows
from sim.scenario.workload import TaskEntry

_SIZES_BITS = {"size_bits": 1.0, "size_bytes": 8.0}
_COLUMNS = Columns(
    {
        "source": "satellite sat source_satellite norad_cat_id norad_id norad",
        "id": "task_id task name",
        "release_s": "time_s start_s arrival_s release release_time release_utc time time_utc start arrival",
        "size_bits": "bits size_bit size",
        "size_bytes": "bytes",
        "reduction": "rho",
        "deadline_s": "deadline",
        "file": "",
        "processor": "",
    },
    required=["source"],
)


@lru_cache(maxsize=8)
def _rows(content: bytes, label: str) -> list[Row]:
    return read_rows(decode_text(content, label), label, _COLUMNS, MAX_TASKS)


def read_tasks(content: bytes, label: str, start_unix_s: float | None) -> list[tuple[Row, TaskEntry]]:
    """A release may be a UTC time if the scenario has a start."""
    return [(row, _entry(row, start_unix_s)) for row in _rows(content, label)]


def _entry(row: Row, start_unix_s: float | None) -> TaskEntry:
    if "source" not in row.cells:
        raise row.error("source is missing")
    if _SIZES_BITS.keys() <= row.cells.keys():
        raise row.error("has a size in bits and another in bytes")
    values: dict[str, Any] = {}
    for column, text in row.cells.items():
        if column in _SIZES_BITS:
            values["size_bits"] = _SIZES_BITS[column] * row.number(column)
        elif column == "release_s" and ":" in text:
            values[column] = _release_s(row, start_unix_s)
        else:
            values[column] = (
                row.number(column) if column in ("release_s", "reduction", "deadline_s") else text
            )
    return convert(values, TaskEntry, row.place)


def _release_s(row: Row, start_unix_s: float | None) -> float:
    unix_s = row.unix_s("release_s")
    if start_unix_s is None:
        raise row.error("a release by date and time needs the scenario's start to be set")
    if unix_s < start_unix_s:
        raise row.error(f"the release is {start_unix_s - unix_s:,.0f} s before the scenario's start")
    return round(unix_s - start_unix_s, 6)
