"""Reads from a battery's history when it was too low for some work."""

import numpy as np

from common.physics.battery import BatteryModel, charge_for_j
from ground.network.base import Floats

# A level of charge is raised by this share of the capacity. A history is in whole per cent, and a battery
# under load only creeps towards its reserve.
_RESOLUTION = 0.01
# The charge in an interval is sampled at these fractions of its length.
_SAMPLES = (np.arange(8) + 0.5) / 8


class ChargeHistory:
    """One battery's charge through the run, which is taken to change evenly between its samples."""

    def __init__(self, model: BatteryModel, supply_w: float, times_s: Floats, charges_j: Floats) -> None:
        self._model = model
        self._supply_w = supply_w
        self._times_s = times_s
        self._charges_j = charges_j
        self._lowest_j = float(charges_j.min())

    def needed_j(self, power_w: float, energy_j: float) -> float:
        """Return the charge from which the battery can spend this energy, and keep a budget of this power."""
        floor_j = charge_for_j(min(power_w, self._supply_w), self._supply_w, self._model)
        return floor_j + energy_j + _RESOLUTION * self._model.capacity_j

    def share_below(self, level_j: float, from_s: float, until_s: float) -> float:
        """Return the share of an interval for which the charge was below a level."""
        if self._lowest_j >= level_j:
            return 0.0
        charges_j = np.interp(from_s + (until_s - from_s) * _SAMPLES, self._times_s, self._charges_j)
        return np.count_nonzero(charges_j < level_j) / len(_SAMPLES)

    def fell_below_s(self, level_j: float, from_s: float, until_s: float) -> float | None:
        """Return when the charge fell below a level, for the first such spell that overlaps an interval.

        Return None if the charge was never below the level in the interval.
        """
        if self._lowest_j >= level_j:
            return None
        first, last = np.searchsorted(self._times_s, [from_s, until_s], "right")
        first = max(first - 1, 0)
        is_low = self._charges_j[: last + 1] < level_j
        if not is_low[first:].any():
            return None
        first_low = first + is_low[first:].argmax()
        not_low_before = np.flatnonzero(~is_low[:first_low])
        return float(self._times_s[not_low_before[-1] + 1]) if len(not_low_before) else 0.0
