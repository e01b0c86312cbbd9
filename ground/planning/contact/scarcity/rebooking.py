"""Booking claims: along the programme's flows where they have an allotment, and otherwise in what is left."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import partial

from msgspec.structs import replace

from common.protocol.packets import Part
from ground.config import PlannerConfig
from ground.planning.contact.candidates import Candidates
from ground.planning.contact.helpers import Helpers
from ground.planning.contact.proposals import Candidate, Proposal, Work
from ground.planning.contact.scarcity.allotment import Allotment, Piece
from ground.planning.contact.scarcity.claims import Claim
from ground.planning.contact.scarcity.jobs import LaidJob
from ground.planning.contact.scarcity.slots import SlotFinder
from ground.planning.contact.stops import Errand, StopFinder
from ground.programme.problem import Form
from ground.scheduling.calendars import Booking, JobSlot
from ground.scheduling.scheduler import Shipment
from ground.scheduling.schedules import Schedule, Schedules, spends_of
from ground.scheduling.search import Restrictions

# Shared work is tried at so many of the helpers that the programme gives it to, before any other.
_HELPERS_TRIED = 3


class Rebooker:
    """Books the claims of one replan, and gathers the `proposals` that they take and the new `stops`."""

    def __init__(
        self,
        config: PlannerConfig,
        schedules: Schedules,
        candidates: Candidates,
        helpers: Helpers,
        planned: Restrictions,
        hopeful: Restrictions,
        from_s: float,
    ) -> None:
        self.proposals: dict[Claim, Proposal] = {}
        self._config, self._schedules, self._candidates = config, schedules, candidates
        self._planned, self._from_s = planned, from_s
        self._finder = SlotFinder(schedules, candidates, planned, hopeful)
        self._helpers = helpers
        self._shunned: set[str] = set()
        self.stops: list[Schedule] = []
        self._stop_finder = StopFinder(
            config, schedules, candidates, helpers, planned, from_s, is_hurried=True, fills_gaps=True
        )
        self._queues = self._stop_finder.queues
        # The sizes and deadlines that have found no room, by holder and form.
        self._failed: dict[tuple[str, Form], list[tuple[float, float]]] = defaultdict(list)

    def book(
        self, claims: Sequence[Claim], allotments: Sequence[Allotment], busy: Collection[str] = ()
    ) -> dict[Claim, Proposal]:
        """Book what has begun to leave, the products by deadline, the other raw data, and whatever else fits.

        Raw data goes by value, so that what rounding has promised twice is lost to the least valuable.
        A `busy` satellite that takes images helps only where the programme has it help.
        """
        self._shunned = set(filter(self._helpers.is_imaging, busy))
        allotments = sorted(allotments, key=lambda one: (one.lot_class.last, -one.claim.worth))
        raw = self._deal_raw(allotments)
        for claim in claims:
            self._schedules.hold_work(claim.schedule, claim.lot.due_s)
        # A source whose processor stops for its radio lays its own jobs around the bursts to its helpers.
        feeders = {one.claim.lot.holder for one in allotments if one.form is Form.SHARED_WORK}
        last = set(filter(self._queues.pauses, feeders))
        for allotment in sorted(
            allotments, key=lambda one: one.form is Form.WORK and one.claim.lot.holder in last
        ):
            claim, lot = allotment.claim, allotment.claim.lot
            if allotment.form is Form.WORK:
                self._book_job(allotment)
            elif allotment.form is Form.SHARED_WORK:
                self._book_shared(allotment)
            elif allotment.form is Form.PRODUCT:
                pieces = allotment.dealer.pieces(allotment, Form.PRODUCT, lot.holder, lot.bits, lot.release_s)
                self._take(claim, self._proposal(claim, Form.PRODUCT, None, pieces))
        for queue in self._queues:
            queue.shield()
        failed = [allotment.claim for allotment in allotments if allotment.claim not in self.proposals]
        for claim in sorted(failed, key=lambda claim: (-claim.worth, claim.lot.due_s)):
            if claim not in raw or not self._take(claim, self._proposal(claim, Form.RAW, None, raw[claim])):
                self._book_leftover(claim)
        # With the latest deadline first, one failure rules out many more.
        for claim in sorted(claims, key=lambda claim: (-claim.worth, -claim.lot.due_s)):
            if claim not in self.proposals and claim.lot.due_s > self._from_s:
                self._book_leftover(claim)
        self._queues.settle()
        return self.proposals

    def _deal_raw(self, allotments: Sequence[Allotment]) -> dict[Claim, list[Piece]]:
        """Return the pieces of each claim that goes raw, and book those that must go ahead of the products.

        Those are the ones that have begun to leave, and all of them if any job or any burst to a helper
        must fit between theirs.
        """
        pieces: dict[Claim, list[Piece]] = {}
        jobs_pause = any(
            one.form is Form.WORK and self._queues.pauses(one.claim.lot.holder) for one in allotments
        )
        go_first = jobs_pause or any(one.form is Form.SHARED_WORK for one in allotments)
        for allotment in allotments:
            claim, lot = allotment.claim, allotment.claim.lot
            if allotment.form is Form.RAW:
                pieces[claim] = allotment.dealer.pieces(
                    allotment, Form.RAW, lot.holder, lot.bits, lot.release_s
                )
                has_begun = lot.bits < claim.task.size_bits
                if has_begun or go_first:
                    self._take(
                        claim, self._proposal(claim, Form.RAW, None, pieces[claim], may_search=has_begun)
                    )
        return pieces

    def _book_job(self, allotment: Allotment) -> None:
        """Book a job after those before it. If the battery cannot keep up with that, it goes at its pace."""
        claim, lot, dealer = allotment.claim, allotment.claim.lot, allotment.dealer
        queue, work = self._queues.of(lot.holder), dealer.work(allotment, lot.holder, lot.bits)
        ready_s = lot.release_s
        job = queue.slot(work, ready_s, queue.end_s)
        if job.end_s < work.paced_s and self._lacks_charge(
            Proposal(self._candidate(claim, Form.WORK, job), [])
        ):
            ready_s = work.paced_s - work.length_s
            job = queue.slot(work, ready_s, queue.end_s)
        pieces = dealer.pieces(allotment, Form.PRODUCT, lot.holder, lot.bits / lot.reduction, job.end_s)
        proposal = self._proposal(claim, Form.WORK, job, pieces)
        if proposal is None and job.end_s < work.paced_s:
            ready_s = work.paced_s - work.length_s
            proposal = self._proposal(claim, Form.WORK, queue.slot(work, ready_s, queue.end_s), pieces)
        if self._take(claim, proposal or self._in_place_of_a_job(claim, work, pieces)):
            queue.jobs.append(LaidJob(claim, claim.schedule, work, ready_s))

    def _book_shared(self, allotment: Allotment) -> None:
        """Book a claim at the first to be free of the helpers that the programme gives its like."""
        claim, lot, dealer, finder = allotment.claim, allotment.claim.lot, allotment.dealer, self._stop_finder
        errand = Errand(claim.task, lot.holder, lot.bits, lot.due_s)
        quotas_bits = dealer.helpers(allotment)
        helpers = [name for name in quotas_bits if finder.is_free(claim.task, lot.holder, name)]
        helpers.sort(key=lambda name: (quotas_bits[name] < lot.bits / 2, self._queues.of(name).end_s))
        for helper in helpers[:_HELPERS_TRIED]:
            if helper == lot.holder and claim.schedule.is_open:
                if Form.WORK in lot.forms:
                    self._book_job(allotment)
            elif stop := finder.stop_at(
                errand, helper, dealer.work(allotment, helper, lot.bits), partial(self._onward, allotment)
            ):
                self._take(claim, finder.proposal(errand, [stop]))
            if claim in self.proposals:
                return

    def _onward(self, allotment: Allotment, product: Shipment, job: JobSlot) -> list[Booking] | None:
        pieces = allotment.dealer.pieces(allotment, Form.PRODUCT, product.holder, product.bits, job.end_s)
        return self._finder.find(product, pieces, job, may_search=True)

    def _in_place_of_a_job(self, claim: Claim, work: Work, pieces: Sequence[Piece]) -> Proposal | None:
        """Drop a less valuable job if that lets a claim's own be in time, and return the claim's proposal."""
        queue = self._queues.of(claim.lot.holder)
        if (place := queue.least_valuable(claim)) is None:
            return None
        slots, end_s = queue.without(place)
        victim = queue.jobs[place]
        assert victim.schedule.job
        spends = spends_of(victim.schedule.bookings, victim.schedule.job)
        self._schedules.charges.cancel(spends, self._from_s)
        proposal = self._proposal(claim, Form.WORK, queue.slot(work, claim.lot.release_s, end_s), pieces)
        self._schedules.charges.book(spends, self._from_s)
        if proposal:
            self._schedules.take_back(victim.schedule, self._from_s)
            self._schedules.take_back_job(victim.schedule, self._from_s)
            del self.proposals[victim.claim], queue.jobs[place]
            for job, slot in zip(queue.jobs[place:], slots, strict=True):
                self._schedules.move_job(job.schedule, slot)
        return proposal

    def _book_leftover(self, claim: Claim) -> None:
        """Book a claim in the cheapest form that the free slots and the processor have on time."""
        lot = claim.lot
        proposals: list[Proposal] = []
        work = self._stop_finder.usual_work(lot.holder, lot.bits)
        for form in lot.forms if lot.value else ():
            failed = self._failed[lot.holder, form]
            if any(lot.bits >= bits and lot.due_s <= due_s for bits, due_s in failed):
                continue
            queue = self._queues.of(lot.holder)
            job = queue.slot(work, lot.release_s, queue.end_s) if form is Form.WORK else None
            if form is Form.SHARED_WORK:
                errand = Errand(claim.task, lot.holder, lot.bits, lot.due_s)
                below_j = min((one.to_beat_j for one in proposals), default=math.inf)
                proposal = self._stop_finder.cheapest(errand, below_j, self._shunned, claim.schedule.is_open)
            else:
                proposal = self._proposal(claim, form, job, [])
            if proposal:
                proposals.append(proposal)
            elif form is not Form.SHARED_WORK or not proposals:
                failed.append((lot.bits, lot.due_s))
        best = min(proposals, key=lambda proposal: proposal.energy_j, default=None)
        if self._take(claim, best) and best and best.part == "processed" and best.candidate.job:
            self._queues.of(lot.holder).jobs.append(LaidJob(claim, claim.schedule, work, lot.release_s))
            self._queues.of(lot.holder).shield()

    def _proposal(
        self, claim: Claim, form: Form, job: JobSlot | None, pieces: Sequence[Piece], may_search: bool = True
    ) -> Proposal | None:
        """Find slots that have a claim on time in a form, within the charge and any station's processors."""
        candidate = self._candidate(claim, form, job)
        # Late data that is booked to free its storage has its lot's date.
        shipment = (
            candidate.shipment if claim.lot.value else replace(candidate.shipment, due_s=claim.lot.due_s)
        )
        if shipment.ready_s >= shipment.due_s or self._lacks_charge(Proposal(candidate, [])):
            return None
        bookings = self._finder.find(shipment, pieces, job, may_search)
        if not bookings or self._lacks_charge(Proposal(candidate, bookings)):
            return None
        if form is Form.RAW and self._config.ground_processors:
            job = self._candidates.ground_job(claim.task, bookings)
            return Proposal(candidate._replace(job=job), bookings) if job.start_s <= shipment.due_s else None
        return Proposal(candidate, bookings)

    def _candidate(self, claim: Claim, form: Form, job: JobSlot | None) -> Candidate:
        """Return the shipment that a claim would be in a form, with the job that makes any product."""
        task, lot, schedule = claim.task, claim.lot, claim.schedule
        part: Part = "raw" if form is Form.RAW else "processed"
        bits = schedule.shipment.bits
        if schedule.is_open:
            bits = task.size_bits if part == "raw" else task.size_bits / task.reduction
        ready_s = job.end_s if job else lot.release_s
        budget_w = self._planned.budget_w(lot.holder)
        return Candidate(self._candidates.shipment(task, lot.holder, part, bits, budget_w, ready_s), job)

    def _lacks_charge(self, proposal: Proposal) -> bool:
        return self._schedules.lacks_charge(proposal.bookings, proposal.candidate.job, self._planned)

    def _take(self, claim: Claim, proposal: Proposal | None) -> bool:
        """Book a proposal, if there is one. A job on board enters the calendar once the jobs have settled."""
        if proposal is None:
            return False
        schedule, (shipment, job, _) = claim.schedule, proposal.candidate
        schedule.shipment, self.proposals[claim] = shipment, proposal
        if schedule.is_open:
            schedule.work_bits = claim.task.size_bits if proposal.part == "processed" else 0.0
        self._schedules.fill(schedule, proposal.bookings, job if proposal.part == "raw" else None)
        if job and proposal.part == "processed":
            self._schedules.move_job(schedule, job)
        for stop in proposal.stops:
            self.stops.append(self._candidates.add_stop(shipment.holder, stop))
            queue = self._queues.of(stop.job.node)
            queue.jobs.append(LaidJob(claim, self.stops[-1], stop.work, stop.ready_s))
            queue.shield()
        return True
