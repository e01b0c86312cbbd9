"""When a satellite sees that something is short, and to whom it then leaves its data."""

import pytest

from common.protocol.messages import GaveUp
from common.protocol.packets import PLANNER, Data, RouteRequest, Scarce
from tests.flight.rig import FLOOR_J, SUN, Satellite, own, relayed, scene, schedule, slot, table

WORDS = {"plenty": "nothing is short", "planner": "wait for the planner", "triage": "shares out"}


def regimes(satellite):
    return [regime for text in satellite.notes("regime") for regime, words in WORDS.items() if words in text]


def scenes(names, due_s=1000):
    return [scene(name, due_s) for name in names]


@pytest.mark.parametrize(("room", "noticed_at"), [(2, 3), (14, 15), (15, 17), (31, 34)])
def test_a_full_pass_is_noticed_once_a_sixteenth_of_the_tasks_are_new(room, noticed_at):
    satellite = Satellite(table(own(100, 101 + 8 * room)))
    satellite.capture(*scenes(map(str, range(noticed_at - 1))))
    assert regimes(satellite) == []
    satellite.capture(scene())
    assert regimes(satellite) == ["triage"]


@pytest.mark.parametrize(
    ("passes", "is_near"),
    [
        ([own(230, 2000)], True),
        ([own(231, 2000)], False),
        ([own(0, 1170)], True),
        ([own(0, 1169)], False),
        ([relayed((10, 20), (50, 60)), own(700, 2000)], True),
        ([relayed((10, 20), (50, 60)), own(701, 2000)], False),
        ([relayed((10, 20), (10, 20)), own(1100, 2000)], True),
    ],
)
def test_the_planners_shortage_is_left_to_it_only_if_it_is_never_out_of_reach_for_long(passes, is_near):
    satellite = Satellite(table(*passes)).until(200)
    satellite.tell(PLANNER, Scarce(1200))
    assert regimes(satellite) == ["planner"] * is_near


@pytest.mark.parametrize(("now_s", "expected"), [(499, ["planner"]), (500, ["planner", "plenty"])])
def test_the_planners_word_of_a_shortage_lasts_until_its_time(now_s, expected):
    satellite = Satellite(table(own(0, 2000)))
    satellite.tell(PLANNER, Scarce(500))
    satellite.until(now_s).capture(scene())
    assert regimes(satellite) == expected


def test_data_waits_for_a_planner_that_is_near_while_the_processor_works():
    satellite = Satellite(table(own(10, 1000, bits=1500)))
    satellite.capture(*scenes("ABC"))
    satellite.until(10.02)
    assert (regimes(satellite), satellite.bursts()) == (["planner"], [])
    assert [start_s for start_s, _, _ in satellite.jobs()] == [0, 4]
    assert satellite.times_s(RouteRequest) == [10.01] * 3


@pytest.mark.parametrize(("is_heard", "expected"), [(True, ["triage", "plenty"]), (False, ["triage"])])
def test_triage_lasts_until_nothing_is_short_or_late(is_heard, expected):
    satellite = Satellite(table(own(100, 110), own(300, 900)), policy="always-cloud")
    satellite.is_heard = is_heard
    satellite.capture(*scenes("AB", 200))
    satellite.until(250).capture(scene("C"))
    assert regimes(satellite) == expected


@pytest.mark.parametrize(
    ("one", "tasks", "is_short"),
    [
        (own(100, 120), [scene("A", 110), scene("B", priority=2)], True),
        (own(100, 120), [scene("A", 110), scene("B")], False),
        (own(100, 120), [scene("A"), scene("B", 50), scene("C")], True),
        (own(100, 125), [scene("A"), scene("B", 50), scene("C")], False),
        (own(100, 105), scenes("ABC"), False),
        (own(100, 130, 1500, (100, 115)), scenes("AB"), True),
    ],
)
def test_data_that_could_get_in_the_way_of_other_data_is_a_shortage(one, tasks, is_short):
    later = [own(500, 900)] if one.turn_s else []
    satellite = Satellite(table(one, *later), policy="always-cloud")
    satellite.capture(*tasks)
    assert regimes(satellite) == ["triage"] * is_short


@pytest.mark.parametrize(
    ("settings", "is_short"),
    [
        ({"storage_bits": 4000}, False),
        ({"storage_bits": 3992}, True),
        ({"charge_j": FLOOR_J + 130}, False),
        ({"charge_j": FLOOR_J + 110}, True),
    ],
)
def test_three_expected_scenes_can_make_the_store_or_the_charge_short(settings, is_short):
    """The five scenes need 320 J, and the Sun gives 200 J by the end of the pass."""
    satellite = Satellite(table(own(60, 110), sunlight=SUN), **settings)
    satellite.capture(scene("A"))
    satellite.until(10).capture(scene("B", priority=2))
    assert regimes(satellite) == ["triage"] * is_short


def test_a_shortage_takes_back_the_tables_routes_but_not_reserved_slots():
    satellite = Satellite(table(own(100, 130, bits=2000)), policy="always-cloud")
    satellite.plan(schedule(slot("raw", 120), task="booked"))
    satellite.capture(scene("booked"), scene("A"), scene("B", priority=2))
    assert satellite.until(130).bursts() == [(100, "B", 800), (108, "A", 800), (120, "booked", 800)]


@pytest.mark.parametrize(("due_s", "renew_s", "lost"), [(100, 50, "A"), (101, 900, "B"), (100, 49, "B")])
def test_a_task_that_the_table_shows_to_have_no_pass_in_time_may_be_evicted(due_s, renew_s, lost):
    satellite = Satellite(table(own(100, 110), renew_s=renew_s), evicts=True, storage_bits=1000)
    satellite.capture(scene("A", due_s), scene("B"))
    assert [report.task for report in satellite.messages(GaveUp)] == [lost]


def test_the_load_is_weighed_against_the_newest_table():
    satellite = Satellite(table(own(100, 900)))
    satellite.tell(PLANNER, table(own(100, 110), made_s=1))
    satellite.capture(*scenes("AB"))
    assert regimes(satellite) == ["triage"]


def test_data_from_another_satellite_counts_towards_a_shortage():
    satellite = Satellite(table(own(100, 110)))
    for task in scenes("AB"):
        satellite.tell("R", Data(task, "raw", 1.0, 800, 0, 999, 0.0))
    assert regimes(satellite) == ["triage"]
