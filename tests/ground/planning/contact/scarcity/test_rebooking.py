"""Booking the claims of a replan, along the programme's flows or in what is left."""

import pytest

from ground.planning.contact.scarcity.rebooking import Rebooker
from ground.planning.contact.scarcity.rounding import book_best
from tests.ground.planning.contact.rig import IMAGER, SCENE, Rig, battery, link, scene, scenes, slots, span


def new_rebooker(rig):
    return Rebooker(*rig.parts, rig.free, rig.free, 0)


def rebook(rig, tasks=(), is_solved=True, **options):
    """Book all that waits, and return the schedules that are booked, by task."""
    for task in tasks:
        rig.hold(task)
    claims = rig.take_back_all()
    proposals = new_rebooker(rig).book(claims, rig.allot(claims) if is_solved else [], **options)
    return {claim.task.id: claim.schedule for claim in proposals}


def starts_s(booked):
    return {task: slots(schedule.bookings)[0][1] for task, schedule in booked.items()}


def jobs(booked):
    return {task: span(schedule.job) for task, schedule in booked.items()}


def test_without_a_programme_the_most_valuable_claims_take_their_cheapest_form_that_fits():
    rig = Rig(link("A-GS", 500, 516))
    booked = rebook(rig, [scene(f"T{value}", priority=value) for value in (1, 2, 4, 3)], is_solved=False)
    assert starts_s(booked) == {"T4": 500, "T3": 510, "T2": 512.5}
    assert jobs(booked) == {"T4": None, "T3": ("A", 0, 25.05), "T2": ("A", 25.05, 50.1)}
    assert [one.work_bits for one in booked.values()] == [0, SCENE, SCENE]
    assert rig.candidates.working_until_s("A") == pytest.approx(50.1)


def test_a_claim_that_has_failed_rules_out_neither_a_smaller_one_nor_a_later_one():
    rig = Rig(link("A-GS", 100, 105), link("A-GS", 500, 510), policy="always-cloud")
    tasks = [scene("Failed", 200, 9), scene("Small", 200, 2, size_bits=SCENE / 2), scene("Later")]
    assert starts_s(rebook(rig, tasks, is_solved=False)) == {"Small": 100, "Later": 500}


def test_a_job_that_would_be_late_takes_the_place_of_a_less_valuable_one():
    # The fluid has time for 2.9 jobs, so three are allotted.
    tasks = [scene("Least", 40), scene("Middle", 60, 2), scene("Best", 73, 3)]
    booked = rebook(Rig(policy="always-edge"), tasks)
    assert jobs(booked) == {"Middle": ("A", 0, 25.05), "Best": ("A", 25.05, 50.1)}


def test_jobs_wait_for_a_weak_battery():
    rig = Rig(link("A-GS", 900), battery=battery(20, solar_w=1), policy="always-edge")
    ends_s = [end_s for _, _, end_s in jobs(rebook(rig, scenes(8))).values()]
    assert len(ends_s) >= 3 and all(20 + end_s >= 200 * done for done, end_s in enumerate(ends_s, 1))


def test_under_c1_a_job_is_laid_around_the_bursts_of_raw_data():
    rig = Rig(link("A-GS", 10, 20), link("A-GS", 500, 503), share_relays=False)
    rig.hold(scene("Raw", 30), "raw")
    assert jobs(rebook(rig, [scene()])) == {"Raw": None, "T": ("A", 0, 35.05)}


@pytest.mark.parametrize(("due_s", "job"), [(20.1, {"B": ("GS", 15, 20)}), (19.9, {})])
def test_raw_data_needs_its_turn_at_the_stations_processor(due_s, job):
    rig = Rig("A-GS", "B-GS", ground={"processors": 1})
    booked = rebook(rig, [scene("A", priority=2), scene("B", due_s, source="B")], is_solved=False)
    assert jobs(booked) == {"A": ("GS", 10, 15)} | job


@pytest.mark.parametrize("is_solved", [True, False])
def test_each_helper_gets_the_job_that_it_has_time_for(is_solved):
    rig = Rig("A-B", "A-C", link("B-GS", rate_bps=4e6), link("C-GS", rate_bps=4e6), **IMAGER)
    rebook(rig, scenes(2, due_s=40), is_solved)
    helpers, starts, _ = zip(*(span(stop.job) for stop in rig.schedules if stop.feeder), strict=True)
    assert (sorted(helpers), sorted(starts)) == (["B", "C"], [2.01, 4.01])


@pytest.mark.parametrize(
    ("is_imaging", "busy", "is_helped"), [(True, "B", False), (False, "B", True), (True, "", True)]
)
def test_a_busy_satellite_with_tasks_of_its_own_takes_no_leftover_work(is_imaging, busy, is_helped):
    rig = Rig("A-B", link("B-GS", rate_bps=2e6), **IMAGER)
    if is_imaging:
        rig.helpers.note_arrival(scene("Own", source="B"), 0)
    assert rebook(rig, [scene()], is_solved=False, busy=busy)["T"].feeds_helpers is is_helped


@pytest.mark.parametrize(("large_value", "best"), [(2.5, ["Large"]), (1.5, ["T0", "T1"])])
def test_a_claim_that_rounding_left_out_is_tried_first_and_the_better_plan_stands(large_value, best):
    rig = Rig(link("A-GS", 500, 530), policy="always-cloud")
    large = scene("Large", priority=large_value, size_bits=2.8 * SCENE)
    for task in [*scenes(2, size_bits=SCENE / 2), large]:
        rig.hold(task)
    claim_maker = rig.claims()
    claims = claim_maker.take_back_all(list(rig.schedules), rig.tasks.get)
    allotments = [rig.allot(claims) for _ in range(4)]
    book_best(claims, allotments.pop, (), lambda: new_rebooker(rig), claim_maker)
    assert [booking.task for booking in rig.calendars.at("A")] == best
