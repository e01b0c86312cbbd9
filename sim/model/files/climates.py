"""Giving each station a climate: the figures in its row, and for the rest the nearest bundled station's."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta
from msgspec.structs import replace

from common.logs import log
from ground.network.earth import EQUATORIAL_RADIUS_M, site_geometry
from ground.network.ksat import KSAT_CLIMATES, KSAT_SITES
from ground.network.spec import Climate, Site
from sim.model.files.columns import Column, units
from sim.model.files.points import POINT_COLUMNS
from sim.model.files.row import Row
from sim.model.files.sheets import convert
from sim.model.files.text import quoted
from sim.model.scenario.types import Table

# About the spacing of the ITU's maps of cloud and vapour.
_SAME_CLIMATE_KM = 100.0
_NAMED_IN_A_WARNING = 10
_KM_PER_UNIT = {unit: size_m / 1e3 for unit, size_m in POINT_COLUMNS["altitude_m"].units.items()}

CLIMATE_COLUMNS = {
    "rain_rate_mm_h": Column("rain_rate r001 rain_rate_001 rainfall_rate", units({"mmh mmhr mmperh": 1})),
    "rain_height_km": Column("rain_height", _KM_PER_UNIT),
    "cloud_kg_m2": Column(),
    "vapour_kg_m2": Column("vapor_kg_m2"),
    "wet_refractivity": Column("n_wet"),
}


class _Figures(Table, frozen=True):
    rain_rate_mm_h: Annotated[float, Meta(ge=0, le=300, description="a rate from 0 to 300")] | None = None
    rain_height_km: Annotated[float, Meta(ge=0, le=10, description="a height from 0 to 10")] | None = None
    cloud_kg_m2: Annotated[float, Meta(ge=0, le=20, description="a number from 0 to 20")] | None = None
    vapour_kg_m2: Annotated[float, Meta(ge=0, le=100, description="a number from 0 to 100")] | None = None
    wet_refractivity: Annotated[float, Meta(ge=0, le=200, description="a number from 0 to 200")] | None = None


def with_climates(sites: Sequence[Site], rows: Sequence[Row], label: str) -> tuple[Site, ...]:
    found, guesses = [], []
    for site, row, (nearest, distance_km) in zip(sites, rows, _nearest_bundled(sites), strict=True):
        given = {column: row.number(column) for column in CLIMATE_COLUMNS if column in row.cells}
        figures = convert(given, _Figures, f"{row.place} ({site.name[:60]})")
        found.append(replace(site, climate=_climate(figures, KSAT_CLIMATES[nearest], site.altitude_m)))
        lacking = [column for column in CLIMATE_COLUMNS if column not in given]
        if lacking and distance_km > _SAME_CLIMATE_KM:
            taken = ", ".join(lacking) if given else "its climate"
            guesses.append((distance_km, f"{quoted(site.name)} takes {taken} from {nearest}"))
    if guesses:
        farthest = sorted(guesses, reverse=True)[:_NAMED_IN_A_WARNING]
        told = [f"{what}, {distance_km:,.0f} km away" for distance_km, what in farthest]
        if len(guesses) > len(told):
            told.append(f"{len(guesses) - len(told):,} more stations do likewise")
        cure = f"The columns {', '.join(CLIMATE_COLUMNS)} give a station its own"
        log("warning", f"{label}: {'; '.join(told)}. {cure}")
    return tuple(found)


def _climate(figures: _Figures, nearest: Climate, altitude_m: float) -> Climate:
    height_km = figures.rain_height_km
    return Climate(
        nearest.rain_rate_mm_h if figures.rain_rate_mm_h is None else figures.rain_rate_mm_h,
        nearest.rain_depth_km if height_km is None else max(0.0, height_km - altitude_m / 1e3),
        _scaled(nearest.cloud_kg_m2, figures.cloud_kg_m2),
        _scaled(nearest.vapour_kg_m2, figures.vapour_kg_m2),
        nearest.wet_refractivity if figures.wet_refractivity is None else figures.wet_refractivity,
    )


def _scaled(columns: tuple[float, ...], first: float | None) -> tuple[float, ...]:
    """Scale a distribution so that it begins at `first`.

    One that is all 0, as Troll's cloud is, stays 0 after.
    """
    if first is None:
        return columns
    return (first, *(first * column / columns[0] if column else 0.0 for column in columns[1:]))


def _nearest_bundled(sites: Sequence[Site]) -> list[tuple[str, float]]:
    """Return, for each site, the name of the nearest bundled station and its distance in km."""
    places_deg = np.array([*KSAT_SITES.values(), *((one.latitude_deg, one.longitude_deg) for one in sites)])
    _, zeniths = site_geometry(places_deg[:, 0], places_deg[:, 1], np.zeros(len(places_deg)))
    names = list(KSAT_SITES)
    cosines = np.clip(zeniths[len(names) :] @ zeniths[: len(names)].T, -1, 1)
    distances_km = np.arccos(cosines) * EQUATORIAL_RADIUS_M / 1e3
    return [(names[row.argmin()], float(row.min())) for row in distances_km]
