"""What a schedule trades: haste, a product's turn in the processor, the moment of a pass, a table's ways."""

from itertools import pairwise

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from common.protocol.packets import Task
from flight.routes import timetable
from ground.planning.contact.rehearsal import rehearse
from ground.scheduling import scheduler as scheduler_module
from ground.scheduling.contact_tables import TableMaker
from ground.scheduling.links import FLAT_OUT, THRIFTY, Links
from ground.scheduling.scheduler import Scheduler, Shipment, arrive_s, energy_j
from ground.scheduling.search import Restrictions
from sim.engine.configs import planner_config
from sim.model.mission.opening import open_mission
from tests.closed_forms import LIGHT_KM_PER_S, bursts, downlink, fly, scene, sent_bits
from tests.support import drawn

FREE = Restrictions(lambda _: 20.0)
QUICK = {"cycles_per_bit": 0.01}
ORBIT = {"start": "2027-02-03T05:00:00Z", "constellation": {"planes": 1, "per_plane": 1}}


def opened(scenario):
    mission = open_mission({"routing": "contact", "duration_s": 9000} | scenario, {})
    return planner_config(mission), mission.network


def windows(*rows, stations=("GS",), **keys):
    """Each is its two ends, its start and its end, at a megabit a second."""
    names = ("a", "b", "start_s", "end_s")
    links = [dict(zip(names, row, strict=True), rate_bps=1e6, distance_km=1) for row in rows]
    return {"network": {"stations": list(stations), "links": links}, "tasks": [scene(8, source="A")], **keys}


def shipment(bits, due_s, head="A", ready_s=0.0, task="T"):
    return Shipment(task, head, "raw", bits, ready_s, due_s, 20.0, False)


@pytest.mark.parametrize("power_w", [None, 2.5, 9.9, 10.1])
def test_a_slot_is_no_more_hurried_than_its_deadline_needs(power_w):
    link, scheduler = downlink(900), Scheduler(*opened(drawn({"A-GS": 900}, "A")))
    due_s = 5 + 4e9 / link.rate_bps(power_w) + 900 / LIGHT_KM_PER_S + 1e-6
    found = scheduler.in_time(shipment(4e9, due_s, ready_s=5.0), FREE)
    if power_w == 10.1:
        assert found is None
        return
    assert arrive_s(found) <= due_s
    assert (
        link.energy_j(4e9, power_w) * (1 - 1e-6) <= energy_j(found) <= link.energy_j(4e9, 10.0) * (1 + 1e-6)
    )
    assert (energy_j(found) < 0.99 * link.energy_j(4e9, 10.0)) == (power_w != 9.9)
    assert power_w or energy_j(found) == approx(link.energy_j(4e9))


def test_each_product_has_its_slot_when_the_processor_will_have_it():
    tasks = [scene(1e7, 200), scene(2e7, 300), scene(1e7, 400, release_s=10), scene(1e7, 99, release_s=200)]
    result = fly(
        drawn({"S0-GS": 900}, tasks, routing="contact", policy="always-edge", planner={"share_relays": True})
    )
    assert [burst.start_s for burst in bursts(result)] == approx([29.559, 88.618, 118.059, 229.559])


@pytest.mark.parametrize(
    ("deadline_s", "cycles_per_bit", "decision", "status"),
    [
        (200, 2e3, "cloud", "delivered"),
        (200, 1, "edge", "delivered"),
        (105, 2e3, "edge", "delivered"),
        (50, 1, "edge", "late"),
        (50, 1e6, "cloud", "late"),
    ],
)
def test_a_source_gets_a_slot_for_the_part_that_it_will_choose(deadline_s, cycles_per_bit, decision, status):
    cpu = {"cycles_per_bit": cycles_per_bit, "capacitance_j_per_hz2": 4e-25}
    scenario = windows(("A", "GS", 100, 130), tasks=[scene(1e7, deadline_s, "A")], cpu=cpu)
    result = fly(scenario | {"routing": "contact", "policy": "sat2c"})
    (task,), (burst,) = result.tasks, bursts(result)
    assert (task.decision, task.status, burst.start_s) == (decision, status, 100)
    assert [event.kind for event in result.events].count("routed") == 1


