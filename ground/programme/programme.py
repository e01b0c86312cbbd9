"""Laying a problem out, building its programme, and solving that for value, energy and prices."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ground.network.base import Floats
from ground.programme.classes import classes_of
from ground.programme.flows import Flows
from ground.programme.grid import groups_of
from ground.programme.linear import Optimum
from ground.programme.model import EASING, Model
from ground.programme.openings import Airtime
from ground.programme.problem import Limit, Problem
from ground.programme.resources import Resources
from ground.programme.stations import Stations

# The least valuable data is worth this many times the energy of the dearest way to deliver it.
_VALUE_WEIGHT = 1e3
# Data that lies in a store's headroom for one interval costs this many times that energy.
_RISK_WEIGHT = 3.0
# Beyond this ratio of values, the solver's tolerances would hide the energy.
_WIDEST_VALUES = 1e5
# Equal costs are told apart by up to this share, so that every version of the solver takes the same flows.
_JITTER = 1e-4
# A bound with crosslinks and more columns than this is solved by the interior point method.
_SIMPLEX_COLUMNS = 10_000
# Whole lots are sought only in a programme of at most this many columns.
_MOST_WHOLE_COLUMNS = 1000
# Whole lots are sought only if the lots that are taken in part hold over this share of the value.
_NOTABLY_BROKEN = 0.15


class Layout:
    """A problem cut into groups, intervals, classes and openings, from which programmes are built."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.groups = groups_of(problem) if problem.lots else []
        self.airtime = Airtime(problem, self.groups)
        places: dict[str, list[int]] = defaultdict(list)
        for place, lot in enumerate(problem.lots):
            places[lot.holder].append(place)
        self.classes = {
            group: classes_of(problem, group, [place for name in group.satellites for place in places[name]])
            for group in self.groups
        }


@dataclass(frozen=True)
class Solution:
    """An optimum with its value and energy. A unit of its objective is `unit_j` joules."""

    optimum: Optimum
    value: float
    energy_j: float
    unit_j: float


