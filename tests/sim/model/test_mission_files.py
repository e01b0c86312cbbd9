"""Station and task tables, targets and graphs."""

import json

import networkx as nx
import numpy as np
import pytest

import sim
from common.errors import InputError
from ground.network.spec import Site
from sim.interface.graphs import from_networkx, to_networkx
from sim.model.files.notation import parse_degrees, parse_number
from sim.model.files.stations import read_sites
from sim.model.files.task_table import Run, read_tasks
from sim.model.mission.opening import open_mission
from sim.model.scenario.topology import Ground
from tests import fleets
from tests.support import SHARED_DATA, needs_shared_data, sat2c, sat2c_json

STATIONS = """name,latitude_deg,longitude_deg,min_elevation_deg,antennas
Tromsø,69.662,18.94,7.5,2
Troll,-72.01,2.53,,
"""
SITES = (Site("Tromsø", 69.662, 18.94, 7.5, 0, 2), Site("Troll", -72.01, 2.53, 30))
TASKS = "id,source,release_s,size_bits,deadline_s\nMálaga,S1,1.125,1200000,12.5\nb,S2,30,,\n"
SAVED = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": lambda text: text.encode("windows-1252"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title": lambda text: f'sep=,\n"Our list; by name, source",,\n,,\n{text}'.encode(),
    "empty rows and columns": lambda text: ("," + text.replace("\n", ",,\n,,,\n\n,")).encode(),
    "letter case": lambda text: (
        text[: text.index("\n")].upper().replace("_", " ") + text[text.index("\n") :]
    ).encode(),
}


def sites(text):
    return read_sites(text.encode(), "sites", Ground())


def orders(tmp_path, content, **keys):
    (tmp_path / "tasks.csv").write_bytes(content)
    return open_mission(
        {"duration_s": 100, "traffic": {"table": str(tmp_path / "tasks.csv")}, **keys}, {}
    ).orders


@pytest.mark.parametrize("way", SAVED)
def test_a_spreadsheets_table_gives_the_clean_result(tmp_path, way):
    assert read_sites(SAVED[way](STATIONS), "sites", Ground()) == SITES
    listed = [
        {"id": "Málaga", "source": "S1", "release_s": 1.125, "deadline_s": 12.5},
        {"id": "b", "source": "S2", "release_s": 30},
    ]
    assert orders(tmp_path, SAVED[way](TASKS)) == open_mission({"tasks": listed}, {}).orders


def test_geojson_has_longitude_first():
    features = [
        {"geometry": {"type": "Point", "coordinates": [s.longitude_deg, s.latitude_deg, 0]}, "properties": p}
        for s, p in zip(
            SITES, [{"Name": "Tromsø", "mask": "7.5", "antennas": 2}, {"name": "Troll"}], strict=True
        )
    ]
    assert sites(json.dumps({"type": "FeatureCollection", "features": features})) == SITES


@needs_shared_data
@pytest.mark.parametrize(("name", "count"), [("ksat_26.csv", 26), ("ksat_36.geojson", 36)])
def test_public_station_files(name, count):
    found = read_sites((SHARED_DATA / name).read_bytes(), name, Ground())
    assert len(found) == count
    assert next(s.latitude_deg for s in found if "Troll" in s.name) == pytest.approx(-72, abs=0.1)


def test_numbers_and_angles_as_people_write_them():
    assert {parse_number(text) for text in ("1,200,000", "1.200.000,0", "1 200 000", "1,2E+06")} == {1.2e6}
    assert [parse_number("1,200", marks) for marks in ".,"] == [1200, 1.2]
    assert {parse_degrees(text, "NS") for text in ("\u221233.5", "33,5° S", "S 33°30'")} == {-33.5}
    with pytest.raises(ValueError, match="decimals or thousands"):
        parse_number("1,200", "")
    with pytest.raises(InputError, match=r"line 2: .*decimals or thousands"):
        read_tasks(b"source;size_bits\nS1;600.000", "tasks.csv", Run())


