"""From a scenario's topology keys to a network's description."""

import math
from collections.abc import Collection, Iterable, Sequence

from msgspec.structs import asdict, replace

from common.limits import MAX_CONTACTS, MAX_RELAYS, MAX_SATELLITES, MAX_STATIONS
from common.logs import log
from common.protocol.packets import PLANNER
from ground.network.contacts import Contact
from ground.network.earth import DAY_S
from ground.network.rain import MAX_CARRIER_HZ
from ground.network.relays import relay_names
from ground.network.spec import DrawnSpec, ElementsSpec, NetworkSpec, Relays, Shell, WalkerSpec
from ground.network.walker import EPOCH_UNIX_S, GRID_TERMINALS, raan_at_local_time_deg, satellite_names
from sim.model.files.archives import File
from sim.model.files.columns import squash
from sim.model.files.plans.plan import BY_START, is_node_number
from sim.model.files.plans.reading import read_plan
from sim.model.files.sheets import file_at, traced_to
from sim.model.files.stations import resolve_sites
from sim.model.files.task_table import read_sources
from sim.model.mission.draws import stream
from sim.model.scenario import topology
from sim.model.scenario.hardware import Radio
from sim.model.scenario.load import Scenario
from sim.model.scenario.places import Key

_PAPER = topology.Constellation()
_ELEMENTS = ("constellation", "elements")
_SHELL_KEYS = topology.Shell.__struct_fields__


def resolve_network(scenario: Scenario) -> NetworkSpec:
    settings = scenario.settings
    if settings.network and settings.constellation:
        raise scenario.error(("network",), "a scenario has a [network] or a [constellation], not both")
    if settings.weather:
        _check_weather(scenario)
    if settings.network and settings.relays:
        raise scenario.error(("relays",), "needs orbits; in a [network], draw the relay and its links")
    if settings.network:
        return _drawn(scenario, settings.network)
    constellation = settings.constellation or _PAPER
    if settings.relays and constellation.terminals is None:
        constellation = replace(constellation, terminals=0)
    spec: WalkerSpec | ElementsSpec
    if constellation.elements is not None:
        spec = _real(scenario, constellation, constellation.elements)
    else:
        spec = _walker(scenario, constellation)
    return replace(spec, relays=_relays(scenario, settings.relays, spec)) if settings.relays else spec


def require_span(scenario: Scenario, spec: NetworkSpec, until_s: float) -> None:
    """Refuse a run that outlasts an ephemeris, where the satellite would vanish without a word."""
    if not isinstance(spec, ElementsSpec):
        return
    for one in spec.catalogue.ephemerides:
        if one.until_s < until_s:
            name = spec.catalogue.elements[one.satellite].name
            cause = (
                f"{until_s:,.0f} s after the start is outside the span of the ephemeris of {name!r}, "
                f"which ends at {one.until_s:,.0f} s; stay within it, as duration_s makes a run do"
            )
            raise scenario.error(_ELEMENTS, cause)


def _relays(scenario: Scenario, layer: topology.RelayLayer, spec: WalkerSpec | ElementsSpec) -> Relays:
    if not 1 <= len(layer.longitudes_deg) <= MAX_RELAYS:
        raise scenario.error(
            ("relays", "longitudes_deg"), f"must place 1 to the limit of {MAX_RELAYS} relays"
        )
    taken = {site.name for site in spec.sites}
    if isinstance(spec, ElementsSpec):
        taken |= {one.name for one in spec.catalogue.elements}
    if clash := taken.intersection(relay_names(len(layer.longitudes_deg))):
        raise scenario.error(("relays",), f"{min(clash)!r} is already the name of a station or a satellite")
    return Relays(**asdict(layer))


def _check_weather(scenario: Scenario) -> None:
    if scenario.settings.network:
        cause = (
            "needs stations with a place and links with an elevation, which a drawn [network] lacks; "
            "use a [constellation], or schedule a fade in [[faults]]"
        )
        raise scenario.error(("weather",), cause)
    radios: dict[Key, Radio | None] = {(): scenario.settings.radio}
    radios |= {("satellites", name): own.radio for name, own in scenario.settings.satellites.items()}
    for key, radio in radios.items():
        if radio and radio.downlink.carrier_hz > MAX_CARRIER_HZ:
            cause = f"is above {MAX_CARRIER_HZ / 1e9:g} GHz, the highest for which [weather] is modelled"
            raise scenario.error((*key, "radio", "downlink", "carrier_hz"), cause)


