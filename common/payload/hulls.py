"""Finding bright objects afloat, at a constant false-alarm rate (CFAR). See docs/payloads.md."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from common.payload.clutter import clipped_noise, estimate_clutter
from common.payload.land import find_land
from common.payload.tiles import TILE_PX, TOUCHING, Levels, Mask, Pixels, grown, observed, per_pixel

Indices = NDArray[np.intp]

# The windows below are sized for it, and an image that states none is taken to have it.
USUAL_PIXEL_M = 10.0

# For one pixel of sea. A ship needs several such pixels, and its outline is drawn at the looser rate.
FALSE_ALARM_RATE = 1e-6
OUTLINE_RATE = 1e-3

_GUARD_PX = 40  # the longest ship
_RING_PX = 24  # some 3,000 samples, of which the largest ship is 2%
_MIN_ALARMS = 5
_HULL_SHARE = 0.15  # of an object's bright parts; what is fainter is wake or glare
_GAP_PX = 2  # of dark deck between bright parts
_BLUR_PX = 2  # how far an edge's light spreads
_SHORE_PX = 4  # surf, moorings and glare
_FRINGE_PX = 16  # shallows, and the veil around a cloud
_CLEAR_PX = 10  # of water around a ship

_MIN_LENGTH_M = 50
_MAX_LENGTH_M = 600  # the longest ship, with the foam astern


class Hull(NamedTuple):
    """A bright object afloat, and what tells a ship from an islet, a cloud, a boat or a wave.

    `fill` is the share that it covers of a rectangle of its length and width. `surroundings` is the contrast
    of the brightest tenth of the water around it, over its own. `bright_area_m2` is how much of the scene's
    land would give as much light.
    """

    xs: Indices
    ys: Indices
    score: float
    length_m: float
    width_m: float
    fill: float
    surroundings: float
    bright_area_m2: float

    @property
    def centre_px(self) -> tuple[float, float]:
        return float(self.xs.mean()) + 0.5, float(self.ys.mean()) + 0.5


def find_hulls(counts: Pixels, spacing_m: tuple[float, float]) -> Iterator[Hull]:
    """Yield every object of a ship's length that stands clear of the land."""
    # The tests for land and for alarms take one count as the least noise that a sea can have.
    noise = clipped_noise(counts)
    image: Pixels | Levels = counts if noise == 1 else (counts / noise).astype(np.float32)
    values, pixel_m2 = observed(image), math.prod(spacing_m)
    land = find_land(values, longest_px=max(_MAX_LENGTH_M / min(spacing_m), _GUARD_PX))
    ashore = grown(land.mask, _SHORE_PX)
    clutter = estimate_clutter(values, ashore | _fringe(land.mask), _GUARD_PX, _RING_PX)
    threshold = clutter.threshold(FALSE_ALARM_RATE)
    afloat = ~grown(land.mask, _BLUR_PX)[: image.shape[0], : image.shape[1]]
    alarms = afloat & (image > per_pixel(threshold, image.shape))
    outlines = alarms | (afloat & (image > per_pixel(clutter.threshold(OUTLINE_RATE), image.shape)))
    for ys, xs in _objects(alarms, outlines):
        tiles = ys // TILE_PX, xs // TILE_PX
        contrast = (image[ys, xs] - clutter.median[tiles]) / (threshold[tiles] - clutter.median[tiles])
        solid = contrast >= _HULL_SHARE * _upper_tenth(contrast[alarms[ys, xs]])
        ys, xs = ys[solid], xs[solid]
        if len(xs) < _MIN_ALARMS or ashore[ys, xs].any():
            continue
        length_m, width_m = _extent_m(xs, ys, spacing_m)
        if _MIN_LENGTH_M <= length_m <= _MAX_LENGTH_M:
            water = _water_around(image, xs, ys)
            level = float(np.median(water))
            light = image[ys, xs] - level
            peak = _upper_tenth(light)
            yield Hull(
                xs,
                ys,
                round(float(contrast.max()), 2),
                length_m,
                width_m,
                fill=len(xs) * pixel_m2 / (length_m * width_m),
                surroundings=(_upper_tenth(water) - level) / peak if peak > 0 else math.inf,
                bright_area_m2=float(light.sum()) * pixel_m2 / land.contrast if land.contrast else math.inf,
            )


def _fringe(land: Mask) -> Mask:
    """Return the water near land that is left out of the sea's statistics.

    Such water is a poor sample of the sea. But in a river or a dock there is no other, so there it stays.
    """
    open_water = ~grown(land, 2 * _FRINGE_PX)
    return grown(land, _FRINGE_PX) & grown(open_water, 2 * _FRINGE_PX)


def _objects(alarms: Mask, outlines: Mask) -> Iterator[tuple[Indices, ...]]:
    """Yield the rows and columns of each bright object that has enough alarms."""
    # Only alarms reach across a gap: the faint pixels of an outline would gather specks of foam.
    labels, count = ndimage.label(outlines | grown(alarms, _GAP_PX // 2), TOUCHING)
    wanted = np.bincount(labels[alarms], minlength=count + 1) >= _MIN_ALARMS
    labels[~(wanted[labels] & outlines)] = 0
    yield from ndimage.value_indices(labels, ignore_value=0).values()


def _extent_m(xs: Indices, ys: Indices, spacing_m: tuple[float, float]) -> tuple[float, float]:
    """Return the length and width of the rectangle that has an object's second moments, at any heading."""
    moments_px2 = 12 * np.cov(xs, ys, bias=True) + np.eye(2)
    across, along = np.sqrt(np.linalg.eigvalsh(moments_px2 * np.outer(spacing_m, spacing_m)))
    # Rounded, so that the last bit of a host's linear algebra cannot decide a case on the limit.
    return round(float(along), 2), round(float(across), 2)


def _water_around(image: Pixels | Levels, xs: Indices, ys: Indices) -> Pixels | Levels:
    """Return the pixels around an object, beyond the blur of its edge."""
    top, left = max(ys.min() - _CLEAR_PX, 0), max(xs.min() - _CLEAR_PX, 0)
    patch = image[top : ys.max() + _CLEAR_PX + 1, left : xs.max() + _CLEAR_PX + 1]
    hull = np.zeros(patch.shape, bool)
    hull[ys - top, xs - left] = True
    water = patch[grown(hull, _CLEAR_PX) & ~grown(hull, _BLUR_PX)]
    return water if water.size else patch.ravel()


def _upper_tenth(values: NDArray[np.number]) -> float:
    return float(np.quantile(values, 0.9))
