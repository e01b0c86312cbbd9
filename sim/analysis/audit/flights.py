"""One satellite through a run: how its budget is shared out, and what that does to its battery and heat."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from sim.analysis.audit.batteries import Charge
from sim.analysis.audit.hardware import Hardware
from sim.analysis.audit.heat import Heat
from sim.analysis.audit.losses import edges_s, supply_left_w
from sim.analysis.audit.model import Breaches
from sim.analysis.audit.running import Conditions, RunningComputation, RunningFrame
from sim.analysis.audit.sunlight import Sunlight
from sim.analysis.audit.tolerances import ROUNDING, tick_s
from sim.analysis.audit.work import Computing, Frame, Work

AnyRunning = RunningFrame | RunningComputation


class _Load:
    """The jobs that run together between two changes. The radio has the first call on the budget."""

    def __init__(self) -> None:
        self.frames: list[RunningFrame] = []
        self.radio_w = self.processor_w = 0.0

    def add(self, one: AnyRunning) -> None:
        if isinstance(one, RunningFrame):
            self.frames.append(one)
            self.radio_w += one.asked_w
        else:
            self.processor_w += one.asked_w

    def left_w(self, budget_w: float) -> float:
        """What the radio leaves of a budget."""
        return max(budget_w - self.radio_w, 0.0)

    def radio_heat_w(self, budget_w: float) -> float:
        heat_w = 0.0
        for one in self.frames:
            heat_w += one.band.heat_w(min(one.asked_w, budget_w))
        return heat_w

    def draw_w(self, budget_w: float, allowed_w: float) -> float:
        """What the battery gives, where the thermal limit allows the processor `allowed_w`."""
        draw_w = min(self.processor_w, self.left_w(budget_w), allowed_w)
        for one in self.frames:
            draw_w += one.draw_w(budget_w)
        return draw_w


class Flight:
    """Follows a satellite from the start of the run, and leaves its `charge` and `heat` at the end."""

    def __init__(
        self,
        satellite: str,
        hardware: Hardware,
        conditions: Conditions,
        sunlight: Sunlight,
        charge: Charge | None,
        heat: Heat | None,
        breaches: Breaches,
    ) -> None:
        self._hardware = hardware
        self._conditions = conditions
        self._power_cuts = conditions.faults.on_supply(satellite)
        self.sunlight = sunlight
        self.charge = charge
        self.heat = heat
        self._breaches = breaches

    def check(self, jobs: Sequence[Work], end_s: float) -> None:
        """Check the satellite's jobs, and fill in each one's bounds on bits and joules."""
        coming = deque(self._running(job) for job in sorted(jobs, key=lambda job: job.start_s))
        running: list[AnyRunning] = []
        for time_s, until_s in pairwise(self._changes_s(coming, end_s)):
            while coming and coming[0].job.start_s <= time_s:
                running.append(coming.popleft())
                running[-1].begin()
            for one in running:
                if one.job.end_s <= time_s:
                    one.judge()
            running = [one for one in running if one.job.end_s > time_s]
            if running or self.charge or self.heat:
                self._run(running, time_s, until_s)
        for one in (*running, *coming):
            one.judge()

    def _running(self, job: Work) -> AnyRunning:
        if isinstance(job, Frame):
            return RunningFrame(job, self._hardware, self._conditions, self._breaches)
        assert isinstance(job, Computing)
        return RunningComputation(job, self._hardware, self.heat, self._breaches)

    def _changes_s(self, coming: Sequence[AnyRunning], end_s: float) -> list[float]:
        """The times between which the jobs, their links, the supply and the sunlight stay as they are."""
        times_s = {0.0, end_s, *self.sunlight.changes_s, *edges_s(self._power_cuts)}
        for one in coming:
            job = one.job
            times_s.update((job.start_s, job.sure_from_s, job.sure_until_s, job.end_s), one.changes_s())
        return sorted(time_s for time_s in times_s if time_s <= end_s)

    def _run(self, running: list[AnyRunning], time_s: float, until_s: float) -> None:
        """Go from one change to the next, in steps over which the budget and the throttle hold."""
        sure, possible = _Load(), _Load()
        for one in running:
            one.follow(time_s)
            possible.add(one)
            if one.is_sure:
                sure.add(one)
        charge, heat = self.charge, self.heat
        is_lit = self.sunlight.is_on(time_s)
        supply_w = supply_left_w(self._power_cuts, self._hardware.supply_w, time_s)
        while time_s < until_s:
            step_end_s = until_s
            least_w, most_w = charge.budgets_w(supply_w) if charge else (supply_w, supply_w)
            most_w *= 1 + ROUNDING
            least_left_w, most_left_w = possible.left_w(least_w), sure.left_w(most_w)
            least_allowed_w = most_allowed_w = math.inf
            if heat:
                most_allowed_w = heat.cool.take_heat(
                    time_s, is_lit, sure.radio_heat_w(least_w), min(sure.processor_w, least_left_w)
                )
                least_allowed_w = heat.hot.take_heat(
                    time_s, is_lit, possible.radio_heat_w(most_w), min(possible.processor_w, most_left_w)
                )
                step_end_s = min(step_end_s, heat.cool.at_limit_s, heat.hot.at_limit_s)
            if charge:
                fuller_w, emptier_w = charge.draining_budgets_w(supply_w)
                loads_w = sure.draw_w(fuller_w, least_allowed_w), possible.draw_w(emptier_w, most_allowed_w)
                asked_w = possible.radio_w + possible.processor_w
                step_end_s = charge.flow(time_s, step_end_s, is_lit, loads_w, asked_w, supply_w)
            if heat:
                heat.cool.flow(time_s, step_end_s)
                heat.hot.flow(time_s, step_end_s)
            span_s = step_end_s - time_s
            for one in running:
                if isinstance(one, RunningFrame):
                    one.add_up(span_s, least_w, most_w)
                    given_w = most_w
                else:
                    one.add_up(span_s, min(least_left_w, least_allowed_w), most_left_w, most_allowed_w)
                    given_w = most_left_w
                if given_w < one.asked_w:
                    self._note_shortage(one, time_s, step_end_s, given_w, supply_w)
            time_s = step_end_s

    def _note_shortage(
        self, one: AnyRunning, time_s: float, until_s: float, given_w: float, supply_w: float
    ) -> None:
        """Keep the reason for a job's first shortage of power. A radio that is on with none is a breach."""
        is_unpowered = (
            isinstance(one, RunningFrame)
            and one.is_sure
            and not given_w
            and until_s - time_s > tick_s(until_s)
        )
        if one.shortage and not is_unpowered:
            return
        source = f"a supply of {supply_w:g} W"
        if charge := self.charge:
            source += f" and {charge.most_j:.6g} J in a battery whose reserve is {charge.reserve_j:.6g} J"
        had = f"{given_w:.4g} W of the {one.asked_w:.4g} W that it asked"
        one.shortage = f"at {time_s:.6g} s it had {had}, from {source}"
        if is_unpowered:
            self._breaches.add(
                "power", time_s, one.job.node, one.job.task, f"was on the air, but {one.shortage}"
            )
