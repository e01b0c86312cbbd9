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
        """Return whether a holder's raw data may go to helpers. To turn down a job is to turn them down."""
        if not self._config.may_be_helped(task.source) or holder in self._config.unhelpful():
            return False
        own = [one for one in self._schedules.at(task.id, holder) if not one.feeder and holder == task.source]
        has_declined = any(one.work_bits and one.bookings for one in own) and bool(
            ready and "raw" in ready.parts
        )
        return not (has_declined or (ready and ready.for_ground))

    def recall_stops(self, task: Task, holder: str, raw_bits: float) -> str:
        """Dismiss the stops that a holder's raw data has missed. Return a helper that has the rest."""
        stops = self._schedules.stops_of(task.id, holder) if raw_bits else []
        is_all_at_one = len(stops) == 1 and stops[0].shipment.bits == task.size_bits / task.reduction
        for stop in stops if is_all_at_one or raw_bits == task.size_bits else ():
            self._schedules.dismiss(stop)
        is_gathering = is_all_at_one and raw_bits < task.size_bits and stops[0].shipment.holder != holder
        return stops[0].shipment.holder if is_gathering else ""

    def send_rest(
        self, task: Task, schedule: Schedule, helper: str, restrictions: Restrictions, from_s: float
    ) -> bool:
        """Book the rest of a task to the helper that has its beginning, if that can be on time."""
        errand, finder = self._errand(task, schedule), self._stop_finder(restrictions, from_s)
        if not (self._helpers.is_ready(helper, restrictions) and finder.is_free(task, errand.holder, helper)):
            return False
        if stop := finder.stop_at(errand, helper, there_bits=task.size_bits - errand.bits):
            schedule.may_be_helped = False
            self._candidates.take(task, schedule, finder.proposal(errand, [stop]))
        return stop is not None

    def proposal(
        self, task: Task, schedule: Schedule, below_j: float, tries: Sequence[Restrictions], from_s: float
    ) -> Proposal | None:
        """Return a proposal of helpers that have time to spare, if it costs less than so much."""
        if not (schedule.may_be_helped and below_j):
            return None
        errand, busy = self._errand(task, schedule), self._watch.busy(self._schedules.now_s)
        finders = (self._stop_finder(restrictions, from_s) for restrictions in tries)
        return next(
            filter(None, (one.cheapest(errand, below_j, busy, schedule.is_open) for one in finders)), None
        )

    def _errand(self, task: Task, schedule: Schedule) -> Errand:
        shipment = schedule.shipment
        return Errand(task, shipment.holder, shipment.bits, self._candidates.due_s(task, "processed"))

    def _stop_finder(self, restrictions: Restrictions, from_s: float) -> StopFinder:
        is_hurried = self._watch.is_scarce(self._schedules.now_s)
        return StopFinder(
            self._config, self._schedules, self._candidates, self._helpers, restrictions, from_s, is_hurried
        )
