"""Booking one shipment: whole or in pieces, and with no more haste than its deadline needs."""

import math
from collections.abc import Callable, Iterable, Sequence

from msgspec import Struct, field
from msgspec.structs import replace

from common.limits import MAX_PIECES
from common.protocol.packets import Hop, Part
from ground.config import PlannerConfig
from ground.network.base import Network
from ground.network.earth import DAY_S
from ground.scheduling.calendars import Booking, Calendars
from ground.scheduling.links import FLAT_OUT, HASTES, THRIFTY, Link, Links
from ground.scheduling.search import Query, Restrictions, Search, Slot, Slots

# A timed route is sought for these shares of a shipment, and then given as much as it can take.
_PROBE_SHARES = (1 / 16, 1 / 256)
# On a drawn network, a route with less airtime than this gains too little from being cut into pieces.
_SHORT_S = 0.05
# In orbit, the same holds below this airtime.
_SHORT_IN_ORBIT_S = 5.0
# The cheapest pieces are no longer than this, so that they gather round the best moment of a pass.
_PIECE_IN_ORBIT_S = 30.0
# A shipment goes in pieces only if they take less than this share of the whole one's energy or time.
_WORTH_SPLITTING = 0.99
# Late data looks further ahead only if it must, since working out contacts in orbit takes time and memory.
_LATE_LOOKS_S = (1800.0, 10_800.0, 2 * DAY_S)

# Data leaves its holder this many times its crosslinks' time before its downlink, by the first lead that
# fits. It leaves late because data that is still at its holder is easily planned anew.
_LEADS = (1.5, 8.0, 50.0, 1e12)
# A signal takes about this long to fly over a crosslink.
_CROSSING_S = 0.03
# A booking's crosslinks are put off only if its data would otherwise wait this long at relays.
_WORTH_PUTTING_OFF_S = 30.0

# Up to this many satellites, it is cheap to look at all of a fleet.
SMALL_FLEET = 24

# A search that returns the slots for a query and so many bits.
Find = Callable[[Query, float], Slots | None]


class Shipment(Struct, frozen=True):
    """What a holder has from `ready_s` of one part of a task, and must have down by `due_s`.

    The holder may radiate `budget_w` for it. A `direct` shipment takes no relay. One with a `helper` is
    due at that satellite instead.
    """

    task: str
    holder: str = field(name="head")
    part: Part
    bits: float
    ready_s: float
    due_s: float
    budget_w: float
    direct: bool
    helper: str = ""

    def query(self, haste: float, restrictions: Restrictions) -> Query:
        """Return the query that asks a search for this shipment's route."""
        return Query(
            self.holder,
            self.ready_s,
            self.due_s,
            self.budget_w,
            self.direct,
            haste,
            restrictions,
            self.helper,
        )