def test_an_elevation_in_degrees_is_a_mask_and_not_a_height():
    (site,) = read_sites("name,Lat (°),Lon (°),Elevation (°)\nA,45,10,12".encode(), "sites.csv", Ground())
    assert (site.latitude_deg, site.min_elevation_deg, site.altitude_m) == (45, 12, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,lat,lon\n\nPole,91.5,0", r"line 3 \(Pole\): latitude must be .* -90 to 90, not 91.5"),
        ("name,lat,lon\nA,10 E,0", "line 2: latitude '10 E' must have a sign or N or S"),
        ("name,lat,lon\nA,1,5,2,5", "line 2: 5 cells under 3 headings"),
        ("name,lat,lon\nA,,2", "line 2: latitude is missing"),
        ('lat,lon,name\n1,2,"A\n3,4,B', "line 2: a quote is never closed"),
        ("name,lat,lon\nA,1,2\nA,3,4", "line 3: an earlier station"),
        ("name,lat,lon\nplanner,1,2", "planner's own"),
        ("name,lat,lat,lon\nA,1,2,3", "two columns"),
        ("name,lat,lon,antennas\nA,1,2,1.5", "antennas must be a whole number"),
        ("name,lat\nA,1", "no column headed longitude"),
        ("lat,lon\n" + "1,2\n" * 1001, "limit of 1,000"),
        (
            '{"features": [{"geometry": {"type": "Polygon"}}]}',
            "feature 1: a station or target must be a Point",
        ),
    ],
    ids=range(12),
)
def test_bad_stations_are_named(text, message):
    with pytest.raises(InputError, match=message):
        sites(text)


def test_an_unknown_column_draws_a_warning(capsys):
    sites("lat,lon,owner\n1,2,3")
    assert "columns not used: 'owner'" in capsys.readouterr().err


def test_a_table_may_use_catalogue_numbers_times_and_files(tmp_path):
    (tmp_path / "scene.bin").write_bytes(b"pixels")
    table = f"Satellite,Time,File\n01001,2026-04-27T10:30:42Z,{tmp_path / 'scene.bin'}\nsat 1002,5,\n"
    first, second = orders(
        tmp_path, table.encode(), **fleets.scenario(tmp_path, fleets.tle(fleets.shell(1, 3)))
    )
    assert (first.task.source, first.release_s, first.payload) == ("SAT 1001", 42, b"pixels")
    assert (first.task.processor, second.task.source) == ("compress", "SAT 1002")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("S999,0", "source: unknown satellite 'S999'"),
        (",0", "source is missing"),
        ("S1,500", "release_s: is after the run ends"),
        ("S1,-1", "release_s must be a number of seconds"),
        ("S1,2026-04-27 12:00", "a release by date and time needs the scenario's start"),
    ],
)
def test_bad_tasks_are_named_with_their_line(tmp_path, row, message):
    with pytest.raises(InputError, match=f"tasks.csv, line 3: {message}"):
        orders(tmp_path, f"source,release_s\nS0,0\n{row}\n".encode())


def test_targets_pass_on_their_work_and_say_when_they_are_never_seen(tmp_path, capsys):
    (tmp_path / "scene.bin").write_bytes(b"pixels")
    targets = [
        {"name": "Port", "latitude_deg": 20, "longitude_deg": 0, "file": str(tmp_path / "scene.bin")},
        {"name": "Pole", "latitude_deg": 90, "longitude_deg": 0},
    ]
    scenario = {"constellation": {"inclination_deg": 40}, "traffic": {"targets": targets}}
    found = open_mission(scenario | {"duration_s": 7200}, {}).orders
    assert len(found) > 1
    assert [(o.task.id, o.payload) for o in found] == [
        (f"Port-{n + 1}", b"pixels") for n in range(len(found))
    ]
    assert "no task: Pole" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"need a \[constellation\] and duration_s"):
        sim.plan(scenario)


def test_a_network_keeps_its_routes_through_graphml_and_networkx(tmp_path):
    planned = sat2c_json("plan", "paper", "--set", "ground.antennas=1", "--graphml", tmp_path / "net.graphml")
    tasks = [{"source": task["source"]} for task in planned["tasks"]]
    graph = to_networkx("paper", overrides={"ground.antennas": 1})
    assert nx.utils.edges_equal(nx.read_graphml(tmp_path / "net.graphml").edges.data(), graph.edges.data())
    for network in ({"graphml": str(tmp_path / "net.graphml")}, from_networkx(graph)):
        again = sim.plan({"network": network, "tasks": tasks})
        assert [task.route for task in again.tasks] == [task["route"] for task in planned["tasks"]]


