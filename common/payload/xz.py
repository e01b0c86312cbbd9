"""Writing an xz stream that stores its bytes unpacked, which liblzma does only after trying to pack."""

import struct
from zlib import crc32

_MAGIC, _FOOTER_MAGIC = b"\xfd7zXZ\0", b"YZ"
_FLAGS = b"\0\x01"  # the check is a CRC-32
_BLOCK_HEADER = b"\x02\0\x21\x01\x08\0\0\0"  # 12 bytes with its check, and one filter: LZMA2 over 64 KiB
_STORED_CHUNK, _CHUNK_BYTES = 1, 2**16


def stored_stream(content: memoryview) -> bytes:
    chunks = [content[start : start + _CHUNK_BYTES] for start in range(0, len(content), _CHUNK_BYTES)]
    lzma2 = b"".join(struct.pack(">BH", _STORED_CHUNK, len(chunk) - 1) + chunk for chunk in chunks) + b"\0"
    block = _BLOCK_HEADER + _check(_BLOCK_HEADER) + lzma2
    check = _check(content)
    index = _padded(b"\0\x01" + _varint(len(block) + len(check)) + _varint(len(content)))
    footer = struct.pack("<I", len(index) // 4) + _FLAGS
    parts = (
        _MAGIC,
        _FLAGS,
        _check(_FLAGS),
        _padded(block),
        check,
        index,
        _check(index),
        _check(footer),
        footer,
    )
    return b"".join([*parts, _FOOTER_MAGIC])


def _check(content: bytes | memoryview) -> bytes:
    return struct.pack("<I", crc32(content))


def _padded(content: bytes) -> bytes:
    return content + bytes(-len(content) % 4)


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + _varint(number >> 7)
