"""The solver's amounts and prices, on a programme that can be solved on paper."""

import numpy as np
import pytest
from pytest import approx

from ground.programme.linear import LinearProgramme, SolverError

COSTS = np.array([-5.0, -3.0, 0.5])


@pytest.fixture
def linear():
    """Return the programme in which x ≤ 2.5, 2x + 4y ≤ 16 and z − y = 3."""
    linear = LinearProgramme()
    x, y, z = linear.column(2.5), linear.column(), linear.column()
    at_most, exact = linear.row(16), linear.row(3, exact=True)
    for entry in ((at_most, x, 2), (at_most, y, 4), (exact, z, 1), (exact, y, -1)):
        linear.add(*entry)
    return linear


@pytest.mark.parametrize("interior", [False, True])
def test_a_price_is_what_one_more_unit_of_a_limit_would_save(linear, interior):
    """A unit of y gains 2.5 and takes 4 of the first row. A unit of x gains 5 and takes 2."""
    amounts, row_prices, bound_prices = linear.minimise(COSTS, interior)
    assert amounts == approx([2.5, 2.75, 5.75])
    assert (row_prices, bound_prices) == (approx([0.625, -0.5]), approx([3.75, 0, 0]))
    assert linear.charged(row_prices) == approx([1.25, 3, -0.5])


@pytest.mark.parametrize(
    ("steps", "amounts"),
    [([2, 0, 0], [2, 3, 6]), ([0.5, 2, 0], [2.5, 2, 5]), ([0, 1.5, 0], [2, 3, 6])],
)
def test_a_column_with_a_step_takes_a_whole_multiple_of_it(linear, steps, amounts):
    assert linear.minimise_in_steps(COSTS, np.array(steps, float)) == approx(amounts, abs=1e-5)


def test_a_programme_that_cannot_be_met_has_no_optimum(linear):
    linear.add(linear.row(-1), 0, 1)
    assert linear.minimise_in_steps(COSTS, np.ones(3)) is None
    with pytest.raises(SolverError):
        linear.minimise(COSTS)
