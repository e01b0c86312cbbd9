"""Whole runs under `routing = "contact"`, against times and volumes that can be worked out by hand."""

import json
from collections import Counter
from itertools import pairwise

import pytest

import sim
from sim.model.mission.opening import open_mission
from sim.runtime.emulate import Launch, emulate
from tests.ground.scheduling.random_plans import SPAN_S, as_ion, maximum_flow_bits, overloaded
from tests.support import SHARED_DATA, chain, needs_shared_data

OBJECTIVES = pytest.mark.parametrize("objective", ["energy", "latency"])
LIGHT_S_KM = 299_792.458


def window(ends, start_s, end_s, rate_bps=1e6, distance_km=300):
    a, b = ends.split("-")
    return {
        "a": a,
        "b": b,
        "start_s": start_s,
        "end_s": end_s,
        "rate_bps": rate_bps,
        "distance_km": distance_km,
    }


def scene(source, size_bits, deadline_s, release_s=0):
    return {"source": source, "size_bits": size_bits, "deadline_s": deadline_s, "release_s": release_s}


def fly(network, tasks, objective="latency", planner=(), mode="inproc", **keys):
    scenario = {
        "routing": "contact",
        "policy": "always-cloud",
        "cpu": {"cycles_per_bit": 1e-6},
        "network": network if isinstance(network, dict) else {"stations": ["GS"], "links": network},
        "planner": {"objective": objective, "share_relays": True, **dict(planner)},
        "tasks": tasks,
    }
    result = sim.run(scenario | keys, mode=mode)
    assert result.violations == []
    return result


def arrivals_s(result):
    return [task.latency_s and task.release_s + task.latency_s for task in result.tasks]


def bursts(result):
    return sorted(
        (s for task in result.tasks for s in task.timeline if hasattr(s, "to")), key=lambda s: s.start_s
    )


def test_data_waits_at_a_relay_for_its_pass():
    result = fly([window("A-B", 10, 20), window("B-GS", 100, 200)], [scene("A", 2e6, 300)])
    assert arrivals_s(result) == pytest.approx([102], abs=0.01)
    assert [(wait.at, wait.until_s) for wait in result.tasks[0].waits] == [("A", 10), ("B", 100)]


@pytest.mark.parametrize(("deadline_s", "route"), [(50, ["A", "B", "GS"]), (500, ["A", "GS"])])
def test_it_waits_for_the_cheap_pass_if_the_deadline_allows(deadline_s, route):
    links = [window("A-B", 0, 999), window("B-GS", 0, 999), window("A-GS", 400, 460)]
    (task,) = fly(links, [scene("A", 1e6, deadline_s)], "energy").tasks
    assert (task.status, task.route) == ("delivered", route)
    if deadline_s == 500:
        assert task.saved_j == pytest.approx(
            fly(links, [scene("A", 1e6, 50)]).tasks[0].energy_j - task.energy_j
        )


@OBJECTIVES
def test_a_scene_is_split_over_contacts_that_it_fills_exactly(objective):
    links = [window("A-GS", start_s, start_s + 10) for start_s in (0, 100, 200, 900)]
    result = fly(links, [scene("A", 25e6, 300)], objective)
    assert arrivals_s(result) == pytest.approx([205], abs=0.01)
    assert sum(burst.bits for burst in bursts(result)) == 25e6


def test_a_full_route_spills_over_to_the_others():
    links = [window(ends, 0, 99, 1e8) for ends in ("A-B", "A-C")] + [
        window("B-GS", 0, 99),
        window("C-GS", 0, 99),
    ]
    result = fly(links, [scene("A", 1e7, 99)] * 8)
    assert max(arrivals_s(result)) == pytest.approx(40, abs=0.5)


@OBJECTIVES
def test_one_antenna_hears_one_satellite_at_a_time(objective):
    network = {
        "stations": [{"name": "GS", "antennas": 1}],
        "links": [window("A-GS", 0, 30), window("B-GS", 0, 15)],
    }
    result = fly(network, [scene("A", 1e7, 40), scene("B", 1e7, 40)], objective)
    assert result.summary.delivered == 2
    assert all(first.end_s <= second.start_s + 1e-6 for first, second in pairwise(bursts(result)))


