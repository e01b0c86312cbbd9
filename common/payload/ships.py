"""Ship detection at a constant false-alarm rate (CFAR). docs/payloads.md gives the method."""

from collections.abc import Iterator
from io import BytesIO
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from common.payload.clutter import TILE_PX, Mask, estimate_clutter, find_land, observed, per_pixel
from common.payload.images import Pixels, read_brightness
from common.payload.sightings import SIGHTINGS_FORMAT, Ship, Sightings

# Ships of 50 m to 400 m by 60 m, at 10 m a pixel.
SHORTEST_PX = 5
LONGEST_PX = 40
WIDEST_PX = 6

# For one pixel of sea. A ship needs several such pixels, and its outline is drawn at the looser rate.
FALSE_ALARM_RATE = 1e-6
OUTLINE_RATE = 1e-3

MAX_SHIPS = 1000

_RING_PX = 24  # some 3,000 samples, of which the largest ship is 2%
_MAX_LENGTH_PX = 1.5 * LONGEST_PX  # with the foam astern
_MAX_WIDTH_PX = 2.5 * WIDEST_PX  # with the blur of a bright hull, or a second ship alongside
_HULL_SHARE = 0.15  # of an object's bright parts; what is fainter is wake or glare
_GAP_PX = 2  # of dark deck between bright parts
_CHIP_MARGIN_PX = 4


class Hull(NamedTuple):
    score: float
    xs: NDArray[np.intp]
    ys: NDArray[np.intp]


def detect_ships(content: bytes) -> bytes:
    """The ships in a PNG or TIFF image, as JSON."""
    image = read_brightness(content)
    hulls = sorted(find_hulls(image), key=lambda hull: -hull.score)
    ships = [_describe(image, hull) for hull in hulls[:MAX_SHIPS]]
    height, width = image.shape
    return msgspec.json.encode(Sightings(SIGHTINGS_FORMAT, width, height, len(hulls), ships))


def find_hulls(image: Pixels) -> Iterator[Hull]:
    values = observed(image)
    land = find_land(values)
    clutter = estimate_clutter(values, land, guard_px=LONGEST_PX, ring_px=_RING_PX)
    threshold = clutter.threshold(FALSE_ALARM_RATE)
    alarms = image > per_pixel(threshold, image.shape)
    outlines = alarms | (image > per_pixel(clutter.threshold(OUTLINE_RATE), image.shape))
    for ys, xs in _objects_afloat(alarms, outlines, per_pixel(land, image.shape)):
        tiles = ys // TILE_PX, xs // TILE_PX
        contrast = (image[ys, xs] - clutter.median[tiles]) / (threshold[tiles] - clutter.median[tiles])
        solid = contrast >= _HULL_SHARE * np.quantile(contrast[alarms[ys, xs]], 0.9)
        if _is_ship_shaped(*_extent_px(xs[solid], ys[solid])):
            yield Hull(round(float(contrast.max()), 2), xs[solid], ys[solid])


def _objects_afloat(alarms: Mask, outlines: Mask, land: Mask) -> Iterator[tuple[NDArray[np.intp], ...]]:
    """The rows and columns of each bright object that has enough alarms and does not touch land."""
    # Only alarms reach across a gap: the faint pixels of an outline would gather specks of foam.
    joined = outlines | ndimage.maximum_filter(alarms, _GAP_PX + 1)
    labels, count = ndimage.label(joined, np.ones((3, 3), bool))
    wanted = np.bincount(labels[alarms], minlength=count + 1) >= SHORTEST_PX
    wanted[labels[land]] = False
    labels[~(wanted[labels] & outlines)] = 0
    yield from ndimage.value_indices(labels, ignore_value=0).values()


def _extent_px(xs: NDArray[np.intp], ys: NDArray[np.intp]) -> tuple[float, float]:
    """The length and width of the rectangle with the same second moments, whatever its heading."""
    across, along = np.sqrt(12 * np.linalg.eigvalsh(np.cov(xs, ys, bias=True)) + 1)
    # Rounded, so that the last bit of a host's linear algebra cannot decide a case on the limit.
    return round(float(along), 3), round(float(across), 3)


def _is_ship_shaped(length_px: float, width_px: float) -> bool:
    """Blur makes a small ship stubby. Anything wider has to be slender, which a puff of cloud is not."""
    is_slender = width_px <= max(WIDEST_PX, length_px / 2)
    return SHORTEST_PX <= length_px <= _MAX_LENGTH_PX and width_px <= _MAX_WIDTH_PX and is_slender


def _describe(image: Pixels, hull: Hull) -> Ship:
    left, top = int(hull.xs.min()), int(hull.ys.min())
    right, bottom = int(hull.xs.max()) + 1, int(hull.ys.max()) + 1
    rows = slice(max(top - _CHIP_MARGIN_PX, 0), bottom + _CHIP_MARGIN_PX)
    columns = slice(max(left - _CHIP_MARGIN_PX, 0), right + _CHIP_MARGIN_PX)
    return Ship(
        x_px=round(float(hull.xs.mean()) + 0.5, 1),
        y_px=round(float(hull.ys.mean()) + 0.5, 1),
        box_px=(left, top, right - left, bottom - top),
        score=hull.score,
        chip=_chip(image[rows, columns]),
    )


def _chip(pixels: Pixels) -> bytes:
    """8-bit grey, on a square-root scale so that a dim deck shows beside a bright bridge."""
    above_darkest = pixels - pixels.min()
    grey = np.rint(255 * np.sqrt(above_darkest / max(above_darkest.max(), 1))).astype(np.uint8)
    file = BytesIO()
    Image.fromarray(grey).save(file, "PNG", optimize=True)
    return file.getvalue()
