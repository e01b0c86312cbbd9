"""Windows, fixed rates, and the plans of ION and HDTN: read, written, and read back."""

import csv
import json
import math
import random
import re
from collections import defaultdict
from itertools import pairwise

import networkx as nx
import pytest
from msgspec.structs import astuple

from common.errors import InputError
from ground.network.contacts import Contact
from sim.interface.graphs import from_networkx
from sim.model.files.plans.reading import read_plan
from sim.model.mission.opening import open_mission
from sim.model.results.contacts import numbered, planned_contacts, write_plan
from tests.support import SHARED_DATA, chain, needs_shared_data, sat2c_here

C = 299_792_458.0
PLANS = SHARED_DATA / "contact-plans"
RELAY = (
    "a contact +0 +60 1 2 1000\na contact +100 +160 2 3 500\na range +0 +200 1 2 1\na range +0 +200 2 3 2\n"
)


@pytest.fixture(autouse=True)
def warnings(monkeypatch):
    said = []
    for module in ("files.plans.plan", "mission.network", "results.contacts"):
        monkeypatch.setattr(f"sim.model.{module}.log", lambda level, text: said.append(text))
    read_plan.cache_clear()
    return said


def rows(text, start_unix_s=None):
    """Sender, receiver, start, end, light time and rate."""
    return [
        (int(c.sender), int(c.receiver), c.start_s, c.end_s, round(c.distance_m / C, 6), c.rate_bps)
        for c in read_plan(text.encode(), "plan", start_unix_s)[1]
    ]


def hdtn(*contacts):
    keys = ("source", "dest", "startTime", "endTime", "owlt", "rateBitsPerSec")
    return json.dumps({"contacts": [dict(zip(keys, one, strict=False)) for one in contacts]})


def arrivals_s(contacts, source, release_s):
    best, before = defaultdict(lambda: math.inf, {source: release_s}), None
    while best != before:
        before = dict(best)
        for c in contacts:
            if (leaves_s := max(best[c.sender], c.start_s)) < c.end_s:
                best[c.receiver] = min(best[c.receiver], leaves_s + c.distance_m / C)
    return best


def assert_no_overlap(contacts):
    assert [c.start_s for c in contacts] == sorted(c.start_s for c in contacts)
    ends_s = {}
    for c in contacts:
        assert ends_s.get((c.sender, c.receiver), 0) <= c.start_s < c.end_s
        ends_s[c.sender, c.receiver] = c.end_s


def with_plan(tmp_path, text=RELAY, stations=(3,), **keys):
    (tmp_path / "plan.txt").write_text(text)
    network = {"contacts": tmp_path / "plan.txt", "stations": list(stations)}
    return open_mission({"network": network, **keys}, {})


def with_links(*links, **keys):
    links = [{"a": "S", "b": "GS", "distance_km": 900} | link for link in links]
    return open_mission({"network": {"stations": ["GS"], "links": links}, **keys}, {})


@needs_shared_data
def test_public_plans_give_their_answers():
    files = [path for path in PLANS.iterdir() if path.name.startswith(("ion", "hdtn"))]
    plans = {path.name: read_plan(path.read_bytes(), path.name)[1] for path in files}
    for contacts in plans.values():
        assert_no_overlap(contacts)
    answers = json.loads((PLANS / "answers.json").read_text())
    assert len(answers) >= 60
    for query in answers:
        found_s = arrivals_s(plans[query["plan"]], query["source"], query["release_s"])[query["destination"]]
        expected_s = math.inf if query["arrival_s"] is None else query["arrival_s"]
        assert found_s == pytest.approx(expected_s, abs=1e-6), query


def test_overlaps_keep_every_arrival_and_count_no_second_twice():
    draws = random.Random(1)
    for _ in range(40):
        given = [
            (*draws.sample(range(1, 5), 2), start, start + draws.randint(-5, 30), draws.randint(1, 9), 8)
            for start in draws.choices(range(5, 60), k=25)
        ]
        raw = [Contact(str(a), str(b), start, end, C * owlt) for a, b, start, end, owlt, _ in given]
        contacts = read_plan(hdtn(*given).encode(), "plan")[1]
        assert_no_overlap(contacts)
        seconds = {(a, b, second) for a, b, start, end, *_ in given for second in range(start, end)}
        assert sum(c.end_s - c.start_s for c in contacts) == len(seconds)
        for release_s in range(0, 70, 7):
            found, expected = arrivals_s(contacts, "1", release_s), arrivals_s(raw, "1", release_s)
            assert [found[node] for node in "234"] == pytest.approx([expected[node] for node in "234"])


