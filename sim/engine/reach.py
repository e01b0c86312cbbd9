"""The links over which a satellite reaches a station, and so the planner, at this instant."""

from itertools import pairwise

from common.protocol.messages import LinkReading
from sim.engine.world import World

# A sender, its peer and their link.
ControlHop = tuple[str, str, LinkReading]


class Reach:
    """Finds the routes of control traffic. A satellite keeps its route for as long as that is whole."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._paths: dict[str, list[str]] = {}

    def hops(self, satellite: str) -> list[ControlHop] | None:
        """Return the hops from a satellite to a station, or None if no links join them now."""
        if hops := self._hops_along(self._paths.get(satellite, [])):
            return hops
        self._paths[satellite] = path = self._world.mission.network.fewest_hops(satellite, self._living_peers)
        return self._hops_along(path) or None

    def _hops_along(self, path: list[str]) -> list[ControlHop]:
        """Return a path's hops with their links as they are now, or nothing if a link or a node is down."""
        hops = []
        for sender, peer in pairwise(path):
            link = self._world.link(sender, peer)
            if link is None or self._world.faults.has_stopped(peer):
                return []
            hops.append((sender, peer, link))
        return hops

    def _living_peers(self, satellite: str) -> list[str]:
        """Return the peers to which a satellite has a link now, without those that a fault has stopped."""
        return [peer for peer in self._world.links(satellite) if not self._world.faults.has_stopped(peer)]
