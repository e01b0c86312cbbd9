"""The openings into which contacts are cut, their settings, and the turns at a station's antennas."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from ground.programme.programme import Layout
from ground.scheduling.links import Links
from tests.closed_forms import downlink
from tests.ground.programme.problems import BOUND, PLANNER, lot, problem
from tests.ground.scheduling.toys import PAPER, booking, first_pass, fleet, in_orbit, up

FAR = up("A-GS", 20, 50, None, 9e5)


def openings_of(*arguments, **keys):
    (openings,) = Layout(problem(*arguments, **keys)).airtime.of_group.values()
    return openings


def test_a_contact_has_an_opening_in_each_interval():
    found = openings_of(fleet(up("A-GS", 20, 50)), lot(), lot(release_s=32))
    assert [(one.interval, one.rises_s, one.start_s, one.airtime_s, one.most_bits) for one in found] == [
        (1, 20, 20, 12, 1200),
        (2, 20, 32, 18, 1800),
    ]


@pytest.mark.parametrize("accuracy", [PLANNER, BOUND])
def test_a_link_of_fixed_rate_has_one_setting(accuracy):
    (opening,) = openings_of(fleet(up("A-GS", 20, 50)), lot(), accuracy=accuracy)
    assert [setting[:3] for setting in opening.settings] == [approx((100, 0.1, 0.03))]


@pytest.mark.parametrize(("objective", "powers_w"), [("energy", (None, 10.0)), ("latency", (10.0, 10.0))])
def test_a_planner_is_offered_real_powers_from_the_thriftiest_to_the_cap(objective, powers_w):
    (opening,) = openings_of(fleet(FAR, physics=PAPER, objective=objective), lot())
    exact = downlink(900)
    for setting, power_w in zip((opening.settings[0], opening.settings[-1]), powers_w, strict=True):
        rate_bps = exact.rate_bps(power_w)
        expected = (rate_bps, exact.energy_j(1, power_w), (power_w or exact.thrifty_w) / rate_bps)
        assert setting[:3] == approx(expected, rel=1e-6, abs=0)
    assert opening.most_bits == approx(30 * exact.rate_bps(10.0))


@pytest.mark.parametrize(("columns", "least_share"), [(4000, 0.97), (13, 0.85)])
def test_no_real_power_beats_a_mix_of_a_bounds_settings_which_come_close(columns, least_share):
    (opening,) = openings_of(fleet(FAR, physics=PAPER), lot(), accuracy=BOUND._replace(columns=columns))
    exact, fastest_first = downlink(900), opening.settings[::-1]
    airtimes_s = [1 / setting.rate_bps for setting in fastest_first]
    for power_w in np.linspace(exact.thrifty_w, 10, 30):
        mixed_j = np.interp(1 / exact.rate_bps(power_w), airtimes_s, [one.j_per_bit for one in fastest_first])
        assert least_share < mixed_j / exact.energy_j(1, power_w) < 1 + 1e-9
    faintest_j = 1e-6 / exact.rate_bps(1e-6)
    assert all(one.radiated_j_per_bit / faintest_j == approx(1, rel=1e-3) for one in opening.settings)


@pytest.mark.parametrize("columns", [4000, 60])
@pytest.mark.parametrize(("accuracy", "least", "most"), [(BOUND, 1, 1.02), (PLANNER, 0.98, 1)])
def test_a_pass_in_orbit_carries_a_little_more_for_a_bound_and_a_little_less_for_a_planner(
    accuracy, least, most, columns
):
    config, network = in_orbit()
    whole = first_pass(network)
    times_s = np.linspace(whole.start_s, whole.end_s, 401)[1::2]
    rates_bps = [downlink(network.distance_m("S0", "GS", time_s) / 1e3).rate_bps(10.0) for time_s in times_s]
    found = openings_of(
        (config, network), lot(holder="S0", due_s=1500), accuracy=accuracy._replace(columns=columns)
    )
    airtime_s = sum(one.airtime_s for one in found)
    assert airtime_s == approx(whole.end_s - whole.start_s)
    assert least < sum(one.most_bits for one in found) / (airtime_s * np.mean(rates_bps)) < most
    assert (found[-1].start_s, found[-1].end_s) == approx((whole.start_s, whole.end_s), abs=5)
    assert 2 <= len(found) <= columns / 4
    for one in found:
        assert (
            1 - 1e-9
            < one.settings[-1].rate_bps * one.airtime_s / one.most_bits
            < (1.3 if least == 1 else 1.001)
        )


def test_a_bound_allows_for_the_nearest_point_of_a_pass_even_between_its_samples():
    found = openings_of(in_orbit(), lot(holder="S0", due_s=1500), accuracy=BOUND._replace(step_s=140))
    assert min(one.settings[0].j_per_bit for one in found) < downlink(600).energy_j(1)


def test_each_opening_of_a_pass_is_dearer_and_further_from_its_middle_than_the_last():
    found = openings_of(in_orbit(), lot(holder="S0", due_s=1500))
    assert found[0].settings[0].j_per_bit / downlink(600).energy_j(1) == approx(1.01, abs=0.01)
    for nearer, further in pairwise(found):
        assert further.start_s < nearer.start_s and nearer.end_s < further.end_s
        assert 1 < further.settings[0].j_per_bit / nearer.settings[0].j_per_bit < 1.05


def test_a_planner_allows_for_the_weather_as_the_scheduler_does_and_a_bound_does_not():
    def bits(accuracy, **keys):
        found = openings_of(in_orbit(**keys), lot(holder="S0", due_s=1500), accuracy=accuracy)
        return sum(one.most_bits for one in found)

    (link,) = Links(*in_orbit(availability=0.99)).of("S0", 1500, np.inf, 20.0)
    assert bits(PLANNER, availability=0.99) == approx(link.volume_bits(0, 1500), rel=0.02)
    assert bits(BOUND, availability=0.99) == bits(BOUND)


@pytest.mark.parametrize(
    ("antennas", "booked_s", "cuts_s", "antenna_s"),
    [
        (1, None, [10, 20, 30, 40, 50, 90], [None, 10, 10, 10, None]),
        (2, None, [10, 30, 40, 90], [None, 20, None]),
        (2, (33, 36), [10, 30, 40, 90], [None, 17, None]),
        (3, (82, 86), [10, 90], [40 + 30 + 30 + 10 - 4]),
    ],
)
def test_antennas_are_limited_in_the_turns_that_are_crowded_or_booked(antennas, booked_s, cuts_s, antenna_s):
    passes = up("A-GS", 10, 50), up("B-GS", 20, 40), up("C-GS", 30, 70), up("A-GS", 80, 90)
    crowded = problem(fleet(*passes, antennas=antennas), *(lot(holder=name) for name in "ABC"))
    if booked_s:
        crowded.calendars.book(booking("D-GS", booked_s))
    assert Layout(crowded).airtime.turns == {"GS": (cuts_s, antenna_s)}


@pytest.mark.parametrize(("columns", "shortest_s"), [(4000, 0), (64, 0), (60, 15)])
def test_with_few_columns_turns_grow_longer_and_keep_all_of_the_antennas_time(columns, shortest_s):
    passes = [up(f"{name}-GS", 10 * n, 200 + 10 * n) for n, name in enumerate("ABCD")]
    lots = [lot(holder=name, due_s=300) for name in "ABCD"]
    airtime = Layout(
        problem(fleet(*passes, antennas=1), *lots, accuracy=BOUND._replace(columns=columns))
    ).airtime
    cuts_s, antenna_s = airtime.turns["GS"]
    assert airtime.is_exact == (shortest_s == 0)
    for (start_s, end_s), free_s in zip(pairwise(cuts_s), antenna_s, strict=True):
        assert free_s in (None, end_s - start_s)
        assert end_s - start_s >= shortest_s or end_s == 230
