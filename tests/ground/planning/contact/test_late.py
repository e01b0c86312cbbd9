"""Booking late data in the slots that are left over."""

import pytest
from pytest import approx

from ground.planning.contact.late import LateData
from tests.ground.planning.contact.rig import IMAGER, THRIFTY_CPU, Rig, link, scene, scenes, slots, span

LATE = scene(due_s=1)
SMALL = scene("Small", due_s=2, size_bits=2.5e7)


class LateRig(Rig):
    def __init__(self, *links, **keys):
        super().__init__(*links, **keys)
        self.late = LateData(*self.parts, self.watch, self.tasks.get, self.delays)

    def put(self, *tasks, part=None):
        """Set these tasks aside, and return their schedules."""
        schedules = [self.hold(task, part) for task in tasks]
        for schedule in schedules:
            self.late.put(schedule, 0)
        return schedules

    def serve(self, now_s):
        self.advance(now_s)
        self.late.serve([self.free], now_s, now_s)

    def book_now(self, *tasks):
        schedules = [self.hold(task) for task in tasks]
        self.late.book_now(schedules, [self.free], 10)
        return schedules


def starts_s(schedules):
    return [slots(one.bookings)[0][1] if one.bookings else None for one in schedules]


def test_data_that_was_crowded_out_is_booked_from_its_deadline():
    rig = LateRig()
    (schedule,) = rig.put(scene(due_s=105))
    assert (rig.late.next_s(), rig.late.is_due(99), rig.late.is_due(100)) == (100, False, True)
    rig.serve(100)
    assert (slots(schedule.bookings), rig.schedules.take_changed()) == ([("A-GS", 100, 110)], [schedule])
    assert (rig.late.next_s(), rig.late.is_due(999), list(rig.late.paused())) == (None, False, [])


def test_a_holder_has_slots_for_its_four_most_urgent_and_gets_more_once_two_have_left():
    rig = LateRig()
    schedules = rig.put(*scenes(6, due_s=1), scene("Urgent", 1, priority=2))
    rig.serve(100)
    assert (starts_s(schedules), rig.late.next_s()) == ([110, 120, 130, None, None, None, 100], 120)
    rig.serve(120)
    assert starts_s(schedules)[3:6] == [140, 150, None]


def test_data_that_is_forgotten_closed_or_booked_meanwhile_is_left_alone():
    rig = LateRig()
    forgotten, closed, booked = rig.put(*scenes(3, due_s=50))
    rig.late.forget(forgotten)
    rig.schedules.close("T1")
    rig.candidates.take(rig.tasks["T2"], booked, rig.propose(rig.tasks["T2"], "raw"))
    rig.serve(100)
    assert (starts_s([forgotten, closed, booked]), rig.late.next_s()) == ([None, None, 0], None)


def test_a_holder_without_room_is_tried_after_pauses_that_double_and_its_smaller_data_goes_meanwhile():
    rig = LateRig(link("A-GS", 500, 505), policy="always-cloud")
    schedules = rig.put(LATE, SMALL)
    tries_s = [100]
    for _ in range(3):
        rig.serve(tries_s[-1])
        tries_s.append(rig.late.next_s())
    assert (tries_s, list(rig.late.paused())) == ([100, 130, 190, 310], ["A"])
    assert starts_s(schedules) == [None, 500]


@pytest.mark.parametrize(
    ("keys", "next_s"),
    [({}, 190), ({"battery": {}}, 170), (IMAGER, 170), ({"ground": {"processors": 1}}, 170)],
)
def test_finished_work_shortens_a_pause_only_if_charge_or_a_processor_may_have_lacked(keys, next_s):
    rig = LateRig(link("A-GS", 0, 1), **keys)
    rig.put(LATE)
    rig.serve(100)
    rig.serve(130)
    rig.late.note_work_done(140)
    assert rig.late.next_s() == next_s


def test_hopeless_data_is_booked_at_once_and_what_finds_no_room_waits():
    rig = LateRig(link("A-GS", 500, 515), policy="always-cloud")
    schedules = rig.book_now(*scenes(2, due_s=1), SMALL)
    assert (starts_s(schedules), rig.late.next_s()) == ([500, None, 510], 40)
    rig.schedules.close("T0")
    rig.serve(40)
    assert (starts_s(schedules)[1], list(rig.late.paused())) == (500, [])


@pytest.mark.parametrize(("keys", "book_s"), [({}, 440), ({"cpu": THRIFTY_CPU}, 414.95)])
def test_in_a_shortage_late_data_is_booked_only_a_minute_before_its_slot_or_its_job(keys, book_s):
    rig = LateRig(link("A-GS", 500), **keys)
    rig.run_short()
    schedules = rig.put(LATE)
    rig.serve(book_s - 1.5)
    assert (starts_s(schedules), rig.late.next_s()) == ([None], approx(book_s))
    rig.serve(book_s)
    assert starts_s(schedules) == [500]


@pytest.mark.parametrize(("weak", "start_s"), [("A", None), ("B", None), ("C", 100)])
def test_a_satellite_that_lacks_charge_neither_sends_nor_relays_late_data(weak, start_s):
    rig = LateRig("A-B", "B-GS", "C-GS")
    rig.run_short(lacking_charge={weak})
    schedules = rig.put(LATE)
    rig.serve(100)
    assert starts_s(schedules) == [start_s]


def test_a_relays_own_late_data_goes_first():
    rig = LateRig("A-B", link("B-GS", 0, 112), policy="always-cloud")
    schedules = rig.put(LATE, scene("Own", 2, source="B"))
    rig.serve(100)
    assert starts_s(schedules) == [None, 100]


@pytest.mark.parametrize(
    ("downlink", "end_s", "is_helped"),
    [("B-GS", 5000, False), (link("B-GS", rate_bps=2e6), 5000, True), (link("B-GS", 500), 505, True)],
)
def test_late_data_goes_to_a_helper_if_that_is_cheaper_or_the_only_way_in_the_run(downlink, end_s, is_helped):
    (schedule,) = LateRig("A-B", downlink, duration_s=end_s, **IMAGER).book_now(LATE)
    assert schedule.bookings and schedule.feeds_helpers is is_helped


@pytest.mark.parametrize(("is_scarce", "second_s"), [(False, 100), (True, None)])
def test_late_data_joins_a_stations_queue_unreserved_and_never_in_a_shortage(is_scarce, second_s):
    rig = LateRig("A-GS", "B-GS", ground={"processors": 1})
    rig.run_short(scarce=is_scarce)
    first, second = rig.put(LATE, scene("Second", 2, source="B"), part="raw")
    rig.serve(100)
    assert (span(first.job), second.job, starts_s([second])) == (("GS", 110, 115), None, [second_s])
