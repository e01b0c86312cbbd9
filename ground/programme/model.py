"""The programme under construction: its columns with their costs, and the limits that its rows are."""

import math
from collections import defaultdict
from collections.abc import Iterable

from ground.programme.linear import LinearProgramme
from ground.programme.problem import Limit, Problem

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
        self.time_rows: list[int] = []  # those that share out a radio's time
        self._eased = eased

    def ease(self, limit: Limit) -> float:
        return EASING if limit == self._eased else 1.0

    def column(
        self, bound: float = math.inf, energy_j: float = 0.0, value: float = 0.0, delay_s: float = 0.0
    ) -> int:
        self.energies_j.append(energy_j)
        self.values.append(value)
        self.delays_s.append(delay_s)
        return self.linear.column(bound)

    def limit_row(self, limit: Limit, amount: float, supply: float | None = None) -> int:
        """Add a row that holds its columns to an amount. Easing adds a tenth of it, or of its `supply`."""
        supply = max(amount if supply is None else supply, 0.0)
        row = self.linear.row(max(amount, 0.0) + (self.ease(limit) - 1) * supply)
        self.rows_of[limit][row] = supply
        return row

    def limit_column(self, limit: Limit, amount: float, supply: float | None = None) -> int:
        """Add a column that is bounded by an amount, which is eased as a row's is."""
        supply = max(amount if supply is None else supply, 0.0)
        column = self.column(max(amount, 0.0) + (self.ease(limit) - 1) * supply)
        self.bounds_of[limit][column] = supply
        return column


class Balance:
    """A store that is fed and drained in numbered intervals, and is never in debt.

    One that is `exact` ends empty, and nothing is thrown away.
    """

    def __init__(self, model: Model, exact: bool) -> None:
        self._model = model
        self._exact = exact
        self._entries: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self._drained: set[int] = set()

    def feed(self, interval: int, column: int, amount: float = 1.0) -> None:
        self._entries[interval].append((column, -amount))

    def drain(self, interval: int, column: int, amount: float = 1.0) -> None:
        self._entries[interval].append((column, amount))
        self._drained.add(interval)

    def close(self, every_interval: bool = False) -> Iterable[tuple[int, int, int]]:
        """Add the rows. Return each column of what is carried over, with the intervals that it lies between.

        An interval in which nothing is drained shares the next one's row, unless `every_interval` needs one.
        """
        linear, intervals = self._model.linear, sorted(self._entries)
        carried: list[tuple[int, int, int]] = []
        row: int | None = None
        before: tuple[int, int] | None = None  # the last row, and its last interval
        for interval in intervals:
            if row is None:
                row = linear.row(exact=self._exact)
                if before:
                    column = self._model.column()
                    linear.add(before[0], column, 1.0)
                    linear.add(row, column, -1.0)
                    carried.append((column, before[1], interval))
            for column, amount in self._entries[interval]:
                linear.add(row, column, amount)
            if every_interval or interval in self._drained:
                before, row = (row, interval), None
        return carried
