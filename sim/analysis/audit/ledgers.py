"""Checks of what a result says about each satellite's battery and temperature."""

import math

import numpy as np

from ground.network.base import Floats
from sim.analysis.audit.batteries import Charge
from sim.analysis.audit.heat import Heat
from sim.analysis.audit.model import Breaches, Check, between
from sim.analysis.audit.sunlight import Sunlight
from sim.analysis.audit.tolerances import ROUNDING, TEMPERATURE_K
from sim.model.results.model import BatteryResult, TemperatureResult

# A history's whole degrees stop here.
_HOTTEST_IN_HISTORY_C = 30_000
# A battery has run out at its reserve plus this share of its capacity.
_RUN_OUT = 0.01


class Ledgers:
    """Holds one satellite's figures in the result to the bounds that its flight has left."""

    def __init__(self, satellite: str, end_s: float, breaches: Breaches) -> None:
        self._satellite = satellite
        self._end_s = end_s
        self._breaches = breaches

    def check_battery(
        self, claim: BatteryResult | None, charge: Charge | None, sunlight: Sunlight, tasks_j: float
    ) -> None:
        """`tasks_j` is what the satellite spent on tasks."""
        if claim is None or charge is None:
            self._check_presence("battery", claim is not None, charge is not None)
            return
        solar_j, idle_j = charge.solar_w * sunlight.total_s(self._end_s), charge.idle_w * self._end_s
        slack_j = ROUNDING * max(charge.capacity_j, solar_j, idle_j)
        lowest_j = charge.lowest_j()
        # A battery sheds only when it is full, and leaves a load unmet only when it is empty.
        most_shed_j = solar_j if charge.highest_j() >= charge.capacity_j - slack_j else 0.0
        most_unmet_j = math.inf if lowest_j[0] <= slack_j else 0.0
        balance_j = (
            claim.initial_j + claim.solar_j - claim.shed_j - claim.idle_j - claim.work_j + claim.unmet_j
        )
        for key, claimed_j, least_j, most_j in (
            ("capacity_j", claim.capacity_j, charge.capacity_j, charge.capacity_j),
            ("initial_j", claim.initial_j, charge.initial_j, charge.initial_j),
            ("solar_j", claim.solar_j, solar_j, solar_j),
            ("idle_j", claim.idle_j, idle_j, idle_j),
            ("work_j", claim.work_j, tasks_j, tasks_j + charge.overhead_j),
            ("final_j", claim.final_j, charge.least_j - charge.overhead_j, charge.most_j),
            ("lowest_j", claim.lowest_j, *lowest_j),
            ("shed_j", claim.shed_j, 0.0, most_shed_j),
            ("unmet_j", claim.unmet_j, 0.0, most_unmet_j),
            ("balance", balance_j, claim.final_j, claim.final_j),
        ):
            if not least_j - slack_j <= claimed_j <= most_j + slack_j:
                text = f"the result's {key} is {claimed_j:.9g} J, not {between(least_j, most_j)} J"
                self._report("battery", self._end_s, text)
        times_s = self._history_times_s("battery", claim)
        least_j_then, most_j_then = charge.history_j(times_s)
        per_cent = 100 / charge.capacity_j
        bounds = (least_j_then - slack_j) * per_cent, (most_j_then + slack_j) * per_cent
        self._check_history("battery", claim.history, times_s, *bounds, "%")

    def check_running_out(self, claim: BatteryResult, charge: Charge) -> None:
        level_j = charge.reserve_j + _RUN_OUT * charge.capacity_j
        earliest_s, latest_s = charge.first_below_s(level_j, ROUNDING * charge.capacity_j, self._end_s)
        claimed_s = math.inf if claim.ran_out_s is None else claim.ran_out_s
        is_after_the_end = self._end_s < claimed_s < math.inf
        if is_after_the_end or not earliest_s <= claimed_s <= latest_s:
            claimed = "never ran out" if claim.ran_out_s is None else f"ran out at {claimed_s:.9g} s"
            truth = "never did"
            if earliest_s < math.inf:
                truth = f"came that low at {between(earliest_s, min(latest_s, self._end_s))} s"
            self._report("battery", self._end_s, f"the result says that its battery {claimed}; it {truth}")

    def check_temperature(self, claim: TemperatureResult | None, heat: Heat | None) -> None:
        if claim is None or heat is None:
            self._check_presence("temperature", claim is not None, heat is not None)
            return
        for key, claimed_c, least_c, most_c in (
            ("final_c", claim.final_c, heat.cool.now_c, heat.hot.now_c),
            ("highest_c", claim.highest_c, heat.cool.highest_c(), heat.hot.highest_c()),
        ):
            if not least_c - TEMPERATURE_K <= claimed_c <= most_c + TEMPERATURE_K:
                text = f"the result's {key} is {claimed_c:.9g} °C, not {between(least_c, most_c)} °C"
                self._report("temperature", self._end_s, text)
        times_s = self._history_times_s("temperature", claim)
        coolest_c = np.minimum(heat.cool.history_c(times_s) - TEMPERATURE_K, _HOTTEST_IN_HISTORY_C)
        hottest_c = heat.hot.history_c(times_s) + TEMPERATURE_K
        self._check_history("temperature", claim.history, times_s, coolest_c, hottest_c, " °C")

    def _check_presence(self, check: Check, is_claimed: bool, is_modelled: bool) -> None:
        if is_claimed and not is_modelled:
            self._report(check, self._end_s, f"the result gives it a {check}, and the scenario does not")
        elif is_modelled and not is_claimed:
            self._report(check, self._end_s, f"the result leaves out its {check}")

    def _history_times_s(self, check: Check, claim: BatteryResult | TemperatureResult) -> Floats:
        """The time of each sample in a history. One that does not span the run is a breach, and has none."""
        count, step_s = len(claim.history), claim.history_step_s
        if step_s > 0 and (count - 1) * step_s <= self._end_s < count * step_s:
            return np.arange(count, dtype=np.float64) * step_s
        text = f"the result's history has {count:,} samples {step_s:g} s apart, which do not span the run"
        self._report(check, self._end_s, text)
        return np.empty(0)

    def _check_history(
        self, check: Check, history: list[int], times_s: Floats, least: Floats, most: Floats, unit: str
    ) -> None:
        """A history's samples are rounded to whole numbers."""
        claimed = np.array(history[: len(times_s)])
        wrong = ((claimed < least - 0.5) | (claimed > most + 0.5)).nonzero()[0]
        if len(wrong):
            first = wrong[0]
            truth = between(round(least[first], 1), round(most[first], 1))
            self._report(
                check,
                times_s.item(first),
                f"the result's history has {claimed[first]}{unit}, not {truth}{unit}",
            )

    def _report(self, check: Check, time_s: float, text: str) -> None:
        self._breaches.add(check, time_s, self._satellite, "all", text)
