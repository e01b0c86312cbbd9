"""Reading GeoTIFF, JPEG 2000 and large PNG images in windows, with GDAL. This needs the imagery extra."""

import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
import rasterio
from rasterio import warp
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.io import DatasetReader, MemoryFile
from rasterio.transform import xy
from rasterio.windows import Window

from common.errors import InputError
from common.payload.alpha import alpha_cautions, is_transparency
from common.payload.bands import Band, find_band, listed, near_infrared
from common.payload.scene import Samples, Scene, check_size, check_units, has_data

# A file can name others, as overviews, masks or a mosaic's sources. With one driver, these settings and
# reads at full resolution only, GDAL sees nothing but the bytes that it is given.
_SETTINGS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GDAL_CACHEMAX": 64 * 2**20,
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",  # which would pass over a file that is cut short
}
_MAX_BLOCK_BYTES = 256 * 2**20
_MAX_SUMMED_BANDS = 16
_SAMPLED_STRIPS, _STRIP_ROWS = 32, 16
_COLOURS = [ColorInterp.red, ColorInterp.green, ColorInterp.blue]
_UNNAMED = {ColorInterp.undefined, ColorInterp.gray, ColorInterp.palette}
_WGS84, _EARTH_FIXED = "EPSG:4326", "EPSG:4978"

logging.getLogger("rasterio").addHandler(logging.NullHandler())


@contextmanager
def open_raster(content: bytes, driver: str, band: Band | None) -> Iterator[Scene]:
    with ExitStack() as stack:
        with _blaming_the_file():
            stack.enter_context(rasterio.Env(**_SETTINGS))
            file = stack.enter_context(MemoryFile(content, filename="image"))
            dataset = stack.enter_context(file.open(driver=driver))
            scene = _describe(dataset, band)
        yield scene


@contextmanager
def _blaming_the_file() -> Iterator[None]:
    """Turn whatever GDAL raises into an InputError that calls the image damaged."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about a missing grid, which we look for ourselves
            yield
    except InputError:
        raise
    except Exception as error:  # GDAL's errors share no public base
        # Its words begin with a path in memory, which would mean nothing to the user.
        cause = str(error.__cause__ or error).rpartition("/image")[2].removeprefix("image").lstrip("':, ")
        raise InputError(f"the image is damaged or cut short: {cause}") from None


def _describe(dataset: DatasetReader, band: Band | None) -> Scene:
    check_size(dataset.width, dataset.height)
    kind = dataset.dtypes[0]
    if kind.startswith("complex"):
        raise InputError("the image has complex samples; save their magnitude")
    bands_a_block = 1 if dataset.tags(ns="IMAGE_STRUCTURE").get("INTERLEAVE") == "BAND" else dataset.count
    if math.prod(dataset.block_shapes[0]) * bands_a_block * np.dtype(kind).itemsize > _MAX_BLOCK_BYTES:
        raise InputError(
            f"the image is stored in blocks of over {_MAX_BLOCK_BYTES // 2**20} MiB; save it tiled"
        )
    names = [
        name or ("" if colour in _UNNAMED else colour.name)
        for name, colour in zip(dataset.descriptions, dataset.colorinterp, strict=True)
    ]
    place = near_infrared(names) if band is None else find_band(band, names)
    if place is None:
        numbers, cautions = _bands_to_add(dataset, names)
        chosen = None
    else:
        numbers, cautions = [place + 1], []
        chosen = (names[place] or str(place + 1)) if len(names) > 1 else None
    check_units(dataset.units[number - 1] for number in numbers)
    masked = [number for number in numbers if dataset.mask_flag_enums[number - 1] != [MaskFlags.all_valid]]
    if any(MaskFlags.alpha in dataset.mask_flag_enums[number - 1] for number in masked):
        alpha = _sampled(dataset, dataset.count)
        cautions += alpha_cautions(alpha, _sampled(dataset, masked[0]))
        if not is_transparency(alpha):
            masked = []
    grid = _find_grid(dataset)
    if grid is None and (dataset.crs or dataset.rpcs or dataset.gcps[0] or not dataset.transform.is_identity):
        cautions.append("its ships get no latitude or longitude, since it has no map grid on the Earth")
    return Scene(
        dataset.width,
        dataset.height,
        partial(_read, dataset, numbers, masked),
        grid,
        band=chosen,
        is_float=kind.startswith("float"),
        cautions=cautions,
    )


def _sampled(dataset: DatasetReader, number: int) -> np.ndarray:
    """Return strips of one band from all over the image, or all of a small one."""
    step = max(_STRIP_ROWS, dataset.height // _SAMPLED_STRIPS)
    strips = [Window(0, top, dataset.width, _STRIP_ROWS) for top in range(0, dataset.height, step)]
    return np.concatenate([dataset.read(number, window=strip) for strip in strips])


def _bands_to_add(dataset: DatasetReader, names: Sequence[str]) -> tuple[list[int], list[str]]:
    """Return the numbers of the bands to add up where none is chosen, and any cautions about that."""
    numbers = [n for n, colour in enumerate(dataset.colorinterp, 1) if colour != ColorInterp.alpha] or [1]
    if len(numbers) == 1:
        return numbers, []
    advice = f"no band is named as near infrared; set `band` to one of {listed(names)}"
    if list(dataset.colorinterp[:3]) == _COLOURS:
        return [1, 2, 3], [f"its three colours are added up, since {advice}"] if len(numbers) > 3 else []
    if len(numbers) > _MAX_SUMMED_BANDS:
        raise InputError(f"the image has {len(numbers):,} bands, and {advice}")
    return numbers, [f"its bands are added up, since {advice}"]


def _read(
    dataset: DatasetReader, numbers: Sequence[int], masked: Sequence[int], rows: slice, columns: slice
) -> Samples:
    """Return the sum of some bands in a window. Those that are `masked` count only inside their mask."""
    window = Window.from_slices(rows, columns)
    total = np.zeros((window.height, window.width), np.float32)
    with _blaming_the_file():
        for number in numbers:
            samples = _brightness(dataset, number, dataset.read(number, window=window))
            is_data = has_data(samples)
            if number in masked:
                is_data &= dataset.read_masks(number, window=window) > 0
            np.add(total, samples, out=total, where=is_data)
    return total


def _brightness(dataset: DatasetReader, number: int, stored: np.ndarray) -> Samples:
    """Turn a band's stored samples into brightness, where 0 means white or they index a palette."""
    samples: Samples = stored.astype(np.float32)
    if dataset.tags(ns="IMAGE_STRUCTURE").get("MINISWHITE") == "YES":
        if stored.dtype.kind != "u":
            raise InputError("the image has 0 for white, but signed or float samples, which have no black")
        bits = int(dataset.tags(number, ns="IMAGE_STRUCTURE").get("NBITS", 8 * stored.itemsize))
        samples = (2**bits - 1 - stored).astype(np.float32)
    elif dataset.colorinterp[number - 1] == ColorInterp.palette:
        colours = np.array(list(dataset.colormap(number).values()), np.float32)
        samples = (colours[:, :3].sum(axis=1) * (colours[:, 3] > 0))[stored]
    return samples


