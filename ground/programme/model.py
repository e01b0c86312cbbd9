"""The programme under construction: its columns with their costs, and the limits behind its rows."""

import math
from collections import defaultdict
from collections.abc import Iterable

from ground.programme.linear import LinearProgramme
from ground.programme.problem import Limit, Problem

# An eased limit has this many times its supply.
EASING = 1.1


class Model:
    """A linear programme whose amounts of data are in units of the mean lot, so that all are near one.

    Each column has an energy, a value, and a time at which it is used. The `eased` limit has a tenth more.
    """

    def __init__(self, problem: Problem, eased: Limit | None) -> None:
        self.linear = LinearProgramme()
        self.unit_bits = sum(lot.bits for lot in problem.lots) / len(problem.lots)
        self.energies_j: list[float] = []
        self.values: list[float] = []
        self.delays_s: list[float] = []
        # Each limit's rows and bounded columns, with the supply that each stands for.
        self.rows_of: dict[Limit, dict[int, float]] = defaultdict(dict)
        self.bounds_of: dict[Limit, dict[int, float]] = defaultdict(dict)
        self.airings_of: dict[Limit, list[int]] = defaultdict(list)
        self.risks: list[int] = []  # the columns of headroom that is used up
        self.time_rows: list[int] = []  # the rows that share out the time of a radio or an antenna
        self._eased = eased

    def ease(self, limit: Limit) -> float:
        """Return the factor on a limit's supply, which is one unless that is the eased limit."""
        return EASING if limit == self._eased else 1.0

    def column(
        self, bound: float = math.inf, energy_j: float = 0.0, value: float = 0.0, delay_s: float = 0.0
    ) -> int:
        """Add a column with a bound, and an energy, value and delay for each unit. Return its number."""
        self.energies_j.append(energy_j)
        self.values.append(value)
        self.delays_s.append(delay_s)
        return self.linear.column(bound)

    def limit_row(self, limit: Limit, amount: float, supply: float | None = None) -> int:
        """Add a row that holds its columns to an amount of a limit, and return its number.

        If the limit is eased, the row gets a tenth more of its `supply`, which is by default the amount.
        """
        supply = max(amount if supply is None else supply, 0.0)
        row = self.linear.row(max(amount, 0.0) + (self.ease(limit) - 1) * supply)
        self.rows_of[limit][row] = supply
        return row

    def limit_column(self, limit: Limit, amount: float, supply: float | None = None) -> int:
        """Add a column that is bounded by an amount of a limit, and return its number.

        If the limit is eased, the bound gets a tenth more of its `supply`, which is by default the amount.
        """
        supply = max(amount if supply is None else supply, 0.0)
        column = self.column(max(amount, 0.0) + (self.ease(limit) - 1) * supply)
        self.bounds_of[limit][column] = supply
        return column


class Balance:
    """A store that columns feed and drain in numbered intervals, and that never holds less than nothing.

    An `exact` store must end empty, and may throw nothing away.
    """

    def __init__(self, model: Model, exact: bool) -> None:
        self._model = model
        self._exact = exact
        self._entries: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self._drained: set[int] = set()

    def feed(self, interval: int, column: int, amount: float = 1.0) -> None:
        """Have each unit of a column put an amount into the store in an interval."""
        self._entries[interval].append((column, -amount))

    def drain(self, interval: int, column: int, amount: float = 1.0) -> None:
        """Have each unit of a column take an amount out of the store in an interval."""
        self._entries[interval].append((column, amount))
        self._drained.add(interval)

    def close(self, every_interval: bool = False) -> Iterable[tuple[int, int, int]]:
        """Add the store's rows to the model, and return the columns that carry its contents between them.

        Each column comes with the two intervals that it lies between. An interval in which nothing is drained
        shares the next interval's row, unless `every_interval` must have its own.
        """
        linear = self._model.linear
        carried: list[tuple[int, int, int]] = []
        row: int | None = None
        before: tuple[int, int] | None = None  # the last row, and its last interval
        for interval in sorted(self._entries):
            if row is None:
                row = linear.row(exact=self._exact)
                if before:
                    row_before, interval_before = before
                    column = self._model.column()
                    linear.add(row_before, column, 1.0)
                    linear.add(row, column, -1.0)
                    carried.append((column, interval_before, interval))
            for column, amount in self._entries[interval]:
                linear.add(row, column, amount)
            if every_interval or interval in self._drained:
                before = (row, interval)
                row = None
        return carried
