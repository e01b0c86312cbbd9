"""One agent on the bench: its plans, its requests, its clock and its resets."""

import pytest
from msgspec.structs import replace
from pytest import approx

from common.protocol.messages import GaveUp, Note
from common.protocol.packets import (
    ClockSync,
    Custody,
    Data,
    Grant,
    Hop,
    Offer,
    Plan,
    PlanAck,
    Queued,
    Receipt,
    Release,
    Route,
    RouteRequest,
    Task,
    Telemetry,
)
from sim.testing import Bench

WAITING = {"duration_s": 1e6}
SHARED = WAITING | {"planner.share_relays": True}


def route(task, *path, version=1, fallback=(), expires_s=100.0):
    hops, others = (tuple(Hop(to, 1.0, 900e3, 20.0) for to in one) for one in (path, fallback))
    return Route(task, version, expires_s, hops, others)


def answer(bench, plan):
    bench.give(plan)
    return bench.expect(PlanAck, 0).message


def status(bench):
    return answer(bench, Plan(0, 0.0, 1.0, ())).status


def times_s(bench, kind, task=None):
    outputs = (output for output in bench.outputs if isinstance(output.message, kind))
    return [output.time_s for output in outputs if task is None or output.message.task.id == task]


def is_routed(bench, task):
    bench.set_link("GS", 900)
    bench.give_data(task)
    return bool(times_s(bench, Data, task))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "not newer than 3"),
        ({"version": 2}, "not newer than 3"),
        ({"valid_until_s": 10.0}, "expired"),
        ({"valid_until_s": 5.0}, "expired"),
        ({"valid_from_s": 50.0}, "window is empty"),
        ({"valid_from_s": 60.0}, "window is empty"),
        ({"base": 4}, "builds on version 4"),
        ({"routes": (route("A", "GS"), route("B", "GS"))}, "two routes (C1)"),
        ({"routes": (route("A"),)}, "no hops"),
        ({"routes": (route("A", "R", "SAT", "GS"),)}, "a loop"),
        ({"routes": (route("A", "GS", fallback=("R", "R", "R", "GS")),)}, "a loop"),
    ],
)
def test_a_bad_plan_is_refused_and_leaves_the_active_one(change, cause):
    bench = Bench(overrides=WAITING)
    answer(bench, active := Plan(3, 0.0, 100.0, (route("T0", "GS"),)))
    bench.advance(10)
    refusal = answer(bench, replace(Plan(5, 0.0, 50.0, ()), **change))
    assert (refusal.accepted, refusal.status.plan_version) == (False, 3) and cause in refusal.reason
    assert answer(bench, active).accepted and is_routed(bench, "T0")


def test_a_plan_has_one_route_for_a_task():
    plan = Plan(1, 0.0, 9.0, (route("A", "GS"), route("A", "R", "GS")))
    assert "two routes for one task" in answer(Bench(overrides=SHARED), plan).reason


@pytest.mark.parametrize("reboot", [False, True])
def test_a_staged_plan_takes_effect_at_its_time(reboot):
    bench = Bench(overrides=WAITING)
    assert answer(bench, Plan(1, 7.5, 100.0, (route("T0", "GS"),))).status.plan_version == 0
    assert not is_routed(bench, "T0")
    if reboot:
        bench.reboot()
    assert bench.expect(Data).time_s == 7.5


@pytest.mark.parametrize("reboot", [False, True])
def test_an_incremental_plan_keeps_the_routes_that_it_does_not_name(reboot):
    bench = Bench(overrides=SHARED)
    bench.give(Plan(1, 0.0, 100.0, (route("gone", "GS"),)))
    bench.give(Plan(2, 0.0, 100.0, tuple(route(task, "GS") for task in "ABC")))
    bench.give(Plan(3, 0.0, 100.0, (route("D", "GS"),), base=2, dropped=("A",)))
    bench.give(Plan(4, 0.0, 100.0, (), base=2, dropped=("B",)))
    if reboot:
        bench.reboot()
    for task in ("gone", *"ABCD"):
        is_routed(bench, task)
        bench.advance(0.01)
    assert {task for task in ("gone", *"ABCD") if times_s(bench, Data, task)} == {"C", "D"}


