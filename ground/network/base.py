"""Defines what the planner and the harness may ask of any network."""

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
    """The links that are up at one instant, each from a node in `a` to a node in `b`.

    Nodes are numbered satellites first, and a downlink has its station in `b`. A link carries data in both
    directions, unless `one_way` says that it only goes from `a` to `b`.
    """

    satellites: int
    stations: int
    a: Indices
    b: Indices
    distances_m: Floats
    one_way: Flags | None = None

    def where(self, keep: Flags) -> "Snapshot":
        """Return a snapshot of only the links to `keep`."""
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
        """Return one number for each link, which identifies its two ends."""
        return self.a * (self.satellites + self.stations) + self.b


class Network(ABC):
    """Named satellites and stations, and the links between them over time."""

    has_crosslinks = True
    relays = 0  # how many of the last satellites form a relay layer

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
        """Return the route to the station that is the fewest hops away, or [] if `peers_of` leads to none."""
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
    def snapshot(self, time_s: float) -> Snapshot:
        """Return the links that are up at an instant."""

    @abstractmethod
    def links_of(self, satellite: str, time_s: float) -> dict[str, float]:
        """Return the distance in metres to each node that the satellite can reach."""

    @abstractmethod
    def distance_m(self, satellite: str, peer: str, time_s: float) -> float | None:
        """Return the length of one link, or None while it is down."""

    @abstractmethod
    def contacts(self, satellite: str, from_s: float, until_s: float, downlinks: bool) -> Iterable[Contact]:
        """Return a satellite's contacts that overlap this time, in order of start.

        They are those with stations if `downlinks` is set, and otherwise those with satellites.
        """

    def sunlit(self, time_s: float) -> Flags:
        """Return whether each satellite is in sunlight."""
        flags: Flags = self.sunlit_at_each(np.array([time_s]))[0]
        return flags

    @abstractmethod
    def sunlit_at_each(self, times_s: Floats) -> Flags:
        """Return whether each satellite is in sunlight, indexed by time and then by satellite."""

    @abstractmethod
    def next_review_s(self, satellite: str, peer: str, from_s: float, end_s: float) -> float:
        """Return when a link that is in use until `end_s` next sets, or must have its rate reviewed."""

    def rate_bps(self, satellite: str, peer: str, time_s: float) -> float | None:
        """Return the fixed rate of a link that is up, or None if the link budget gives its rate."""
        return None

    def answer_distance_m(self, sender: str, receiver: str, time_s: float) -> float | None:
        """Return how far an answer to the sender's data has to travel now, or None if it cannot."""
        return self.distance_m(sender, receiver, time_s)
