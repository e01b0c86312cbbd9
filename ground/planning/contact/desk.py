"""Booking each request as it comes, and calling for a replan where it does not fit."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from common.protocol.packets import Part, Task
from ground.config import PlannerConfig
from ground.planning.contact.candidates import Candidate, Candidates
from ground.planning.contact.scarcity.prices import Tariff, Terms, terms_of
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
        self, config: PlannerConfig, schedules: Schedules, candidates: Candidates, watch: Watch
    ) -> None:
        self._config, self._schedules, self._candidates, self._watch = config, schedules, candidates, watch
        self._turned_away: dict[
            str, float
        ] = {}  # since the last replan, each holder's smallest task that did not fit
        self.terms: dict[Schedule, Terms] = {}
        self.hopeless: list[Schedule] = []

    def replanned(self) -> None:
        self._turned_away.clear()

    def serve(
        self, task: Task, holder: str, ready: ReadyData | None, tries: Sequence[Restrictions], from_s: float
    ) -> None:
        """Replace a holder's schedules for a task by new ones, for the parts that it says it has."""
        schedules, now_s = self._schedules, self._schedules.now_s
        may_decide = ready is None or self._may_decide_again(task, holder, ready)
        is_new = not schedules.of_task.get(task.id)
        # A slowed job takes time that the next one could have used.
        shares_processor = holder in self._config.slowing and self._candidates.is_working(holder, now_s)
        schedules.release_from(task.id, holder, now_s - NOTICED_S)
        if self._takes_booked_room(holder, ready.bits if ready else task.size_bits, from_s):
            self._watch.replan_by(self._watch.usual_time_s(task.due_s, now_s, is_pressing=True))
        budget_w = tries[0].budget_w(holder)
        parts: dict[Part, float] = (ready.parts or {"raw": ready.bits}) if ready else {"raw": task.size_bits}
        for part, bits in parts.items():
            shipment = self._candidates.shipment(task, holder, part, bits, budget_w, from_s)
            schedule = Schedule(shipment, is_open=may_decide)
            schedules.add(schedule)
            schedules.mark_moved(schedule)
            if self._watch.replan_s > now_s and not self._book(task, schedule, ready is None, tries, from_s):
                self._turn_away(task, schedule, tries[-1], from_s)
        if self._watch.is_scarce(now_s):
            self._watch.replan_by(self._watch.usual_time_s(task.due_s, now_s, is_pressing=False))
        elif (
            is_new
            and holder == task.source
            and (self._watch.threatens_storage(holder, now_s) or shares_processor)
        ):
            self._watch.replan_by(self._watch.usual_time_s(task.due_s, now_s, is_pressing=True))

    def _may_decide_again(self, task: Task, holder: str, ready: ReadyData) -> bool:
        """Return whether a source has all of a task raw, and has not turned down a slot for its product."""
        if holder != task.source or ready.fragmented or ready.parts != {"raw": task.size_bits}:
            return False
        before = self._schedules.at(task.id, holder)
        has_declined = any(not one.is_open or (one.bookings and one.shipment.part != "raw") for one in before)
        return self._config.has(holder, "prices") and not has_declined

    def _takes_booked_room(self, holder: str, bits: float, from_s: float) -> bool:
        """Return whether data that is on a satellite leaves no room for what is booked to come there."""
        calendars = self._schedules.scheduler.calendars
        full_until_s = calendars.room_from_s(holder, bits, math.inf)
        return full_until_s > from_s and any(
            booking.holder != holder and from_s < booking.hops[0].start_s < full_until_s
            for booking in calendars.at(holder)
        )

    def _book(
        self, task: Task, schedule: Schedule, is_undecided: bool, tries: Sequence[Restrictions], from_s: float
    ) -> bool:
        """Book the part that a holder has, or the one of least priced cost, if that can be on time."""
        holder, now_s = schedule.shipment.holder, self._schedules.now_s
        if schedule.shipment.bits >= self._turned_away.get(holder, math.inf) and self._watch.is_outbid(
            task, now_s
        ):
            return False
        tariff, is_hurried = self._watch.tariff(holder, now_s), self._watch.is_scarce(now_s)
        if is_undecided:
            offers = self._candidates.on_time(task, tries, from_s, is_hurried)
        else:
            offer = self._candidates.find(task, Candidate(schedule.shipment), tries, is_hurried)
            offers = [offer] if offer else []
        if not offers:
            return False
        if is_hurried and self._watch.spare_room_bits(holder, now_s) < task.size_bits:
            tariff = (tariff or Tariff({}, {}, "raw")).short_of_room(holder)
        offers.sort(key=lambda offer: (bool(tariff and offer.part != tariff.preferred), offer.energy_j))
        self._candidates.take(task, schedule, offers[0])
        if is_undecided:
            other = next((offer for offer in offers if offer.part != offers[0].part), None)
            if tariff and not self._config.has(holder, "prices"):  # it would choose by joules alone
                other, tariff = None, None
            self.terms[schedule] = terms_of(offers[0], other, tariff, task.size_bits)
        return True

    def _turn_away(self, task: Task, schedule: Schedule, restrictions: Restrictions, from_s: float) -> None:
        """Call for a replan if other tasks are in a schedule's way, in time for it still to leave."""
        watch, now_s, holder = self._watch, self._schedules.now_s, schedule.shipment.holder
        self._turned_away[holder] = min(schedule.shipment.bits, self._turned_away.get(holder, math.inf))
        if watch.is_outbid(task, now_s) and task.due_s > now_s:
            return
        if not self._fits_alone(task, schedule, restrictions, from_s):
            self.hopeless.append(schedule)
            return
        replan_s = min(watch.usual_time_s(task.due_s, now_s, is_pressing=True), watch.replan_s)
        can_wait = replan_s == now_s or self._fits_alone(
            task, schedule, restrictions, from_s + replan_s - now_s
        )
        watch.replan_by(replan_s if can_wait else now_s)

    def _fits_alone(self, task: Task, schedule: Schedule, restrictions: Restrictions, from_s: float) -> bool:
        """Return whether a schedule's data would be on time from `from_s`, with the fleet to itself."""
        shipments = [replace(schedule.shipment, ready_s=from_s)]
        if schedule.is_open:
            candidates = self._candidates.of(task, restrictions.budget_w(task.source), from_s, is_idle=True)
            shipments = [candidate.shipment for candidate in reversed(candidates)]
        return any(self._schedules.could_fit(shipment, restrictions) for shipment in shipments)