@pytest.mark.parametrize(
    ("start_s", "end_s", "job_s"), [(0, 999, 98), (0, 85, 78.4), (0, 60, 49), (0, 40, 29.5)]
)
def test_adaptive_slows_as_far_as_a_contact_lets_it(start_s, end_s, job_s):
    scenario = windows(("A", "GS", start_s, end_s), tasks=[scene(1e7, 100, "A", reduction=100)])
    (task,) = fly(scenario | {"routing": "contact", "policy": "adaptive"}).tasks
    assert (task.status, task.timeline[0].end_s) == ("delivered", approx(job_s, rel=2e-3))
    assert task.hops[0].start_s == approx(1.002 * job_s)


@pytest.fixture(scope="module")
def orbit():
    return opened(ORBIT)


@pytest.mark.parametrize("haste", [THRIFTY, FLAT_OUT])
def test_stretches_fill_each_pass_and_never_promise_more_than_it_gives(orbit, haste):
    links, network = Links(*orbit), orbit[1]
    for until_s in (1000, 8100):
        found = list(links.of("S0", until_s, haste, 20.0))
    passes = list(network.contacts("S0", 0, 8100, True))
    spans_s = sorted({link.contact_s(start_s) for link in found for start_s in link.starts_s})
    assert spans_s == [
        approx((max(one.start_s + 0.05, 0), min(one.end_s - 0.05, 8100)), abs=0.051) for one in passes
    ]
    for link in found:
        for start_s, end_s, rate_bps, j_per_bit, distance_m, _ in zip(*link.columns, strict=True):
            ends_m = [network.distance_m("S0", link.to, time_s) for time_s in (start_s, end_s)]
            worst, power_w = downlink(max(ends_m) / 1e3), 10.0 if haste else None
            assert 0.99 * worst.rate_bps(power_w) < rate_bps <= worst.rate_bps(power_w)
            assert (j_per_bit, distance_m) == (
                approx(worst.energy_j(1, power_w), rel=0.012),
                approx(np.mean(ends_m), rel=0.012),
            )


@pytest.mark.parametrize("bits", [1e8, 1e11])
def test_the_least_energy_is_found_round_the_best_moments_of_the_passes(orbit, bits):
    scheduler, network = Scheduler(*orbit), orbit[1]
    seconds = [
        (one.receiver, s)
        for one in network.contacts("S0", 0, 8000, True)
        for s in range(int(one.start_s) + 1, int(one.end_s))
    ]
    nearest_km = {}
    for station, time_s in seconds:
        nearest_km[time_s] = min(network.distance_m("S0", station, time_s) / 1e3, nearest_km.get(time_s, 1e9))
    least_j, left_bits = 0.0, bits
    for link in map(downlink, sorted(nearest_km.values())[:100]):
        least_j, left_bits = (
            least_j + link.energy_j(min(left_bits, link.rate_bps())),
            max(left_bits - link.rate_bps(), 0),
        )
    found = scheduler.in_time(shipment(bits, 8000.0, "S0"), FREE)
    assert sum(one.bits for one in found) == bits and least_j <= energy_j(found) <= 1.02 * least_j
    late = scheduler.late(shipment(8.0, 0.0, "S0", ready_s=3000.0), FREE)
    assert late[0].hops[0].start_s == approx(min(time_s for time_s in nearest_km if time_s >= 3000), abs=1.1)


def test_a_table_lists_each_pass_and_its_cheapest_part(orbit):
    table, passes = TableMaker(*orbit).table("S0", 0.0), list(orbit[1].contacts("S0", 0, 8000, True))
    assert (table.renew_s, table.saves_energy) == (None, True)
    for one in passes:
        hops = [
            hop for (hop,) in table.ways if hop.to == one.receiver and one.start_s <= hop.start_s < one.end_s
        ]
        whole, *cores = sorted(hops, key=lambda hop: hop.start_s - hop.end_s)
        assert (whole.start_s, whole.end_s) == approx((one.start_s, one.end_s), abs=0.06)
        times_s = np.linspace(whole.start_s, whole.end_s, 100)
        costs = [downlink(orbit[1].distance_m("S0", one.receiver, s) / 1e3).energy_j(1) for s in times_s]
        cheap_s = times_s[np.array(costs) <= 1.15 * min(costs)]
        core = cores[0] if cores else whole
        assert (core.start_s, core.end_s) == approx((cheap_s[0], cheap_s[-1]), abs=12)
        assert min(costs) <= downlink(whole.distance_m / 1e3).energy_j(1) <= max(costs)