def test_of_overlapping_contacts_the_faster_holds():
    assert rows(hdtn((1, 2, 0, 30, 1, 10), (1, 2, 10, 20, 1, 50))) == [
        (1, 2, 0, 10, 1, 10),
        (1, 2, 10, 20, 1, 50),
        (1, 2, 20, 30, 1, 10),
    ]


def test_backward_contacts_get_one_warning(warnings):
    assert len(rows(hdtn((1, 2, 9, 3, 1, 8), (2, 1, 9, 3, 1, 8), (1, 2, 0, 5, 1, 8)))) == 1
    assert len(warnings) == 1
    assert "end before they start" in warnings[0] and "2 (contacts[0], contacts[1])" in warnings[0]


def test_hdtn_has_old_rates_unlimited_rates_and_unix_times():
    old = {"source": "1", "dest": 2, "startTime": 1.7e9, "endTime": 1.7e9 + 9, "rate": 5}
    assert rows(json.dumps({"contacts": [old]})) == [(1, 2, 0, 9, 0, 5e6)]
    assert rows(json.dumps({"contacts": [old]}), 1.7e9 - 4) == [(1, 2, 4, 13, 0, 5e6)]
    assert rows(hdtn((1, 2, 0, 9, 1, 0))) == [(1, 2, 0, 9, 1, None)]


def test_ion_ranges_have_a_direction_and_a_time(warnings):
    text = """a range +0 +50 1 2 3
        a range +50 +99 1 2 4
        a range +20 +30 2 1 7  # overrides the implied one
        a range +0 +99 3 1 9
        a contact +0 +99 1 2 1
        a contact +10 +40 2 1 1
        a contact +60 +70 1 3 1
        a contact +90 +120 3 1 1"""
    assert [row[:5] for row in rows(text)] == [
        *[(1, 2, 0, 50, 3), (2, 1, 10, 20, 3), (2, 1, 20, 30, 7), (2, 1, 30, 40, 3)],
        *[(1, 2, 50, 99, 4), (1, 3, 60, 70, 0), (3, 1, 90, 120, 9)],
    ]
    assert ["no range" in warnings[0], "outside the times" in warnings[1], len(warnings)] == [True, True, 2]


def test_ion_times_follow_the_reference():
    text = (
        "@ 1970/01/02-00:00:00\n@ +10\n@ +10\na contact +0 +5 1 2 2\na contact 1970/01/02-00:01:00 +50 1 2 2"
    )
    assert [row[2:4] for row in rows(text)] == [(20, 25), (60, 70)]
    assert [row[2:4] for row in rows(text, 86_400 + 22)] == [(0, 3), (38, 48)]
    with pytest.raises(InputError, match="over by the scenario's start"):
        rows(text, 1e6)


