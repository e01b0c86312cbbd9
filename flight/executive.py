"""Who gets the processor and the radio. This keeps constraints C1 and C4 on board."""

import math

from common.node.core import is_due
from common.protocol.config import AgentConfig
from flight.data.custody import Bundle, Change, CustodyStore, Stage
from flight.data.decisions import Decider
from flight.data.helping import Helping
from flight.data.intake import undecided
from flight.data.processing import ProcessorQueue
from flight.data.reconsidering import Reconsidering
from flight.power import PowerBudget
from flight.radio.sender import Sender
from flight.routes.book import RouteBook
from flight.routes.gate import Gate, Regime
from flight.step import Agenda, StepContext


class Executive:
    """Moves each task that needs a look as far as it can go."""

    def __init__(
        self,
        config: AgentConfig,
        agenda: Agenda,
        custody: CustodyStore,
        book: RouteBook,
        gate: Gate,
        decider: Decider,
        reconsidering: Reconsidering,
        helping: Helping,
        processor: ProcessorQueue,
        sender: Sender,
        power: PowerBudget,
    ) -> None:
        self._config = config
        self._agenda = agenda
        self._custody = custody
        self._book = book
        self._gate = gate
        self._decider = decider
        self._reconsidering = reconsidering
        self._helping = helping
        self._processor = processor
        self._sender = sender
        self._power = power

    def work(self, step: StepContext) -> None:
        """Decide on the agenda's tasks, and then start the processor and the radio if they have work.

        The processor starts first, and the radio gets the power that is left.
        """
        if tasks := self._agenda.take(step):
            self._fill_queues(step, tasks)
        self._start_processor(step)
        while bundle := self._next_to_send(step):
            self._sender.send(step, bundle)
        self._start_processor(step)
        review_at_s = self._sender.review_at_s
        if review_at_s < math.inf:
            step.wake_by(review_at_s)

    def rest(self, step: StepContext) -> None:
        """Stop the radio and the processor, as far as they can be stopped, for safe mode."""
        self._sender.follow_changes(step)
        self._processor.pause(step)

    def _fill_queues(self, step: StepContext, tasks: list[str]) -> None:
        """Have the policy decide on any of these tasks that need it, and queue their bundles.

        Jobs join the processor's queue, and ready bundles that can depart now join the radio's.
        """
        for task in tasks:
            self._reconsidering.review(step, task)
        for bundle in self._by_urgency(tasks):
            if bundle.stage is Stage.UNDECIDED and self._decider.decide(step, bundle):
                self._agenda.unmark(bundle.task.id)
                # The task's job joins the queue at once, since the next decision must allow for the wait.
                for part in self._custody.of(bundle.task.id):
                    if part.stage is Stage.UNPROCESSED:
                        self._queue_job(step, part)
        for task in tasks:
            self._helping.review(step, task)
        for bundle in self._by_urgency(tasks):
            if bundle.stage is Stage.UNPROCESSED:
                self._queue_job(step, bundle)
            elif bundle.stage is Stage.READY:
                self._sender.review(step, bundle)

    def _queue_job(self, step: StepContext, job: Bundle) -> None:
        """Give a job to the processor's queue, with the slot that its route reserves, if any.

        A job whose slot has not begun gets an alarm. Under the planner's regime, a source's job that has no
        route is queued as unplanned.
        """
        if job.payload and job.ranges:  # a helper waits for the rest of a file
            return
        route = self._book.route(job.task.id, step.now_s)
        if route is None and self._gate.regime is Regime.PLANNER and job.is_whole_scene:
            self._processor.put_unplanned(step, job)
            return
        slot_s = route.job_s if route else None
        self._processor.put(step, job, slot_s)
        if slot_s and not is_due(slot_s[0], step.now_s):
            self._agenda.wake_by(job.task.id, slot_s[0])

    def _by_urgency(self, tasks: list[str]) -> list[Bundle]:
        """Return all the bundles of these tasks, the most urgent first."""
        bundles: list[Bundle] = []
        for task in tasks:
            bundles += self._custody.of(task)
        if len(bundles) > 1:
            bundles.sort(key=lambda bundle: bundle.urgency)
        return bundles

    def _start_processor(self, step: StepContext) -> None:
        """Start the first job of the queue, if the processor is idle and the radio leaves it free to run.

        A job that even the whole budget cannot run goes back before the policy. If work has been done on it,
        or it is not a whole scene, it waits for more power instead.
        """
        while self._processor.running is None:
            job = self._processor.first()
            if job is None:
                return
            on_air = self._sender.bundle_on_air
            waiting = self._sender.first()
            if on_air and self._must_take_turns(step, on_air, job):
                return
            if waiting and self._must_take_turns(step, waiting, job) and self._job_yields(step, job, waiting):
                return
            frequency_hz = self._processor.frequency_hz(step, job)
            power_w = self._config.cpu.power_w(frequency_hz)
            if step.budget_w - power_w >= self._sender.power_w:
                self._processor.start(step, job, frequency_hz)
            elif power_w <= step.budget_w:
                return  # the job starts once the radio is done
            elif job.is_whole_scene and not job.processed_bits:
                self._processor.forget(job.task.id)
                self._custody.change(step, Change.UNAFFORDABLE, job, undecided(job.task, job.payload))
            else:
                self._processor.discard(job.task.id)
                self._power.wait_for_processor(step, job.task.id, power_w)

    def _next_to_send(self, step: StepContext) -> Bundle | None:
        """Return the bundle that may have the radio now, or None.

        If the first bundle must take turns with the running job, only a bundle of that job's own task may go.
        The job is told to pause if it should give way.
        """
        bundle = self._sender.first()
        job = self._processor.running
        if not (bundle and job and self._must_take_turns(step, bundle, job)):
            return bundle
        if self._job_yields(step, job, bundle):
            self._processor.pause(step)
        return next(filter(self._sender.is_queued, self._custody.of(job.task.id)), None)

    def _job_yields(self, step: StepContext, job: Bundle, waiting: Bundle) -> bool:
        """Return whether a job must give way to a bundle that waits for the radio.

        A bundle with a slot always goes first. Any other is steered to find its airtime, which may seek a
        route.
        """
        if self._sender.has_slot(waiting):
            return True
        departure = self._sender.steer(step, waiting)
        airtime_s = self._sender.airtime_s(step, waiting, departure) if departure else 0.0
        return self._processor.yields_to(step, job, waiting, airtime_s)

    def _must_take_turns(self, step: StepContext, burst: Bundle, job: Bundle) -> bool:
        """Return whether a burst and a job must take turns.

        Under C1 a satellite works for one task at a time. A job that has a slot also leaves the radio its
        full power, since the radio's slots are booked at that.
        """
        if burst.task.id == job.task.id:
            return False
        if not self._config.share_relays:
            return True
        is_planned = self._processor.has_slot(job) or self._gate.regime is Regime.TRIAGE
        if burst.frequency_hz or not is_planned:  # a product's hop allows for the processor already
            return False
        radio = self._config.radio
        job_w = self._config.cpu.power_w(job.frequency_hz)
        return job_w + max(radio.isl.max_power_w, radio.downlink.max_power_w) > step.budget_w
