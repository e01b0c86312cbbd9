"""Networks to and from networkx and GraphML."""

import io
import math
import re
import warnings
from functools import lru_cache
from numbers import Real
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from common.errors import InputError
from ground.network.base import Network
from ground.network.earth import geodetic
from ground.network.orbiting import OrbitingNetwork
from sim.model.files.archives import unpack_one
from sim.model.files.sheets import convert
from sim.model.files.text import plain_xml, read_text
from sim.model.scenario.topology import DrawnNetwork, DrawnStation, Link

GRAPH_FORMAT = 1
# Docked satellites share one orbit, and a link needs a length above zero.
_DOCKED_KM = 1e-9
_CONTACT_KEYS = ("start_s", "end_s", "rate_bps")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def network_graph(network: Network, time_s: float = 0.0) -> "nx.Graph[str]":
    """The nodes, and the links that are up at one instant."""
    graph: nx.Graph[str] = nx.Graph(format=GRAPH_FORMAT, time_s=float(time_s))
    graph.add_nodes_from(network.satellites, kind="satellite")
    graph.add_nodes_from(network.stations, kind="station")
    for name, number in network.numbers.items():
        graph.nodes[name]["catalogue_number"] = number
    for name, antennas in zip(network.stations, network.antennas, strict=True):
        if antennas is not None:
            graph.nodes[name]["antennas"] = antennas
    if isinstance(network, OrbitingNetwork):
        fixed_m = network.earth_fixed_m(network.orbits.positions_m(time_s), time_s)
        places = list(zip(*(part.tolist() for part in geodetic(fixed_m)), strict=True))
        places += [(site.latitude_deg, site.longitude_deg, site.altitude_m) for site in network.sites]
        for name, (latitude_deg, longitude_deg, altitude_m) in zip(network.names, places, strict=True):
            if math.isfinite(altitude_m):
                graph.nodes[name].update(
                    latitude_deg=latitude_deg, longitude_deg=longitude_deg, altitude_km=altitude_m / 1e3
                )
    links = network.snapshot(time_s)
    for a, b, distance_m in zip(links.a, links.b, links.distances_m.tolist(), strict=True):
        graph.add_edge(network.names[a], network.names[b], distance_km=distance_m / 1e3)
    return graph


def drawn_network(graph: "nx.Graph[Any]", label: str = "graph") -> DrawnNetwork:
    """Nodes whose `kind` is "station" are stations, and each edge needs a `distance_km`."""
    if (found := graph.graph.get("format", GRAPH_FORMAT)) != GRAPH_FORMAT:
        raise InputError(f"{label}: this release reads format {GRAPH_FORMAT}, not {found!r}")
    if len(set(map(str, graph))) < len(graph):
        raise InputError(f"{label}: two nodes have the same name when written as text")
    stations, satellites = [], []
    for node, own in graph.nodes(data=True):
        keys, place = graph.graph.get("node_default", {}) | own, f"{label}, node {node!r}"
        entry = convert({"name": str(node), "antennas": _plain(keys.get("antennas"))}, DrawnStation, place)
        match str(keys.get("kind", "satellite")).strip().lower():
            case "station":
                stations.append(entry)
            case "satellite":
                satellites.append(entry.name)
            case other:
                raise InputError(f"{place}: kind must be 'satellite' or 'station', not {other!r}")
    if not stations:
        raise InputError(f"{label}: no node has the kind 'station'")
    links: dict[tuple[frozenset[str], float, float | None], Link] = {}
    for a, b, own in graph.edges(data=True):
        keys, place = graph.graph.get("edge_default", {}) | own, f"{label}, edge from {a!r} to {b!r}"
        if "distance_km" not in keys:
            raise InputError(f"{place}: has no distance_km")
        distance_km = _plain(keys["distance_km"])
        if isinstance(distance_km, int | float) and 0 <= distance_km < _DOCKED_KM:
            distance_km = _DOCKED_KM
        given = {key: _plain(keys[key]) for key in _CONTACT_KEYS if not _is_blank(key, _plain(keys.get(key)))}
        link = convert({"a": str(a), "b": str(b), "distance_km": distance_km, **given}, Link, place)
        twin = links.setdefault((frozenset((link.a, link.b)), link.start_s, link.end_s), link)
        if twin.distance_km != link.distance_km:
            raise InputError(f"{place}: another edge joins them at a different distance")
        if twin.rate_bps != link.rate_bps:
            raise InputError(f"{place}: another edge joins them at a different rate")
    return DrawnNetwork(tuple(stations), tuple(links.values()), tuple(satellites))


@lru_cache(maxsize=2)
def read_graphml(content: bytes, label: str) -> DrawnNetwork:
    text = plain_xml(read_text(unpack_one(content, label), label), label)
    try:
        with warnings.catch_warnings(action="ignore"):  # of ports and untyped keys, which do no harm
            graph = nx.parse_graphml(text)
    except (
        ParseError,
        nx.NetworkXError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise InputError(f"{label}: not valid GraphML: {error}") from None
    return drawn_network(graph, label)


def to_graphml(network: Network, label: str) -> bytes:
    """The network at its start. `label` names the file in errors."""
    if unfit := next(filter(_NOT_XML.search, network.names), None):
        raise InputError(f"{label}: XML cannot hold the name {unfit!r}")
    content = io.BytesIO()
    nx.write_graphml_xml(network_graph(network, 0.0), content, named_key_ids=True)
    return content.getvalue()


def _is_blank(key: str, value: Any) -> bool:
    """As a table of edges leaves a cell that does not apply."""
    is_nan = isinstance(value, float) and math.isnan(value)
    return value is None or value == "" or is_nan or (key, value) == ("end_s", math.inf)


def _plain(value: Any) -> Any:
    """A Python number from one of numpy's, or from the text that an untyped GraphML key gives."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        return value
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return value
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
