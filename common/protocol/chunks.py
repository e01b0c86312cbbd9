"""Cutting a file into chunks, and putting it together again at the next hop."""

from hashlib import sha256

from common.limits import CHUNK_BYTES
from common.protocol.packets import Custody, Data, Part

_MAX_UNFINISHED = 16


def chunk_count(payload: bytes) -> int:
    return max(1, -(-len(payload) // CHUNK_BYTES))


def chunk_of(payload: bytes, index: int) -> bytes:
    return payload[index * CHUNK_BYTES : (index + 1) * CHUNK_BYTES]


def checksum(payload: bytes) -> bytes:
    return sha256(payload).digest() if payload else b""


class Reassembly:
    """The chunks of unfinished transfers. The sender keeps custody of those, so the oldest can go."""

    def __init__(self) -> None:
        self._chunks: dict[tuple[str, Part, bytes, int], dict[int, bytes]] = {}

    def add(self, data: Data) -> bytes | Custody | None:
        """The whole payload once its hash is right; or what to tell the sender; or nothing yet."""
        key = (data.task.id, data.part, data.sha256, data.chunks)
        chunks = self._chunks.pop(key, {})
        chunks[data.chunk] = data.payload
        if len(chunks) == data.chunks:
            payload = b"".join(chunks[index] for index in range(data.chunks))
            if checksum(payload) == data.sha256:
                return payload
            chunks = {}
        if len(self._chunks) == _MAX_UNFINISHED:
            del self._chunks[next(iter(self._chunks))]
        self._chunks[key] = chunks
        if data.more:
            return None
        missing = tuple(index for index in range(data.chunks) if index not in chunks)
        return Custody(data.task.id, data.part, data.hop, "missing", missing)
