"""When the next replan is due, and what the last one still says."""

import math

import pytest
from pytest import approx

from tests.ground.planning.contact.rig import SCENE, Rig, link, scene

OUT = scene("Out", 900, priority=3)


def stream(rig, *releases_s, source="A", priority=1):
    for release_s in releases_s:
        rig.watch.note_arrival(scene(source=source, due_s=release_s + 1000, priority=priority), release_s)


@pytest.mark.parametrize(
    ("outcome", "now_s", "is_scarce"),
    [
        ({}, 999, True),
        ({}, 1000, False),
        ({"scarce": False}, 500, False),
        ({"scarce": False, "left_out": [OUT]}, 500, True),
        ({"scarce": False, "left_out": [scene("Due", 100), scene("Late", 50)]}, 500, False),
    ],
)
def test_prices_stand_while_a_limit_is_scarce_or_a_timely_task_is_left_out(outcome, now_s, is_scarce):
    rig = Rig()
    rig.run_short(100, busy={"B"}, lacking_charge={"C"}, standing={"A": "tariff"}, **outcome)
    said = (rig.watch.busy(now_s), rig.watch.lacks_charge(now_s), rig.watch.tariff("A", now_s))
    assert rig.watch.is_scarce(now_s) is is_scarce
    assert said == (({"B"}, {"C"}, "tariff") if is_scarce else (set(), set(), None))


@pytest.mark.parametrize(
    ("is_scarce", "due_s", "now_s", "is_pressing", "replan_s"),
    [
        (False, 610, 110, True, 120),
        (False, 610, 110, False, 160),
        (True, 610, 110, False, 208),  # the last replan planned 900 s
        (True, 2110, 110, True, 180),
        (True, 610, 300, False, 300),
    ],
)
def test_replans_are_4_or_12_per_cent_of_the_time_left_apart(is_scarce, due_s, now_s, is_pressing, replan_s):
    rig = Rig()
    rig.run_short(100, scarce=is_scarce)
    rig.watch.replan_for(scene(due_s=due_s), now_s, is_pressing)
    rig.watch.replan_by(4000)
    assert rig.watch.replan_s == approx(replan_s)


@pytest.mark.parametrize(
    ("outcome", "replan_s"),
    [
        ({"had_expected": True}, 370),
        ({"had_expected": True, "scarce": False}, math.inf),
        ({"left_out": [OUT], "changed": ["a schedule"]}, 370),
        ({"left_out": [OUT]}, math.inf),
        ({"changed": ["a schedule"]}, math.inf),
    ],
)
def test_a_plan_that_may_need_mending_is_made_again_after_30_per_cent_of_its_time(outcome, replan_s):
    rig = Rig()
    rig.run_short(100, **outcome)
    assert rig.watch.replan_s == approx(replan_s)


def test_the_time_that_replans_look_ahead_shrinks_by_a_third_at_most():
    rig = Rig()
    rig.run_short(100)
    rig.run_short(200, until_s=250, had_expected=True)
    assert rig.watch.replan_s == approx(200 + 0.3 * 600)


@pytest.mark.parametrize(
    ("event", "left_out", "until_s", "now_s", "replan_s"),
    [
        ("note_freed", [], 1000, 110, math.inf),
        ("note_freed", [OUT], 1000, 110, 136),
        ("note_freed", [OUT], 200, 110, 130),
        ("note_freed", [OUT], 1000, 150, 150),
        ("note_back_in_reach", [], 1000, 110, 136),
        ("note_back_in_reach", [], 1000, 150, 150.5),
    ],
)
def test_a_freed_slot_or_a_holder_back_in_reach_calls_for_a_replan(event, left_out, until_s, now_s, replan_s):
    rig = Rig()
    rig.run_short(100, until_s, left_out)
    getattr(rig.watch, event)(now_s)
    assert rig.watch.replan_s == approx(replan_s)


def test_a_task_is_outbid_by_data_left_out_that_is_worth_as_much_a_bit():
    rig = Rig()
    rig.run_short(left_out=[scene("Low"), OUT])
    bids = [(6, 2 * SCENE, 0), (6.1, 2 * SCENE, 0), (1, SCENE, 1000)]
    outbid = [rig.watch.is_outbid(scene(priority=priority), bits, now_s) for priority, bits, now_s in bids]
    assert outbid == [True, False, False]


@pytest.mark.parametrize(("weak", "priority", "is_kept"), [("A", 3, True), ("B", 3, False), ("A", 4, False)])
def test_a_weak_source_keeps_its_charge_from_a_task_that_is_outbid(weak, priority, is_kept):
    rig = Rig()
    stream(rig, 0)
    rig.run_short(left_out=[OUT], lacking_charge={weak})
    assert rig.ask(scene(priority=priority)).is_waiting is is_kept


@pytest.mark.parametrize(("sources", "rivals"), [(24, 24), (25, 1)])
def test_the_expected_tasks_are_looked_at_once_in_4_per_cent_of_a_tasks_time(sources, rivals):
    rig = Rig()
    for number in range(sources):
        stream(rig, 0, 100, source=f"S{number}")
    looks = [rig.watch.take_look_ahead(scene(source="S0", due_s=1140), now_s) for now_s in (100, 139, 140)]
    assert [len({task.source for _, task in look}) for look in looks] == [rivals, 0, rivals]


def test_spare_room_is_the_store_less_its_headroom_and_its_bookings():
    rig = Rig(agent={"storage_bits": 16 * SCENE})
    stream(rig, 0, 100)
    rig.book(scene(), "raw")
    assert rig.watch.outlook(100).headrooms_bits == {"A": 6 * SCENE}
    assert rig.watch.spare_room_bits("A", 100) == 9 * SCENE


@pytest.mark.parametrize(
    ("room", "pass_s", "is_threatened"),
    [(2.9, 350, True), (2.9, 285, False), (3, 350, False), (3, 450, True)],
)
def test_a_store_is_threatened_if_expected_tasks_overflow_it_before_its_pass(room, pass_s, is_threatened):
    rig = Rig(link("A-GS", pass_s), agent={"storage_bits": room * SCENE})
    stream(rig, 0, 100, 200)  # more are expected at 300 s, at 400 s, and so on
    rig.book(scene("T0"), "raw")
    rig.book(scene("T1"), "raw")
    assert rig.watch.threatens_storage("A", 200) is is_threatened