def test_ion_commands_that_are_no_scheduled_contact(warnings):
    text = """1 3 ''\r
        a plan 2 host2 x stcp/host2:4556\r
        a range +0 +99 1 2 0
        a contact -1 0 7 7 0
        a contact 0 0 1 8 0 0.0
        a contact +0 +9 1 1 100
        a contact +0 +9 1 2 100 0.5
        a contact +10 +19 1 2 100
        a contact +20 +29 1 2 0
        a contact +0 +9 2 1 100
        c contact +0 1 2 25
        d contact +10 1 2
        d contact * 2 1"""
    assert rows(text) == [(1, 2, 0, 9, 0, 200)]
    assert len(warnings) == 3
    assert read_plan(text.encode(), "plan")[0] == ("1", "2", "7", "8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no contacts"),
        ("\n\na contact +0 +9 1 2", "line 3: write it as 'a contact START STOP"),
        ("a contcat +0 +9 1 2 5", "line 1: 'a contcat' is no command"),
        ("a contact 5 +9 1 2 5", "a time must be"),
        ("a contact 2026/02/30-00:00:00 +9 1 2 5", "a time must be"),
        ("a contact +0 +9 x 2 5", "FROM must be a node number"),
        ("a contact +0 +9 1 2 nan", "the rate must be"),
        ("a contact +0 +9 1 2 5 90", "the confidence must be"),
        ("from,to,start,end,range\n1,2,0,9,1500", "line 2: a range or a distance needs its unit"),
        ("from,to,start,end\n1,2,0,9\n1,2,2026-04-27,2026-04-28", "line 3: the table has both dates"),
        ("from,to,start,end,rate\n1,2,0,9,-5", "line 2: rate_bps must be"),
        ("From,To,Start S,End S,Rate Bps\n1,2,0,9,5", "may be bits or bytes"),
        ("from,to,start\n1,2,0", "line 2: end_s is missing"),
        ("from,start,end\n1,0,9", "no column headed receiver"),
        ("from,to,start,end,rate (baud)\n1,2,0,9,5", "looks like rate_bps"),
        ('{"links": []}', "no list of 'contacts'"),
        ('{"contacts": [3]}', r"contacts\[0\]: must be an object"),
        (hdtn((1, 2, 0)), "needs the key 'endTime'"),
        (hdtn((1, 2, 0, 9, -1)), "owlt must be"),
        (hdtn((True, 2, 0, 9)), "source must be a node number"),
    ],
)
def test_a_bad_plan_names_the_place_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        rows(text)


@pytest.mark.parametrize("text", [RELAY, hdtn((1, 2, 0, 9), (2, 1, 0, 9))])
def test_a_plan_has_a_limit(text, monkeypatch):
    monkeypatch.setattr("sim.model.files.plans.plan.MAX_CONTACTS", 1)
    with pytest.raises(InputError, match="than the limit of 1"):
        rows(text)


@pytest.mark.parametrize("name", [int, str])
def test_nodes_are_named_by_number_or_by_text(tmp_path, name):
    faults = [{"kind": "link-out", "link": [name(1), name(2)]}, {"kind": "station-out", "station": name(3)}]
    mission = with_plan(
        tmp_path,
        stations=[{"name": name(3), "antennas": 2}],
        tasks=[{"source": name(1)}],
        faults=[*faults, {"kind": "death", "satellite": name(2)}],
        satellites={name(2): {"storage_bits": 5}},
        expect={"tasks": {"T0": {"route": [name(1), name(3)]}}},
    )
    assert (mission.network_spec.satellites, mission.network_spec.antennas) == (("1", "2"), {"3": 2})
    assert (mission.orders[0].task.source, mission.faults[0].link) == ("1", ("1", "2"))
    assert mission.storage_bits("2") == 5


def test_stations_that_the_plan_lacks(tmp_path, warnings):
    with pytest.raises(InputError, match="has no node 4; its nodes are 1, 2, 3"):
        with_plan(tmp_path, stations=[4])
    assert with_plan(tmp_path, stations=[3, 4]).network.stations == ["3", "4"]
    assert "has no node 4" in warnings[0]


def test_a_drawn_link_with_a_window_or_a_rate_is_two_contacts():
    spec = with_links({"start_s": 9, "rate_bps": 5}, {"end_s": 9}, {"a": "R"}).network_spec
    assert spec.links_m == (("R", "GS", 9e5),)
    assert spec.contacts == (
        *(Contact("GS", "S", 0, 9, 9e5), Contact("S", "GS", 0, 9, 9e5)),
        *(Contact("GS", "S", 9, math.inf, 9e5, 5), Contact("S", "GS", 9, math.inf, 9e5, 5)),
    )


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ([{"start_s": 5, "end_s": 5}], "must be after its start_s"),
        ([{"end_s": 0}], "must be after its start_s"),
        ([{"start_s": 8, "end_s": 20}, {"a": "GS", "b": "S", "end_s": 9}], "again at 8 s"),
        ([{}, {"start_s": 50}], "again at 50 s"),
    ],
)
def test_bad_windows_are_refused(links, message):
    with pytest.raises(InputError, match=message):
        with_links(*links)


