"""The share of a station's antennas that a satellite can expect, where nothing is reserved."""

import math
from collections import defaultdict

import numpy as np

from ground.network.base import Floats, Network
from ground.network.orbiting import OrbitingNetwork

# In orbit, beyond this many satellite-hours, finding the whole fleet's passes would take too long.
_MOST_SATELLITE_HOURS = 10_000.0
_BLOCK_S = 6 * 3600.0


class Contention:
    """Counts the satellites in view of each station that has too few antennas. They share those evenly."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._antennas = {
            station: count
            for station, count in zip(network.stations, network.antennas, strict=True)
            if count and count < len(network.satellites)
        }
        self._from_s = self._until_s = 0.0
        # For each station, some times, and the seconds that one satellite in view has had by each of them.
        self._heard_s: dict[str, tuple[Floats, Floats]] = {}

    def cover(self, from_s: float, until_s: float) -> None:
        """Make sure that the passes of this time have been counted."""
        if not self._antennas or (self._from_s <= from_s and until_s <= self._until_s):
            return
        network = self._network
        self._from_s, self._until_s, self._heard_s = 0.0, until_s, {}
        if isinstance(network, OrbitingNetwork):
            self._from_s = from_s // _BLOCK_S * _BLOCK_S
            self._until_s = (
                until_s if until_s - from_s < 4 * _BLOCK_S else math.ceil(until_s / _BLOCK_S) * _BLOCK_S
            )
            if len(network.satellites) * (self._until_s - self._from_s) / 3600 > _MOST_SATELLITE_HOURS:
                return
        changes: dict[str, list[tuple[float, int]]] = defaultdict(list)
        for satellite in network.satellites:
            for contact in network.contacts(satellite, self._from_s, self._until_s, downlinks=True):
                if contact.receiver in self._antennas:
                    changes[contact.receiver] += [
                        (contact.start_s, 1),
                        (min(contact.end_s, self._until_s), -1),
                    ]
        for station, own in changes.items():
            times_s, steps = np.array(sorted(own)).T
            shares = np.minimum(self._antennas[station] / np.maximum(np.cumsum(steps)[:-1], 1), 1.0)
            self._heard_s[station] = (times_s, np.concatenate([[0.0], np.cumsum(shares * np.diff(times_s))]))

    def share(self, station: str, start_s: float, end_s: float) -> float:
        """Return the share of a pass in which the satellite would have an antenna."""
        if station not in self._heard_s or end_s <= start_s:
            return 1.0
        before_s, after_s = np.interp([start_s, end_s], *self._heard_s[station]).tolist()
        return float(min((after_s - before_s) / (end_s - start_s), 1.0))