class Scheduler:
    """Finds free bookings for a shipment that do not clash with each other. The caller books them."""

    def __init__(self, config: PlannerConfig, network: Network, links: Links | None = None) -> None:
        self.links = links or Links(config, network)
        self.calendars = Calendars(config, network)
        self.search = Search(self.links, self.calendars)
        self._least_storage_bits = min([config.storage_bits, *config.storages_bits.values()])
        self._config = config
        self._saves_energy = config.objective == "energy"
        is_small = network.has_crosslinks and len(network.satellites) <= SMALL_FLEET
        # This is None unless the fleet is small and has crosslinks.
        self._small_fleet_satellites = network.satellites if is_small else None

    def advance(self, now_s: float) -> None:
        """Move the present on, so that links before it can be forgotten."""
        self.links.advance(now_s)

    def first_in_time(
        self, shipment: Shipment, restriction_sets: Sequence[Restrictions]
    ) -> list[Booking] | None:
        """Return bookings that are on time, under the first of the restrictions that allows any."""
        for restrictions in restriction_sets:
            if bookings := self.in_time(shipment, restrictions):
                return bookings
        return None

    def in_time(self, shipment: Shipment, restrictions: Restrictions) -> list[Booking] | None:
        """Return the cheapest free bookings that have a shipment on time, or None if none do.

        The hops send faster than their thriftiest power only if the deadline needs it. If the objective is
        latency, the earliest bookings are returned instead.
        """
        if shipment.ready_s >= shipment.due_s:
            return None
        if not self._saves_energy:
            return self.soonest(shipment, restrictions)
        if thrifty := self._find(shipment, THRIFTY, restrictions, cheapest=True):
            return thrifty
        fastest = self.soonest(shipment, restrictions)
        if not fastest:
            return fastest
        if found := self._find(shipment, THRIFTY, restrictions, cheapest=False):
            return min(found, fastest, key=energy_j)
        for haste in HASTES[1:]:
            if found := self._find(shipment, haste, restrictions, cheapest=True):
                return min(found, fastest, key=energy_j)
        return fastest

    def soonest(
        self, shipment: Shipment, restrictions: Restrictions, haste: float = FLAT_OUT
    ) -> list[Booking] | None:
        """Return the free bookings by which a shipment arrives first, or None if even those are late."""
        return self._find(shipment, haste, restrictions, cheapest=False)

    def soonest_whole(self, shipment: Shipment, restrictions: Restrictions) -> list[Booking] | None:
        """Return the one booking that has all of a shipment down first, or None if even that is late."""
        slots = self.search.earliest(shipment.query(FLAT_OUT, restrictions), shipment.bits)
        return [self.booking(shipment, shipment.bits, slots)] if slots else None

    def hurried(self, shipment: Shipment, restrictions: Restrictions) -> list[Booking] | None:
        """Return the bookings that arrive first, with each crosslink put off until needed, or else None."""
        if self._lacks_downlinks(shipment, restrictions):
            return None
        bookings = self.soonest(shipment, restrictions)
        return bookings and self.put_off(shipment, bookings, FLAT_OUT, restrictions)

    def put_off(
        self, shipment: Shipment, bookings: list[Booking], haste: float, restrictions: Restrictions
    ) -> list[Booking]:
        """Move the crosslinks of free bookings later, so that the data waits at its holder and not a relay.

        No booking arrives later than it did. The list is changed in place, and returned.
        """
        if all(len(booking.hops) == 1 for booking in bookings):
            return bookings
        self.book(bookings)
        for place, booking in enumerate(bookings):
            last = booking.hops[-1]
            if last.start_s - booking.hops[0].end_s < _WORTH_PUTTING_OFF_S:
                continue
            query = replace(shipment, due_s=booking.arrive_s + 1e-6).query(haste, restrictions)
            links = [self.link(query, sender, hop.to, haste) for sender, hop in booking.slots()]
            hops = [
                (link, hop.start_s, link.contact_s(hop.start_s)[1])
                for link, hop in zip(links, booking.hops, strict=True)
                if link
            ]
            self.cancel([booking])
            found = self.just_in_time(query, hops, booking.bits, last.start_s) if None not in links else None
            if found:
                bits, slots = found
                if bits == booking.bits:
                    bookings[place] = self.booking(shipment, bits, slots)
            self.book([bookings[place]])
        self.cancel(bookings)
        return bookings

    def just_in_time(
        self, query: Query, hops: Sequence[tuple[Link, float, float]], bits: float, downlink_s: float
    ) -> tuple[float, Slots] | None:
        """Return slots on given links whose crosslinks end just before the downlink at `downlink_s`.

        The slots come with the bits that they carry, which are fewer than asked if no more fit. The result is
        None if nothing fits. Each link comes with the times between which it was planned. A holder that is
        short of room sends as early as planned, if its relay has room to spare.
        """
        crossing_s = sum(bits / max(link.rates_bps) + _CROSSING_S for link, _, _ in hops[:-1])
        first_link, _, _ = hops[0]
        must_leave = self._is_half_full(query.holder, bits) and not self._is_half_full(first_link.to, bits)
        for lead in _LEADS:
            from_s = downlink_s - lead * crossing_s
            timed_hops = [hops[-1]]
            for link, planned_s, _ in reversed(hops[:-1]):
                if must_leave or not link.is_up(min(planned_s, from_s), downlink_s):
                    from_s = min(from_s, planned_s)
                timed_hops.insert(0, (link, from_s, query.due_s))
            slots = self.search.follow(query, bits, timed_hops)
            if slots and (slots[-1].start_s <= downlink_s or from_s <= query.ready_s):
                return bits, slots
            if from_s <= query.ready_s:
                break
        return self.most_on(query, timed_hops, bits)

    def _lacks_downlinks(self, shipment: Shipment, restrictions: Restrictions) -> bool:
        """Return whether all the free time of a small fleet's passes is too little for a shipment.

        That is far quicker to add up than to learn from a search that fails.
        """
        if shipment.helper or self._small_fleet_satellites is None:
            return False
        free_bits = 0.0
        for sender in self._small_fleet_satellites:
            budget_w = shipment.budget_w if sender == shipment.holder else restrictions.budget_w(sender)
            for link in self.links.of(sender, shipment.due_s, FLAT_OUT, budget_w, direct=True):
                free_bits += self.search.free_bits(link, shipment.ready_s, shipment.due_s)
                if free_bits >= shipment.bits * (1 - 1e-9):
                    return False
        return True

    def _is_half_full(self, satellite: str, more_bits: float) -> bool:
        """Return whether a satellite's bookings and so many more bits would take over half of its storage."""
        return self.calendars.booked_bits(satellite) + more_bits > self._config.storage_of(satellite) / 2

    def link(self, query: Query, sender: str, to: str, haste: float) -> Link | None:
        """Return the link from a sender to a peer, as a query may use it, or None if it is never up."""
        budget_w = query.budget_w if sender == query.holder else query.restrictions.budget_w(sender)
        links = self.links.of(sender, query.due_s, haste, budget_w, query.direct)
        return next((link for link in links if link.to == to and link.ends_s), None)

    def saved_by_waiting_j(
        self, shipment: Shipment, booked: list[Booking], restrictions: Restrictions
    ) -> float | None:
        """Return the energy that a shipment's bookings save against the earliest free thrifty route.

        Return None if no such route would arrive sooner, so that the shipment has not waited to save energy.
        """
        self.cancel(booked)
        soonest = self.soonest(shipment, restrictions, THRIFTY)
        self.book(booked)
        if soonest and arrive_s(soonest) < arrive_s(booked):
            return max(energy_j(soonest) - energy_j(booked), 0.0)
        return None

    def late(
        self, shipment: Shipment, restrictions: Restrictions, is_put_off: bool = False
    ) -> list[Booking] | None:
        """Return the earliest free bookings for a shipment whatever its deadline, or None.

        If the objective is energy, the hops send at their thriftiest, since haste would buy nothing. If the
        shipment `is_put_off`, it waits at its holder and not at a relay.
        """
        if self.links.orbits and shipment.ready_s > self.links.now_s + _LATE_LOOKS_S[-1]:
            return None
        haste = THRIFTY if self._saves_energy else FLAT_OUT
        looks_s = _LATE_LOOKS_S if self.links.orbits else (math.inf,)
        for look_s in looks_s:
            within_look = replace(shipment, due_s=shipment.ready_s + look_s)
            if bookings := self.soonest(within_look, restrictions, haste):
                return self.put_off(shipment, bookings, haste, restrictions) if is_put_off else bookings
        return None

    def is_too_large(self, bits: float) -> bool:
        """Return whether a shipment is so large that no pass could carry the smallest piece that is tried."""
        return bits * _PROBE_SHARES[-1] > self.links.most_bits_a_pass

    def book(self, bookings: Iterable[Booking]) -> None:
        for booking in bookings:
            self.calendars.book(booking)

    def cancel(self, bookings: Iterable[Booking]) -> None:
        for booking in bookings:
            self.calendars.cancel(booking)

    def booking(self, shipment: Shipment, bits: float, slots: Slots) -> Booking:
        """Return the booking that sends so many bits of a shipment in these slots. It is not reserved yet."""
        hops = tuple(replace(self.hop(slot), reserved=True) for slot in slots)
        if shipment.helper:
            hops = (*hops[:-1], replace(hops[-1], to_helper=True))
        drawn_j = tuple(self._drawn_j(slot, hop) for slot, hop in zip(slots, hops, strict=True))
        energy_j = sum(slot.energy_j for slot in slots)
        return Booking(shipment.task, shipment.holder, bits, hops, energy_j, drawn_j)

    def _drawn_j(self, slot: Slot, hop: Hop) -> float:
        """Return the energy that a slot takes from its sender's battery.

        That is less than the slot's planned energy if the radio's fastest mode needs less than the full
        power.
        """
        if self._config.power_system_of(slot.link.sender) is None:
            return slot.energy_j
        radio = self._config.physics_of(slot.link.sender).radio
        channel = radio.channel(
            slot.link.is_downlink, hop.gain_per_w, hop.distance_m, hop.budget_w, hop.rate_bps, hop.band
        )
        if not radio.picks_modes(channel):
            return slot.energy_j
        settings = radio.mode_settings(channel)
        if not settings:
            return slot.energy_j
        fastest_mode_w, _ = settings[-1]
        return min(slot.energy_j, radio.draw_w(fastest_mode_w, channel) * (slot.end_s - slot.start_s))

    def hop(self, slot: Slot) -> Hop:
        """Return the hop that describes a slot in a plan."""
        link, stretch = slot.link, slot.stretch
        hop = self.links.forecast.hop(
            link.sender,
            link.to,
            link.distances_m[stretch],
            link.budget_w,
            link.starts_s[stretch],
            link.margins_db[stretch],
        )
        return replace(hop, start_s=slot.start_s, end_s=slot.end_s)

    def most_on(
        self, query: Query, hops: Sequence[tuple[Link, float, float]], at_most_bits: float
    ) -> tuple[float, Slots] | None:
        """Return the most bits, up to `at_most_bits`, that fit on the given links, with their slots.

        A smaller amount is found by bisection, in whole bytes. Return None if nothing fits.
        """
        if slots := self.search.follow(query, at_most_bits, hops):
            return at_most_bits, slots
        low_bits, high_bits = 0.0, at_most_bits
        while high_bits - low_bits > max(1e-5 * high_bits, 4.0):
            middle_bits = (low_bits + high_bits) / 2
            if self.search.follow(query, middle_bits, hops):
                low_bits = middle_bits
            else:
                high_bits = middle_bits
        bits = low_bits * (1 - 1e-9) // 8 * 8  # rounding must not leave the last bit beyond the contact's end
        if not bits:
            return None
        slots = self.search.follow(query, bits, hops)
        return (bits, slots) if slots else None

    def _find(
        self, shipment: Shipment, haste: float, restrictions: Restrictions, cheapest: bool
    ) -> list[Booking] | None:
        """Return the `cheapest` free bookings for a shipment at one haste, or else the earliest, or None.

        The shipment is sought whole, and also in pieces if that might be better. The better result is
        returned.
        """
        query = shipment.query(haste, restrictions)
        find = self.search.cheapest if cheapest else self.search.earliest
        slots = find(query, shipment.bits) if self._may_fit_a_pass(query, shipment.bits) else None
        whole = [self.booking(shipment, shipment.bits, slots)] if slots else None
        short_s = _SHORT_IN_ORBIT_S if self.links.orbits else _SHORT_S
        # Pieces pass through relays that could not store the whole, and so may arrive far sooner.
        may_pass_sooner = not (cheapest or shipment.direct) and shipment.bits > self._least_storage_bits
        if slots and (shipment.helper or (_airtime_s(slots) < short_s and not may_pass_sooner)):
            return whole
        piece_s = _PIECE_IN_ORBIT_S if cheapest and self.links.orbits else math.inf
        pieces = self._in_pieces(shipment, query, find, piece_s)
        if not (whole and pieces) or len(pieces) == MAX_PIECES:
            return whole or pieces
        if cheapest:
            is_better = energy_j(pieces) < _WORTH_SPLITTING * energy_j(whole)
        else:
            ready_s = shipment.ready_s
            is_better = arrive_s(pieces) - ready_s < _WORTH_SPLITTING * (arrive_s(whole) - ready_s)
        return pieces if is_better else whole

    def _may_fit_a_pass(self, query: Query, bits: float) -> bool:
        """Return False if the bits are to go down in one piece, and are more than any pass can carry."""
        return bool(query.helper) or bits <= self.links.most_bits_a_pass

    def _in_pieces(
        self, shipment: Shipment, query: Query, find: Find, piece_s: float
    ) -> list[Booking] | None:
        """Return free bookings that carry a shipment in pieces, or None if some of it finds no route.

        Each piece is found by searching for a small probe, and then filling that probe's route. Once there
        are MAX_PIECES, the rest is left for a later schedule.
        """
        pieces: list[Booking] = []
        left_bits = shipment.bits
        probes_bits = [share * shipment.bits for share in _PROBE_SHARES]
        if self._least_storage_bits < 2 * probes_bits[-1]:
            probes_bits.append(self._least_storage_bits / 2)
        while left_bits > 0 and len(pieces) < MAX_PIECES:
            probe = self._probe(query, find, probes_bits, left_bits)
            if probe is None:
                break
            bits, slots = self._grow(query, *probe, left_bits, piece_s)
            pieces.append(self.booking(shipment, bits, slots))
            self.calendars.book(pieces[-1])
            left_bits -= bits
        self.cancel(pieces)
        return None if left_bits > 0 and len(pieces) < MAX_PIECES else pieces

    def _probe(
        self, query: Query, find: Find, sizes_bits: list[float], left_bits: float
    ) -> tuple[float, Slots] | None:
        """Return the first of these sizes for which there is a route, with its slots."""
        for size_bits in sizes_bits:
            bits = min(max(size_bits // 8 * 8, 8.0), left_bits)
            if not self._may_fit_a_pass(query, bits):
                continue
            if slots := find(query, bits):
                return bits, slots
        return None

    def _grow(
        self, query: Query, probe_bits: float, probe: Slots, left_bits: float, piece_s: float
    ) -> tuple[float, Slots]:
        """Grow a probe into a piece: return as many of `left_bits` as its route can take, with their slots.

        No burst of the piece grows much longer than `piece_s`.
        """
        longest_s = max(slot.end_s - slot.start_s for slot in probe)
        wanted_bits = probe_bits * max(piece_s / longest_s, 1.0)
        wanted_bits = left_bits if wanted_bits >= left_bits else wanted_bits // 8 * 8
        hops = [(slot.link, slot.start_s, slot.link.contact_s(slot.start_s)[1]) for slot in probe]
        if piece_s < math.inf:  # a later start would be a dearer one
            hops[-1] = (probe[-1].link, probe[-1].start_s, probe[-1].start_s + piece_s * (len(probe) - 1))
        relays = [slot.link.to for slot in probe[:-1]]
        if relays and self.calendars.could_fill(relays, wanted_bits):
            # The piece must not grow so large that it has to go behind all that a relay is to store.
            due_s = probe[-1].arrive_s + _airtime_s(probe) / _PROBE_SHARES[0]
            query = query._replace(due_s=min(query.due_s, due_s))
        grown = self.most_on(query, hops, wanted_bits)
        return grown if grown and grown[0] > probe_bits else (probe_bits, probe)


def _airtime_s(slots: Slots) -> float:
    return sum(slot.end_s - slot.start_s for slot in slots)


def energy_j(bookings: Iterable[Booking]) -> float:
    """Return the total energy of these bookings."""
    return sum(booking.energy_j for booking in bookings)


def arrive_s(bookings: Iterable[Booking]) -> float:
    """Return when the last of these bookings arrives."""
    return max(booking.arrive_s for booking in bookings)