def test_any_graph_with_distances_and_a_station_will_do():
    graph = nx.path_graph(3).to_directed()
    with pytest.raises(InputError, match="no node has the kind 'station'"):
        from_networkx(graph)
    graph.nodes[2]["kind"] = "station"
    with pytest.raises(InputError, match="edge from 0 to 1: has no distance_km"):
        from_networkx(graph)
    nx.set_edge_attributes(graph, np.float32(900), "distance_km")
    assert sim.plan({"network": from_networkx(graph), "tasks": [{"source": 0}]}).tasks[0].route == [
        "0",
        "1",
        "2",
    ]
    graph.graph["format"] = 2
    with pytest.raises(InputError, match="reads format 1, not 2"):
        from_networkx(graph)


def test_graphml_with_entities_is_refused(tmp_path):
    (tmp_path / "net.graphml").write_text('<!DOCTYPE g [<!ENTITY a "b">]><graphml>&a;</graphml>', "utf-16")
    (tmp_path / "net.toml").write_text('[network]\ngraphml = "net.graphml"\n')
    finished = sat2c("plan", tmp_path / "net.toml")
    assert finished.returncode == 2
    assert "line 2: network.graphml: net.graphml: XML with a DOCTYPE" in finished.stderr


@pytest.mark.parametrize(
    ("source", "keys", "route"),
    [
        ("n0", {}, ["n0", "n1"]),
        ("N0", {}, ["n0", "n1"]),
        ("kite", {}, ["Kite", "Troll"]),
        (None, {"satellites": {"n*": {"power_budget_w": 15}}}, ["n0", "n1"]),
        (None, {"expect": {"tasks": {"T0": {"route": ["n0", "n1"]}}}}, ["n0", "n1"]),
        (None, {}, ["Kite", "Troll"]),
    ],
)
def test_whatever_refers_to_graphml_nodes_decides_between_their_ids_and_names(source, keys, route, tmp_path):
    graph = nx.Graph([("n0", "n1", {"distance_km": 900})])
    graph.add_nodes_from([("n0", {"name": "Kite"}), ("n1", {"name": "Troll", "kind": "station"})])
    nx.write_graphml(graph, tmp_path / "net.graphml")
    (tmp_path / "tasks.csv").write_text(f"satellite\n{source}\n")
    traffic = {"table": str(tmp_path / "tasks.csv")} if source else {"count": 1}
    scenario = {"network": {"graphml": str(tmp_path / "net.graphml")}, "traffic": traffic, **keys}
    assert sim.plan(scenario).tasks[0].route == route


@pytest.mark.parametrize(
    "naming",
    [
        '<data key="id">{}</data>',
        '<data key="g"><y:ShapeNode><y:NodeLabel hasText="false"/>'
        "<y:NodeLabel>{}</y:NodeLabel></y:ShapeNode></data>",
        '<data key="g"><y:ShapeNode><y:NodeLabel hasText="false" x="1">\n<y:LabelModel/></y:NodeLabel>'
        "<y:NodeLabel>{}</y:NodeLabel></y:ShapeNode></data>",
    ],
    ids=["igraph", "yEd", "yEd with a label model"],
)
def test_graphml_names_where_igraph_and_yed_leave_them(naming, tmp_path):
    (tmp_path / "net.graphml").write_text(f"""
        <graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
        <key id="id" for="node" attr.name="id"/><key id="g" for="node" yfiles.type="nodegraphics"/>
        <key id="k" for="node" attr.name="kind"/><key id="d" for="edge" attr.name="distance_km"/>
        <graph><node id="n0">{naming.format("Kite")}</node>
        <node id="n1"><data key="k">station</data>{naming.format("Troll")}</node>
        <edge source="n0" target="n1"><data key="d">900</data></edge></graph></graphml>""")
    assert sim.plan({"network": {"graphml": str(tmp_path / "net.graphml")}}).tasks[0].route == [
        "Kite",
        "Troll",
    ]
