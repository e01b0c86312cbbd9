"""Links assigned from geometry, checked with networkx and plain vector arithmetic."""

import networkx as nx
import numpy as np
import pytest

from common.protocol.codec import decode_as, encode
from ground.mesh.schedule import orbits_and_mesh
from ground.network.build import build_network
from ground.network.spec import NetworkSpec
from sim.model.files.graphs import network_graph
from sim.model.mission.opening import open_mission
from tests import fleets
from tests.support import SHARED_DATA, needs_shared_data

SPARES = [(f"SPARE {n}", *fleets.satellite(n, 31.7 * n, 50 * n, altitude_km=700)) for n in range(1, 5)]
FLEETS = {
    "star with spares": fleets.shell() + SPARES,
    # Each satellite's eight nearest are in its own plane.
    "dense planes": fleets.shell(5, 60, 100, altitude_km=1200, inclination_deg=87.9),
    "delta": fleets.shell(18, 18, 360, altitude_km=550, inclination_deg=53),
    "planes that meet only near the poles": fleets.shell(3, 40, 180, altitude_km=550, inclination_deg=97.6),
}
DAY_S = np.arange(0, 86_400, 7_001.0)


def crosslinks(network, time_s):
    links = network.snapshot(time_s)
    graph = nx.empty_graph(links.satellites)
    graph.add_edges_from(
        (a, b) for a, b in zip(links.a.tolist(), links.b.tolist(), strict=True) if b in graph
    )
    return graph


def network_of(tmp_path, fleet, **keys):
    return open_mission(fleets.scenario(tmp_path, fleets.tle(fleet), keys), {}).network


@pytest.mark.parametrize("terminals", [3, 4])
@pytest.mark.parametrize("name", FLEETS)
def test_a_shell_is_one_mesh_all_day_within_its_limits(tmp_path, name, terminals):
    network = network_of(tmp_path, FLEETS[name], terminals=terminals, range_km=4800)
    shell = [at for at, satellite in enumerate(network.satellites) if satellite.startswith("SAT")]
    for time_s in DAY_S:
        graph = crosslinks(network, time_s)
        assert nx.is_connected(graph if terminals == 4 else graph.subgraph(shell))
        assert np.bincount(network.mesh.pairs(time_s).ravel()).max() <= terminals
        a_m, b_m = network.orbits.positions_m(time_s)[np.array(graph.edges).T]
        assert np.linalg.norm(a_m - b_m, axis=1).max() <= 4800e3
        assert np.linalg.norm(np.linspace(a_m, b_m, 21), axis=2).min() >= 6458e3


def test_a_regular_shell_becomes_a_grid_that_never_changes(tmp_path):
    network = network_of(tmp_path, fleets.shell())
    first = crosslinks(network, 0.0)
    assert first.number_of_edges() == 6 * 11 + 5 * 11
    assert all(first.edges == crosslinks(network, time_s).edges for time_s in DAY_S)


def test_the_planner_rebuilds_the_same_links_in_any_order_of_time(tmp_path):
    mission = open_mission(fleets.scenario(tmp_path, fleets.tle(FLEETS["star with spares"])), {})
    forwards = [mission.network.mesh.pairs(time_s).tolist() for time_s in DAY_S]
    orbits_and_mesh.cache_clear()
    rebuilt = build_network(decode_as(NetworkSpec, encode(mission.network_spec)))
    assert [rebuilt.mesh.pairs(time_s).tolist() for time_s in DAY_S[::-1]] == forwards[::-1]
    graph = network_graph(rebuilt, 500.0)
    for name in rebuilt.satellites:
        expected = {peer: 1e3 * edge["distance_km"] for peer, edge in graph[name].items()}
        assert rebuilt.links_of(name, 500.0) == pytest.approx(expected)


def test_walker_shells_keep_their_grids_and_are_joined():
    shells = [
        {"pattern": "delta", "planes": 12, "per_plane": 12, "altitude_km": 800, "inclination_deg": 53},
        {"planes": 6, "per_plane": 11, "altitude_km": 1200, "inclination_deg": 88},
    ]
    joined, apart, low, high = (
        open_mission({"start": "2026-04-27", "constellation": keys}, {}).network
        for keys in ({"shells": shells}, {"shells": shells, "terminals": 4, "range_km": 1}, *shells)
    )
    assert crosslinks(apart, 0.0).number_of_edges() == 0
    for time_s in DAY_S:
        graph = crosslinks(joined, time_s)
        assert nx.is_connected(graph)
        assert max(degree for _, degree in graph.degree) == 5
        grids = nx.disjoint_union(crosslinks(low, time_s), crosslinks(high, time_s))
        assert set(grids.edges) == {(a, b) for a, b in graph.edges if (a < 144) == (b < 144)}


def test_a_spare_terminal_joins_shells_from_elements_and_each_stays_one_mesh(tmp_path):
    low = fleets.shell(12, 14, 360, altitude_km=550, inclination_deg=53)
    high = fleets.shell(6, 11, first=2000)
    network = network_of(tmp_path, low + high, terminals=5)
    for time_s in (0.0, 21_000.0):
        graph = crosslinks(network, time_s)
        assert nx.is_connected(graph)
        for members in (range(len(low)), range(len(low), len(low) + len(high))):
            assert nx.is_connected(graph.subgraph(members))


@needs_shared_data
@pytest.mark.parametrize(("name", "strays"), [("iridium-2026-04-27.tle", 0), ("oneweb-2026-08-22.csv", 1)])
def test_real_shells_are_connected_and_stable(name, strays):
    network = open_mission({"constellation": {"elements": str(SHARED_DATA / "orbits" / name)}}, {}).network
    first = crosslinks(network, 0.0)
    for time_s in DAY_S:
        graph = crosslinks(network, time_s)
        assert len(max(nx.connected_components(graph), key=len)) >= len(graph) - strays
        assert len(first.edges & graph.edges) > (0.99 if time_s < 21_600 else 0.9) * len(first.edges)


@needs_shared_data
def test_starlink_is_one_mesh_and_so_is_each_shell():
    path = SHARED_DATA / "orbits" / "starlink-2026-04-27.tle"
    mission = open_mission({"constellation": {"elements": str(path)}}, {})
    tilts_deg = np.array([one.inclination_deg for one in mission.network_spec.catalogue.elements])
    heights_km = mission.network.orbits.altitudes_m / 1e3
    for time_s in (0.0, 21_000.0):
        graph = crosslinks(mission.network, time_s)
        assert len(graph) == 10_238
        assert nx.is_connected(graph)
        for tilt_deg, height_km in [(43, 485), (43, 358), (53.2, 540), (70, 570), (97.3, 462), (97.6, 546)]:
            members = np.flatnonzero((abs(tilts_deg - tilt_deg) < 0.2) & (abs(heights_km - height_km) < 4))
            assert len(members) > 200
            assert nx.is_connected(graph.subgraph(members.tolist()))
