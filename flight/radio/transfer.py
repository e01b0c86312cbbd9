"""A transfer: one bundle's passage over one hop, from its first burst until the next hop has custody."""

import math
from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import ClassVar

from msgspec import Struct

from common.backoff import OFFER
from common.limits import CHUNK_BITS
from common.node.core import is_due
from common.physics.link import flight_time_s
from common.protocol.fragments import by_chunk
from common.protocol.ranges import Ranges, first_bits, minus, overlap, size_bits, union
from flight.data.custody import Bundle
from flight.routes.departure import Departure


class State(Enum):
    """What a transfer is doing, or is waiting for."""

    SENDABLE = auto()  # it has data to send, and needs only the radio
    ON_AIR = auto()  # one of its bursts is leaving
    OFFERED = auto()  # it waits for a grant
    SENT = auto()  # all has left, and it waits for the answers


class Burst(Struct, eq=False):
    """The frames that are sent before an answer is due. That time is set once the last frame has left."""

    ranges: Ranges
    answer_due_s: float | None = None


class Transfer(ABC):
    """What the sender knows of a transfer. Only its own methods change it.

    A transfer is `in_doubt` while the sender cannot tell what has arrived, and the sender then makes an offer
    before it sends much more. `has_grant` says that the receiver has just promised room. `trouble` says what
    the receiver last did wrong. The *credit* is the number of bits for which the receiver is thought to have
    room.
    """

    in_fragments: ClassVar[bool]

    def __init__(self, departure: Departure, in_doubt: bool) -> None:
        self.departure = departure
        self.in_doubt = in_doubt
        self.has_grant = False
        self.is_on_air = False
        self.attempts = 1
        self.trouble = ""
        self._credit_bits = math.inf
        self._offer_due_s: float | None = None
        self._unanswered: list[Burst] = []
        # A receiver of whole parts names the chunks that it lacks.
        self._missing: Ranges = ()
        self._fewest_missing_bits = math.inf

    @property
    def peer(self) -> str:
        return self.departure.peer

    @property
    def round_trip_s(self) -> float:
        """The time that a signal takes to the peer and back."""
        return 2 * flight_time_s(self.departure.hops[0].distance_m)

    @property
    def awaits_grant(self) -> bool:
        return self._offer_due_s is not None

    def state(self, bundle: Bundle) -> State:
        """Return what the transfer of this bundle is doing, or is waiting for."""
        if self.is_on_air:
            return State.ON_AIR
        if self.awaits_grant:
            return State.OFFERED
        return State.SENDABLE if self.unsent(bundle) else State.SENT

    @abstractmethod
    def unsent(self, bundle: Bundle) -> Ranges:
        """Return the ranges of the bundle that are still to be sent, or to be sent again."""

    def within_credit(self, ranges: Ranges) -> Ranges:
        """Return as much of some ranges as the receiver is thought to have room for."""
        return first_bits(ranges, self._credit_bits)

    def next_due_s(self) -> float | None:
        """Return when the next answer or grant becomes overdue, or None if none is awaited."""
        due_s = self._offer_due_s
        for burst in self._unanswered:
            if burst.answer_due_s is not None and (due_s is None or burst.answer_due_s < due_s):
                due_s = burst.answer_due_s
        return due_s

    # What the sender does.

    def follow(self, departure: Departure) -> None:
        """Go on by another departure to the same peer."""
        self.departure = departure

    def waive_doubt(self) -> None:
        """Let the transfer go on without first asking the receiver what has arrived."""
        self.in_doubt = False

    def begin_burst(self, ranges: Ranges) -> Burst:
        """Note that a burst of these ranges goes on the air and uses up credit, and return the burst."""
        burst = Burst(ranges)
        self._unanswered.append(burst)
        self._credit_bits -= size_bits(ranges)
        self.is_on_air = True
        self.has_grant = False
        return burst

    def end_burst(
        self, burst: Burst, sent: Ranges, answer_due_s: float, was_cut: bool, link_is_up: bool
    ) -> None:
        """Note that a burst has ended with the ranges `sent`, and that its answer is due by a time.

        If the burst `was_cut` without the sender's order, the transfer is in doubt.
        """
        burst.ranges = sent
        burst.answer_due_s = answer_due_s
        self.is_on_air = False
        self.in_doubt = self.in_doubt or was_cut
        if self.in_doubt and not sent and link_is_up:  # nothing left at all, so another try now is futile
            self._offer_due_s = answer_due_s

    def await_grant(self, due_s: float) -> None:
        """Note that an offer has been sent, whose grant is due by this time."""
        self._offer_due_s = due_s

    def expire(self, bundle: Bundle, now_s: float) -> bool:
        """Count the bursts whose answers are overdue as unsent, and return whether a grant was overdue.

        This uses up an attempt, and leaves the transfer in doubt.
        """
        overdue = [
            burst
            for burst in self._unanswered
            if burst.answer_due_s is not None and is_due(burst.answer_due_s, now_s)
        ]
        self._unanswered = [burst for burst in self._unanswered if burst not in overdue]
        if overdue and bundle.payload:  # the answer to the last chunk will say what else is missing
            self._missing = tuple(by_chunk(overdue[0].ranges))[-1:]
        self.in_doubt = True
        self.attempts += 1
        if self._offer_due_s is None or not is_due(self._offer_due_s, now_s):
            return False
        self._offer_due_s = None
        return True

    # What the receiver says.

    def on_progress(self) -> None:
        """Start the count of attempts afresh, since the receiver has taken some of the data."""
        self.attempts = 1
        self.trouble = ""

    def on_refusal(self) -> None:
        """Note that the receiver has refused the data, as the reason to give if the hop is given up."""
        self.trouble = "refused it"

    def on_partial(self, offset_bits: float, held: Ranges) -> None:
        """Mark as answered the burst that had the frame at this offset, of which the receiver has `held`.

        If some of the burst has not arrived, the credit falls to zero. If none has, an attempt is used up.
        """
        for burst in self._unanswered:
            if burst.answer_due_s is not None and self._had_frame(burst, offset_bits):
                self._unanswered.remove(burst)
                arrived = overlap(burst.ranges, held)
                if arrived != burst.ranges:
                    self._credit_bits = 0.0
                    if not arrived:
                        self.attempts += 1
                return

    def on_missing(self, bundle: Bundle, chunks: tuple[int, ...], max_attempts: int) -> bool:
        """Note which chunks a receiver of whole parts lacks, and return whether they are to be sent again."""
        asked_for = union((index * CHUNK_BITS, (index + 1) * CHUNK_BITS) for index in chunks)
        missing = overlap(bundle.ranges_held, asked_for)
        if not (missing and self._unanswered) or self.is_on_air:
            return False
        # Progress earns fresh attempts. That is bounded, since the missing chunks only get fewer.
        self.attempts = 1 if size_bits(missing) < self._fewest_missing_bits else self.attempts + 1
        if self.attempts > max_attempts:
            return False
        self._fewest_missing_bits = min(self._fewest_missing_bits, size_bits(missing))
        self._missing = missing
        self._unanswered = []
        return True

    def on_grant_beside_burst(self, is_enough: bool) -> None:
        """Note the grant for an offer that went out with the burst on the air.

        Unless the granted room `is_enough` for that burst, the credit falls to zero.
        """
        self._offer_due_s = None
        self.in_doubt = False
        if not is_enough:
            self._credit_bits = 0.0

    def on_grant(self, room_bits: float) -> None:
        """Note a grant of room, which becomes the credit unless bursts are unanswered and credit is left."""
        self._offer_due_s = None
        self.in_doubt = False
        if not self._unanswered or self._credit_bits < 8:
            self._credit_bits = room_bits
            self.has_grant = True

    def on_no_room(self, now_s: float) -> None:
        """Note that the receiver has no room, and wait for the grant that it will send once it has.

        The wait is limited, since that grant may be lost.
        """
        self.in_doubt = False
        self._credit_bits = 0.0
        self.trouble = "had no room"
        self._offer_due_s = now_s + self.round_trip_s + OFFER.pause_s(self.attempts - 1)

    @abstractmethod
    def _had_frame(self, burst: Burst, offset_bits: float) -> bool:
        """Return whether a burst included the frame at this offset."""


