"""Models a network that is drawn by hand or read from a contact plan."""

import math
from bisect import bisect_right
from collections import defaultdict
from operator import attrgetter

import numpy as np

from common.physics.link import flight_time_s
from ground.network.base import Flags, Floats, Network, Snapshot
from ground.network.contacts import Contact
from ground.network.spec import DrawnSpec

_START = attrgetter("start_s")


class DrawnNetwork(Network):
    """A network whose links have given lengths. A link may also have a window and a fixed rate."""

    def __init__(self, spec: DrawnSpec) -> None:
        super().__init__(spec.satellites, spec.antennas)
        self._timed = [contact for contact in spec.contacts if not self.is_station(contact.sender)]
        # By sender and receiver, and then by start.
        self.pairs: dict[str, dict[str, list[Contact]]] = {name: defaultdict(list) for name in self.names}
        for a, b, distance_m in spec.links_m:
            self.pairs[a][b].append(Contact(a, b, 0.0, math.inf, distance_m))
            self.pairs[b][a].append(Contact(b, a, 0.0, math.inf, distance_m))
        for contact in spec.contacts:
            self.pairs[contact.sender][contact.receiver].append(contact)
        self.has_crosslinks = any(
            not self.is_station(to) for name in self.satellites for to in self.pairs[name]
        )
        links = [sorted((self.index[a], self.index[b])) for a, b, _ in spec.links_m]
        links += [[self.index[contact.sender], self.index[contact.receiver]] for contact in self._timed]
        ends = np.array(links, dtype=np.int64).reshape(-1, 2)
        distances_m = [distance_m for _, _, distance_m in spec.links_m] + [c.distance_m for c in self._timed]
        one_way = np.arange(len(ends)) >= len(spec.links_m) if self._timed else None
        self._every_link = Snapshot(
            len(self.satellites),
            len(self.stations),
            ends[:, 0],
            ends[:, 1],
            np.array(distances_m, np.float64),
            one_way,
        )
        windows_s = [(0.0, math.inf)] * len(spec.links_m) + [(c.start_s, c.end_s) for c in self._timed]
        self._starts_s, self._ends_s = np.array(windows_s).reshape(-1, 2).T

    def snapshot(self, time_s: float) -> Snapshot:
        if not self._timed:
            return self._every_link
        return self._every_link.where((self._starts_s <= time_s) & (time_s < self._ends_s))

    def links_of(self, satellite: str, time_s: float) -> dict[str, float]:
        distances_m = ((peer, self.distance_m(satellite, peer, time_s)) for peer in self.pairs[satellite])
        return {peer: distance_m for peer, distance_m in distances_m if distance_m is not None}

    def distance_m(self, satellite: str, peer: str, time_s: float) -> float | None:
        contact = self._latest(satellite, peer, time_s)
        return contact.distance_m if contact and time_s < contact.end_s else None

    def rate_bps(self, satellite: str, peer: str, time_s: float) -> float | None:
        contact = self._latest(satellite, peer, time_s) if self._timed else None
        return contact.rate_bps if contact else None

    def answer_distance_m(self, sender: str, receiver: str, time_s: float) -> float | None:
        """Return the length of the contact that has just brought data from the sender, if there is one.

        A contact carries the answers to all that was sent on it, even if it is one-way or has ended.
        """
        contacts = self.pairs[sender].get(receiver, [])
        begun = bisect_right(contacts, time_s, key=_START)
        for contact in reversed(contacts[max(begun - 8, 0) : begun]):
            if time_s <= contact.end_s + flight_time_s(contact.distance_m or 0.0) + 1e-6:
                return contact.distance_m
        return None

    def contacts(self, satellite: str, from_s: float, until_s: float, downlinks: bool) -> list[Contact]:
        found = []
        for peer, contacts in self.pairs[satellite].items():
            if self.is_station(peer) == downlinks:
                first = max(bisect_right(contacts, from_s, key=_START) - 1, 0)
                after_last = bisect_right(contacts, until_s, key=_START)
                found += [contact for contact in contacts[first:after_last] if contact.end_s > from_s]
        return sorted(found, key=_START)

    def next_review_s(self, satellite: str, peer: str, from_s: float, end_s: float) -> float:
        contact = self._latest(satellite, peer, from_s)
        return contact.end_s if contact else from_s

    def sunlit_at_each(self, times_s: Floats) -> Flags:
        return np.ones((len(times_s), len(self.satellites)), dtype=np.bool_)

    def _latest(self, satellite: str, peer: str, time_s: float) -> Contact | None:
        """Return the last contact between two nodes that has begun by this time. It may have ended."""
        contacts = self.pairs[satellite].get(peer, [])
        begun = bisect_right(contacts, time_s, key=_START)
        return contacts[begun - 1] if begun else None
