"""Walking an MCAP file from its start, with every checksum verified.

The library's own readers skip the checksums of attachments and of the summary, and cannot tell a cut
file from a damaged one.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Attachment, Chunk, McapRecord, Metadata
from mcap.stream_reader import breakup_chunk

MAGIC = b"\x89MCAP0\r\n"

_HEAD = struct.Struct("<BQ")
_CRC_BYTES = 4
_MAX_CHUNK_BYTES = 2**31


class CutError(Exception):
    """The file ends early. Every record before this point was whole."""


class DamageError(Exception):
    pass


def read_records(file: BinaryIO) -> Iterator[McapRecord]:
    """Yield the metadata, attachments, channels and messages of a file that starts with `MAGIC`."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - len(MAGIC), len(MAGIC)))
    was_closed = file.read() == MAGIC
    offset, section_crc = file.seek(len(MAGIC)), zlib.crc32(MAGIC)
    while True:
        head = file.read(_HEAD.size)
        opcode, length = _HEAD.unpack(head) if len(head) == _HEAD.size else (0, 0)
        # No record has opcode 0, but a power cut can leave a tail of zeros.
        if not opcode or offset + _HEAD.size + length > size:
            raise DamageError(f"the record at byte {offset:,} is not whole") if was_closed else CutError
        body = file.read(length)
        try:
            if opcode == Opcode.DATA_END:
                _verify(section_crc, body)
            elif opcode == Opcode.FOOTER:
                _verify(zlib.crc32(head + body[:-_CRC_BYTES], section_crc), body)
                break
            records = _parse(opcode, body)
        except Exception as error:  # each decompressor has errors of its own
            raise DamageError(f"the record at byte {offset:,} is corrupt ({error})") from None
        yield from records
        section_crc = 0 if opcode == Opcode.DATA_END else zlib.crc32(body, zlib.crc32(head, section_crc))
        offset += _HEAD.size + length
    tail = file.read(len(MAGIC) + 1)
    if tail != MAGIC:
        raise CutError if MAGIC.startswith(tail) else DamageError("it does not end as an MCAP file does")


def _parse(opcode: int, body: bytes) -> list[McapRecord]:
    stream = ReadDataStream(BytesIO(body))
    if opcode == Opcode.METADATA:
        return [Metadata.read(stream)]
    if opcode == Opcode.ATTACHMENT:
        _verify(zlib.crc32(memoryview(body)[:-_CRC_BYTES]), body)
        return [Attachment.read(stream)]
    if opcode == Opcode.CHUNK:
        chunk = Chunk.read(stream)
        if chunk.uncompressed_size > _MAX_CHUNK_BYTES:
            raise ValueError("a chunk of more than 2 GiB")
        return breakup_chunk(chunk, validate_crc=True)
    return []


def _verify(crc: int, body: bytes) -> None:
    """Check the checksum in which a record ends. Zero means that the writer computed none."""
    if int.from_bytes(body[-_CRC_BYTES:], "little") not in (0, crc):
        raise ValueError("wrong checksum")
