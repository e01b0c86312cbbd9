"""A sparse linear programme, built entry by entry and solved by HiGHS."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ground.network.base import Flags, Floats
from ground.quiet import no_standard_output

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The limit is on iterations and not on time, so that the outcome is the same on every machine.
_ITERATIONS_PER_ROW = 30
_LEAST_ITERATIONS = 10_000
# A search for whole numbers gives up after this many nodes of its tree.
_MOST_NODES = 200
# These are a hundred times finer than the solver's own.
_TOLERANCES = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
# Amounts are rounded to multiples of this, since versions of the solver differ in their last digits.
_GRAIN = 2.0**-30


class SolverError(Exception):
    """The solver found no optimum."""


class Optimum(NamedTuple):
    """Each column's amount, and what one more unit of each row's limit or column's bound would save."""

    amounts: Floats
    row_prices: Floats
    bound_prices: Floats


class LinearProgramme:
    """A linear programme under construction.

    Each column lies between zero and its bound. Each row sums to at most its limit, or to exactly that.
    """

    def __init__(self) -> None:
        self.bounds: list[float] = []
        self.limits: list[float] = []
        self._is_exact: list[bool] = []
        self._rows: list[int] = []
        self._columns: list[int] = []
        self._coefficients: list[float] = []

    def column(self, bound: float = math.inf) -> int:
        """Add a column that lies between zero and a bound, and return its number."""
        self.bounds.append(bound)
        return len(self.bounds) - 1

    def row(self, limit: float = 0.0, exact: bool = False) -> int:
        """Add a row that sums to at most a limit, or to exactly that, and return its number."""
        self.limits.append(limit)
        self._is_exact.append(exact)
        return len(self.limits) - 1

    def add(self, row: int, column: int, coefficient: float) -> None:
        """Have each unit of a column add so much to the sum of a row."""
        self._rows.append(row)
        self._columns.append(column)
        self._coefficients.append(coefficient)

    def charged(self, row_prices: Floats) -> Floats:
        """Return what a unit of each column pays at these prices of the rows."""
        paid = row_prices[self._rows] * np.array(self._coefficients)
        return np.bincount(self._columns, paid, len(self.bounds)).astype(np.float64)

    def minimise_in_steps(self, costs: Floats, steps: Floats) -> Floats | None:
        """Return the cheapest amounts in which each column that has a step is a whole multiple of it.

        Return None if the solver proves no optimum within its limit.
        """
        from scipy.optimize import Bounds, LinearConstraint, milp

        scales = np.where(steps > 0, steps, 1.0)
        limits = np.array(self.limits)
        coefficients = np.array(self._coefficients) * scales[self._columns]
        matrix = self._matrix(coefficients)
        with no_standard_output():
            result = milp(
                costs * scales,
                constraints=LinearConstraint(matrix, np.where(self._is_exact, limits, -np.inf), limits),
                integrality=(steps > 0).astype(np.int64),
                bounds=Bounds(0.0, np.array(self.bounds) / scales * (1 + 1e-9)),
                options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.0},
            )
        if result.status != 0 or result.x is None:
            return None
        return _rounded(np.maximum(result.x * scales, 0.0))

    def minimise(self, costs: Floats, interior: bool = False, precise: bool = False) -> Optimum:
        """Return the amounts of least cost with their prices, or raise SolverError.

        The dual simplex method is used, since its choice among equal optima is repeatable. The `interior`
        point method is far quicker where many crosslinks give many equal optima. A `precise` solution tells
        apart costs that differ very little, so that every version of the solver finds the same amounts.
        """
        from scipy.optimize import linprog

        row_prices = np.zeros(len(self.limits))
        limits = np.array(self.limits)
        if not self._rows:
            return Optimum(np.zeros(len(costs)), row_prices, np.zeros(len(costs)))
        matrix = self._matrix(np.array(self._coefficients))
        is_exact: Flags = np.array(self._is_exact)
        exact, at_most = np.flatnonzero(is_exact), np.flatnonzero(~is_exact)
        options = {"maxiter": max(_ITERATIONS_PER_ROW * len(limits), _LEAST_ITERATIONS)}
        # Doing nothing is always feasible, so a failure comes from numbers that lie far apart. Presolve makes
        # that worse, so a second attempt goes without it.
        first_method = "highs-ipm" if interior else "highs-ds"
        attempts: list[tuple[str, Mapping[str, float]]] = [
            (first_method, _TOLERANCES if precise else {}),
            ("highs-ds", {"presolve": False}),
        ]
        for method, own_options in attempts:
            result = linprog(  # type: ignore[call-overload]  # the stubs lack sparse matrices
                costs,
                A_ub=matrix[at_most, :],
                b_ub=limits[at_most],
                A_eq=matrix[exact, :],
                b_eq=limits[exact],
                bounds=np.column_stack([np.zeros(len(costs)), self.bounds]),
                method=method,
                options={**options, **own_options},
            )
            if result.status == 0:
                break
        else:
            raise SolverError(result.message)
        row_prices[at_most] = -result.ineqlin.marginals
        row_prices[exact] = -result.eqlin.marginals
        amounts = np.maximum(result.x, 0.0)
        return Optimum(_rounded(amounts) if precise else amounts, row_prices, -result.upper.marginals)

    def _matrix(self, coefficients: Floats) -> "csr_array[np.float64]":
        """Return the matrix that has these coefficients at the programme's entries."""
        from scipy.sparse import coo_array

        # The `milp` of scipy 1.12 takes only indices of 32 bits.
        places = np.array(self._rows, np.int32), np.array(self._columns, np.int32)
        return coo_array((coefficients, places), shape=(len(self.limits), len(self.bounds))).tocsr()


def _rounded(amounts: Floats) -> Floats:
    return np.round(amounts / _GRAIN) * _GRAIN
