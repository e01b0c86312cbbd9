"""Booking each request as it comes, with or without helpers, and calling for a replan."""

import math

import pytest
from pytest import approx

from ground.planning.contact.scarcity.prices import Tariff
from ground.planning.records import ReadyData
from tests.ground.planning.contact.rig import IMAGER, PLAIN, SCENE, THRIFTY_CPU, Rig, link, scene, slots, span

ALL_RAW = ReadyData(SCENE, False, {"raw": SCENE})
HALF_RAW = ReadyData(SCENE / 2, True, {"raw": SCENE / 2})
FOR_GROUND = ReadyData(SCENE, False, {"raw": SCENE}, for_ground=True)
# Raw data costs 750 J, and a product 187.5 J, so that processing pays.
SLOW_DOWNLINK = link("B-GS", rate_bps=2e6)


def choice(schedule):
    return "helped" if schedule.feeds_helpers else schedule.shipment.part


def preferring(part):
    return {"A": Tariff({"raw": 4e-6, "processed": 5e-6}, {}, part)}


def full_pass(start_s=500):
    """A rig whose only pass is taken."""
    rig = Rig(link("A-GS", start_s, start_s + 10), policy="always-cloud")
    rig.book(scene("Booked"), "raw")
    return rig


@pytest.mark.parametrize(
    ("keys", "booked", "quoted"), [({}, "raw", "processed"), ({"cpu": THRIFTY_CPU}, "processed", "raw")]
)
def test_the_cheaper_part_is_booked_and_the_other_is_quoted(keys, booked, quoted):
    rig = Rig(**keys)
    schedule = rig.ask(scene())
    quotes, prices = rig.desk.terms[schedule]
    assert (choice(schedule), [quote.part for quote in quotes], prices) == (booked, [quoted], {})
    assert (rig.schedules.take_changed(), rig.watch.replan_s) == ([schedule], math.inf)


@pytest.mark.parametrize(
    ("booked", "ready", "holder", "declared", "is_open"),
    [
        ("raw", ALL_RAW, "A", {}, True),
        ("processed", ALL_RAW, "A", {}, False),
        (None, ALL_RAW, "A", {}, True),
        (None, ALL_RAW, "B", {}, False),
        (None, ALL_RAW, "A", {"A": PLAIN}, False),
        (None, FOR_GROUND, "A", {}, False),
        (None, ReadyData(SCENE, True, {"raw": SCENE}), "A", {}, False),
        (None, ReadyData(SCENE / 4, False, {"processed": SCENE / 4}), "A", {}, False),
    ],
)
def test_a_source_may_choose_again_until_it_has_begun_or_declined(booked, ready, holder, declared, is_open):
    rig = Rig("A-B", "B-GS", declared=declared)
    if booked:
        rig.book(scene(), booked)
    assert rig.ask(scene(), ready, holder).is_choice_open is is_open


@pytest.mark.parametrize(("declared", "prices_j"), [({}, {"processed": 260, "raw": 250}), ({"A": PLAIN}, {})])
def test_the_preferred_part_is_booked_and_priced_for_a_source_that_takes_prices(declared, prices_j):
    rig = Rig(declared=declared)
    rig.run_short(standing=preferring("processed"))
    schedule = rig.ask(scene())
    quotes, prices = rig.desk.terms[schedule]
    assert (choice(schedule), bool(quotes)) == ("processed", bool(prices_j))
    assert {part: price.cost_j for part, price in prices.items()} == prices_j
    assert rig.watch.replan_s == approx(120)


@pytest.mark.parametrize(
    ("room", "is_scarce", "part"), [(1.9, True, "processed"), (2, True, "raw"), (1.9, False, "raw")]
)
def test_in_a_shortage_a_source_without_room_for_the_raw_data_gets_the_product(room, is_scarce, part):
    rig = Rig(agent={"storage_bits": room * SCENE})
    rig.book(scene("Stored"), "raw")
    rig.run_short(scarce=is_scarce)
    assert choice(rig.ask(scene())) == part


@pytest.mark.parametrize(("due_s", "is_hopeless"), [(514, True), (516, False)])
def test_a_task_that_would_be_late_in_an_idle_fleet_is_hopeless(due_s, is_hopeless):
    rig, task = full_pass(), scene(due_s=due_s)
    assert (rig.ask(task) in rig.desk.hopeless, rig.desk.is_hopeless(task, "A")) == (is_hopeless, is_hopeless)
    assert rig.watch.replan_s == (math.inf if is_hopeless else 0)


