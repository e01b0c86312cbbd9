"""Each change of a schedule, and what it leaves reserved of radios, stores, processors and batteries."""

from copy import copy

import pytest
from pytest import approx

from ground.scheduling.calendars import JobSlot
from ground.scheduling.schedules import Schedule, Schedules
from tests.ground.scheduling.toys import FREE, battery, booking, fleet, shipment, up


@pytest.fixture
def schedules():
    return Schedules(*fleet(up("A-GS", 10, 30), power_system=battery(1000), ground_processors=1))


def added(schedules, *bookings, holder="A", **keys):
    schedule = Schedule(shipment(sum(one.bits for one in bookings), holder=holder), list(bookings), **keys)
    schedules.add(schedule)
    return schedule


def relayed(schedules, **keys):
    return added(schedules, booking("A-B-GS", (10, 20), (100, 105)), **keys)


def stop_at(schedules, helper, **keys):
    """Add a stop that A feeds from 10 s on with 4,000 bits. Its job costs 70 J."""
    product, job = booking(f"{helper}-GS", (200, 205)), JobSlot(helper, 30, 50, 70)
    return added(
        schedules, product, holder=helper, job=job, feeder="A", fed_s=(10, 20), work_bits=4000, **keys
    )


def airtimes_s(schedules, satellites="AB"):
    return [schedules.scheduler.calendars.radios[name].taken_s(0, 999) for name in satellites]


def spent_j(schedules, satellites="AB"):
    return approx([1000 - schedules.charges.course(name, [999]).charges_j.item(0) for name in satellites])


def busy_s(schedules, node):
    return schedules.scheduler.calendars.processors[node][0].taken_s(0, 999)


@pytest.mark.parametrize(("due_s", "is_in_time"), [(105, True), (104.9, False)])
def test_a_schedule_is_in_time_if_its_last_booking_is(due_s, is_in_time):
    bookings = [booking("A-GS", (100, 105)), booking("A-GS", (10, 20))]
    assert Schedule(shipment(due_s=due_s), bookings).is_in_time == is_in_time


@pytest.mark.parametrize(("bits", "is_waiting"), [(1000, True), (0, False)])
def test_a_schedule_without_bookings_waits_if_it_has_data(bits, is_waiting):
    schedule = Schedule(shipment(bits))
    assert schedule.is_waiting == is_waiting
    assert not any([schedule.is_in_time, schedule.feeds_helpers, schedule.is_spent(999)])


def test_schedules_are_found_by_holder_and_by_feeder(schedules):
    feeder, stop = added(schedules, booking("A-C-B", (5, 10), (10, 20))), stop_at(schedules, "B")
    waiting, sent = Schedule(shipment()), added(schedules, feeder="A")
    assert not schedules.fill(waiting, None)
    schedules.add(waiting)
    assert list(schedules) == schedules.all_of("T") == [feeder, stop, sent, waiting]
    assert (schedules.at("T", "A"), schedules.booked_at("T", "A")) == ([feeder, waiting], [feeder])
    assert (schedules.stops_of("T", "A"), schedules.stops_of("T", "B")) == ([stop], [])
    assert (feeder.feeds_helpers, stop.feeds_helpers, feeder.is_waiting) == (True, False, False)


@pytest.mark.parametrize(("reserved", "job_s"), [(True, 8), (False, 0)])
def test_a_schedule_reserves_airtime_and_charge_and_the_processor_if_its_job_asks(schedules, reserved, job_s):
    relayed(schedules, job=JobSlot("A", 2, 10, 30, reserved))
    assert (airtimes_s(schedules), spent_j(schedules), busy_s(schedules, "A")) == ([10, 5], [130, 50], job_s)


def test_an_emptied_schedule_frees_everything_and_can_be_restored(schedules):
    schedule = relayed(schedules, job=JobSlot("A", 2, 10, 30, reserved=False))
    schedules.take_back(schedule, 20)
    schedules.fill(schedule, [booking("A-GS", (40, 43))])
    before = copy(schedule)
    schedules.empty(schedule)
    assert (airtimes_s(schedules), spent_j(schedules), schedule.job) == ([0, 0], [0, 0], None)
    schedules.close("T")
    schedules.restore(schedule, before)
    assert (airtimes_s(schedules), spent_j(schedules), busy_s(schedules, "A")) == ([13, 5], [160, 50], 8)
    assert list(schedules) == [schedule]


