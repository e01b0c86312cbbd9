"""Alarms that wake an agent once it has the power budget that it waits for, so that it need not poll."""

import math
from collections.abc import Callable
from functools import partial

from sim.engine.clock import Timer
from sim.engine.world import World


class BudgetAlarms:
    """Keeps each satellite's alarm, and calls `ring` with the satellite's name when it goes off."""

    def __init__(self, world: World, ring: Callable[[str], None]) -> None:
        self._world = world
        self._ring = ring
        self._awaited_w: dict[str, float] = {}
        self._timers: dict[str, Timer] = {}

    def any_can_ring(self) -> bool:
        """Return whether any satellite's battery may yet charge enough to ring its alarm."""
        return bool(self._timers)

    def set(self, satellite: str, budget_w: float | None) -> None:
        """Replace a satellite's alarm with one at this budget, or clear it with None."""
        if budget_w != self._awaited_w.get(satellite):
            self._awaited_w.pop(satellite, None)
            # An alarm at a budget that is there already would ring for ever.
            if budget_w is not None and self._world.read_budget_w(satellite) < budget_w:
                self._awaited_w[satellite] = budget_w
            self.check(satellite)

    def check(self, satellite: str) -> None:
        """Ring a satellite's alarm if it has the budget that it awaits.

        Otherwise check again at the first time at which its battery could have the charge for that.
        """
        world = self._world
        if timer := self._timers.pop(satellite, None):
            timer.cancel()
        awaited_w = self._awaited_w.get(satellite)
        if awaited_w is None:
            return
        if world.budget_w(satellite) >= awaited_w:
            del self._awaited_w[satellite]
            self._ring(satellite)
        elif world.batteries.model(satellite):
            supply_w = world.supply_w(satellite)
            time_s = world.batteries.recovers_s(satellite, awaited_w, supply_w, world.clock.now_s)
            if time_s < math.inf:
                self._timers[satellite] = world.clock.at(time_s, partial(self.check, satellite))
