"""Opening an image file with the library that suits it."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from common.errors import InputError
from common.payload.bands import Band
from common.payload.plain import NotPlainError, open_plain
from common.payload.scene import Scene
from common.payload.tiles import Pixels

# GDAL's driver for each signature. It is never left to guess, since some of its formats open other files.
_DRIVERS = {
    (b"\x89PNG\r\n\x1a\n",): "PNG",
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "GTiff",
    (b"\0\0\0\x0cjP  \r\n\x87\n", b"\xff\x4f\xff\x51"): "JP2OpenJPEG",
}


@contextmanager
def open_image(content: bytes, band: Band | None = None) -> Iterator[Scene]:
    """Open an image. A file that cannot be used raises InputError, here or when a window is read."""
    driver = next((name for signatures, name in _DRIVERS.items() if content.startswith(signatures)), None)
    if driver is None:
        raise InputError("not a grey or colour PNG or TIFF image, nor JPEG 2000")
    plain = _without_gdal(content, driver, band)
    if plain:
        yield plain
        return
    from common.payload.rasters import open_raster

    with open_raster(content, driver, band) as scene:
        yield scene


def read_brightness(content: bytes, band: Band | None = None) -> Pixels:
    """Return the whole image in counts, for drawing. Pixels that are negative or have no data are 0."""
    with open_image(content, band) as scene:
        return scene.as_counts(scene.samples(slice(0, scene.height_px), slice(0, scene.width_px)), lift=False)


def _without_gdal(content: bytes, driver: str, band: Band | None) -> Scene | None:
    """Open the image with Pillow, or return None if GDAL should read it.

    A PNG has no grid or band names, so most are spared the time that GDAL takes to load.
    """
    has_gdal = find_spec("rasterio") is not None
    if has_gdal and driver != "PNG":
        return None
    try:
        if driver == "JP2OpenJPEG":
            raise NotPlainError("the image is in JPEG 2000")
        return open_plain(content, band)
    except NotPlainError:
        if has_gdal:
            return None
        raise
