"""How much of its charge a satellite can spend, and still get through the coming eclipse."""

import math

from common.physics.battery import charge_for_j
from common.protocol.config import AgentConfig
from common.protocol.packets import Sunlight

_ORBIT_S = 6500.0
# The charge is to keep a budget that covers the processor this many times, and this share of the radio's.
_PROCESSOR_HEADROOM, _RADIO_SHARE = 1.1, 0.5
# This share of the capacity allows for acknowledgements, and for eclipses that begin early.
_MARGIN = 0.005


class SpareCharge:
    """The charge above a floor at which the processor still runs, now and as the Sun comes and goes."""

    def __init__(
        self, config: AgentConfig, sunlight: Sunlight, now_s: float, charge_j: float, processor_w: float
    ) -> None:
        assert config.battery
        wanted_w = max(_PROCESSOR_HEADROOM * processor_w, _RADIO_SHARE * config.radio.downlink.max_power_w)
        floor_j = charge_for_j(min(wanted_w, config.power_budget_w), config.power_budget_w, config.battery)
        self._sunlight, self._now_s = sunlight, now_s
        self._spare_j = charge_j - floor_j - _MARGIN * config.battery.capacity_j
        self.is_full = charge_j >= (1 - _MARGIN) * config.battery.capacity_j
        self._eclipses_s = [span_s for span_s in sunlight.eclipses_s if span_s[1] > now_s]

    def by_j(self, time_s: float) -> float:
        """Return how much can have been spent by a time, with enough left for the eclipse after it."""
        dawns_s = [end_s for _, end_s in self._eclipses_s if time_s < end_s < time_s + _ORBIT_S]
        return self._spare_j + min(self._gained_j(low_s) for low_s in (time_s, *dawns_s))

    def ready_s(self, energy_j: float) -> float:
        """Return a time before which so much cannot be spent, or infinity if the battery never gains."""
        surplus_w = self._sunlight.solar_w - self._sunlight.idle_w
        if surplus_w <= 0:
            return math.inf
        lacking_j = energy_j - self.by_j(self._now_s)
        dawn_s = next(
            (end_s for start_s, end_s in self._eclipses_s if start_s < self._now_s + _ORBIT_S), math.inf
        )
        is_for_eclipse = energy_j <= self._spare_j
        return dawn_s if is_for_eclipse else self._now_s + max(lacking_j, 0.0) / surplus_w + 1.0

    def _gained_j(self, time_s: float) -> float:
        dark_s = 0.0
        for start_s, end_s in self._eclipses_s:
            if start_s >= time_s:
                break
            dark_s += min(end_s, time_s) - max(start_s, self._now_s)
        length_s = time_s - self._now_s
        return self._sunlight.solar_w * (length_s - dark_s) - self._sunlight.idle_w * length_s
