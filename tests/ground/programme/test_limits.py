"""What each limit lets through, and what a tenth more of it gains. A lot's value is its bits."""

import pytest
from pytest import approx

from ground.programme.problem import Form, Limit
from ground.scheduling.calendars import JobSlot
from ground.scheduling.search import Restrictions
from tests.ground.programme.problems import (
    BOUND,
    PLANNER,
    RAW,
    SHARED,
    WORK,
    lot,
    most_value,
    problem,
    programme,
)
from tests.ground.scheduling.toys import FREE, booking, fleet, up

PASS = up("A-GS", 60, 70)
RELAYED = (up("A-B", 10, 16), up("B-GS", 60, 70))
OVERLAPPING = (PASS, up("B-GS", 64, 78))
FAST = up("A-GS", 60, 70, 500)
BOTH = [lot(), lot(holder="B")]

for_both = pytest.mark.parametrize("accuracy", [BOUND, PLANNER], ids=["bound", "planner"])

# Each has a fleet, its lots, the bits that can be on time, and their energy.
CASES = {
    "a release": (fleet(PASS), [lot(release_s=64)], 600, 60),
    "a deadline": (fleet(PASS), [lot(due_s=67)], 700, 70),
    "raw data's earlier deadline": (fleet(PASS), [lot(raw_due_s=66)], 600, 60),
    "a product's own deadline": (fleet(PASS), [lot(forms=(Form.PRODUCT,), raw_due_s=5)], 1000, 100),
    "each lot's own deadline": (fleet(PASS), [lot(due_s=62), lot(300, release_s=5)], 500, 50),
    "the products' airtime": (fleet(up("A-GS", 60, 62)), [lot(forms=WORK)], 800, 160 + 20),
    "one radio for two stations": (fleet(PASS, up("A-GS2", 65, 75, 200)), [lot()], 2500, 150),
    "two antennas": (fleet(*OVERLAPPING, antennas=2), BOTH, 2400, 240),
    "a relay's storage": (fleet(*RELAYED, storages_bits={"B": 400}), [lot()], 400, 80),
    "a crosslink after the pass": (fleet(up("A-B", 70, 80), up("B-GS", 60, 70)), [lot()], 0, 0),
    "a direct lot": (fleet(*RELAYED, up("A-GS", 0, 2)), [lot(direct=True), lot(50, holder="B")], 250, 25),
    # A bit takes 1/50 s of the processor and 1/400 s of the radio, and they have 72 s between them.
    "C1": (fleet(up("A-GS", 60, 72), share_relays=False), [lot(forms=WORK)], 3200, 720),
    "two processors on the ground": (fleet(FAST, ground_processors=2), [lot(due_s=70)], 4000, 80),
    "late data that stays in the store": (
        fleet(up("A-GS", 10, 12), PASS, storage_bits=1000),
        [lot(600, due_s=15, kept_until_s=100), lot(release_s=20)],
        200 + 600,
        80,
    ),
}


@for_both
@pytest.mark.parametrize("case", CASES)
def test_the_most_bits_are_delivered_for_the_least_energy(case, accuracy):
    network, lots, bits, energy_j = CASES[case]
    solution = programme(problem(network, *lots, accuracy=accuracy)).best()
    assert (solution.value, solution.energy_j) == approx((bits, energy_j))


@pytest.mark.parametrize(
    ("limit", "network", "lots", "bits", "gain_bits"),
    [
        (Limit("airtime", "GS"), fleet(PASS), [lot()], 1000, 100),
        (Limit("airtime", "A"), fleet(*RELAYED), [lot()], 600, 60),
        (Limit("processor", "A"), fleet(PASS), [lot(forms=WORK)], 3500, 350),
        (Limit("processor", "GS"), fleet(FAST, ground_processors=1), [lot(due_s=75)], 3000, 300),
        (Limit("storage", "A"), fleet(PASS, storage_bits=700), [lot()], 700, 70),
    ],
    ids=lambda value: " of ".join(value) if isinstance(value, Limit) else "",
)
def test_the_rent_of_the_only_limit_is_what_a_tenth_more_of_it_gains(limit, network, lots, bits, gain_bits):
    short = problem(network, *lots, accuracy=BOUND)
    plain = programme(short)
    solution = plain.most_value()
    assert (solution.value, most_value(short, eased=limit)) == approx((bits, bits + gain_bits))
    assert plain.rents(solution) == approx({limit: gain_bits})


def test_under_c1_a_faster_processor_leaves_the_radio_more_time():
    shared = problem(fleet(up("A-GS", 60, 72), share_relays=False), lot(forms=WORK), accuracy=BOUND)
    assert most_value(shared, eased=Limit("processor", "A")) == approx(72 / (1 / 55 + 1 / 400))


