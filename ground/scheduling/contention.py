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
    """Gives each pass over a station with too few antennas a turn, which is its even share of their time."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._antennas = {
            station: count
            for station, count in zip(network.stations, network.antennas, strict=True)
            if count and count < len(network.satellites)
        }
        self._from_s = self._until_s = 0.0
        # By satellite and station, when each pass ends, and its turn.
        self._turns_by_link: dict[tuple[str, str], list[tuple[float, Turn]]] = {}

    def cover(self, from_s: float, until_s: float) -> None:
        """Work out the turns of all the passes between two times, unless they are known already.

        No pass gets a turn if the fleet is too large for that to be quick.
        """
        if not self._antennas or (self._from_s <= from_s and until_s <= self._until_s):
            return
        network = self._network
        self._from_s = 0.0
        self._until_s = until_s
        self._turns_by_link = defaultdict(list)
        if isinstance(network, OrbitingNetwork):
            self._from_s = from_s // _BLOCK_S * _BLOCK_S
            if until_s - from_s > 4 * _BLOCK_S:
                self._until_s = math.ceil(until_s / _BLOCK_S) * _BLOCK_S
            if len(network.satellites) * (self._until_s - self._from_s) / 3600 > _MOST_SATELLITE_HOURS:
                return
        passes: dict[str, list[Contact]] = defaultdict(list)
        for satellite in network.satellites:
            for contact in network.contacts(satellite, self._from_s, self._until_s, downlinks=True):
                if contact.receiver in self._antennas:
                    passes[contact.receiver].append(
                        Contact(
                            satellite, contact.receiver, contact.start_s, min(contact.end_s, self._until_s)
                        )
                    )
        for station, station_passes in passes.items():
            station_passes.sort(key=lambda contact: contact.start_s + contact.end_s)
            for contact, turn in zip(
                station_passes, _deal_turns(station_passes, self._antennas[station]), strict=True
            ):
                self._turns_by_link[contact.sender, station].append((contact.end_s, turn))

    def turn(self, satellite: str, station: str, start_s: float, end_s: float) -> Turn | None:
        """Return the start and the end of a satellite's turn in a pass, or None if it has the whole pass."""
        turns = self._turns_by_link.get((satellite, station), [])
        place = bisect_right(turns, start_s, key=lambda end_and_turn: end_and_turn[0])
        if place == len(turns):
            return None
        _, (turn_start_s, turn_end_s) = turns[place]
        if turn_start_s <= start_s and end_s <= turn_end_s:
            return None
        from_s = min(max(turn_start_s, start_s), end_s)
        return from_s, max(min(turn_end_s, end_s), from_s)


def _deal_turns(passes: Sequence[Contact], antennas: int) -> list[Turn]:
    """Return a turn for each of one station's passes, which must be in order of their middles.

    Each pass is owed its even share of the antennas' time while it is in view. The shares are laid end to end
    on the antennas, and the last turn on each antenna lasts to the end of its pass.
    """
    changes = sorted(
        (time_s, step) for contact in passes for time_s, step in ((contact.start_s, 1), (contact.end_s, -1))
    )
    times_s, steps = np.array(changes).T
    shares = np.minimum(antennas / np.maximum(np.cumsum(steps)[:-1], 1), 1.0)
    heard_s = np.concatenate([[0.0], np.cumsum(shares * np.diff(times_s))])
    edges_s = np.array([(contact.start_s, contact.end_s) for contact in passes])
    quotas_s = np.diff(np.interp(edges_s, times_s, heard_s)).ravel().tolist()
    turns: list[Turn] = []
    last_passes = [-1] * antennas  # the pass that each antenna had last

    def free_from_s(antenna: int) -> float:
        last = last_passes[antenna]
        return turns[last][1] if last >= 0 else -math.inf

    for contact, quota_s in zip(passes, quotas_s, strict=True):
        antenna = min(range(antennas), key=free_from_s)
        before = last_passes[antenna]
        start_s = contact.start_s
        if before >= 0:
            # A turn that would outlast its pass shortens the turn before it, by up to a half.
            from_s, until_s = turns[before]
            until_s = max(min(until_s, contact.end_s - quota_s), (from_s + until_s) / 2)
            until_s = max(until_s, min(passes[before].end_s, contact.start_s))
            turns[before] = (from_s, until_s)
            start_s = min(max(start_s, until_s), contact.end_s)
        turns.append((start_s, min(start_s + quota_s, contact.end_s)))
        if start_s < contact.end_s:  # after an empty turn, the antenna stays with the pass before
            last_passes[antenna] = len(turns) - 1
    for last in last_passes:
        if last >= 0:
            turns[last] = (turns[last][0], passes[last].end_s)
    return turns
