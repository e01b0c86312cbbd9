"""Converting networks to and from networkx and GraphML."""

import io
import math
import re
import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

import networkx as nx

from common.errors import InputError
from ground.network.base import Network
from ground.network.earth import geodetic
from ground.network.orbiting import OrbitingNetwork
from sim.model.files.archives import unpack_one
from sim.model.files.columns import squash
from sim.model.files.sheets import convert
from sim.model.files.text import one_line, parse_xml, plain_xml, quoted, read_text
from sim.model.scenario.topology import DrawnNetwork, DrawnStation, Link

GRAPH_FORMAT = 1
# Docked satellites share one orbit, and a link needs a length above zero.
_DOCKED_KM = 1e-9
_CONTACT_KEYS = ("start_s", "end_s", "rate_bps")
# As igraph, yEd and Gephi number their nodes.
_GENERATED_ID = re.compile(r"n?\d+(::n\d+)*")
_EMPTY_DEFAULT = re.compile(r"<default\b[^<>]*/>")  # yEd writes one, and networkx fails on it
_OLD_NAMESPACE = re.compile(r"(?<=graphml\.graphdrawing\.org/xmlns)/graphml(?=[\"'])")
_ATTRIBUTE_NAME = re.compile(r'(?<=attr\.name=")[^"]*')
_ATTRIBUTES = {squash(key): key for key in ("kind", "antennas", "distance_km", *_CONTACT_KEYS)}
_LABEL_TAGS = ("NodeLabel", "Label.Text", "Label")  # in yEd, and in yEd Live
_NAME_KEYS = ("name", "label", "id")  # igraph keeps in `id` the ids of a file that it has read
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def network_graph(network: Network, time_s: float = 0.0) -> "nx.Graph[str]":
    """Return a graph of the nodes, and of the links that are up at one instant."""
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
    """Return a graph's network. A station is a node of that `kind`, and each edge needs a `distance_km`."""
    found = graph.graph.get("format", GRAPH_FORMAT)
    if found != GRAPH_FORMAT:
        raise InputError(f"{label}: this release reads format {GRAPH_FORMAT}, not {found!r}")
    if len(set(map(str, graph))) < len(graph):
        raise InputError(f"{label}: two nodes have the same name when written as text")
    stations, satellites = [], []
    for node, own in graph.nodes(data=True):
        keys, place = _attributes(graph, "node", own), f"{label}, node {node!r}"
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
        keys, place = _attributes(graph, "edge", own), f"{label}, edge from {a!r} to {b!r}"
        if "distance_km" not in keys:
            raise InputError(f"{place}: has no distance_km")
        distance_km = _plain(keys["distance_km"])
        if isinstance(distance_km, int | float) and 0 <= distance_km < _DOCKED_KM:
            distance_km = _DOCKED_KM
        given = {key: _plain(keys[key]) for key in _CONTACT_KEYS if key in keys}
        link = convert({"a": str(a), "b": str(b), "distance_km": distance_km, **given}, Link, place)
        twin = links.setdefault((frozenset((link.a, link.b)), link.start_s, link.end_s), link)
        if twin.distance_km != link.distance_km:
            raise InputError(f"{place}: another edge joins them at a different distance")
        if twin.rate_bps != link.rate_bps:
            raise InputError(f"{place}: another edge joins them at a different rate")
    return DrawnNetwork(tuple(stations), tuple(links.values()), tuple(satellites))


class Mentions(NamedTuple):
    """How a scenario refers to nodes: by `exact` names, by names in `any_case`, and by shell `patterns`."""

    exact: frozenset[str] = frozenset()
    any_case: frozenset[str] = frozenset()
    patterns: frozenset[str] = frozenset()

    def among(self, ids: Collection[str], names: Collection[str]) -> set[str]:
        """Return the ids and names that are meant. Where a loose mention fits both, it means the id."""
        by_case = {text.casefold(): text for text in (*names, *ids)}
        meant = {*self.exact, *(by_case.get(text.casefold(), text) for text in self.any_case)}
        for pattern in self.patterns:
            escaped = pattern.replace("[", "[[]")
            fitting_ids = [text for text in ids if fnmatchcase(text, escaped)]
            meant.update(fitting_ids or (text for text in names if fnmatchcase(text, escaped)))
        return meant


_NO_MENTIONS = Mentions()


