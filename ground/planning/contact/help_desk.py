"""The part of the desk that sends a request's raw data to helpers."""

from collections.abc import Sequence

from common.protocol.packets import Task
from ground.config import PlannerConfig
from ground.planning.contact.candidates import Candidates
from ground.planning.contact.helpers import Helpers
from ground.planning.contact.proposals import Proposal
from ground.planning.contact.scarcity.watch import Watch
from ground.planning.contact.stops import Errand, StopFinder
from ground.planning.records import ReadyData
from ground.scheduling.schedules import Schedule, Schedules
from ground.scheduling.search import Restrictions


class HelpDesk:
    """Says whether a holder's raw data may go to helpers, and finds stops for it between two replans."""

    def __init__(
        self,
        config: PlannerConfig,
        schedules: Schedules,
        candidates: Candidates,
        helpers: Helpers,
        watch: Watch,
    ) -> None:
        self._config = config
        self._schedules = schedules
        self._candidates = candidates
        self._helpers = helpers
        self._watch = watch

    def may_be_helped(self, task: Task, holder: str, ready: ReadyData | None) -> bool:
        """Return whether a holder's raw data may go to helpers.

        It may not if the holder wants it processed on the ground. A source shows that by asking for a raw
        route although a job of its own was booked.
        """
        if not self._config.may_be_helped(task.source) or holder in self._config.unhelpful():
            return False
        if ready is None:
            return True
        had_own_job = holder == task.source and any(
            schedule.work_bits and schedule.bookings and not schedule.feeder
            for schedule in self._schedules.at(task.id, holder)
        )
        has_declined_job = had_own_job and "raw" in ready.parts
        return not (has_declined_job or ready.for_ground)

    def recall_stops(self, task: Task, holder: str, raw_bits: float) -> str:
        """Dismiss the stops that a holder was to feed, since it still has `raw_bits` that missed their slots.

        The stops stand if the task is shared among several and some of it has left. Return the name of the
        helper that was to process the whole task and has its beginning already, or else an empty string.
        """
        if not raw_bits:
            return ""
        stops = self._schedules.stops_of(task.id, holder)
        is_all_for_one_helper = len(stops) == 1 and stops[0].shipment.bits == task.size_bits / task.reduction
        if is_all_for_one_helper or raw_bits == task.size_bits:
            for stop in stops:
                self._schedules.dismiss(stop)
        if is_all_for_one_helper and raw_bits < task.size_bits and stops[0].shipment.holder != holder:
            return stops[0].shipment.holder
        return ""

    def send_rest(
        self, task: Task, schedule: Schedule, helper: str, restrictions: Restrictions, from_s: float
    ) -> bool:
        """Book the rest of a task's raw data to the helper that has its beginning.

        Return False, and book nothing, if that helper cannot have the task on time.
        """
        errand = self._errand(task, schedule)
        finder = self._stop_finder(restrictions, from_s)
        if not (self._helpers.is_ready(helper, restrictions) and finder.is_free(task, errand.holder, helper)):
            return False
        if stop := finder.stop_at(errand, helper, there_bits=task.size_bits - errand.bits):
            schedule.may_be_helped = False
            self._candidates.take(task, schedule, finder.proposal(errand, [stop]))
        return stop is not None

    def proposal(
        self,
        task: Task,
        schedule: Schedule,
        below_j: float,
        restriction_sets: Sequence[Restrictions],
        from_s: float,
    ) -> Proposal | None:
        """Return a proposal that sends a schedule's raw data to helpers for less than `below_j`, or None.

        The sets of restrictions are tried in order. A satellite that is short of anything is not asked.
        """
        if not schedule.may_be_helped or below_j == 0:
            return None
        errand = self._errand(task, schedule)
        busy = self._watch.busy(self._schedules.now_s)
        for restrictions in restriction_sets:
            finder = self._stop_finder(restrictions, from_s)
            if proposal := finder.cheapest(errand, below_j, busy, source_may_choose=schedule.is_choice_open):
                return proposal
        return None

    def _errand(self, task: Task, schedule: Schedule) -> Errand:
        """Return a schedule's raw data as an errand, which is due when the task's product is."""
        shipment = schedule.shipment
        return Errand(task, shipment.holder, shipment.bits, self._candidates.due_s(task, "processed"))

    def _stop_finder(self, restrictions: Restrictions, from_s: float) -> StopFinder:
        """Return a new finder of stops, which is hurried while anything is short."""
        is_hurried = self._watch.is_scarce(self._schedules.now_s)
        return StopFinder(
            self._config, self._schedules, self._candidates, self._helpers, restrictions, from_s, is_hurried
        )
