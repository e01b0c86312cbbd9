"""Cutting a part into frames, and putting those together again. Counted bits are a file without bytes."""

from collections.abc import Iterator
from hashlib import sha256

from msgspec import Struct

from common.limits import CHUNK_BITS, CHUNK_BYTES, MAX_CHUNKS
from common.protocol.packets import Custody, Data, Part
from common.protocol.ranges import Range, Ranges, first_bits, minus, union, whole
from common.recent import Recent

_MAX_UNFINISHED = 16

# A burst's sender, its task, its part, the links that it has crossed and the hash of that part's file.
_BurstKey = tuple[str, str, Part, int, bytes]


def chunk_count(payload: bytes) -> int:
    return max(1, -(-len(payload) // CHUNK_BYTES))


def chunk_of(payload: bytes, index: int) -> bytes:
    return payload[index * CHUNK_BYTES : (index + 1) * CHUNK_BYTES]


def checksum(payload: bytes) -> bytes:
    return sha256(payload).digest() if payload else b""


def by_chunk(ranges: Ranges) -> Iterator[Range]:
    """Yield the same bits, cut wherever one of a file's chunks ends."""
    for start, end in ranges:
        while start < end:
            boundary = (start // CHUNK_BITS + 1) * CHUNK_BITS
            yield start, min(end, boundary)
            start = boundary


class Fragment(Struct, frozen=True):
    """Some of a part. `payload` has the bytes of its ranges, end to end, if the task has a file."""

    ranges: Ranges = ()
    payload: bytes = b""

    def read(self, start: float, end: float) -> bytes:
        """Return the bytes from one bit to another, which must lie within one of its ranges."""
        if not self.payload:
            return b""
        skipped_bits = 0.0
        for first, last in self.ranges:
            if first <= start < last:
                from_bit, to_bit = int(skipped_bits + start - first), int(skipped_bits + end - first)
                return self.payload[from_bit // 8 : to_bit // 8]
            skipped_bits += last - first
        return b""

    def only(self, ranges: Ranges) -> "Fragment":
        """Return the fragment cut down to `ranges`, which must lie within its own."""
        if ranges == self.ranges:
            return self
        return Fragment(ranges, b"".join(self.read(*one) for one in ranges) if self.payload else b"")

    def without(self, ranges: Ranges) -> "Fragment":
        return self.only(minus(self.ranges, ranges))


def join(*fragments: Fragment) -> Fragment:
    """Return one fragment with all the bits of several. Where two overlap, either's bytes will do."""
    fragments = tuple(fragment for fragment in fragments if fragment.ranges)
    if len(fragments) == 1:
        return fragments[0]
    contents = [
        (start, end, fragment.read(start, end))
        for fragment in fragments
        if fragment.payload
        for start, end in fragment.ranges
    ]
    payload, reached = [], 0.0
    for start, end, content in sorted(contents):
        payload.append(content[int(max(reached - start, 0)) // 8 :])
        reached = max(reached, end)
    return Fragment(union(*(fragment.ranges for fragment in fragments)), b"".join(payload))


def answer_to(data: Data, held: Ranges, sender: str = "") -> Custody:
    """Return the answer to a frame from a receiver that has, or has had, these ranges of its part."""
    if not minus(whole(data.bits), held):
        return Custody(data.task.id, data.part, data.hop, "taken", sender=sender)
    return Custody(data.task.id, data.part, data.hop, "partial", (), held[:MAX_CHUNKS], data.range[0], sender)


class Reassembly:
    """Gathers the frames of bursts under way. Their senders still have custody, so the oldest can go."""

    def __init__(self) -> None:
        self._frames: Recent[_BurstKey, tuple[Data, dict[Range, Fragment]]] = Recent(_MAX_UNFINISHED)

    def add(self, sender: str, data: Data, cut_bits: float | None) -> Fragment | Custody | None:
        """Take in a frame, and return None while its burst goes on.

        At the burst's end, return what it brought, or what to ask of a sender that deals in whole parts.
        """
        key = (sender, data.task.id, data.part, data.hop, data.sha256)
        _, frames = self._frames.pop(key, (data, {}))
        self._frames[key] = (data, frames)
        arrived = Fragment((data.range,), data.payload)
        if data.sha256 and not data.payload:  # it claims a file's bits, and brings none of them
            arrived = Fragment()
        elif cut_bits is not None:
            arrived = arrived.only(first_bits(arrived.ranges, cut_bits))
        frames.update(dict.fromkeys(arrived.ranges, arrived))
        if data.more and cut_bits is None and (data.is_fragment or len(frames) < data.chunks):
            return None
        burst = join(*frames.values())
        if data.is_fragment or (burst.ranges == whole(data.bits) and checksum(burst.payload) == data.sha256):
            del self._frames[key]
            return burst
        if len(frames) >= data.chunks:
            frames.clear()
        had = {start // CHUNK_BITS for start, _ in frames}
        missing = tuple(index for index in range(data.chunks) if index not in had)
        return None if data.more else Custody(data.task.id, data.part, data.hop, "missing", missing)

    def trim(self, room_bits: float) -> None:
        """Drop the latest frames of fragments that a satellite's storage could not take."""
        if not self._frames:
            return
        bursts = [frames for data, frames in self._frames.values() if data.is_fragment]
        if CHUNK_BITS * sum(map(len, bursts)) > room_bits:
            excess_bits = sum(end - start for frames in bursts for start, end in frames) - room_bits
            for frames in reversed(bursts):
                while frames and excess_bits > 0:
                    start, end = frames.popitem()[0]
                    excess_bits -= end - start

    def flush(
        self, sender: str, task: str, part: Part, hop: int | None = None
    ) -> tuple[Data, Fragment] | None:
        """End a burst whose last frame was lost. Return one of its frames and what it brought, if any."""
        for key, (data, frames) in self._frames.items():
            if key[:3] == (sender, task, part) and hop in (None, data.hop) and data.is_fragment:
                del self._frames[key]
                return data, join(*frames.values())
        return None