@pytest.mark.parametrize(
    ("from_s", "left_bits", "expected_s", "expected_j"),
    [
        (10, 1000, [0, 0], [0, 0]),
        pytest.param(15, 512, [5, 5], [49, 24.5], id="98% of what is on the air, in whole bytes"),
        (20, 0, [10, 5], [100, 50]),
    ],
)
def test_what_has_left_stays_reserved_when_slots_are_taken_back(
    schedules, from_s, left_bits, expected_s, expected_j
):
    schedule = relayed(schedules, job=JobSlot("GS", 105, 110), is_choice_open=True)
    schedules.take_back(schedule, from_s)
    assert schedule.shipment.bits == left_bits
    assert (airtimes_s(schedules), spent_j(schedules)) == (expected_s, expected_j)
    assert (schedule.bookings, schedule.job, busy_s(schedules, "GS")) == ([], None, 0)
    assert schedule.is_choice_open == (left_bits == 1000)


@pytest.mark.parametrize(("from_s", "work_bits", "job_j"), [(30, 4000, 0), (35, 3000, 17.5), (60, 0, 70)])
def test_a_job_that_is_taken_back_leaves_its_rest_to_be_done(schedules, from_s, work_bits, job_j):
    stop = stop_at(schedules, "B", is_choice_open=True)
    schedules.take_back_job(stop, from_s)
    assert (stop.job, stop.work_bits, spent_j(schedules, "B")) == (None, work_bits, [50 + job_j])
    assert stop.is_choice_open == (work_bits == 4000)


def test_a_helper_stores_the_raw_data_from_its_arrival_until_its_job_ends(schedules):
    stop, calendars = stop_at(schedules, "B"), schedules.scheduler.calendars

    def raw_bits(*times_s):
        return [calendars.held_bits("B", time_s) - 1000 for time_s in times_s]

    assert raw_bits(9, 10, 49, 50) == [0, 4000, 4000, 0]
    schedules.move_job(stop, JobSlot("B", 60, 80, 90))
    assert (raw_bits(79, 80), spent_j(schedules, "B")) == ([4000, 0], [140])
    schedules.take_back_job(stop, 0)
    assert calendars.booked_bits("B") == 1000
    schedules.hold_work(stop, until_s=120)
    assert raw_bits(119, 120) == [4000, 0]


def test_a_dismissed_stop_frees_its_helper_which_must_be_told_once(schedules):
    stop = stop_at(schedules, "B")
    schedules.dismiss(stop)
    assert (airtimes_s(schedules), spent_j(schedules), busy_s(schedules, "B")) == ([0, 0], [0, 0], 0)
    assert (list(schedules), stop.shipment.bits) == ([], 0)
    assert [schedules.take_changed(), schedules.take_changed()] == [[stop], []]


def test_a_closed_task_frees_its_slots_but_the_station_still_processes_it(schedules):
    schedule = relayed(schedules, job=JobSlot("GS", 105, 110))
    schedules.mark_changed(schedule)
    assert schedules.close("T") == [schedule]
    assert (airtimes_s(schedules), busy_s(schedules, "GS"), schedules.take_changed()) == ([0, 0], 5, [])


@pytest.mark.parametrize(("now_s", "left_bits"), [(22, 1000), (22.1, 0)])
def test_a_schedule_is_retired_two_seconds_after_its_holders_last_slot(schedules, now_s, left_bits):
    schedule = relayed(schedules)
    schedules.scheduler.advance(now_s)
    schedules.retire("T", "A")
    assert (schedule.shipment.bits, sum(one.bits for one in schedule.underway)) == (
        left_bits,
        1000 - left_bits,
    )
    assert airtimes_s(schedules) == [10, 5]


