"""Describes a network as plain data, from which the planner's process builds its own copy."""

from typing import Literal

from msgspec import Struct

from ground.network.contacts import Contact

CLIMATE_SHARES = (0.01, 0.03, 0.1, 0.2, 0.5)


class Climate(Struct, frozen=True):
    """The weather of an average year above a station.

    The rain rate is exceeded 0.01% of the time, and the rain reaches `rain_depth_km` above the station.
    The columns of cloud water and of vapour are those exceeded for each of CLIMATE_SHARES of the time.
    """

    rain_rate_mm_h: float
    rain_depth_km: float
    cloud_kg_m2: tuple[float, ...]
    vapour_kg_m2: tuple[float, ...]
    wet_refractivity: float


class Site(Struct, frozen=True):
    """A ground station. `antennas` is how many satellites it can hear at once; None is no limit.

    It has a `climate` only where weather is modelled.
    """

    name: str
    latitude_deg: float
    longitude_deg: float
    min_elevation_deg: float
    altitude_m: float = 0.0
    antennas: int | None = None
    climate: Climate | None = None


class Shell(Struct, frozen=True, omit_defaults=True):
    """A Walker shell. `raan_deg` is the right ascension of its first plane's ascending node; None is 0."""

    pattern: Literal["star", "delta"]
    planes: int
    per_plane: int
    altitude_km: float
    inclination_deg: float
    phasing: int
    raan_deg: float | None = None


class Relays(Struct, frozen=True):
    """A layer of relays, each of which crosses the equator at its longitude at the start.

    Without `altitude_km`, they are at the geostationary height.
    """

    longitudes_deg: tuple[float, ...]
    altitude_km: float | None
    inclination_deg: float


class DrawnSpec(Struct, frozen=True, tag="drawn"):
    satellites: tuple[str, ...]
    antennas: dict[str, int | None]
    links_m: tuple[tuple[str, str, float], ...]
    # One way, by start: the links that have a window or a fixed rate. Those of a pair never overlap.
    contacts: tuple[Contact, ...] = ()


class WalkerSpec(Struct, frozen=True, tag="walker"):
    shells: tuple[Shell, ...]
    sites: tuple[Site, ...]
    start_unix_s: float
    nearest_only: bool = False
    terminals: int = 4
    range_m: float | None = None
    relays: Relays | None = None


class Elements(Struct, frozen=True, array_like=True):
    """One satellite's SGP4 mean elements. `number` is its catalogue number, or 0 if it has none."""

    name: str
    number: int
    epoch_unix_s: float
    revolutions_per_day: float
    eccentricity: float
    inclination_deg: float
    node_deg: float
    perigee_deg: float
    anomaly_deg: float
    bstar: float


class Ephemeris(Struct, frozen=True, array_like=True):
    """The packed arcs of one satellite of a catalogue. They have no break from the start to `until_s`."""

    satellite: int
    until_s: float
    arcs: tuple[bytes, ...]


class Catalogue(Struct, frozen=True, cache_hash=True, omit_defaults=True):
    """Real satellites and their terminals.

    `losses_s` holds each satellite that decays during the run, with the time. `first_links` are the
    permanent links at the start, which are costly to assign. A satellite with one of the `ephemerides`
    flies by that, and its elements only say what kind of orbit it has.
    """

    elements: tuple[Elements, ...]
    start_unix_s: float
    terminals: int
    range_m: float
    losses_s: tuple[tuple[int, float], ...]
    first_links: tuple[tuple[int, int], ...]
    ephemerides: tuple[Ephemeris, ...] = ()


class ElementsSpec(Struct, frozen=True, tag="elements"):
    catalogue: Catalogue
    sites: tuple[Site, ...]
    nearest_only: bool = False
    relays: Relays | None = None


NetworkSpec = DrawnSpec | WalkerSpec | ElementsSpec
