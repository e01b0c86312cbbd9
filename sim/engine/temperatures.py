"""Each satellite's thermal node, heated by its work and the sun."""

import math

import numpy as np

from common.physics.thermal import ThermalModel
from ground.network.sunlight import SunlightSteps
from sim.engine.sampling import STEP_S, History
from sim.model.mission.mission import Mission
from sim.model.results.model import TemperatureResult

# Within this of the limit, a satellite is at the limit.
_AT_LIMIT_K = 1e-6


class Temperatures:
    """The temperature of every satellite.

    Each is settled up to its `_since_s` and has a steady heat from then on, so its curve is exact.
    """

    def __init__(
        self, mission: Mission, model: ThermalModel, initial_c: float, sunlight: SunlightSteps
    ) -> None:
        self._model = model
        self._index = {name: slot for slot, name in enumerate(mission.network.satellites)}
        self._moving = mission.moving
        self._sunlight = sunlight
        self._now_c, self._highest_c = np.full((2, len(self._index)), initial_c)
        self._work_w, self._since_s = np.zeros((2, len(self._index)))
        self._steps = 0
        self._idle_w = np.array([(mission.thermal_of(name) or model).idle_w for name in self._index])
        self._other_w = self._idle_w + model.sun_w * sunlight.in_step(0)
        self._history = History(np.rint(self._now_c).astype(np.int16))

    def now_c(self, satellite: str, now_s: float) -> float:
        """Return a satellite's temperature now, on its way towards the steady one for its present heat."""
        self._advance(now_s)
        slot = self._index[satellite]
        steady_c = self._model.ambient_c + self._model.resistance_k_per_w * self._heat_w(slot)
        left = math.exp((self._since_s.item(slot) - now_s) / self._model.time_constant_s)
        return float(steady_c + (self._now_c.item(slot) - steady_c) * left)

    def set_heat(self, satellite: str, work_w: float, now_s: float) -> None:
        """Settle a satellite's temperature, and go on with this much heat from its work."""
        slot = self._index[satellite]
        if work_w != self._work_w[slot]:
            self._now_c[slot] = self.now_c(satellite, now_s)
            self._since_s[slot] = now_s
            self._work_w[slot] = work_w
            self._highest_c[slot] = max(self._highest_c[slot], self._now_c[slot])

    def processor_share(self, satellite: str, radio_w: float, processor_w: float, now_s: float) -> float:
        """Return the share of the time for which heat lets a satellite's processor run.

        That is all of the time below the limit, and none above it. At the limit, it is the share that holds
        the temperature there.
        """
        over_k = self.now_c(satellite, now_s) - self._model.throttle_c
        if abs(over_k) > _AT_LIMIT_K:
            return 1.0 if over_k < 0 else 0.0
        return self._model.sustained_share(self._other_w.item(self._index[satellite]) + radio_w, processor_w)

    def steady_until_s(self, satellite: str, now_s: float) -> float:
        """Return until when `processor_share` holds, which is until the limit or the next sunlight step."""
        now_c = self.now_c(satellite, now_s)
        slot = self._index[satellite]
        is_at_limit = abs(now_c - self._model.throttle_c) <= _AT_LIMIT_K
        reaches_s = math.inf if is_at_limit else self._model.time_to_throttle_s(now_c, self._heat_w(slot))
        return min(now_s + reaches_s, (self._steps + 1) * STEP_S if self._moving else math.inf)

    def close(self, end_s: float) -> dict[str, TemperatureResult]:
        """Settle every satellite at the end of the run, and return the results."""
        self._advance(end_s)
        self._move_on(end_s)
        history = self._history.by_satellite()
        return {
            name: TemperatureResult(
                self._now_c.item(slot), self._highest_c.item(slot), self._history.step_s, history[slot]
            )
            for name, slot in self._index.items()
        }

    def _heat_w(self, slot: int) -> float:
        """Return all the heat that a satellite takes in now, from its work, its idle load and the Sun."""
        return float(self._other_w.item(slot) + self._work_w.item(slot))

    def _advance(self, now_s: float) -> None:
        """Settle every temperature at the end of each step of sunlight that has passed, and sample them."""
        while (self._steps + 1) * STEP_S <= now_s:
            self._steps += 1
            self._move_on(self._steps * STEP_S)
            self._other_w = self._idle_w + self._model.sun_w * self._sunlight.in_step(self._steps)
            if self._history.is_due(self._steps):
                self._history.add(np.rint(np.minimum(self._now_c, 30_000)).astype(np.int16))

    def _move_on(self, until_s: float) -> None:
        """Move every temperature on to a time, at its present heat."""
        model = self._model
        steady_c = model.ambient_c + model.resistance_k_per_w * (self._other_w + self._work_w)
        left = np.exp((self._since_s - until_s) / model.time_constant_s)
        self._now_c = steady_c + (self._now_c - steady_c) * left
        self._highest_c = np.maximum(self._highest_c, self._now_c)
        self._since_s[:] = until_s
