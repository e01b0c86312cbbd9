"""Lays out the page's map: the Earth for satellites in orbit, or a graph for a drawn network."""

import math
from collections import defaultdict
from itertools import product

from msgspec import Struct

from ground.network.base import Network
from ground.network.orbiting import OrbitingNetwork
from sim.interface.report.scene.layout import lay_out
from sim.interface.report.scene.links import Links, sample_links
from sim.interface.report.scene.tracks import Tracks, sample_tracks


class Scene(Struct, frozen=True):
    """A network's nodes and links, as the map draws them.

    `places` has the nodes that stand still, which come last, as longitude and latitude or as x and y.
    `lengths_m` has the ends and length of each drawn link that keeps one, as the layout is not to scale.
    """

    names: list[str]
    satellites: int
    places: list[tuple[float, float]]
    links: Links
    lengths_m: list[tuple[int, int, float]] = []
    tracks: Tracks | None = None


def build_scene(network: Network, span_s: float) -> Scene:
    """Return the scene of a network that moves for `span_s`, which is zero if a run freezes one instant."""
    names, satellites, links = network.names, len(network.satellites), sample_links(network, span_s)
    if isinstance(network, OrbitingNetwork):
        places = [(site.longitude_deg, site.latitude_deg) for site in network.sites]
        return Scene(names, satellites, places, links, tracks=sample_tracks(network, span_s))
    lengths_m: dict[tuple[int, int], set[float]] = defaultdict(set)
    for name, downlinks in product(network.satellites, (False, True)):
        for contact in network.contacts(name, 0.0, math.inf, downlinks):
            a, b = sorted((network.index[name], network.index[contact.receiver]))
            lengths_m[a, b].add(contact.distance_m or 0.0)
    steady_m = [(a, b, min(own)) for (a, b), own in lengths_m.items() if len(own) == 1]
    return Scene(names, satellites, lay_out(network, lengths_m), links, steady_m)
