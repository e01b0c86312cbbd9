"""Booking claims: along the programme's flows where they have an allotment, and otherwise in what is left."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from msgspec.structs import replace

from common.limits import MAX_PIECES
from common.physics.link import flight_time_s
from common.protocol.packets import Part
from ground.config import PlannerConfig
from ground.planning.contact.candidates import JOB_ALLOWANCE, Candidate, Candidates, Offer
from ground.planning.contact.scarcity.allotment import Allotment, Leg, Piece
from ground.planning.contact.scarcity.claims import Claim
from ground.programme.problem import Form
from ground.scheduling.calendars import Booking, JobSlot
from ground.scheduling.links import Link
from ground.scheduling.scheduler import Shipment
from ground.scheduling.schedules import Schedules, spends_of
from ground.scheduling.search import Query, Restrictions, Slots

# Data crosses to a relay this many of its crosslinks' airtimes ahead of its downlink, or sooner if it must.
# Until it has left its holder, it can still be planned anew.
_LEADS = (1.5, 8.0, 50.0, 1e12)
# A piece that is left with less than this share of its claim is not worth a burst of its own.
_CRUMB = 1e-4
_LONGEST_FLIGHT_S = flight_time_s(1e8)


class Rebooker:
    """Books the claims of one replan. It keeps to `planned` along the flows, and to `hopeful` beside them."""

    def __init__(
        self,
        config: PlannerConfig,
        schedules: Schedules,
        candidates: Candidates,
        planned: Restrictions,
        hopeful: Restrictions,
        from_s: float,
    ) -> None:
        self._config, self._schedules, self._candidates = config, schedules, candidates
        self._scheduler = schedules.scheduler
        self._planned, self._hopeful, self._from_s = planned, hopeful, from_s
        # The sizes and deadlines that have found no room, by holder and form.
        self._failed: dict[tuple[str, Form], list[tuple[float, float]]] = defaultdict(list)

    def book_allotment(self, allotment: Allotment) -> Offer | None:
        """Book a claim on its pieces, and on any free slots for what those do not hold."""
        claim = allotment.claim
        candidate = self._candidate(claim, allotment.form, allotment.job)
        shipment, bookings = self._to_search(claim, candidate), list[Booking]()
        left_bits, owed_bits = shipment.bits, 0.0
        for piece in allotment.pieces[: MAX_PIECES // 2]:
            owed_bits += piece.bits
            bits = left_bits if owed_bits > left_bits - _CRUMB * shipment.bits else owed_bits // 8 * 8
            if bits > _CRUMB * shipment.bits and (booking := self._along(shipment, piece, bits)):
                bookings.append(booking)
                self._scheduler.book([booking])
                left_bits, owed_bits = left_bits - booking.bits, owed_bits - booking.bits
        rest = self._search(replace(shipment, bits=left_bits), None) if left_bits > 0 else []
        self._scheduler.cancel(bookings)
        if rest is None:
            return None
        offer = self._checked(claim, Offer(candidate, _joined([*bookings, *rest])))
        return offer and self._take(claim, offer)

    def book_leftover(self, claim: Claim) -> Offer | None:
        """Book a claim in the cheapest form that the free slots and the processor's spare time have on time."""
        lot, offers = claim.lot, []
        for form in lot.forms:
            failed = self._failed[lot.holder, form]
            if any(lot.bits >= bits and lot.due_s <= due_s for bits, due_s in failed):
                continue
            candidate = self._candidate(claim, form, self._next_job(claim) if form is Form.WORK else None)
            shipment = self._to_search(claim, candidate)
            bookings = (
                self._scheduler.soonest(shipment, self._hopeful)
                if shipment.ready_s < shipment.due_s
                else None
            )
            if bookings and (offer := self._checked(claim, Offer(candidate, bookings))):
                offers.append(offer)
            else:
                failed.append((lot.bits, lot.due_s))
        return self._take(claim, min(offers, key=lambda offer: offer.energy_j)) if offers else None

    def _search(self, shipment: Shipment, job: JobSlot | None) -> list[Booking] | None:
        return self._candidates.within_charge(
            partial(self._scheduler.soonest, shipment), job, self._hopeful, False
        )

    def _next_job(self, claim: Claim) -> JobSlot:
        """Return a claim's job at the usual clock, after all that its holder's processor has."""
        holder, bits = claim.lot.holder, claim.lot.bits
        cpu = self._config.physics_of(holder).cpu
        start_s = max(self._from_s, self._scheduler.calendars.processors[holder][0].last_taken_s)
        end_s = start_s + JOB_ALLOWANCE * cpu.time_s(bits, cpu.frequency_hz)
        return JobSlot(holder, start_s, end_s, cpu.energy_j(bits, cpu.frequency_hz))

    def _candidate(self, claim: Claim, form: Form, job: JobSlot | None) -> Candidate:
        task, lot, schedule = claim.task, claim.lot, claim.schedule
        part: Part = "raw" if form is Form.RAW else "processed"
        bits = schedule.shipment.bits
        if schedule.is_open:
            bits = task.size_bits if part == "raw" else task.size_bits / task.reduction
        ready_s, budget_w = job.end_s if job else lot.release_s, self._planned.budget_w(lot.holder)
        return Candidate(self._candidates.shipment(task, lot.holder, part, bits, budget_w, ready_s), job)

    def _to_search(self, claim: Claim, candidate: Candidate) -> Shipment:
        """Return a candidate's shipment. Late data that is booked to free its storage has its lot's date."""
        return candidate.shipment if claim.lot.value else replace(candidate.shipment, due_s=claim.lot.due_s)

    def _checked(self, claim: Claim, offer: Offer) -> Offer | None:
        """Return an offer with any job on the ground, unless that is too late or the charge too low."""
        candidate, bookings = offer
        charges = self._schedules.charges
        spends = spends_of(bookings, candidate.job) if charges.are_modelled else []
        if charges.short_of_charge(spends, self._planned.budget_w, self._schedules.now_s):
            return None
        if offer.part == "raw" and self._config.ground_processors:
            job = self._candidates.ground_job(claim.task, bookings)
            is_in_time = job.start_s <= self._to_search(claim, candidate).due_s
            return Offer(candidate._replace(job=job), bookings) if is_in_time else None
        return offer

    def _take(self, claim: Claim, offer: Offer) -> Offer:
        schedule, (shipment, job, _) = claim.schedule, offer.candidate
        schedule.shipment = shipment
        if schedule.is_open:
            schedule.work_bits = claim.task.size_bits if offer.part == "processed" else 0.0
        self._schedules.fill(schedule, offer.bookings, job)
        return offer

    def _along(self, shipment: Shipment, piece: Piece, bits: float) -> Booking | None:
        """Return a booking on a piece's legs for these bits, or for as many of them as fit."""
        last = piece.legs[-1]
        due_s = min(shipment.due_s, last.until_s + _LONGEST_FLIGHT_S + (last.until_s - last.from_s))
        query = replace(shipment, due_s=due_s).query(last.haste, self._planned)
        links = [self._link(query, leg) for leg in piece.legs]
        if None in links:
            return None
        hops = [(link, leg.from_s, leg.until_s) for link, leg in zip(links, piece.legs, strict=True) if link]
        alone = self._scheduler.most_on(query, hops[-1:], bits)
        if alone is None or alone[0] <= _CRUMB * shipment.bits:
            return None
        found = alone if len(hops) == 1 else self._relayed(query, hops, *alone)
        return found and self._scheduler.booking(shipment, *found)

    def _relayed(
        self, query: Query, hops: Sequence[tuple[Link, float, float]], bits: float, downlink: Slots
    ) -> tuple[float, Slots] | None:
        """Find crosslink slots that bring data to its last relay shortly before a given downlink slot."""
        target_s, search = downlink[0].start_s, self._scheduler.search
        crossing_s = sum(bits / max(link.rates_bps) + _LONGEST_FLIGHT_S / 10 for link, _, _ in hops[:-1])
        must_leave = (
            self._scheduler.calendars.booked_bits(query.holder) + bits
            > self._config.storage_of(query.holder) / 2
        )
        for lead in _LEADS:
            from_s, timed = target_s - lead * crossing_s, [hops[-1]]
            for link, planned_s, until_s in reversed(hops[:-1]):
                if must_leave or not link.is_up(min(planned_s, from_s), target_s):
                    from_s = min(from_s, max(planned_s, until_s - lead * crossing_s))
                timed.insert(0, (link, from_s, query.due_s))
            slots = search.follow(query, bits, timed)
            if slots and (slots[-1].start_s <= target_s or from_s <= query.ready_s):
                return bits, slots
            if from_s <= query.ready_s:
                break
        return self._scheduler.most_on(query, timed, bits)

    def _link(self, query: Query, leg: Leg) -> Link | None:
        budget_w = query.budget_w if leg.sender == query.holder else query.restrictions.budget_w(leg.sender)
        links = self._scheduler.links.of(leg.sender, query.due_s, leg.haste, budget_w, query.direct)
        return next((link for link in links if link.to == leg.to and link.ends_s), None)


def _joined(bookings: Sequence[Booking]) -> list[Booking]:
    """Join direct bookings that follow each other without a break, so that they leave as one burst."""
    joined: list[Booking] = []
    for booking in sorted(bookings, key=lambda one: one.hops[0].start_s):
        before, hop = joined[-1] if joined else None, booking.hops[0]
        if (
            before
            and before.path == booking.path
            and len(booking.hops) == 1
            and before.hops[0].end_s == hop.start_s
        ):
            longer = max(before, booking, key=lambda one: one.bits).hops[0]
            hops = (replace(longer, start_s=before.hops[0].start_s, end_s=hop.end_s),)
            energy_j = before.energy_j + booking.energy_j
            joined[-1] = replace(
                before, bits=before.bits + booking.bits, hops=hops, energy_j=energy_j, energies_j=(energy_j,)
            )
        else:
            joined.append(booking)
    return joined
