"""A station: it takes custody of data, does the cloud processing, and delivers each task once."""

from collections.abc import Callable, Mapping

from msgspec import Struct

from common.backoff import RECEIPT
from common.errors import ProtocolError
from common.node.core import Reaction, is_due
from common.payload import Processor
from common.protocol import messages as events
from common.protocol.codec import decode_as, unpack_frame
from common.protocol.fragments import Fragment, Reassembly, answer_to, checksum, join
from common.protocol.packets import PLANNER, Custody, Data, Grant, Offer, Part, Receipt, Release
from common.protocol.ranges import Ranges, union, whole

_ALL = 1 - 1e-12


class StationConfig(Struct, frozen=True):
    """The processor's clock, and when the planner hears of a task.

    Where tasks are `waiting` for satellites, that is once it is down, and not once it is processed.
    """

    frequency_hz: float
    waiting: bool = False


class Archive:
    """The stations' common store. Fragments and copies of one task may land at different stations."""

    def __init__(
        self, find_processor: Callable[[str], Processor], keep_product: Callable[[str, bytes], None]
    ) -> None:
        self.find_processor = find_processor
        self.keep_product = keep_product
        self.held: dict[tuple[str, Part], Ranges] = {}
        self.landed_shares: dict[str, float] = {}
        self.finished_shares: dict[str, float] = {}
        self._fragments: dict[tuple[str, Part], list[Fragment]] = {}

    def boot_station(self, boot: events.Boot, stored: Mapping[str, bytes]) -> "Station":
        return Station(decode_as(StationConfig, boot.config), self)

    def add(self, data: Data, fragment: Fragment) -> bytes | None:
        """Keep a fragment. Return the part's payload if the part is now whole and its hash is right."""
        key = (data.task.id, data.part)
        self._fragments.setdefault(key, []).append(fragment)
        self.held[key] = union(self.held.get(key, ()), fragment.ranges)
        if self.held[key] != whole(data.bits):
            return None
        payload = join(*self._fragments.pop(key)).payload
        is_stripped = data.task.processor and not payload and data.bits > 1
        if is_stripped or checksum(payload) != data.sha256:
            del self.held[key]
            return None
        self.landed_shares[data.task.id] = self.landed_shares.get(data.task.id, 0.0) + data.share
        return payload


class Station:
    """One station's state machine. It repeats its receipts until the planner has answered them."""

    def __init__(self, config: StationConfig, archive: Archive) -> None:
        self._config = config
        self._archive = archive
        self._reassembly = Reassembly()
        self._processing: dict[str, tuple[Data, bytes]] = {}
        self._receipts: dict[str, None] = {}
        self._repeat_at_s = self._pause_s = 0.0

    def step(self, now_s: float, event: events.Event, sensors: events.Sensors) -> Reaction:
        out = Reaction()
        if isinstance(event, events.Receive):
            self._receive(out, now_s, event)
        elif isinstance(event, events.Processed):
            data, payload = self._processing.pop(event.task)
            product = self._archive.find_processor(data.task.processor)(payload) if payload else b""
            if self._finish(out, data, product) and not self._config.waiting:
                self._send_receipt(out, now_s, event.task)
        if self._receipts and is_due(self._repeat_at_s, now_s):  # one will do, until the planner answers it
            out.send(PLANNER, Receipt(next(iter(self._receipts))))
            self._pause_s = RECEIPT.after_s(self._pause_s)
            self._repeat_at_s = now_s + self._pause_s
        out.wake_by(self._repeat_at_s if self._receipts else None)
        return out

    def _receive(self, out: Reaction, now_s: float, event: events.Receive) -> None:
        try:
            packet = unpack_frame(event.frame)
        except ProtocolError as error:
            out.note("malformed", f"dropped a frame from {event.sender}: {error}")
            return
        match packet:
            case Release() if event.sender == PLANNER:
                self._on_release(out, now_s, packet.task)
            case Data():
                self._on_data(out, now_s, event, packet)
            case Offer():
                if unanswered := self._reassembly.flush(event.sender, packet.task, packet.part):
                    self._take(out, now_s, *unanswered)
                held = self._archive.held.get((packet.task, packet.part), ())
                out.send(event.sender, Grant(packet.task, packet.part, packet.hop, packet.length_bits, held))

    def _on_release(self, out: Reaction, now_s: float, task: str) -> None:
        """Take the planner's answer to a receipt."""
        self._receipts.pop(task, None)
        if self._pause_s > RECEIPT.first_s:  # the planner is back, and has missed the others too
            missed, self._receipts = self._receipts, {}
            for other in missed:
                self._send_receipt(out, now_s, other)

    def _on_data(self, out: Reaction, now_s: float, event: events.Receive, data: Data) -> None:
        """Take in one frame. At the end of its burst, store it, answer it and send any receipt."""
        key, is_last = (data.task.id, data.part), not data.more or event.bits is not None
        is_news = False
        if self._archive.held.get(key) == whole(data.bits):
            # The planner may be routing this copy, unaware.
            is_news = is_last and self._is_down(data.task.id)
        else:
            burst = self._reassembly.add(event.sender, data, event.bits)
            if isinstance(burst, Custody):
                out.send(event.sender, burst)
            if not isinstance(burst, Fragment):
                return
            is_last, is_news = True, self._store(out, data, burst)
        if is_last:
            held = self._archive.held.get(key, ())
            refusal = Custody(*key, data.hop, "refused")
            out.send(event.sender, answer_to(data, held) if held or event.bits is not None else refusal)
            if event.bits is not None:  # the link may have gone with the rest
                out.send(PLANNER, answer_to(data, held, event.sender))
        if is_news:
            self._send_receipt(out, now_s, data.task.id)

    def _take(self, out: Reaction, now_s: float, data: Data, burst: Fragment) -> None:
        """Store a burst whose last frame was lost."""
        is_whole = self._archive.held.get((data.task.id, data.part)) == whole(data.bits)
        if not is_whole and self._store(out, data, burst):
            self._send_receipt(out, now_s, data.task.id)

    def _store(self, out: Reaction, data: Data, burst: Fragment) -> bool:
        """Archive a burst, and process a part that it completes. Return whether a receipt is due."""
        if (payload := self._archive.add(data, burst)) is None:
            return False
        if data.part == "raw":
            self._processing[data.task.id] = (data, payload)
            out.do(events.Process(data.task.id, data.bits, self._config.frequency_hz))
        else:
            self._finish(out, data, payload)
        return self._is_down(data.task.id)

    def _finish(self, out: Reaction, data: Data, product: bytes) -> bool:
        """Count a part as processed, and return whether that completes and so delivers its task."""
        task, shares = data.task.id, self._archive.finished_shares
        before = shares.get(task, 0.0)
        shares[task] = before + data.share
        is_complete = before < _ALL <= shares[task]
        if is_complete:
            if data.task.processor:
                self._archive.keep_product(task, product)
            out.do(events.Delivered(task))
        return is_complete

    def _is_down(self, task: str) -> bool:
        shares = self._archive.landed_shares if self._config.waiting else self._archive.finished_shares
        return shares.get(task, 0.0) >= _ALL

    def _send_receipt(self, out: Reaction, now_s: float, task: str) -> None:
        if not self._receipts:
            self._repeat_at_s, self._pause_s = now_s + RECEIPT.first_s, RECEIPT.first_s
        self._receipts[task] = None
        out.send(PLANNER, Receipt(task))
