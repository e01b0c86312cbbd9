"""What the forecast of charge lets a battery pay for. A budget of 10 W needs 300 J."""

import math

import pytest
from pytest import approx

from ground.scheduling.charge import Charges, Spend
from tests.ground.scheduling.toys import TOY, battery, fleet, in_orbit


def charges_of(*figures):
    return Charges(*fleet(own_power_systems={"A": battery(*figures)}))


def pays_for(charges, spend, now_s=0.0, idle_share=0.0):
    return charges.short_of_charge([spend], lambda _: 10.0, now_s, idle_share) is None


def assert_pays_up_to(most_j, charges, start_s, end_s, satellite="A", **keys):
    assert pays_for(charges, Spend(satellite, start_s, end_s, most_j - 1), **keys)
    assert not pays_for(charges, Spend(satellite, start_s, end_s, most_j + 1), **keys)


@pytest.mark.parametrize(("solar_w", "idle_w", "most_j"), [(1, 3, 200), (2, 2, 500), (2.5, 2, 575)])
def test_work_may_take_what_sun_and_idle_load_leave_above_its_budgets_charge(solar_w, idle_w, most_j):
    assert_pays_up_to(most_j, charges_of(800, solar_w, idle_w), 100, 150)


def test_new_work_leaves_booked_work_its_charge_where_the_idle_load_exceeds_the_sun():
    """By the end of the booked work, the idle load has taken 420 J of the 600 J above the floor."""
    charges = charges_of(900, 1, 3)
    charges.book([Spend("A", 200, 210, 100)], 0)
    assert_pays_up_to(80, charges, 0, 10)


def test_a_report_starts_the_forecast_afresh_and_keeps_the_work_that_is_to_come():
    charges = charges_of(400, 1, 3)
    charges.book([Spend("A", 10, 20, 70), Spend("A", 60, 70, 130)], 0)
    charges.hear("A", 900, 50)
    assert_pays_up_to(900 - 2 * 100 - 130 - 300, charges, 140, 150, now_s=50)


def test_work_that_is_cancelled_or_cut_leaves_its_charge_to_other_work():
    charges = charges_of(1000)
    done, running, cut, cancelled = (Spend("A", start_s, start_s + 20, 160) for start_s in (0, 30, 60, 90))
    charges.book([done, running, cut, cancelled], 0)
    charges.cancel([cancelled], 0)
    for spend in (done, running, cut):
        charges.cut(spend, 35)
    assert_pays_up_to(700 - 160 - 40, charges, 200, 210)


def test_the_satellite_that_is_short_is_named_whatever_comes_before_it():
    systems = {"B": battery(1000), "C": battery(400, 3, 1), "D": battery(400)}
    charges = Charges(*fleet(own_power_systems=systems))
    spends = [
        Spend(name, 0, 10, energy_j) for name, energy_j in zip("ABCD", (5e3, 50, 900, 150), strict=True)
    ]
    assert charges.short_of_charge(spends, lambda _: 10.0, 0) == "D"


@pytest.mark.parametrize(
    ("energy_j", "solar_w", "other_end_s", "is_let_through"),
    [(641, 3, 50, True), (640, 3, 50, False), (641, 1, 50, False), (641, 3, 51, False)],
)
def test_more_than_a_full_battery_holds_may_go_alone_at_the_pace_of_the_sun(
    energy_j, solar_w, other_end_s, is_let_through
):
    charges = charges_of(400, solar_w, 1)
    charges.book([Spend("A", 40, other_end_s, 5)], 0)
    assert pays_for(charges, Spend("A", 60, 70, energy_j), now_s=50) == is_let_through


@pytest.mark.parametrize("solar_w", [0.34, 0.4])
def test_with_an_idle_share_work_must_leave_enough_for_the_next_eclipse(solar_w):
    """Half of the budget needs 200 J."""
    charges = Charges(*in_orbit(physics=TOY, power_system=battery(1000, solar_w, idle_w=0.2)))
    dusk_s, dawn_s = charges.eclipses.changes_s("S0", 0, 5000)
    assert pays_for(charges, Spend("S0", dusk_s - 1, dusk_s, 600))
    assert_pays_up_to(800 - 0.2 * (dawn_s - dusk_s), charges, dusk_s - 1, dusk_s, "S0", idle_share=0.5)


def test_a_course_has_each_change_of_slope_with_the_load_and_the_gain_of_each_step():
    charges = charges_of(500, 3, 1)
    charges.book([Spend("A", 20, 40, 100)], 0)
    course = charges.course("A", [10, 60], extra=[Spend("A", 30, 80, 150)])
    assert course.times_s.tolist() == [10, 20, 30, 40, 60]
    assert course.loads_w == approx([0, 5, 8, 3])
    assert course.net_j == approx([20, -30, -60, -20])
    assert course.charges_j == approx([520, 540, 510, 450, 430])


def test_a_long_record_of_spends_is_folded_into_the_charge_without_loss():
    charges = charges_of(900)
    for second in range(300):
        charges.book([Spend("A", second, second + 1, 2)], second)
    assert charges.course("A", [300]).charges_j == approx([300])


@pytest.mark.parametrize(
    ("initial_j", "solar_w", "budget_w"),
    [(500, 0, 20), (480, 0, 0.6 * 19), (200, 2, 0.6 * 15), (300, 2, 20)],
)
def test_a_battery_that_stays_below_full_power_is_planned_for_less(initial_j, solar_w, budget_w):
    charges = charges_of(initial_j, solar_w)
    assert charges.usable_budget_w("A", 0, 100) == approx(budget_w)
    assert charges.usable_budget_w("B", 0, 100) == 20


@pytest.mark.parametrize(
    ("energy_j", "booked_j", "from_s"), [(80, 0, 10), (150, 0, 25), (150, 200, 125), (701, 0, math.inf)]
)
def test_a_battery_recovers_once_it_can_pay_without_starving_later_work(energy_j, booked_j, from_s):
    """It gains 2 W from 400 J. The booked work would leave it with only 120 J to spare at 110 s."""
    charges = charges_of(400, 3, 1)
    charges.book([Spend("A", 100, 110, booked_j)] if booked_j else [], 0)
    assert charges.recovers_s("A", energy_j, 10, 10, 640) == approx(from_s, abs=0.2)
