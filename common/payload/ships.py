"""The `ships` processor: an image is searched window by window, and its ships are described."""

import math
from collections.abc import Iterator, Sequence
from io import BytesIO
from itertools import pairwise, product
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace
from PIL import Image

from common.errors import InputError
from common.payload.bands import Band
from common.payload.hulls import USUAL_PIXEL_M, Hull, find_hulls
from common.payload.images import open_image
from common.payload.progress import reported
from common.payload.scene import DECIBELS_CURE, MIN_SIDE_PX, Grid, Scene, below_zero
from common.payload.sieve import Sieve
from common.payload.sightings import SIGHTINGS_FORMAT, Ship, Sightings
from common.payload.tiles import TILE_PX, Pixels

MAX_SHIPS = 1000
WINDOW_PX = 2048

_OVERLAP_PX = 128  # half of a ship, its guard and its ring
_SEAM_PX = 8  # two windows may differ on a ship's centre, so both claim what is this near their border
_CHIP_MARGIN_PX = 4
_COARSEST_M = 30
_MOSTLY_NEGATIVE = 0.75  # a sea about zero is half negative
_DEGREE_DIGITS = 6  # a tenth of a metre


class _Span(NamedTuple):
    """A window along one axis: the pixels that it reads, and those whose ships it reports."""

    read: slice
    own: range


def detect_ships(content: bytes, band: Band | None = None) -> bytes:
    """Return the ships in an image, as JSON."""
    with open_image(content, band) as scene:
        windows, ships = _windows(scene), list[Ship]()
        for rows, columns in reported("ships", windows, len(windows), "windows"):
            ships += _not_among(ships, list(_search(scene, rows, columns)))
        best = sorted(ships, key=lambda ship: -ship.score)[:MAX_SHIPS]
        sightings = Sightings(SIGHTINGS_FORMAT, scene.width_px, scene.height_px, len(ships), best, scene.band)
        return msgspec.json.encode(_placed(sightings, scene.grid) if scene.grid else sightings)


def check_image(content: bytes, band: Band | None = None) -> list[str]:
    """Read all that `detect_ships` will, and return what the user should be warned of."""
    with open_image(content, band) as scene:
        cautions = [*scene.cautions, *_check_samples(scene)]
        pixel_m = max(_spacing_m(scene, scene.width_px / 2, scene.height_px / 2))
        if round(pixel_m) > _COARSEST_M:
            cautions.append(f"its pixels are {pixel_m:,.0f} m wide, so most ships will be missed")
        return cautions


def _check_samples(scene: Scene) -> list[str]:
    """Read every window, refuse an image in decibels, and return a caution if it may yet be one.

    Dark water's reflectance may be negative too. But ships and land then rise many times as far above zero
    as the sea lies below it, which they never do in decibels, however those are scaled.
    """
    negatives = positives = 0
    depth = brightest = 0.0
    for rows, columns in _windows(scene):
        samples = scene.samples(rows.read, columns.read, _binning(scene))
        scene.as_counts(samples, lift=False)  # which refuses floats in decibels
        negative = below_zero(samples)
        negatives += negative.size
        positives += int(np.count_nonzero(samples > 0))
        brightest = max(brightest, float(samples.max()))
        if negative.size:
            depth = max(depth, -float(np.median(negative)))
    if negatives <= _MOSTLY_NEGATIVE * (negatives + positives):
        return []
    if depth > 1 and brightest < 2 * depth:
        raise InputError(f"most of the image is negative, as if in decibels; {DECIBELS_CURE}")
    return [f"most of it is negative, and is searched as dark water; if it is in decibels, {DECIBELS_CURE}"]


def _spacing_m(scene: Scene, x_px: float, y_px: float) -> tuple[float, float]:
    return scene.grid.spacing_m(x_px, y_px) if scene.grid else (USUAL_PIXEL_M, USUAL_PIXEL_M)


def _binning(scene: Scene) -> int:
    """Return how many of a finer image's pixels, along a side, make one of about the usual size."""
    pixel_m = max(_spacing_m(scene, scene.width_px / 2, scene.height_px / 2))
    most = min(scene.width_px, scene.height_px) // MIN_SIDE_PX
    return max(1, min(int(1.1 * USUAL_PIXEL_M / pixel_m), most))


