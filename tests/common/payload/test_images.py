import struct
import zlib
from io import BytesIO

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from common.errors import InputError
from common.payload.images import read_brightness

COLOUR_16 = np.random.default_rng(0).integers(1, 2**16, (40, 50, 3), np.uint16)
COLOUR_8 = (COLOUR_16 >> 8).astype(np.uint8)
GREY_16, GREY_8 = COLOUR_16[..., 0], COLOUR_8[..., 0]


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


def tiff_16(pixels, order, deflate=False, planar=1):
    """One strip of RGB, from the TIFF 6.0 specification."""
    strip = pixels.astype(f"{order}u2").tobytes()
    strip = zlib.compress(strip) if deflate else strip
    height, width, _ = pixels.shape
    tags = {256: width, 257: height, 258: 16, 259: 8 if deflate else 1, 262: 2, 273: 256, 277: 3}
    tags |= {278: height, 279: len(strip), 284: planar}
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
}

REFUSED = {
    "text": (b"ships", "not a grey or colour PNG or TIFF"),
    "jpeg": (saved(GREY_8, "JPEG"), "not a grey or colour PNG or TIFF"),
    "cut png": (saved(GREY_16, "PNG")[:2000], "damaged or cut short"),
    "cut tiff": (saved(GREY_16, "TIFF")[:2000], "damaged or cut short"),
    "float": (saved(GREY_16.astype(np.float32), "TIFF"), "32-bit samples"),
    "planar": (tiff_16(COLOUR_16, "<", planar=2), "separate planes"),
    "grey 16 with alpha": (png_16(COLOUR_16[..., :2]), "without the alpha"),
    "tiny": (saved(GREY_8[:31], "PNG"), "50 × 31 pixels; each side needs at least 32"),
    # These hold few pixels, so only a check of the header can name their size.
    "large": (png_16(COLOUR_16, (4097, 4096)), "4,097 × 4,096 pixels, over the limit"),
    "huge": (png_16(COLOUR_16, (10**6, 10**6)), "far over the limit"),
}


@pytest.mark.parametrize("name", READABLE)
def test_every_form_is_read_at_its_full_depth(name):
    content, expected = READABLE[name]
    assert np.array_equal(read_brightness(content), expected)


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_that_cannot_be_used_is_refused_with_the_cause(name):
    content, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        read_brightness(content)


@given(st.sampled_from(list(READABLE)), st.integers(0, 200), st.integers(0, 255))
def test_a_damaged_header_gives_an_image_or_a_refusal(name, place, value):
    content = bytearray(READABLE[name][0])
    content[place] = value
    try:
        assert read_brightness(bytes(content)).ndim == 2
    except InputError as error:
        assert "image" in str(error)
