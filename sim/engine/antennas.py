"""A station's antennas. Each hears one satellite at a time, and the others wait their turn."""

from collections import defaultdict

from ground.network.base import Network


class Antennas:
    """Hands out the antennas of the stations that have a limited number."""

    def __init__(self, network: Network) -> None:
        self._counts = {name: n for name, n in zip(network.stations, network.antennas, strict=True) if n}
        self._heard: dict[str, set[str]] = defaultdict(set)
        self._waiting: dict[str, dict[str, None]] = defaultdict(dict)

    def acquire(self, station: str, satellite: str) -> bool:
        """Point an antenna at a satellite and return True, or queue the satellite if none is free."""
        if station not in self._counts or satellite in self._heard[station]:
            return True
        if len(self._heard[station]) == self._counts[station]:
            self._waiting[station][satellite] = None
            return False
        self._heard[station].add(satellite)
        return True

    def release(self, station: str, satellite: str) -> str | None:
        """Take a satellite off its antenna or out of the queue. Return the one that gets the antenna."""
        if station not in self._counts:
            return None
        waiting = self._waiting[station]
        waiting.pop(satellite, None)
        if satellite not in self._heard[station]:
            return None
        self._heard[station].remove(satellite)
        if successor := next(iter(waiting), None):
            del waiting[successor]
            self._heard[station].add(successor)
        return successor
