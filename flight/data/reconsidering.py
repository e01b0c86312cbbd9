"""Deciding again: a choice between edge and cloud can change until the data begins to leave."""

from common.protocol.config import AgentConfig
from common.protocol.packets import Route
from flight.capabilities import capabilities_of
from flight.data.custody import Bundle, Change, CustodyStore, Stage
from flight.data.intake import undecided
from flight.data.processing import ProcessorQueue
from flight.policies.base import Policy
from flight.radio.sender import Sender
from flight.routes.book import RouteBook
from flight.routes.plans import PlanTable
from flight.step import StepContext

# A policy that varies its clock is asked again if its job's slot has grown by this factor.
_LONGER = 1.02


class Reconsidering:
    """Puts a task back before the policy when a new schedule no longer fits what was chosen."""

    def __init__(
        self,
        config: AgentConfig,
        policy: Policy,
        custody: CustodyStore,
        plans: PlanTable,
        book: RouteBook,
        processor: ProcessorQueue,
        sender: Sender,
    ) -> None:
        can = capabilities_of(config)
        self._is_on = can.follows_schedules and can.follows_prices
        self._cpu = config.cpu
        self._varies_clock = policy.varies_clock
        self._custody = custody
        self._plans = plans
        self._book = book
        self._processor = processor
        self._sender = sender
        # For each task, this has the last schedule against which its choice was checked.
        self._weighed: dict[str, Route] = dict(plans.routes) if self._is_on else {}
        self._recalled: set[str] = set()  # the jobs that are to be undone once the processor has stopped

    def review(self, step: StepContext, task: str) -> None:
        """Make a task undecided again if its schedule has changed and no longer fits what was chosen.

        If the choice can no longer change, the task only loses the slots of its old schedule. This also
        finishes a `recall` that had to wait for the processor to stop.
        """
        if not self._is_on:
            return
        if task in self._recalled and not self._processor.is_running(task):
            self._recalled.remove(task)
            if job := self._custody.job_of(task):
                self.recall(step, job)
        route = self._plans.routes.get(task)
        before = self._weighed.get(task)
        if route is before:
            return
        bundles = self._custody.of(task)
        if len(bundles) == 1 and self._is_outdated(bundles[0], route, before):
            bundle = bundles[0]
            if self.can_change(bundle):
                if not self.undo(step, bundle):
                    return
            elif route and bundle.hop == 0 and not route.reserved(bundle.part):
                # The data began to leave before the new schedule came. Another task has the old slots.
                self._book.forget_departures(step, task)
        if route:
            self._weighed[task] = route
        else:
            del self._weighed[task]

    def can_change(self, bundle: Bundle) -> bool:
        """Return whether a task's choice can still be undone.

        That is so if the task is decided and whole, has not become a product, and none of it can have left.
        """
        return (
            bundle.stage is not Stage.UNDECIDED
            and bundle.is_whole_scene
            and self._sender.is_untouched(bundle)
        )

    def recall(self, step: StepContext, job: Bundle) -> None:
        """Make a task undecided again if no work has been done on its job, even one that has just started.

        A job that has just started is paused now, and `review` undoes it once the processor has stopped.
        """
        is_untouched = self.can_change(job) and not self._processor.has_progressed(step, job)
        if is_untouched and not self.undo(step, job):
            self._recalled.add(job.task.id)

    def undo(self, step: StepContext, bundle: Bundle) -> bool:
        """Make a decided task undecided again, drop its job and its departures, and return True.

        If the task's job is running, only order a pause and return False. The caller must try again later.
        """
        task = bundle.task.id
        if self._processor.is_running(task):
            self._processor.pause(step)
            return False
        self._processor.forget(task)
        self._sender.withdraw(bundle)
        self._book.forget_departures(step, task)
        self._custody.change(step, Change.RECONSIDERED, bundle, undecided(bundle.task, bundle.payload))
        return True

    def _is_outdated(self, bundle: Bundle, route: Route | None, before: Route | None) -> bool:
        """Return whether a bundle's choice no longer fits, now that `route` has replaced the route `before`.

        That is so if the chosen part has lost its slots, or if help has been given or taken away. It is also
        so if a job that has not begun now has a slot long enough for a slower clock.
        """
        is_job = bundle.stage is Stage.UNPROCESSED
        if route is None:  # a job whose product has lost its slots would take the processor for nothing
            return is_job and before is not None and bool(before.reserved("processed"))
        if not route.ways or (before and route.version <= before.version):
            return False
        is_helped = bundle.part == "raw" and bool(before and before.help) and not bundle.for_ground
        if not route.reserved(bundle.part) or bool(route.help) != is_helped:
            return True
        if not (self._varies_clock and route.job_s and is_job):
            return False
        if bundle.processed_bits or self._processor.is_running(bundle.task.id):
            return False
        slot_start_s, slot_end_s = route.job_s
        return slot_end_s - slot_start_s > _LONGER * self._cpu.time_s(bundle.bits, bundle.frequency_hz)
