"""The solver against a closed form, a general solver and brute force."""

import csv
import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple, replace
from scipy.optimize import minimize
from scipy.special import lambertw

from common.physics.allocation import allocate, at_caps, at_price
from common.physics.modcod import DVB_S2, DVB_S2X, useful_modes
from common.physics.radio import Band, Channel, RadioModel
from tests.support import SHARED_DATA, needs_shared_data

BITS = 1.2e6
LIGHT = 299_792_458
RADIO = RadioModel(5.0, 1 + math.pi / 4, Band(5e8, 10.0), Band(5e8, 10.0))
DVB = replace(RADIO, modes=useful_modes(extended=True, margin_db=1.0))


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


def routes(most_hops, lowest_gain=-2):
    channel = st.builds(
        Channel, decades(8, 9), decades(lowest_gain, 2), st.floats(5e5, 4e6), st.floats(1, 20)
    )
    return st.lists(channel, min_size=1, max_size=most_hops)


def between_slack_and_fastest(radio, channels, tightness):
    slack_s, fastest_s = at_price(radio, channels, BITS, 0.0).time_s, at_caps(radio, channels, BITS).time_s
    return slack_s + tightness * (fastest_s - slack_s)


@given(decades(-3, 7), decades(-2, 2), st.floats(1, 4), decades(-2, 3), st.just(0.0) | decades(-2, 3))
def test_dinkelbach_equals_the_lambert_w_closed_form(gain, fixed_w, slope, cap_w, price_w):
    radio = replace(RADIO, fixed_power_w=fixed_w, power_slope=slope)
    free_w = math.expm1(lambertw(((fixed_w + price_w) * gain / slope - 1) / math.e).real + 1) / gain
    found_w = radio.best_power_w(Channel(5e8, gain, 1e6, cap_w), price_w)
    assert found_w == pytest.approx(min(free_w, cap_w), rel=1e-8)


@given(routes(6), st.floats(0.01, 0.98))
def test_the_deadline_price_finds_what_slsqp_finds(channels, tightness):
    available_s = between_slack_and_fastest(RADIO, channels, tightness)
    bandwidth, gain, distance, cap = np.array([astuple(channel)[:4] for channel in channels]).T
    # In airtimes the problem is convex with one linear constraint. They are scaled to be near one.
    least_s = BITS / (bandwidth * np.log2(1 + cap * gain))
    budget_s = available_s - distance.sum() / LIGHT

    def energy(stretch):
        powers_w = np.expm1(math.log(2) * BITS / (bandwidth * stretch * least_s)) / gain
        return ((5 + RADIO.power_slope * powers_w) * stretch * least_s).sum()

    ones = np.ones(len(channels))
    reference = minimize(
        lambda stretch: energy(stretch) / energy(ones),
        ones,
        method="SLSQP",
        bounds=[(1, 100)] * len(channels),
        constraints={"type": "ineq", "fun": lambda stretch: 1 - stretch @ least_s / budget_s},
        options={"ftol": 1e-14, "maxiter": 500},
    )
    found = allocate(RADIO, channels, BITS, available_s)
    assert found.energy_j == pytest.approx(energy(reference.x), rel=1e-6)
    assert found.time_s <= available_s
    assert all(
        0 < power_w <= channel.cap_w for power_w, channel in zip(found.powers_w, channels, strict=True)
    )


@given(routes(6))
def test_the_fastest_time_is_met_and_anything_less_is_not(channels):
    fastest_s = at_caps(RADIO, channels, BITS).time_s
    assert allocate(RADIO, channels, BITS, fastest_s).meets(fastest_s)
    assert not allocate(RADIO, channels, BITS, fastest_s - 1e-8).meets(fastest_s - 1e-8)


@given(routes(3, lowest_gain=0), st.floats(-0.2, 1))
def test_mode_selection_equals_brute_force_over_every_mode(channels, tightness):
    available_s = between_slack_and_fastest(DVB, channels, tightness)
    totals = np.zeros((1, 2))
    for c in channels:
        modes = [(10 ** ((db + 1) / 10) / c.gain_per_w, bits) for bits, db in (DVB_S2 | DVB_S2X).values()]
        airtimes = [(p, BITS / (bits * c.bandwidth_hz)) for p, bits in modes if p <= c.cap_w]
        menu = np.array([(t + c.distance_m / LIGHT, (5 + RADIO.power_slope * p) * t) for p, t in airtimes])
        totals = (totals[:, None] + menu[None]).reshape(-1, 2)
    found = allocate(DVB, channels, BITS, available_s)
    assert found.meets(available_s)
    assert found.energy_j == pytest.approx(totals[totals[:, 0] <= available_s + 2.5e-10, 1].min(), rel=1e-9)


def test_a_mode_gets_the_least_power_that_closes_it():
    for gain, price_w in product((0.3, 1.0, 30.0), (0.0, 20.0)):
        channel = Channel(5e8, gain, 1e6, 10.0)
        power_w = DVB.best_power_w(channel, price_w)
        assert DVB.rate_bps(channel, power_w * (1 - 1e-9)) < DVB.rate_bps(channel, power_w)


def test_a_link_below_the_lowest_mode_carries_nothing():
    assert not allocate(DVB, [Channel(5e8, 0.01, 1e6, 10.0)], BITS, math.inf).meets(math.inf)


def test_the_useful_modes_are_those_that_no_other_beats():
    table = DVB_S2 | DVB_S2X
    unbeaten = {
        own
        for own in table.values()
        if not any(o != own and o[0] >= own[0] and o[1] <= own[1] for o in table.values())
    }
    assert sorted(table[mode.name] for mode in useful_modes(extended=True, margin_db=0)) == sorted(unbeaten)


@needs_shared_data
def test_the_useful_modes_are_those_of_the_published_table():
    with (SHARED_DATA / "dvbs2_modcods.csv").open() as file:
        marked = {row["name"] for row in csv.DictReader(file) if row["in_aalborg_table"] == "1"}
    assert {mode.name for mode in useful_modes(extended=True, margin_db=0)} == marked
