"""Format 2's way of storing bytes once: a file's chunks are numbered pieces, cut out wherever they recur.

Pieces are told apart by their content alone, so the protocol can change without changing this.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from hashlib import sha256

import msgspec
from msgspec import Struct

from common.errors import ProtocolError
from common.limits import CHUNK_BYTES, MAX_MESSAGE_BYTES, MAX_PRODUCT_BYTES
from common.protocol.codec import without_crc
from common.quantities import Count

# Fewer bytes than this cost less to repeat than to look up.
_MIN_PIECE_BYTES = 256
# A run that failed on a message over the protocol's limit has recorded that message.
_MAX_STEP_BYTES = 2 * MAX_MESSAGE_BYTES
# Different files seldom share their pieces, so together they are not many times the size of those.
_MAX_REUSE = 8
_MALFORMED = (ProtocolError, ValueError, TypeError, OverflowError, RecursionError)


class Piece(Struct, frozen=True):
    """Bytes that other records refer to. Pieces are numbered from 0, in the order of the file."""

    data: bytes


class Cut(Struct, frozen=True):
    at: Count
    piece: Count


class Packed(Struct, frozen=True, omit_defaults=True):
    """Bytes with pieces cut out. Each piece goes back in at its offset in `rest`."""

    rest: bytes = b""
    cuts: tuple[Cut, ...] = ()


class Cutter:
    """Cuts pieces out of files and messages. It gives each new piece to `store`, and keeps only its hash."""

    def __init__(self, store: Callable[[Piece], None]) -> None:
        self._store = store
        self._numbers: dict[bytes, int] = {}

    def pack_file(self, content: bytes) -> Packed:
        return Packed(cuts=tuple(Cut(0, self._number(chunk)) for chunk in _chunks(content)))

    def new_bytes(self, content: bytes) -> int:
        """Return how many bytes `pack_file` would store."""
        return sum(len(chunk) for chunk in _chunks(content) if sha256(chunk).digest() not in self._numbers)

    def pack_message(self, wire: bytes) -> Packed:
        rest, cuts, done = bytearray(), [], 0
        for payload in _payloads_in(wire):
            start = wire.find(payload, done)
            if start >= 0:
                rest += wire[done:start]
                cuts.append(Cut(len(rest), self._number(payload)))
                done = start + len(payload)
        return Packed(bytes(rest) + wire[done:], tuple(cuts))

    def _number(self, data: bytes) -> int:
        digest = sha256(data).digest()
        if digest not in self._numbers:
            self._store(Piece(data))
            self._numbers[digest] = len(self._numbers)
        return self._numbers[digest]


class Joiner:
    """A recording's pieces, and the means to put them back.

    It raises ValueError, before it joins anything, for cuts that it cannot fill or that give too many bytes.
    """

    def __init__(self) -> None:
        self._pieces: list[bytes | memoryview] = []
        self._files: dict[Packed, bytes] = {}
        self._room_bytes = MAX_PRODUCT_BYTES

    def add(self, piece: Piece) -> None:
        self._pieces.append(piece.data)
        self._room_bytes += _MAX_REUSE * len(piece.data)

    def check(self, packed: Packed, limit_bytes: int = _MAX_STEP_BYTES) -> int:
        """Return how many bytes the cuts put back."""
        size_bytes = done = 0
        for cut in packed.cuts:
            if cut.piece >= len(self._pieces) or not done <= cut.at <= len(packed.rest):
                raise ValueError(f"there is no piece {cut.piece} to go at byte {cut.at}")
            size_bytes += len(self._pieces[cut.piece])
            done = cut.at
            if size_bytes > limit_bytes:
                raise ValueError(f"its pieces come to more than the limit of {limit_bytes // 2**20} MiB")
        return size_bytes

    def join(self, packed: Packed, limit_bytes: int = _MAX_STEP_BYTES) -> bytes:
        self.check(packed, limit_bytes)
        parts: list[bytes | memoryview] = []
        done = 0
        for cut in packed.cuts:
            parts += packed.rest[done : cut.at], self._pieces[cut.piece]
            done = cut.at
        return b"".join([*parts, packed.rest[done:]])

    def join_file(self, packed: Packed, limit_bytes: int) -> bytes:
        """Join a file or a product. Its pieces become views of it, so that memory holds its bytes once."""
        size_bytes = self.check(packed, limit_bytes)
        if packed in self._files:
            return self._files[packed]
        self._room_bytes -= size_bytes
        if self._room_bytes < 0:
            raise ValueError(f"the files come to more than the limit of {_MAX_REUSE} times their pieces")
        content, moved = self.join(packed, limit_bytes), 0
        for cut in packed.cuts:
            start, size = cut.at + moved, len(self._pieces[cut.piece])
            self._pieces[cut.piece] = memoryview(content)[start : start + size]
            moved += size
        self._files[packed] = content
        return content


def _chunks(content: bytes) -> Iterator[bytes]:
    return (content[start : start + CHUNK_BYTES] for start in range(0, len(content), CHUNK_BYTES))


def _payloads_in(wire: bytes) -> list[bytes]:
    """Return the long byte strings of a MessagePack document, in order, looking inside its frames."""
    if len(wire) >= _MIN_PIECE_BYTES:
        with suppress(*_MALFORMED):  # an outside agent may answer anything
            return list(_payloads([msgspec.msgpack.decode(wire)]))
    return []


def _payloads(values: Iterable[object]) -> Iterator[bytes]:
    for value in values:
        if isinstance(value, dict | list):
            yield from _payloads(value.values() if isinstance(value, dict) else value)
        elif isinstance(value, bytes) and len(value) >= _MIN_PIECE_BYTES:
            try:
                packet = msgspec.msgpack.decode(without_crc(value))
            except _MALFORMED:
                yield value
            else:
                yield from _payloads([packet])
