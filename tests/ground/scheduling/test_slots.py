"""The slots that a search finds on a few links, worked out by hand."""

import math

import pytest
from pytest import approx

from ground.scheduling.links import THRIFTY
from ground.scheduling.scheduler import Scheduler
from ground.scheduling.search import ANYONE, Restrictions
from tests.ground.scheduling.toys import FREE, LIGHT_SECOND_M, fleet, shipment, up

# A bit costs 0.1 J, 0.2 J and 0.05 J in turn.
UNEVEN = (up("A-GS", 10, 20), up("A-GS", 20, 30, 50), up("A-GS", 40, 50, 200))
RELAYED = (up("A-B", 0, 300), up("B-GS", 0, 300))


def query(restrictions=FREE, **keys):
    return shipment(**keys).query(THRIFTY, restrictions)


def search_and_link(*busy_s):
    scheduler = Scheduler(*fleet(*UNEVEN))
    for span_s in busy_s:
        scheduler.calendars.radios["A"].mark(*span_s, taken=True)
    return scheduler.search, scheduler.link(query(), "A", "GS", THRIFTY)


def starts(slots):
    return slots and [(slot.link.to, slot.start_s) for slot in slots]


@pytest.mark.parametrize(
    ("bits", "from_s", "busy_s", "expected"),
    [
        (500, 0, [], (10, 15, 50)),
        (1200, 0, [], (10, 24, 140)),
        (300, 18, [], (18, 22, 40)),
        (1500, 0, [], (10, 30, 200)),
        (1600, 0, [], (40, 48, 80)),
        (2001, 0, [], None),
        (300, 0, [(13, 16)], (10, 13, 30)),
        (500, 0, [(13, 16)], (16, 22, 60)),
        (1100, 0, [(21, 23)], (40, 45.5, 55)),
    ],
)
def test_a_slot_spans_stretches_but_no_break_and_no_booked_time(bits, from_s, busy_s, expected):
    search, link = search_and_link(*busy_s)
    slot = search.place(link, bits, from_s, math.inf, 99)
    assert (slot and (slot.start_s, slot.end_s, slot.energy_j)) == (expected and approx(expected))


@pytest.mark.parametrize(("latest_s", "due_s", "fits"), [(40, 48, True), (39, 48, False), (40, 47.9, False)])
def test_a_slot_starts_by_its_latest_time_and_arrives_by_the_deadline(latest_s, due_s, fits):
    search, link = search_and_link()
    assert bool(search.place(link, 1600, 0, latest_s, due_s)) == fits


def test_a_links_free_bits_are_those_of_all_the_gaps():
    search, link = search_and_link((12, 15), (28, 43))
    assert search.free_bits(link, 11, 48) == 6 * 100 + 8 * 50 + 5 * 200


@pytest.mark.parametrize("bits", [0.01, 200.0, 2e9])
@pytest.mark.parametrize(
    ("due_s", "route", "energy_j"),
    [(25, [("GS", 10)], 20), (45, [("B", 0), ("GS", 30)], 10), (65, [("GS", 50)], 8)],
)
def test_the_cheapest_route_is_the_same_in_any_unit_of_data(bits, due_s, route, energy_j):
    """The data takes 2 s on the first pass, 0.5 s on each hop over the relay, and 0.8 s on the last pass."""
    contacts = [("A-GS", 10, 20, 2), ("A-B", 0, 10, 0.5), ("B-GS", 30, 40, 0.5), ("A-GS", 50, 60, 0.8)]
    scheduler = Scheduler(*fleet(*(up(*window, bits / airtime_s) for *window, airtime_s in contacts)))
    scheduler.links.least_downlink_j_per_bit = 4 / bits  # as in orbit, where a bound guides the search
    slots = scheduler.search.cheapest(query(due_s=due_s), bits)
    assert (starts(slots), sum(slot.energy_j for slot in slots)) == (route, approx(energy_j))


def test_a_burst_that_outlasts_the_cheapest_stretch_is_centred_on_it():
    search = Scheduler(
        *fleet(up("A-GS", 0, 20, 160), up("A-GS", 20, 24, 200), up("A-GS", 24, 50, 160))
    ).search
    (slot,) = search.cheapest(query(), 2000)
    assert (slot.start_s, slot.end_s, slot.energy_j) == approx((17, 28.5, 115))


def test_a_later_contact_is_the_earliest_if_its_signal_has_less_far_to_fly():
    search = Scheduler(*fleet(up("A-GS", 0, 10, distance_m=30 * LIGHT_SECOND_M), up("A-GS", 12, 20))).search
    assert [search.earliest(query(ready_s=s), 500)[0].arrive_s for s in (0, 13)] == [17, 18]


@pytest.mark.parametrize(
    ("key", "starts_s"),
    [("B", [70, 75]), (("A", "B"), [70, 75]), (("B", ANYONE), [0, 70]), ("GS", [0, 70]), ("C", [0, 5])],
)
def test_a_node_or_a_link_is_not_used_before_it_opens(key, starts_s):
    search = Scheduler(*fleet(*RELAYED)).search
    slots = search.earliest(query(Restrictions(FREE.budget_w, open_from_s={key: 70})), 500)
    assert [slot.start_s for slot in slots] == starts_s


def test_a_relay_sends_on_its_own_budget_and_the_holder_on_that_of_the_query():
    slots = Scheduler(*fleet(*RELAYED)).search.earliest(query(Restrictions(lambda _: 1.5)), 500)
    assert [slot.end_s for slot in slots] == [5, 15]


def test_a_route_to_a_helper_ends_there_and_takes_no_downlink():
    search = Scheduler(*fleet(up("A-GS", 0, 99), up("A-B", 10, 99), up("B-C", 0, 99))).search
    assert starts(search.earliest(query(helper="C"), 500)) == [("B", 10), ("C", 15)]


@pytest.mark.parametrize(("full_from_s", "start_s"), [(17, 0), (9, 200)])
def test_data_slips_through_a_relay_before_it_fills_or_else_waits_for_room(full_from_s, start_s):
    scheduler = Scheduler(*fleet(*RELAYED, storage_bits=900))
    scheduler.calendars.hold("B", 1, full_from_s, 200, 600)
    assert starts(scheduler.search.earliest(query(), 500)) == [("B", start_s), ("GS", start_s + 5)]