class Programme:
    """The linear programme of a layout, perhaps with one limit eased by a tenth."""

    def __init__(self, layout: Layout, eased: Limit | None = None) -> None:
        problem = layout.problem
        self.layout = layout
        self.model = model = Model(problem, eased)
        stations = Stations(problem, model, layout.groups, layout.airtime)
        self.flows = []
        for group in layout.groups:
            resources = Resources(problem, model, group, layout.airtime.of_group[group], stations)
            self.flows.append(Flows(problem, model, group, layout.classes[group], resources, stations))
        stations.close()
        self._values = np.array(model.values)
        self._energies_j = np.array(model.energies_j)

    @property
    def columns(self) -> int:
        return len(self._values)

    @property
    def is_linked(self) -> bool:
        """Whether any data may take a crosslink, which makes a programme far slower to solve."""
        return any(group.crosslinks for group in self.layout.groups)

    def most_value(self) -> Solution:
        """Solve for value alone. The prices are then in units of value."""
        scale = self._values.max(initial=0.0) or 1.0
        return self._solve(-self._values / scale, scale)

    def best(self, hurry: float = 0.0) -> Solution:
        """Solve for the most value, and among such plans the least energy.

        With a `hurry` of one, a delay to the end costs as much as a unit of data typically does in energy.
        """
        return self._solve(self._costs(hurry), self._typical_j)

    def in_whole_lots(self, fluid: Solution, hurry: float) -> Solution:
        """Return the best solution that takes each lot whole and in one form, or not at all.

        The `fluid` solution is returned instead if it breaks few lots, if the programme is large, or if the
        solver finds no optimum. The prices are always those of the fluid solution.
        """
        problem = self.layout.problem
        steps = np.zeros(self.columns)
        broken_value = 0.0
        for flows in self.flows:
            for lot_class, columns in flows.admitted.items():
                sizes_bits = {problem.lots[place].bits for place in lot_class.places}
                if len(sizes_bits) != 1:
                    continue
                for column in columns.values():
                    steps[column] = lot_class.sample.bits / self.model.unit_bits
                    lots = fluid.optimum.amounts[column] / steps[column]
                    if 1e-6 < lots % 1 < 1 - 1e-6:
                        broken_value += lot_class.sample.value
        if broken_value <= _NOTABLY_BROKEN * fluid.value or self.columns > _MOST_WHOLE_COLUMNS:
            return fluid
        amounts = self.model.linear.minimise_in_steps(self._costs(hurry), steps)
        if amounts is None:
            return fluid
        optimum = fluid.optimum._replace(amounts=amounts)
        return Solution(
            optimum, float(amounts @ self._values), float(amounts @ self._energies_j), fluid.unit_j
        )

    def least_energy(self, value: float) -> Solution:
        """Solve for the least energy that reaches a value. The programme keeps that requirement."""
        linear = self.model.linear
        scale = self._values.max(initial=0.0) or 1.0
        row = linear.row(-value / scale * (1 - 1e-9))
        for column in np.flatnonzero(self._values).tolist():
            linear.add(row, column, -self._values[column] / scale)
        return self._solve(self._energies_j / self._typical_j, self._typical_j)

    def rents(self, solution: Solution) -> dict[Limit, float]:
        """Return the *rent* of each limit that binds: what a tenth more of it would gain at these prices.

        A rent is in joules, or in value if the solution is for value alone. Prices fall as a limit is eased,
        so the true gain is no greater.
        """
        model = self.model
        amounts, row_prices, bound_prices = solution.optimum
        time_prices = np.zeros(len(row_prices))
        time_prices[model.time_rows] = row_prices[model.time_rows]
        airing_rents = (
            amounts * (model.linear.charged(time_prices) + bound_prices) if len(amounts) else amounts
        )
        rents: dict[Limit, float] = defaultdict(float)
        for limit, rows in model.rows_of.items():
            rents[limit] += float(row_prices[list(rows)] @ list(rows.values()))
        for limit, columns in model.bounds_of.items():
            rents[limit] += float(bound_prices[list(columns)] @ list(columns.values()))
        for limit, airings in model.airings_of.items():
            rents[limit] += float(airing_rents[airings].sum())
        return {limit: (EASING - 1) * rent * solution.unit_j for limit, rent in rents.items() if rent > 1e-9}

    def _costs(self, hurry: float) -> Floats:
        """Return each column's cost in the objective, in units of the typical energy.

        The cost has the column's energy, its delay weighted by `hurry`, and any use of headroom. The column's
        value is taken off with a weight so large that value always comes first.
        """
        delays_s = np.array(self.model.delays_s)
        longest_delay_s = delays_s.max(initial=0.0) or 1.0
        costs: Floats = self._energies_j / self._typical_j + hurry * delays_s / longest_delay_s
        costs[self.model.risks] += _RISK_WEIGHT * (1 + hurry) * self._dearest
        # numpy promises never to change this stream. A regular series would leave ties between like columns.
        spread = np.random.RandomState(0).random_sample(self.columns)
        costs += _JITTER * spread * (costs + 0.01)
        costs -= _VALUE_WEIGHT * (1 + hurry) * self._dearest * self._weights
        return costs

    def _solve(self, costs: Floats, unit_j: float) -> Solution:
        """Minimise these costs, whose unit is `unit_j`, and return the optimum with its value and energy."""
        is_large = self.is_linked and self.columns > _SIMPLEX_COLUMNS
        is_bound = self.layout.problem.accuracy.optimistic
        optimum = self.model.linear.minimise(costs, interior=is_large and is_bound, precise=not is_bound)
        amounts = optimum.amounts
        return Solution(optimum, float(amounts @ self._values), float(amounts @ self._energies_j), unit_j)

    @cached_property
    def _typical_j(self) -> float:
        """The median energy of the columns that cost any, or one joule if none does."""
        spent_j = self._energies_j[self._energies_j > 0]
        return float(np.median(spent_j)) if len(spent_j) else 1.0

    @cached_property
    def _dearest(self) -> float:
        """The energy of the dearest column over the typical energy, up to a ratio of a thousand."""
        spent_j = self._energies_j[self._energies_j > 0]
        return min(float(spent_j.max(initial=0.0)) / self._typical_j, 1e3) or 1.0

    @cached_property
    def _weights(self) -> Floats:
        """Each column's value, over the least that is not zero.

        The last few bits of a task are worth all of it, so values can lie too far apart for the solver. The
        widest gaps between them are then narrowed, which keeps their order and the ratios of like values.
        """
        is_valued = self._values > 0
        weights = np.zeros(self.columns)
        if is_valued.any():
            logs, places = np.unique(np.log(self._values[is_valued]), return_inverse=True)
            gaps = _narrowed(np.diff(logs), math.log(_WIDEST_VALUES))
            weights[is_valued] = np.exp(np.concatenate([[0.0], np.cumsum(gaps)]))[places]
        return weights


def _narrowed(gaps: Floats, most: float) -> Floats:
    """Cut the widest of some gaps down to one width, as far as needed for their sum to be at most `most`."""
    widths = np.concatenate([[0.0], np.sort(gaps)])
    sums = np.cumsum(widths) + widths * np.arange(len(gaps), -1, -1)  # if all are cut down to each width
    narrowed: Floats = np.minimum(gaps, np.interp(most, sums, widths))
    return narrowed
