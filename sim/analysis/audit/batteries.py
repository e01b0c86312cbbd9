"""The least and the most charge that a battery can have, and the budget that each leaves."""

import math

import numpy as np

from ground.network.base import Floats
from sim.analysis.audit.tolerances import BATTERY_BUDGET, BATTERY_STEP, FLAT, UNSTATED_OVERHEAD
from sim.model.scenario.hardware import Battery


class Charge:
    """Follows two bounds on a battery's charge: the emptier `least_j` and the fuller `most_j`.

    The audit does not follow headers and acknowledgements. So the true charge may be under `least_j` by up
    to `overhead_j`, which is what they took from the whole fleet.
    """

    def __init__(self, battery: Battery, processor_idle_w: float, overhead_j: float | None) -> None:
        self.capacity_j = 3600 * battery.capacity_wh
        self.initial_j = self.least_j = self.most_j = battery.charge * self.capacity_j
        self.reserve_j = battery.reserve * self.capacity_j
        self.solar_w = battery.solar_w
        self.idle_w = battery.idle_w + processor_idle_w
        self.overhead_j = UNSTATED_OVERHEAD * self.capacity_j if overhead_j is None else overhead_j
        # The budget rises from none to the whole supply over this much charge above the reserve.
        self._ramp_j = (battery.full_power - battery.reserve) * self.capacity_j
        # Each step's start, and then each bound's charge at that time and net gain from then on.
        self._steps = [(0.0, self.least_j, 0.0, self.most_j, 0.0)]

    def budgets_w(self, supply_w: float) -> tuple[float, float]:
        """The least and the most budget that the satellite can have during the next step."""
        return supply_w * self._least_share(self.least_j - self.overhead_j), supply_w * self._most_share(
            self.most_j
        )

    def draining_budgets_w(self, supply_w: float) -> tuple[float, float]:
        """The least budget that drains the fuller bound, and the most that drains the emptier one."""
        return supply_w * self._least_share(self.most_j), supply_w * self._most_share(self.least_j)

    def flow(
        self,
        time_s: float,
        until_s: float,
        is_lit: bool,
        loads_w: tuple[float, float],
        asked_w: float,
        supply_w: float,
    ) -> float:
        """Carry the least and the most load for as long as the budgets hold, and return that time."""
        spare_w = self.solar_w * is_lit - self.idle_w
        most_gain_w, least_gain_w = spare_w - loads_w[0], spare_w - loads_w[1]
        if asked_w and supply_w:
            steady_s = min(
                self._steady_s(self.most_j, most_gain_w, asked_w, supply_w),
                self._steady_s(self.least_j, least_gain_w, asked_w, supply_w),
                self._steady_s(self.least_j - self.overhead_j, least_gain_w, asked_w, supply_w),
            )
            until_s = min(until_s, max(time_s + steady_s, math.nextafter(time_s, math.inf)))
        self._steps.append((time_s, self.least_j, least_gain_w, self.most_j, most_gain_w))
        self.most_j = min(max(self.most_j + most_gain_w * (until_s - time_s), 0.0), self.capacity_j)
        self.least_j = min(max(self.least_j + least_gain_w * (until_s - time_s), 0.0), self.capacity_j)
        return until_s

    def lowest_j(self) -> tuple[float, float]:
        """Bounds on the lowest charge so far."""
        least_j = min(self.least_j, *(step[1] for step in self._steps))
        most_j = min(self.most_j, *(step[3] for step in self._steps))
        return least_j - self.overhead_j, most_j

    def highest_j(self) -> float:
        """The most charge that the battery can have had so far."""
        return max(self.most_j, *(step[3] for step in self._steps))

    def history_j(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Bounds on the charge at each of these past times."""
        steps = np.array(self._steps)
        starts_s, least_j, least_gains_w, most_j, most_gains_w = steps[
            steps[:, 0].searchsorted(times_s, side="right") - 1
        ].T
        least_j = np.minimum(least_j + least_gains_w * (times_s - starts_s), self.capacity_j)
        most_j = np.minimum(most_j + most_gains_w * (times_s - starts_s), self.capacity_j)
        return np.maximum(least_j, 0.0) - self.overhead_j, np.maximum(most_j, 0.0)

    def first_below_s(self, level_j: float, slack_j: float, end_s: float) -> tuple[float, float]:
        """Bounds on when the charge first fell below a level. Infinity stands for never."""
        starts_s, least_j, least_gains_w, most_j, most_gains_w = np.array(self._steps).T
        ends_s = np.append(starts_s[1:], end_s)
        return (
            _first_empty_s(starts_s, ends_s, least_j - self.overhead_j - level_j - slack_j, least_gains_w),
            _first_empty_s(starts_s, ends_s, most_j - level_j + slack_j, most_gains_w),
        )

    def _least_share(self, charge_j: float) -> float:
        share = ((charge_j - self.reserve_j) / self._ramp_j - FLAT) * (1 - BATTERY_BUDGET)
        return min(max(share, 0.0), 1.0)

    def _most_share(self, charge_j: float) -> float:
        share = ((charge_j - self.reserve_j) / self._ramp_j + FLAT) * (1 + BATTERY_BUDGET)
        return min(max(share, 0.0), 1.0)

    def _steady_s(self, charge_j: float, gain_w: float, asked_w: float, supply_w: float) -> float:
        """How long a bound's budget holds for jobs that ask for `asked_w`."""
        share = (charge_j - self.reserve_j) / self._ramp_j
        ample = min(asked_w / supply_w, 1.0) / (1 - BATTERY_BUDGET) + FLAT
        step = max(BATTERY_STEP * share, FLAT / 3)
        if share > ample:
            return (share - ample + step) * self._ramp_j / -gain_w if gain_w < 0 else math.inf
        if share < -FLAT:
            return (step - FLAT - share) * self._ramp_j / gain_w if gain_w > 0 else math.inf
        # The load follows the charge, so a step must also be short beside the time in which they settle.
        settling_s = self._ramp_j / supply_w / 4
        return min(step * self._ramp_j / abs(gain_w), settling_s) if gain_w else settling_s


def _first_empty_s(starts_s: Floats, ends_s: Floats, held_j: Floats, gains_w: Floats) -> float:
    """When an amount first falls below zero, given what it is at each step's start and gains from then on."""
    steps = np.flatnonzero(np.minimum(held_j, held_j + gains_w * (ends_s - starts_s)) < 0)
    if not len(steps):
        return math.inf
    first = steps[0]
    return float(starts_s[first] + (held_j[first] / -gains_w[first] if held_j[first] > 0 else 0.0))
