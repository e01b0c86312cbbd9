"""How a shipment is booked: whole or in pieces, at once or just in time."""

from dataclasses import replace as amend

import pytest
from msgspec.structs import replace
from pytest import approx

from common.physics.radio import Mode
from ground.scheduling.links import THRIFTY
from ground.scheduling.scheduler import Scheduler, arrive_s, energy_j
from ground.scheduling.search import Restrictions
from tests.closed_forms import downlink
from tests.ground.scheduling.toys import FREE, TOY, battery, fleet, in_orbit, shipment, up

DEAR_THEN_CHEAP = (up("A-GS", 10, 30), up("A-GS", 50, 70, 250))


def departures_s(bookings):
    return bookings and [booking.hops[0].start_s for booking in bookings]


@pytest.mark.parametrize(
    ("objective", "due_s", "expected"),
    [("energy", 54, (54, 40)), ("energy", 20, (20, 100)), ("latency", 99, (20, 100)), ("energy", 19, None)],
)
def test_a_shipment_takes_the_cheapest_or_the_earliest_pass_that_is_on_time(objective, due_s, expected):
    scheduler = Scheduler(*fleet(*DEAR_THEN_CHEAP, objective=objective))
    found = scheduler.in_time(shipment(due_s=due_s), FREE)
    assert (found and (arrive_s(found), energy_j(found))) == (expected and approx(expected))


def test_the_first_restrictions_that_let_a_shipment_be_on_time_are_kept():
    scheduler = Scheduler(*fleet(up("A-GS", 0, 999)))
    ever_looser = [Restrictions(FREE.budget_w, open_from_s={"GS": time_s}) for time_s in (95, 40, 0)]
    assert departures_s(scheduler.first_in_time(shipment(due_s=100), ever_looser)) == [40]
    assert scheduler.first_in_time(shipment(due_s=100), ever_looser[:1]) is None


@pytest.mark.parametrize(("rate_bps", "pieces"), [(101.5, 1), (103, 2)])
def test_a_shipment_is_cut_up_only_to_save_a_hundredth_of_its_energy(rate_bps, pieces):
    """The second pass holds half of the data."""
    scheduler = Scheduler(*fleet(up("A-GS", 0, 20), up("A-GS", 50, 57.85, rate_bps)))
    found = scheduler.in_time(shipment(1600), FREE)
    assert (len(found), sum(piece.bits for piece in found)) == (pieces, 1600)
    assert scheduler.calendars.at("A") == []


@pytest.mark.parametrize(("first_pass_s", "starts_s"), [(0.9, [200]), (1.4, [100, 200])])
def test_a_shipment_is_cut_up_only_to_save_a_hundredth_of_its_time(first_pass_s, starts_s):
    scheduler = Scheduler(*fleet(up("A-GS", 100, 100 + first_pass_s), up("A-GS", 200, 300)))
    assert departures_s(scheduler.soonest(shipment(ready_s=100), FREE)) == starts_s
    assert departures_s(scheduler.soonest_whole(shipment(ready_s=100), FREE)) == [200]


def through_a_store_of(storage_bits, bits):
    scheduler = Scheduler(*fleet(up("A-B", 0, 999), up("B-GS", 0, 999), storages_bits={"B": storage_bits}))
    return scheduler.soonest(shipment(bits), FREE)


def test_a_relay_with_a_small_store_passes_a_shipment_on_in_pieces_without_a_pause():
    found = through_a_store_of(400, 1000)
    assert max(piece.bits for piece in found) <= 400
    assert (sum(piece.bits for piece in found), arrive_s(found)) == (1000, approx(20, rel=1e-3))


def test_what_does_not_fit_in_256_pieces_is_left_for_a_later_schedule():
    found = through_a_store_of(32, 12_800)
    assert len(found) == 256 and max(piece.bits for piece in found) <= 32


@pytest.mark.parametrize(("pass_s", "bits"), [(60, 5001), (10.06, 1000), (0.14, 8), (0.07, None)])
def test_a_route_that_cannot_take_it_all_takes_the_whole_bytes_that_fit(pass_s, bits):
    scheduler = Scheduler(*fleet(up("A-GS", 20, 20 + pass_s)))
    query = shipment().query(THRIFTY, FREE)
    found = scheduler.most_on(query, [(scheduler.link(query, "A", "GS", THRIFTY), 0, 99)], 5001)
    assert (found and found[0]) == bits


@pytest.mark.parametrize(("bits", "starts_s"), [(1440, [0, 20]), (1520, None)])
def test_a_hurried_shipment_may_have_the_passes_of_the_whole_fleet_but_no_more(bits, starts_s):
    scheduler = Scheduler(*fleet(up("A-GS", 0, 9), up("A-B", 20, 30), up("B-GS", 40, 46)))
    assert departures_s(scheduler.hurried(shipment(bits), FREE)) == starts_s