def test_a_graph_carries_windows(tmp_path):
    graph = nx.MultiGraph()
    graph.add_node("GS", kind="station")
    graph.add_edge("S", "GS", distance_km=900.0, end_s=9.0, rate_bps=math.nan)
    graph.add_edge("S", "GS", distance_km=900.0, start_s=20.0, end_s=math.inf, rate_bps=5.0)
    nx.write_graphml(graph, tmp_path / "net.graphml")
    expected = with_links({"end_s": 9}, {"start_s": 20, "rate_bps": 5}).network_spec
    for network in (from_networkx(graph), {"graphml": tmp_path / "net.graphml"}):
        assert open_mission({"network": network}, {}).network_spec == expected


def exported(mission, form):
    return write_plan(planned_contacts(mission), mission.network, form).decode()


@pytest.mark.parametrize("form", ["csv", "hdtn"])
def test_an_imported_plan_is_written_as_it_was_read(tmp_path, form):
    draws = random.Random(2)
    given = [
        (*draws.sample([3, 7, 8, 40], 2), start, start + draws.randint(1, 30), draws.randrange(4), 8 * start)
        for start in draws.choices(range(1, 200), k=80)
    ]
    assert rows(exported(with_plan(tmp_path, hdtn(*given), [3, 8]), form)) == rows(hdtn(*given))


def as_ion_loads(text):
    """Each pair's contacts as start, end and bytes a second, after checking the rules of ION 4.1.3."""
    contacts, ranges = defaultdict(list), defaultdict(list)
    for line in text.splitlines():
        if not line.startswith("#"):
            _, kind, *numbers = line.split()
            start, end, a, b, value = map(int, numbers)
            assert start < end
            if kind == "range":
                assert all(end <= other[0] or other[1] <= start for other in ranges[a, b])
                ranges[a, b].append((start, end))
            else:
                assert 0 < value < 2**32
                assert all(end < other[0] or other[1] < start for other in contacts[a, b]), line
                contacts[a, b].append((start, end, value))
    for pair, own in contacts.items():
        spans = ranges[min(pair), max(pair)]
        assert spans[0][0] <= own[0][0] and own[-1][1] <= spans[-1][1]
    return contacts


def volume_bits(text):
    return sum(8 * rate * (end - start) for own in as_ion_loads(text).values() for start, end, rate in own)


def test_ion_keeps_every_contact_of_an_orbit_and_nearly_all_the_volume(in_orbit):
    polar = {"planes": 1, "per_plane": 4, "terminals": 0}
    passes_only = open_mission({"duration_s": 3000, "constellation": polar}, {})
    for mission, contacts in (in_orbit, (passes_only, planned_contacts(passes_only))):
        whole_bits = sum(c.rate_bps * (c.end_s - c.start_s) for c in contacts)
        for whole_passes in (False, True):
            text = write_plan(contacts, mission.network, "ion", whole_passes).decode()
            assert 0.97 < volume_bits(text) / whole_bits <= 1
            assert text.count("a contact") < len(contacts)


def test_ion_keeps_every_contact_of_a_drawn_plan_and_nearly_all_the_volume(tmp_path):
    draws = random.Random(2)
    for longest_s in (2, 10, 30, 200):
        given = [
            (*draws.sample([3, 7, 8], 2), start, start + draws.randint(1, longest_s), start % 4, 800 * start)
            for start in draws.choices(range(1, 200), k=120)
        ]
        whole_bits = sum(rate * (end - start) for _, _, start, end, _, rate in rows(hdtn(*given)))
        assert 0.97 < volume_bits(exported(with_plan(tmp_path, hdtn(*given), [3]), "ion")) / whole_bits <= 1


def test_ion_gets_a_gap_on_the_slower_side_and_none_where_only_the_range_changes(tmp_path):
    given = [(1, 3, 0, 100, 1, 800), (1, 3, 100, 200, 1, 1600), (1, 3, 200, 300, 2, 1600)]
    text = exported(with_plan(tmp_path, hdtn(*given, (1, 3, 300, 400, 2, 80))), "ion")
    assert as_ion_loads(text) == {(1, 3): [(0, 99, 100), (100, 300, 200), (301, 400, 10)]}
    assert rows(text)[1:3] == given[1:]


