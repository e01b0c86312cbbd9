"""The sea around each pixel: what is land, and how bright the waves get at a given false-alarm rate."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from common.payload.images import Pixels

Mask = NDArray[np.bool_]
Levels = NDArray[np.float32]
_Value = TypeVar("_Value", bound=np.generic)

TILE_PX = 16  # the pixels of a tile share one estimate
_STRIDE_PX = 2  # neighbouring pixels are correlated, so they would add little
_MIN_SAMPLES = 200
_MIN_DECAY = 0.5  # counts: a sea that rounds to one value still has the noise of that rounding
_LAND_ROUGHNESS = 4  # times the sea's
_NO_DATA_PX = 9  # a sea clipped at black has zeros too, but not solid squares of them


@dataclass(frozen=True)
class Clutter:
    """For each tile, an exponential tail: a share `exceeded` of the sea is brighter than `knee`."""

    median: Levels
    knee: Levels
    decay: Levels
    exceeded: float

    def threshold(self, false_alarm_rate: float) -> Levels:
        return self.knee + self.decay * np.float32(math.log(self.exceeded / false_alarm_rate))


def per_pixel(tiles: NDArray[_Value], shape: tuple[int, ...]) -> NDArray[_Value]:
    return tiles.repeat(TILE_PX, axis=0).repeat(TILE_PX, axis=1)[: shape[0], : shape[1]]


def observed(image: Pixels) -> Levels:
    """The image in whole tiles, with NaN where there is no data."""
    blank = ndimage.minimum_filter(image == 0, _NO_DATA_PX)
    values = image.astype(np.float32)
    values[ndimage.maximum_filter(blank, _NO_DATA_PX)] = np.nan
    return np.pad(values, [(0, -side % TILE_PX) for side in image.shape], constant_values=np.nan)


def find_land(values: Levels) -> Mask:
    """The tiles of land or cloud: brighter and much rougher than the darkest quarter of the scene."""
    tiles = sliding_window_view(values, (TILE_PX, TILE_PX))[::TILE_PX, ::TILE_PX]
    ordered = np.sort(tiles.reshape(*tiles.shape[:2], -1))
    counts = np.isfinite(ordered).sum(axis=-1)
    filled: Mask = counts > TILE_PX**2 // 2
    if not filled.any():
        return filled
    # From the darker half of a tile, which a ship leaves alone.
    level = _quantile(ordered, counts, 0.5)
    roughness = level - _quantile(ordered, counts, 0.1)
    darkest = filled & (level <= np.quantile(level[filled], 0.25))
    limit = _LAND_ROUGHNESS * max(float(np.median(roughness[darkest])), 1.0)
    rough = filled & (roughness > limit) & (level > np.median(level[darkest]) + limit)
    # No ship fills half of each of four tiles.
    return ndimage.binary_opening(rough, np.ones((2, 2), bool))


def estimate_clutter(values: Levels, land: Mask, guard_px: int, ring_px: int) -> Clutter:
    """Order statistics of a ring of sea around each tile, beyond a guard that holds the ship itself."""
    shore = ndimage.binary_dilation(land, np.ones((3, 3), bool))
    samples = np.where(per_pixel(shore, values.shape), np.nan, values)[::_STRIDE_PX, ::_STRIDE_PX]
    tile, ring, reach = TILE_PX // _STRIDE_PX, ring_px // _STRIDE_PX, (guard_px + ring_px) // _STRIDE_PX
    side = tile + 2 * reach
    windows = sliding_window_view(np.pad(samples, reach, constant_values=np.nan), (side, side))[
        ::tile, ::tile
    ]
    in_guard = np.pad(np.ones((side - 2 * ring,) * 2, bool), ring).ravel()
    # A row of tiles at a time bounds the memory.
    rows = [_fit_row(row.reshape(len(row), -1), in_guard) for row in windows]
    median, knee, decay = np.stack(rows, axis=1)
    return Clutter(median, knee, decay, exceeded=0.1)


def _fit_row(windows: Levels, in_guard: Mask) -> Levels:
    # In a small image or a narrow bay the guard is most of the sea that there is.
    has_ring = np.isfinite(windows[:, ~in_guard]).sum(axis=-1, keepdims=True) >= _MIN_SAMPLES
    ordered = np.sort(np.where(has_ring & in_guard, np.nan, windows))
    counts = np.isfinite(ordered).sum(axis=-1)
    # Other ships and stray shore are cut off by a first fit, to quantiles that they hardly move.
    ceiling = _fit_tail(ordered, counts, 0.5, 0.25).threshold(1e-6)
    sea = _fit_tail(ordered, (ordered <= ceiling[:, None]).sum(axis=-1), 0.1, 0.02)
    # With no sea to measure it counts as black, so that land there joins the land around it.
    black = np.array([[0], [0], [_MIN_DECAY]], np.float32)
    return np.where(counts >= _MIN_SAMPLES, [sea.median, sea.knee, sea.decay], black)


def _fit_tail(ordered: Levels, counts: NDArray[np.intp], exceeded: float, rarely_exceeded: float) -> Clutter:
    median, knee, high = (_quantile(ordered, counts, 1 - share) for share in (0.5, exceeded, rarely_exceeded))
    decay = (high - knee) / np.float32(math.log(exceeded / rarely_exceeded))
    return Clutter(median, knee, np.maximum(decay, np.float32(_MIN_DECAY)), exceeded)


def _quantile(ordered: Levels, counts: NDArray[np.intp], share: float) -> Levels:
    """Of the first `counts` values along the last axis. Sorting has put the NaNs after them."""
    ranks = (share * counts).astype(np.intp)
    return np.take_along_axis(ordered, ranks[..., None], axis=-1)[..., 0]
