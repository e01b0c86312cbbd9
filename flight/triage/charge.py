"""How much of its charge a satellite can spend, and still get through the coming eclipse."""

import math
from bisect import bisect_right
from operator import itemgetter

from common.physics.battery import charge_for_j
from common.protocol.config import AgentConfig
from common.protocol.packets import Sunlight

# An eclipse counts as the coming one if it is within this time, which is about one low orbit.
_ORBIT_S = 6500.0
# The charge must stay high enough for a budget of this many times the processor's power.
_PROCESSOR_HEADROOM = 1.1
# The charge must also stay high enough for a budget of this share of the downlink's greatest power.
_RADIO_SHARE = 0.5
# This share of the capacity allows for acknowledgements, and for eclipses that begin early.
_MARGIN = 0.005
_END = itemgetter(1)


class SpareCharge:
    """A forecast of the charge that a satellite can spend on tasks, through sunlight and eclipses.

    Only the charge above a floor is spare. At that floor the budget still covers the processor or the radio.
    A forecast that `spares_eclipse` keeps the charge above that floor through the coming eclipse too. Any
    other lets the idle load draw the battery down in that eclipse, but not empty it.
    """

    def __init__(
        self,
        config: AgentConfig,
        sunlight: Sunlight,
        now_s: float,
        charge_j: float,
        processor_w: float,
        spares_eclipse: bool = True,
    ) -> None:
        assert config.battery
        wanted_w = max(_PROCESSOR_HEADROOM * processor_w, _RADIO_SHARE * config.radio.downlink.max_power_w)
        floor_j = charge_for_j(min(wanted_w, config.power_budget_w), config.power_budget_w, config.battery)
        self._sunlight = sunlight
        self._now_s = now_s
        self._idle_may_take_j = 0.0 if spares_eclipse else floor_j
        self._spare_j = charge_j - floor_j - _MARGIN * config.battery.capacity_j
        self.is_full = charge_j >= (1 - _MARGIN) * config.battery.capacity_j
        self._eclipses_s = sunlight.eclipses_s[bisect_right(sunlight.eclipses_s, now_s, key=_END) :]

    def by_j(self, time_s: float) -> float:
        """Return how much energy can be spent by a time, leaving enough for the eclipse after that time."""
        least_gained_j = self._gained_j(time_s)
        for _, dawn_s in self._eclipses_s:
            if dawn_s >= time_s + _ORBIT_S:
                break
            if dawn_s > time_s:
                least_gained_j = min(least_gained_j, self._gained_j(dawn_s) + self._idle_may_take_j)
        return self._spare_j + least_gained_j

    def ready_s(self, energy_j: float) -> float:
        """Return the earliest time at which so much energy may be spare, or infinity if it never will be."""
        surplus_w = self._sunlight.solar_w - self._sunlight.idle_w
        if surplus_w <= 0:
            return math.inf
        if energy_j <= self._spare_j:  # the battery has the energy, but needs it until the next dawn
            dawns_s = (end_s for start_s, end_s in self._eclipses_s if start_s < self._now_s + _ORBIT_S)
            return next(dawns_s, math.inf)
        lacking_j = energy_j - self.by_j(self._now_s)
        return self._now_s + max(lacking_j, 0.0) / surplus_w + 1.0

    def _gained_j(self, time_s: float) -> float:
        """Return the solar energy from now until a time, less the idle load's. It may be negative."""
        dark_s = 0.0
        for start_s, end_s in self._eclipses_s:
            if start_s >= time_s:
                break
            dark_s += min(end_s, time_s) - max(start_s, self._now_s)
        length_s = time_s - self._now_s
        return self._sunlight.solar_w * (length_s - dark_s) - self._sunlight.idle_w * length_s