@pytest.mark.parametrize("form", ["ion", "hdtn", "csv"])
def test_a_whole_pass_has_the_mean_rate(tmp_path, form):
    given = hdtn((1, 3, 0, 30, 1, 800), (1, 3, 30, 40, 1, 4000), (1, 3, 50, 60, 1, 80))
    (tmp_path / "plan.json").write_text(given)
    (tmp_path / "plan.toml").write_text('network = {contacts = "plan.json", stations = [3]}')
    sat2c_here(
        "contacts", tmp_path / "plan.toml", "--whole-passes", "--format", form, "--out", tmp_path / "out"
    )
    assert rows((tmp_path / "out").read_text()) == [(1, 3, 0, 40, 1, 1600), (1, 3, 50, 60, 1, 80)]


def test_a_rate_that_ion_cannot_hold_is_refused():
    assert " 4294967295\n" in exported(with_links({"rate_bps": 2**35 - 1, "end_s": 9}), "ion")
    too_fast = with_links({"rate_bps": 2**35, "end_s": 9})
    with pytest.raises(InputError, match="32 bits"):
        exported(too_fast, "ion")
    assert rows(exported(too_fast, "hdtn"))[0][5] == 2**35


def test_an_ion_stop_of_minus_one_is_for_ever(tmp_path, warnings):
    text = "a contact +5 -1 1 3 125000\na range +0 -1 1 3 2"
    assert rows(text) == [(1, 3, 5, math.inf, 2, 1e6)]
    assert warnings == []
    assert rows(exported(with_plan(tmp_path, text, duration_s=50), "ion")) == [(1, 3, 5, 50, 2, 1e6)]


@pytest.mark.parametrize(("start_s", "count"), [(5, 1), (10, 1), (11, 0)])
def test_contacts_that_ion_would_ignore_are_flown_with_a_warning(warnings, start_s, count):
    text = f"a range +0 +99 1 2 0\na contact +0 +10 1 2 1\na contact +{start_s} +20 1 2 1"
    assert rows(text)[-1][3] == 20
    assert ["ION ignores" in one and "line 3" in one for one in warnings] == [True] * count


@pytest.mark.parametrize(
    "text",
    [
        "source,destination,contact_start(s),contact_end(s),data_rate(bps),delay(s)\n1,2,0,60,8000,1",
        "From;To;Start [min];Stop [min];Rate (kB/s);OWLT (ms)\n1;2;0;1,0;1;1000",
        "contact,source,dest,startTime,endTime,rateBitsPerSec,owlt\n0,1,2,0,60,8000,1",
        "fromNode\ttoNode\tstart\tduration\trate\trange (km)\n1\t2\t+0\t60\t8 kbit/s\t299792.458",
        "tx,rx,AOS (UTC),LOS (UTC),Rate (Mbps),range_s\n1,2,2000-01-01 12:00,1 Jan 2000 12:01,0.008,1",
        "src,dst,t_start,t_end,rate_Bps,delay,confidence\n1,2,1777291200,1777291260,1000,1,1\n2,1,1.8e9,2e9,1,1,0",
        "SENDER,RECEIVER,START,END,RATE (KB/S),DELAY\n1.0,2.0,0.0,60.0,1.0,1.0",
        "fromNode,toNode,fromTime,toTime,xmitRate (B/s),owlt\n"
        "1,2,2026/04/27-12:00:00,2026/04/27-12:01:00,1000,1",
        "frm,to,t0,t1,bw (kbps),prop_delay_s\n1,2,0,60,8,1",
        "Sending node,Receiving node,open,close,rate_bps,delay\n1,2,0,60,8000,1",
        "sat,gs,start_offset,end_offset,rate_bps,delay\n1,2,0,60,8000,1",
    ],
    ids=range(11),
)
def test_a_table_of_contacts_in_many_spellings(text):
    assert rows(text) == [(1, 2, 0, 60, 1, 8000)]


