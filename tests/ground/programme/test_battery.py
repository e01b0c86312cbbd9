"""What a battery lets a radio send, at 0.1 J a bit. A bound keeps 100 J in it, and a planner 360 J."""

import pytest
from pytest import approx

from ground.programme.problem import Limit
from ground.scheduling.charge import Spend
from tests.ground.programme.problems import BOUND, PLANNER, WORK, lot, most_value, problem, programme
from tests.ground.scheduling.toys import TOY, battery, first_pass, fleet, in_orbit, up

CHARGE = Limit("charge", "A")


def backlog(system, *passes_s, accuracy=BOUND, **keys):
    network = fleet(*(up("A-GS", *span_s) for span_s in passes_s), power_system=system)
    return problem(network, lot(1e5, due_s=passes_s[-1][1], **keys), accuracy=accuracy)


@pytest.mark.parametrize(
    ("system", "pass_s", "bound_j", "planned_j"),
    [
        pytest.param(battery(600), (0, 100), 500, 240, id="in the dark"),
        pytest.param(battery(600, 3, 1), (0, 100), 700, 440, id="with the surplus during the pass"),
        pytest.param(battery(500, 3, 1), (100, 300), 1000, 740, id="and before it"),
        pytest.param(battery(1000, 3, 1), (200, 400), 1300, 1040, id="which a full battery wastes"),
        pytest.param(battery(300, 3, 1), (0, 100), 400, 140, id="once it has reached the floor"),
        pytest.param(battery(40, 3, 1), (0, 100), 140, 0, id="or the reserve"),
        pytest.param(battery(900, 1, 3), (100, 200), 600, 140, id="less the idle load"),
        pytest.param(battery(700, 1, 3), (100, 200), 400, 140, id="which may then take it below the floor"),
    ],
)
def test_a_radio_spends_the_charge_above_the_floor(system, pass_s, bound_j, planned_j):
    found = [most_value(backlog(system, pass_s, accuracy=accuracy)) for accuracy in (BOUND, PLANNER)]
    assert found == approx([10 * bound_j, 10 * planned_j])


def test_the_processor_and_booked_work_draw_on_the_same_charge():
    """A processed bit costs 0.2 J, and 0.025 J to send."""
    shared = backlog(battery(900), (0, 100), accuracy=PLANNER, forms=WORK)
    shared.charges.book([Spend("A", 50, 60, 90)], 0)
    assert most_value(shared) == approx((900 - 360 - 90) / 0.225)


def test_work_while_the_battery_falls_leaves_less_for_later_work():
    """The first pass takes 500 J of the 600 J above the reserve, which leaves a sixth of 400 J."""
    assert most_value(backlog(battery(900, 1, 3), (100, 150), (200, 250))) == approx(5000 + 4000 / 6)


@pytest.mark.parametrize(
    ("system", "passes_s", "bits"),
    [
        (battery(120), [(0, 3)], 100),
        (battery(120, 2), [(0, 3)], 130),
        (battery(120), [(0, 3), (10, 13)], 150),
    ],
)
def test_a_bound_lowers_the_budget_as_the_battery_empties(system, passes_s, bits):
    """At 120 J the budget is 1 W, which is a third of what the radio could radiate."""
    assert most_value(backlog(system, *passes_s)) == approx(bits)


@pytest.mark.parametrize(
    ("system", "passes_s", "gain_j"),
    [
        (battery(600, 3, 1), [(0, 100)], 50 + 30),
        (battery(500, 3, 1), [(100, 300)], 40 + 90),
        (battery(1000, 3, 1), [(200, 400)], 90 + 60),
    ],
)
def test_easing_the_charge_gives_a_tenth_more_of_the_battery_and_of_the_sun(system, passes_s, gain_j):
    short = backlog(system, *passes_s)
    assert most_value(short, eased=CHARGE) - most_value(short) == approx(10 * gain_j)


@pytest.mark.parametrize(("initial_j", "tight"), [(435, {"A"}), (437, set())])
def test_a_battery_that_could_pay_for_everything_gets_no_rows(initial_j, tight):
    """At the fastest clock and with the radio, a bit costs 0.76 J."""
    (flows,) = programme(problem(fleet(up("A-GS", 0, 9), power_system=battery(initial_j)), lot(100))).flows
    assert flows.resources.tight_batteries == tight


def test_in_orbit_a_planner_keeps_what_the_coming_eclipse_will_take():
    config, network = in_orbit(physics=TOY, power_system=battery(1000, solar_w=0.4, idle_w=0.2))
    before_dusk = problem((config, network), lot(1e7, holder="S0", due_s=1000))
    dusk_s, dawn_s = before_dusk.charges.eclipses.changes_s("S0", 0, 5000)
    spare_j = 1000 - 360 + 0.2 * (dusk_s - first_pass(network).start_s) - 0.2 * (dawn_s - dusk_s)
    assert programme(before_dusk).best().energy_j == approx(spare_j)
