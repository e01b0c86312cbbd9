"""A position in one cell: a point in WKT or GeoJSON, or a pair such as [78.23, 15.41]."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from common.logs import log
from sim.model.files.columns import squash
from sim.model.files.notation import parse_degrees, parse_number
from sim.model.files.row import Row
from sim.model.files.text import quoted

WGS84 = re.compile(r"CRS:?84|\b(4326|4979)\b", re.IGNORECASE)

_WKT = re.compile(
    r"(?:SRID=(?P<srid>\d+); ?)?(?:MULTI)?POINT ?(?P<kind>Z?M?) ?\(+(?P<numbers>[^(),]*)\)+", re.IGNORECASE
)
_GEOJSON = re.compile(r'(?=\{.*"Point").*"coordinates": ?\[(?P<numbers>[^][]*)].*')
# The first that gives two or three parts counts, so that decimal commas and spaces in an angle do no harm.
_SEPARATORS = (";", "/", ", ", r"(?<=[NSEW]),? ?(?=\d)", r" (?=[NSEW] ?\d)", " ", ",")
_LATITUDE_FIRST = re.compile(r"lat.*(lon|lng)")
_LONGITUDE_FIRST = re.compile(r"(lon|lng).*lat")


class _Point(NamedTuple):
    """Two angles in the order of the cell, and any height. The order is None if the cell does not say it."""

    first_deg: float
    second_deg: float
    heights_m: list[float]
    is_latitude_first: bool | None


def is_point_cell(text: str) -> bool:
    try:
        _parse(text)
    except ValueError:
        return False
    return True


def read_point_cells(rows: Sequence[Row], label: str) -> dict[Row, list[Any]]:
    """Return the longitude, the latitude and any height in each row's cell `point`.

    A WKT point and a pair with N or S say their own order. The other pairs of a file share one.
    """
    points = {}
    for row in rows:
        if "point" not in row.cells:
            raise row.error(f"{_heading(row)} is missing")
        try:
            points[row] = _parse(row.cells["point"])
        except ValueError as error:
            raise row.error(f"{_heading(row)} {quoted(row.cells['point'])} {error}") from None
    bare = {row: point for row, point in points.items() if point.is_latitude_first is None}
    shared_order = _is_latitude_first(bare, label) if bare else None
    found: dict[Row, list[Any]] = {}
    for row, (first_deg, second_deg, heights_m, own_order) in points.items():
        is_latitude_first = shared_order if own_order is None else own_order
        angles_deg = [second_deg, first_deg] if is_latitude_first else [first_deg, second_deg]
        found[row] = [*angles_deg, *heights_m]
    return found


def _is_latitude_first(pairs: dict[Row, _Point], label: str) -> bool:
    """Settle the order of bare pairs by their heading, or by a value that no latitude can have."""
    row = next(iter(pairs))
    heading = squash(_heading(row))
    if _LATITUDE_FIRST.search(heading) or _LONGITUDE_FIRST.search(heading):
        return bool(_LATITUDE_FIRST.search(heading))
    if any(abs(point.second_deg) > 90 for point in pairs.values()):
        return True
    if any(abs(point.first_deg) > 90 for point in pairs.values()):
        return False
    is_like_geojson = heading in ("coordinates", "geometry") and row.cells["point"].startswith("[")
    first, cure = ("longitude", "lon_lat") if is_like_geojson else ("latitude", "lat_lon")
    log(
        "warning",
        f"{label}: {quoted(_heading(row))} is read with the {first} first, though no value settles the "
        f"order; call it {cure} if that is right, or {'_'.join(cure.split('_')[::-1])} if not",
    )
    return not is_like_geojson


def _heading(row: Row) -> str:
    return row.layout.headings[row.layout.matches["point"][0].at]


def _parse(text: str) -> _Point:
    if wkt := _WKT.fullmatch(text):
        if wkt["srid"] and not WGS84.search(wkt["srid"]):
            raise ValueError("is not in WGS-84 (EPSG:4326); reproject it")
        numbers = [parse_number(part) for part in wkt["numbers"].split()]
        if 2 <= len(numbers) <= 4:
            has_height = wkt["kind"].upper() != "M"
            return _Point(numbers[0], numbers[1], numbers[2:3] if has_height else [], False)
    if geojson := _GEOJSON.fullmatch(text):
        return _parse(f"POINT ({geojson['numbers'].replace(',', ' ')})")
    inner = text.strip("[]() ")
    if text.startswith("["):  # a list from JSON may hold its numbers as text
        inner = re.sub(r"(^|(?<=, ))'|'($|(?=, ))", "", inner)
    for separator in _SEPARATORS:
        parts = [part.strip() for part in re.split(separator, inner)]
        if len(parts) in (2, 3):
            try:
                return _pair(parts)
            except ValueError:
                continue
    raise ValueError("is not one WKT point, nor a latitude with a longitude")


def _pair(parts: Sequence[str]) -> _Point:
    heights_m = [parse_number(part, ".,") for part in parts[2:]]
    first, second = (part.upper() for part in parts[:2])
    if re.search("[NS]$|^[NS]", first) or re.search("[EW]$|^[EW]", second):
        return _Point(parse_degrees(first, "NS"), parse_degrees(second, "EW"), heights_m, True)
    if re.search("[EW]$|^[EW]", first) or re.search("[NS]$|^[NS]", second):
        return _Point(parse_degrees(first, "EW"), parse_degrees(second, "NS"), heights_m, False)
    return _Point(parse_degrees(first), parse_degrees(second), heights_m, None)
