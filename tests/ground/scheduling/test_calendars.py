"""What the calendars reserve of time, storage, antennas and processors."""

import math

import pytest
from pytest import approx

from ground.scheduling.calendars import Calendar, Calendars, JobSlot
from tests.ground.scheduling.toys import LIGHT_SECOND_M, booking, fleet


@pytest.mark.parametrize(
    ("from_s", "length_s", "fits_s", "done_s"),
    [(3, 7, 3, 10), (3, 9, 40, 22), (3, 15, 40, 43), (12, 5, 20, 25), (12, 5.1, 40, 40.1)],
)
def test_work_fits_the_first_gap_that_holds_it_or_is_spread_over_the_gaps(from_s, length_s, fits_s, done_s):
    calendar = Calendar()
    calendar.mark(10, 20, taken=True)
    calendar.mark(25, 40, taken=True)
    assert calendar.first_fit_s(from_s, length_s) == fits_s
    assert calendar.done_s(from_s, length_s) == approx(done_s)


def test_a_calendar_says_how_much_is_taken_and_until_when():
    calendar = Calendar()
    assert (calendar.taken_s(15, 30), calendar.last_taken_s) == (0, 0)
    calendar.mark(10, 20, taken=True)
    calendar.mark(27, 40, taken=True)
    assert (calendar.taken_s(15, 30), calendar.last_taken_s) == (8, 40)


def test_each_sender_stores_the_data_from_its_slot_in_until_its_slot_out_is_answered():
    calendars = Calendars(*fleet())
    relayed = booking("A-B-GS", (10, 20), (50, 60), distance_m=1.5 * LIGHT_SECOND_M)
    calendars.book(relayed)
    assert relayed.arrive_s == 61.5
    assert [calendars.held_bits("A", time_s) for time_s in (0, 23, 23.1)] == [1000, 1000, 0]
    assert [calendars.held_bits("B", time_s) for time_s in (9.9, 10, 63, 63.1)] == [0, 1000, 1000, 0]


def test_a_hold_replaces_the_one_under_its_key_and_zero_bits_free_it():
    calendars = Calendars(*fleet())
    calendars.hold("A", 1, 10, 50, 300)
    calendars.hold("A", 2, 20, 40, 500)
    calendars.hold("A", 1, 10, 60, 200)
    assert (calendars.booked_bits("A"), calendars.departures("A")) == (700, [(40, 500), (60, 200)])
    assert [calendars.held_bits("A", time_s) for time_s in (19, 39, 40)] == [200, 700, 200]
    for key, left_bits in ((2, 200), (1, 0)):
        calendars.hold("A", key, 0, 0, 0)
        assert calendars.booked_bits("A") == left_bits
    assert calendars.departures("A") == []


@pytest.mark.parametrize(
    ("bits", "until_s", "from_s"),
    [(300, 99, 0), (301, 99, 40), (301, 20, 0), (800, 99, 40), (1000, 99, 60), (1001, 99, math.inf)],
)
def test_a_store_has_room_once_it_stays_empty_enough_until_the_data_is_due(bits, until_s, from_s):
    calendars = Calendars(*fleet(storage_bits=1000))
    calendars.hold("A", 1, 10, 60, 200)
    calendars.hold("A", 2, 20, 40, 500)
    assert calendars.room_from_s("A", bits, until_s) == from_s


@pytest.mark.parametrize(
    ("relays", "bits", "could_fill"),
    [(None, 300, False), (None, 301, True), (["C", "B"], 301, True), (["C"], 2000, False)],
)
def test_only_a_relay_that_has_bookings_could_fill(relays, bits, could_fill):
    calendars = Calendars(*fleet(storage_bits=1000))
    calendars.hold("B", 1, 10, 60, 700)
    assert calendars.could_fill(relays, bits) == could_fill


@pytest.mark.parametrize(("antennas", "calendars"), [(None, 0), (3, 3), (4, 0)])
def test_antennas_have_calendars_only_if_the_satellites_outnumber_them(antennas, calendars):
    assert len(Calendars(*fleet(antennas=antennas)).antennas.get("GS", ())) == calendars


def test_a_downlink_takes_an_antenna_that_is_free_for_the_whole_of_its_slot():
    calendars = Calendars(*fleet(antennas=2))
    calendars.book(booking("A-GS", (20, 30)))
    calendars.book(booking("B-GS", (10, 25)))
    assert calendars.gap_s("C", "GS", 12) == (12, 20)
    assert calendars.gap_s("C", "GS", 22) == (25, math.inf)


@pytest.mark.parametrize(("is_done", "start_s"), [(False, 12), (True, 30)])
def test_a_stations_job_takes_the_first_free_processor_until_it_is_cancelled_undone(is_done, start_s):
    calendars = Calendars(*fleet(ground_processors=2))
    jobs = [JobSlot("GS", 10, 50), JobSlot("GS", 15, 30)]
    for job in jobs:
        calendars.book_job(job)
    assert calendars.ground_job("GS", 12, 3) == JobSlot("GS", 12, 15)
    assert calendars.ground_job("GS", 12, 7) == JobSlot("GS", 30, 37)
    calendars.cancel_ground_job(jobs[1], is_done)
    assert calendars.ground_job("GS", 12, 7).start_s == start_s


def test_a_cleared_processor_keeps_only_the_work_that_its_satellite_began_itself():
    calendars = Calendars(*fleet())
    calendars.note_unplanned_work("A", 5, 12)
    for satellite in "AB":
        calendars.book_job(JobSlot(satellite, 20, 50))
    assert [calendars.processors[satellite][0].taken_s(0, 99) for satellite in "AB"] == [37, 30]
    for satellite in "AB":
        calendars.clear_processor(satellite)
    assert [calendars.processors[satellite][0].taken_s(0, 99) for satellite in "AB"] == [7, 0]
