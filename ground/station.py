"""A station: it takes custody of data, does the cloud processing, and delivers each task once."""

from collections.abc import Callable, Mapping

from msgspec import Struct

from common.errors import ProtocolError
from common.node.core import Reaction, is_due
from common.payload import Processor
from common.protocol import messages as events
from common.protocol.chunks import Reassembly
from common.protocol.codec import decode_as, unpack_frame
from common.protocol.packets import PLANNER, Custody, Data, Part, Receipt, Release

_FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 5.0


class StationConfig(Struct, frozen=True):
    frequency_hz: float


class Archive:
    """The stations' common store. Copies of one task may land at different stations."""

    def __init__(
        self, find_processor: Callable[[str], Processor], keep_product: Callable[[str, bytes], None]
    ) -> None:
        self.find_processor = find_processor
        self.keep_product = keep_product
        self.taken: set[tuple[str, Part]] = set()
        self.finished_shares: dict[str, float] = {}

    def boot_station(self, boot: events.Boot, stored: Mapping[str, bytes]) -> "Station":
        return Station(decode_as(StationConfig, boot.config), self)


class Station:
    def __init__(self, config: StationConfig, archive: Archive) -> None:
        self._config = config
        self._archive = archive
        self._reassembly = Reassembly()
        self._processing: dict[str, tuple[Data, bytes]] = {}
        self._receipts: dict[str, tuple[float, float]] = {}

    def step(self, now_s: float, event: events.Event, sensors: events.Sensors) -> Reaction:
        out = Reaction()
        if isinstance(event, events.Receive):
            self._receive(out, now_s, event)
        elif isinstance(event, events.Processed):
            data, payload = self._processing.pop(event.task)
            product = self._archive.find_processor(data.task.processor)(payload) if payload else b""
            self._finish(out, now_s, data, product)
        for task, (due_s, pause_s) in self._receipts.items():
            if is_due(due_s, now_s):
                out.send(PLANNER, Receipt(task))
                self._receipts[task] = (now_s + pause_s, min(2 * pause_s, _LONGEST_PAUSE_S))
            out.wake_by(self._receipts[task][0])
        return out

    def _receive(self, out: Reaction, now_s: float, event: events.Receive) -> None:
        try:
            packet = unpack_frame(event.frame)
        except ProtocolError as error:
            out.note("malformed", f"dropped a frame from {event.sender}: {error}")
            return
        if isinstance(packet, Release) and event.sender == PLANNER:
            self._receipts.pop(packet.task, None)
        elif isinstance(packet, Data) and (answer := self._take(out, now_s, packet)):
            out.send(event.sender, answer)

    def _take(self, out: Reaction, now_s: float, data: Data) -> Custody | None:
        task, taken = data.task.id, Custody(data.task.id, data.part, data.hop, "taken")
        if (task, data.part) in self._archive.taken:
            if self._is_whole(task):  # the planner may be routing this copy, unaware
                self._receipts[task] = (now_s, _FIRST_PAUSE_S)
            return None if data.more else taken
        payload = self._reassembly.add(data)
        if not isinstance(payload, bytes):
            return payload
        self._archive.taken.add((task, data.part))
        if data.part == "raw":
            self._processing[task] = (data, payload)
            out.do(events.Process(task, data.bits, self._config.frequency_hz))
        else:
            self._finish(out, now_s, data, payload)
        return taken

    def _finish(self, out: Reaction, now_s: float, data: Data, product: bytes) -> None:
        task, shares = data.task.id, self._archive.finished_shares
        if self._is_whole(task):
            return
        shares[task] = shares.get(task, 0.0) + data.share
        if self._is_whole(task):
            if data.task.processor:
                self._archive.keep_product(task, product)
            out.do(events.Delivered(task))
            self._receipts[task] = (now_s, _FIRST_PAUSE_S)

    def _is_whole(self, task: str) -> bool:
        return self._archive.finished_shares.get(task, 0.0) >= 1 - 1e-12
