"""Reading plain PNG and TIFF images whole, with Pillow. What it would misread is left to GDAL."""

import re
import warnings
from io import BytesIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFile, TiffImagePlugin, UnidentifiedImageError

from common.errors import InputError
from common.payload.alpha import alpha_cautions, is_transparency
from common.payload.bands import Band, near_infrared
from common.payload.scene import Samples, Scene, check_size, check_units, has_data

MAX_PLAIN_PIXELS = 4096 * 4096

_OTHER_BYTE_ORDER = {"B": "L", "L": "B", "N": "B" if np.little_endian else "L"}
_SUBFILE_TYPE, _GEO_KEYS, _GDAL_METADATA, _GDAL_NODATA = 254, 34735, 42112, 42113
_MIN_IS_WHITE, _MIN_IS_BLACK, _SIGNED, _SEPARATE_PLANES, _IS_MASK = 0, 1, 2, 2, 4

EXTRA = "the imagery extra (pip install '.[imagery]')"


class NotPlainError(InputError):
    """The image is one that only GDAL reads rightly."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}, which needs {EXTRA}")


def open_plain(content: bytes, band: Band | None) -> Scene:
    try:
        with warnings.catch_warnings(action="ignore"):  # about odd tags, and sizes that we refuse anyway
            image = _open(content)
            _check_header(content, image, band)
            tags = dict(getattr(image, "tag_v2", {}))
            check_units(re.findall(r'role="unittype">([^<]*)', tags.get(_GDAL_METADATA, "")))
            pixels, cautions = _brightness(content, image, float(tags.get(_GDAL_NODATA, "nan")))
    except InputError:
        raise
    except UnidentifiedImageError:
        raise NotPlainError("not a grey or colour PNG or TIFF image of 8 or 16 bits") from None
    except Image.DecompressionBombError:
        raise NotPlainError(f"the image is far over the limit of {MAX_PLAIN_PIXELS:,} pixels") from None
    except Exception as error:  # Pillow's decoders raise many kinds
        raise InputError(f"the image is damaged or cut short: {error}") from None

    def read(rows: slice, columns: slice) -> Samples:
        return pixels[rows, columns]

    if _GEO_KEYS in tags:
        cautions.append(f"its ships get no latitude, longitude or length without {EXTRA}")
    return Scene(image.width, image.height, read, is_float=image.mode == "F", cautions=cautions)


def _brightness(content: bytes, image: ImageFile.ImageFile, nodata: float) -> tuple[Samples, list[str]]:
    """Return the sum of the colour bands at the file's full depth, and any cautions about its alpha band."""
    if image.mode.startswith(("I", "F")):
        grey = np.array(image, np.float32)
        grey[~has_data(grey) | (grey == np.float32(nodata)) | (grey == image.info.get("transparency"))] = 0
        return grey, []
    has_low_bytes = any(";16" in _raw_mode(tile.args) for tile in image.tile)
    is_premultiplied = any(_raw_mode(tile.args).startswith("RGBa") for tile in image.tile)
    rgba = np.asarray(image.convert("RGBA"))
    bands = rgba[..., :3]
    if has_low_bytes:
        bands = 256 * bands.astype(np.uint16) + _low_bytes(content)[..., :3]
    brightness: NDArray[np.int32] = bands.sum(axis=2, dtype=np.int32, where=bands != nodata)
    if Image.getmodebase(image.mode) == "L":
        brightness //= 3
    alpha = rgba[..., 3]
    cautions = alpha_cautions(alpha, brightness)
    if is_transparency(alpha):
        brightness[alpha == 0] = 0
    elif is_premultiplied:  # Pillow has divided the colours by it
        raise NotPlainError("the image has a band of data that is tagged as premultiplied alpha")
    return brightness.astype(np.float32), cautions


def _open(content: bytes) -> ImageFile.ImageFile:
    return Image.open(BytesIO(content), formats=("PNG", "TIFF"))


def _check_header(content: bytes, image: ImageFile.ImageFile, band: Band | None) -> None:
    check_size(image.width, image.height)
    if image.width * image.height > MAX_PLAIN_PIXELS:
        size = f"{image.width:,} × {image.height:,} pixels"
        raise NotPlainError(f"the image is {size}, over the limit of {MAX_PLAIN_PIXELS:,}")
    if band is not None:
        raise NotPlainError("a band of the image is chosen")
    if isinstance(image, TiffImagePlugin.TiffImageFile):
        if oddity := _oddity(content, image):
            raise NotPlainError(f"the image has {oddity}")
    elif any(tile.args == "LA;16B" for tile in image.tile):
        raise NotPlainError("the image is 16-bit grey with an alpha band")


def _oddity(content: bytes, image: TiffImagePlugin.TiffImageFile) -> str | None:
    """Return what a TIFF has that Pillow would misread, or None."""
    tags = image.tag_v2
    bits = max(tags.get(TiffImagePlugin.BITSPERSAMPLE, (1,)))
    bands = tags.get(TiffImagePlugin.SAMPLESPERPIXEL, 1)
    photometric = tags.get(TiffImagePlugin.PHOTOMETRIC_INTERPRETATION)
    is_signed = _SIGNED in tags.get(TiffImagePlugin.SAMPLEFORMAT, ())
    is_planar = bands > 1 and tags.get(TiffImagePlugin.PLANAR_CONFIGURATION) == _SEPARATE_PLANES
    is_packed = tags.get(TiffImagePlugin.COMPRESSION, 1) != 1
    names = re.findall(r'role="description">([^<]*)', tags.get(_GDAL_METADATA, ""))
    oddities = {
        f"{bits}-bit samples": bits > 16 and image.mode != "F",
        "big-endian floats": image.mode == "F" and tags.prefix == b"MM",
        "16-bit bands in separate planes": bits > 8 and is_planar,
        "bands that are not colours": photometric == _MIN_IS_BLACK and bands > len(image.getbands()),
        "a near-infrared band": bands > 1 and near_infrared(names) is not None,
        "a mask": _has_mask(content, tags.next),
        "0 for white": photometric == _MIN_IS_WHITE and (bits > 8 or _GDAL_NODATA in tags),
        "signed 8-bit samples": is_signed and bits == 8,
        "signed, big-endian, compressed samples": is_signed and is_packed and tags.prefix == b"MM",
    }
    return next((oddity for oddity, holds in oddities.items() if holds), None)


def _has_mask(content: bytes, second_page: int) -> bool:
    """Return whether a TIFF has a mask. GDAL stores one as the second page, to which Pillow cannot turn."""
    if not second_page:
        return False
    is_big_tiff, file = b"+" in content[2:4], BytesIO(content)
    tags = TiffImagePlugin.ImageFileDirectory_v2(content[: 16 if is_big_tiff else 8])
    file.seek(second_page)
    tags.load(file)
    return bool(tags.get(_SUBFILE_TYPE, 0) & _IS_MASK)


def _low_bytes(content: bytes) -> NDArray[np.uint8]:
    """Return the low bytes of a 16-bit colour image.

    Pillow keeps only the high byte, in which a dark sea is flat. Told that the byte order is the other one,
    it keeps the low byte instead.
    """
    image = _open(content)
    for index, tile in enumerate(image.tile):
        mode = _raw_mode(tile.args)
        swapped = mode[:-1] + _OTHER_BYTE_ORDER[mode[-1]]
        args = (swapped, *tile.args[1:]) if isinstance(tile.args, tuple) else swapped
        image.tile[index] = tile._replace(args=args)
    return np.asarray(image)


def _raw_mode(decoder_args: object) -> str:
    return str(decoder_args[0] if isinstance(decoder_args, tuple) else decoder_args)
