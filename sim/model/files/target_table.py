"""Reading targets from a table, GeoJSON, JSON or KML."""

from functools import lru_cache

from sim.model.files.columns import Column
from sim.model.files.place_names import distinct_names, find_any_names
from sim.model.files.points import POINT_COLUMNS, place_columns, position, read_points
from sim.model.files.row import Row
from sim.model.files.sheets import convert
from sim.model.files.task_table import WORK_COLUMNS, read_work
from sim.model.scenario.workload import Target

MAX_TARGETS = 1_000

_NAMING_COLUMNS = {
    "name": Column("target target_name site_name site title label location place city"),
    "id": Column("target_id"),
}
_COLUMNS = place_columns(POINT_COLUMNS | WORK_COLUMNS | _NAMING_COLUMNS)


@lru_cache(maxsize=8)
def read_targets(content: bytes, label: str, reads_newer_columns: bool = True) -> list[tuple[Row, Target]]:
    rows = read_points(content, label, _COLUMNS, MAX_TARGETS, find_any_names if reads_newer_columns else None)
    names = [_name(row, f"Target{count}") for count, row in enumerate(rows, start=1)]
    named = zip(rows, distinct_names(rows, names), strict=True)
    return [(row, _target(row, name, reads_newer_columns)) for row, name in named]


def _name(row: Row, default_name: str) -> str:
    if "name" in row.layout.matches:
        return row.cells.get("name", default_name)
    return row.cells.get("found_name") or row.cells.get("id", default_name)


def _target(row: Row, name: str, reads_priorities: bool) -> Target:
    values = read_work(row, reads_priorities) | {"name": name}
    values["latitude_deg"], values["longitude_deg"] = position(row)
    if "min_elevation_deg" in row.cells:
        values["min_elevation_deg"] = row.degrees("min_elevation_deg")
    if "deadline_s" in row.cells:
        values["deadline_s"] = row.number("deadline_s")
    return convert(values, Target, f"{row.place} ({values['name'][:60]})")
