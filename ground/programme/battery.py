"""The rows that hold a satellite's work to its battery.

The idle load may take a battery below any floor, so the rows follow the *spare* charge: what lies above the
lowest course that the battery may take.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from common.physics.battery import budget_w, charge_for_j
from ground.network.base import Floats
from ground.network.orbiting import OrbitingNetwork
from ground.programme.grid import Group
from ground.programme.model import EASING, Model
from ground.programme.problem import Limit, Problem
from ground.scheduling.charge import ORBIT_S, floor_j, walk

# Columns, each with what a unit of it takes, by interval.
Uses = Mapping[int, Sequence[tuple[int, float]]]


class Battery:
    """One satellite's battery over its group's intervals.

    Its *highest* course is the forecast with no new work. Its *lowest* course is the least charge that new
    work may leave it with.
    """

    def __init__(self, problem: Problem, group: Group, satellite: str) -> None:
        system = problem.config.power_system_of(satellite)
        assert system
        self._battery_model = system.battery
        self._group = group
        self._limit = Limit("charge", satellite)
        self._supply_w = problem.config.budget_w(satellite)
        self._floor_j = system.battery.reserve_j
        times_s = list(group.cuts_s)
        if not problem.accuracy.optimistic:
            self._floor_j = floor_j(problem.config, satellite, problem.restrictions.budget_w(satellite))
            if isinstance(problem.network, OrbitingNetwork):  # the coming eclipse counts too
                times_s.append(times_s[-1] + ORBIT_S)
        course = problem.charges.course(satellite, times_s)
        self._places = np.searchsorted(course.times_s, group.cuts_s)
        self._highest_j = course.charges_j
        self._net_j = course.net_j
        if not problem.accuracy.optimistic and self._highest_j.min() >= self._floor_j:
            # The battery can stay above its floor, so it must keep what the idle load will take.
            self._lowest_j = self._floor_j + walk(0.0, -course.net_j[::-1], np.inf)[::-1]
        else:
            self._lowest_j = walk(min(self._highest_j[0], self._floor_j), course.net_j, self._floor_j)
        self._gains_j = self._by_interval(np.add, np.maximum(course.net_j - np.diff(self._lowest_j), 0.0))
        self._peaks_j = self._by_interval(np.maximum, np.maximum(self._highest_j[:-1], self._highest_j[1:]))
        sunlit = problem.charges.eclipses.is_sunlit(satellite, course.times_s)[:-1]
        self._solar_j = self._by_interval(np.add, system.solar_w * sunlit * np.diff(course.times_s))
        self._spares_j = np.maximum(self._highest_j - self._lowest_j, 0.0)[self._places]

    def can_bind(self, most_work_j: float, most_load_w: float) -> bool:
        """Return whether spending `most_work_j` could lower the budget below `most_load_w`.

        A battery for which that cannot happen needs no rows.
        """
        needed_j = charge_for_j(min(most_load_w, self._supply_w), self._supply_w, self._battery_model)
        return bool(self._highest_j.min() - most_work_j < max(needed_j, self._floor_j))

    def add_rows(self, model: Model, draws_j: Uses, loads: Mapping[int, int]) -> None:
        """Add the rows that hold each interval's draws to the spare charge, and carry the rest forward.

        `loads` has the row of the power budget for each interval that has one. Each such row is tied to the
        charge.
        """
        linear = model.linear
        unit_j = max(float(self._spares_j.max() + self._gains_j.max()), 1e-9) / 10
        spare_column = model.limit_column(self._limit, self._spares_j[0] / unit_j)
        work_columns: dict[int, int] = {}
        supplied_j = float(self._spares_j[0])
        for interval in range(self._group.intervals):
            row = model.limit_row(
                self._limit, self._gains_j[interval] / unit_j, self._solar_j[interval] / unit_j
            )
            linear.add(row, spare_column, -1.0)
            if draws := draws_j.get(interval):
                work_columns[interval] = model.column(
                    np.inf if self._peaks_j[interval] > self._floor_j else 0.0
                )
                linear.add(row, work_columns[interval], 1.0)
                total_row = linear.row()
                linear.add(total_row, work_columns[interval], -1.0)
                for column, energy_j in draws:
                    linear.add(total_row, column, energy_j / unit_j)
            if interval in loads:
                self._lower_budget(model, loads[interval], interval, spare_column, unit_j)
            supplied_j += self._solar_j[interval]
            spare_j = self._spares_j[interval + 1]
            spare_column = model.limit_column(
                self._limit, spare_j / unit_j, self._room_for_more_j(spare_j, supplied_j) / unit_j
            )
            linear.add(row, spare_column, 1.0)
        self._limit_work_while_falling(model, work_columns, unit_j)

    def most_budget_w(self, interval: int) -> float:
        """Return the power budget that the battery's highest charge in an interval would give."""
        return budget_w(self._supply_w, self._battery_model, float(self._peaks_j[interval]))

    def _room_for_more_j(self, spare_j: float, supplied_j: float) -> float:
        """Return the supply on which easing a bound on the spare charge is reckoned.

        That is all the charge supplied so far, but no more than a battery that is a tenth larger has room
        for.
        """
        room_j = self._battery_model.capacity_j - self._floor_j
        return min(supplied_j, room_j + (room_j - spare_j) / (EASING - 1))

    def _lower_budget(self, model: Model, row: int, interval: int, spare: int, unit_j: float) -> None:
        """Make a row hold its load to the budget that the interval's highest charge would give."""
        battery = self._battery_model
        w_per_j = self._supply_w / (battery.full_power_j - battery.reserve_j)
        model.linear.add(row, spare, -w_per_j * unit_j)
        model.linear.limits[row] = w_per_j * (
            self._gains_j[interval] + (model.ease(self._limit) - 1) * self._solar_j[interval]
        )

    def _limit_work_while_falling(self, model: Model, works: Mapping[int, int], unit_j: float) -> None:
        """Add a row for each spell in which the idle load alone takes the battery below its floor.

        Work in such a spell can use only the charge that is still above the floor, and later work finds less.
        """
        is_falling = self._by_interval(np.maximum, self._net_j) <= 0
        is_below = self._lowest_j[self._places[1:]] < self._floor_j * (1 - 1e-9)
        row = None
        for interval in range(self._group.intervals):
            above_j = self._peaks_j[interval] - self._floor_j
            if not (is_falling[interval] and is_below[interval]):
                row = None
            elif interval in works and above_j > 0:
                if row is None:
                    row = model.limit_row(self._limit, 1.0)
                model.linear.add(row, works[interval], unit_j / max(above_j, 1e-6 * unit_j))

    def _by_interval(self, combine: np.ufunc, steps: Floats) -> Floats:
        """Combine figures for the steps of the battery's course into one figure for each interval."""
        combined: Floats = combine.reduceat(steps[: self._places[-1]], self._places[:-1])
        return combined
