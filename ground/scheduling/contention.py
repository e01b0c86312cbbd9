"""Turns at a station's antennas, for satellites that send without reserved slots."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ground.network.base import Network
from ground.network.contacts import Contact
from ground.network.orbiting import OrbitingNetwork

# In orbit, beyond this many satellite-hours, finding the whole fleet's passes would take too long.
_MOST_SATELLITE_HOURS = 10_000.0
_BLOCK_S = 6 * 3600.0

Turn = tuple[float, float]


class Contention:
    """Gives each pass over a station with too few antennas one turn, as long as its even share of them."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._antennas = {
            station: count
            for station, count in zip(network.stations, network.antennas, strict=True)
            if count and count < len(network.satellites)
        }
        self._from_s = self._until_s = 0.0
        # By satellite and station, when each pass ends, and its turn.
        self._turns: dict[tuple[str, str], list[tuple[float, Turn]]] = {}

    def cover(self, from_s: float, until_s: float) -> None:
        """Make sure that the passes of this time have their turns."""
        if not self._antennas or (self._from_s <= from_s and until_s <= self._until_s):
            return
        network = self._network
        self._from_s, self._until_s, self._turns = 0.0, until_s, defaultdict(list)
        if isinstance(network, OrbitingNetwork):
            self._from_s = from_s // _BLOCK_S * _BLOCK_S
            if until_s - from_s > 4 * _BLOCK_S:
                self._until_s = math.ceil(until_s / _BLOCK_S) * _BLOCK_S
            if len(network.satellites) * (self._until_s - self._from_s) / 3600 > _MOST_SATELLITE_HOURS:
                return
        passes: dict[str, list[Contact]] = defaultdict(list)
        for satellite in network.satellites:
            for one in network.contacts(satellite, self._from_s, self._until_s, downlinks=True):
                if one.receiver in self._antennas:
                    passes[one.receiver].append(
                        Contact(satellite, one.receiver, one.start_s, min(one.end_s, self._until_s))
                    )
        for station, own in passes.items():
            own.sort(key=lambda one: one.start_s + one.end_s)
            for one, turn in zip(own, _turns(own, self._antennas[station]), strict=True):
                self._turns[one.sender, station].append((one.end_s, turn))

    def turn(self, satellite: str, station: str, start_s: float, end_s: float) -> Turn | None:
        """Return a satellite's turn in a pass, or None if it has all of the pass."""
        turns = self._turns.get((satellite, station), [])
        place = bisect_right(turns, start_s, key=lambda one: one[0])
        if place == len(turns) or (turns[place][1][0] <= start_s and end_s <= turns[place][1][1]):
            return None
        from_s = min(max(turns[place][1][0], start_s), end_s)
        return from_s, max(min(turns[place][1][1], end_s), from_s)


def _turns(passes: Sequence[Contact], antennas: int) -> list[Turn]:
    """Lay the passes' even shares end to end on the antennas, and then widen them into any gaps."""
    changes = sorted((time_s, step) for one in passes for time_s, step in ((one.start_s, 1), (one.end_s, -1)))
    times_s, steps = np.array(changes).T
    shares = np.minimum(antennas / np.maximum(np.cumsum(steps)[:-1], 1), 1.0)
    heard_s = np.concatenate([[0.0], np.cumsum(shares * np.diff(times_s))])
    edges_s = np.array([(one.start_s, one.end_s) for one in passes])
    quotas_s = np.diff(np.interp(edges_s, times_s, heard_s)).ravel().tolist()
    turns: list[Turn] = []
    lasts = [-1] * antennas  # the pass that each antenna had last
    for one, quota_s in zip(passes, quotas_s, strict=True):
        antenna = min(range(antennas), key=lambda n: turns[lasts[n]][1] if lasts[n] >= 0 else -math.inf)
        before, start_s = lasts[antenna], one.start_s
        if before >= 0:
            # A share that would outlast its pass takes from the one before, down to half of that one's.
            from_s, until_s = turns[before]
            until_s = max(min(until_s, one.end_s - quota_s), (from_s + until_s) / 2)
            until_s = max(until_s, min(passes[before].end_s, one.start_s))
            turns[before], start_s = (from_s, until_s), min(max(start_s, until_s), one.end_s)
        turns.append((start_s, min(start_s + quota_s, one.end_s)))
        lasts[antenna] = len(turns) - 1
    for last in lasts:
        if last >= 0:
            turns[last] = (turns[last][0], passes[last].end_s)
    return turns
