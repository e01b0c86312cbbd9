"""Stations, tasks and targets in the spellings that people use: read rightly, or refused by name."""

import json
import re
from datetime import UTC, datetime

import pytest

import sim
from common.errors import InputError
from ground.network.spec import Site
from sim.model.files.notation import parse_degrees, parse_unix_s
from sim.model.files.stations import read_sites
from sim.model.files.target_table import read_targets
from sim.model.files.task_table import Run, read_tasks
from sim.model.mission.opening import open_mission
from sim.model.results.sheet import tasks_csv
from sim.model.scenario.topology import Ground

START = datetime(2026, 4, 27, 12, tzinfo=UTC).timestamp()
RUN = Run(START, 50_000, frozenset({"s1", "s2", 41917}))
TROLL = Site("Troll", -72.5, -2.25, 5, 1524)


def sites(text):
    return read_sites(text.encode(), "sites", Ground())


def tasks(text, run=RUN):
    return [entry for _, entry in read_tasks(text.encode(), "tasks", run)]


def feature(point, **properties):
    return {"type": "Feature", "geometry": {"type": "Point", "coordinates": point}, "properties": properties}


@pytest.mark.parametrize(
    "text",
    [
        "name,lat,lon,Altitude (ft),Min. horizon\nTroll,-72.5,-2.25,5000,5",
        "name,Site latitude,Site longitude,Height above sea level in km,minElevation\n"
        "Troll,-72.5,-2.25,1.524,5°",
        "NAME,LATDEG,LONDEG,ALTKM,MASKDEG\nTroll,-72.5,-2.25,1.524,5 deg",
        "name,lat,lon,alt,mask\nTroll,-72.5,-2.25,5000 ft,5",
        "name,lat,lon,alt,mask\n,deg,deg,km,deg\nTroll,-72.5,-2.25,1.524,5",
        "name,Latitude (°S),Longitude (W),alt_m,alt_ft,mask\nTroll,72.5,2.25,1524,5001,5",
        "name,lat,hemisphere,lon,hemisphere,alt,mask\nTroll,72.5,south,2.25,West,1524,5",
        "name,lat,,lon,,alt,mask\nTroll,72.5,S,2.25,W,1524,5",
        "name,lat,a,lon,b,alt,mask\nTroll,-72.5,S,2.25,W,1524,5",
        "name,lat_deg,lat_min,lat_sec,lat_ref,lon_deg,lon_min,alt,mask\nTroll,72,30,0,S,-2,15,1524,5",
        "name,lat,lon,altitude,elevation,mask,max_elevation\nTroll,-72.5,-2.25,1524,1524,5,85",
        "name,lat,lon,alt,mask,enabled\nOld,1,2,3,4,no\nTroll,-72.5,-2.25,1524,5,TRUE",
        '# name,lat,lon,alt,mask\n# 5" dish, "old\n//A,1,2,3,4\n% B,1,2\n# 1,2,3,4,5,6,7\n'
        "Troll,-72.5,-2.25,1524,5",
        ',name,lat,lon,alt,mask\n,#A,1,2,3,4\n,"# B",1,2,3,4\n,Troll,-72.5,-2.25,1524,5',
        "#,name,lat,lon,alt,mask\n#1,A,1,2,3,4\n2,Troll,-72.5,-2.25,1524,5",
        "Exported,2026-04-27,v2\nTroll,-72.5,-2.25,1524,5\nname,lat,lon,alt,mask",
        json.dumps(feature([-2.25, -72.5, 0], name="Troll", elevation_ft=5000, el_mask=5)),
        json.dumps([feature([-2.25, -72.5, 1524], name="Troll", alt_km=1.52, lat=0, horizon=5)]),
        '{"results": [{"id": 7, "name": "Troll", "lat": -72.5, "lng": -2.25, "altitude": 1524,'
        ' "min_horizon": 5, "antenna": [{"band": "UHF"}], "horizon_hard_limit": false}]}',
        '```json\n// ours\n{"name": "Troll", "lat": -72.5, "lon": -2.25, "alt": 1524, "mask": 5}\n```',
        '{"Troll": {"location": {"latitude": "72 30 S", "longitude": -2.25, "height": 1524}, "mask": 5}}',
        '<kml xmlns="http://earth.google.com/kml/2.1"><Folder><Placemark><name>Troll</name><ExtendedData>'
        '<Data name="mask"><value>5</value></Data><SchemaData><SimpleData name="alt">1524</SimpleData>'
        "</SchemaData></ExtendedData><Point><coordinates>\n -2.25, -72.5,0\n</coordinates></Point>"
        "</Placemark><Placemark><name>Road</name><LineString/></Placemark></Folder></kml>",
    ],
    ids=range(22),
)
def test_one_station_in_many_spellings(text):
    assert sites(text) == (TROLL,)


