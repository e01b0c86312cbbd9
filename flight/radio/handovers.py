"""Handing custody to the next hop: offers, answers and time-outs."""

from common.limits import SMALL_BITS
from common.node.core import is_due
from common.protocol.config import AgentConfig
from common.protocol.messages import Waiting
from common.protocol.packets import Custody, Grant, Offer
from common.protocol.ranges import Ranges, overlap, union
from flight.capabilities import capabilities_of
from flight.data.custody import Bundle, BundleKey, Change, CustodyStore, Stage
from flight.radio.bursts import BurstController
from flight.radio.transfer import FragmentTransfer, Transfer, WholeTransfer
from flight.routes.departure import Departure
from flight.routes.navigator import Navigator
from flight.step import Agenda, StepContext

# The radio stays idle for an answer, or carries on for a less urgent task, no longer than this.
MOMENT_S = 1.0


class Handovers:
    """Owns each bundle's transfer, and acts on what the next hop answers. The `Sender` has the queue."""

    def __init__(
        self,
        config: AgentConfig,
        custody: CustodyStore,
        navigator: Navigator,
        bursts: BurstController,
        agenda: Agenda,
        ids_may_clash: bool,
    ) -> None:
        self._ids_may_clash = ids_may_clash
        self._retries = config.retries
        self._can = capabilities_of(config)
        self._custody = custody
        self._navigator = navigator
        self._bursts = bursts
        self._agenda = agenda
        self._transfers: dict[BundleKey, Transfer] = {}
        self._radio_waits_for: BundleKey | None = None
        # A reset or a failed hop may have left some of these bundles with the next hop already.
        self._in_doubt = {bundle.key for bundle in custody if bundle.stage is Stage.READY}

    def of(self, key: BundleKey) -> Transfer | None:
        """Return the transfer of the bundle that has this key, or None if it has none."""
        return self._transfers.get(key)

    def is_in_doubt(self, key: BundleKey) -> bool:
        """Return whether the next hop may have some of a bundle without having said so."""
        transfer = self._transfers.get(key)
        if transfer is None:
            return key in self._in_doubt
        return transfer.is_on_air or transfer.in_doubt or transfer.next_due_s() is not None

    def open(self, bundle: Bundle, departure: Departure) -> Transfer:
        """Return the transfer by which a bundle takes a departure.

        The bundle's transfer so far goes on if it has the same peer, and agrees on whether to use fragments.
        Otherwise a new transfer replaces it.
        """
        key = bundle.key
        earlier = self._transfers.get(key)
        is_worth_cutting = self._can.fragments_small_parts or bundle.bits > SMALL_BITS or bool(bundle.payload)
        in_fragments = self._can.may_fragment and is_worth_cutting and not departure.whole
        if earlier and earlier.peer == departure.peer and earlier.in_fragments == in_fragments:
            earlier.follow(departure)
            return earlier
        in_doubt = earlier.in_doubt if earlier else key in self._in_doubt
        self._in_doubt.discard(key)
        if in_fragments:
            self._transfers[key] = FragmentTransfer(departure, in_doubt, earlier)
        else:
            self._transfers[key] = WholeTransfer(departure, in_doubt)
        return self._transfers[key]

    def offer(
        self, step: StepContext, bundle: Bundle, transfer: Transfer, bits: float, airtime_s: float
    ) -> None:
        """Send the next hop an offer of so many bits, and set an alarm for when its grant is overdue.

        The offer asks what that hop has of the part, and for room for the bits.
        """
        patience_s = transfer.round_trip_s + self._retries.timeout_s
        transfer.await_grant(step.now_s + patience_s)
        self._agenda.wake_by(bundle.task.id, step.now_s + patience_s)
        about = bundle.task if self._ids_may_clash else None
        step.send(transfer.peer, Offer(*bundle.key, bits, min(2 * airtime_s + patience_s, 1e9), about))

    def offer_first(
        self, step: StepContext, bundle: Bundle, transfer: Transfer, bits: float, airtime_s: float
    ) -> None:
        """Send an offer before any burst, and keep the radio free for the bundle if the peer is near."""
        self.offer(step, bundle, transfer, bits, airtime_s)
        self._radio_waits_for = bundle.key if transfer.round_trip_s < MOMENT_S else None

    def keeps_radio_waiting(self) -> bool:
        """Return whether the radio is being kept free for a bundle whose grant is about to come."""
        key = self._radio_waits_for
        if key is None:
            return False
        if self._custody.find(key) is None:  # a later copy has replaced the bundle
            self.forget(key)
        return key in self._transfers and self._transfers[key].awaits_grant

    def end_burst(self, step: StepContext, cut_bits: float | None) -> None:
        """Free the radio, and start to wait for the answer to the burst that was on the air."""
        on_air = self._bursts.end()
        transfer = on_air.transfer
        answer_due_s = step.now_s + transfer.round_trip_s + self._retries.timeout_s
        was_cut = bool(on_air.frames) or (cut_bits is not None and on_air.stop_after_bits is None)
        link_is_up = transfer.peer in step.sensors.links
        transfer.end_burst(on_air.burst, on_air.sent_ranges(), answer_due_s, was_cut, link_is_up)
        self._agenda.mark(on_air.bundle.task.id)

    def on_custody(self, step: StepContext, answer: Custody) -> bool:
        """Act on the next hop's answer to data, and return whether the bundle has now been taken in full.

        The ranges that the next hop has taken are dropped. Chunks that it says are missing are to be sent
        again.
        """
        key = (answer.task, answer.part, answer.hop)
        bundle = self._custody.find(key)
        transfer = self._transfers.get(key)
        if bundle is None or bundle.stage is not Stage.READY:
            return False
        if answer.verdict == "taken":
            return self._drop_taken(step, bundle, bundle.ranges_held)
        if answer.verdict == "partial":
            if transfer:
                transfer.on_partial(answer.offset_bits, answer.held)
            self._agenda.mark(answer.task)
            return self._drop_taken(step, bundle, answer.held)
        if transfer and answer.verdict == "missing":
            if transfer.on_missing(bundle, answer.missing, self._retries.attempts):
                self._agenda.mark(answer.task)
        elif transfer and transfer.departure.hops[0].to_helper and not transfer.is_on_air:
            # Another helper may take the job at once, and each repeat would send all of the raw data again.
            self._navigator.give_up(step, bundle, transfer.departure, "it refused the job")
            self.forget(key)
            self._agenda.mark(answer.task)
        elif transfer:  # a refusal is waited out like silence, which gives the next hop time to recover
            transfer.on_refusal()
            if transfer.is_on_air and transfer.awaits_grant:
                self._bursts.stop(step)
        return False

    def on_grant(self, step: StepContext, peer: str, grant: Grant) -> bool:
        """Act on the next hop's answer to an offer, and return whether the bundle has now been taken in full.

        The transfer may send as much as was granted. The ranges that the next hop already has are dropped.
        """
        key = (grant.task, grant.part, grant.hop)
        bundle = self._custody.find(key)
        transfer = self._transfers.get(key)
        if bundle is None or bundle.stage is not Stage.READY:
            return False
        if transfer and transfer.peer == peer and transfer.awaits_grant:
            if transfer.is_on_air:
                transfer.on_grant_beside_burst(is_enough=grant.room_bits >= self._bursts.burst_bits)
                self._bursts.shorten(step, grant.room_bits)
            elif grant.room_bits:
                transfer.on_grant(grant.room_bits)
            else:
                transfer.on_no_room(step.now_s)
                step.do(Waiting(grant.task, f"{peer} has no room for it"))
            if self._radio_waits_for == key:
                self._radio_waits_for = None
            self._agenda.mark(grant.task)
        return self._drop_taken(step, bundle, grant.held)

    def check_time_outs(self, step: StepContext, bundle: Bundle) -> Transfer | None:
        """Expire a transfer's overdue answers, and return the bundle's transfer, if it still has one.

        After the last attempt the transfer is dropped, and its departure is given up.
        """
        transfer = self._transfers.get(bundle.key)
        if transfer is None:
            return None
        due_s = transfer.next_due_s()
        if due_s is not None and is_due(due_s, step.now_s):
            had_no_grant = transfer.expire(bundle, step.now_s)
            if had_no_grant and transfer.is_on_air:
                self._bursts.stop(step)
        if transfer.attempts <= self._retries.attempts or transfer.is_on_air:
            return transfer
        self.forget(bundle.key)
        self._in_doubt.add(bundle.key)
        cause = f"it {transfer.trouble or 'took nothing'} in {self._retries.attempts} attempts"
        self._navigator.give_up(step, bundle, transfer.departure, cause)
        return None

    def forget(self, key: BundleKey) -> None:
        """Drop a bundle's transfer, and any doubt about what of it has arrived."""
        self._in_doubt.discard(key)
        self._transfers.pop(key, None)

    def _drop_taken(self, step: StepContext, bundle: Bundle, held: Ranges) -> bool:
        """Drop from custody the ranges of a bundle that the next hop has, and return whether that was all.

        A burst on the air is cut short if it would only repeat those ranges.
        """
        own = bundle.ranges_held
        taken = own if held == own else overlap(own, union(held))
        if not taken:
            return False
        left = () if taken == own else bundle.with_contents(bundle.fragment.without(taken))
        self._custody.change(step, Change.TAKEN, bundle, *left)
        if transfer := self._transfers.get(bundle.key):
            transfer.on_progress()
            if transfer.is_on_air and transfer.in_fragments:
                self._bursts.skip(taken)
            if transfer.is_on_air and not left and self._bursts.left_s(step) > MOMENT_S:
                self._bursts.stop(step)
        if not left:
            self.forget(bundle.key)
        return not left
