"""Deciding again: a choice between edge and cloud can change until the data begins to leave."""

import math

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
        self._is_on = config.timed and capabilities_of(config).follows_prices
        self._cpu, self._varies_clock = config.cpu, policy.varies_clock
        self._custody, self._plans, self._book = custody, plans, book
        self._processor, self._sender = processor, sender
        # The schedule that each task's present choice has been held against.
        self._weighed: dict[str, Route] = dict(plans.routes) if self._is_on else {}
        self._recalled: set[str] = set()  # the jobs that are to be undone once the processor has stopped

    def review(self, step: StepContext, task: str) -> None:
        """Undo a task's choice if its schedule has changed against it."""
        if not self._is_on:
            return
        if task in self._recalled and not self._processor.is_running(task):
            self._recalled.remove(task)
            if job := self._custody.job_of(task):
                self.recall(step, job)
        route, before = self._plans.routes.get(task), self._weighed.get(task)
        if route is before:
            return
        bundles = self._custody.of(task)
        if len(bundles) == 1 and self._is_outdated(bundles[0], route, before):
            bundle = bundles[0]
            if self.can_change(bundle):
                if not self.undo(step, bundle):
                    return
            elif route and bundle.hop == 0 and not route.reserved(bundle.part):
                # The new schedule has crossed the first burst. The old slots are another task's now.
                self._book.forget_departures(step, task)
        if route:
            self._weighed[task] = route
        else:
            del self._weighed[task]

    def can_change(self, bundle: Bundle) -> bool:
        """Return whether a bundle is a decided task that is all still here as it came."""
        return (
            bundle.stage is not Stage.UNDECIDED
            and bundle.is_whole_scene
            and self._sender.is_untouched(bundle)
        )

    def recall(self, step: StepContext, job: Bundle) -> None:
        """Make a task undecided again if no work has been done on its job, even one that has just started."""
        is_untouched = self.can_change(job) and not self._processor.has_progressed(step, job)
        if is_untouched and not self.undo(step, job):
            self._recalled.add(job.task.id)

    def undo(self, step: StepContext, bundle: Bundle) -> bool:
        """Make a task undecided, and return True. A running job is paused first, and False is returned."""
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
        if route is None:  # a product that has lost its slots would take the processor for nothing
            return (
                bundle.stage is Stage.UNPROCESSED
                and before is not None
                and bool(before.reserved("processed"))
            )
        if not route.ways or (before and route.version <= before.version):
            return False
        is_helped = bundle.part == "raw" and bool(before and before.help) and not bundle.for_ground
        if not route.reserved(bundle.part) or bool(route.help) != is_helped:
            return True
        if not (self._varies_clock and route.job_s and bundle.stage is Stage.UNPROCESSED):
            return False
        has_begun = bool(bundle.processed_bits) or self._processor.is_running(bundle.task.id)
        chosen_s = math.inf if has_begun else self._cpu.time_s(bundle.bits, bundle.frequency_hz)
        return route.job_s[1] - route.job_s[0] > _LONGER * chosen_s