def test_what_only_looks_like_a_comment_or_a_hemisphere_is_left_alone():
    found = sites('name,lat,band,lon\n#1 Dish,10,S,20\n"#north",11,S,21\nC,12,S,22')
    assert [(one.name, one.latitude_deg) for one in found] == [("#1 Dish", 10), ("#north", 11), ("C", 12)]
    assert sites("lat,lon,lat_min,lat_max\n10,2,9,11")[0].latitude_deg == 10


def test_stations_that_share_a_name_gain_their_ids():
    listed = [{"id": n, "name": "Home", "lat": n, "lng": 0} for n in (1, 2)]
    assert [one.name for one in sites(json.dumps(listed))] == ["Home (1)", "Home (2)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon,antenas\n1,2,3", "line 2: 'antenas' is not read, but looks like antennas"),
        ("lat,lon,Tower height\n1,2,30", "'Tower height' .* altitude_m"),
        ("lat,lon,alt (fathoms)\n1,2,30", "fathoms"),
        ("lat,lon,altitude,elevation\n1,2,480,5", "'elevation' .* min_elevation_deg"),
        ("lat,lon,alt_m,alt_km\n1,2,480,3", "has both 'alt_m' and 'alt_km'"),
        ("lat,lon,mask\n1,2,5-10", "is not one angle"),
        ("lat,lon,hemisphere\n1,2,SW", "'hemisphere' looks like a hemisphere"),
        ("lat,lon,band,a,b\n1,2,X,S,W", "'a' looks like a hemisphere"),
        ("lat,NS,lon\n-1,N,2", "is not in the hemisphere 'N'"),
        ("lat,lon,active\n1,2,perhaps", "neither yes nor no"),
        (json.dumps(feature([1, 2], terrain_mask=[[0, 5], [90, 12]])), "'terrain_mask'"),
        (json.dumps(feature([1, 2, 480], height=12)), "480 m, but a property gives 12 m"),
        (json.dumps({"crs": {"properties": {"name": "EPSG:3857"}}, "features": []}), "crs"),
        ("<html><title>502 Bad Gateway</title>", "web page .*502 Bad Gateway"),
        ("<gpx/>", "not KML"),
        ("name,lat,lon\nA,1,2\nTotal,1,2", "row of sums"),
    ],
    ids=range(16),
)
def test_what_would_change_a_station_is_not_passed_over(text, message):
    with pytest.raises(InputError, match=message):
        sites(text)


def test_a_note_is_passed_over_as_the_refusal_advises():
    assert sites("lat,lon,note Tower height\n1,2,30")[0].altitude_m == 0


@pytest.mark.parametrize(
    "text",
    [
        "33 30 36 S",
        "33-30-36S",
        "S33:30:36",
        "-33 30.6",
        "33d30m36s S",
        "–33.51",
        "33.51 deg south",
        "- 33.51",
    ],
)
def test_angles(text):
    assert parse_degrees(text, "NS") == pytest.approx(-33.51)


@pytest.mark.parametrize(
    "text",
    [
        "27 Apr 2026 13:10:00.000",
        "27-APR-26 13:10",
        "April 27th, 2026 at 1:10 p.m.",
        "Mon, 27 Apr 2026 15:10:00 +0200",
        "Mon Apr 27 13:10:00 UTC 2026",
        "2026-Apr-27 13:10",
        "27.04.2026 13:10",
        "4/27/2026 1:10:00 PM",
        "20260427T131000Z",
        "2026-04-27 08:10 GMT-5",
    ],
)
def test_dates_with_one_reading(text):
    assert parse_unix_s(text) == START + 4200


