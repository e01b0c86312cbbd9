"""When each satellite is in sunlight, from its positions."""

import math
from bisect import bisect_right
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ground.network.base import Floats
from ground.network.orbiting import OrbitingNetwork
from sim.analysis.audit.givens import Givens
from sim.analysis.audit.sky import are_sunlit, sun_directions
from sim.analysis.audit.tolerances import SUNLIGHT_STEP_S


class Sunlight(NamedTuple):
    """A satellite is dark until the first of its `changes_s`, lit until the second, and so on."""

    changes_s: tuple[float, ...]

    def is_on(self, time_s: float) -> bool:
        return bisect_right(self.changes_s, time_s) % 2 == 1

    def total_s(self, until_s: float) -> float:
        """How long the satellite has been lit by `until_s`."""
        dawns_s, dusks_s = self.changes_s[::2], (*self.changes_s[1::2], math.inf)
        return sum(min(dusk_s, until_s) - dawn_s for dawn_s, dusk_s in zip(dawns_s, dusks_s, strict=False))


class Sun:
    """Lights a run's satellites up to `until_s`. A drawn network is always lit."""

    def __init__(self, givens: Givens, until_s: float) -> None:
        self._network = givens.network
        self._moving = givens.moving
        self._until_s = until_s
        self._directions: Floats | None = None

    def light_on(self, satellite: str) -> Sunlight:
        network = self._network
        if not isinstance(network, OrbitingNetwork):
            return Sunlight((0.0,))
        if self._directions is None:
            self._directions = sun_directions(network.start_unix_s + self._looks_s)
        lit = are_sunlit(network.orbits.track_m(network.index[satellite], self._looks_s), self._directions)
        was_lit = np.concatenate(([False], lit[:-1]))
        return Sunlight(tuple((np.flatnonzero(lit != was_lit) * SUNLIGHT_STEP_S).tolist()))

    @cached_property
    def _looks_s(self) -> Floats:
        if not self._moving:
            return np.zeros(1)
        steps = int(self._until_s / SUNLIGHT_STEP_S) + 1
        return (np.arange(steps, dtype=np.float64) + 0.5) * SUNLIGHT_STEP_S
