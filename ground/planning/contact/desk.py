"""Booking each request as it comes, and calling for a replan where that is not good enough."""

import math
from collections.abc import Sequence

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
    """Opens a schedule for what a holder has, and books it at the standing prices if there is room.

    It gathers the `terms` for sources that have yet to choose, and the schedules that are `hopeless`.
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
        self._config, self._schedules, self._candidates = config, schedules, candidates
        self._helpers, self._watch, self._signs = helpers, watch, signs
        self._help_desk = HelpDesk(config, schedules, candidates, helpers, watch)
        self._turned_away: dict[str, float] = {}  # each holder's fewest bits that have not fitted
        self.terms: dict[Schedule, Terms] = {}
        self.hopeless: list[Schedule] = []

    def replanned(self) -> None:
        self._turned_away.clear()

    def serve(
        self, task: Task, holder: str, ready: ReadyData | None, tries: Sequence[Restrictions], from_s: float
    ) -> None:
        """Replace a holder's schedules for a task by new ones, for the parts that it says it has."""
        schedules, watch, now_s = self._schedules, self._watch, self._schedules.now_s
        may_decide = ready is None or self._may_decide_again(task, holder, ready)
        parts: dict[Part, float] = (ready.parts or {"raw": ready.bits}) if ready else {"raw": task.size_bits}
        may_be_helped = self._help_desk.may_be_helped(task, holder, ready)
        gathering = self._help_desk.recall_stops(task, holder, parts.get("raw", 0.0))
        schedules.release_from(task.id, holder, now_s - NOTICED_S)
        if self._signs.takes_booked_room(holder, ready.bits if ready else task.size_bits, from_s):
            watch.replan_for(task, now_s, is_pressing=True)
        for part, bits in parts.items():
            shipment = self._candidates.shipment(task, holder, part, bits, tries[0].budget_w(holder), from_s)
            is_helpable = may_be_helped and part == "raw"
            is_workable = bits == task.size_bits or not task.processor  # a file is processed whole
            schedule = Schedule(shipment, is_open=may_decide, may_be_helped=is_helpable and is_workable)
            schedules.add(schedule)
            schedules.mark_moved(schedule)
            if (
                is_helpable
                and gathering
                and any(self._help_desk.send_rest(task, schedule, gathering, one, from_s) for one in tries)
            ):
                continue
            if watch.replan_s > now_s and not self._book(task, schedule, ready is None, tries, from_s):
                self._turn_away(task, schedule, tries[-1], from_s)
        if watch.is_scarce(now_s):
            watch.replan_for(task, now_s, is_pressing=False)

    def is_hopeless(self, task: Task, holder: str) -> bool:
        """Return whether a holder's data for a task would be late even on an idle, healthy network."""
        restrictions, now_s = Restrictions(self._config.budget_w), self._schedules.now_s
        waiting = [schedule for schedule in self._schedules.at(task.id, holder) if schedule.is_waiting]
        return not all(self._fits_alone(task, schedule, restrictions, now_s) for schedule in waiting)

    def _may_decide_again(self, task: Task, holder: str, ready: ReadyData) -> bool:
        """Return whether a source has all of a task raw, and has not turned down a slot for its product."""
        if holder != task.source or ready.fragmented or ready.parts != {"raw": task.size_bits}:
            return False
        before = [one for one in self._schedules.at(task.id, holder) if not one.feeder]
        has_declined = ready.for_ground or any(
            not one.is_open or (one.bookings and one.shipment.part != "raw") for one in before
        )
        return self._config.has(holder, "prices") and not has_declined

    def _book(
        self, task: Task, schedule: Schedule, is_undecided: bool, tries: Sequence[Restrictions], from_s: float
    ) -> bool:
        """Book the part that a holder has, or the one of least priced cost, if that can be on time."""
        watch, holder, now_s = self._watch, schedule.shipment.holder, self._schedules.now_s
        if schedule.shipment.bits >= self._turned_away.get(holder, math.inf) and watch.is_scarce(now_s):
            return False
        if is_undecided:
            if watch.keeps_charge_from(task, now_s):
                return False
            proposals = self._candidates.on_time(task, tries, from_s, watch.is_scarce(now_s))
            tariff = self._tariff(task)
            proposals.sort(
                key=lambda proposal: (bool(tariff and proposal.part != tariff.preferred), proposal.energy_j)
            )
            if helped := self._help_desk.proposal(
                task, schedule, _to_beat_j(proposals, tariff), tries, from_s
            ):
                proposals.insert(0, helped)
            if proposals:
                self._take_first(task, schedule, proposals, tariff, tries[-1], from_s)
            return bool(proposals)
        proposal = self._candidates.find(task, Candidate(schedule.shipment), tries, watch.is_scarce(now_s))
        proposal = (
            self._help_desk.proposal(
                task, schedule, proposal.energy_j if proposal else math.inf, tries, from_s
            )
            or proposal
        )
        if proposal:
            self._candidates.take(task, schedule, proposal)
        return proposal is not None

    def _tariff(self, task: Task) -> Tariff | None:
        watch, source, now_s = self._watch, task.source, self._schedules.now_s
        tariff = watch.tariff(source, now_s)
        if watch.is_scarce(now_s) and watch.spare_room_bits(source, now_s) < task.size_bits:
            tariff = (tariff or Tariff({}, {}, "raw")).short_of_room(source)
        return tariff

    def _take_first(
        self,
        task: Task,
        schedule: Schedule,
        proposals: list[Proposal],
        tariff: Tariff | None,
        restrictions: Restrictions,
        from_s: float,
    ) -> None:
        """Book the first proposal, and set the terms on which its source chooses."""
        watch, source, now_s = self._watch, task.source, self._schedules.now_s
        taken, other = (
            proposals[0],
            next((proposal for proposal in proposals if proposal.choice != proposals[0].choice), None),
        )
        is_contended = self._signs.contends_for_processor(task, taken)
        self._candidates.take(task, schedule, taken)
        if tariff and not self._config.has(source, "prices"):  # it would choose by joules alone
            other, tariff = None, None
        self.terms[schedule] = terms_of(taken, other, tariff, task.size_bits)
        is_watched = watch.is_scarce(now_s) or watch.replan_s < math.inf
        if is_contended or (
            not is_watched and self._signs.foretell_shortage(task, taken, other, restrictions, from_s)
        ):
            watch.replan_for(task, now_s, is_pressing=not watch.is_scarce(now_s))

    def _turn_away(self, task: Task, schedule: Schedule, restrictions: Restrictions, from_s: float) -> None:
        """Call for a replan if other tasks are in a schedule's way, in time for it still to leave."""
        watch, now_s, holder = self._watch, self._schedules.now_s, schedule.shipment.holder
        if watch.is_outbid(task, schedule.shipment.bits, now_s) and task.due_s > now_s:
            self._turned_away[holder] = min(schedule.shipment.bits, self._turned_away.get(holder, math.inf))
        elif not self._fits_alone(task, schedule, restrictions, from_s):
            self.hopeless.append(schedule)
        else:
            self._turned_away[holder] = min(schedule.shipment.bits, self._turned_away.get(holder, math.inf))
            watch.replan_for(task, now_s, is_pressing=True)
            delay_s = watch.replan_s - now_s
            if delay_s > 0 and not self._fits_alone(task, schedule, restrictions, from_s + delay_s):
                watch.replan_by(now_s)

    def _fits_alone(self, task: Task, schedule: Schedule, restrictions: Restrictions, from_s: float) -> bool:
        """Return whether a schedule's data would be on time from `from_s`, with the fleet to itself."""
        shipments = [replace(schedule.shipment, ready_s=from_s)]
        if schedule.may_be_helped and self._helpers.could_serve(task, shipments[0], restrictions):
            return True
        if schedule.is_open:
            candidates = self._candidates.of(task, restrictions.budget_w(task.source), from_s, is_idle=True)
            shipments = [candidate.shipment for candidate in reversed(candidates)]
        return any(self._schedules.could_fit(shipment, restrictions) for shipment in shipments)


def _to_beat_j(proposals: Sequence[Proposal], tariff: Tariff | None) -> float:
    """Return what helpers must cost less than, to go ahead of a source's other proposals in their order."""
    if not proposals or (tariff and tariff.preferred == "processed" and proposals[0].part == "raw"):
        return math.inf
    return 0.0 if tariff and tariff.preferred == proposals[0].part == "raw" else proposals[0].to_beat_j