class WholeTransfer(Transfer):
    """A transfer to a receiver that takes a part only once it has all of it."""

    in_fragments = False

    def unsent(self, bundle: Bundle) -> Ranges:
        """Return nothing while an answer is awaited, and else the missing chunks or the whole bundle."""
        if self._unanswered:
            return ()
        return overlap(bundle.ranges_held, self._missing) or bundle.ranges_held

    def _had_frame(self, burst: Burst, offset_bits: float) -> bool:
        """Return True, since only one burst of a whole part is ever unanswered."""
        return True


class FragmentTransfer(Transfer):
    """A transfer to a receiver that keeps any range that reaches it. Several bursts may be unanswered."""

    in_fragments = True

    def __init__(self, departure: Departure, in_doubt: bool, earlier: Transfer | None) -> None:
        super().__init__(departure, in_doubt)
        self._credit_bits = departure.hops[0].storage_bits or math.inf
        if earlier:  # the answers to the earlier transfer's bursts may yet come, through the planner
            self._unanswered = earlier._unanswered

    def unsent(self, bundle: Bundle) -> Ranges:
        """Return the ranges of the bundle that are in no unanswered burst."""
        if not self._unanswered:
            return bundle.ranges_held
        return minus(bundle.ranges_held, union(*[burst.ranges for burst in self._unanswered]))

    def _had_frame(self, burst: Burst, offset_bits: float) -> bool:
        return any(start <= offset_bits < end for start, end in burst.ranges)