@pytest.mark.parametrize(
    "text",
    [
        "source,Size (MB),Start time (UTC),Deadline (min)\nS1,0.07,2026-04-27 12:07:30,2",
        "source,size_kbit,release_ms,due\nS1,560,450000,2026-04-27T12:09:30Z",
        "source,Size [Mb],time,deadline\nS1,0.56,46139.505208333,00:02:00",
        "source,size,release,deadline\nS1,70 kB,7.5 min,120 s",
        "source,bytes,timestamp,deadline_utc\nS1,70000,1777291650,46139.506597222",
        "source,bits,date,time,time zone,deadline\nS1,560000,27 Apr 2026,14:07:30,+02:00,120",
        "Author,Jane\ns1,560000,450,120\nsource,size_bits,release_s,deadline_s\n#S2,1,2,3",
        "source,size_bits,size_bytes,release_s,release_utc,deadline_s,skip\nS1,,70000,,2026-117T12:07:30,120\nS2,1,,,,,x",
    ],
    ids=range(8),
)
def test_one_task_in_many_spellings(text):
    (task,) = tasks(text)
    assert (task.source.upper(), task.size_bits, task.release_s, task.deadline_s) == ("S1", 560_000, 450, 120)


def test_seconds_that_could_be_date_serials_stay_seconds():
    assert tasks("source,release_s\nS1,46139.5")[0].release_s == 46139.5
    assert [task.release_s for task in tasks("source,time\nS1,46139.5\nS2,45000")] == [46139.5, 45000]


def test_millions_settle_which_mark_groups_thousands():
    assert [task.size_bits for task in tasks("source,bits\nS1,1.200.000\nS2,800.000")] == [1.2e6, 8e5]
    with pytest.raises(InputError, match="decimals or thousands"):
        tasks("source,bits,time\nS1,1.200.000,0.5\nS2,800.000,1")


def test_one_date_settles_the_order_of_the_others():
    found = tasks("source,time\nS1,30/04/2026 12:00\nS2,01/05/2026 12:00")
    assert [task.release_s / 86_400 for task in found] == [3, 4]


def test_a_row_above_the_headings_is_a_task_or_draws_a_warning(capsys):
    assert [task.id for task in tasks("a,41917\nb,S9\nid,source\nc,S1")] == ["a", "c"]
    assert "line 2: skipped as a title" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,size_mb\nS1,2", "'size_mb' is not read"),
        ("source,size\nS1,2 furlongs", "known unit"),
        ("source,Local time\nS1,2026-04-27 14:00", "'Local time' .* release_s"),
        ("source,ttl\nS1,60", "'ttl' .* deadline_s"),
        ("source,compression\nS1,4", "'compression' .* reduction"),
        ("source,time\nS1,04/05/2026 12:00", "day or the month first"),
        ("source,time,tz\nS1,2026-04-27 14:00,CET", "zone 'CET'"),
        ("source,time\nS1,46138.75", "before the scenario's start"),
        ("source,release_s,time_utc\nS1,5,2026-04-27 14:00", "has both"),
    ],
    ids=range(9),
)
def test_what_would_change_a_task_is_not_passed_over(text, message):
    with pytest.raises(InputError, match=message):
        tasks(text)


def test_targets_from_a_file_give_the_tasks_of_the_list(tmp_path):
    def orders(targets):
        if isinstance(targets, str):
            (tmp_path / "targets").write_text(targets)
            targets = str(tmp_path / "targets")
        return open_mission({"duration_s": 1800, "traffic": {"targets": targets}}, {}).orders

    port = {
        "name": "Port",
        "latitude_deg": -20,
        "longitude_deg": 5,
        "min_elevation_deg": 20,
        "size_bits": 8e6,
    }
    assert (listed := orders([port]))
    assert orders("Target;Lat;Lon;Mask;Size (MB)\nPort;20 S;5;20;1") == listed
    assert orders(json.dumps(feature([5, -20, 12], name="Port", min_elevation=20, size_bytes=1e6))) == listed
    with pytest.raises(InputError, match="targets, line 3: name: two targets are named 'A'"):
        orders("name,lat,lon\nA,1,2\nA,3,4")


