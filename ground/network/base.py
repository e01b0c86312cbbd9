"""What the planner and the harness ask of any network."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Snapshot:
    """The links at one instant. Nodes are numbered satellites first; a downlink ends in `b`."""

    satellites: int
    stations: int
    a: Indices
    b: Indices
    distances_m: Floats

    def where(self, keep: Flags) -> "Snapshot":
        return Snapshot(self.satellites, self.stations, self.a[keep], self.b[keep], self.distances_m[keep])

    def keys(self) -> Indices:
        return self.a * (self.satellites + self.stations) + self.b


class Network(ABC):
    def __init__(self, satellites: Sequence[str], antennas: dict[str, int | None]) -> None:
        self.satellites = list(satellites)
        self.stations = list(antennas)
        self.antennas = list(antennas.values())
        self.names = self.satellites + self.stations
        self.index = {name: index for index, name in enumerate(self.names)}
        self.numbers: dict[str, int] = {}  # the catalogue numbers of real satellites

    def is_station(self, name: str) -> bool:
        return self.index[name] >= len(self.satellites)

    @abstractmethod
    def snapshot(self, time_s: float) -> Snapshot: ...

    @abstractmethod
    def links_of(self, satellite: str, time_s: float) -> dict[str, float]:
        """The distance in metres to each node that the satellite can reach."""

    @abstractmethod
    def next_contact_s(self, satellite: str, from_s: float, until_s: float, lasting_s: float) -> float | None:
        """When the satellite first sees a station that it will still see `lasting_s` later."""

    @abstractmethod
    def sunlit(self, time_s: float) -> Flags: ...

    def downlinks_of(self, satellite: str, time_s: float) -> dict[str, float]:
        return {node: m for node, m in self.links_of(satellite, time_s).items() if self.is_station(node)}

    def lasting_snapshot(self, time_s: float, lasting_s: float) -> Snapshot:
        """The links that are up now and will still be up `lasting_s` later."""
        now = self.snapshot(time_s)
        return now.where(np.isin(now.keys(), self.snapshot(time_s + lasting_s).keys(), assume_unique=True))