def test_a_table_has_the_earliest_relayed_way_and_another_for_as_long_as_each_leads_on():
    rows = [
        ("A", "B", 10, 200),
        ("B", "GS", 50, 80),
        ("A", "C", 20, 40),
        ("C", "GS", 90, 99),
        ("A", "GS", 500, 600),
    ]
    table = TableMaker(*opened(windows(*rows, ("B", "GS", 150, 300)))).table("A", 5.0)
    found = [[(hop.to, round(hop.start_s), round(hop.end_s)) for hop in hops] for hops in table.ways]
    assert found == [
        [("B", 10, 80), ("GS", 50, 80)],
        [("B", 10, 200), ("GS", 150, 300)],
        [("C", 20, 40), ("GS", 90, 99)],
        [("GS", 500, 600)],
    ]
    assert (table.made_s, table.renew_s) == (5, None)


def test_a_table_that_ends_before_the_run_is_renewed_half_way():
    rows = [("A", "B", 10 * n, 10 * n + 5) for n in range(1, 220)]
    table = TableMaker(*opened(windows(*rows, ("B", "GS", 0, 9000)))).table("A", 5.0)
    assert ([hops[0].start_s for hops in table.ways], table.renew_s) == (
        [*range(10, 2010, 10)],
        (5 + 2005) / 2,
    )


RELAYED = (("A", "R", 0, 10), ("B", "R", 0, 10), ("R", "GS", 20, 60))
SHARED = {"planner": {"share_relays": True}}


@pytest.mark.parametrize(
    ("scenario", "carried"),
    [
        (windows(*RELAYED, **SHARED), 6),
        (windows(*RELAYED), 3),
        (windows(*RELAYED, satellites={"R": {"storage_bits": 1.3e7}}, **SHARED), 4),
        (windows(("A", "GS", 0, 10), ("B", "GS", 5, 16), ground={"antennas": 1}), 5),
        (windows(("A", "GS", 0, 10), ("B", "GS", 92, 200)), 5),
    ],
    ids=["radios", "C1", "storage", "an antenna", "the deadline"],
)
def test_as_many_tasks_are_on_time_as_the_bottleneck_lets_through(scenario, carried):
    tasks = [scene(3e6, 100, source) for source in "AB" for _ in range(4)]
    result = fly(scenario | {"routing": "contact", "tasks": tasks, "cpu": QUICK})
    assert result.summary.delivered == carried


def test_a_scene_of_more_pieces_than_one_schedule_holds_goes_on_in_the_next(monkeypatch):
    for module in (timetable, scheduler_module):
        monkeypatch.setattr(module, "MAX_PIECES", 5)
    scenario = windows(("A", "R", 0, 999), ("R", "GS", 0, 999), tasks=[scene(1.2e7, 99, "A")], cpu=QUICK)
    result = fly(scenario | {"routing": "contact", "satellites": {"R": {"storage_bits": 1e6}}})
    assert (result.tasks[0].status, result.tasks[0].latency_s) == ("delivered", approx(24, abs=0.5))
    assert (sent_bits(result, "A"), [event.kind for event in result.events].count("routed")) == (1.2e7, 3)


def test_a_satellites_own_scene_takes_the_room_that_was_booked_for_another():
    tasks = [scene(4e6, 500, "A"), scene(4e6, 500, "R", release_s=5)]
    rows = [("A", "R", 10, 20), ("A", "R", 200, 210), ("R", "GS", 100, 110), ("R", "GS", 300, 310)]
    scenario = windows(
        *rows, tasks=tasks, cpu=QUICK, satellites={"R": {"storage_bits": 4e6}}, routing="contact"
    )
    found = [(burst.node, burst.start_s, burst.bits) for burst in bursts(fly(scenario))]
    assert found == [("R", 100, 4e6), ("A", 200, 4e6), ("R", 300, 4e6)]


@pytest.mark.parametrize(("reduction", "decision"), [(1, "cloud"), (100, "edge")])
def test_a_task_that_is_late_anyway_gets_a_slot_for_its_cheapest_part(reduction, decision):
    scenario = windows(("A", "GS", 200, 999), tasks=[scene(1e7, 100, "A", reduction=reduction)])
    result = fly(scenario | {"routing": "contact", "policy": "adaptive"})
    (task,) = result.tasks
    assert (task.status, task.decision, task.hops[0].start_s) == ("late", decision, 200)
    assert [event.kind for event in result.events].count("routed") == 1


