"""Reading places on the ground from a table, GeoJSON, JSON or KML. Each form becomes rows, read alike."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from common.errors import InputError
from common.logs import Level, log
from sim.model.files.archives import is_zip, unpack_one
from sim.model.files.columns import Column, Columns, is_note, squash, units
from sim.model.files.notation import PLAIN, Style, sexagesimal, unambiguous
from sim.model.files.point_cells import WGS84, is_point_cell, read_point_cells
from sim.model.files.quantities import LENGTHS
from sim.model.files.row import Row, agree
from sim.model.files.sheets import SWITCHES, screened
from sim.model.files.table import read_table
from sim.model.files.text import is_json, is_xml, parse_json, parse_xml, quoted, read_text

_ANGLES = units({"deg degree degrees": 1, "rad radian radians": 180 / math.pi})
_AXES = {"latitude": ("NS", "north", "south"), "longitude": ("EW", "east", "west")}
_PLAIN_SIDE = re.compile(r"hemi|^(lat|lon|lng)|^(n|s|ns|e|w|ew|northsouth|eastwest|)$")
_VAGUE_SIDE = re.compile(r"dir|ref|side|sign|card")
_BOX_EDGE = re.compile(r"(?i)(lat|lon).{0,8}max\w*")
_NESTED_KEYS = re.compile("loc|pos|coord|geo|propert|attribute|constraint", re.IGNORECASE)

# A place in a file of JSON or KML: where it stands, its properties, and its point if that is apart from them.
_Entry = tuple[str, dict[str, Any], list[Any]]
FindNames = Callable[[list[Row]], None]


def _axis_units(ahead: str, behind: str) -> dict[str, float]:
    """Return the units of an axis, among them the side that a heading may give, as in "Longitude (°W)"."""
    sides = {ahead: 1.0, ahead[0]: 1.0, behind: -1.0, behind[0]: -1.0}
    sided = {unit + side: sign for unit in ("", "deg", "degrees") for side, sign in sides.items()}
    return _ANGLES | sided | units({"d dd dms ddm": 1})


# What every kind of place has. Stations and targets add their own.
POINT_COLUMNS = SWITCHES | {
    "latitude": Column("lat y", _axis_units("north", "south")),
    "longitude": Column("lon long lng x", _axis_units("east", "west")),
    "latitude_min": Column("latitude_minutes lat_min lat_minutes lat_m"),
    "latitude_sec": Column("latitude_seconds lat_sec lat_seconds lat_s"),
    "longitude_min": Column("longitude_minutes lon_min long_min lon_minutes long_minutes lon_m long_m"),
    "longitude_sec": Column("longitude_seconds lon_sec long_sec lon_seconds long_seconds lon_s long_s"),
    "altitude_m": Column("altitude alt height elevation elev ele hgt hae z", LENGTHS),
    "min_elevation_deg": Column(
        "min_elevation minimum_elevation min_elevation_angle min_elev min_el elevation_mask mask mask_angle "
        "horizon_mask elevation_deg minimum_elevation_angle elevation_mask_angle min_horizon horizon "
        "elevation_min elev_min el_min elev_mask el_mask elevation_cutoff cutoff cutoff_angle "
        "elevation_angle elevation_degrees elev_deg el_deg",
        _ANGLES,
        resembles=r"^(?!.*\b(max|maximum|m|km|ft|feet|met(er|re)s)\b)"
        r".*(mask|horizon\b|elev|\bel\b|cut ?off|nadir|zenith|theta|min.*(angle|deg))",
    ),
}
_POINT_HEADINGS = (
    "wkt geometry geom the_geom wkt_geom geometry_wkt shape lat_lon lat_lng lat_long latitude_longitude "
    "lon_lat lng_lat long_lat longitude_latitude coordinates coordinate coords coord position pos "
    "geo_point geo_point_2d geolocation geo gps gps_coordinates center centre centroid "
    "georeference geocoded_column geography geog geom_wkt wkt_geometry wkt_point point_wkt"
)
# These head a place's name as often as its position, so they are the last resort.
_VAGUE_POINT_HEADINGS = "location location_1 loc"
_POINT_WORDS = (
    r"\b(wkt|astext|geom\w*|[ck]oord\w*|position|location|lla|llh)\b|\blat\w* (lon|lng)|\b(lon|lng)\w* lat"
)


def place_columns(columns: Mapping[str, Column]) -> Columns:
    """Return the columns of a kind of place, whose position is a latitude and a longitude, or one point."""
    vague = Columns({"point": Column(_VAGUE_POINT_HEADINGS, pattern=_POINT_WORDS), **columns}, ["point"])
    with_point = Columns({"point": Column(_POINT_HEADINGS), **columns}, ["point"], otherwise=vague)
    return Columns(columns, list(_AXES), otherwise=with_point)


def read_points(
    content: bytes, label: str, columns: Columns, max_rows: int, find_names: FindNames | None
) -> list[Row]:
    """Return a row for each place that is switched on, with a latitude and a longitude among its cells.

    `find_names` looks for the names of rows that have none under a known heading.
    """
    content = unpack_one(content, label)
    text = "" if is_zip(content) else read_text(content, label)
    level: Level = "warning"
    if is_json(text) or is_xml(text):
        rows = _records(_json(text, label) if is_json(text) else _kml(text, label), label, columns, max_rows)
        level = "info"  # such files are full of other properties
    else:
        rows = read_table(text or content, label, columns, max_rows, _is_point)
    rows = _with_sides(_with_points_split(rows, columns, label))
    if find_names:
        find_names(rows)
    return screened(rows, label, level)


def _records(entries: Iterator[_Entry], label: str, columns: Columns, max_rows: int) -> list[Row]:
    rows: list[Row] = []
    for place, properties, point in entries:
        if len(rows) == max_rows:
            raise InputError(f"{label}: more places than the limit of {max_rows:,}")
        rows.append(_row(place, columns, properties, point))
    if not rows:
        raise InputError(f"{label}: holds no points")
    return rows


def _with_points_split(rows: list[Row], columns: Columns, label: str) -> list[Row]:
    """Replace each row that has its position in one cell by a row with a latitude and a longitude."""
    rows = [_with_best_point(row, columns) for row in rows]
    points = read_point_cells([row for row in rows if "point" in row.layout.matches], label)
    split = []
    for row in rows:
        if row in points:
            at = row.layout.matches["point"][0].at
            properties = dict(zip(row.layout.headings, row.texts, strict=False))
            del properties[row.layout.headings[at]]
            split.append(_row(row.place, columns, properties, points[row], row.style))
        else:
            split.append(row)
    return split


def _with_best_point(row: Row, columns: Columns) -> Row:
    """Pass over a column that is headed like a position but holds none, if another column does hold one."""
    tried, headings = row, list(row.layout.headings)
    while "point" in tried.layout.matches:
        if is_point_cell(tried.cells.get("point", "")):
            return tried
        at = tried.layout.matches["point"][0].at
        headings[at] = f"note {headings[at]}"
        tried = Row(row.place, columns.layout(tuple(headings)), row.texts, row.style)
    return row


def position(row: Row) -> tuple[float, float]:
    """Return a row's latitude and longitude in degrees."""
    name = row.cells.get("name") or row.cells.get("found_name") or row.cells.get("id", "")
    if name.casefold() in ("total", "sum"):
        raise row.error(f"{name!r} looks like a row of sums, not a place; delete or rename it")
    return _coordinate(row, "latitude"), _coordinate(row, "longitude")