def test_an_antenna_is_a_limit_only_while_two_satellites_are_in_view():
    crowded, antenna = problem(fleet(*OVERLAPPING, antennas=1), *BOTH), Limit("antenna", "GS")
    assert (most_value(crowded), most_value(crowded, eased=antenna)) == approx((1800, 1860))
    plain = programme(crowded)
    assert plain.rents(plain.most_value())[Limit("airtime", "GS")] == approx(180)


@pytest.mark.parametrize(
    ("network", "forms", "bound_bits", "planned_bits"),
    [
        pytest.param(
            fleet(up("A-B", 60, 70), up("B-GS", 60, 70), share_relays=False),
            RAW,
            1000,
            500,
            id="under C1 a planner lets no relay receive while it sends",
        ),
        pytest.param(
            fleet(FAST, slowing={"A": None}), WORK, 7000, 3500, id="only a bound overclocks the processor"
        ),
        pytest.param(
            fleet(up("A-GS", 60, 61, 5000), power_budget_w=8),
            WORK,
            2400 + (8 - 600 * 3 / 5000) / (0.2 + 3 / 5000 / 4),
            0,
            id="only a bound runs a processor of 10 W part-time on 8 W",
        ),
    ],
)
def test_a_bound_errs_upwards_where_a_planner_does_not(network, forms, bound_bits, planned_bits):
    found = [most_value(problem(network, lot(forms=forms), accuracy=one)) for one in (BOUND, PLANNER)]
    assert found == approx([bound_bits, planned_bits])


@for_both
def test_a_processor_that_varies_its_clock_slows_to_its_thriftiest(accuracy):
    """At half of its usual clock it draws 3 W, which is 0.12 J a bit."""
    slowing = problem(fleet(PASS, slowing={"A": None}), lot(1000, WORK), accuracy=accuracy)
    assert programme(slowing).best().energy_j == approx(120 + 25)


@for_both
@pytest.mark.parametrize(("helpers", "bits"), [((), 0), (("A",), 500), (("B",), 3500), (("A", "B"), 4000)])
def test_shared_work_is_done_by_the_helpers_while_their_products_can_still_get_down(helpers, bits, accuracy):
    network = fleet(up("A-B", 0, 10, 400), up("B-GS", 60, 70, 200))
    assert most_value(problem(network, lot(forms=SHARED), helpers=helpers, accuracy=accuracy)) == approx(bits)


@pytest.mark.parametrize(
    ("keys", "forms", "reserve", "bits"),
    [
        ({}, RAW, lambda calendars: calendars.book(booking("A-GS2", (62, 65))), 700),
        ({"antennas": 1}, RAW, lambda calendars: calendars.book(booking("B-GS", (62, 66))), 600),
        ({"storage_bits": 9500}, RAW, lambda calendars: calendars.hold("A", 1, 30, 65, 9100), 400),
        ({}, WORK, lambda calendars: calendars.book_job(JobSlot("A", 10, 40)), 2000),
        ({"share_relays": False}, WORK, lambda calendars: calendars.book(booking("A-B", (60, 61.6))), 3040),
    ],
    ids=["a radio", "an antenna", "storage", "a processor", "a radio under C1"],
)
def test_what_is_reserved_already_is_not_given_out_again(keys, forms, reserve, bits):
    """Under C1, 7.5 s of the free 8.4 s send what was processed before, and the rest serves 40 bits."""
    rest = problem(fleet(PASS, **keys), lot(forms=forms))
    reserve(rest.calendars)
    assert most_value(rest) == approx(bits)


@pytest.mark.parametrize(("key", "bits"), [("B", 200), (("A", "B"), 200), (("B", "GS"), 600)])
def test_a_node_or_a_link_carries_nothing_before_it_opens(key, bits):
    restrictions = Restrictions(FREE.budget_w, open_from_s={key: 14})
    assert most_value(problem(fleet(*RELAYED), lot(), restrictions=restrictions)) == approx(bits)


def test_each_station_works_off_its_own_queue_by_each_deadline():
    """GS has 15 s for A's data. GS2 has 10 s for B's, less 4 s that are booked."""
    network = fleet(FAST, up("B-GS2", 80, 90, 500), ground_processors=1)
    queued = problem(network, lot(due_s=75), lot(holder="B", due_s=90))
    queued.calendars.book_job(JobSlot("GS2", 83, 87))
    queued.calendars.book_job(JobSlot("GS", 75, 90))
    assert most_value(queued) == approx(200 * (15 + 6))


def test_on_a_coarse_grid_a_lot_gets_no_more_work_than_fits_its_own_time():
    """Each lot has 2 s, in which the processor takes a tenth of it."""
    lots = [lot(1000, WORK, release_s=30 * n, due_s=30 * n + 2) for n in range(20)]
    coarse = problem(fleet(up("A-GS", 0, 999)), *lots, accuracy=BOUND._replace(columns=60))
    assert most_value(coarse) == approx(20 * 100)
