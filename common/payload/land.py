"""Finding land and thick cloud from the image alone: tile by tile, then the shoreline to the pixel."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from common.payload.tiles import TILE_PX, TOUCHING, Levels, Mask, per_pixel, quantile

_LAND_ROUGHNESS = 4  # times the sea's
_SHORE_SHARE = 0.25  # of the way from the sea's brightness to the land's


class Land(NamedTuple):
    """The land in a window.

    `contrast` is how much brighter than the sea it is, and 0 where there is none. Files come in any units, so
    that is the one measure of brightness that a scene has.
    """

    mask: Mask
    contrast: float


def find_land(values: Levels, longest_px: float) -> Land:
    """Find what is brighter and much rougher than the sea, with its piers, or is longer than a ship."""
    level, dark = _tile_levels(values)
    sea, contrast, tiles = _land_tiles(level, level - dark)
    if not contrast:
        return Land(np.zeros(values.shape, bool), 0.0)
    shore = _nearest_water(level, tiles).clip(max=sea + _SHORE_SHARE * contrast) + _SHORE_SHARE * contrast
    inland = ndimage.binary_erosion(tiles, TOUCHING, border_value=1)
    bright = values > per_pixel(np.where(inland, -1, shore), values.shape)
    labels, count = ndimage.label(bright, TOUCHING)
    spans_px = [max(side.stop - side.start for side in box) for box in ndimage.find_objects(labels)]
    is_land = np.bincount(labels[bright & per_pixel(tiles, values.shape)], minlength=count + 1) > TILE_PX**2
    is_land[1:] |= np.array(spans_px) > longest_px
    return Land(is_land[labels], contrast)


def _tile_levels(values: Levels) -> tuple[Levels, Levels]:
    """Return each tile's median and tenth percentile, which a ship does not move.

    The median is NaN where most of a tile has no data.
    """
    rows, columns = (side // TILE_PX for side in values.shape)
    ordered = np.sort(
        values.reshape(rows, TILE_PX, columns, TILE_PX).swapaxes(1, 2).reshape(rows, columns, -1)
    )
    counts = np.isfinite(ordered).sum(axis=-1)
    level = np.where(counts > TILE_PX**2 // 2, quantile(ordered, counts, 0.5), np.nan)
    return level, quantile(ordered, counts, 0.1)


def _land_tiles(level: Levels, roughness: Levels) -> tuple[float, float, Mask]:
    """Return the sea's level, the land's contrast with it, and the tiles that are mostly land."""
    if np.isnan(level).all():
        return 0.0, 0.0, np.zeros(level.shape, bool)
    # The sea is the darkest quarter, or less of a scene that is mostly land.
    lowest, quarter, high = np.nanquantile(level, [0.005, 0.25, 0.9])
    darkest = level <= min(quarter, lowest + _SHORE_SHARE * (high - lowest))
    sea = float(np.median(level[darkest]))
    limit = _LAND_ROUGHNESS * max(float(np.median(roughness[darkest])), 1.0)
    rough = _in_blocks((roughness > limit) & (level > sea + limit))
    contrast = float(np.median(level[rough])) - sea if rough.any() else 0.0
    return sea, contrast, _in_blocks(rough & (level > sea + _SHORE_SHARE * contrast))


def _nearest_water(level: Levels, land: Mask) -> Levels:
    """Return the level of the water nearest to each tile.

    One level would not do, since haze, glint and silt brighten one part of a scene and not another.
    """
    nearest = ndimage.distance_transform_edt(
        land | np.isnan(level), return_distances=False, return_indices=True
    )
    # The least of its neighbours, since a tile on the shore has some land in it.
    return ndimage.minimum_filter(level[tuple(nearest)], 3)


def _in_blocks(tiles: Mask) -> Mask:
    """Keep the tiles that lie in a block of two by two, since no ship fills half of each of four tiles."""
    return ndimage.binary_opening(tiles, np.ones((2, 2), bool))