@OBJECTIVES
def test_a_relay_is_given_no_more_than_it_can_store(objective):
    links = [window("A-B", 0, 500), window("B-GS", 100, 150), window("B-GS", 300, 350)]
    result = fly(links, [scene("A", 1e7, 400)], objective, satellites={"B": {"storage_bits": 4e6}})
    assert result.summary.delivered == 1
    assert sum(burst.bits for burst in bursts(result)) == 2e7


@pytest.mark.parametrize("release_s", [5, 104], ids=["before its slot", "on the air"])
@OBJECTIVES
def test_an_urgent_task_displaces_one_that_can_wait(objective, release_s):
    links = [window("A-GS", 100, 120), window("A-GS", 1000, 1100, 0.9e6)]
    result = fly(links, [scene("A", 2e7, 2000), scene("A", 1e7, 125 - release_s, release_s)], objective)
    assert result.summary.delivered == 2
    assert sum(burst.bits for burst in bursts(result)) == pytest.approx(3e7)


def test_a_task_that_could_not_make_it_elsewhere_is_not_displaced():
    links = [window("A-GS", 100, 120), window("A-GS", 1000, 1100)]
    result = fly(links, [scene("A", 2e7, 500), scene("A", 1e7, 120, 5)])
    assert [task.status for task in result.tasks] == ["delivered", "late"]


def test_a_long_light_time_leaves_no_gap_between_bursts():
    links = [window("A-B", 0, 999, distance_km=60 * LIGHT_S_KM), window("B-GS", 0, 999, 1e8)]
    result = fly(links, [scene("A", 2e7, 900)] * 5)
    assert max(arrivals_s(result)) == pytest.approx(160.2, abs=0.1)
    assert not any(burst.retry for burst in bursts(result))


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "link-out", "link": ["B", "GS"], "at_s": 50, "duration_s": 200},
        {"kind": "link-out", "link": ["B", "GS"], "at_s": 103, "duration_s": 200},
        {"kind": "hang", "satellite": "B", "at_s": 99.5},
        {"kind": "reboot", "satellite": "B", "at_s": 60, "duration_s": 90},
        {"kind": "death", "satellite": "B", "at_s": 1},
    ],
    ids=lambda fault: f"{fault['kind']} at {fault['at_s']}",
)
@OBJECTIVES
def test_a_missed_contact_is_planned_for_again(objective, fault):
    links = [window("A-B", 10, 40), window("B-GS", 100, 110), window("B-GS", 400, 420, 0.9e6)]
    result = fly([*links, window("A-GS", 500, 999, 0.1e6)], [scene("A", 8e6, 900)], objective, faults=[fault])
    assert result.summary.delivered == 1


def test_a_planner_that_restarts_remembers_what_it_has_reserved():
    links = [
        window("A-GS", 100, 110),
        window("A-GS", 200, 210),
        window("A-B", 0, 99, 1e8),
        window("B-GS", 150, 160),
    ]
    result = fly(
        links,
        [scene("A", 1e7, 170), scene("A", 1e7, 150, 20)],
        faults=[{"kind": "planner-restart", "at_s": 5}],
    )
    assert arrivals_s(result) == pytest.approx([110, 160], abs=0.01)


def test_under_c1_a_satellite_serves_one_task_at_a_time():
    links = [window(ends, 0, 99) for ends in ("A-R", "B-R", "R-GS")]
    result = fly(links, [scene("A", 1e7, 99), scene("B", 1e7, 99)], planner={"share_relays": False})
    assert max(arrivals_s(result)) == pytest.approx(40, abs=0.05)


def test_out_of_reach_a_satellite_flies_on_its_table():
    links = [window("A-B", 10, 20), window("B-GS", 100, 200)]
    down = [{"kind": "planner-restart", "at_s": 0, "duration_s": 1e6}]
    result = fly(
        links,
        [scene("A", 2e6, 300), scene("B", 2e6, 300, 150)],
        planner={"reach": "contacts"},
        faults=down,
        duration_s=300,
    )
    assert arrivals_s(result) == pytest.approx([102, 153.2], abs=0.01)  # it first asks twice


