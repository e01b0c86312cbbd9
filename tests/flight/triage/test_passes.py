"""The passes that a satellite counts on, and its manners at a shared antenna."""

import math

import pytest
from pytest import approx

from flight.triage.manners import Manners
from flight.triage.passes import Passes
from tests.flight.rig import RADIO, own, relayed, table

CONTESTED = own(100, 200, bits=1500, turn_s=(140, 160))


def passes_of(*passes, **fields):
    return Passes(RADIO, table(*passes, **fields))


def route_of(one):
    return passes_of(one).next_after(0)


@pytest.mark.parametrize(
    ("down_s", "start_s", "is_live"),
    [((80, 300), 100, True), ((130, 300), 130, True), ((150, 300), 100, False), ((170, 300), 100, False)],
)
def test_a_route_opens_once_all_hops_are_up_unless_the_first_has_set_by_then(down_s, start_s, is_live):
    route = route_of(relayed((100, 150), down_s))
    assert (route.start_s, route.end_s, route.is_live) == (start_s, 150, is_live)


@pytest.mark.parametrize(
    ("one", "landing_s", "alone_bits"),
    [
        (own(100, 200, bits=1500), (100, 200), 1500),
        (CONTESTED, (140, 160), 10_000),
        (own(100, 200, bits=1500, turn_s=(140, 140)), (100, 200), 10_000),
        (own(100, 110, bits=1500, turn_s=(102, 106)), (102, 106), 1500),
        (relayed((100, 150), (300, 340), 1500, turn_s=(310, 320)), (300, 340), 4000),
        (relayed((100, 150), (80, 140), 1500), (100, 140), 1500),
    ],
)
def test_a_share_lands_in_its_turn_and_a_contested_pass_would_carry_more_alone(one, landing_s, alone_bits):
    passes = passes_of(one)
    assert (passes.expected.first_chance_s(0), passes.expected.last_chance_s(999)) == landing_s
    assert passes.expected.between_bits(0, 999) == approx(1500)
    assert passes.whole.between_bits(0, 999) == approx(alone_bits)


def test_the_first_chance_to_land_is_now_or_at_the_next_pass_with_a_share():
    volume = passes_of(own(100, 120), own(200, 220, bits=0), own(300, 310)).expected
    chances_s = [volume.first_chance_s(now_s) for now_s in (50, 110, 120, 305, 310)]
    assert chances_s == [100, 110, 300, 305, math.inf]


def test_a_bit_costs_the_mean_of_the_first_eight_passes_that_can_carry_it():
    dead, dear, slow = own(10, 20, budget_w=0), relayed((90, 95), (90, 95)), own(100, 110, rate_bps=1)
    plain = [own(start_s, start_s + 5) for start_s in range(30, 90, 10)]
    assert passes_of(dead, *plain, dear, slow).j_per_bit == approx((6 * 0.08 + 0.16) / 7)
    assert passes_of(dead).j_per_bit == 0


def test_a_route_is_open_from_its_start_until_its_end_while_its_link_is_up():
    passes = passes_of(own(20, 30, to="GS2"), own(10, 60), own(40, 50, to="GS2"), own(70, 80))
    for now_s in range(0, 90, 5):
        expected = [(a, b) for a, b in [(10, 60), (20, 30), (40, 50), (70, 80)] if a <= now_s < b]
        assert [route[:2] for route in passes.open_at(now_s, ["GS", "GS2"])] == expected
    assert [route.start_s for route in passes.open_at(25, ["GS2"])] == [20]
    assert [passes.next_after(now_s).start_s for now_s in (9.9, 10, 69.9)] == [10, 20, 70]
    assert passes.next_after(70) is None


@pytest.mark.parametrize(
    ("from_s", "until_s", "gap_s"),
    [(30, 250, 70), (110, 190, 0), (110, 250, 50), (110, 320, 100), (230, 320, 70), (110, 9999, 290)],
)
def test_the_longest_gap_lies_between_live_routes_and_ends_with_the_table(from_s, until_s, gap_s):
    routes = own(100, 200), own(120, 130), relayed((240, 260), (500, 510)), own(300, 310)
    assert passes_of(*routes, made_s=40, renew_s=320).longest_gap_s(from_s, until_s) == gap_s


@pytest.mark.parametrize(
    ("one", "now_s", "start_s", "airtime_s"),
    [
        (CONTESTED, 139.9, 139.901, 6),
        (CONTESTED, 140, 140, 20),
        (CONTESTED, 158, 158, 6),
        (CONTESTED, 160, 160.001, 6),
        (own(100, 200), 190, 190, 50),
        (relayed((100, 200), (100, 200), turn_s=(140, 160)), 170, 170, 30),
    ],
)
def test_out_of_its_turn_a_satellite_pauses_and_then_sends_a_short_burst(one, now_s, start_s, airtime_s):
    manners, route = Manners(), route_of(one)
    assert manners.earliest_start_s(now_s, route) == approx(start_s, abs=1e-9)
    assert [manners.begin_burst(now_s, route, wanted_s) for wanted_s in (50, 3)] == [airtime_s, 3]