def _coordinate(row: Row, axis: str) -> float:
    degrees = row.degrees(axis, _AXES[axis][0])
    parts = [row.degrees(part) if part in row.cells else 0.0 for part in (f"{axis}_min", f"{axis}_sec")]
    # Beside decimal degrees lat_min is a second copy, and beside lat_max it is the edge of a box.
    if any(parts) and degrees.is_integer() and not any(map(_BOX_EDGE.fullmatch, row.layout.headings)):
        try:
            degrees = math.copysign(sexagesimal([abs(degrees), *parts]), degrees)
        except ValueError as error:
            raise row.error(f"{axis}, with {axis}_min and {axis}_sec, {error}") from None
    side = row.cells.get(f"{axis}_side", "")
    if side and side[0].upper() == _AXES[axis][0][1]:
        return degrees if degrees > 180 else -abs(degrees)
    if side and degrees < 0:
        raise row.error(f"{axis} {quoted(row.cells[axis])} is not in the hemisphere {quoted(side)}")
    return degrees


def _is_point(row: Row) -> bool:
    if "point" in row.cells:
        return is_point_cell(row.cells["point"])
    try:
        latitude_deg, longitude_deg = position(row)
    except InputError:
        return False
    return abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360


def _with_sides(rows: list[Row]) -> list[Row]:
    """Find the columns of hemispheres, and put them in the cells `latitude_side` and `longitude_side`.

    Such columns go by many headings, or by none, so they are told by what they hold. That is not enough,
    since a band may always be S. It takes a plain heading too, or two lesser signs: a vague heading, a
    place beside the coordinate, or a fellow column for the other axis.
    """
    held: dict[tuple[int, str], list[Row]] = {}
    for row in rows:
        for at in row.layout.unused:
            if row.texts[at] and not is_note(row.layout.headings[at]):
                held.setdefault((at, row.layout.headings[at]), []).append(row)
    axes = {key: _axis_of({row.texts[key[0]] for row in own}) for key, own in held.items()}
    for (at, heading), own in held.items():
        axis, key, matches = axes[at, heading], squash(heading), own[0].layout.matches
        is_vague, has_fellow = bool(_VAGUE_SIDE.search(key)), set(axes.values()) >= _AXES.keys()
        is_beside = any(
            abs(rivals[0].at - at) == 1 for name, rivals in matches.items() if name.startswith(axis)
        )
        is_suspect = (is_vague or has_fellow) if axis else re.search("hemis|^(ns|ew)$", key)
        if axis and (_PLAIN_SIDE.search(key) or sum([is_vague, has_fellow, is_beside]) >= 2):
            for row in own:
                row.cells.setdefault(f"{axis}_side", row.texts[at])
                row.layout = replace(row.layout, unused=[one for one in row.layout.unused if one != at])
        elif is_suspect and all(row.degrees(n, sides[0]) >= 0 for row in rows for n, sides in _AXES.items()):
            cause = (
                f"head it N/S or E/W, with one side a cell, or {quoted('note ' + heading)} to pass over it"
            )
            raise own[0].error(f"{quoted(heading)} looks like a hemisphere; {cause}")
    return rows


