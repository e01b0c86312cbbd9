"""The keys that describe satellites' places and the stations."""

from typing import Annotated, Literal

from msgspec import Meta

from sim.model.scenario.types import (
    Elevation,
    Inclination,
    Longitude,
    Moment,
    Name,
    NonNegative,
    Positive,
    SatelliteCount,
    Several,
    Table,
    Whole,
)

Altitude = Annotated[float, Meta(ge=100, le=50_000, description="a height from 100 to 50,000")]


class Link(Table, frozen=True, omit_defaults=True):
    """A link in both directions, from `start_s` to `end_s`. Without `rate_bps`, its budget gives the rate."""

    a: Name
    b: Name
    distance_km: Positive
    start_s: Moment = 0.0
    end_s: NonNegative | None = None
    rate_bps: Positive | None = None


class DrawnStation(Table, frozen=True):
    name: Name
    antennas: Several | None = None


class DrawnNetwork(Table, frozen=True):
    """A network that is drawn by hand.

    Every end of a link that is not a station is a satellite. `satellites` adds those with no link.
    A `graphml` file stands in for all three, and a plan of `contacts` for the links.
    """

    stations: tuple[Name | DrawnStation, ...] = ()
    links: tuple[Link, ...] = ()
    satellites: tuple[Name, ...] = ()
    graphml: str | None = None
    contacts: str | None = None


class Shell(Table, frozen=True):
    pattern: Literal["star", "delta"] = "star"
    planes: SatelliteCount = 7
    per_plane: SatelliteCount = 20
    altitude_km: Altitude = 600.0
    inclination_deg: Inclination = 98.6
    phasing: Whole = 0
    raan_deg: Annotated[float, Meta(ge=-360, le=360, description="an angle from -360 to 360")] | None = None
    local_time_h: Annotated[float, Meta(ge=0, le=24, description="a time of day from 0 to 24")] | None = None


class Filter(Table, frozen=True):
    """Which satellites of an elements file to use. In `name`, `*` is any text and `?` any character."""

    name: Name | tuple[Name, ...] = ()
    min_altitude_km: NonNegative | None = None
    max_altitude_km: NonNegative | None = None
    min_inclination_deg: Inclination | None = None
    max_inclination_deg: Inclination | None = None


class Constellation(Shell, frozen=True):
    """One Walker shell, several `shells`, or one or several files of `elements`."""

    shells: tuple[Shell, ...] = ()
    elements: str | tuple[str, ...] | None = None
    filter: Filter = Filter()
    terminals: Annotated[int, Meta(ge=0, le=16, description="a whole number from 0 to 16")] | None = None
    range_km: Positive | None = None


class RelayLayer(Table, frozen=True):
    """A layer of relay satellites. Without `altitude_km`, they are geostationary."""

    longitudes_deg: tuple[Longitude, ...] = (0.0, 120.0, 240.0)
    altitude_km: Altitude | None = None
    inclination_deg: Inclination = 0.0


class Ground(Table, frozen=True):
    stations: str | None = None
    min_elevation_deg: Elevation = 30.0
    antennas: Several | None = None
    processors: Several | None = None
    nearest_only: bool = False