@pytest.mark.parametrize(("plan_s", "route_s"), [(5.0, 9.0), (9.0, 5.0)])
def test_a_route_ends_with_its_plan_or_before(plan_s, route_s):
    bench = Bench(overrides=WAITING)
    bench.give(Plan(1, 0.0, plan_s, (route("T0", "GS", expires_s=route_s),)))
    bench.advance(5)
    assert not is_routed(bench, "T0")


def test_requests_back_off_and_only_one_task_keeps_asking():
    bench = Bench(overrides=SHARED)
    for task in "ABC":
        bench.give_data(task)
    bench.advance(125)
    pauses_s = [0, 0.2, 0.4, 0.8, 1.6, 3.2, *[5] * 11, 30, 30]
    asked_s = [sum(pauses_s[: count + 1]) for count in range(len(pauses_s))]
    assert [times_s(bench, RouteRequest, task) for task in "ABC"] == [
        approx(asked_s),
        *[approx(asked_s[:6])] * 2,
    ]
    bench.give(Release("A"))
    assert [times_s(bench, RouteRequest, task)[6:] for task in "BC"] == [[125], [125]]


def test_a_source_gives_the_planner_two_time_outs_before_it_asks():
    bench = Bench(overrides=WAITING)
    bench.give_task()
    request = bench.expect(RouteRequest)
    assert (request.time_s, request.message.bits, request.message.status.stored_bits) == (0.4, None, 1.2e6)


@pytest.mark.parametrize("known", [True, False])
def test_queued_tasks_sleep_but_for_one_reminder_which_wakes_the_others_if_it_is_news(known):
    bench = Bench(overrides=SHARED)
    for task in "AB":
        bench.give_data(task)
        bench.give(Queued(task, 0))
    bench.advance(600)
    bench.give(Queued("A", 0, known))
    assert times_s(bench, RouteRequest, "A")[:2] == [0, 600]
    assert times_s(bench, RouteRequest, "B") == ([0] if known else [0, 600])
    bench.give(Queued("B", 0, known))
    bench.advance(1200)
    assert [time_s for time_s in times_s(bench, RouteRequest) if time_s > 600] == [1800]


def test_an_answer_to_a_request_under_another_plan_does_not_end_the_asking():
    bench = Bench(overrides=WAITING)
    bench.give(Plan(2, 0.0, 100.0, ()))
    bench.give_data()
    bench.give(Queued("T0", 1))
    bench.give(Queued("T0", 3))
    bench.advance(0.3)
    assert times_s(bench, RouteRequest) == [0, 0.2]


@pytest.mark.parametrize(("fallback", "to"), [(("Q", "GS"), "Q"), (("R", "Q", "GS"), "R"), ((), "R")])
def test_a_hop_is_tried_five_times_and_after_two_unanswered_requests_the_fallback_is(fallback, to):
    bench = Bench(overrides=WAITING)
    bench.give(Plan(1, 0.0, 100.0, (route("T0", "R", "GS", fallback=fallback),)))
    bench.set_link("R", 900)
    bench.set_link("Q", 900)
    bench.give_data()
    request = bench.expect(RouteRequest)
    assert (request.message.unreachable, request.message.cause) == ("R", "it took nothing in 5 attempts")
    sent = [bench.expect(Data) for _ in range(6)]
    each_s = sent[1].time_s
    assert [one.time_s for one in sent] == approx([*(n * each_s for n in range(5)), 5 * each_s + 0.6])
    assert each_s == approx(0.2 + 2 * 900 / 299_792.458, abs=2e-3)
    assert (sent[5].to, [hop.to for hop in sent[5].message.detour]) == (to, ["GS"] * (to == "Q"))


def test_a_link_that_is_back_is_reported():
    bench = Bench(overrides=WAITING)
    bench.give_plan({"R": 900, "GS": 900})
    bench.set_link("R", None)
    bench.give_data()
    down = bench.expect(RouteRequest, 0).message
    bench.give(Queued("T0", 1))
    bench.set_link("R", 900)
    bench.set_supply(20)
    up = bench.expect(RouteRequest, 0).message
    assert [(one.unreachable, one.restored, one.bits) for one in (down, up)] == [
        ("R", "", 1.2e6),
        ("", "R", 1.2e6),
    ]


