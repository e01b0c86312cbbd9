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

# A claim that is to be helped is tried at this many of the programme's helpers, before any other helper.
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
        self._config = config
        self._schedules = schedules
        self._candidates = candidates
        self._planned = planned
        self._from_s = from_s
        self._slot_finder = SlotFinder(schedules, candidates, planned, hopeful)
        self._helpers = helpers
        self._shunned_helpers: set[str] = set()
        self.stops: list[Schedule] = []
        self._stop_finder = StopFinder(
            config, schedules, candidates, helpers, planned, from_s, is_hurried=True, fills_gaps=True
        )
        self._queues = self._stop_finder.queues
        # The sizes and deadlines that have found no room, by holder and form.
        self._failed: dict[tuple[str, Form], list[tuple[float, float]]] = defaultdict(list)

    @property
    def booked_value(self) -> float:
        return sum(claim.lot.value for claim in self.proposals)

    def book(
        self,
        claims: Sequence[Claim],
        allotments: Sequence[Allotment],
        busy: Collection[str] = (),
        favoured: Collection[Claim] = (),
    ) -> dict[Claim, Proposal]:
        """Book the claims, and return the proposal that each booked claim has taken.

        Any `favoured` claims and finished products go first, then raw data that has begun to leave, and then
        the jobs by deadline. The other raw data follows by value, so that the least valuable loses any room
        that rounding has promised twice. Last comes any other claim that still fits. A `busy` satellite with
        tasks of its own helps only where the programme has it help.
        """
        self._shunned_helpers = set(filter(self._helpers.is_imaging, busy))
        for claim in claims:
            self._schedules.hold_work(claim.schedule, claim.lot.due_s)
        allotments = sorted(allotments, key=_dealing_rank)
        self._book_first(allotments, favoured)
        allotments = [allotment for allotment in allotments if allotment.claim not in self.proposals]
        raw_pieces = self._deal_raw(allotments)
        # A source whose processor stops for its radio lays its own jobs around the bursts to its helpers.
        feeders = {
            allotment.claim.lot.holder for allotment in allotments if allotment.form is Form.SHARED_WORK
        }
        pausing_feeders = set(filter(self._queues.pauses, feeders))

        def goes_last(allotment: Allotment) -> bool:
            return allotment.form is Form.WORK and allotment.claim.lot.holder in pausing_feeders

        least_worth = min(map(_worth_on_the_air, allotments), default=0.0)
        for allotment in sorted(allotments, key=goes_last):
            claim = allotment.claim
            if allotment.form is Form.WORK:
                self._book_job(allotment)
                # A whole job may be too slow where the programme's fluid was not.
                if claim not in self.proposals and claim.worth > least_worth * (1 + 1e-9):
                    self._book_leftover(claim)
            elif allotment.form is Form.SHARED_WORK:
                self._book_shared(allotment)
            elif allotment.form is Form.PRODUCT:
                self._book_product(allotment)
        for queue in self._queues:
            queue.shield()
        unbooked = [allotment.claim for allotment in allotments if allotment.claim not in self.proposals]
        for claim in sorted(unbooked, key=lambda claim: (-claim.worth, claim.lot.due_s)):
            proposal = None
            if claim in raw_pieces:
                proposal = self._find_proposal(claim, Form.RAW, job=None, pieces=raw_pieces[claim])
            if proposal:
                self._take(claim, proposal)
            else:
                self._book_leftover(claim)
        # With the latest deadline first, one failure rules out many more.
        for claim in sorted(claims, key=lambda claim: (-claim.worth, -claim.lot.due_s)):
            if claim not in self.proposals and claim.lot.due_s > self._from_s:
                self._book_leftover(claim)
        self._queues.settle()
        return self.proposals

    def _book_first(self, allotments: Sequence[Allotment], favoured: Collection[Claim]) -> None:
        """Book the favoured claims, and then the products that need no more work.

        Such a product is left for later if some whole scene that goes raw is worth more for each bit.
        """
        for claim in sorted(favoured, key=lambda claim: claim.lot.due_s):
            self._book_leftover(claim)
        raw_tasks = [allotment.claim.task for allotment in allotments if allotment.form is Form.RAW]
        best_raw_worth = max((task.priority / task.size_bits for task in raw_tasks), default=0.0)
        for allotment in allotments:
            is_unbooked_product = allotment.form is Form.PRODUCT and allotment.claim not in self.proposals
            if is_unbooked_product and allotment.claim.worth > best_raw_worth:
                self._book_product(allotment)

    def _book_product(self, allotment: Allotment) -> None:
        """Book a product that is made, or whose job is left to finish."""
        claim, lot = allotment.claim, allotment.claim.lot
        pieces = allotment.dealer.pieces(allotment, Form.PRODUCT, lot.holder, lot.bits, lot.release_s)
        self._take(claim, self._find_proposal(claim, Form.PRODUCT, job=None, pieces=pieces))

    def _deal_raw(self, allotments: Sequence[Allotment]) -> dict[Claim, list[Piece]]:
        """Return the pieces of each claim that goes raw, and book the claims that must precede the products.

        A claim must if it has begun to leave, or if its bits are worth more than those of some product. All
        of them must if any job, or any burst to a helper, has to fit between their bursts.
        """
        pieces: dict[Claim, list[Piece]] = {}
        jobs_pause = any(
            allotment.form is Form.WORK and self._queues.pauses(allotment.claim.lot.holder)
            for allotment in allotments
        )
        products = (allotment for allotment in allotments if allotment.form is not Form.RAW)
        least_product_worth = min(map(_worth_on_the_air, products), default=math.inf)
        all_go_first = jobs_pause or any(allotment.form is Form.SHARED_WORK for allotment in allotments)
        for allotment in allotments:
            if allotment.form is not Form.RAW:
                continue
            claim, lot = allotment.claim, allotment.claim.lot
            pieces[claim] = allotment.dealer.pieces(allotment, Form.RAW, lot.holder, lot.bits, lot.release_s)
            has_begun = lot.bits < claim.task.size_bits
            is_precious = has_begun or claim.worth > least_product_worth * (1 + 1e-9)
            if is_precious or all_go_first:
                proposal = self._find_proposal(
                    claim, Form.RAW, job=None, pieces=pieces[claim], may_search=is_precious
                )
                self._take(claim, proposal)
        return pieces

    def _book_job(self, allotment: Allotment) -> None:
        """Book a claim that its holder is to process: a job at the end of the queue, and the product's slots.

        If the battery cannot keep up, the job is put off to the battery's pace. If the product still finds no
        slots, the job may take the place of a less valuable one.
        """
        claim, dealer = allotment.claim, allotment.dealer
        lot = claim.lot
        queue = self._queues.of(lot.holder)
        work = dealer.work(allotment, lot.holder, lot.bits)
        ready_s = lot.release_s
        job = queue.slot(work, ready_s, queue.end_s)
        if job.end_s < work.paced_s:
            job_alone = Proposal(self._candidate(claim, Form.WORK, job), bookings=[])
            if self._lacks_charge(job_alone):
                ready_s = work.paced_s - work.length_s
                job = queue.slot(work, ready_s, queue.end_s)
        pieces = dealer.pieces(allotment, Form.PRODUCT, lot.holder, lot.bits / lot.reduction, job.end_s)
        proposal = self._find_proposal(claim, Form.WORK, job, pieces)
        if proposal is None and job.end_s < work.paced_s:
            ready_s = work.paced_s - work.length_s
            proposal = self._find_proposal(claim, Form.WORK, queue.slot(work, ready_s, queue.end_s), pieces)
        if proposal is None:
            proposal = self._in_place_of_a_job(claim, work, pieces)
        if proposal:
            self._take(claim, proposal)
            queue.jobs.append(LaidJob(claim, claim.schedule, work, ready_s))

    def _book_shared(self, allotment: Allotment) -> None:
        """Book a claim at one of the helpers to which the programme gives work of the claim's stream.

        Helpers that have enough of that work left are tried first, in the order in which they come free.
        """
        claim, dealer = allotment.claim, allotment.dealer
        lot = claim.lot
        finder = self._stop_finder
        errand = Errand(claim.task, lot.holder, lot.bits, lot.due_s)
        quotas_bits = dealer.helpers(allotment)
        helpers = [name for name in quotas_bits if finder.is_free(claim.task, lot.holder, name)]
        helpers.sort(key=lambda name: (quotas_bits[name] < lot.bits / 2, self._queues.of(name).end_s))
        for helper in helpers[:_HELPERS_TRIED]:
            if helper == lot.holder and claim.schedule.is_choice_open:
                if Form.WORK in lot.forms:
                    self._book_job(allotment)
            else:
                work = dealer.work(allotment, helper, lot.bits)
                if stop := finder.stop_at(errand, helper, work, partial(self._find_onward, allotment)):
                    self._take(claim, finder.proposal(errand, [stop]))
            if claim in self.proposals:
                return

    def _find_onward(self, allotment: Allotment, product: Shipment, job: JobSlot) -> list[Booking] | None:
        """Return free bookings for a helper's product, along the programme's flows where they have room."""
        pieces = allotment.dealer.pieces(allotment, Form.PRODUCT, product.holder, product.bits, job.end_s)
        return self._slot_finder.find(product, pieces, job, may_search=True)

    def _in_place_of_a_job(self, claim: Claim, work: Work, pieces: Sequence[Piece]) -> Proposal | None:
        """Drop the holder's least valuable job if that lets a claim be on time, and return the proposal.

        The later jobs move up, and the claim's job goes last. Otherwise change nothing, and return None.
        """
        queue = self._queues.of(claim.lot.holder)
        place = queue.least_valuable(claim)
        if place is None:
            return None
        slots, end_s = queue.without(place)
        dropped = queue.jobs[place]
        assert dropped.schedule.job
        spends = spends_of(dropped.schedule.bookings, dropped.schedule.job)
        self._schedules.charges.cancel(spends, self._from_s)
        proposal = self._find_proposal(claim, Form.WORK, queue.slot(work, claim.lot.release_s, end_s), pieces)
        self._schedules.charges.book(spends, self._from_s)
        if proposal:
            self._schedules.take_back(dropped.schedule, self._from_s)
            self._schedules.take_back_job(dropped.schedule, self._from_s)
            del self.proposals[dropped.claim]
            del queue.jobs[place]
            for job, slot in zip(queue.jobs[place:], slots, strict=True):
                self._schedules.move_job(job.schedule, slot)
        return proposal

    def _book_leftover(self, claim: Claim) -> None:
        """Book a claim without the programme's flows, in the cheapest form that can still be on time.

        A form is skipped if a claim that was no larger, and was due no sooner, has already failed in it.
        """
        lot = claim.lot
        if not lot.value:
            return
        proposals: list[Proposal] = []
        work = self._stop_finder.usual_work(lot.holder, lot.bits)
        for form in lot.forms:
            failed = self._failed[lot.holder, form]
            if any(lot.bits >= bits and lot.due_s <= due_s for bits, due_s in failed):
                continue
            queue = self._queues.of(lot.holder)
            job = queue.slot(work, lot.release_s, queue.end_s) if form is Form.WORK else None
            if form is Form.SHARED_WORK:
                errand = Errand(claim.task, lot.holder, lot.bits, lot.due_s)
                below_j = min((rival.to_beat_j for rival in proposals), default=math.inf)
                proposal = self._stop_finder.cheapest(
                    errand, below_j, self._shunned_helpers, source_may_choose=claim.schedule.is_choice_open
                )
            else:
                proposal = self._find_proposal(claim, form, job, pieces=[])
            if proposal:
                proposals.append(proposal)
            elif form is not Form.SHARED_WORK or not proposals:  # helpers may only have been too dear
                failed.append((lot.bits, lot.due_s))
        if not proposals:
            return
        best = min(proposals, key=lambda proposal: proposal.energy_j)
        self._take(claim, best)
        if best.part == "processed" and best.candidate.job:
            queue = self._queues.of(lot.holder)
            queue.jobs.append(LaidJob(claim, claim.schedule, work, lot.release_s))
            queue.shield()

    def _find_proposal(
        self, claim: Claim, form: Form, job: JobSlot | None, pieces: Sequence[Piece], may_search: bool = True
    ) -> Proposal | None:
        """Return a proposal that has a claim on time in one form, or None if it lacks the slots or charge.

        The slots follow the `pieces`, and any rest is sought elsewhere if the caller `may_search`. Where the
        stations' processors are limited, raw data must also get a job at its station in time.
        """
        candidate = self._candidate(claim, form, job)
        shipment = candidate.shipment
        if not claim.lot.value:  # late data that is booked only to free its storage has its lot's deadline
            shipment = replace(shipment, due_s=claim.lot.due_s)
        if shipment.ready_s >= shipment.due_s or self._lacks_charge(Proposal(candidate, bookings=[])):
            return None
        bookings = self._slot_finder.find(shipment, pieces, job, may_search)
        if not bookings or self._lacks_charge(Proposal(candidate, bookings)):
            return None
        if form is Form.RAW and self._config.ground_processors:
            job = self._candidates.ground_job(claim.task, bookings)
            return Proposal(candidate._replace(job=job), bookings) if job.start_s <= shipment.due_s else None
        return Proposal(candidate, bookings)

    def _candidate(self, claim: Claim, form: Form, job: JobSlot | None) -> Candidate:
        """Return the candidate that a claim becomes in a form, with the job that makes any product."""
        task, lot, schedule = claim.task, claim.lot, claim.schedule
        part: Part = "raw" if form is Form.RAW else "processed"
        bits = schedule.shipment.bits
        if schedule.is_choice_open:
            bits = task.size_bits if part == "raw" else task.size_bits / task.reduction
        ready_s = job.end_s if job else lot.release_s
        budget_w = self._planned.budget_w(lot.holder)
        return Candidate(self._candidates.shipment(task, lot.holder, part, bits, budget_w, ready_s), job)

    def _lacks_charge(self, proposal: Proposal) -> bool:
        """Return whether some battery could not pay for a proposal's bookings and its job."""
        return self._schedules.lacks_charge(proposal.bookings, proposal.candidate.job, self._planned)

    def _take(self, claim: Claim, proposal: Proposal | None) -> None:
        """Give a claim's schedule the part, the slots, the job and the stops of a proposal, if there is one.

        Jobs on board enter their processors' calendars only later, when the queues are settled.
        """
        if proposal is None:
            return
        schedule = claim.schedule
        shipment, job, _ = proposal.candidate
        schedule.shipment = shipment
        self.proposals[claim] = proposal
        if schedule.is_choice_open:
            schedule.work_bits = claim.task.size_bits if proposal.part == "processed" else 0.0
        self._schedules.fill(schedule, proposal.bookings, job if proposal.part == "raw" else None)
        if job and proposal.part == "processed":
            self._schedules.move_job(schedule, job)
        for stop in proposal.stops:
            self.stops.append(self._candidates.add_stop(shipment.holder, stop))
            queue = self._queues.of(stop.job.node)
            queue.jobs.append(LaidJob(claim, self.stops[-1], stop.work, stop.ready_s))
            queue.shield()


def _dealing_rank(allotment: Allotment) -> tuple[int, float, float]:
    """Return the sort key by which claims get the earliest flows: by last interval, worth and deadline."""
    return allotment.lot_class.last, -allotment.claim.worth, allotment.claim.lot.due_s


def _worth_on_the_air(allotment: Allotment) -> float:
    """Return the value of each bit that a claim sends to the ground in its allotted form."""
    is_reduced = allotment.form in (Form.WORK, Form.SHARED_WORK)
    return allotment.claim.worth * (allotment.claim.lot.reduction if is_reduced else 1.0)
