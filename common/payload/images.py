"""From a PNG or TIFF file to one brightness a pixel."""

import warnings
from io import BytesIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFile, TiffImagePlugin, UnidentifiedImageError

from common.errors import InputError

Pixels = NDArray[np.int32]

MIN_SIDE_PX = 32
MAX_PIXELS = 4096 * 4096

_OTHER_BYTE_ORDER = {"B": "L", "L": "B", "N": "B" if np.little_endian else "L"}


def read_brightness(content: bytes) -> Pixels:
    """The sum of the colour bands, at the file's full depth. Transparent and negative pixels are 0."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about odd tags, and sizes that we refuse anyway
            return _brightness(content)
    except InputError:
        raise
    except UnidentifiedImageError:
        raise InputError("not a grey or colour PNG or TIFF image of 8 or 16 bits") from None
    except Image.DecompressionBombError:
        raise InputError(f"the image is far over the limit of {MAX_PIXELS:,} pixels") from None
    except Exception as error:  # Pillow's decoders raise many kinds
        raise InputError(f"the image is damaged or cut short: {error}") from None


def _brightness(content: bytes) -> Pixels:
    image = _open(content)
    _check_header(image)
    if image.mode.startswith("I"):
        return np.maximum(np.asarray(image).astype(np.int32), 0)
    has_low_bytes = any(";16" in _raw_mode(tile.args) for tile in image.tile)
    bands = np.asarray(image.convert("RGBA"))
    brightness: Pixels = bands[..., :3].sum(axis=2, dtype=np.int32)
    if has_low_bytes:
        brightness = 256 * brightness + _low_bytes(content)[..., :3].sum(axis=2, dtype=np.int32)
    elif Image.getmodebase(image.mode) == "L":
        brightness //= 3
    brightness[bands[..., 3] == 0] = 0
    return brightness


def _open(content: bytes) -> ImageFile.ImageFile:
    return Image.open(BytesIO(content), formats=("PNG", "TIFF"))


def _check_header(image: ImageFile.ImageFile) -> None:
    size = f"the image is {image.width:,} × {image.height:,} pixels"
    if image.width * image.height > MAX_PIXELS:
        raise InputError(f"{size}, over the limit of {MAX_PIXELS:,}; cut it into tiles")
    if min(image.size) < MIN_SIDE_PX:
        raise InputError(f"{size}; each side needs at least {MIN_SIDE_PX}")
    if isinstance(image, TiffImagePlugin.TiffImageFile):
        bits = image.tag_v2.get(TiffImagePlugin.BITSPERSAMPLE, (1,))
        if max(bits) > 16:
            raise InputError(f"the image has {max(bits)}-bit samples; save it with 8 or 16")
        is_planar = image.tag_v2.get(TiffImagePlugin.PLANAR_CONFIGURATION) == 2
        if max(bits) > 8 and is_planar and len(image.getbands()) > 1:
            raise InputError("the image has 16-bit bands in separate planes; interleave them, or save one")
    elif any(tile.args == "LA;16B" for tile in image.tile):
        raise InputError("the image is 16-bit grey with an alpha band; save it without the alpha")


def _low_bytes(content: bytes) -> NDArray[np.uint8]:
    """Pillow keeps only the high byte of 16-bit colour, in which a dark sea is flat.

    Told that the byte order is the other one, it keeps the low byte instead.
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
