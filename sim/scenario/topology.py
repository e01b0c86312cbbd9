"""The keys that describe satellites' places and the stations."""

from typing import Annotated, Literal

from msgspec import Meta

from sim.scenario.types import Elevation, Inclination, Name, Positive, SatelliteCount, Several, Table, Whole


class Link(Table, frozen=True):
    a: Name
    b: Name
    distance_km: Positive


class DrawnStation(Table, frozen=True):
    name: Name
    antennas: Several | None = None


class DrawnNetwork(Table, frozen=True):
    """Every end of a link that is not a station is a satellite. `satellites` adds those with no link."""

    stations: tuple[Name | DrawnStation, ...]
    links: tuple[Link, ...]
    satellites: tuple[Name, ...] = ()


class Shell(Table, frozen=True):
    pattern: Literal["star", "delta"] = "star"
    planes: SatelliteCount = 7
    per_plane: SatelliteCount = 20
    altitude_km: Annotated[float, Meta(ge=100, le=50_000, description="a height from 100 to 50,000")] = 600.0
    inclination_deg: Inclination = 98.6
    phasing: Whole = 0


class Constellation(Shell, frozen=True):
    shells: tuple[Shell, ...] = ()


class Ground(Table, frozen=True):
    min_elevation_deg: Elevation = 30.0
    antennas: Several | None = None
    nearest_only: bool = False
