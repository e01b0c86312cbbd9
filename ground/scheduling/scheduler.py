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
# Cutting up a burst this short gains too little, on a drawn network and in orbit.
_SHORT_S, _SHORT_IN_ORBIT_S = 0.05, 5.0
# The cheapest pieces are no longer than this, so that they gather round the best moment of a pass.
_PIECE_IN_ORBIT_S = 30.0
_WORTH_SPLITTING = 0.99
# Late data looks further ahead only if it must, since working out contacts in orbit takes time and memory.
_LATE_LOOKS_S = (1800.0, 10_800.0, 2 * DAY_S)

# Data crosses to a relay this many of its crosslinks' airtimes ahead of its downlink, or sooner if it must.
# Until it has left its holder, it is easily planned anew. A crosslink's flight takes about so long.
_LEADS, _CROSSING_S = (1.5, 8.0, 50.0, 1e12), 0.03
_WORTH_PUTTING_OFF_S = 30.0

# Up to this many satellites, it is cheap to look at all of a fleet.
SMALL_FLEET = 24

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
        self._small_fleet = network.satellites if is_small else None

    def advance(self, now_s: float) -> None:
        """Move the present on, so that links before it can be forgotten."""
        self.links.advance(now_s)

    def first_in_time(self, shipment: Shipment, tries: Sequence[Restrictions]) -> list[Booking] | None:
        """Return bookings that are on time, under the first of the restrictions that allows any."""
        for restrictions in tries:
            if bookings := self.in_time(shipment, restrictions):
                return bookings
        return None

    def in_time(self, shipment: Shipment, restrictions: Restrictions) -> list[Booking] | None:
        """Return the cheapest bookings that are on time, or the earliest if the objective is latency."""
        if shipment.ready_s >= shipment.due_s:
            return None
        if self._saves_energy and (thrifty := self._find(shipment, THRIFTY, restrictions, cheapest=True)):
            return thrifty
        fastest = self.soonest(shipment, restrictions)
        if not (fastest and self._saves_energy):
            return fastest
        for haste, cheapest in [(THRIFTY, False), *((haste, True) for haste in HASTES[1:])]:
            if found := self._find(shipment, haste, restrictions, cheapest):
                return min(found, fastest, key=energy_j)
        return fastest

    def soonest(
        self, shipment: Shipment, restrictions: Restrictions, haste: float = FLAT_OUT
    ) -> list[Booking] | None:
        """Return the bookings that arrive first, if those are on time."""
        return self._find(shipment, haste, restrictions, cheapest=False)

    def soonest_whole(self, shipment: Shipment, restrictions: Restrictions) -> list[Booking] | None:
        """Return the one booking that has all of a shipment down first, if that is on time."""
        slots = self.search.earliest(shipment.query(FLAT_OUT, restrictions), shipment.bits)
        return [self.booking(shipment, shipment.bits, slots)] if slots else None

    def hurried(self, shipment: Shipment, restrictions: Restrictions) -> list[Booking] | None:
        """Return the bookings that arrive first, with each crosslink put off until it is needed."""
        if self._lacks_downlinks(shipment, restrictions):
            return None
        bookings = self.soonest(shipment, restrictions)
        return bookings and self.put_off(shipment, bookings, FLAT_OUT, restrictions)

    def put_off(
        self, shipment: Shipment, bookings: list[Booking], haste: float, restrictions: Restrictions
    ) -> list[Booking]:
        """Return free bookings like these, in which data waits at its holder and not at a relay."""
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
            if found and found[0] == booking.bits:
                bookings[place] = self.booking(shipment, *found)
            self.book([bookings[place]])
        self.cancel(bookings)
        return bookings

    def just_in_time(
        self, query: Query, hops: Sequence[tuple[Link, float, float]], bits: float, downlink_s: float
    ) -> tuple[float, Slots] | None:
        """Return as many bits as fit on given links, with slots that reach the last just before `downlink_s`.

        Each link comes with the times between which it was planned. A holder that is short of room keeps to
        those, if its relay has room to spare.
        """
        crossing_s = sum(bits / max(link.rates_bps) + _CROSSING_S for link, _, _ in hops[:-1])
        must_leave = self._is_half_full(query.holder, bits) and not self._is_half_full(hops[0][0].to, bits)
        for lead in _LEADS:
            from_s, timed = downlink_s - lead * crossing_s, [hops[-1]]
            for link, planned_s, _ in reversed(hops[:-1]):
                if must_leave or not link.is_up(min(planned_s, from_s), downlink_s):
                    from_s = min(from_s, planned_s)
                timed.insert(0, (link, from_s, query.due_s))
            slots = self.search.follow(query, bits, timed)
            if slots and (slots[-1].start_s <= downlink_s or from_s <= query.ready_s):
                return bits, slots
            if from_s <= query.ready_s:
                break
        return self.most_on(query, timed, bits)

    def _lacks_downlinks(self, shipment: Shipment, restrictions: Restrictions) -> bool:
        """Return whether all the free time of a small fleet's passes is too little for a shipment.

        That is far quicker to add up than to learn from a search that fails.
        """
        if shipment.helper or self._small_fleet is None:
            return False
        free_bits = 0.0
        for sender in self._small_fleet:
            budget_w = shipment.budget_w if sender == shipment.holder else restrictions.budget_w(sender)
            for link in self.links.of(sender, shipment.due_s, FLAT_OUT, budget_w, direct=True):
                free_bits += self.search.free_bits(link, shipment.ready_s, shipment.due_s)
                if free_bits >= shipment.bits * (1 - 1e-9):
                    return False
        return True

    def _is_half_full(self, satellite: str, more_bits: float) -> bool:
        return self.calendars.booked_bits(satellite) + more_bits > self._config.storage_of(satellite) / 2

    def link(self, query: Query, sender: str, to: str, haste: float) -> Link | None:
        budget_w = query.budget_w if sender == query.holder else query.restrictions.budget_w(sender)
        links = self.links.of(sender, query.due_s, haste, budget_w, query.direct)
        return next((link for link in links if link.to == to and link.ends_s), None)

    def saved_by_waiting_j(
        self, shipment: Shipment, booked: list[Booking], restrictions: Restrictions
    ) -> float | None:
        """Return what a shipment's bookings save against the first free route, or None if none is sooner."""
        self.cancel(booked)
        soonest = self.soonest(shipment, restrictions, THRIFTY)
        self.book(booked)
        if soonest and arrive_s(soonest) < arrive_s(booked):
            return max(energy_j(soonest) - energy_j(booked), 0.0)
        return None

    def late(
        self, shipment: Shipment, restrictions: Restrictions, is_put_off: bool = False
    ) -> list[Booking] | None:
        """Return the earliest bookings whatever the deadline, without haste, which would buy nothing."""
        if self.links.orbits and shipment.ready_s > self.links.now_s + _LATE_LOOKS_S[-1]:
            return None
        haste = THRIFTY if self._saves_energy else FLAT_OUT
        for look_s in _LATE_LOOKS_S if self.links.orbits else (math.inf,):
            if bookings := self.soonest(
                replace(shipment, due_s=shipment.ready_s + look_s), restrictions, haste
            ):
                return self.put_off(shipment, bookings, haste, restrictions) if is_put_off else bookings
        return None

    def is_too_large(self, bits: float) -> bool:
        """Return whether no pass could carry even the smallest piece that is tried."""
        return bits * _PROBE_SHARES[-1] > self.links.most_bits_a_pass

    def book(self, bookings: Iterable[Booking]) -> None:
        for booking in bookings:
            self.calendars.book(booking)

    def cancel(self, bookings: Iterable[Booking]) -> None:
        for booking in bookings:
            self.calendars.cancel(booking)

    def booking(self, shipment: Shipment, bits: float, slots: Slots) -> Booking:
        hops = tuple(replace(self.hop(slot), reserved=True) for slot in slots)
        if shipment.helper:
            hops = (*hops[:-1], replace(hops[-1], to_helper=True))
        drawn_j = tuple(self._drawn_j(slot, hop) for slot, hop in zip(slots, hops, strict=True))
        energy_j = sum(slot.energy_j for slot in slots)
        return Booking(shipment.task, shipment.holder, bits, hops, energy_j, drawn_j)

    def _drawn_j(self, slot: Slot, hop: Hop) -> float:
        """Return what a slot takes from a battery. A radio uses no more power than its fastest mode needs."""
        if self._config.power_system_of(slot.link.sender) is None:
            return slot.energy_j
        radio = self._config.physics_of(slot.link.sender).radio
        channel = radio.channel(
            slot.link.is_downlink, hop.gain_per_w, hop.distance_m, hop.budget_w, hop.rate_bps, hop.band
        )
        if not (radio.picks_modes(channel) and (settings := radio.mode_settings(channel))):
            return slot.energy_j
        return min(slot.energy_j, radio.draw_w(settings[-1][0], channel) * (slot.end_s - slot.start_s))

    def hop(self, slot: Slot) -> Hop:
        """Describe a slot as a plan carries it."""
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
        """Return the most bits that fit on given links, in whole bytes, with their slots."""
        if slots := self.search.follow(query, at_most_bits, hops):
            return at_most_bits, slots
        low, high = 0.0, at_most_bits
        while high - low > max(1e-5 * high, 4.0):
            middle = (low + high) / 2
            low, high = (middle, high) if self.search.follow(query, middle, hops) else (low, middle)
        bits = low * (1 - 1e-9) // 8 * 8  # rounding must not leave its last bit beyond the contact's end
        return (bits, slots) if bits and (slots := self.search.follow(query, bits, hops)) else None

    def _find(
        self, shipment: Shipment, haste: float, restrictions: Restrictions, cheapest: bool
    ) -> list[Booking] | None:
        """Search for the shipment whole, and in pieces if that might be better, and return the better."""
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
        return bool(query.helper) or bits <= self.links.most_bits_a_pass

    def _in_pieces(
        self, shipment: Shipment, query: Query, find: Find, piece_s: float
    ) -> list[Booking] | None:
        """Find a route for a small probe, fill that route, and repeat until all is placed.

        At MAX_PIECES the rest is left for a later schedule.
        """
        pieces: list[Booking] = []
        left_bits, probes_bits = shipment.bits, [share * shipment.bits for share in _PROBE_SHARES]
        if self._least_storage_bits < 2 * probes_bits[-1]:
            probes_bits.append(self._least_storage_bits / 2)
        while left_bits > 0 and len(pieces) < MAX_PIECES:
            if (probe := self._probe(query, find, probes_bits, left_bits)) is None:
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
            if self._may_fit_a_pass(query, bits) and (slots := find(query, bits)):
                return bits, slots
        return None

    def _grow(
        self, query: Query, probe_bits: float, probe: Slots, left_bits: float, piece_s: float
    ) -> tuple[float, Slots]:
        """Give a probe's route as many of the bits as it can take, in bursts of at most `piece_s`."""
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
    return sum(booking.energy_j for booking in bookings)


def arrive_s(bookings: Iterable[Booking]) -> float:
    return max(booking.arrive_s for booking in bookings)
