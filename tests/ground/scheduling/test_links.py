"""The stretches into which contacts are cut, and what a haste makes of a link."""

import numpy as np
import pytest
from pytest import approx

from ground.forecast import Forecast
from ground.scheduling.links import FLAT_OUT, THRIFTY, Links
from tests.closed_forms import FIXED_W, downlink
from tests.ground.scheduling.toys import PAPER, first_pass, fleet, in_orbit, up


def only_link(config_and_network, sender="A", haste=THRIFTY, budget_w=20.0):
    (link,) = Links(*config_and_network).of(sender, 1500.0, haste, budget_w)
    return link


@pytest.fixture
def link():
    return only_link(fleet(up("A-GS", 10, 20), up("A-GS", 20, 30, 50), up("A-GS", 40, 50, 200)))


def test_stretches_that_touch_are_one_contact(link):
    assert [link.contact_s(time_s) for time_s in (10, 20, 29, 40)] == [(10, 30)] * 3 + [(40, 50)]


@pytest.mark.parametrize(("from_s", "until_s", "bits"), [(0, 99, 3500), (17, 43, 1400), (30, 40, 0)])
def test_a_links_volume_is_its_rate_over_the_time_that_it_is_up(link, from_s, until_s, bits):
    assert link.volume_bits(from_s, until_s) == bits


@pytest.mark.parametrize(
    ("from_s", "until_s", "is_up"),
    [(12, 30, True), (12, 31, False), (3, 25, True), (39, 45, False), (40, 45, True), (50, 51, False)],
)
def test_a_link_is_up_only_within_one_contact(link, from_s, until_s, is_up):
    assert link.is_up(from_s, until_s) == is_up


@pytest.mark.parametrize(("over", "first_s"), [(512, 0), (513, 1026)])
def test_a_link_forgets_the_stretches_that_are_over_once_they_are_many(over, first_s):
    link = only_link(fleet(*(up("A-GS", 2 * n, 2 * n + 1) for n in range(520))))
    link.forget_before(2 * over)
    assert (link.starts_s[0], link.contact_s(1030)) == (first_s, (1030, 1031))
    assert len({len(column) for column in link.columns}) == 1


@pytest.mark.parametrize(("budget_w", "rate_bps", "j_per_bit"), [(20, 100, 0.1), (1.5, 50, 0.14)])
def test_a_budget_below_the_amplifiers_power_slows_a_link_in_proportion(budget_w, rate_bps, j_per_bit):
    link = only_link(fleet(up("A-GS", 10, 20, distance_m=7e5)), budget_w=budget_w)
    assert [value for (value,) in link.columns] == approx([10, 20, rate_bps, j_per_bit, 7e5, 0])


@pytest.mark.parametrize("haste", [THRIFTY, 0.5, 1.5])
def test_a_haste_prices_each_second_at_so_many_times_the_fixed_draw(haste):
    exact = downlink(900)
    best_w = min(
        np.linspace(0.01, 10, 1000), key=lambda w: (exact.draw_w(w) + haste * FIXED_W) / exact.rate_bps(w)
    )
    link = only_link(fleet(up("A-GS", 0, 9, None, 9e5), physics=PAPER), haste=haste)
    assert link.rates_bps == approx([exact.rate_bps(best_w)], rel=1e-3)
    assert link.costs_j_per_bit == approx([exact.energy_j(1, best_w)], rel=2e-3)


def test_a_pass_in_orbit_is_used_across_blocks_of_time_but_not_at_its_very_edges():
    config, network = in_orbit()
    links, whole = Links(config, network), first_pass(network)
    for until_s, end_s in ((100, 900), (901, whole.end_s - 0.05)):
        (link,) = links.of("S0", until_s, THRIFTY, 20.0)
        assert link.contact_s(650) == approx((whole.start_s + 0.05, end_s))


def test_a_downlink_in_orbit_is_planned_with_the_margin_for_weather():
    config, network = in_orbit(availability=0.99)
    link = only_link((config, network), "S0", FLAT_OUT)
    forecast = Forecast(config, network)
    for start_s, end_s, rate_bps, _, _, margin_db in zip(*link.columns, strict=True):
        margins_db = forecast.margins_db("S0", "GS", np.array([start_s, end_s]))
        furthest_m = max(network.distance_m("S0", "GS", time_s) for time_s in (start_s, end_s))
        worst_bps = downlink(furthest_m / 1e3).faded(max(margins_db)).rate_bps(10.0)
        assert 0.97 * worst_bps < rate_bps <= worst_bps
        assert margin_db == approx(margins_db[0]) and margin_db > 1


def test_no_pass_carries_more_than_the_bound_on_a_pass():
    bits = only_link(in_orbit(), "S0", FLAT_OUT).volume_bits(0, 1500)
    assert bits < Links(*in_orbit()).most_bits_a_pass < 3 * bits