@pytest.mark.parametrize(
    ("crosslink_ends_s", "pass_s", "busy_from_s", "leaves_s"),
    [
        pytest.param(999, 600, 599, 585, id="half as long again before the pass"),
        pytest.param(999, 600, 550, 520, id="eight times as long if the radio is busy"),
        pytest.param(999, 600, 500, 100, id="and then fifty times"),
        pytest.param(999, 600, 50, 0, id="and then at once"),
        pytest.param(100, 600, 599, 0, id="at once if the crosslink sets"),
        pytest.param(999, 39, 599, 0, id="at once if the wait is short"),
        pytest.param(999, 41, 599, 26, id="later if the wait is over 30 s"),
    ],
)
def test_data_waits_at_its_holder_and_crosses_just_in_time(crosslink_ends_s, pass_s, busy_from_s, leaves_s):
    """The crosslink takes 9.97 s, and 0.03 s are allowed for the signal's flight."""
    scheduler = Scheduler(*fleet(up("A-B", 0, crosslink_ends_s), up("B-GS", pass_s, 999)))
    scheduler.calendars.radios["A"].mark(busy_from_s, 600, taken=True)
    (found,) = scheduler.hurried(shipment(997), FREE)
    assert [hop.start_s for hop in found.hops] == approx([leaves_s, pass_s])
    assert scheduler.calendars.at("B") == []


@pytest.mark.parametrize(
    ("holder_bits", "relay_bits", "leaves_s"), [(1993, 1994, 0), (1994, 1994, 585), (1993, 1993, 585)]
)
def test_a_holder_that_is_over_half_full_sends_at_once_to_a_relay_that_is_not(
    holder_bits, relay_bits, leaves_s
):
    contacts = up("A-B", 0, 999), up("B-GS", 600, 999)
    scheduler = Scheduler(*fleet(*contacts, storages_bits={"A": holder_bits, "B": relay_bits}))
    assert departures_s(scheduler.hurried(shipment(997), FREE)) == approx([leaves_s])


def test_late_data_leaves_at_once_unless_it_is_put_off():
    scheduler, overdue = Scheduler(*fleet(up("A-B", 0, 999), up("B-GS", 600, 999))), shipment(997, 20, 5)
    assert departures_s(scheduler.late(overdue, FREE)) == [20]
    assert departures_s(scheduler.late(replace(overdue, due_s=700), FREE, is_put_off=True)) == approx([585])


@pytest.mark.parametrize(("objective", "power_w"), [("energy", None), ("latency", 10.0)])
def test_late_data_waits_an_orbit_for_its_pass_and_hurries_only_for_latency(objective, power_w):
    scheduler = Scheduler(*in_orbit(objective=objective))
    (found,) = scheduler.late(shipment(1e6, ready_s=1500, due_s=0, holder="S0"), FREE)
    assert 6000 < found.arrive_s < 7000
    assert found.energy_j == approx(downlink(found.hops[0].distance_m / 1e3).energy_j(1e6, power_w), rel=0.02)


def test_data_is_too_large_if_no_pass_could_carry_a_256th_of_it():
    scheduler = Scheduler(*in_orbit())
    assert [scheduler.is_too_large(n * scheduler.links.most_bits_a_pass) for n in (256, 257)] == [False, True]


@pytest.mark.parametrize(("due_s", "saved_j"), [(99, 60), (40, None)])
def test_waiting_saves_the_energy_of_the_earliest_route_less_that_of_the_booked_one(due_s, saved_j):
    scheduler, data = Scheduler(*fleet(*DEAR_THEN_CHEAP)), shipment(due_s=due_s)
    booked = scheduler.in_time(data, FREE)
    scheduler.book(booked)
    assert scheduler.saved_by_waiting_j(data, booked, FREE) == (saved_j and approx(saved_j))
    assert scheduler.calendars.at("A") == booked


def test_a_booking_to_a_helper_is_whole_and_marks_only_its_last_hop():
    scheduler = Scheduler(*fleet(up("A-B", 0, 99), up("B-C", 0, 99, 200)))
    (found,) = scheduler.soonest(shipment(helper="C"), FREE)
    assert [(hop.to, hop.reserved, hop.to_helper) for hop in found.hops] == [
        ("B", True, False),
        ("C", True, True),
    ]
    assert (found.energies_j, found.energy_j) == ((100, 50), 150)


@pytest.mark.parametrize(("system", "drawn_j"), [(None, 50), (battery(1000), 35)])
def test_a_battery_is_charged_only_for_the_power_that_the_fastest_mode_needs(system, drawn_j):
    """The faster mode gives 200 bit/s from 1.5 W on, for which the radio draws 7 W."""
    gain_per_w = downlink(900).gain_per_w
    modes = (Mode("slow", 0.5 * gain_per_w, 1.0), Mode("fast", 1.5 * gain_per_w, 2.0))
    physics = amend(TOY, radio=replace(TOY.radio, modes=modes))
    scheduler = Scheduler(*fleet(up("A-GS", 20, 99, None, 9e5), physics=physics, power_system=system))
    (found,) = scheduler.soonest(shipment(), FREE)
    assert (found.energy_j, *found.energies_j) == approx((50, drawn_j))