def _axis_of(texts: set[str]) -> str:
    """Return the axis whose two sides are all that a column holds, or "" if there is none."""
    sides = {text.casefold().removesuffix("ern") for text in texts}
    return next((axis for axis, (ns, *names) in _AXES.items() if sides <= {*ns.casefold(), *names}), "")


def _row(
    place: str, columns: Columns, properties: Mapping[str, Any], point: list[Any], style: Style = PLAIN
) -> Row:
    """Make one row of a place's properties and its point, which has the longitude first.

    The point outranks the properties, except that a height of 0 is what programs write for none.
    """
    stated = Row.of(place, columns, properties, style)
    if not point:
        return stated
    own = dict(zip(("longitude", "latitude", "altitude_m"), point, strict=False))
    located = Row.of(place, columns, own)
    if "altitude_m" not in located.cells or not located.number("altitude_m"):
        own.pop("altitude_m", None)
    elif re.search(r"\d", stated.cells.get("altitude_m", "")):
        heights_m = located.number("altitude_m"), stated.number("altitude_m")
        if not agree(*heights_m):
            raise stated.error(
                "its point has a height of {:g} m, but a property gives {:g} m".format(*heights_m)
            )
    given = {name for key in own for name in (key, f"{key}_min", f"{key}_sec")}
    rest = {
        key: value for key, value in properties.items() if given.isdisjoint(columns.layout((key,)).matches)
    }
    if isinstance(own.get("altitude_m"), float):  # its point must not pass for the table's mark of thousands
        own["altitude_m"] = unambiguous(own["altitude_m"])
    return Row.of(place, columns, rest | own, style)


def _json(text: str, label: str) -> Iterator[_Entry]:
    document = parse_json(text, label)
    crs = document.get("crs") if isinstance(document, dict) else None
    if crs and not WGS84.search(str(crs)):
        raise InputError(
            f"{label}: its crs is not longitude and latitude in WGS-84 (EPSG:4326); reproject it"
        )
    for count, entry in enumerate(_entries(document, label), start=1):
        match entry:
            case {"geometry": {"type": _} | None as geometry}:
                place, properties = f"{label}, feature {count}", entry.get("properties")
                properties = properties if isinstance(properties, dict) else {}
                yield place, _flat({"id": entry.get("id")} | properties), _point(geometry, place)
            case dict():
                yield f"{label}, entry {count}", _flat(entry), []
            case _:
                raise InputError(f"{label}, entry {count}: must be an object with a latitude and a longitude")