@pytest.mark.parametrize(
    "text",
    [
        'WKT,name,alt,mask\n"POINT (-2.25 -72.5)",Troll,1524,5',
        'location;the_geom;mask\nTroll;"SRID=4326;PointZ(-2.25 -72.5 1524.000)";5',
        "name;geometry;alt (km);mask\nTroll;MULTIPOINT ((-2.25 -72.5));1,524;5,0",
        "name,Coordinates,alt,mask\nTroll,\"72°30'S, 2°15'W\",1524,5",
        "name,position,alt,mask\nTroll,2.25W 72.5S,1524,5",
        'name;lat/lon;alt;mask\nTroll;"-72,5; -2,25";1524;5',
        '[{"name": "Troll", "lngLat": [-2.25, -72.5, 1524], "mask": 5}]',
        '{"name": "Troll", "location": {"type": "Point", "coordinates": [-2.25, -72.5, 1524]}, "mask": 5}',
        '[{"name": "Troll", "geometry": "POINT Z (-2.25 -72.5 1524)", "mask": 5}]',
        "Facility Name,Country Name,lat,lon,alt,mask\nTroll,Norway,-72.5,-2.25,1524,5",
        "name,Georeference,alt,mask\nTroll,POINT (-2.25 -72.5),1524,5",
        '[{"attributes": {"NAME": "Troll", "mask": 5}, "geometry": {"x": -2.25, "y": -72.5, "z": 1524}}]',
        '[{"name": "Troll", "alt": 1524, "mask": 5, "geometry": {"location": {"lat": -72.5, "lng": -2.25}}}]',
        'name,"Location (lon, lat)",alt,mask\nTroll,"-2.25, -72.5",1524,5',
        "name,st_astext,alt,mask\nTroll,POINT (-2.25 -72.5),1524,5",
        "name,Koordinaten,alt,mask\nTroll,S72 30.0 W2 15.0,1524,5",
        'name;.geo;alt;mask\nTroll;{"type":"Point","coordinates":[-2.25,-72.5]};1524;5',
        '[{"name": "Troll", "site_location": "72.5S 2.25W", "alt": 1524, "mask": 5}]',
        '[{"name": "Troll", "location": "72.5S 2.25W", "shape": "dish", "pos": 1, "alt": 1524, "mask": 5}]',
        '{"data": {"stations": [{"name": "Troll", "latLng": [-72.5, -2.25, 1524], "mask": 5}]}}',
        '{"stations": {"Troll": {"latLng": [-72.5, -2.25, 1524], "mask": 5}}}',
        "STATIONNAME,lat,lon,alt,mask\nTroll,-72.5,-2.25,1524,5",
    ],
    ids=range(22),
)
def test_a_position_in_one_cell_or_a_name_under_its_own_heading(text, capsys):
    assert sites(text) == (TROLL,)
    assert "settles" not in capsys.readouterr().err


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "written", [list, lambda pair: "{},{}".format(*pair), lambda pair: list(map(str, pair))]
)
def test_one_value_beyond_90_settles_the_order_of_every_pair(order, written):
    places = [(78.25, 15.5), (68.5, -133.125)]
    found = sites(json.dumps([{"location": written(pair[::order])} for pair in places]))
    assert [(one.latitude_deg, one.longitude_deg) for one in found] == places


def test_pairs_that_could_go_either_way_draw_a_warning(capsys):
    assert sites('{"Troll": [-72.5, -2.25]}')[0].latitude_deg == -72.5
    assert sites('[{"coordinates": [-2.25, -72.5]}]')[0].latitude_deg == -72.5
    said = capsys.readouterr().err
    assert "with the latitude first" in said and "with the longitude first" in said


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("LINESTRING (1 2, 3 4)", "not one WKT point"),
        ("SRID=3857;POINT (1 2)", "reproject"),
        ("100, 120", "latitude"),
    ],
)
def test_a_cell_that_is_no_position_is_refused(cell, message):
    with pytest.raises(InputError, match=f"line 2.*{message}"):
        sites(f'name,WKT\nA,"{cell}"')


@pytest.mark.parametrize(
    "headings",
    [
        "Index,Region Name,Alternate Port Name,Main Port Name",
        "id,country,type,PORT_NAME",
        "a,b,c,Harbour",
        "a,b,c,NAME_EN",
        "a,b,c,HARBORNAME",
        "a,b,c,PORT_NAM",
        "Area,b,c,Port",
        "a,Port Authority Name,Company Name,Port",
    ],
)
def test_targets_keep_their_names(headings):
    text = f"{headings},lat,lon\n1,x,y,Oslo,1,2\n2,x,y,Victoria,3,4\n3,x,y,Victoria,5,6"
    names = [target.name for _, target in read_targets(text.encode(), "ports")]
    assert names == ["Oslo", "Victoria (2)", "Victoria (3)"]


