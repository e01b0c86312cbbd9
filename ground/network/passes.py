"""When satellites rise above places on the ground."""

from collections.abc import Iterator, Sequence

import numpy as np

from ground.network.base import Floats, Indices
from ground.network.orbiting import Horizons, OrbitingNetwork
from ground.network.spec import Site

_COARSE_STEP_S = 60
_STEPS_AT_ONCE = 1440
# Nothing in orbit is faster, so the coarse scan can tell which minutes cannot hold a rise.
_MAX_SPEED_M_PER_S = 12e3


def rises(
    network: OrbitingNetwork, sites: Sequence[Site], until_s: float
) -> Iterator[tuple[float, int, int]]:
    """The time, satellite and site of each rise above a mask. A pass under way at the start rises at 0.

    Only a pass shorter than a second can be missed.
    """
    horizons, every_site = Horizons(sites), np.arange(len(sites))
    steps = int(np.ceil(until_s / _COARSE_STEP_S))

    def clearances_m(satellite: int, times_s: Floats, which: Indices) -> Floats:
        track_m = network.earth_fixed_m(network.orbits.track_m(satellite, times_s.ravel()), times_s.ravel())
        return horizons.clearances_m(track_m.reshape(*times_s.shape, 3), which)

    for first in range(0, steps, _STEPS_AT_ONCE):
        coarse_s = _COARSE_STEP_S * np.arange(first, min(first + _STEPS_AT_ONCE, steps) + 1, dtype=np.float64)
        for satellite in range(len(network.satellites)):
            coarse_m = clearances_m(satellite, coarse_s[:, None], every_site)
            if first == 0:
                yield from ((0.0, satellite, int(site)) for site in np.flatnonzero(coarse_m[0] >= 0))
            reach_m = 2 * _MAX_SPEED_M_PER_S * _COARSE_STEP_S
            minutes, near = np.nonzero(np.abs(coarse_m[:-1] + coarse_m[1:]) <= reach_m)
            fine_s = coarse_s[minutes, None] + np.arange(_COARSE_STEP_S + 1)
            fine_m = clearances_m(satellite, fine_s, near[:, None])
            for row, second in np.argwhere((fine_m[:, :-1] < 0) & (fine_m[:, 1:] >= 0)):
                below_m, above_m = fine_m[row, second : second + 2]
                if (time_s := fine_s[row, second] + below_m / (below_m - above_m)) <= until_s:
                    yield float(time_s), satellite, int(near[row])