def _drawn(scenario: Scenario, network: topology.DrawnNetwork) -> DrawnSpec:
    if scenario.settings.ground.stations is not None:
        raise scenario.error(("ground", "stations"), "a [network] names its own stations")
    if network.graphml is not None:
        network = _from_graphml(scenario, network, network.graphml)
    antennas: dict[str, int | None] = {}
    for place, entry in enumerate(network.stations):
        station = topology.DrawnStation(entry) if isinstance(entry, str) else entry
        if station.name in antennas:
            raise scenario.error(("network", "stations", place), f"{station.name!r} is listed twice")
        antennas[station.name] = station.antennas or scenario.settings.ground.antennas
    if not 1 <= len(antennas) <= MAX_STATIONS:
        raise scenario.error(("network", "stations"), f"must name 1 to {MAX_STATIONS:,} stations")
    if network.contacts is not None:
        nodes, contacts = _from_plan(scenario, network, network.contacts, antennas)
    else:
        _check_links(scenario, network.links, antennas)
        nodes = tuple(end for link in network.links for end in (link.a, link.b))
        contacts = _contacts_of(scenario, network.links)
    names = dict.fromkeys([*network.satellites, *nodes])
    satellites = tuple(name for name in names if name not in antennas)
    if PLANNER in names or PLANNER in antennas:
        raise scenario.error(("network",), f"the name {PLANNER!r} is the planner's own")
    if not 1 <= len(satellites) <= MAX_SATELLITES:
        cause = f"has {len(satellites):,} satellites, and must have 1 to the limit of {MAX_SATELLITES:,}"
        raise scenario.error(("network",), cause)
    spellings = {name.strip().casefold(): name for name in antennas if name not in names}
    for place, link in enumerate(network.links):
        for end in (link.a, link.b):
            if meant := spellings.get(end.strip().casefold()):
                cause = f"{end!r} would be a satellite, and the station {meant!r} would have no link"
                raise scenario.error(("network", "links", place), cause)
    links_m = tuple((k.a, k.b, 1e3 * k.distance_km) for k in network.links if _is_plain(k))
    return DrawnSpec(satellites, antennas, links_m, contacts)


def _check_links(scenario: Scenario, links: Sequence[topology.Link], stations: Collection[str]) -> None:
    ends_s: dict[frozenset[str], float] = {}
    for place, link in sorted(enumerate(links), key=lambda entry: entry[1].start_s):
        key, ends = ("network", "links", place), frozenset((link.a, link.b))
        if len(ends) == 1:
            raise scenario.error(key, f"joins {link.a!r} to itself")
        if link.a in stations and link.b in stations:
            raise scenario.error(key, f"joins two stations, {link.a!r} and {link.b!r}")
        if link.end_s is not None and link.end_s <= link.start_s:
            cause = f"joins {link.a!r} and {link.b!r} until {link.end_s:g} s, which must be after its start_s"
            raise scenario.error(key, cause)
        if link.start_s < ends_s.get(ends, 0.0):
            cause = (
                f"joins {link.a!r} and {link.b!r} again at {link.start_s:g} s, while another link still does"
            )
            raise scenario.error(key, cause)
        ends_s[ends] = link.end_s or math.inf


def _is_plain(link: topology.Link) -> bool:
    """Return whether a link is always up, and has no rate of its own."""
    return not (link.start_s or link.end_s or link.rate_bps)


def _contacts_of(scenario: Scenario, links: Sequence[topology.Link]) -> tuple[Contact, ...]:
    contacts = [
        Contact(*way, link.start_s, link.end_s or math.inf, 1e3 * link.distance_km, link.rate_bps)
        for link in links
        if not _is_plain(link)
        for way in ((link.a, link.b), (link.b, link.a))
    ]
    if len(contacts) > MAX_CONTACTS:
        cause = f"more links with a window or a rate than the limit of {MAX_CONTACTS // 2:,}"
        raise scenario.error(("network", "links"), cause)
    return tuple(sorted(contacts, key=BY_START))


def _from_plan(
    scenario: Scenario, network: topology.DrawnNetwork, name: str, stations: Collection[str]
) -> tuple[tuple[str, ...], tuple[Contact, ...]]:
    """Read a contact plan, and return its nodes and its contacts."""
    key, start = ("network", "contacts"), scenario.settings.start
    if network.links:
        raise scenario.error(key, "the plan gives the links, so list none beside it")
    with file_at(scenario, key, name) as content:
        nodes, contacts = read_plan(content, name, start.timestamp() if start else None, frozenset(stations))
    # A station may have no pass in a short plan. But a mistyped one would leave the real one a satellite.
    if absent := [station for station in stations if station not in nodes]:
        cause = f"{name} has no node {_some(absent)}; its nodes are {_some(nodes)}"
        if all(map(is_node_number, nodes)):
            is_mistyped = not all(map(is_node_number, absent))
        else:
            is_mistyped = not set(map(squash, absent)).isdisjoint(map(squash, nodes))
        if len(absent) == len(stations) or is_mistyped:
            raise scenario.error(("network", "stations"), cause)
        log("warning", f"network.stations: {cause}")
    return nodes, contacts


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")


