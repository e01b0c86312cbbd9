"""The queue for the radio: reserved slots in their order, and then the most urgent task."""

import math

from common.limits import CHUNK_BITS, SMALL_BITS
from common.physics.radio import Channel
from common.protocol.config import AgentConfig
from common.protocol.ranges import Ranges, size_bits
from common.queues import PriorityQueue
from flight.capabilities import capabilities_of
from flight.data.custody import Bundle, BundleKey, CustodyStore
from flight.power import PowerBudget
from flight.radio.bursts import BurstController, OnAir
from flight.radio.handovers import MOMENT_S, Handovers
from flight.radio.transfer import State, Transfer
from flight.routes.book import RouteBook
from flight.routes.departure import Departure
from flight.routes.navigator import Navigator
from flight.step import Agenda, StepContext


class Sender:
    """Decides which bundle has the radio, and whether it sends at once or first makes an offer."""

    def __init__(
        self,
        config: AgentConfig,
        custody: CustodyStore,
        book: RouteBook,
        navigator: Navigator,
        handovers: Handovers,
        bursts: BurstController,
        power: PowerBudget,
        agenda: Agenda,
    ) -> None:
        self._radio = config.radio
        self._slow_burst_s = math.inf
        if capabilities_of(config).fragments_small_parts:
            self._slow_burst_s = config.retries.timeout_s / 4
        self._custody = custody
        self._book = book
        self._navigator = navigator
        self._handovers = handovers
        self._bursts = bursts
        self._power = power
        self._agenda = agenda
        self._queue: PriorityQueue[BundleKey] = PriorityQueue()

    @property
    def bundle_on_air(self) -> Bundle | None:
        return self._bursts.on_air.bundle if self._bursts.on_air else None

    @property
    def power_w(self) -> float:
        """What the radio radiates now."""
        return self._bursts.power_w

    @property
    def review_at_s(self) -> float:
        """When the power of the burst on the air is next to be checked, or infinity."""
        return self._bursts.on_air.review_at_s if self._bursts.on_air else math.inf

    def review(self, step: StepContext, bundle: Bundle) -> Departure | None:
        """Act on a ready bundle's time-outs, and queue the bundle for the radio if it can depart now.

        Return the bundle's departure if it was queued, and otherwise None.
        """
        key = bundle.key
        self._queue.discard(key)
        if transfer := self._handovers.check_time_outs(step, bundle):
            due_s = transfer.next_due_s()
            if due_s is not None:
                self._agenda.wake_by(bundle.task.id, due_s)
            if transfer.is_on_air and self._book.has_lost_slot(bundle, transfer.departure, step.now_s):
                self._bursts.stop(step)
            if transfer.state(bundle) is not State.SENDABLE:
                return None
        if departure := self.steer(step, bundle):
            slot_start_s = departure.start_s if departure.is_reserved else math.inf
            self._queue.put(key, (slot_start_s, bundle.urgency))
            self._stop_burst_for(step, bundle, departure)
        return departure

    def steer(self, step: StepContext, bundle: Bundle) -> Departure | None:
        """Have the navigator find a departure for what is still unsent of a bundle."""
        return self._navigator.steer(step, bundle, self._unsent(bundle))

    def stranded(self, step: StepContext, bundle: Bundle) -> Ranges:
        """Return the ranges of a bundle that are still unsent and that no timed route covers."""
        return self._navigator.stranded(step, bundle, self._unsent(bundle))

    def first(self) -> Bundle | None:
        """Return the bundle that is next in the queue, if the radio is free."""
        if self._bursts.on_air or self._handovers.keeps_radio_waiting():
            return None
        while key := self._queue.first():
            if bundle := self._custody.find(key):
                return bundle
            self._queue.discard(key)
        return None

    def is_idle(self) -> bool:
        """Return whether the radio is free, and nothing waits for it."""
        return not (self._bursts.on_air or self._queue or self._handovers.keeps_radio_waiting())

    def is_untouched(self, bundle: Bundle) -> bool:
        """Return whether it is certain that none of a bundle has left the satellite."""
        return self._handovers.of(bundle.key) is None and not self._handovers.is_in_doubt(bundle.key)

    def withdraw(self, bundle: Bundle) -> None:
        """Take a bundle out of the radio's queue."""
        self._queue.discard(bundle.key)

    def forget(self, bundle: Bundle) -> None:
        """Take a bundle out of the radio's queue, and drop its transfer too."""
        self.withdraw(bundle)
        self._handovers.forget(bundle.key)

    def is_queued(self, bundle: Bundle) -> bool:
        return bundle.key in self._queue

    def has_slot(self, bundle: Bundle) -> bool:
        """Return whether a bundle is first in the queue, and has a reserved slot."""
        if self._queue.first() != bundle.key:
            return False
        slot_start_s: float = self._queue.least()[0]
        return slot_start_s < math.inf

    def airtime_s(self, step: StepContext, bundle: Bundle, departure: Departure) -> float:
        """Estimate how long all of a bundle takes on its first hop, at the thriftiest power."""
        own = departure.channels(self._radio, step.sensors, step.budget_w)[0]
        return self._radio.airtime_s(own, self._radio.best_power_w(own), bundle.held_bits)

    def send(self, step: StepContext, bundle: Bundle) -> None:
        """Take a bundle out of the queue, and start its burst or send its offer.

        Nothing is sent if the bundle has lost its departure, if the budget leaves the radio no power, or if
        the link does not close.
        """
        departure = self.review(step, bundle)
        self._queue.discard(bundle.key)
        if departure is None:
            return
        radio_w = self._power.radio_w(step, bundle)
        if radio_w <= 0:
            self._power.wait_for_radio(step, bundle.task.id, radio_w)
            return
        channels = departure.channels(self._radio, step.sensors, radio_w)
        if self._navigator.check_link_closes(step, bundle, departure, channels[0]):
            self._burst_or_offer(step, bundle, self._handovers.open(bundle, departure), channels, radio_w)
        else:
            self._handovers.forget(bundle.key)

    def on_sent(self, step: StepContext, cut_bits: float | None) -> None:
        """Go on with the burst's next frame after one has left, or end the burst."""
        on_air = self._bursts.on_air
        if on_air is None:
            return
        self._bursts.on_sent(cut_bits)
        channels = self._usable_channels(step, on_air) if on_air.frames else None
        if channels:
            self._bursts.send_next_frame(step, channels)
        else:
            self._handovers.end_burst(step, cut_bits)

    def follow_changes(self, step: StepContext) -> None:
        """Set the power of the burst on the air anew, or stop a burst that cannot go on."""
        on_air = self._bursts.on_air
        if on_air is None:
            return
        if channels := self._usable_channels(step, on_air):
            self._bursts.retune(step, channels)
        elif on_air.transfer.in_fragments:
            self._bursts.stop(step)

    def _unsent(self, bundle: Bundle) -> Ranges:
        """Return the ranges of a bundle that are still to be sent. Without a transfer, that is all."""
        transfer = self._handovers.of(bundle.key)
        return transfer.unsent(bundle) if transfer else bundle.ranges_held

    def _burst_or_offer(
        self, step: StepContext, bundle: Bundle, transfer: Transfer, channels: list[Channel], radio_w: float
    ) -> None:
        """Start a burst, or ask first if the next hop may lack room or have much of the data already."""
        departure = transfer.departure
        unsent = departure.ranges or transfer.unsent(bundle)
        if departure.is_timed and transfer.round_trip_s > MOMENT_S / 4:  # asking first would idle the radio
            transfer.waive_doubt()
        is_costly = transfer.in_fragments and self._is_costly(size_bits(unsent), channels[0])
        has_many_chunks = transfer.in_fragments and 8 * len(bundle.payload) > CHUNK_BITS
        ranges = transfer.within_credit(unsent)
        if not ranges or (transfer.in_doubt and (is_costly or has_many_chunks)):
            airtime_s = self.airtime_s(step, bundle, departure)
            self._handovers.offer_first(step, bundle, transfer, size_bits(unsent), airtime_s)
            return
        may_lack_room = is_costly and not departure.is_downlink and not transfer.has_grant
        airtime_s = self._bursts.start(step, bundle, transfer, ranges, channels, radio_w)
        # An offer beside the burst costs no time where there is room, and a round trip's airtime where not.
        # A short slot goes without, since the next slot must not have to wait for the answer.
        if may_lack_room and (not departure.is_timed or airtime_s > 2 * transfer.round_trip_s):
            self._handovers.offer(step, bundle, transfer, size_bits(ranges), airtime_s)

    def _stop_burst_for(self, step: StepContext, waiting: Bundle, departure: Departure) -> None:
        """Stop the burst on the air if a waiting bundle should have the radio in its place.

        A bundle with a slot displaces any burst, and a more urgent bundle displaces a long one. A burst keeps
        the radio while its own slot lasts, and a burst that is not in fragments is never stopped.
        """
        on_air = self._bursts.on_air
        if not (on_air and on_air.transfer.in_fragments):
            return
        leaving = on_air.transfer.departure
        if leaving.is_reserved:
            if leaving.last_start_s > step.now_s:
                self._agenda.wake_by(waiting.task.id, leaving.last_start_s + 1e-6)
                return
        elif not (departure.is_reserved or waiting.task.urgency < on_air.bundle.task.urgency):
            return
        if departure.is_reserved or self._bursts.left_s(step) > MOMENT_S:
            self._bursts.stop(step)

    def _usable_channels(self, step: StepContext, on_air: OnAir) -> list[Channel] | None:
        """Return the present channels of the burst on the air, or None if its link can carry no more.

        That is so if the radio has no power, or if the link is down, newly faded or does not close.
        """
        departure = on_air.transfer.departure
        radio_w = self._power.radio_w(step, on_air.bundle)
        if radio_w <= 0 or departure.peer not in step.sensors.links:
            return None
        task = on_air.bundle.task.id
        if on_air.transfer.in_fragments and self._book.is_newly_faded(task, departure.hops[0], step.sensors):
            return None
        channels = departure.channels(self._radio, step.sensors, radio_w)
        return channels if self._radio.rate_bps(channels[0], channels[0].cap_w) > 0 else None

    def _is_costly(self, bits: float, own: Channel) -> bool:
        """Return whether a burst of so many bits is large or slow enough to be worth an offer.

        An offer then costs less than sending the burst in vain would.
        """
        return bits > SMALL_BITS or self._radio.airtime_s(own, own.cap_w, bits) > self._slow_burst_s
