import struct
import zlib
from io import BytesIO

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from common.errors import InputError
from common.payload import images
from common.payload.images import read_brightness
from tests.rasters import raster

COLOUR_16 = np.random.default_rng(0).integers(1, 2**16, (40, 50, 3), np.uint16)
COLOUR_8 = (COLOUR_16 >> 8).astype(np.uint8)
GREY_16, GREY_8 = COLOUR_16[..., 0], COLOUR_8[..., 0]
KEPT = np.indices(GREY_8.shape).sum(axis=0) > 12


@pytest.fixture(params=["base install", "imagery extra"], scope="module")
def has_extra(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "base install":
            patch.setattr(images, "find_spec", lambda _: None)
        yield request.param == "imagery extra"


def saved(pixels, kind, mode=None, **options):
    file, image = BytesIO(), Image.fromarray(pixels)
    (image.convert(mode) if mode else image).save(file, kind, **options)
    return file.getvalue()


def png_16(pixels, size=None):
    """From the PNG specification, since Pillow cannot write 16-bit colour."""

    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    height, width, bands = pixels.shape
    header = struct.pack(">IIBBBBB", *(size or (width, height)), 16, {2: 4, 3: 2, 4: 6}[bands], 0, 0, 0)
    rows = zlib.compress(b"".join(b"\0" + row.astype(">u2").tobytes() for row in pixels))
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR" + header) + chunk(b"IDAT" + rows) + chunk(b"IEND")


def tiff_16(pixels, order, deflate=False):
    """One strip of RGB, from the TIFF 6.0 specification."""
    strip = pixels.astype(f"{order}u2").tobytes()
    strip = zlib.compress(strip) if deflate else strip
    height, width, _ = pixels.shape
    tags = {256: width, 257: height, 258: 16, 259: 8 if deflate else 1, 262: 2, 273: 256, 277: 3}
    tags |= {278: height, 279: len(strip), 284: 1}
    head = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HIH", 42, 8, len(tags))
    entries = b"".join(struct.pack(f"{order}HHIHxx", tag, 3, 1, value) for tag, value in tags.items())
    return (head + entries).ljust(256, b"\0") + strip


READABLE = {
    "png grey 8": (saved(GREY_8, "PNG"), GREY_8),
    "png grey 8 with alpha": (saved(GREY_8, "PNG", "LA"), GREY_8),
    "png grey 16": (saved(GREY_16, "PNG"), GREY_16),
    "png palette": (saved(GREY_8, "PNG", "P"), 3 * GREY_8.astype(int)),
    "png colour 8": (saved(COLOUR_8, "PNG"), COLOUR_8.sum(axis=2)),
    "png colour 16": (png_16(COLOUR_16), COLOUR_16.sum(axis=2)),
    "png colour 16 with alpha": (
        png_16(np.dstack([COLOUR_16, 65535 * (GREY_8 > 99)])),
        COLOUR_16.sum(axis=2) * (GREY_8 > 99),
    ),
    "tiff grey 8": (saved(GREY_8, "TIFF"), GREY_8),
    "tiff grey 16 lzw": (saved(GREY_16, "TIFF", compression="tiff_lzw"), GREY_16),
    "tiff grey 16 big-endian": (saved(GREY_16.astype(">u2"), "TIFF"), GREY_16),
    "tiff grey 16 signed": (
        saved(GREY_16, "TIFF", tiffinfo={339: 2}),
        np.maximum(GREY_16.astype(np.int16), 0),
    ),
    "tiff colour 8": (saved(COLOUR_8, "TIFF", compression="packbits"), COLOUR_8.sum(axis=2)),
    **{
        f"tiff colour 16 {order} {deflate=}": (tiff_16(COLOUR_16, order, deflate), COLOUR_16.sum(axis=2))
        for order in "<>"
        for deflate in (False, True)
    },
    "tiff palette": (saved(GREY_8, "TIFF", "P"), 3 * GREY_8.astype(int)),
    "tiff min-is-white 8": (raster(255 - GREY_8, photometric="miniswhite"), GREY_8),
    "tiff nodata": (raster(np.where(KEPT, GREY_16, 65535), nodata=65535), GREY_16 * KEPT),
    "tiff nodata 8": (raster(np.where(KEPT, GREY_8 // 2, 255), nodata=255), GREY_8 // 2 * KEPT),
    "tiff with overviews": (raster(GREY_16, driver="COG", blocksize=16), GREY_16),
    "tiff named colours": (raster(COLOUR_8, names=["B04", "B03", "B02"]), COLOUR_8.sum(axis=2)),
}

FOUR_16, BANDS = np.dstack([COLOUR_16[::-1], GREY_16]), ["B02", "B03", "B04", "B08"]
SIGNED = (GREY_16 // 8).astype(np.int16)
REFLECTANCE = (SIGNED / 10_000).astype(np.float32)

READABLE |= {
    "float": (raster(REFLECTANCE), SIGNED),
    "float in tiles": (raster(REFLECTANCE, driver="COG", blocksize=16, predictor="yes"), SIGNED),
    "float counts": (raster(SIGNED.astype(np.float32), compress="deflate", predictor=2), SIGNED),
    "float in tiny units": (raster(REFLECTANCE / 1e8), SIGNED),
    "float with a nodata tag": (raster(np.where(KEPT, REFLECTANCE, 9.9), nodata=9.9), SIGNED * KEPT),
    **{
        f"float with {none} for no data": (raster(np.where(KEPT, REFLECTANCE, none)), SIGNED * KEPT)
        for none in (np.nan, -9999, np.inf, 3.4e38)
    },
}

NEEDING_THE_EXTRA = {
    "double": (raster(SIGNED / 10_000), SIGNED),
    "float, big-endian": (raster(REFLECTANCE, endianness="big", compress="deflate"), SIGNED),
    "32-bit": (raster(GREY_16 * np.uint32(3)), 3 * GREY_16.astype(int)),
    "signed 8-bit": (raster(GREY_8.astype(np.int8)), GREY_8.astype(np.int8).clip(0)),
    "signed, big-endian": (raster(SIGNED, endianness="big", compress="deflate"), SIGNED),
    "min-is-white": (raster(65535 - GREY_16, photometric="miniswhite"), GREY_16),
    "min-is-white 12": (raster(4095 - GREY_16 // 16, photometric="miniswhite", nbits=12), GREY_16 // 16),
    "a mask": (raster(GREY_16, mask=KEPT), GREY_16 * KEPT),
    "colour in planes": (raster(COLOUR_16, photometric="rgb", interleave="band"), COLOUR_16.sum(axis=2)),
    "bands in planes": (raster(FOUR_16, names=BANDS, interleave="band", compress="deflate"), GREY_16),
    "bands in a cog": (raster(FOUR_16, names=BANDS, driver="COG", blocksize=16), GREY_16),
    "near infrared taken for alpha": (
        raster(np.dstack([COLOUR_8[::-1], GREY_8]), names=["red", "green", "blue", "nir"]),
        GREY_8,
    ),
    "near infrared taken for premultiplied alpha": (
        raster(np.dstack([COLOUR_8, GREY_8]), photometric="rgb", alpha="premultiplied"),
        COLOUR_8.sum(axis=2),
    ),
    "unnamed bands": (raster(FOUR_16, interleave="band"), FOUR_16.sum(axis=2)),
    "jpeg 2000": (raster(GREY_16, driver="JP2OpenJPEG", reversible=True, quality=100), GREY_16),
    "png grey 16 with alpha": (png_16(np.dstack([GREY_16, 65535 * KEPT])), GREY_16 * KEPT),
}

REFUSED = {
    "text": (b"ships", "not a grey or colour PNG or TIFF"),
    "jpeg": (saved(GREY_8, "JPEG"), "not a grey or colour PNG or TIFF"),
    "cut png": (saved(GREY_16, "PNG")[:2000], "damaged or cut short"),
    "cut tiff": (saved(GREY_16, "TIFF")[:2000], "damaged or cut short"),
    "cut jpeg 2000": (NEEDING_THE_EXTRA["jpeg 2000"][0][:-999], "damaged or cut short|imagery extra"),
    "complex": (raster(GREY_16.astype(np.complex64)), "complex samples|imagery extra"),
    "decibels": (raster(REFLECTANCE - 20), "decibels"),
    "tiny": (saved(GREY_8[:31], "PNG"), "50 × 31 pixels; each side needs at least 32"),
    # These hold few pixels.
    "large": (png_16(COLOUR_16, (4097, 4096)), "cut short|4,097 × 4,096 pixels, over the limit"),
    "huge": (png_16(COLOUR_16, (10**6, 10**6)), "over the limit"),
}


@pytest.mark.parametrize("name", READABLE)
def test_every_form_is_read_at_its_full_depth(name, has_extra):
    content, expected = READABLE[name]
    assert np.array_equal(read_brightness(content), expected)


@pytest.mark.parametrize("name", NEEDING_THE_EXTRA)
def test_what_providers_ship_is_read_with_the_extra_and_never_misread_without(name, has_extra):
    content, expected = NEEDING_THE_EXTRA[name]
    if has_extra:
        assert np.array_equal(read_brightness(content), expected)
    else:
        with pytest.raises(InputError, match=r"\[imagery\]"):
            read_brightness(content)


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_that_cannot_be_used_is_refused_with_the_cause(name, has_extra):
    content, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        read_brightness(content)


@given(st.sampled_from(list(READABLE | NEEDING_THE_EXTRA)), st.integers(0, 200), st.integers(0, 255))
def test_a_damaged_header_gives_an_image_or_a_refusal(has_extra, name, place, value):
    content = bytearray((READABLE | NEEDING_THE_EXTRA)[name][0])
    content[place] = value
    try:
        assert read_brightness(bytes(content)).ndim == 2
    except InputError as error:
        assert "image" in str(error)
