"""Telling ships from the other bright things afloat: islets, puffs of cloud, boats and foam."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from common.payload.hulls import Hull

_BEAM_SHARE = 0.2  # of the length, which few ships exceed
_SPREAD_PX = 3.5  # what blur, and a boat alongside, add to the beam
_MIN_FILL = 0.8

# In a field of clouds or rocks some are long by chance, so there a ship has to be more clearly so.
_FIELD_PX = 120
_FIELD_COUNT = 4
_FIELD_SLENDERNESS = 3.5


class Sieve(NamedTuple):
    """The limits that a hull must keep to pass for a ship.

    They come from labelled scenes. benchmarks/bench_ships.py fits them again without each scene in turn.
    """

    min_slenderness: float = 2.3
    max_surroundings: float = 0.15
    min_bright_area_m2: float = 400

    def ships(self, hulls: Sequence[Hull], pixel_m: float) -> list[Hull]:
        bright = [hull for hull in hulls if hull.bright_area_m2 >= self.min_bright_area_m2]
        others = np.array([hull.centre_px for hull in bright if not self._has_the_shape(hull, pixel_m)])

        def is_in_a_field(hull: Hull) -> bool:
            distances_px = np.linalg.norm(others.reshape(-1, 2) - hull.centre_px, axis=1)
            return int((distances_px < _FIELD_PX).sum()) >= _FIELD_COUNT

        return [
            hull
            for hull in bright
            if self._has_the_shape(hull, pixel_m)
            and hull.surroundings <= self.max_surroundings
            and (hull.length_m >= _FIELD_SLENDERNESS * hull.width_m or not is_in_a_field(hull))
        ]

    def _has_the_shape(self, hull: Hull, pixel_m: float) -> bool:
        widest_m = min(
            hull.length_m / self.min_slenderness, _BEAM_SHARE * hull.length_m + _SPREAD_PX * pixel_m
        )
        return hull.width_m <= widest_m and hull.fill >= _MIN_FILL
