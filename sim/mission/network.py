"""From a scenario's topology keys to a network's description."""

from msgspec.structs import asdict, replace

from common.limits import MAX_SATELLITES, MAX_STATIONS
from common.protocol.packets import PLANNER
from ground.network.earth import DAY_S
from ground.network.ksat import KSAT_SITES
from ground.network.spec import DrawnSpec, NetworkSpec, Shell, Site, WalkerSpec
from ground.network.walker import EPOCH_UNIX_S
from sim.mission.draws import stream
from sim.scenario import topology
from sim.scenario.load import Scenario


def resolve_network(scenario: Scenario) -> NetworkSpec:
    settings = scenario.settings
    if settings.network and settings.constellation:
        raise scenario.error(("network",), "a scenario has a [network] or a [constellation], not both")
    if settings.network:
        return _drawn(scenario, settings.network)
    return _walker(scenario, settings.constellation or topology.Constellation())


def _drawn(scenario: Scenario, network: topology.DrawnNetwork) -> DrawnSpec:
    antennas: dict[str, int | None] = {}
    for place, entry in enumerate(network.stations):
        station = topology.DrawnStation(entry) if isinstance(entry, str) else entry
        if station.name in antennas:
            raise scenario.error(("network", "stations", place), f"{station.name!r} is listed twice")
        antennas[station.name] = station.antennas or scenario.settings.ground.antennas
    if not 1 <= len(antennas) <= MAX_STATIONS:
        raise scenario.error(("network", "stations"), f"must name 1 to {MAX_STATIONS:,} stations")
    seen = set()
    for place, link in enumerate(network.links):
        ends = frozenset((link.a, link.b))
        if len(ends) == 1:
            raise scenario.error(("network", "links", place), f"joins {link.a!r} to itself")
        if ends <= antennas.keys():
            raise scenario.error(("network", "links", place), "joins two stations")
        if ends in seen:
            raise scenario.error(("network", "links", place), f"joins {link.a!r} and {link.b!r} again")
        seen.add(ends)
    names = dict.fromkeys([*network.satellites, *(end for link in network.links for end in (link.a, link.b))])
    satellites = tuple(name for name in names if name not in antennas)
    if PLANNER in names or PLANNER in antennas:
        raise scenario.error(("network",), f"the name {PLANNER!r} is the planner's own")
    if not 1 <= len(satellites) <= MAX_SATELLITES:
        cause = f"has {len(satellites):,} satellites, and must have 1 to the limit of {MAX_SATELLITES:,}"
        raise scenario.error(("network",), cause)
    return DrawnSpec(satellites, antennas, tuple((k.a, k.b, 1e3 * k.distance_km) for k in network.links))


def _walker(scenario: Scenario, constellation: topology.Constellation) -> WalkerSpec:
    settings = scenario.settings
    if constellation.shells and replace(constellation, shells=()) != topology.Constellation():
        raise scenario.error(("constellation", "shells"), "with shells, describe each one inside its entry")
    shells = tuple(
        Shell(**{key: asdict(shell)[key] for key in Shell.__struct_fields__})
        for shell in constellation.shells or (constellation,)
    )
    if (count := sum(shell.planes * shell.per_plane for shell in shells)) > MAX_SATELLITES:
        raise scenario.error(
            ("constellation",), f"{count:,} satellites is over the limit of {MAX_SATELLITES:,}"
        )
    if settings.start:
        start_unix_s = settings.start.timestamp()
    else:
        start_unix_s = EPOCH_UNIX_S + int(DAY_S * stream(settings.seed, "instant").random())
    return WalkerSpec(shells, _sites(scenario), start_unix_s, settings.ground.nearest_only)


def _sites(scenario: Scenario) -> tuple[Site, ...]:
    ground = scenario.settings.ground
    return tuple(
        Site(name, latitude_deg, longitude_deg, ground.min_elevation_deg, antennas=ground.antennas)
        for name, (latitude_deg, longitude_deg) in KSAT_SITES.items()
    )
