"""The weather itself, which only the harness knows.

As in ITU-R P.1853-1, a station's weather is one normal variable that forgets its past at a fixed rate. Here
its rank is read off the station's statistics, so that the long run has just the distribution they state.
"""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from ground.network.base import Floats
from ground.network.rain import Fading
from ground.network.spec import Site
from sim.model.mission.draws import stream

_DECAY_PER_S = 2e-4
_STEP_S = 10.0
# A span is drawn whole, from the seed and its own number. It is so long that its ends are independent.
_SPAN_STEPS = 4096
_KEPT_SPANS = 256  # of 32 kB each, beside one for every station
_MEMORY = np.exp(-_DECAY_PER_S * _STEP_S * np.arange(_SPAN_STEPS + 1))
# How much of a change at a span's end shows at each step, given its start.
_PULL = _MEMORY[::-1] * (1 - _MEMORY**2) / (1 - _MEMORY[-1] ** 2)


class Weather:
    """The rain at each station, as a function of the seed, the place and the time alone."""

    def __init__(self, seed: int, sites: Iterable[Site], carrier_hz: float) -> None:
        self._seed = seed
        self._stations = {site.name: (Fading(site, carrier_hz), _sky(site)) for site in sites}
        self._span = lru_cache(maxsize=_KEPT_SPANS + len(self._stations))(self._draw_span)

    def attenuation_db(self, station: str, elevation_deg: float, time_s: float) -> float:
        """Return the rain's attenuation on a link to a station, at one elevation and one time."""
        fading, sky = self._stations[station]
        step, onward = divmod(time_s / _STEP_S, 1.0)
        number, at = divmod(int(step), _SPAN_STEPS)  # the span, and the step within it
        level = self._span(sky, number).item
        between = level(at) * (1 - onward) + level(at + 1) * onward
        return fading.exceeded_db(elevation_deg, _share_above(between))

    def attenuations_db(self, station: str, elevation_deg: float | Floats, times_s: Floats) -> Floats:
        """Return the attenuation at each of `times_s`, with one elevation for all or one for each."""
        fading, sky = self._stations[station]
        numbers, steps = np.divmod(np.asarray(times_s) / _STEP_S, _SPAN_STEPS)
        levels = np.empty(steps.shape)
        for number in np.unique(numbers):
            within = numbers == number
            levels[within] = np.interp(
                steps[within], np.arange(_SPAN_STEPS + 1), self._span(sky, int(number))
            )
        shares = np.vectorize(_share_above, otypes=[float])(levels)
        return fading.exceeded_db(np.asarray(elevation_deg), shares)

    def _draw_span(self, sky: str, number: int) -> Floats:
        """Return the weather's level at each step of one span of time, over one place.

        The levels are a random walk from the span's first level, bent to end where the next span begins.
        """
        draws = self._draws(sky, number)
        following = self._draws(sky, number + 1)
        kicks = draws.standard_normal(_SPAN_STEPS + 1)
        kicks[1:] *= math.sqrt(1 - _MEMORY[1] ** 2)
        walk = _MEMORY * np.cumsum(kicks / _MEMORY)
        levels: Floats = walk + _PULL * (following.standard_normal() - walk[-1])
        return levels

    def _draws(self, sky: str, number: int) -> np.random.RandomState:
        """Return a span's generator. It is a RandomState, whose numbers numpy promises never to change."""
        entropy = stream(self._seed, f"weather/{sky}/{number}").getrandbits(128)
        return np.random.RandomState(np.random.PCG64(entropy))


def _sky(site: Site) -> str:
    """Name the weather over a site. Stations at one place, to a tenth of a degree, share it."""
    return f"{round(10 * site.latitude_deg)}/{round(10 * site.longitude_deg) % 3600}"


def _share_above(level: float) -> float:
    """Return the share of the time for which a standard normal variable is above this level."""
    return math.erfc(level / math.sqrt(2)) / 2
