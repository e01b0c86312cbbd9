"""Finding a shipment's slots: on the legs that it was dealt, and elsewhere for the rest."""

from collections.abc import Sequence
from functools import partial

from msgspec.structs import replace

from common.limits import MAX_PIECES
from common.physics.link import flight_time_s
from ground.planning.contact.candidates import Candidates
from ground.planning.contact.scarcity.allotment import Piece
from ground.scheduling.calendars import Booking, JobSlot
from ground.scheduling.scheduler import Shipment
from ground.scheduling.schedules import Schedules
from ground.scheduling.search import Restrictions

# A piece that is left with less than this share of its claim is not worth a burst of its own.
_CRUMB = 1e-4
_LONGEST_FLIGHT_S = flight_time_s(1e8)


class SlotFinder:
    """Finds the slots for a replan's shipments.

    It keeps to the `planned` restrictions along the programme's flows, and to the `hopeful` ones elsewhere.
    """

    def __init__(
        self,
        schedules: Schedules,
        candidates: Candidates,
        planned: Restrictions,
        hopeful: Restrictions,
    ) -> None:
        self._scheduler = schedules.scheduler
        self._candidates = candidates
        self._planned = planned
        self._hopeful = hopeful

    def find(
        self, shipment: Shipment, pieces: Sequence[Piece], job: JobSlot | None, may_search: bool
    ) -> list[Booking] | None:
        """Return free bookings that have all of a shipment on time, or None.

        The bookings follow the legs of the `pieces` as far as those have room. The rest takes the first free
        slots anywhere, if the caller `may_search`.
        """
        bookings: list[Booking] = []
        left_bits = shipment.bits
        owed_bits = 0.0  # what the pieces so far should have carried, and have not
        crumb_bits = _CRUMB * shipment.bits
        for piece in pieces[: MAX_PIECES // 2]:
            owed_bits += piece.bits
            bits = left_bits if owed_bits > left_bits - crumb_bits else owed_bits // 8 * 8
            booking = self._booking_along(shipment, piece, bits) if bits > crumb_bits else None
            if booking:
                bookings.append(booking)
                self._scheduler.book([booking])
                left_bits -= booking.bits
                owed_bits -= booking.bits
        rest: list[Booking] | None = []
        if left_bits > 0 and not may_search:
            rest = None
        elif left_bits > 0:
            search = partial(self._scheduler.hurried, replace(shipment, bits=left_bits))
            rest = self._candidates.within_charge(
                search, job, shipment.due_s, self._hopeful, spares_eclipse=False
            )
        self._scheduler.cancel(bookings)
        return None if rest is None else _joined([*bookings, *rest])

    def _booking_along(self, shipment: Shipment, piece: Piece, bits: float) -> Booking | None:
        """Return a booking on a piece's legs for these bits, or for as many of them as fit."""
        last = piece.legs[-1]
        due_s = min(shipment.due_s, last.until_s + _LONGEST_FLIGHT_S + (last.until_s - last.from_s))
        query = replace(shipment, due_s=due_s).query(last.haste, self._planned)
        links = [self._scheduler.link(query, leg.sender, leg.to, leg.haste) for leg in piece.legs]
        if None in links:
            return None
        hops = [(link, leg.from_s, leg.until_s) for link, leg in zip(links, piece.legs, strict=True) if link]
        # The downlink is filled first, and any crosslinks are then timed to meet it.
        on_downlink = self._scheduler.most_on(query, hops[-1:], bits)
        if on_downlink is None:
            return None
        fitting_bits, slots = on_downlink
        if fitting_bits <= _CRUMB * shipment.bits:
            return None
        if len(hops) > 1:
            on_all_hops = self._scheduler.just_in_time(query, hops, fitting_bits, slots[0].start_s)
            if on_all_hops is None:
                return None
            fitting_bits, slots = on_all_hops
        return self._scheduler.booking(shipment, fitting_bits, slots)


def _joined(bookings: Sequence[Booking]) -> list[Booking]:
    """Join direct bookings that follow each other without a break, so that they leave as one burst."""
    joined: list[Booking] = []
    for booking in sorted(bookings, key=lambda booking: booking.hops[0].start_s):
        before = joined[-1] if joined else None
        hop = booking.hops[0]
        if (
            before
            and before.path == booking.path
            and len(booking.hops) == 1
            and before.hops[0].end_s == hop.start_s
        ):
            larger = booking if booking.bits > before.bits else before
            hops = (replace(larger.hops[0], start_s=before.hops[0].start_s, end_s=hop.end_s),)
            energy_j = before.energy_j + booking.energy_j
            joined[-1] = replace(
                before, bits=before.bits + booking.bits, hops=hops, energy_j=energy_j, energies_j=(energy_j,)
            )
        else:
            joined.append(booking)
    return joined
