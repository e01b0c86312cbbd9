"""Follows each task's bits and bytes, from its source to its delivery."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from hashlib import sha256

from common.limits import CHUNK_BITS
from common.protocol.packets import Data
from sim.analysis.audit.bits import Bits
from sim.analysis.audit.givens import Givens, Order
from sim.analysis.audit.hardware import ground_bps
from sim.analysis.audit.model import Breaches
from sim.analysis.audit.storage import Stores
from sim.analysis.audit.tolerances import ROUNDING, tick_s

_EVERYTHING = (0.0, math.inf)


def extent(data: Data) -> tuple[float, float]:
    """The first bit that a frame carries, and how many. Its bytes, if any, count over what it claims."""
    first, bits = data.fragment or (data.chunk * CHUNK_BITS, data.bits)
    if data.payload:
        bits = 8.0 * len(data.payload)
    return first, bits


@dataclass
class _Part:
    """A part as its source described it, and what has `landed`. A product's bytes are in `pieces`."""

    share: float
    bits: float
    sha256: bytes
    landed: Bits = field(default_factory=Bits)
    pieces: dict[int, bytes] = field(default_factory=dict)
    whole_s: float = math.inf


class Cargo:
    """Checks each task's data as it is sent, received and delivered.

    `delivered_s` has the time of each delivery, and `products` the hash of each product that came down.
    """

    def __init__(self, givens: Givens, breaches: Breaches) -> None:
        self.delivered_s: dict[str, float] = {}
        self.products: dict[str, str] = {}
        self.stores = Stores()
        self.ground_bps = ground_bps(givens.settings.cpu)
        self.orders = {order.task.id: order for order in givens.orders}
        self._stations = frozenset(givens.network.stations)
        self._breaches = breaches
        self._has_helpers = givens.settings.planner.processing == "anywhere"
        self._processed_bits: dict[tuple[str, str], float] = defaultdict(float)
        self._parts: dict[str, dict[str, _Part]] = defaultdict(dict)
        self._received: dict[tuple[str, str, str], Bits] = defaultdict(Bits)
        self._made: dict[tuple[str, str], Bits] = defaultdict(Bits)  # what each has sent of its own products

    def captured(self, time_s: float, node: str, task: str) -> None:
        self.stores.came(time_s, node, task, "raw", _EVERYTHING)

    def processing(self, time_s: float, node: str, task: str, bits: float) -> None:
        """Note that a job uses raw data. Which a helper uses is known only if that is all that came to it."""
        order = self.orders.get(task)
        if order is None or (node == order.task.source and not (self._has_helpers and self._parts[task])):
            self.stores.used(time_s, node, task, "raw", (0.0, bits))
        elif node != order.task.source and bits >= (raw := self._received[node, task, "raw"]).count:
            for came in raw.ranges():
                self.stores.used(time_s, node, task, "raw", came)

    def processed(self, time_s: float, node: str, task: str, bits: float) -> None:
        self._processed_bits[node, task] += bits
        self.stores.came(time_s, node, task, "processed", _EVERYTHING)

    def sending(self, time_s: float, node: str, data: Data) -> None:
        order, (first, bits) = self.orders[data.task.id], extent(data)
        task = order.task.id
        self.stores.used(time_s, node, task, data.part, (first, first + bits))
        if data.hop == 0 and (node == order.task.source or data.part == "processed"):
            part = self._parts[task].get(data.part)
            if part is None or (part.share, part.bits, part.sha256) != (data.share, data.bits, data.sha256):
                self._parts[task][data.part] = _Part(data.share, data.bits, data.sha256)
            flaw = self._flaw_at_origin(time_s, node, order, data)
        elif not self._received[node, task, data.part].covers(first, first + bits):
            flaw = (
                f"sent bits {first:.9g} to {first + bits:.9g} of the {data.part} part, which never came to it"
            )
        else:
            flaw = ""
        flaw = flaw or _flaw_in_bytes(order, data)
        if flaw:
            self._breaches.add("bytes", time_s, node, task, flaw)

    def received(self, time_s: float, node: str, data: Data, cut_bits: float | None) -> None:
        task, (first, bits) = data.task.id, extent(data)
        end = first + (bits if cut_bits is None else min(bits, cut_bits))
        if node not in self._stations:
            self._received[node, task, data.part].mark(first, end)
            self.stores.came(time_s, node, task, data.part, (first, end), data.more and cut_bits is None)
            return
        part = self._parts[task].get(data.part)
        if part and task not in self.delivered_s:
            part.landed.mark(first, end)
            piece = data.payload[: int(end - first) // 8] if data.part == "processed" else b""
            if len(piece) > len(part.pieces.get(int(first) // 8, b"")):
                part.pieces[int(first) // 8] = piece
            if part.landed.covers(0.0, part.bits):
                part.whole_s = min(part.whole_s, time_s)

    def delivered(self, time_s: float, station: str, task: str) -> None:
        place, parts = (time_s, station, task), self._parts[task]
        if task in self.delivered_s:
            self._breaches.add(
                "delivery", *place, f"was delivered again, after {self.delivered_s[task]:.9g} s"
            )
            return
        self.delivered_s[task] = time_s
        whole = {name: part for name, part in parts.items() if part.whole_s <= time_s}
        if sum(part.share for part in whole.values()) < 1 - ROUNDING and not self._is_down_in_both_parts(
            task
        ):
            counts = (f"{p.landed.count:.9g} of {p.bits:.9g} {name} bits" for name, p in parts.items())
            self._breaches.add(
                "delivery", *place, f"was delivered with {' and '.join(counts) or 'nothing'} down"
            )
        elif "processed" in whole:
            self._check_product(place, whole["processed"])
        processed_share = whole["processed"].share if "processed" in whole else 0.0
        if "raw" in whole and processed_share < 1 - ROUNDING:
            raw = whole["raw"]
            ready_s = raw.whole_s + raw.bits / self.ground_bps * (1 - ROUNDING)
            if time_s + tick_s(time_s) < ready_s:
                self._breaches.add(
                    "delivery", *place, f"was delivered, but its processing takes until {ready_s:.9g} s"
                )

    def _check_product(self, place: tuple[float, str, str], part: _Part) -> None:
        if part.pieces:
            content = bytearray()
            for offset, piece in sorted(part.pieces.items()):
                content[offset : offset + len(piece)] = piece
            _, _, task = place
            part.pieces = {}
            self.products[task] = sha256(content).hexdigest()
            if self.products[task] != part.sha256.hex():
                self._breaches.add(
                    "bytes", *place, "the product that came down is not the one that its source hashed"
                )

    def _is_down_in_both_parts(self, task: str) -> bool:
        """Return whether the raw data is down for each bit of a counted task's product that is not."""
        parts, order = self._parts[task], self.orders[task]
        if order.payload or len(parts) < 2 or any(part.share < 1 for part in parts.values()):
            return False
        gaps = parts["processed"].landed.gaps(parts["processed"].bits)
        return all(_covers_raw(parts["raw"].landed, order, *gap) for gap in gaps)

    def _flaw_in_making(self, node: str, order: Order, data: Data) -> str:
        """Why a satellite cannot have made this piece of a product, or an empty string."""
        task, (first, bits) = order.task, extent(data)
        made, raw = self._made[node, task.id], self._received[node, task.id, "raw"]
        made.mark(first, first + bits)
        owed_bits, done_bits = data.share * task.size_bits, self._processed_bits[node, task.id]
        if self._has_helpers and data.share == 1 and not order.payload:
            # Each of a helper's ranges may begin up to one bit of the product early.
            owed_bits = (made.count - len(made.gaps(data.bits))) * task.reduction
        if node != task.source:
            has_had = (
                raw.covers(0.0, task.size_bits)
                if order.payload
                else _covers_raw(raw, order, first, first + bits)
            )
            if not (self._has_helpers and has_had):
                return "sent as its own the product of raw data that it was never given to process"
        if done_bits < owed_bits * (1 - ROUNDING):
            return f"sent the product of {owed_bits:.9g} bits, having processed {done_bits:.9g}"
        return ""

    def _flaw_at_origin(self, time_s: float, node: str, order: Order, data: Data) -> str:
        """Why a source or a helper cannot have had this data to send, or an empty string."""
        task = order.task
        owed_bits = data.share * task.size_bits
        if time_s < order.release_s:
            return f"sent an image that it takes only at {order.release_s:.9g} s"
        if data.part == "processed":
            if flaw := self._flaw_in_making(node, order, data):
                return flaw
            owed_bits = 0.0 if order.payload else owed_bits / task.reduction
        if data.bits < owed_bits * (1 - ROUNDING):
            return f"passed off {data.bits:.9g} bits as a {data.part} part of {owed_bits:.9g}"
        return ""


def _covers_raw(raw: Bits, order: Order, first: float, end: float) -> bool:
    """Return whether some raw data makes a range of a counted product, to within a bit at each end."""
    reduction = order.task.reduction
    from_bit, to_bit = (first + 1.001) * reduction, min((end - 1.001) * reduction, order.task.size_bits)
    return raw.covers(from_bit, to_bit) if from_bit < to_bit else raw.count > 0


def _flaw_in_bytes(order: Order, data: Data) -> str:
    """How the frame's bytes differ from what it claims or from its task's file, or an empty string."""
    first, bits = extent(data)
    if not data.payload:
        is_empty_product = data.part == "processed" and data.bits <= 1
        if order.payload and not is_empty_product:
            return f"claimed {bits:.9g} bits of a file, and sent no byte"
        return ""
    if data.fragment:
        claimed_bits = data.fragment[1]
    else:
        claimed_bits = data.bits - first if data.chunk == data.chunks - 1 else CHUNK_BITS
    if bits != claimed_bits:
        return f"claimed {claimed_bits:.9g} bits for a frame that has {bits:.9g}"
    if data.part == "raw" and data.payload != order.payload[int(first) // 8 : int(first + bits) // 8]:
        return f"sent other bytes than its file has from byte {int(first) // 8}"
    return ""