@pytest.mark.parametrize(
    ("times", "message"),
    [("1777291200000,1777291260000", "head it start_ms"), ("46139.5,46139.5007", "look like days")],
)
def test_times_in_a_unit_that_the_table_does_not_name_are_refused(times, message):
    with pytest.raises(InputError, match=f"line 2.*{message}"):
        rows(f"from,to,start,end,rate_bps\n1,2,{times},8000")
    assert rows(f"from,to,start_ms,end_ms,rate_bps\n1,2,{times},8000")


@pytest.mark.parametrize("end", ["-1", "inf"])
def test_a_contact_in_a_table_may_have_no_end(end):
    _, contacts = read_plan(f"From Object,To Object,start,end,rate_bps\nA,B,5,{end},80".encode(), "plan")
    assert [(one.start_s, one.end_s) for one in contacts] == [(5, math.inf)]


def test_a_table_with_no_rate_and_no_distance_says_what_that_means(warnings):
    read_plan(b"satellite,station,aos,los\nA,B,0,60", "plan")
    assert "far too fast" in warnings[0]


def test_the_table_that_we_write_reads_back_by_name_or_by_number(in_orbit, tmp_path):
    mission, contacts = in_orbit
    text = write_plan(contacts, mission.network, "csv").decode()
    back = with_plan(tmp_path, text, mission.network.stations).network_spec.contacts
    assert [astuple(c)[:4] for c in back] == [astuple(c)[:4] for c in contacts]
    assert [c.rate_bps for c in back] == [c.rate_bps for c in contacts]
    assert [c.distance_m for c in back] == pytest.approx([c.distance_m for c in contacts], rel=1e-12)
    numbers = [node.number for node in numbered(mission.network).values() if node.kind == "station"]
    assert with_plan(tmp_path, text, numbers).network.satellites == list(map(str, range(1, 21)))
    with pytest.raises(InputError, match="has no node SVALBARD"):
        with_plan(tmp_path, text, ["SVALBARD", "Troll"])


def test_odd_names_read_back_from_a_table():
    names = ["=1+1", "-x", "#7", "%a", "//b", "a,b", "01"]
    text = exported(with_links(*({"a": name} for name in names), duration_s=9), "csv")
    nodes, contacts = read_plan(text.encode(), "plan")
    assert (set(nodes), len(contacts)) == ({*names, "GS"}, 2 * len(names))


def test_windows_are_cut_to_the_duration_and_rounded_inwards(warnings):
    links = [{"start_s": 0.5, "end_s": 9.9}, {"start_s": 12.1, "end_s": 12.9}, {"start_s": 20}]
    mission = with_links(*({"rate_bps": 87} | link for link in links), duration_s=30)
    assert [row for row in rows(exported(mission, "ion")) if row[0] == 1] == [
        (1, 2, 1, 9, 0, 80),
        (1, 2, 20, 30, 0, 80),
    ]
    assert "left out: 2" in warnings[0]


@pytest.fixture(scope="module")
def in_orbit():
    mission = open_mission({"duration_s": 1200, "constellation": {"planes": 2, "per_plane": 10}}, {})
    return mission, planned_contacts(mission)


def test_pieces_in_orbit_follow_the_link_budget_from_below(in_orbit):
    mission, contacts = in_orbit
    assert_no_overlap(contacts)
    network, draws = mission.network, random.Random(3)
    for time_s in (draws.uniform(0, 1200) for _ in range(30)):
        up = {(c.sender, c.receiver): c for c in contacts if c.start_s <= time_s < c.end_s}
        links = {(a, b): m for a in network.satellites for b, m in network.links_of(a, time_s).items()}
        assert up.keys() == {*links, *(way[::-1] for way in links)}
        for way, distance_m in links.items():
            downlink = network.is_station(way[1])
            band = mission.physics.radio.band(downlink)
            snr = min(band.max_power_w, 20) * mission.physics.gain_per_w(downlink, distance_m)
            assert 0.95 <= up[way].rate_bps / (band.bandwidth_hz * math.log2(1 + snr)) <= 1.001
            assert abs(up[way].distance_m - distance_m) / C < 1e-3