class _MapGrid:
    """An image's place on the Earth, from a projection and a transform, or from ground control points."""

    def __init__(self, dataset: DatasetReader) -> None:
        points, their_crs = dataset.gcps
        self._to_map, self._crs = (points, their_crs) if points else (dataset.transform, dataset.crs)

    def locate(self, xs_px: Sequence[float], ys_px: Sequence[float]) -> list[tuple[float, float]]:
        with _blaming_the_file():
            eastings, northings = xy(self._to_map, ys_px, xs_px, offset="ul")
            places = list(zip(*warp.transform(self._crs, _WGS84, eastings, northings), strict=True))
        if not all(math.isfinite(longitude) and abs(latitude) <= 90 for longitude, latitude in places):
            raise InputError("the image's grid lies off the Earth")
        return [(math.remainder(longitude, 360), latitude) for longitude, latitude in places]

    def spacing_m(self, x_px: float, y_px: float) -> tuple[float, float]:
        """Measure a pixel on the ground. The grid's own unit may be degrees, feet or stretched metres."""
        longitudes, latitudes = zip(*self.locate([x_px, x_px + 1, x_px], [y_px, y_px, y_px + 1]), strict=True)
        here, right, below = zip(
            *warp.transform(_WGS84, _EARTH_FIXED, longitudes, latitudes, [0] * 3), strict=True
        )
        return round(math.dist(here, right), 4), round(math.dist(here, below), 4)


def _find_grid(dataset: DatasetReader) -> _MapGrid | None:
    """Return the image's grid, or None if it has none that lies on the Earth."""
    if not (dataset.gcps[1] or (dataset.crs and not dataset.transform.is_identity)):
        return None
    grid, width, height = _MapGrid(dataset), dataset.width, dataset.height
    try:
        grid.locate([0, 0, width, width], [0, height, height, 0])
        return grid if min(grid.spacing_m(width / 2, height / 2)) > 0 else None
    except InputError:
        return None
