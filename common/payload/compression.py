"""The `compress` processor, which is lossless."""

import lzma
import os
import zlib
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

from common.payload.progress import reported
from common.payload.xz import stored_stream

SMALL_FILE_BYTES = 8 * 2**20
_TINY_FILE_BYTES = 2**17

# Python answers a signal only between calls, so no call gets more than this.
_PIECE_BYTES = 2**20
# On imagery, five times as fast as preset 3, for a product that is 4% larger.
_FAST = [{"id": lzma.FILTER_LZMA2, "preset": 0, "dict_size": 2**16, "depth": 1}]
_SAMPLE_BYTES, _SAMPLE_EVERY_BYTES = 2**14, 2**18


def compress(content: bytes) -> bytes:
    """Return the content as an `.xz` file. A large one is a series of streams, which the cores share out."""
    return _compress_tiny(bytes(content)) if len(content) <= _TINY_FILE_BYTES else _compress(content)


def _compress(content: bytes) -> bytes:
    view = memoryview(content)
    pieces = [view[start : start + _PIECE_BYTES] for start in range(0, len(view), _PIECE_BYTES)]
    if len(content) <= SMALL_FILE_BYTES:
        stream = lzma.LZMACompressor(preset=3)
        return b"".join([*map(stream.compress, pieces), stream.flush()])
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        streams = pool.map(_stream, pieces)
        return b"".join(reported("compress", streams, len(pieces), "MiB"))
    finally:
        pool.shutdown(cancel_futures=True)


# Setting a compressor up takes longer than a tiny file does, and many tasks of a run may have the same one.
_compress_tiny = lru_cache(maxsize=1)(_compress)


def _stream(piece: memoryview) -> bytes:
    """Return one piece as an xz stream, which stores it unchanged if a sample of it does not shrink.

    Most large images are compressed already, and a sample shows that in a hundredth of the time.
    """
    sample = b"".join(
        piece[start : start + _SAMPLE_BYTES] for start in range(0, len(piece), _SAMPLE_EVERY_BYTES)
    )
    shrinks = len(zlib.compress(sample, 1)) < 0.99 * len(sample)
    return lzma.compress(piece, filters=_FAST) if shrinks else stored_stream(piece)