def test_in_reach_a_request_and_its_plan_take_their_light_time():
    links = [window("A-GS", 0, 99, distance_km=0.1 * LIGHT_S_KM)]
    always, contacts = (
        arrivals_s(fly(links, [scene("A", 1e6, 90)], planner={"reach": r}))[0] for r in ("always", "contacts")
    )
    assert contacts - always == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("reach", ["always", "contacts"])
def test_real_processes_give_the_digest_of_one(reach):
    overrides = {"planner.reach": reach, "traffic.deadline_s": 300, "traffic.count": 3, "duration_s": 400}
    one, many = (
        sim.run("paper", routing="contact", overrides=overrides, mode=m) for m in ("inproc", "processes")
    )
    assert (one.summary.delivered, one.digest) == (3, many.digest)


@pytest.mark.parametrize("seed", [1, 14])
@OBJECTIVES
def test_an_overloaded_plan_carries_nearly_its_maximum_flow(objective, seed, tmp_path):
    plan, tasks = overloaded(seed)
    (tmp_path / "plan.ionrc").write_text(as_ion(plan))
    network = {"contacts": str(tmp_path / "plan.ionrc"), "stations": ["99"]}
    scenes = [scene(source, bits, SPAN_S + 1) for source, bits in tasks]
    result = fly(network, scenes, objective, agent={"storage_bits": 1e12}, duration_s=SPAN_S + 2)
    offered_bits = {
        source: count * tasks[0][1] for source, count in Counter(source for source, _ in tasks).items()
    }
    assert result.summary.delivered * tasks[0][1] >= 0.95 * maximum_flow_bits(plan, offered_bits)


def test_a_plan_with_light_times_and_overlaps_gives_its_earliest_arrivals(tmp_path):
    """Node 1 reaches 4 through 2 by 10 + 5 + 3 s. Once that pass is over, it waits at 3 for 200 + 1 s."""
    (tmp_path / "plan.ionrc").write_text(
        "a contact +10 +40 1 2 1000\na contact +30 +60 1 2 2000\na contact +0 +50 2 4 1000\n"
        "a contact +0 +150 1 3 1000\na contact +200 +300 3 4 1000\n"
        "a range +0 +300 1 2 5\na range +0 +300 2 4 3\na range +0 +300 1 3 20\na range +0 +300 3 4 1\n"
    )
    network = {"contacts": str(tmp_path / "plan.ionrc"), "stations": [4]}
    for release_s, arrival_s in ((0, 18), (42, 50), (46, 201)):
        result = fly(network, [scene(1, 8, 1000, release_s)])
        assert arrivals_s(result) == [pytest.approx(arrival_s, abs=0.2)]


@needs_shared_data
def test_the_public_plans_give_their_earliest_arrivals():
    plans = SHARED_DATA / "contact-plans"
    for query in json.loads((plans / "answers.json").read_text()):
        network = {"contacts": str(plans / query["plan"]), "stations": [query["destination"]]}
        result = fly(network, [scene(query["source"], 8, 90_000, query["release_s"])])
        assert arrivals_s(result) == [pytest.approx(query["arrival_s"], abs=0.2)], query


@pytest.mark.parametrize("reach", ["always", "contacts"])
@pytest.mark.parametrize("plain", ["S0", "S1", "S2"])
def test_an_agent_that_declares_nothing_is_routed_for_the_instant(plain, reach):
    scenario = chain(2000, 2000, 900, routing="contact", planner={"reach": reach})
    scenario["tasks"] += [
        {"source": "S2", "release_s": 1},
        {"source": "S0", "size_bits": 1e8, "deadline_s": 900},
    ]
    mission = open_mission(scenario, {})
    mission = mission.with_declared(plain, ())
    result = emulate(mission, Launch("inproc"))
    assert (result.summary.delivered, result.violations) == (3, [])


