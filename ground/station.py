"""A station: it takes custody of data, does the cloud processing, and delivers each task once."""

import math
from collections.abc import Mapping

from msgspec import Struct

from common.backoff import RECEIPT
from common.errors import ProtocolError
from common.node.core import Reaction, is_due
from common.node.work import DeviceEvent, Failed, Finished, Work
from common.protocol import messages as events
from common.protocol.codec import decode_as, unpack_frame
from common.protocol.fragments import Fragment, Reassembly, answer_to
from common.protocol.identity import find_clash, identity_of
from common.protocol.packets import PLANNER, Custody, Data, Grant, Offer, Receipt, Release
from common.protocol.ranges import whole
from ground.archive import Archive

__all__ = ["Archive", "Station", "StationConfig", "boot_station"]

# A task that a full disk has stalled is taken up again this often.
_RETRY_S = 2.0


class StationConfig(Struct, frozen=True):
    """The clock of a station's processor, and when the station sends the planner a task's receipt.

    `waiting` is the name that configurations and programs use for `sends_receipt_on_landing`.
    """

    frequency_hz: float
    waiting: bool = False

    @property
    def sends_receipt_on_landing(self) -> bool:
        """Whether a receipt goes once the task is down, and not once it is processed.

        That frees the task's satellites sooner for the tasks that wait for them.
        """
        return self.waiting


def boot_station(archive: Archive, boot: events.Boot, stored: Mapping[str, bytes]) -> "Station":
    return Station(decode_as(StationConfig, boot.config), archive)


