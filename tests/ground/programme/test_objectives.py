"""What a programme prefers: value first, then headroom, energy or haste, and whole lots."""

import pytest
from pytest import approx

from ground.programme.problem import Limit
from tests.closed_forms import downlink
from tests.ground.programme.problems import EITHER, SHARED, WORK, lot, problem, programme
from tests.ground.scheduling.toys import PAPER, fleet, up

ONE_PASS = fleet(up("A-GS", 60, 70))
DEAR_THEN_CHEAP = (up("A-GS", 10, 20), up("A-GS", 60, 70, 200))


def outcome(solution):
    return approx((solution.value, solution.energy_j), rel=1e-6)


def test_just_enough_is_processed_for_all_to_fit_and_the_pass_has_a_rent_in_joules():
    """500 bits go raw. With 100 bits more of the pass, 133 fewer would be processed."""
    full = programme(problem(ONE_PASS, lot(2500, EITHER)))
    solution = full.best()
    assert outcome(solution) == (2500, 400 + 100)
    assert full.rents(solution)[Limit("airtime", "GS")] == approx(0.2 * 400 / 3 - 10, rel=1e-3)


@pytest.mark.parametrize("precious", [6, 6e4])
def test_the_pass_goes_first_to_the_most_value_per_bit_and_then_to_any(precious):
    lots = lot(900, value=3), lot(700, value=precious), lot(500, value=0)
    assert outcome(programme(problem(ONE_PASS, *lots)).best()) == (precious + 1, 100)


def test_data_of_no_value_is_not_sent():
    worthless = programme(problem(ONE_PASS, lot(value=0)))
    assert (outcome(worthless.best()), worthless.most_value().value) == ((0, 0), 0)


def test_value_comes_before_any_energy():
    network = fleet(up("A-GS", 0, 10, 1e4), up("A-GS", 20, 30, 1e4), up("A-GS", 40, 90, 2))
    assert programme(problem(network, lot(1e6, value=1e-3))).best().energy_j == approx(700, rel=1e-5)


def test_the_last_bits_of_a_task_do_not_hide_the_priorities_of_the_others():
    """The pass takes 10 Mbit. The sliver is worth a million times as much for each bit as any other lot."""
    lots = lot(1e7, value=1), lot(1e7, value=2), lot(1e7, value=1.5), lot(1, value=1)
    assert programme(problem(fleet(up("A-GS", 0, 10, 1e6)), *lots)).best().value == approx(3, abs=0.01)


@pytest.mark.parametrize(("hurry", "energy_j"), [(0, 40), (0.7, 40), (0.9, 80)])
def test_a_hurry_takes_the_dearer_pass_once_the_wait_costs_more(hurry, energy_j):
    """Waiting saves two thirds of the typical energy, and adds five sixths of the longest delay."""
    solution = programme(problem(fleet(*DEAR_THEN_CHEAP), lot(800))).best(hurry)
    assert outcome(solution) == (800, energy_j)


@pytest.mark.parametrize(("value", "energy_j"), [(3, 75), (5, 150)])
def test_the_least_energy_for_a_value_fills_the_cheapest_pass_first(value, energy_j):
    solution = programme(problem(fleet(*DEAR_THEN_CHEAP), lot(4000, value=8))).least_energy(value)
    assert outcome(solution) == (value, energy_j)


@pytest.mark.parametrize(("headroom_bits", "early_bits"), [(0, 0), (500, 300), (1900, 1000)])
def test_headroom_is_kept_free_at_a_cost_in_energy_but_not_in_value(headroom_bits, early_bits):
    network = fleet(*DEAR_THEN_CHEAP, storage_bits=2000)
    solution = programme(problem(network, lot(1800), headrooms_bits={"A": headroom_bits})).best()
    assert outcome(solution) == (1800, 90 + 0.05 * early_bits)


@pytest.mark.parametrize("power_w", [None, 10.0])
def test_a_pass_is_flown_at_more_than_the_thriftiest_power_only_if_the_data_needs_it(power_w):
    exact, network = downlink(900), fleet(up("A-GS", 20, 50, None, 9e5), physics=PAPER)
    bits = 30 * exact.rate_bps(power_w)
    assert outcome(programme(problem(network, lot(bits))).best()) == (bits, exact.energy_j(bits, power_w))


def test_a_holders_work_stays_its_own_if_sharing_gains_nothing():
    own = programme(problem(ONE_PASS, lot(1000, SHARED + WORK), helpers=["A"]))
    amounts = own.best(hurry=1).optimum.amounts
    (columns,) = own.flows[0].admitted.values()
    assert amounts[list(columns.values())] == approx([0, 1])


@pytest.mark.parametrize(
    ("lots", "fluid_value", "value", "energy_j"),
    [
        pytest.param(
            [lot(600, value=9), *[lot(490, value=6)] * 2], 9 + 400 * 6 / 490, 12, 98, id="a knapsack"
        ),
        pytest.param([lot(160, value=2)] * 7, 12.5, 12, 96, id="16% of the value is broken"),
        pytest.param([lot(148, value=2)] * 7, 2000 / 148, 2000 / 148, 100, id="under 15% is left so"),
        pytest.param([lot(700), lot(800)], 1000, 1000, 100, id="unlike sizes are left so"),
    ],
)
def test_whole_lots_are_sought_if_the_fluid_breaks_much_of_the_value(lots, fluid_value, value, energy_j):
    full = programme(problem(ONE_PASS, *lots))
    fluid = full.best()
    whole = full.in_whole_lots(fluid, hurry=0)
    assert (fluid.value, outcome(whole)) == (approx(fluid_value), (value, energy_j))
    assert whole.optimum.row_prices is fluid.optimum.row_prices
