"""The planner alone, under long queues and long jobs: who gets a route, for how long, and why not."""

from itertools import pairwise

import pytest
from msgspec import Raw
from msgspec.structs import replace
from pytest import approx

from common.node.core import Reaction
from common.protocol.codec import encode
from common.protocol.config import Retries
from common.protocol.messages import Boot, Routed, Waiting
from common.protocol.packets import ContactTable, Plan, Queued, Receipt, RouteRequest, Task, Telemetry
from ground.planning import planner as planner_module
from ground.planning import route_tables
from ground.planning.health import Suspects
from ground.planning.instant.outlook import Outlook
from ground.planning.uplink import Uplink
from sim.engine.configs import planner_config
from sim.model.mission.opening import open_mission
from tests.closed_forms import LIGHT_KM_PER_S, crosslink, downlink
from tests.ground.planning.console import Console, planner_for
from tests.support import drawn

LINE = {"A-R": 1000, "R-GS": 900}
SHARED = {"planner": {"share_relays": True}}


def routed(planner):
    return [one.task for one in planner.said(Routed)]


def reasons(planner):
    return {one.task: one.reason for one in planner.said(Waiting)}


def table_of(planner, satellite):
    """The tasks that its plans, taken in order, leave it a route for."""
    tasks = set()
    for plan in planner.plans(satellite):
        tasks = (set() if plan.base is None else tasks - set(plan.dropped)) | {
            one.task for one in plan.routes
        }
    return tasks


def names(prefix, count):
    return [f"{prefix}{number}" for number in range(count)]


def test_a_satellite_has_routes_for_sixteen_tasks_and_as_many_again_that_are_more_urgent():
    planner = planner_for({"A-GS": 900}, **SHARED)
    planner.announce("A", *names("T", 18), deadline_s=500)
    planner.acknowledge_all()
    assert routed(planner) == names("T", 16)
    assert reasons(planner) == dict.fromkeys(["T16", "T17"], "A has more urgent tasks to send")
    planner.deliver("T3")
    assert routed(planner)[16:] == ["T16"]
    for number, task in enumerate(names("U", 18)):
        planner.announce("A", task, deadline_s=400 - number)
        planner.acknowledge_all()
    assert routed(planner)[17:] == names("U", 16)


def test_a_long_table_is_kept_up_by_plans_that_hold_only_what_has_changed():
    planner = planner_for(LINE, **SHARED)
    for task in names("T", 12):
        planner.announce("A", task)
        planner.acknowledge_all()
    planner.deliver("T4")
    planner.announce("A", "new")
    planner.acknowledge_all()
    for satellite in "AR":
        *_, before, last = plans = planner.plans(satellite)
        assert [len(plan.routes) for plan in plans] == [*range(1, 9), *[1] * 5]
        assert (last.base, last.dropped) == (before.version, ("T4",))
        assert last.valid_until_s == last.routes[0].expires_s
        assert table_of(planner, satellite) == {*names("T", 12), "new"} - {"T4"}


def test_a_table_that_no_plan_can_hold_goes_in_pages(monkeypatch):
    monkeypatch.setattr(route_tables, "_PAGE_BYTES", 500)
    planner = planner_for(LINE, **SHARED)
    planner.announce("A", *names("T", 14))
    planner.advance(0)
    planner.request("R", "T13")
    planner.acknowledge_all()
    assert [len(plan.routes) for plan in planner.plans("R")] == [4, 4, 4, 2]
    assert (
        table_of(planner, "A") == table_of(planner, "R") == set(routed(planner))
        and len(routed(planner)) == 14
    )


