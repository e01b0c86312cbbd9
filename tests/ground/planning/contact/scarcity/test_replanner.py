"""One replan from end to end, and the look ahead that may call for one."""

import pytest
from pytest import approx

from tests.ground.planning.contact.rig import IMAGER, PLAIN, SCENE, Rig, battery, link, scene, scenes, slots


def left_out(outcome):
    return [claim.task.id for claim in outcome.left_out]


@pytest.mark.parametrize(("value", "losers"), [(1.5, ["T0", "T1"]), (1.6, ["Old"])])
def test_the_old_plan_is_put_back_unless_the_new_one_adds_more_than_it_drops(value, losers):
    rig = Rig(link("A-GS", 500, 510), policy="always-cloud")
    rig.book(scene("Old", priority=3), "raw")
    for task in scenes(2, priority=value, size_bits=0.4 * SCENE):
        rig.hold(task)
    assert left_out(rig.replan()) == losers


@pytest.mark.parametrize(("due_s", "is_cut"), [(150, True), (152, False)])
def test_a_burst_is_cut_short_if_it_would_take_a_fifth_of_a_new_tasks_time(due_s, is_cut):
    rig = Rig(policy="always-cloud")
    sending = rig.book(scene("Sending"), "raw", 100)
    rig.hold(scene("New", due_s))
    rig.replan(101)
    assert slots(sending.underway) == ([("A-GS", 100, 101)] if is_cut else [])


@pytest.mark.parametrize(("declared", "loser"), [({}, ("Parked", "B")), ({"B": PLAIN}, ("Urgent", "B"))])
def test_data_that_waits_at_a_relay_is_planned_anew_from_there(declared, loser):
    rig = Rig(link("A-B", 0, 10), link("B-GS", 500, 510), declared=declared, policy="always-cloud")
    rig.book(scene("Parked"), "raw")
    rig.advance(100)
    rig.hold(scene("Urgent", priority=2, source="B"))
    assert [(claim.task.id, claim.lot.holder) for claim in rig.replan(100).left_out] == [loser]


def test_a_source_whose_job_is_left_out_may_choose_again():
    rig = Rig(link("A-GS", 500, 502.5))
    begun = rig.book(scene("Begun"), "processed")
    rig.hold(scene("Better", priority=9), "processed")
    assert left_out(rig.replan(0)) == ["Begun"]
    assert (begun.is_choice_open, begun.work_bits, begun.job) == (True, 0, None)


def test_a_stop_that_is_left_out_is_dismissed():
    rig = Rig("A-B", link("B-GS", 500, 502.5), **IMAGER)
    rig.ask(scene("Helped"))
    rig.hold(scene("Better", priority=9, source="B"), "processed")
    assert (left_out(rig.replan(100)), rig.schedules.stops_of("Helped", "A")) == (["Helped"], [])


@pytest.mark.parametrize(("declared", "told"), [({}, ["Untold", "New"]), ({"A": PLAIN}, [])])
def test_terms_go_to_a_source_that_takes_prices_and_has_not_been_told_the_same(declared, told):
    rig = Rig(link("A-GS", 500, 524), declared=declared)
    rig.book(scene("Told"), "raw").version = 1
    rig.book(scene("Untold"), "raw")
    rig.hold(scene("New"))
    rig.hold(scene("Settled", size_bits=8000), "raw")
    terms = rig.replan().terms
    assert sorted(schedule.shipment.task for schedule in terms) == sorted(told)
    for schedule, (quotes, prices) in terms.items():
        assert {quote.part for quote in quotes} == {"raw", "processed"} - {schedule.shipment.part}
        assert prices["raw"].cost_j == approx(120, abs=10)


@pytest.mark.parametrize(("expected_value", "losers"), [(10, ["T"]), (1, [])])
def test_charge_is_kept_for_expected_tasks_that_are_worth_more(expected_value, losers):
    rig = Rig(battery=battery(200), policy="always-cloud")
    rig.hold(scene(priority=2))
    assert left_out(rig.replan(expected=[(300, scene(priority=expected_value))] * 3)) == losers


@pytest.mark.parametrize(
    ("agent", "is_sent"),
    [
        ({"storage_bits": 1.5 * SCENE}, True),
        ({"storage_bits": 2 * SCENE}, False),
        ({"storage_bits": 1.5 * SCENE, "when_full": "evict"}, False),
    ],
)
def test_late_data_is_sent_only_to_make_room_for_what_is_expected(agent, is_sent):
    rig = Rig(link("A-GS", 100, 110), link("A-GS", 500, 510), agent=agent, policy="always-cloud")
    late = rig.hold(scene("Late", 20))
    rig.replan(50, expected=[(300, scene())])
    assert any(end_s < 300 for _, _, end_s in slots(late.bookings)) is is_sent


@pytest.mark.parametrize(
    ("part", "pass_s", "busy_until_s", "would_overflow"),
    [
        ("raw", 91, 1, False),
        ("raw", 89, 1, True),
        ("processed", 89, 290, False),
        ("processed", 89, 390, True),
    ],
)
def test_expected_tasks_overflow_if_under_90_per_cent_fit(part, pass_s, busy_until_s, would_overflow):
    rig = Rig(link("A-GS", 500, 500 + pass_s))
    rig.calendars.note_unplanned_work("A", 0, busy_until_s)
    assert rig.replanner.would_overflow([(100, scene())] * 10, part, rig.free, 0) is would_overflow
