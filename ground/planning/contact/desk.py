"""Booking each request as it comes, and calling for a replan where that is not good enough."""

import math
from collections.abc import Sequence
from functools import partial

from msgspec.structs import replace

from common.protocol.packets import Part, Task
from ground.config import PlannerConfig
from ground.planning.contact.candidates import Candidates
from ground.planning.contact.help_desk import HelpDesk
from ground.planning.contact.helpers import Helpers
from ground.planning.contact.proposals import Candidate, Proposal
from ground.planning.contact.scarcity.prices import Tariff, Terms, terms_of
from ground.planning.contact.scarcity.signs import Signs
from ground.planning.contact.scarcity.watch import Watch
from ground.planning.records import ReadyData
from ground.scheduling.schedules import Schedule, Schedules
from ground.scheduling.search import Restrictions

# A satellite asks again within this long of a slot that it has missed.
NOTICED_S = 3.0


class Desk:
    """Opens a schedule for the data that a holder has, and books it at the standing prices if there is room.

    During a round the desk gathers two things for its caller. `terms` has the quotes and prices for each
    source that has yet to choose. `hopeless` has the schedules that would be late even in an idle fleet.
    """

    def __init__(
        self,
        config: PlannerConfig,
        schedules: Schedules,
        candidates: Candidates,
        helpers: Helpers,
        watch: Watch,
        signs: Signs,
    ) -> None:
        self._config = config
        self._schedules = schedules
        self._candidates = candidates
        self._helpers = helpers
        self._watch = watch
        self._signs = signs
        self._help_desk = HelpDesk(config, schedules, candidates, helpers, watch)
        # The size of each holder's smallest shipment that has found no room since the last replan.
        self._turned_away_bits: dict[str, float] = {}
        self.terms: dict[Schedule, Terms] = {}
        self.hopeless: list[Schedule] = []

    def replanned(self) -> None:
        """Forget which shipments found no room, since a replan has changed the bookings."""
        self._turned_away_bits.clear()

    def serve(
        self,
        task: Task,
        holder: str,
        ready: ReadyData | None,
        restriction_sets: Sequence[Restrictions],
        from_s: float,
    ) -> None:
        """Answer one request: replace a holder's schedules for a task by new ones, and try to book them.

        `ready` has the parts that the holder says it has. It is None if the source has yet to choose a part.
        A schedule is left unbooked if a replan is due now, since the replan will book it.
        """
        schedules, watch = self._schedules, self._watch
        now_s = schedules.now_s
        is_undecided = ready is None
        may_decide = ready is None or self._may_decide_again(task, holder, ready)
        held_bits = ready.bits if ready else task.size_bits
        parts: dict[Part, float] = ready.parts if ready and ready.parts else {"raw": held_bits}
        may_be_helped = self._help_desk.may_be_helped(task, holder, ready)
        helper_with_first_bits = self._help_desk.recall_stops(task, holder, parts.get("raw", 0.0))
        schedules.release_from(task.id, holder, now_s - NOTICED_S)
        if self._signs.takes_booked_room(holder, held_bits, from_s):
            watch.replan_for(task, now_s, is_pressing=True)
        for part, bits in parts.items():
            budget_w = restriction_sets[0].budget_w(holder)
            shipment = self._candidates.shipment(task, holder, part, bits, budget_w, from_s)
            is_helpable = may_be_helped and part == "raw"
            can_be_processed = bits == task.size_bits or not task.processor  # a file is processed whole
            schedule = Schedule(
                shipment, is_choice_open=may_decide, may_be_helped=is_helpable and can_be_processed
            )
            schedules.add(schedule)
            schedules.mark_changed(schedule)
            is_booked = False
            if is_helpable and helper_with_first_bits:
                for restrictions in restriction_sets:
                    is_booked = self._help_desk.send_rest(
                        task, schedule, helper_with_first_bits, restrictions, from_s
                    )
                    if is_booked:
                        break
            if not is_booked and watch.replan_s > now_s:
                is_booked = self._book(task, schedule, is_undecided, restriction_sets, from_s)
                if not is_booked:
                    self._turn_away(task, schedule, restriction_sets[-1], from_s)
        if watch.is_scarce(now_s):
            watch.replan_for(task, now_s, is_pressing=False)

    def is_hopeless(self, task: Task, holder: str) -> bool:
        """Return whether a holder's data for a task would be late even on an idle, healthy network."""
        restrictions = Restrictions(self._config.budget_w)
        now_s = self._schedules.now_s
        waiting = [schedule for schedule in self._schedules.at(task.id, holder) if schedule.is_waiting]
        return not all(self._fits_alone(task, schedule, restrictions, now_s) for schedule in waiting)

    def _may_decide_again(self, task: Task, holder: str, ready: ReadyData) -> bool:
        """Return whether a source that asks for a route may still choose between edge and cloud.

        It may if it takes prices, has the whole task raw, and has not turned down a slot for the product.
        """
        if holder != task.source or ready.fragmented or ready.parts != {"raw": task.size_bits}:
            return False
        earlier = [schedule for schedule in self._schedules.at(task.id, holder) if not schedule.feeder]
        was_settled = any(not schedule.is_choice_open for schedule in earlier)
        had_product_slot = any(schedule.bookings and schedule.shipment.part != "raw" for schedule in earlier)
        has_declined = ready.for_ground or was_settled or had_product_slot
        return self._config.has(holder, "prices") and not has_declined

    def _book(
        self,
        task: Task,
        schedule: Schedule,
        is_undecided: bool,
        restriction_sets: Sequence[Restrictions],
        from_s: float,
    ) -> bool:
        """Book a schedule if it can be on time, and return whether it was booked.

        An undecided task is booked as the part that the tariff prefers, or else as the cheapest. Any other is
        booked as the part that its holder has. Helpers get the raw data if they cost less.
        """
        now_s = self._schedules.now_s
        is_scarce = self._watch.is_scarce(now_s)
        turned_away_bits = self._turned_away_bits.get(schedule.shipment.holder, math.inf)
        if is_scarce and schedule.shipment.bits >= turned_away_bits:
            return False
        if is_undecided:
            if self._watch.keeps_charge_from(task, now_s):
                return False
            proposals = self._candidates.on_time(task, restriction_sets, from_s, is_hurried=is_scarce)
            tariff = self._tariff(task)
            proposals.sort(key=partial(_rank, tariff))
            below_j = _to_beat_j(proposals, tariff)
            if helped := self._help_desk.proposal(task, schedule, below_j, restriction_sets, from_s):
                proposals.insert(0, helped)
            if proposals:
                self._take_first_proposal(task, schedule, proposals, tariff, restriction_sets[-1], from_s)
            return bool(proposals)
        candidate = Candidate(schedule.shipment)
        unhelped = self._candidates.find(task, candidate, restriction_sets, is_hurried=is_scarce)
        below_j = unhelped.energy_j if unhelped else math.inf
        helped = self._help_desk.proposal(task, schedule, below_j, restriction_sets, from_s)
        proposal = helped or unhelped
        if proposal:
            self._candidates.take(task, schedule, proposal)
        return proposal is not None

    def _tariff(self, task: Task) -> Tariff | None:
        """Return the tariff for a new task, or None if its source has none.

        While anything is short, the tariff prefers the product if the source has no room for the raw data.
        """
        now_s = self._schedules.now_s
        tariff = self._watch.tariff(task.source, now_s)
        if self._watch.is_scarce(now_s) and self._watch.spare_room_bits(task.source, now_s) < task.size_bits:
            tariff = (tariff or Tariff({}, {}, "raw")).short_of_room(task.source)
        return tariff

    def _take_first_proposal(
        self,
        task: Task,
        schedule: Schedule,
        proposals: list[Proposal],
        tariff: Tariff | None,
        restrictions: Restrictions,
        from_s: float,
    ) -> None:
        """Book the first proposal, and set the terms on which the task's source chooses.

        Also call for a replan if the new booking shows any sign of a shortage.
        """
        watch = self._watch
        now_s = self._schedules.now_s
        taken = proposals[0]
        quoted = next((proposal for proposal in proposals if proposal.choice != taken.choice), None)
        needs_replan = self._signs.contends_for_processor(task, taken)
        self._candidates.take(task, schedule, taken)
        if tariff and not self._config.has(task.source, "prices"):
            # This source ignores prices, and would choose between two options by their joules alone.
            quoted = None
            tariff = None
        self.terms[schedule] = terms_of(taken, quoted, tariff, task.size_bits)
        is_shortage_known = watch.is_scarce(now_s) or watch.replan_s < math.inf
        if not (needs_replan or is_shortage_known):
            needs_replan = self._signs.foretell_shortage(task, taken, quoted, restrictions, from_s)
        if needs_replan:
            watch.replan_for(task, now_s, is_pressing=not watch.is_scarce(now_s))

    def _turn_away(self, task: Task, schedule: Schedule, restrictions: Restrictions, from_s: float) -> None:
        """Deal with a schedule that has found no free slots on time.

        If the last replan left out data that is worth as much, the schedule just waits. If it would be late
        even in an idle fleet, it is listed as hopeless. Otherwise other tasks are in its way, and a replan is
        called for, soon enough for its data still to be on time.
        """
        watch = self._watch
        now_s = self._schedules.now_s
        holder, bits = schedule.shipment.holder, schedule.shipment.bits
        fewest_bits = min(bits, self._turned_away_bits.get(holder, math.inf))
        if watch.is_outbid(task, bits, now_s) and task.due_s > now_s:
            self._turned_away_bits[holder] = fewest_bits
        elif not self._fits_alone(task, schedule, restrictions, from_s):
            self.hopeless.append(schedule)
        else:
            self._turned_away_bits[holder] = fewest_bits
            watch.replan_for(task, now_s, is_pressing=True)
            delay_s = watch.replan_s - now_s
            if delay_s > 0 and not self._fits_alone(task, schedule, restrictions, from_s + delay_s):
                watch.replan_by(now_s)

    def _fits_alone(self, task: Task, schedule: Schedule, restrictions: Restrictions, from_s: float) -> bool:
        """Return whether a schedule's data would be on time from `from_s`, with the fleet to itself."""
        shipments = [replace(schedule.shipment, ready_s=from_s)]
        if schedule.may_be_helped and self._helpers.could_serve(task, shipments[0], restrictions):
            return True
        if schedule.is_choice_open:
            candidates = self._candidates.of(task, restrictions.budget_w(task.source), from_s, is_idle=True)
            shipments = [candidate.shipment for candidate in reversed(candidates)]
        return any(self._schedules.could_fit(shipment, restrictions) for shipment in shipments)


def _rank(tariff: Tariff | None, proposal: Proposal) -> tuple[bool, float]:
    """Return a proposal's sort key. The part that the tariff prefers comes first, and then the cheapest."""
    is_against_tariff = tariff is not None and proposal.part != tariff.preferred
    return is_against_tariff, proposal.energy_j


def _to_beat_j(proposals: Sequence[Proposal], tariff: Tariff | None) -> float:
    """Return the energy that helpers must stay under, to be taken before the first of these proposals.

    Helpers always win over raw data if the tariff prefers a product, and never if it prefers raw data.
    """
    if not proposals:
        return math.inf
    best = proposals[0]
    if tariff and best.part == "raw":
        if tariff.preferred == "processed":
            return math.inf
        if tariff.preferred == "raw":
            return 0.0
    return best.to_beat_j