class Station:
    """One station's state machine. It answers data only once that is in the archive.

    It repeats its receipts until the planner has answered them. A processor that makes the product itself
    raises `Finished` or `Failed` in place of `Processed`. Where `ids_may_clash`, each receipt describes
    its task.
    """

    def __init__(self, config: StationConfig, archive: Archive, ids_may_clash: bool = False) -> None:
        self._config = config
        self._ids_may_clash = ids_may_clash
        self._archive = archive
        self._reassembly = Reassembly()
        self._processing: dict[str, tuple[Data, bytes]] = {}
        self._receipts: dict[str, None] = {}
        self._repeat_at_s = self._pause_s = 0.0
        self._stalled = dict.fromkeys(archive.duties())
        self._retry_at_s = -math.inf

    def step(self, now_s: float, event: DeviceEvent, sensors: events.Sensors) -> Reaction:
        """Handle one event, and return what to do."""
        out = Reaction()
        if isinstance(event, events.Receive):
            self._receive(out, now_s, event)
        elif isinstance(event, events.Processed | Finished | Failed):
            self._on_processed(out, now_s, event)
        if self._stalled:
            self._resume_stalled(out, now_s)
        if self._receipts:
            self._repeat_receipt(out, now_s)
        return out

    def work_for(self, order: events.Process) -> Work:
        """Return the job, with its file, that the last step asked to have processed."""
        data, payload = self._processing[order.task]
        return Work(order.task, order.bits, order.frequency_hz, data.task.processor, payload)

    def _receive(self, out: Reaction, now_s: float, event: events.Receive) -> None:
        try:
            packet = unpack_frame(event.frame)
        except ProtocolError as error:
            out.note("malformed", f"dropped a frame from {event.sender}: {error}")
            return
        if isinstance(packet, Release) and event.sender == PLANNER:
            self._on_receipt_answered(out, now_s, packet.task)
        if not isinstance(packet, Data | Offer):
            return
        task = packet.task.id if isinstance(packet, Data) else packet.task
        try:
            if isinstance(packet, Data):
                self._on_data(out, now_s, event, packet)
            else:
                self._on_offer(out, now_s, event.sender, packet)
        except OSError as error:
            # The write may have completed a part before it failed, so the task is looked at again.
            self._stall(out, now_s, task, f"refused custody from {event.sender}: {error}")
            out.send(event.sender, Custody(task, packet.part, packet.hop, "refused"))

    def _on_receipt_answered(self, out: Reaction, now_s: float, task: str) -> None:
        """Take the planner's answer to a receipt."""
        self._receipts.pop(task, None)
        self._close_duty_if_done(task)
        if self._pause_s > RECEIPT.first_s:  # the planner is back, and has missed the others too
            missed, self._receipts = self._receipts, {}
            for other in missed:
                self._send_receipt(out, now_s, other)

    def _on_offer(self, out: Reaction, now_s: float, sender: str, offer: Offer) -> None:
        """Tell a sender what is held of a part. First store any burst of its whose last frame was lost."""
        entry = self._archive.entry(offer.task)
        unanswered = self._reassembly.flush(sender, offer.task, offer.part, offer.hop)
        clash = find_clash(offer.about, identity_of(entry.task)) if entry else ""
        if clash:
            out.note("clash", clash, offer.task)
        if entry and (clash or (unanswered and entry.clash_with(unanswered[0]))):
            self._archive.note_clash(entry, sender)
        if entry and sender in entry.clashing:  # it would take what is held for its own data, and drop that
            out.send(sender, Custody(offer.task, offer.part, offer.hop, "refused"))
            return
        if unanswered:
            data, burst = unanswered
            is_whole = self._archive.held(offer.task, offer.part) == whole(data.bits)
            if not is_whole and self._store(out, now_s, data, burst):
                self._send_receipt(out, now_s, offer.task)
        held = self._archive.held(offer.task, offer.part)
        out.send(sender, Grant(offer.task, offer.part, offer.hop, offer.length_bits, held))

    def _on_data(self, out: Reaction, now_s: float, event: events.Receive, data: Data) -> None:
        """Take in one frame. At the end of its burst, store the burst, answer it and send any receipt."""
        task, sender = data.task.id, event.sender
        is_last = not data.more or event.bits is not None
        entry = self._archive.entry(task)
        clash = entry.clash_with(data) if entry else ""
        if entry and clash:
            self._archive.note_clash(entry, sender)
            if is_last:
                out.note("clash", clash, task)
                out.send(sender, Custody(task, data.part, data.hop, "refused"))
            return
        if entry and entry.held.get(data.part) == whole(data.bits):
            if not is_last:
                return
            is_receipt_due = self._is_receipt_due(task)  # the planner may be routing this copy, unaware
        else:
            burst = self._reassembly.add(sender, data, event.bits)
            if isinstance(burst, Custody):  # it names the chunks that are missing
                out.send(sender, burst)
            if not isinstance(burst, Fragment):
                return
            is_receipt_due = self._store(out, now_s, data, burst)
        self._answer(out, event, data)
        if is_receipt_due:
            self._send_receipt(out, now_s, task)

    def _answer(self, out: Reaction, event: events.Receive, data: Data) -> None:
        """Tell a burst's sender what is held of the part."""
        held = self._archive.held(data.task.id, data.part)
        if event.bits is not None:  # the burst was cut, so its link may have gone
            out.send(event.sender, answer_to(data, held))
            out.send(PLANNER, answer_to(data, held, event.sender))
        elif held:
            out.send(event.sender, answer_to(data, held))
        else:
            out.send(event.sender, Custody(data.task.id, data.part, data.hop, "refused"))

    def _store(self, out: Reaction, now_s: float, data: Data, burst: Fragment) -> bool:
        """Archive a burst, and go on with a part that it completes. Return whether a receipt is due."""
        payload = self._archive.add(data, burst)
        landed = self._archive.land_in_both_parts(data) if payload is None else data
        if landed is None:
            return False
        if not (landed.part == "raw" and data.task.id in self._processing):
            self._take_up(out, now_s, landed, payload or b"")
        return self._is_receipt_due(data.task.id)

    def _take_up(self, out: Reaction, now_s: float, data: Data, payload: bytes) -> None:
        """Process a whole part that is raw, or finish one that is a product already."""
        if data.part == "raw":
            self._processing[data.task.id] = (data, payload)
            out.do(events.Process(data.task.id, data.bits, self._config.frequency_hz))
        else:
            self._finish(out, now_s, data, payload)

    def _on_processed(self, out: Reaction, now_s: float, event: events.Processed | Finished | Failed) -> None:
        data, payload = self._processing.pop(event.task)
        product: bytes | None = b""
        if isinstance(event, Failed):
            out.do(events.GaveUp(event.task, "lost", event.reason))
            product = None
        elif isinstance(event, Finished):
            product = event.product
        elif payload:
            product = self._archive.find_processor(data.task.processor)(payload)
        if self._finish(out, now_s, data, product) and not self._config.sends_receipt_on_landing:
            self._send_receipt(out, now_s, event.task)
        self._close_duty_if_done(event.task)

    def _finish(self, out: Reaction, now_s: float, data: Data, product: bytes | None) -> bool:
        """Archive a part's product, and return whether that completes its task."""
        try:
            completes = self._archive.finish(data, product)
        except OSError as error:
            self._stall(out, now_s, data.task.id, f"its product has to wait: {error}")
            return False
        if completes and product is not None:
            out.do(events.Delivered(data.task.id))
        return completes

    def _stall(self, out: Reaction, now_s: float, task: str, reason: str) -> None:
        """Report that the disk has failed a task, and have the task taken up again later."""
        out.note("disk", reason, task)
        if is_due(self._retry_at_s, now_s):
            self._retry_at_s = now_s + _RETRY_S
        self._stalled[task] = None

    def _resume_stalled(self, out: Reaction, now_s: float) -> None:
        """Go on with the tasks that a restart or a full disk has left unfinished, if it is time."""
        if is_due(self._retry_at_s, now_s):
            tasks, self._stalled = self._stalled, {}
            for task in tasks:
                try:
                    self._resume(out, now_s, task)
                except OSError as error:
                    self._stall(out, now_s, task, f"it has to wait: {error}")
        if self._stalled:
            out.wake_by(self._retry_at_s)

    def _resume(self, out: Reaction, now_s: float, task: str) -> None:
        entry = self._archive.entry(task)
        if entry and task not in self._processing:
            if self._archive.tidy(entry):
                out.do(events.Delivered(task))
            for part, data in list(entry.unfinished.items()):
                self._take_up(out, now_s, data, self._archive.payload(entry, part))
        if self._is_receipt_due(task):
            self._send_receipt(out, now_s, task)
        self._close_duty_if_done(task)

    def _close_duty_if_done(self, task: str) -> None:
        if task not in self._processing and task not in self._receipts and task not in self._stalled:
            self._archive.close_duty(task)

    def _is_receipt_due(self, task: str) -> bool:
        """Return whether a task has come so far that the planner is to have its receipt."""
        entry = self._archive.entry(task)
        if entry is None:
            return False
        return entry.has_landed if self._config.sends_receipt_on_landing else entry.is_finished

    def _send_receipt(self, out: Reaction, now_s: float, task: str) -> None:
        if not self._receipts:
            self._repeat_at_s, self._pause_s = now_s + RECEIPT.first_s, RECEIPT.first_s
        self._receipts[task] = None
        out.send(PLANNER, self._receipt(task))

    def _receipt(self, task: str) -> Receipt:
        entry = self._archive.entry(task) if self._ids_may_clash else None
        return Receipt(task, entry.task if entry else None)

    def _repeat_receipt(self, out: Reaction, now_s: float) -> None:
        """Repeat the oldest unanswered receipt when that is due. The others follow once it is answered."""
        if is_due(self._repeat_at_s, now_s):
            out.send(PLANNER, self._receipt(next(iter(self._receipts))))
            self._pause_s = RECEIPT.after_s(self._pause_s)
            self._repeat_at_s = now_s + self._pause_s
        out.wake_by(self._repeat_at_s)