def test_a_satellite_renews_its_table_for_days():
    scenario = {
        "routing": "contact",
        "policy": "always-cloud",
        "duration_s": 5 * 86_400,
        "constellation": {"planes": 1, "per_plane": 2, "terminals": 0},
        "planner": {"objective": "latency"},
        "tasks": [scene("S0", 1e6, 40_000, release_s) for release_s in (0, 1e5, 3.9e5)],
    }
    told, alone = (
        sim.run(scenario, overrides={"planner.reach": r}, mode="inproc") for r in ("always", "contacts")
    )
    assert arrivals_s(alone) == pytest.approx(arrivals_s(told), abs=1)
    assert alone.summary.delivered == 3


def test_a_scene_of_more_pieces_than_one_schedule_holds_goes_in_several():
    result = fly(
        [window("A-B", 0, 999), window("B-GS", 0, 999)],
        [scene("A", 3e6, 900)],
        satellites={"B": {"storage_bits": 1e4}},
    )
    assert (result.summary.delivered, sum(burst.bits for burst in bursts(result))) == (
        1,
        pytest.approx(6e6, rel=0.01),
    )


def test_a_relays_own_scene_has_its_storage_first():
    links = [window("A-B", 50, 400), window("B-GS", 100, 110), window("B-GS", 300, 310)]
    result = fly(
        links, [scene("A", 1e7, 400), scene("B", 1e7, 350, 10)], satellites={"B": {"storage_bits": 1.1e7}}
    )
    assert arrivals_s(result) == pytest.approx([310, 110], abs=0.1)
    assert not any(event.kind == "hop failed" or "no room" in event.text for event in result.events)


def test_a_satellite_whose_table_is_stale_asks_the_planner():
    tasks = [scene("S29", 1e6, 10, release_s) for release_s in (0, 2000)]
    scenario = {"routing": "contact", "planner": {"reach": "contacts"}, "duration_s": 9000, "tasks": tasks}
    assert sim.run(scenario, mode="inproc").summary.delivered == 2


def test_a_battery_that_its_radio_drains_is_left_to_recharge():
    battery = {"capacity_wh": 0.05, "solar_w": 13, "idle_w": 11}
    result = fly([window("A-GS", 0, 9000, 4e7)], [scene("A", 1e9, 9000)], battery=battery)
    assert result.summary.delivered == 1
    assert len(bursts(result)) < 60


@pytest.mark.parametrize("reach", ["always", "contacts"])
def test_a_task_that_waits_for_its_contact_is_not_called_dropped(reach):
    (task,) = fly(
        [window("A-GS", 500, 600)], [scene("A", 1e6, 999)], planner={"reach": reach}, duration_s=499
    ).tasks
    assert task.status == "pending"
    assert "dropped" not in task.reason


def test_a_late_task_gives_its_slot_to_one_that_can_be_in_time():
    links = [window("A-GS", 100, 110), window("A-GS", 500, 510)]
    result = fly(links, [scene("A", 1e7, 50), scene("A", 1e7, 150, 5)])
    assert arrivals_s(result) == pytest.approx([510, 110], abs=0.01)


def test_a_failed_relay_is_gone_round_although_it_would_be_cheaper_to_wait_for_it():
    links = [window("A-B", 0, 999), window("B-GS", 0, 999), window("A-GS", 0, 999, 0.2e6)]
    result = fly(
        links, [scene("A", 1e5, 900)], "energy", faults=[{"kind": "death", "satellite": "B", "at_s": 0}]
    )
    assert (result.tasks[0].route, result.tasks[0].latency_s < 5) == (["A", "GS"], True)


def test_all_that_a_vanished_planner_had_queued_leaves_by_the_table():
    planner, faults = {"reach": "contacts", "share_relays": False}, [{"kind": "planner-down", "at_s": 1}]
    tasks = [scene("A", 5e6, 70)] * 4
    result = fly([window("A-GS", 0, 999)], tasks, planner=planner, faults=faults, routing="exact")
    assert result.summary.delivered == 4