@lru_cache(maxsize=2)
def read_graphml(
    content: bytes, label: str, mentions: Mentions = _NO_MENTIONS, finds_names: bool = True
) -> DrawnNetwork:
    """Read a network from GraphML. Without `finds_names`, it is read as releases 0.1 and 0.2 read it."""
    text = plain_xml(read_text(unpack_one(content, label), label), label)
    text = _OLD_NAMESPACE.sub("", _EMPTY_DEFAULT.sub("", text))
    if finds_names:
        text = _with_usual_spellings(text)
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
    if not finds_names:
        return drawn_network(graph, label)
    if "yworks.com" in text:
        nx.set_node_attributes(graph, _drawn_labels(text, label), "label")
    return drawn_network(nx.relabel_nodes(graph, _names(graph, mentions, label)), label)


def _with_usual_spellings(text: str) -> str:
    """Rename an attribute such as "Distance (km)" to distance_km, unless the file has both."""
    declared = set(_ATTRIBUTE_NAME.findall(text))
    missing = {plain: key for plain, key in _ATTRIBUTES.items() if key not in declared}
    return _ATTRIBUTE_NAME.sub(lambda found: missing.get(squash(found[0]), found[0]), text)


def _drawn_labels(text: str, label: str) -> dict[str, str]:
    """Return each node's first label that is not empty. networkx finds labels on only some of the shapes."""
    labels: dict[str, str] = {}
    for node in parse_xml(text, label).iter("node"):
        for part in node.iterfind("data//*"):
            shown = one_line(part.text or "") or part.get("Text")
            if part.tag in _LABEL_TAGS and shown:
                labels.setdefault(node.get("id", ""), shown)
    return labels


def _names(graph: "nx.Graph[str]", mentions: Mentions, label: str) -> dict[str, str]:
    """Return the name of each node, from one of its attributes, or nothing if the ids are the names.

    What the scenario calls the nodes decides. Failing that, ids that a program has counted out give way.
    """
    keys = [*_NAME_KEYS, *_keys_with(graph, mentions.exact - set(graph))]
    options = [{node: _text(own, key) or node for node, own in graph.nodes(data=True)} for key in keys]
    mentioned = mentions.among(list(graph), [name for option in options for name in option.values()])
    names = max(
        options, key=lambda one: (len(mentioned & set(one.values())), len(set(one.values()) - one.keys()))
    )
    uses = Counter(names.values())
    clashes = [name for name, count in uses.items() if count > 1]
    if mentioned & (uses.keys() - names.keys()):
        if clashes:
            raise InputError(f"{label}: two nodes are named {quoted(clashes[0])}")
        return names
    is_counted_out = all(map(_GENERATED_ID.fullmatch, names))
    return names if is_counted_out and not clashes and not mentioned & names.keys() else {}


def _keys_with(graph: "nx.Graph[str]", names: Collection[str]) -> list[str]:
    """Return the keys of the attributes in which some node has one of these names."""
    attributes = (item for _, own in graph.nodes(data=True) for item in own.items())
    return sorted({key.casefold() for key, value in attributes if isinstance(value, str) and value in names})


def _text(attributes: Mapping[str, Any], wanted: str) -> str:
    """Return an attribute as text, whatever the case of its key, or "" if it is absent or blank."""
    for key, value in attributes.items():
        if key.casefold() == wanted and not _is_blank(key, value):
            return one_line(value) if isinstance(value, str) else str(_plain(value))
    return ""


def _attributes(graph: "nx.Graph[Any]", kind: str, own: Mapping[str, Any]) -> dict[str, Any]:
    """Return a node's or an edge's attributes that are not blank, and the graph's defaults for the rest."""
    given = [*graph.graph.get(f"{kind}_default", {}).items(), *own.items()]
    return {key: value for key, value in given if not _is_blank(key, _plain(value))}


def to_graphml(network: Network, label: str) -> bytes:
    """Return the network at its start, as GraphML. `label` names the file in errors."""
    unfit = next(filter(_NOT_XML.search, network.names), None)
    if unfit:
        raise InputError(f"{label}: XML cannot hold the name {unfit!r}")
    content = io.BytesIO()
    nx.write_graphml_xml(network_graph(network, 0.0), content, named_key_ids=True)
    return content.getvalue()


def _is_blank(key: str, value: Any) -> bool:
    """Return whether a value stands for none, as igraph writes where an attribute does not apply."""
    is_nan = isinstance(value, float) and math.isnan(value)
    return value is None or value == "" or is_nan or (key, value) == ("end_s", math.inf)


def _plain(value: Any) -> Any:
    """Turn a numpy number, or the text of an untyped GraphML key, into a Python number if it is one."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        return value
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return value
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
