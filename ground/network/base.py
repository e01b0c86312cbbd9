"""What the planner and the harness ask of any network."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ground.network.contacts import Contact

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
Vector = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The links at one instant. Nodes are numbered satellites first; a downlink ends in `b`.

    A link goes both ways, unless `one_way` says that it only goes from `a` to `b`.
    """

    satellites: int
    stations: int
    a: Indices
    b: Indices
    distances_m: Floats
    one_way: Flags | None = None

    def where(self, keep: Flags) -> "Snapshot":
        one_way = None if self.one_way is None else self.one_way[keep]
        return Snapshot(
            self.satellites, self.stations, self.a[keep], self.b[keep], self.distances_m[keep], one_way
        )

    def distance_m(self, a: int, b: int) -> float:
        """Return the length of a link that the snapshot has. Its ends may be named in either order."""
        keys, distances_m = self._by_key
        nodes = self.satellites + self.stations
        place = bisect_left(keys, a * nodes + b)
        if place == len(keys) or keys[place] != a * nodes + b:
            place = bisect_left(keys, b * nodes + a)
        return float(distances_m.item(place))

    @cached_property
    def _by_key(self) -> tuple[memoryview, Floats]:
        """The links' keys in order, in a form that is quick to read one at a time, and their lengths."""
        keys = self.keys()
        order = keys.argsort(kind="stable")
        return keys[order].data, self.distances_m[order]

    def keys(self) -> Indices:
        return self.a * (self.satellites + self.stations) + self.b


class Network(ABC):
    has_crosslinks = True
    relays = 0  # so many of the last satellites

    def __init__(self, satellites: Sequence[str], antennas: dict[str, int | None]) -> None:
        self.satellites = list(satellites)
        self.stations = list(antennas)
        self.antennas = list(antennas.values())
        self.names = self.satellites + self.stations
        self.index = {name: index for index, name in enumerate(self.names)}
        self.numbers: dict[str, int] = {}  # the catalogue numbers of real satellites

    @property
    def fleet(self) -> list[str]:
        """The satellites that take data, which are all but those of a relay layer."""
        return self.satellites[: len(self.satellites) - self.relays]

    def is_station(self, name: str) -> bool:
        return self.index[name] >= len(self.satellites)

    def fewest_hops(self, satellite: str, peers_of: Callable[[str], Iterable[str]]) -> list[str]:
        """The path to the station that is the fewest hops away, or nothing if `peers_of` leads to none."""
        paths, frontier = {satellite: [satellite]}, deque([satellite])
        while frontier:
            node = frontier.popleft()
            for peer in peers_of(node):
                if self.is_station(peer):
                    return [*paths[node], peer]
                if peer not in paths:
                    paths[peer] = [*paths[node], peer]
                    frontier.append(peer)
        return []

    @abstractmethod
    def snapshot(self, time_s: float) -> Snapshot: ...

    @abstractmethod
    def links_of(self, satellite: str, time_s: float) -> dict[str, float]:
        """The distance in metres to each node that the satellite can reach."""

    @abstractmethod
    def distance_m(self, satellite: str, peer: str, time_s: float) -> float | None:
        """Of one link, or None while it is down."""

    @abstractmethod
    def contacts(self, satellite: str, from_s: float, until_s: float, downlinks: bool) -> Iterable[Contact]:
        """The satellite's contacts with stations, or else with satellites, that touch this time. By start."""

    @abstractmethod
    def sunlit(self, time_s: float) -> Flags: ...

    @abstractmethod
    def next_review_s(self, satellite: str, peer: str, from_s: float, end_s: float) -> float:
        """When a link that is up now, and is needed until `end_s`, sets or should be looked at again."""

    def rate_bps(self, satellite: str, peer: str, time_s: float) -> float | None:
        """Of a link that is up, if that is fixed."""
        return None

    def answer_distance_m(self, sender: str, receiver: str, time_s: float) -> float | None:
        """How far an answer to the sender's data has to go now, if it can."""
        return self.distance_m(sender, receiver, time_s)