def _from_graphml(scenario: Scenario, network: topology.DrawnNetwork, name: str) -> topology.DrawnNetwork:
    # Imported on use, here and below: networkx and scipy.spatial would slow every start.
    from sim.model.files.graphs import Mentions, read_graphml

    if network != topology.DrawnNetwork(graphml=name):
        raise scenario.error(
            ("network", "graphml"), "the file gives the whole network, so list nothing beside it"
        )
    patterns = frozenset(scenario.settings.satellites)
    mentions = Mentions(_mentioned_nodes(scenario), _tabled_sources(scenario), patterns)
    with file_at(scenario, ("network", "graphml"), name) as content:
        return read_graphml(content, name, mentions, scenario.reads_newer_columns)


def _tabled_sources(scenario: Scenario) -> frozenset[str]:
    table = scenario.settings.traffic.table
    if table is None:
        return frozenset()
    with file_at(scenario, ("traffic", "table"), table) as content:
        return read_sources(content, table)


def _mentioned_nodes(scenario: Scenario) -> frozenset[str]:
    settings = scenario.settings
    names: list[str | None] = [*settings.satellites, *(str(task.source) for task in settings.tasks)]
    for fault in settings.faults:
        names += [fault.satellite, fault.station, *(fault.link or ())]
    if settings.expect:
        names += [node for task in settings.expect.tasks.values() for node in task.route or ()]
    return frozenset(filter(None, names))


def _real(
    scenario: Scenario, constellation: topology.Constellation, names: str | tuple[str, ...]
) -> ElementsSpec:
    """Describe a constellation from files of orbital elements."""
    from sim.model.files.catalogue import load_catalogue

    _refuse(
        scenario, constellation, (*_SHELL_KEYS, "shells"), "is for a Walker constellation, not for elements"
    )
    settings, sites = scenario.settings, resolve_sites(scenario)
    reserved = frozenset([PLANNER, *(site.name for site in sites)])
    start_unix_s = settings.start.timestamp() if settings.start else None
    names = (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))
    if not names:
        raise scenario.error(_ELEMENTS, "must name a file, or several")
    files = tuple(File(scenario.read(_ELEMENTS, name), name) for name in names)
    with traced_to(scenario, _ELEMENTS):
        catalogue = scenario.catalogue or load_catalogue(
            files, constellation, start_unix_s, settings.duration_s, reserved
        )
    return ElementsSpec(catalogue, sites, settings.ground.nearest_only)


def _walker(scenario: Scenario, constellation: topology.Constellation) -> WalkerSpec:
    settings, sites = scenario.settings, resolve_sites(scenario)
    _refuse(scenario, constellation, ["filter"], "needs constellation.elements")
    if constellation.shells:
        _refuse(scenario, constellation, _SHELL_KEYS, "with shells, describe each one inside its entry")
    if settings.start:
        start_unix_s = settings.start.timestamp()
    else:
        start_unix_s = EPOCH_UNIX_S + int(DAY_S * stream(settings.seed, "instant").random())
    given: dict[Key, topology.Shell] = {
        ("constellation", "shells", place): shell for place, shell in enumerate(constellation.shells)
    }
    given = given or {("constellation",): constellation}
    shells = tuple(_shell(scenario, key, shell, start_unix_s) for key, shell in given.items())
    count = sum(shell.planes * shell.per_plane for shell in shells)
    if count > MAX_SATELLITES:
        raise scenario.error(
            ("constellation",), f"{count:,} satellites is over the limit of {MAX_SATELLITES:,}"
        )
    if settings.ground.stations and (clash := {site.name for site in sites} & set(satellite_names(count))):
        raise scenario.error(("ground", "stations"), f"{min(clash)!r} is also the name of a satellite")
    # One more than the grid takes, for a link to another shell.
    terminals = GRID_TERMINALS + 1 if constellation.terminals is None else constellation.terminals
    if 0 < terminals < GRID_TERMINALS:
        cause = f"a Walker grid needs {GRID_TERMINALS}, or 0 for no crosslinks"
        raise scenario.error(("constellation", "terminals"), cause)
    range_m = constellation.range_km and 1e3 * constellation.range_km
    return WalkerSpec(shells, sites, start_unix_s, settings.ground.nearest_only, terminals, range_m)


def _shell(scenario: Scenario, key: Key, given: topology.Shell, start_unix_s: float) -> Shell:
    shell = Shell(**{name: getattr(given, name) for name in Shell.__struct_fields__})
    if given.local_time_h is None:
        return shell
    if given.raan_deg is not None:
        raise scenario.error((*key, "local_time_h"), "turns the shell as raan_deg does; give only one")
    return replace(shell, raan_deg=raan_at_local_time_deg(given.local_time_h, start_unix_s))


def _refuse(scenario: Scenario, given: topology.Constellation, keys: Iterable[str], cause: str) -> None:
    """Refuse any of these keys that is given, since it would have no effect."""
    for key in keys:
        if getattr(given, key) != getattr(_PAPER, key):
            raise scenario.error(("constellation", key), cause)
