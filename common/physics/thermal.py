"""One thermal node: C dT/dt = heat − (T − ambient) / R. At a limit, the processor runs part of the time."""

import math

from msgspec import Struct

from common.quantities import Celsius, NonNegative, Positive

_DARK_SHARE = 1 / 3  # of a low orbit


class ThermalModel(Struct, frozen=True):
    """A satellite as one thermal node. `idle_w` heats it always, and `sun_w` in sunlight."""

    capacity_j_per_k: Positive
    resistance_k_per_w: Positive
    ambient_c: Celsius
    throttle_c: Celsius
    idle_w: NonNegative
    sun_w: NonNegative

    @property
    def time_constant_s(self) -> float:
        return self.capacity_j_per_k * self.resistance_k_per_w

    def time_to_throttle_s(self, from_c: float, heat_w: float) -> float:
        """Return how long it takes to reach the limit from below or above, or infinity if it never does."""
        steady_c = self.ambient_c + self.resistance_k_per_w * heat_w
        if (self.throttle_c - from_c) * (steady_c - self.throttle_c) <= 0:
            return math.inf
        return self.time_constant_s * math.log((steady_c - from_c) / (steady_c - self.throttle_c))

    def sustained_share(self, other_w: float, processor_w: float) -> float:
        """Return the share of the time for which the processor can run at the limit, beside other heat."""
        spare_w = (self.throttle_c - self.ambient_c) / self.resistance_k_per_w - other_w
        return min(max(spare_w / processor_w, 0.0), 1.0)

    def delay_s(self, from_c: float, processor_w: float, work_s: float) -> float:
        """Return how much throttling adds to a job of `work_s`.

        The job is taken to run in sunlight, or only in the dark if sunlight would stop it.
        """
        other_w = self.idle_w + self.sun_w
        share = self.sustained_share(other_w, processor_w)
        if not share:
            other_w = self.idle_w
            share = self.sustained_share(other_w, processor_w) * _DARK_SHARE
        cooling_s = free_s = 0.0
        if from_c < self.throttle_c:
            free_s = self.time_to_throttle_s(from_c, self.idle_w + self.sun_w + processor_w)
        elif from_c > self.throttle_c:
            cooling_s = self.time_to_throttle_s(from_c, other_w)
        return cooling_s + max(work_s - free_s, 0.0) * (1 / max(share, 1e-9) - 1)
