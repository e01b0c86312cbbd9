"""Which satellites are in sunlight, sampled in even steps of time."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from functools import lru_cache

import numpy as np

from ground.network.base import Flags, Floats, Network
from ground.network.orbiting import OrbitingNetwork

# So many positions are worked out at once, since for one step of a small fleet numpy's overhead dominates.
_POSITIONS_A_BLOCK = 2000
_MOST_STEPS_A_BLOCK = 32


class SunlightSteps:
    """Says which satellites are in sunlight in each step. The middle of a step stands for all of it."""

    def __init__(self, network: Network, is_moving: bool, step_s: float) -> None:
        self.is_changing = is_moving and isinstance(network, OrbitingNetwork)
        self._network = network
        self._step_s = step_s
        self._steps_a_block = min(
            math.ceil(_POSITIONS_A_BLOCK / len(network.satellites)), _MOST_STEPS_A_BLOCK
        )
        self._block = lru_cache(maxsize=2)(self._work_out_block)

    def in_step(self, step: int) -> Flags:
        """Return a flag for each satellite. Where the geometry is frozen, it is that of time zero."""
        block, place = divmod(step, self._steps_a_block) if self.is_changing else (0, 0)
        flags: Flags = self._block(block)[place]
        return flags

    def _work_out_block(self, block: int) -> Flags:
        if not self.is_changing:
            return self._network.sunlit_at_each(np.zeros(1))
        steps = block * self._steps_a_block + np.arange(self._steps_a_block)
        return self._network.sunlit_at_each((steps + 0.5) * self._step_s)


class Eclipses:
    """When each satellite enters and leaves the Earth's shadow, to within a step."""

    def __init__(self, network: Network, is_moving: bool, step_s: float) -> None:
        self._network = network
        self._step_s = step_s
        self._sunlight = SunlightSteps(network, is_moving, step_s)
        self._steps = 1
        self._first = self._last = self._sunlight.in_step(0)
        self._changes_s: dict[int, list[float]] = defaultdict(list)

    def changes_s(self, satellite: str, from_s: float, until_s: float) -> list[float]:
        """Return the times between these two at which a satellite's day or night begins."""
        changes_s = self._known_changes_s(satellite, until_s)
        return changes_s[bisect_right(changes_s, from_s) : bisect_left(changes_s, until_s)]

    def is_sunlit(self, satellite: str, times_s: Floats) -> Floats:
        """Return 1 for each time from which the satellite is in sunlight, and otherwise 0."""
        changes = np.searchsorted(self._known_changes_s(satellite, times_s[-1]), times_s, side="right")
        return np.asarray((changes + self._first[self._network.index[satellite]]) % 2, dtype=np.float64)

    def _known_changes_s(self, satellite: str, until_s: float) -> list[float]:
        while self._sunlight.is_changing and self._steps * self._step_s <= until_s:
            sunlit = self._sunlight.in_step(self._steps)
            for number in np.flatnonzero(sunlit != self._last).tolist():
                self._changes_s[number].append(self._steps * self._step_s)
            self._last, self._steps = sunlit, self._steps + 1
        return self._changes_s[self._network.index[satellite]]
