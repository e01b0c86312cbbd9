"""Resolving a scenario's stations, which are the paper's or those of a file."""

from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any

from msgspec import Meta
from msgspec.structs import asdict

from common.limits import MAX_STATIONS
from common.protocol.packets import PLANNER
from ground.network.ksat import KSAT_CLIMATES, KSAT_SITES
from ground.network.spec import Site
from sim.model.files.climates import CLIMATE_COLUMNS, with_climates
from sim.model.files.columns import Column
from sim.model.files.place_names import distinct_names, find_headed_names
from sim.model.files.points import POINT_COLUMNS, place_columns, position, read_points
from sim.model.files.row import Row
from sim.model.files.sheets import convert, file_at
from sim.model.scenario.load import Scenario
from sim.model.scenario.topology import Ground
from sim.model.scenario.types import Elevation, Latitude, Longitude, Name, Several, Table

# A plain number needs only an entry here, and fields of the same name in _Station and in Site.
_NUMBERS = {
    "altitude_m": replace(
        POINT_COLUMNS["altitude_m"],
        resembles=r"^(?!.*(mask|\bmin|\bmax|angle|deg))"
        r".*(\balt\b(?! (id|name))|altitud|altura|height|"
        r"h ?(ö|oe)he|\belev|\b(a?msl|m?asl|hgt)\b|^h( m| km)?$)",
    ),
    "antennas": Column(
        "antenna_count num_antennas n_antennas number_of_antennas antennae antenna dishes "
        "no_of_antennas dish_count num_dishes number_of_dishes",
        resembles=r"\b(antennas|dishes)\b|\b(n|nr|nb|num|number|count|qty)\b.*\b(ant|dish)|\b(ant|dish).*(count|qty)",
    ),
}
_COLUMNS = place_columns(
    POINT_COLUMNS
    | _NUMBERS
    | CLIMATE_COLUMNS
    | {
        "name": Column("station_name site_name station ground_station site title label location city"),
        "id": Column("station_id"),
    }
)


class _Station(Table, frozen=True):
    name: Name
    latitude: Latitude
    longitude: Longitude
    min_elevation_deg: Elevation
    antennas: Several | None
    altitude_m: Annotated[float, Meta(ge=-1000, le=50_000, description="a height from -1,000 to 50,000")] = 0


def resolve_sites(scenario: Scenario) -> tuple[Site, ...]:
    ground, weather = scenario.settings.ground, scenario.settings.weather is not None
    if ground.stations is None:
        return tuple(
            Site(
                name,
                latitude_deg,
                longitude_deg,
                ground.min_elevation_deg,
                antennas=ground.antennas,
                climate=KSAT_CLIMATES[name] if weather else None,
            )
            for name, (latitude_deg, longitude_deg) in KSAT_SITES.items()
        )
    with file_at(scenario, ("ground", "stations"), ground.stations) as content:
        return read_sites(content, ground.stations, ground, weather, scenario.reads_newer_columns)


@lru_cache(maxsize=8)
def read_sites(
    content: bytes, label: str, defaults: Ground, weather: bool = False, finds_names: bool = True
) -> tuple[Site, ...]:
    rows = read_points(content, label, _COLUMNS, MAX_STATIONS, find_headed_names if finds_names else None)
    names = [_name(row, f"GS{count}") for count, row in enumerate(rows, start=1)]
    sites: dict[str, Site] = {}
    for row, name in zip(rows, distinct_names(rows, names), strict=True):
        site = _site(row, name, defaults)
        if site.name == PLANNER:
            raise row.error(f"the name {PLANNER!r} is the planner's own")
        if sites.setdefault(site.name, site) is not site:
            raise row.error(f"an earlier station is also named {site.name!r}")
    return with_climates(list(sites.values()), rows, label) if weather else tuple(sites.values())


def _name(row: Row, default_name: str) -> str:
    if "name" in row.layout.matches:
        return row.cells.get("name", default_name)
    return row.cells.get("id") or row.cells.get("found_name", default_name)


def _site(row: Row, name: str, defaults: Ground) -> Site:
    latitude_deg, longitude_deg = position(row)
    values: dict[str, Any] = {
        "name": name,
        "latitude": latitude_deg,
        "longitude": longitude_deg,
        "min_elevation_deg": defaults.min_elevation_deg,
        "antennas": defaults.antennas,
    }
    if "min_elevation_deg" in row.cells:
        values["min_elevation_deg"] = row.degrees("min_elevation_deg")
    for column in filter(row.cells.__contains__, _NUMBERS):
        number = row.number(column)
        values[column] = int(number) if number.is_integer() and abs(number) < 2**53 else number
    found = asdict(convert(values, _Station, f"{row.place} ({name[:60]})"))
    return Site(latitude_deg=found.pop("latitude"), longitude_deg=found.pop("longitude"), **found)