def test_a_reply_that_no_message_can_hold_goes_in_several_at_the_same_instant(monkeypatch):
    def outputs():
        planner = planner_for({f"{name}-GS": 900 for name in names("S", 20)})
        for name in names("S", 20):
            planner.announce(name, f"of {name}")
        planner.advance(0.1)
        return planner.outputs, planner.longest_reply_bytes

    whole, longest_bytes = outputs()
    monkeypatch.setattr(planner_module, "_REPLY_BYTES", longest_bytes // 3)
    assert outputs() == (whole, approx(longest_bytes // 3 - 150, abs=153))


@pytest.mark.parametrize(
    ("bits", "deadline_s", "held_s"),
    [(1.2e6, 60, 5 * 3.54), (1.2e6, 9, 9), (1.2e6, 2, 3.54), (1e7, 900, 29.5), (4e9, 900, 0)],
    ids=["the slowest clock", "the deadline", "the usual clock", "slowing would be long", "any job is long"],
)
def test_a_route_lasts_for_a_short_job_and_twice_its_way_down(bits, deadline_s, held_s):
    planner = planner_for(LINE)
    planner.advance(10)
    planner.announce("A", "T0", deadline_s=deadline_s, size_bits=bits)
    planner.acknowledge_all()
    sending_s = bits / crosslink(1000).rate_bps() + bits / downlink(900).rate_bps() + 1900 / LIGHT_KM_PER_S
    expires_s = 10 + held_s + 2 * sending_s + 5
    assert planner.plans("A")[-1].routes[0].expires_s == approx(expires_s)
    planner.advance(expires_s - 10 + 0.01)
    assert (planner.times_s(Waiting), routed(planner)) == ([approx(expires_s)], ["T0"])
    planner.request("R", "T0", bits=bits / 4)
    assert planner.plans("R")[-1].routes[0].expires_s - planner.now_s == approx(
        5 + 2 * (bits / 4 / downlink(900).rate_bps() + 900 / LIGHT_KM_PER_S)
    )


def test_a_source_that_slows_down_is_told_by_when_to_be_through():
    planner = planner_for({"A-GS": 900}, policy="adaptive")
    planner.advance(100)
    planner.announce("A", "T0", deadline_s=1000, size_bits=4e9)
    planner.acknowledge_all()
    sending_s = 4e9 / downlink(900).rate_bps() + 900 / LIGHT_KM_PER_S
    assert planner.plans("A")[-1].routes[0].ready_by_s == approx(1100 - 5 - 2 * sending_s - 0.02 * 1000)


def test_a_route_stays_through_a_long_job_until_another_task_needs_its_relay():
    planner = planner_for(LINE | {"B-R": 1500}, duration_s=None, planner={"waiting": True})
    planner.advance(7)
    planner.announce("A", "T0", deadline_s=900)
    planner.acknowledge_all()
    planner.give("A", Telemetry(planner.status("A", clock_s=7.125), "T0", ready_s=207.125))
    planner.acknowledge_all()
    first, second = (plan.routes[0].expires_s for plan in planner.plans("R"))
    assert second - first == approx(200)
    planner.announce("B", "T1")
    planner.acknowledge_all()
    assert (planner.way("A", "T0"), planner.way("B", "T1")) == (None, ["R", "GS"])
    assert reasons(planner)["T0"] == "A is processing it"


def test_each_satellite_is_free_once_it_and_those_before_it_have_handed_over():
    planner = planner_for(LINE | {"B-R": 1500, "B-A": 3000, "A-Q": 2500, "Q-GS": 900})
    planner.announce("A", "T0")
    planner.acknowledge_all()
    planner.announce("A", "T1")
    planner.give("R", Telemetry(planner.status("R"), "T0"))
    assert reasons(planner) == {"T1": "A is taken by task T0, and serves one route at a time (C1)"}
    planner.give("A", Telemetry(planner.status("A"), "T0"))
    planner.announce("B", "T2")
    planner.acknowledge_all()
    assert (planner.way("A", "T1"), planner.way("B", "T2")) == (["Q", "GS"], None)
    planner.give("R", Telemetry(planner.status("R"), "T0"))
    planner.acknowledge_all()
    assert planner.way("B", "T2") == ["R", "GS"]


def test_the_planner_looks_for_strong_relays_three_times():
    links = {f"A-R{n}": 1000 + n for n in range(6)} | {f"R{n}-GS": 900 for n in range(6)}
    planner = planner_for(links)
    planner.announce("A", "T0")
    planner.advance(0)
    for relay in names("R", 4):
        planner.acknowledge(relay, mode="low", budget_w=5.0)
    assert planner.way("A", "T0") == ["R3", "GS"]
    assert [one.reason for one in planner.said(Waiting)] == [
        f"{name} is low on power" for name in names("R", 3)
    ]


@pytest.mark.parametrize(("after_s", "budget_w", "relay"), [(29, 5, "Q"), (31, 20, "Q"), (601, 20, "R")])
def test_a_low_budget_is_forgotten_soon_and_weakness_later(after_s, budget_w, relay):
    planner = planner_for(LINE | {"A-Q": 2500, "Q-GS": 900, "B-GS": 900})
    planner.advance(50)
    for satellite in "RB":
        planner.give(satellite, Telemetry(planner.status(satellite, mode="low", budget_w=5.0)))
    planner.advance(after_s)
    planner.announce("A", "T0")
    planner.announce("B", "T1")
    planner.advance(0)
    assert (planner.said(Routed)[0].path[1], planner.plans("B")[0].routes[0].hops[0].budget_w) == (
        relay,
        budget_w,
    )


def test_a_suspects_pauses_double_up_to_half_a_minute_or_a_sixteenth_of_its_faults_age():
    suspects, times_s = Suspects(), [100.0]
    while times_s[-1] < 1000:
        suspects.accuse("A", times_s[-1])
        suspects.accuse("A", times_s[-1] + 1)
        times_s.append(suspects.avoided(times_s[-1])["A"])
    for number, (time_s, next_s) in enumerate(pairwise(times_s)):
        assert next_s - time_s == approx(min(2 ** (number + 1), max(30, (time_s - 100) / 16)))
    for later_s, remembered in ((119, ["A"]), (120, [])):
        assert (suspects.avoided(times_s[-1] + later_s), list(suspects.recent())) == ({}, remembered)


@pytest.mark.parametrize(
    ("ailing", "reason"),
    [("A", "A, which holds the data, is in safe mode"), ("R", "the shortest needs R, which is in safe mode")],
)
def test_a_satellite_in_safe_mode_is_named_as_the_cause(ailing, reason):
    planner = planner_for(LINE)
    planner.give(ailing, Telemetry(planner.status(ailing, mode="safe", budget_w=0.0)))
    planner.announce("A", "T0")
    planner.advance(3)
    assert reason in planner.said(Waiting)[0].reason and planner.times_s(Routed) == [2]


def test_a_request_is_told_whether_it_is_news():
    planner = planner_for({"A-B": 1000, "R-GS": 900})
    for satellite in "AAB":
        planner.give(satellite, RouteRequest(Task("T0", "A", 8.0, 4.0, 9.0), planner.status(satellite)))
    assert [one.known for to in "AB" for one in planner.said(Queued, to)] == [False, True, False]


@pytest.mark.parametrize(("policy", "routed_s"), [("sat2c", 700), ("store-and-forward", 2000)])
def test_a_satellite_that_is_cut_off_sleeps_until_a_link_rises(policy, routed_s):
    windows = {("A", "R"): (700, 800), ("R", "GS"): (650, 900), ("A", "GS"): (2000, 2100)}
    links = [
        {"a": a, "b": b, "distance_km": 900, "start_s": s, "end_s": e} for (a, b), (s, e) in windows.items()
    ]
    planner = planner_for(LINE, network={"stations": ["GS"], "links": links}, policy=policy)
    planner.announce("A", "T0", deadline_s=3000)
    planner.advance(routed_s)
    assert planner.times_s(Routed) == [routed_s] and planner.steps < 8
    assert reasons(planner)["T0"].endswith("has no links that lead to a station now")
    assert ("uses no relays" in reasons(planner)["T0"]) == (policy != "sat2c")


@pytest.mark.parametrize(
    ("bits", "end_s", "to"), [(1.2e6, 22, "Far"), (1.2e6, 23.5, "GS"), (8e9, 12, "Far"), (8e9, 20, "GS")]
)
def test_a_link_that_outlasts_the_job_or_the_burst_is_preferred_to_a_shorter_one(bits, end_s, to):
    links = [
        {"a": "A", "b": "GS", "distance_km": 600, "end_s": end_s},
        {"a": "A", "b": "Far", "distance_km": 1500},
    ]
    planner = planner_for(LINE, network={"stations": ["GS", "Far"], "links": links})
    planner.announce("A", "T0", size_bits=bits)
    planner.advance(0)
    assert planner.way("A", "T0") == [to]


def test_under_a_schedule_a_holder_without_a_way_is_told_and_one_that_is_silent_loses_its_slot():
    link = {"a": "A", "b": "GS", "distance_km": 900, "start_s": 50, "end_s": 60, "rate_bps": 1.2e5}
    network = {"stations": [{"name": "GS", "antennas": 1}], "links": [link, link | {"a": "B"}]}
    planner = planner_for(LINE, network=network, routing="contact", policy="always-cloud")
    planner.announce("A", "T0", deadline_s=99)
    planner.announce("B", "T1", deadline_s=100)
    planner.advance(29)
    assert reasons(planner) == {"T1": "no coming contacts have room to take it from B to a station"}
    assert (planner.said(Queued, "B"), planner.plans("A")[-1].routes) == ([Queued("T1", 0, True)], ())
    planner.advance(1)
    assert planner.times_s(Plan, "B") == [30]
    assert [(way.hops[0].start_s, way.hops[0].end_s) for way in planner.plans("B")[0].routes[0].ways] == [
        (50, 60)
    ]


def test_a_failed_hops_cause_is_passed_on():
    planner = planner_for(LINE)
    planner.announce("A", "T0")
    planner.acknowledge_all()
    planner.request("A", "T0", "R", cause="it had no room")
    assert reasons(planner)["T0"] == "no other route is free, and A cannot reach R: it had no room"


def test_a_route_that_is_idle_is_still_so_after_a_restart():
    planner = planner_for(LINE | {"B-R": 1500}, duration_s=None, planner={"waiting": True})
    planner.announce("A", "T0", deadline_s=900)
    planner.acknowledge_all()
    planner.give("A", Telemetry(planner.status("A"), "T0", ready_s=200.0))
    planner.restart()
    planner.announce("B", "T1")
    planner.acknowledge_all()
    assert planner.way("B", "T1") == ["R", "GS"]


@pytest.mark.parametrize("reach", ["always", "contacts"])
def test_a_table_goes_to_a_satellite_that_asks_and_may_be_out_of_reach(reach):
    planner = planner_for(LINE, planner={"reach": reach})
    planner.advance(4)
    planner.give("A", Telemetry(planner.status("A")))
    planner.give("R", Telemetry(planner.status("R"), wants_table=True))
    tables_s = [[table.made_s for table in planner.said(ContactTable, to)] for to in "AR"]
    assert tables_s == [[], [4] * (reach == "contacts")]


def test_a_slot_that_its_source_gives_back_goes_to_the_next_task():
    link = {"a": "A", "b": "GS", "distance_km": 900, "start_s": 50, "end_s": 60, "rate_bps": 1.2e5}
    network = {"stations": ["GS"], "links": [link]}
    planner = planner_for(LINE, network=network, routing="contact", policy="always-cloud")
    planner.announce("A", "T0")
    planner.acknowledge_all()
    planner.give("A", Telemetry(planner.status("A"), "T0"))
    planner.announce("A", "T1", deadline_s=99)
    planner.acknowledge_all()
    assert table_of(planner, "A") == {"T1"}


def test_a_slow_satellite_is_waited_for_twice_as_long_each_time_up_to_eight_times():
    uplink, now_s, waits_s = Uplink(Retries(timeout_s=0.5, attempts=1)), 0.0, []
    for version in range(1, 7):
        uplink.post(Reaction(), now_s, "A", Plan(version, 0.0, 99.0, ()))
        waits_s.append(uplink.next_due_s() - now_s)
        now_s = uplink.next_due_s()
        assert uplink.is_pending("A") and uplink.retry(Reaction(), now_s) == ["A"]
        assert (uplink.take("A", version), uplink.is_pending("A")) == (None, False)
    assert waits_s == [0.5, 1, 2, 4, 4, 4]


def test_a_schedule_lasts_until_just_after_its_last_departure():
    link = {"a": "A", "b": "R", "distance_km": 900, "start_s": 10, "end_s": 20, "rate_bps": 1.2e6}
    network = {"stations": ["GS"], "links": [link, link | {"a": "R", "b": "GS", "start_s": 40, "end_s": 50}]}
    planner = planner_for(LINE, network=network, routing="contact", policy="always-cloud")
    planner.announce("A", "T0")
    planner.advance(0)
    assert (planner.plans("A")[0].routes[0].expires_s, planner.plans("R")) == (11 + 5, [])


@pytest.mark.parametrize(("bits", "is_free"), [(2**24, False), (2**24 + 8, True)])
def test_where_tasks_do_not_wait_only_a_large_ones_source_is_freed_early(bits, is_free):
    planner = planner_for(LINE | {"A-Q": 2500, "Q-GS": 900}, duration_s=None)
    planner.announce("A", "T0", size_bits=bits)
    planner.acknowledge_all()
    planner.give("A", Telemetry(planner.status("A"), "T0"))
    planner.announce("A", "T1")
    planner.advance(0)
    assert ("T1" in routed(planner)) == is_free


@pytest.mark.parametrize("later_km", [950, 6000, None])
def test_a_slowed_source_allows_for_the_way_that_there_will_be_by_then(later_km):
    links = [{"a": "A", "b": "GS", "distance_km": 900, "end_s": 500}]
    links += [{"a": "A", "b": "GS", "distance_km": later_km, "start_s": 500}] if later_km else []
    planner = planner_for(LINE, network={"stations": ["GS"], "links": links}, policy="adaptive")
    planner.announce("A", "T0", deadline_s=1000, size_bits=4e9)
    planner.advance(0)
    km = 6000 if later_km == 6000 else 900  # a way that is only a little slower is within the allowance
    sending_s = 4e9 / downlink(km).rate_bps() + km / LIGHT_KM_PER_S
    assert planner.plans("A")[0].routes[0].ready_by_s == approx(1000 - 25 - 2 * sending_s if later_km else 0)


def test_a_busy_station_behind_a_relay_is_named_with_its_task():
    planner = planner_for(LINE | {"B-GS": 900}, ground={"antennas": 1})
    for source, task in ("BU", "AT"):
        planner.announce(source, task)
        planner.advance(0)
    assert reasons(planner) == {"T": "no route is free: the shortest ends at GS, whose antennas serve task U"}


def test_a_route_that_waits_for_a_long_job_ends_once_other_data_of_the_task_needs_one():
    planner = planner_for(LINE | {"Q-GS": 900})
    planner.announce("A", "T0", deadline_s=900)
    planner.acknowledge_all()
    planner.give("A", Telemetry(planner.status("A"), "T0", ready_s=200.0))
    planner.request("Q", "T0", bits=8.0)
    planner.acknowledge_all()
    assert (planner.way("A", "T0"), planner.way("Q", "T0")) == (None, ["GS"])


def test_a_request_that_no_schedule_has_answered_outlives_a_restart():
    planner = planner_for(LINE, routing="contact")
    planner.announce("A", "T0")
    planner.restart()
    planner.advance(0)
    assert table_of(planner, "A") == {"T0"}


def test_a_waiting_holder_that_has_more_by_now_gets_a_route_for_it_all():
    planner = planner_for({"A-GS": 900})
    planner.announce("A", "first", "T0", size_bits=8e9)
    planner.acknowledge_all()
    for bits in (1e9, 6e9):
        planner.request("A", "T0", bits=bits)
    planner.deliver("first")
    sending_s = 6e9 / downlink(900).rate_bps() + 900 / LIGHT_KM_PER_S
    assert planner.plans("A")[-1].routes[0].expires_s == approx(5 + 2 * sending_s)


def test_under_contact_routing_an_agent_without_schedules_is_queued_and_routed_for_the_instant():
    mission = open_mission(drawn({"A-GS": 900}, "A", routing="contact"), {})
    mission = mission.with_declared("A", ())
    planner = Console(Boot("planner", Raw(encode(planner_config(mission)))))
    planner.give("A", RouteRequest(Task("T0", "A", 8.0, 4.0, 9.0), planner.status("A")))
    assert (planner.said(Queued, "A"), planner.way("A", "T0")) == ([Queued("T0", 0)], ["GS"])


@pytest.mark.parametrize(("budget_w", "planned_w"), [(5, 2**2.25), (4, 4), (19.9, 2**4.25)])
def test_a_schedule_takes_a_reported_budget_rounded_down_to_a_step(budget_w, planned_w):
    planner = planner_for(LINE, routing="contact", policy="always-cloud")
    planner.give("R", Telemetry(planner.status("R", budget_w=budget_w)))
    planner.announce("A", "T0")
    planner.advance(0)
    assert [hop.budget_w for hop in planner.plans("A")[0].routes[0].ways[0].hops] == approx([20, planned_w])


def test_a_relays_delayed_word_of_an_earlier_fragment_does_not_free_it():
    planner = planner_for(LINE | {"B-R": 1500})
    planner.announce("A", "T0")
    planner.acknowledge_all()
    delayed = Telemetry(planner.status("R"), "T0")
    planner.advance(0.2)
    planner.give("A", Telemetry(planner.status("A"), "T0"))
    planner.give("R", delayed)
    planner.announce("B", "T1")
    planner.acknowledge_all()
    assert planner.way("B", "T1") is None


def test_a_link_that_is_up_but_does_not_close_is_looked_at_again_in_two_seconds():
    mission = open_mission(drawn({"A-GS": 1e6}, "A", duration_s=99, radio={"modes": "dvb-s2"}), {})
    assert (
        Outlook(replace(planner_config(mission), moving=True), mission.network, 7.0).next_rise_s("A", False)
        == 9
    )


@pytest.mark.parametrize("between", [lambda planner: None, Console.restart], ids=["running", "restarted"])
def test_a_word_that_a_request_has_overtaken_leaves_that_request_queued(between):
    planner = planner_for(LINE)
    planner.announce("R", "T1")
    planner.acknowledge_all()
    delayed, task = Telemetry(planner.status("A"), "T0"), Task("T0", "A", 1e6, 4.0, 100.0)
    planner.advance(0.1)
    planner.give("A", RouteRequest(task, planner.status("A"), bits=2400.0, fragmented=True))
    between(planner)
    planner.give("A", delayed)
    planner.give("GS", Receipt("T1"))
    planner.acknowledge_all()
    assert planner.way("A", "T0") == ["R", "GS"]