def _entries(document: Any, label: str, depth: int = 4) -> list[Any]:
    """Return the entries: a list, one entry, entries by name, or the one list in a wrapper."""
    if isinstance(document, list):
        return document
    if isinstance(document.get("features"), list):
        return list(document["features"])
    if "geometry" in document or {"lat", "latitude", "latitudedeg"} & set(map(squash, document)):
        return [document]
    lists = [one for one in document.values() if isinstance(one, list) and one and isinstance(one[0], dict)]
    if len(lists) == 1:
        if document.get("next"):
            log("warning", f"{label}: is one page of a longer list, and the other pages are not fetched")
        return lists[0]
    if not {"location", "position", "coordinates", "wkt"}.isdisjoint(map(squash, document)):
        return [document]
    if document and all(isinstance(one, list) and len(one) in (2, 3) for one in document.values()):
        return [{"name": name, "position": pair} for name, pair in document.items()]
    inner = [one for one in document.values() if isinstance(one, dict)]
    if len(inner) == 1 and _is_wrapper(inner[0]) and depth:
        return _entries(inner[0], label, depth - 1)
    if document and all(isinstance(one, dict) for one in document.values()):
        return [{"name": name} | entry for name, entry in document.items()]
    raise InputError(f"{label}: must be a GeoJSON FeatureCollection of points, or one list of places")


def _is_wrapper(value: dict[str, Any]) -> bool:
    """Return whether an object holds places, and is not itself one."""
    is_place = any(_NESTED_KEYS.search(key) or squash(key).startswith(("lat", "lon", "lng")) for key in value)
    return not is_place and any(isinstance(one, list | dict) for one in value.values())


def _point(geometry: Any, place: str) -> list[Any]:
    match geometry:
        case {"type": "Point", "coordinates": [_, _, *_] as point} | {
            "type": "MultiPoint",
            "coordinates": [[_, _, *_] as point],
        }:
            return list(point)
    raise InputError(f"{place}: a station or target must be a Point, with a longitude and then a latitude")


def _flat(record: dict[str, Any], depth: int = 2) -> dict[str, Any]:
    """Return a record with the keys of a nested object, such as a location, beside its own."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and value.get("type") == "Point" and "coordinates" in value:
            flat["lon_lat"] = value["coordinates"]
        elif isinstance(value, dict) and depth and _NESTED_KEYS.search(key):
            flat |= {inner: item for inner, item in _flat(value, depth - 1).items() if inner not in record}
        elif not (key == "antenna" and isinstance(value, list)):  # SatNOGS lists one receiver's bands there
            flat[key] = value
    return flat


def _kml(text: str, label: str) -> Iterator[_Entry]:
    root = parse_xml(text, label)
    if root.tag not in ("kml", "Document", "Folder", "Placemark"):
        raise InputError(f"{label}: is XML, but not KML")
    if root.find(".//NetworkLink") is not None:
        log("warning", f"{label}: its links to other files are not followed")
    shapes = []
    for count, placemark in enumerate(root.iter("Placemark"), start=1):
        place, name = f"{label}, placemark {count}", placemark.findtext("name", "").strip()
        points = [found.text or "" for found in placemark.iterfind(".//Point/coordinates")]
        if not points:
            shapes.append(quoted(name) if name else str(count))
            continue
        point = re.sub(r"\s*,\s*", ",", " ".join(points).strip()).split(",")
        if len(points) > 1 or not 2 <= len(point) <= 3 or any(len(part.split()) > 1 for part in point):
            raise InputError(f"{place}: must be one Point, with a longitude and then a latitude")
        yield place, _extended_data(placemark) | ({"name": name} if name else {}), point
    if shapes:
        log("warning", f"{label}: placemarks left out, since they are not points: {', '.join(shapes[:20])}")


def _extended_data(placemark: Element) -> dict[str, Any]:
    data = {one.get("name", ""): one.findtext("value") for one in placemark.iter("Data")}
    return data | {one.get("name", ""): one.text for one in placemark.iter("SimpleData")}
