"""Helpers for statistics by tiles, which are squares of pixels that share one estimate."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.int32]
Mask = NDArray[np.bool_]
Levels = NDArray[np.float32]
_Value = TypeVar("_Value", bound=np.generic)

TILE_PX = 16
TOUCHING = np.ones((3, 3), bool)

_NO_DATA_PX = 9  # a sea clipped at black has zeros too, but seldom solid squares of them


def observed(image: Pixels | Levels) -> Levels:
    """Return the image padded to whole tiles, with NaN where there is no data."""
    values = image.astype(np.float32)
    if not image.all():
        values[solid(image == 0)] = np.nan
    return np.pad(values, [(0, -side % TILE_PX) for side in image.shape], constant_values=np.nan)


def solid(mask: Mask) -> Mask:
    """Return the parts of a mask that are filled with whole squares, as areas without data are."""
    return grown(~grown(~mask, _NO_DATA_PX // 2), _NO_DATA_PX // 2)


def per_pixel(tiles: NDArray[_Value], shape: tuple[int, ...]) -> NDArray[_Value]:
    """Give each pixel of an image of this shape the value of its tile."""
    return tiles.repeat(TILE_PX, axis=1).repeat(TILE_PX, axis=0)[: shape[0], : shape[1]]


def grown(mask: Mask, reach_px: int) -> Mask:
    """Dilate a mask by a square. Shifts that double in length are much faster than scipy's filters."""
    mask = mask.copy()
    for view in (mask, mask.T):
        done_px = 0
        while done_px < reach_px:
            step = min(done_px + 1, reach_px - done_px)
            view[step:] |= view[:-step]
            view[:-step] |= view[step:]
            done_px += step
    return mask


def quantile(ordered: Levels, counts: NDArray[np.intp], share: float) -> Levels:
    """Return a quantile of the first `counts` values along the last axis. Sorting has put NaNs after them."""
    ranks = (share * counts).astype(np.intp)
    return np.take_along_axis(ordered, ranks[..., None], axis=-1)[..., 0]