@pytest.mark.parametrize(
    ("echo_s", "time_s", "clock_s"),
    [(8, 20, 21), (8, 3, 4), (10, 11, 11), (8, 11, 10), (8, 10, 10), (11, 99, 10)],
)
def test_the_clock_is_corrected_only_by_more_than_the_round_trip(echo_s, time_s, clock_s):
    bench = Bench()
    bench.advance(10)
    bench.give(ClockSync(echo_s, time_s))
    assert status(bench).clock_s == clock_s
    bench.give_task()
    assert bench.expect(RouteRequest).time_s == approx(10.4)


@pytest.mark.parametrize(("pauses_s", "rests"), [((30, 29.5), True), ((30, 30), False), ((70, 1, 1), True)])
def test_three_resets_within_a_minute_bring_twenty_seconds_of_rest(pauses_s, rests):
    bench = Bench()
    for pause_s in (0, *pauses_s):
        bench.advance(pause_s)
        bench.reboot()
    assert answer(bench, Plan(1, 0.0, 999.0, (route("T0", "GS"),))).accepted != rests
    assert answer(bench, Plan(2, 0.0, 999.0, ())).accepted
    bench.advance(50)
    last = [output for output in bench.outputs if isinstance(output.message, Telemetry)][-1]
    assert (last.time_s, last.message.status.mode) == (sum(pauses_s) + 20 * rests, "nominal")


def test_the_modes_change_exactly_at_their_shares_of_the_budget():
    bench = Bench(overrides={"agent.power_budget_w": 100})
    for supply_w, mode in [(50, "nominal"), (49.9, "low"), (1, "low"), (0.99, "safe"), (2, "low")]:
        bench.set_supply(supply_w)
        assert status(bench).mode == mode


def test_what_comes_from_the_wrong_party_is_counted_and_changes_nothing():
    bench, task = Bench(overrides=WAITING), Task("T1", "S0", 8.0, 4.0, 9.0)
    bench.give_data()
    from_planner = [
        Data(task, "raw", 1.0, 8.0, 0, 9.0, 0.0),
        Offer("T1", "raw", 0, 8.0, 1.0),
        Grant("T0", "raw", 1, 8.0),
        Custody("T0", "raw", 1, "taken", sender="S9"),
        Receipt("T0"),
        b"\xc1",
    ]
    for packet in from_planner:
        bench.give(packet)
    for packet in (Plan(1, 0.0, 9.0, ()), Queued("T0", 0), Release("T0"), ClockSync(0.0, 5.0)):
        bench.give(packet, "S0")
    after = status(bench)
    assert (after.malformed, after.stored_bits, after.plan_version, after.clock_s) == (10, 1.2e6, 0, 0)
    assert bench.expect(Note, 0).message.kind == "malformed"


def test_a_source_takes_each_task_once_and_while_it_has_room():
    bench = Bench(overrides=WAITING | {"agent.storage_bits": 2.4e6})
    for task in "AABC":
        bench.give_task(task)
    assert (bench.expect(GaveUp, 0).message.task, status(bench).stored_bits) == ("C", 2.4e6)
    bench.give(Release("A"))
    bench.give_task("A")
    assert status(bench).stored_bits == 1.2e6


@pytest.mark.parametrize(
    ("after_s", "later_s", "budget_w", "mode"),
    [(59, 59, 4.9, "safe"), (59, 1, 5.1, "low"), (59, 60, 0.5, "low"), (60, 1, 0.5, "low")],
)
def test_a_battery_that_runs_down_again_within_a_minute_recharges_for_one(after_s, later_s, budget_w, mode):
    bench = Bench(overrides=WAITING | {"battery.capacity_wh": 1})
    for pause_s, now_w in [(5, 0), (5, 0.5), (after_s, 0), (later_s, budget_w)]:
        bench.advance(pause_s)
        bench.set_charge(3600 * (0.2 + 0.4 * now_w / 20))
        bench.set_supply(20)
    assert status(bench).mode == mode