@pytest.mark.parametrize(
    ("headings", "names"),
    [
        ("No,Kind,Country,Volcano", ["Etna", "Hekla"]),
        ("No,Kind,Country,Region Name", ["Etna", "Hekla"]),
        ("id,Kind,Country,Volcano", ["1", "2"]),
        ("No,Kind,Country,Remarks", ["Target1", "Target2"]),
    ],
)
def test_targets_with_no_known_heading_take_the_first_column_that_tells_them_apart(headings, names):
    text = f"{headings},lat,lon\n1,cone,Italy,Etna,1,2\n2,cone,Iceland,Hekla,3,4"
    assert [target.name for _, target in read_targets(text.encode(), "targets")] == names


def test_the_tasks_of_a_result_read_back_as_a_table():
    given = [
        {
            "id": name,
            "source": "S0",
            "size_bits": 1234.567,
            "release_s": 1.125,
            "deadline_s": 30,
            "reduction": 2,
        }
        for name in ("=1+1", "#north", "a,b")
    ]
    network = {"stations": ["GS"], "links": [{"a": "S0", "b": "GS", "distance_km": 600}]}
    table = tasks_csv(sim.run({"network": network, "tasks": given}, mode="inproc"))
    assert [{key: getattr(task, key) for key in given[0]} for task in tasks(table.decode())] == given


IGRAPH = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
<key id="name" for="node" attr.name="name" attr.type="string"/>
<key id="drawn" for="node" yfiles.type="nodegraphics"/>
<key id="kind" for="node" attr.name="kind" attr.type="string"><default/></key>
<key id="dishes" for="node" attr.name="antennas" attr.type="double"><default/></key>
<key id="km" for="edge" attr.name="distance_km" attr.type="double"/>
<graph edgedefault="directed">
<node id="n0"><data key="name">KITE 1</data><data key="kind"></data></node>
<node id="n1"><data key="name">Troll</data><data key="kind">station</data><data key="dishes">NaN</data></node>
<edge source="n0" target="n1"><data key="km">900</data></edge></graph></graphml>"""
YED = re.sub(
    r'"name">(.*?)</data>',
    r'"drawn"><y:ShapeNode><y:NodeLabel>\1<y:LabelModel/></y:NodeLabel></y:ShapeNode></data>',
    IGRAPH,
)


YED_LIVE = YED.replace("NodeLabel", "Label.Text").replace("ShapeNode", "Label")


@pytest.mark.parametrize(
    "text",
    [
        IGRAPH.replace('attr.name="name"', 'attr.name="node_title"'),
        IGRAPH.replace('attr.name="kind"', 'attr.name="Kind"').replace("distance_km", "Distance (km)"),
        YED.replace("drawing.org/xmlns", "drawing.org/xmlns/graphml"),
    ],
    ids=["any attribute", "capitals", "an old namespace"],
)
def test_graphml_in_other_programs_words(tmp_path, text):
    (tmp_path / "net").write_text(text)
    found = sim.plan({"network": {"graphml": tmp_path / "net"}, "tasks": [{"source": "KITE 1"}]})
    assert found.tasks[0].route == ["KITE 1", "Troll"]


@pytest.mark.parametrize("text", [IGRAPH, YED, YED_LIVE], ids=["igraph", "yEd", "yEd Live"])
@pytest.mark.parametrize(
    ("prefix", "sources", "names"),
    [
        ("n", [], ["KITE 1", "Troll"]),
        ("", ["KITE 1"], ["KITE 1", "Troll"]),
        ("n", ["n0"], ["n0", "n1"]),
        ("node", [], ["node0", "node1"]),
        ("node", ["KITE 1"], ["KITE 1", "Troll"]),
    ],
)
def test_graphml_nodes_go_by_their_names_unless_their_ids_are_meant(tmp_path, text, prefix, sources, names):
    (tmp_path / "net").write_text(re.sub(r'"n(\d)"', rf'"{prefix}\1"', text))
    scenario = {"network": {"graphml": tmp_path / "net"}, "tasks": [{"source": one} for one in sources]}
    assert open_mission(scenario, {}).network.names == names