@pytest.mark.parametrize(("now_s", "until_s", "relays"), [(22.1, 99, ["B"]), (22, 99, []), (22.1, 100, [])])
def test_data_is_parked_once_it_has_settled_at_a_relay_and_is_to_stay(schedules, now_s, until_s, relays):
    schedule = relayed(schedules)
    schedules.scheduler.advance(now_s)
    assert schedules.parked(schedule, until_s) == dict.fromkeys(relays, schedule.bookings)


@pytest.mark.parametrize(
    "other",
    [Schedule(shipment(holder="B")), Schedule(shipment(), [booking("A-B-GS", (60, 70), (110, 115))])],
    ids=["waiting there", "booked through it"],
)
def test_nothing_is_parked_at_a_relay_that_has_other_data_of_the_task(schedules, other):
    schedule = relayed(schedules)
    schedules.add(other)
    schedules.scheduler.advance(30)
    assert not schedules.parked(schedule, 99)


def test_data_on_its_way_to_a_helper_is_not_parked_but_other_data_is(schedules):
    down = booking("A-D-GS", (20, 25), (100, 105))
    schedule = added(schedules, booking("A-B-C", (10, 20), (100, 105)), down)
    schedules.scheduler.advance(30)
    assert schedules.parked(schedule, 99) == {"D": [down]}


def test_bookings_are_handed_on_with_the_hops_that_are_left(schedules):
    gone, kept = booking("A-B-GS", (10, 20), (100, 105), bits=600), booking("A-GS", (40, 43), bits=400)
    schedule = added(schedules, gone, kept, is_choice_open=True)
    schedules.scheduler.advance(30)
    schedules.hand_on(schedule, [gone], shipment(600, holder="B"))
    assert (schedule.bookings, schedule.shipment.bits, schedule.is_choice_open) == ([kept], 400, False)
    assert schedules.at("T", "B")[0].bookings == [booking("B-GS", (100, 105), bits=600)]
    assert (airtimes_s(schedules), spent_j(schedules)) == ([3, 5], [130, 50])


@pytest.mark.parametrize(
    ("holder", "now_s", "since_s", "expected_s", "schedules_left"),
    [
        pytest.param("B", 10, 104, [0, 0], 1, id="stranded at the relay"),
        pytest.param("B", 9, 9, [10, 5], 1, id="not yet at the relay"),
        pytest.param("B", 110, 105, [10, 5], 1, id="gone from the relay"),
        pytest.param("C", 30, 0, [10, 5], 1, id="not on the route"),
        pytest.param("A", 5, 5, [0, 0], 0, id="stranded at the source"),
        pytest.param("A", 105, 20, [10, 5], 1, id="underway"),
        pytest.param("A", 106, 20, [0, 0], 0, id="landed"),
    ],
)
def test_slots_are_released_only_for_data_that_will_not_use_them(
    schedules, holder, now_s, since_s, expected_s, schedules_left
):
    relayed(schedules)
    schedules.scheduler.advance(now_s)
    schedules.release_from("T", holder, since_s)
    assert (airtimes_s(schedules), len(list(schedules))) == (expected_s, schedules_left)
    assert schedules.at("T", holder) == []


def test_stranded_raw_data_dismisses_only_the_helpers_that_it_was_to_feed(schedules):
    added(schedules, booking("A-B", (5, 10)), booking("A-D-C", (10, 15), (15, 20)))
    fed, unfed = stop_at(schedules, "B"), stop_at(schedules, "C")
    schedules.scheduler.advance(16)
    schedules.release_from("T", "D", 16)
    assert (schedules.stops_of("T", "A"), schedules.take_changed()) == ([fed], [unfed])


@pytest.mark.parametrize(("job_j", "lacks_charge"), [(509, False), (511, True)])
def test_bookings_and_their_job_need_the_charge_that_the_rest_leaves(schedules, job_j, lacks_charge):
    relayed(schedules)
    job = JobSlot("A", 30, 40, job_j)
    assert schedules.lacks_charge([booking("A-GS", (40, 43))], job, FREE) == lacks_charge


def test_whether_a_shipment_could_fit_takes_no_account_of_what_is_booked(schedules):
    added(schedules, booking("A-GS", (10, 30)))
    assert schedules.could_fit(shipment(due_s=20), FREE)[0].arrive_s == 20
    assert schedules.could_fit(shipment(due_s=19), FREE) is None
