"""The closed form for the best share and clock, against trying every share."""

import pytest
from msgspec.structs import replace
from pytest import approx

from flight.policies.base import Job
from flight.policies.estimate import Estimate
from tests.flight.rig import CPU


def estimate(available_s, radio_j=64, cpu=CPU):
    """Raw, the scene flies for 0.5 s after 8 s on the air. The processor is free after 1.5 s."""
    return Estimate(cpu, Job(800, 4, available_s, [], 30, cpu_wait_s=1.5), 0.5, 8, radio_j)


@pytest.mark.parametrize(("available_s", "least", "most"), [(20, 0, 1), (6.5, 1 / 3, 0.75), (1.4, 0.9, 0)])
def test_the_raw_share_and_the_product_must_both_be_in_time(available_s, least, most):
    one = estimate(available_s)
    assert (one.least_share, one.most_share, one.feasible) == (approx(least), approx(most), least <= most)


@pytest.mark.parametrize(("available_s", "frequency_hz"), [(7, 500), (4, 1000), (3, 1000), (99, 100)])
def test_the_slowest_clock_fills_the_time_that_the_product_leaves(available_s, frequency_hz):
    assert estimate(available_s).slowest_hz(0.5) == approx(frequency_hz)


def test_the_energy_is_that_of_the_job_and_of_both_parts_on_the_radio():
    assert estimate(7).energy_j(0.5) == approx(2.5 * 4 + 32 + 8)


@pytest.mark.parametrize("available_s", [6.5, 10, 40])
@pytest.mark.parametrize("radio_j", [1, 30, 150])
@pytest.mark.parametrize("static_power_w", [0, 1.5])
def test_the_best_share_is_the_cheapest_of_all_that_are_in_time(available_s, radio_j, static_power_w):
    one = estimate(available_s, radio_j, replace(CPU, static_power_w=static_power_w))
    shares = [one.least_share + (one.most_share - one.least_share) * step / 500 for step in range(501)]
    assert one.best_share() == approx(min(shares, key=one.energy_j), abs=0.0011)
