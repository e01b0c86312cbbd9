"""Lossless compression."""

import lzma


def compress(content: bytes) -> bytes:
    """An `.xz` file of the content."""
    return lzma.compress(content, preset=3)
