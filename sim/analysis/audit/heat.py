"""The coolest and the hottest that a satellite can be, and what each leaves its processor."""

import math

import numpy as np

from ground.network.base import Floats
from sim.analysis.audit.tolerances import LIMIT_K
from sim.model.scenario.hardware import Thermal


class Node:
    """One thermal node, whose processor is throttled so as to hold it at `limit_c`.

    A temperature is kept as a level: the heat in watts that would hold the node at that temperature.
    """

    def __init__(self, thermal: Thermal, processor_idle_w: float, limit_c: float) -> None:
        self._thermal = thermal
        self._idle_w = thermal.idle_w + processor_idle_w
        self._lag_s = thermal.capacity_j_per_k * thermal.resistance_k_per_w
        self._limit_w = (limit_c - thermal.ambient_c) / thermal.resistance_k_per_w
        self._level_w = self._heat_w = (thermal.initial_c - thermal.ambient_c) / thermal.resistance_k_per_w
        # When the node next comes to its limit, from either side, under the heat that it now takes.
        self.at_limit_s = math.inf
        # Each step's start, the level at that time, and the heat from then on.
        self._steps = [(0.0, self._level_w, self._heat_w)]

    @property
    def now_c(self) -> float:
        return self._thermal.ambient_c + self._thermal.resistance_k_per_w * self._level_w

    def take_heat(self, time_s: float, is_lit: bool, radio_w: float, processor_w: float) -> float:
        """Begin a step with this heat. Returns the most that the limit lets a processor draw during it."""
        other_w = self._idle_w + self._thermal.sun_w * is_lit + radio_w
        level_w, limit_w = self._level_w, self._limit_w
        if level_w > limit_w or (level_w == limit_w and other_w > limit_w):
            heat_w, allowed_w = other_w, 0.0
        elif level_w == limit_w and other_w + processor_w >= limit_w:
            heat_w, allowed_w = limit_w, limit_w - other_w
        else:
            heat_w, allowed_w = other_w + processor_w, math.inf
        self._heat_w, self.at_limit_s = heat_w, math.inf
        if (limit_w - level_w) * (heat_w - limit_w) > 0:
            self.at_limit_s = time_s + self._lag_s * math.log((heat_w - level_w) / (heat_w - limit_w))
        self._steps.append((time_s, level_w, heat_w))
        return allowed_w

    def flow(self, time_s: float, until_s: float) -> None:
        """End the step at `until_s`, which is no later than `at_limit_s`."""
        if until_s >= self.at_limit_s:
            self._level_w = self._limit_w
        else:
            self._level_w -= (self._heat_w - self._level_w) * math.expm1((time_s - until_s) / self._lag_s)

    def highest_c(self) -> float:
        highest_w = max(self._level_w, *(level_w for _, level_w, _ in self._steps))
        return self._thermal.ambient_c + self._thermal.resistance_k_per_w * highest_w

    def history_c(self, times_s: Floats) -> Floats:
        """The temperature at each of these past times."""
        steps = np.array(self._steps)
        starts_s, levels_w, heats_w = steps[steps[:, 0].searchsorted(times_s, side="right") - 1].T
        levels_w = heats_w + (levels_w - heats_w) * np.exp((starts_s - times_s) / self._lag_s)
        temperatures_c: Floats = self._thermal.ambient_c + self._thermal.resistance_k_per_w * levels_w
        return temperatures_c


class Heat:
    """Two bounds on a satellite's temperature. `cool` is given the least heat, and `hot` the most.

    So `cool` says the most that the processor can draw, and `hot` the least. Each has its limit moved by
    the tolerance in that direction. `slack_j` is the heat that this tolerance amounts to, which any one job
    may find still unused.
    """

    def __init__(self, thermal: Thermal, processor_idle_w: float) -> None:
        self.limit_c = thermal.throttle_c
        self.slack_j = LIMIT_K * thermal.capacity_j_per_k
        self.cool = Node(thermal, processor_idle_w, thermal.throttle_c + LIMIT_K)
        self.hot = Node(thermal, processor_idle_w, thermal.throttle_c - LIMIT_K)