@pytest.mark.parametrize("form", ["ion", "hdtn"])
def test_orbits_read_back_give_the_same_arrivals(in_orbit, form):
    mission, contacts = in_orbit
    back, nodes = read_plan(write_plan(contacts, mission.network, form), "plan")[1], numbered(mission.network)
    for source in mission.network.satellites[::4]:
        exact, rounded = arrivals_s(contacts, source, 100), arrivals_s(back, str(nodes[source].number), 100)
        assert sum(map(math.isfinite, exact.values())) > 20
        for name, node in nodes.items():
            assert rounded[str(node.number)] == pytest.approx(exact[name], abs=1.1)


def test_ion_gets_whole_numbers_and_a_range_for_every_contact(in_orbit, warnings):
    text = write_plan(in_orbit[1], in_orbit[0].network, "ion").decode()
    form = r"# .*|a contact \+\d+ \+\d+( [1-9]\d*){3}|a range \+\d+ \+\d+( [1-9]\d*){2} \d+"
    assert all(re.fullmatch(form, line) for line in text.splitlines())
    assert '# node 1 satellite "S0"' in text
    warnings.clear()
    assert all(a[2] <= b[2] for a, b in pairwise(rows(text)))
    assert warnings == []


def test_a_long_plan_takes_longer_pieces_and_promises_no_more(in_orbit, monkeypatch, warnings):
    mission, contacts = in_orbit
    fine = rows(write_plan(contacts, mission.network, "hdtn").decode())
    monkeypatch.setattr("sim.model.results.contacts.MAX_CONTACTS", len(fine) // 2)
    coarse = rows(write_plan(contacts, mission.network, "hdtn").decode())
    assert len(coarse) <= len(fine) // 2
    assert any("pieces are joined" in warning for warning in warnings)
    assert sum(row[3] - row[2] for row in coarse) == sum(row[3] - row[2] for row in fine)
    for a, b, start_s, end_s, _, rate_bps in fine[::7]:
        over = [row[5] for row in coarse if row[:2] == (a, b) and row[2] < end_s and row[3] > start_s]
        assert 0 < max(over) <= rate_bps


def test_a_plan_of_orbits_has_a_limit():
    with pytest.raises(InputError, match="may span 257,142 s"):
        planned_contacts(open_mission({"duration_s": 3e5}, {}))


def test_names_stay_text_and_numbers_are_kept():
    mission = with_links({"a": "=1+1"}, {"a": "1"}, {"a": "x\na contact +0 +9 8 9 1"}, duration_s=9)
    table = list(csv.DictReader(exported(mission, "csv").splitlines()))
    assert {("'=1+1", "2"), ("1", "1"), ("GS", "4")} < {(r["sender"], r["sender_number"]) for r in table}
    assert read_plan(exported(mission, "ion").encode(), "plan")[0] == ("1", "2", "3", "4")
    assert json.loads(exported(mission, "hdtn"))["stations"] == [4]


@pytest.mark.parametrize("scenario", [{}, chain(900)])
def test_contacts_without_an_end_need_a_duration(scenario):
    with pytest.raises(InputError, match=r"no end.*duration_s"):
        planned_contacts(open_mission(scenario, {}))


def test_the_command_writes_a_plan_but_not_over_its_input(tmp_path):
    plan, scenario, out = tmp_path / "plan.rc", tmp_path / "relay.toml", tmp_path / "out.json"
    plan.write_text(RELAY)
    scenario.write_text('network = {contacts = "plan.rc", stations = [3]}')
    sat2c_here("contacts", scenario, "--out", out)
    assert rows(out.read_text()) == [(1, 2, 0, 60, 1, 8000), (2, 3, 100, 160, 2, 4000)]
    with pytest.raises(InputError, match="also uses that file"):
        sat2c_here("contacts", scenario, "--format", "ion", "--out", plan)
    assert plan.read_text() == RELAY


def test_a_station_without_a_contact_is_not_listed():
    links = [
        {"a": "S", "b": name, "distance_km": 900, "start_s": at_s} for name, at_s in (("A", 50), ("B", 0))
    ]
    mission = open_mission({"network": {"stations": ["A", "B"], "links": links}, "duration_s": 10}, {})
    assert json.loads(exported(mission, "hdtn"))["stations"] == [3]
