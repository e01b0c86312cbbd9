"""Combines permanent and temporary links into a function of time, which every process computes alike."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from ground.mesh.permanent import PERIOD_S, permanent_links
from ground.mesh.planes import find_shells
from ground.mesh.temporary import INTERVAL_S, TemporaryLinks
from ground.mesh.wiring import NO_PAIRS
from ground.network.base import Indices
from ground.network.orbiting import FixedMesh, Orbits
from ground.network.propagation import Sgp4Orbits, real_orbits
from ground.network.spec import Catalogue

# Each period builds on the one before. Starting afresh once a week bounds what a late instant costs.
_PERIODS_IN_A_CHAIN = 28
_INTERVALS_KEPT = 8


class ScheduledMesh:
    """A mesh whose terminals are pointed anew every few minutes.

    `permanent` gives the permanent links of a period, and temporary links are added to those.
    """

    period_s = INTERVAL_S

    def __init__(
        self,
        orbits: Orbits,
        shells: Sequence[Indices],
        permanent: Callable[[int], Indices],
        terminals: int,
        range_m: float,
    ) -> None:
        self.range_m, self.is_empty = range_m, not terminals

        @lru_cache(maxsize=2)
        def in_period(period: int) -> TemporaryLinks:
            return TemporaryLinks(orbits, shells, permanent(period), terminals, range_m)

        @lru_cache(maxsize=_INTERVALS_KEPT)
        def in_interval(interval: int) -> FixedMesh:
            links = in_period(int(interval * INTERVAL_S // PERIOD_S))
            return FixedMesh(links.with_permanent(interval), len(orbits.names), range_m)

        self._in_interval = in_interval

    def pairs(self, time_s: float) -> Indices:
        return self._in_interval(int(time_s // INTERVAL_S)).pairs(time_s)

    def neighbours(self, satellite: int, time_s: float) -> Indices:
        return self._in_interval(int(time_s // INTERVAL_S)).neighbours(satellite, time_s)


@lru_cache(maxsize=4)
def orbits_and_mesh(catalogue: Catalogue) -> tuple[Sgp4Orbits, ScheduledMesh]:
    """Build a catalogue's orbits and mesh. Its networks share them, since a study builds thousands."""
    fleet = (catalogue.elements, catalogue.start_unix_s, catalogue.losses_s, catalogue.ephemerides)
    orbits = real_orbits(*fleet, coasting=True)

    @lru_cache(maxsize=_PERIODS_IN_A_CHAIN)
    def permanent(period: int) -> Indices:
        if period == 0:
            return np.array(catalogue.first_links, dtype=np.int64).reshape(-1, 2)
        held = permanent(period - 1) if period % _PERIODS_IN_A_CHAIN else NO_PAIRS
        return permanent_links(orbits, period, catalogue.terminals, catalogue.range_m, held)

    shells = find_shells(np.array([one.inclination_deg for one in catalogue.elements]), orbits.altitudes_m)
    mesh = ScheduledMesh(orbits, shells, permanent, catalogue.terminals, catalogue.range_m)
    if catalogue.ephemerides:  # only the mesh may coast beyond them
        return real_orbits(*fleet), mesh
    return orbits, mesh