def _windows(scene: Scene) -> list[tuple[_Span, _Span]]:
    binning = _binning(scene)
    return list(product(_spans(scene.height_px // binning), _spans(scene.width_px // binning)))


def _spans(side_px: int) -> list[_Span]:
    """Cut one side into windows on one grid of tiles, of even size, so that each can tell land from sea."""
    step_px = TILE_PX * math.ceil(side_px / math.ceil(side_px / WINDOW_PX) / TILE_PX)
    return [
        _Span(
            slice(max(start - _OVERLAP_PX, 0), min(stop + _OVERLAP_PX, side_px)),
            range(start - _SEAM_PX, stop + _SEAM_PX),
        )
        for start, stop in pairwise([*range(0, side_px, step_px), side_px])
    ]


def _search(scene: Scene, rows: _Span, columns: _Span) -> Iterator[Ship]:
    """Yield the ships that belong to one window."""
    binning, left, top = _binning(scene), columns.read.start, rows.read.start
    image = scene.counts(rows.read, columns.read, binning)
    across_m, down_m = _spacing_m(
        scene, binning * (left + image.shape[1] / 2), binning * (top + len(image) / 2)
    )
    spacing_m = binning * across_m, binning * down_m
    for hull in Sieve().ships(list(find_hulls(image, spacing_m)), max(spacing_m)):
        x_px, y_px = hull.centre_px
        if left + int(x_px) in columns.own and top + int(y_px) in rows.own:
            ship = _describe(image, hull, left, top, binning)
            yield replace(ship, length_m=round(hull.length_m)) if scene.grid else ship


def _not_among(known: Sequence[Ship], found: Sequence[Ship]) -> list[Ship]:
    """Return the ships of `found` that no earlier window has reported."""
    centres = np.array([(ship.x_px, ship.y_px) for ship in known]).reshape(-1, 2)
    return [
        ship
        for ship in found
        if not (2 * abs(centres - (ship.x_px, ship.y_px)) <= ship.box_px[2:]).all(axis=1).any()
    ]


def _describe(image: Pixels, hull: Hull, x_px: int, y_px: int, binning: int) -> Ship:
    """Describe a hull in the file's own pixels. Its window has its corner at `x_px` and `y_px`."""
    left, top = int(hull.xs.min()), int(hull.ys.min())
    right, bottom = int(hull.xs.max()) + 1, int(hull.ys.max()) + 1
    rows = slice(max(top - _CHIP_MARGIN_PX, 0), bottom + _CHIP_MARGIN_PX)
    columns = slice(max(left - _CHIP_MARGIN_PX, 0), right + _CHIP_MARGIN_PX)
    return Ship(
        x_px=round(binning * (x_px + hull.centre_px[0]), 1),
        y_px=round(binning * (y_px + hull.centre_px[1]), 1),
        box_px=(
            binning * (x_px + left),
            binning * (y_px + top),
            binning * (right - left),
            binning * (bottom - top),
        ),
        score=hull.score,
        chip=_chip(image[rows, columns]),
    )


def _chip(pixels: Pixels) -> bytes:
    """Return an 8-bit grey PNG, on a square-root scale so that a dim deck shows beside a bright bridge."""
    above_darkest = pixels - pixels.min()
    grey = np.rint(255 * np.sqrt(above_darkest / max(above_darkest.max(), 1))).astype(np.uint8)
    file = BytesIO()
    Image.fromarray(grey).save(file, "PNG", optimize=True)
    return file.getvalue()


def _placed(sightings: Sightings, grid: Grid) -> Sightings:
    """Add the positions on the Earth of the ships and of the image's corners."""
    width, height, ships = sightings.width_px, sightings.height_px, sightings.ships
    xs = [0, 0, width, width, *(ship.x_px for ship in ships)]
    ys = [0, height, height, 0, *(ship.y_px for ship in ships)]
    places = [
        (round(east, _DEGREE_DIGITS), round(north, _DEGREE_DIGITS)) for east, north in grid.locate(xs, ys)
    ]
    return replace(
        sightings,
        ships=[
            replace(ship, latitude_deg=north, longitude_deg=east)
            for ship, (east, north) in zip(ships, places[4:], strict=True)
        ],
        pixel_m=round(math.sqrt(math.prod(grid.spacing_m(width / 2, height / 2))), 2),
        corners_deg=places[:4],
    )
