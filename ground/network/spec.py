"""A network as plain data, which the planner's process builds its own copy from."""

from typing import Literal

from msgspec import Struct


class Site(Struct, frozen=True):
    """A ground station. `antennas` is how many satellites it can hear at once; None is no limit."""

    name: str
    latitude_deg: float
    longitude_deg: float
    min_elevation_deg: float
    altitude_m: float = 0.0
    antennas: int | None = None


class Shell(Struct, frozen=True):
    pattern: Literal["star", "delta"]
    planes: int
    per_plane: int
    altitude_km: float
    inclination_deg: float
    phasing: int


class DrawnSpec(Struct, frozen=True, tag="drawn"):
    satellites: tuple[str, ...]
    antennas: dict[str, int | None]
    links_m: tuple[tuple[str, str, float], ...]


class WalkerSpec(Struct, frozen=True, tag="walker"):
    shells: tuple[Shell, ...]
    sites: tuple[Site, ...]
    start_unix_s: float
    nearest_only: bool = False


NetworkSpec = DrawnSpec | WalkerSpec