@pytest.mark.parametrize(("priority", "pass_s", "replan_s"), [(2, 500, 120), (3, 500, 40), (3, 39, 0)])
def test_a_task_that_outbids_those_left_out_gets_a_replan_soon_enough(priority, pass_s, replan_s):
    rig = full_pass(pass_s)
    rig.run_short(left_out=[scene("Out", priority=2)])
    rig.ask(scene(priority=priority))
    assert rig.watch.replan_s == approx(replan_s)


def test_until_the_next_replan_nothing_is_sought_for_as_much_data_as_was_turned_away():
    rig = full_pass()
    rig.run_short()
    rig.ask(scene())
    rig.schedules.close("Booked")
    assert not rig.ask(scene("As large")).bookings
    assert rig.ask(scene("Smaller", size_bits=SCENE - 8)).bookings
    rig.schedules.close("Smaller")
    rig.desk.replanned()
    assert rig.ask(scene("As large")).bookings


@pytest.mark.parametrize(("is_scarce", "replan_s"), [(False, 40), (True, 120)])
def test_a_job_that_goes_ahead_of_a_lower_priority_calls_for_a_replan(is_scarce, replan_s):
    rig = Rig(cpu=THRIFTY_CPU)
    rig.run_short(scarce=is_scarce)
    rig.book(scene("Low"), "processed")
    assert rig.ask(scene(priority=2)).bookings and rig.watch.replan_s == approx(replan_s)


@pytest.mark.parametrize(
    ("downlink", "prices", "ready", "taken"),
    [
        (SLOW_DOWNLINK, None, None, "helped"),
        (SLOW_DOWNLINK, None, ALL_RAW, "helped"),
        (SLOW_DOWNLINK, None, FOR_GROUND, "raw"),
        (SLOW_DOWNLINK, {"standing": preferring("raw")}, None, "raw"),
        (SLOW_DOWNLINK, {"busy": {"B"}}, None, "raw"),
        ("B-GS", None, None, "raw"),
        ("B-GS", None, ALL_RAW, "raw"),
        ("B-GS", {"standing": preferring("processed")}, None, "helped"),
        (link("B-GS", 100, 105), None, None, "helped"),
    ],
)
def test_an_idle_helper_gets_the_data_if_that_is_cheaper_or_preferred(downlink, prices, ready, taken):
    rig = Rig("A-B", downlink, **IMAGER)
    if prices:
        rig.run_short(**prices)
    assert choice(rig.ask(scene(), ready)) == taken


@pytest.mark.parametrize(("booked", "may_be_helped"), [("processed", False), ("raw", True)])
def test_a_source_that_has_declined_its_own_job_is_not_helped(booked, may_be_helped):
    rig = Rig("A-B", "B-GS", processing="anywhere")
    rig.book(scene(), booked)
    assert rig.ask(scene(), ALL_RAW).may_be_helped is may_be_helped


@pytest.mark.parametrize(
    ("processor", "ready", "may_be_helped"),
    [("", HALF_RAW, True), ("zip", HALF_RAW, False), ("zip", ALL_RAW, True)],
)
def test_a_file_is_helped_only_whole(processor, ready, may_be_helped):
    rig = Rig("A-B", "B-GS", **IMAGER)
    assert rig.ask(scene(processor=processor), ready).may_be_helped is may_be_helped


@pytest.mark.parametrize(("ready", "arrive_s", "may_be_helped"), [(HALF_RAW, 21, False), (ALL_RAW, 22, True)])
def test_data_that_missed_its_slot_goes_to_its_helper_for_one_whole_job(ready, arrive_s, may_be_helped):
    rig = Rig("A-B", SLOW_DOWNLINK, **IMAGER)
    rig.ask(scene())
    rig.advance(20)
    rest = rig.ask(scene(), ready, from_s=20)
    (stop,) = rig.schedules.stops_of("T", "A")
    assert (slots(rest.bookings), rest.may_be_helped) == ([("A-B", 20, arrive_s)], may_be_helped)
    assert (span(stop.job), stop.work_bits) == (("B", arrive_s + 0.01, arrive_s + 25.06), SCENE)
    assert stop.fed_s == approx((20, arrive_s + 0.01))


@pytest.mark.parametrize(("ready", "do_stand"), [(HALF_RAW, True), (ALL_RAW, False)])
def test_the_stops_of_a_shared_task_stand_once_some_of_it_has_left(ready, do_stand):
    rig = Rig("A-B", "A-C", link("B-GS", rate_bps=4e6), link("C-GS", rate_bps=4e6), **IMAGER)
    rig.ask(scene(due_s=24))
    stops = rig.schedules.stops_of("T", "A")
    rig.advance(10)
    rig.ask(scene(due_s=24), ready, from_s=10)
    assert [stop in rig.schedules for stop in stops] == [do_stand] * 2