def test_a_rehearsal_gives_each_schedule_once_nothing_can_displace_it():
    rows = [("A", "GS", 0, 2), ("A", "GS", 100, 110), ("A", "GS", 300, 310)]
    scenario = windows(*rows, policy="always-cloud", cpu=QUICK)
    first = [Task("quick", "A", 2e6, 4.0, 9.0), Task("patient", "A", 1e7, 4.0, 999.0)]
    second = [Task("urgent", "A", 1e7, 4.0, 120.0), Task("too much", "A", 1e7, 4.0, 2000.0)]
    found = [
        (task.id, round(arrive_s(schedules[0].bookings)) if schedules else None)
        for task, schedules in rehearse(*opened(scenario), [(0.0, first), (50.0, second)])
    ]
    assert found == [("quick", 2), ("patient", 310), ("urgent", 110), ("too much", None)]


def test_where_neither_part_fits_the_smaller_one_displaces_a_task_that_can_wait():
    tasks = [scene(1e7, 999, "A", reduction=1), scene(8e6, 110, "A", release_s=5)]
    scenario = windows(("A", "GS", 100, 110), ("A", "GS", 300, 310), tasks=tasks, cpu=QUICK)
    result = fly(scenario | {"routing": "contact", "policy": "sat2c"})
    assert (result.summary.delivered, result.tasks[1].decision) == (2, "edge")
    assert (result.tasks[1].hops[0].start_s, sent_bits(result, "A")) == (100, 1.2e7)


def test_a_replan_books_no_radio_twice():
    rows = [
        ("A", "GS", 10, 20),
        ("A", "B", 0, 5),
        ("A", "C", 5, 10),
        ("B", "GS", 30, 35),
        ("C", "GS", 40, 45),
    ]
    tasks = [scene(9e6, 99, "A"), scene(9e6, 99, "A")]
    result = fly(windows(*rows, **SHARED) | {"routing": "contact", "tasks": tasks, "cpu": QUICK})
    own = sorted((burst.start_s, burst.end_s) for burst in bursts(result) if burst.node == "A")
    assert (result.summary.delivered, sent_bits(result, "A")) == (2, approx(1.8e7))
    assert all(a[1] <= b[0] + 1e-9 for a, b in pairwise(own))


def test_a_hurried_shipment_still_takes_the_cheaper_of_two_passes():
    links = [
        {"a": "A", "b": "GS", "distance_km": 1000, "end_s": 2},
        {"a": "A", "b": "GS", "distance_km": 800, "start_s": 10, "end_s": 12},
    ]
    scheduler = Scheduler(*opened(drawn({}, "A", network={"stations": ["GS"], "links": links})))
    thrifty_bits = 2 * downlink(1000).rate_bps(), 2 * downlink(800).rate_bps()
    found = scheduler.in_time(shipment(1.05 * sum(thrifty_bits) // 8 * 8, 99.0), FREE)
    near_bits, far_bits = (sum(one.bits for one in found if one.hops[0].distance_m == m) for m in (8e5, 1e6))
    assert near_bits > 1.1 * thrifty_bits[1] and far_bits < thrifty_bits[0] * 1.05


@pytest.mark.parametrize(("bits", "pieces"), [(4e4, 1), (6e4, 2)])
def test_only_a_burst_of_over_a_twentieth_of_a_second_is_cut_up_to_arrive_sooner(bits, pieces):
    scheduler = Scheduler(*opened(windows(("A", "GS", 10, 10.03), ("A", "GS", 10.1, 20))))
    assert len(scheduler.soonest(shipment(bits, 99.0, ready_s=10.0), FREE)) == pieces


def test_the_bound_on_a_downlinks_cost_is_that_of_a_little_under_the_altitude(orbit):
    assert downlink(500).energy_j(1) < Links(*orbit).least_downlink_j_per_bit < downlink(600).energy_j(1)


def test_no_table_leads_through_an_agent_without_schedules():
    rows = [("A", "B", 0, 99), ("B", "GS", 0, 99), ("A", "C", 10, 99), ("C", "GS", 0, 99)]
    config, network = opened(windows(*rows))
    table = TableMaker(replace(config, declared={"B": (), "C": ("schedules",)}), network).table("A", 0.0)
    assert {hops[0].to for hops in table.ways} == {"C"}
