"""The on-board processor's queue: reserved jobs in their order, and then the most urgent task."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from common.node.core import is_due
from common.payload import Processor
from common.protocol.config import AgentConfig
from common.protocol.fragments import Fragment, join
from common.protocol.messages import Pause, Process, Processed
from common.protocol.packets import Task
from common.protocol.ranges import product_ranges, whole
from common.queues import PriorityQueue
from flight.capabilities import capabilities_of
from flight.data.custody import Bundle, Change, CustodyStore, Stage
from flight.step import StepContext

# A slowed job aims at this share of what is left of its slot, so that it is not late by rounding.
_USABLE_SHARE = 0.999
# This stands for the slot of an unplanned job. It puts that job ahead of any other.
_AT_ONCE_S = (-math.inf, -math.inf)


class ProcessorQueue:
    """The jobs that wait for the processor, and the one that runs.

    If jobs may be paused, a job gives way to a more urgent one, and a slowed one catches up after a delay.
    """

    def __init__(
        self, config: AgentConfig, custody: CustodyStore, find_processor: Callable[[str], Processor]
    ) -> None:
        self._cpu = config.cpu
        self._thermal = config.thermal
        self._custody = custody
        self._find_processor = find_processor
        self._may_pause = capabilities_of(config).may_pause
        self._queue: PriorityQueue[str] = PriorityQueue()
        self._work_s: dict[str, float] = {}  # how long each queued job takes
        self._slots_s: dict[str, tuple[float, float]] = {}  # the start and the end of each job's slot
        self._queued_s = 0.0  # how long the queued jobs take together
        self._started_s = 0.0
        self._frequency_hz = 0.0
        self._pausing = False
        self.running: Bundle | None = None
        self.power_w = 0.0

    def put(self, step: StepContext, bundle: Bundle, slot_s: tuple[float, float] | None = None) -> None:
        """Queue a job, and pause the running job if that ranks behind the new one or has a slowed clock.

        `slot_s` is the start and the end of the processor's time that is reserved for the job. The job stays
        out of the queue until that slot begins, and the caller must put it again then.
        """
        task = bundle.task.id
        is_early = slot_s is not None and not is_due(slot_s[0], step.now_s)
        if slot_s != self._slots_s.get(task):
            self.discard(task)
            self._slots_s.pop(task, None)
            if slot_s:
                self._slots_s[task] = slot_s
            if self.is_running(task) and (is_early or bundle.is_slowed):
                self.pause(step)
        if is_early or task in self._queue or self.is_running(task):
            return
        self._queue.put(task, self._rank(bundle))
        self._work_s[task] = self._unslowed_s(bundle, bundle.held_bits - bundle.processed_bits)
        self._queued_s += self._work_s[task]
        if self.running and (self._rank(bundle) < self._rank(self.running) or self.running.is_slowed):
            self.pause(step)

    def put_unplanned(self, step: StepContext, bundle: Bundle) -> None:
        """Queue a job of which the planner does not know. It goes first, and the planner books around it."""
        self.put(step, bundle, _AT_ONCE_S)

    def discard(self, task: str) -> None:
        """Take a task's job out of the queue, but remember its slot."""
        self._queue.discard(task)
        work_s = self._work_s.pop(task, 0.0)
        self._queued_s = self._queued_s - work_s if self._work_s else 0.0

    def forget(self, task: str) -> None:
        """Take a task's job out of the queue, and forget its slot too."""
        self.discard(task)
        self._slots_s.pop(task, None)

    def is_running(self, task: str) -> bool:
        return self.running is not None and self.running.task.id == task

    def is_idle(self) -> bool:
        return self.running is None and not self._queue

    def has_slot(self, job: Bundle) -> bool:
        return job.task.id in self._slots_s

    def has_progressed(self, step: StepContext, job: Bundle) -> bool:
        """Return whether any work has been done on a job."""
        return self._left_bits(step, job) < job.held_bits

    def has_any_slot(self) -> bool:
        """Return whether any job has a slot on the processor, now or later."""
        return bool(self._slots_s)

    def unplanned_s(self, step: StepContext) -> float:
        """Return how much longer the processor needs for the jobs of which the planner does not know."""
        if _AT_ONCE_S not in self._slots_s.values():
            return 0.0
        jobs = (self._custody.job_of(task) for task, slot_s in self._slots_s.items() if slot_s == _AT_ONCE_S)
        return sum(self._unslowed_s(job, self._left_bits(step, job)) for job in jobs if job)

    def backlog_s(self, step: StepContext) -> float:
        """Return how much longer the processor needs for the running job and the queued ones."""
        running = self.running
        running_s = self._unslowed_s(running, self._left_bits(step, running)) if running else 0.0
        return self._queued_s + running_s

    def backlog_bits(self, step: StepContext) -> float:
        """Return the work of the running job and the queued ones, as bits at the usual clock."""
        return self.backlog_s(step) / self._cpu.time_s(1.0, self._cpu.frequency_hz)

    def first(self) -> Bundle | None:
        """Return the job that is next in the queue, or None if the queue is empty."""
        task = self._queue.first()
        return self._custody.job_of(task) if task else None

    def wait_s(self, step: StepContext, task: Task, bits: float) -> float:
        """Return how long a new job would wait, behind other jobs and then for the satellite to cool."""
        queued_s = self._ahead_s(step, task)
        temperature_c = step.sensors.temperature_c
        if self._thermal is None or temperature_c is None:
            return queued_s
        usual_hz = self._cpu.frequency_hz
        work_s = queued_s + self._cpu.time_s(bits, usual_hz)
        return queued_s + self._thermal.delay_s(temperature_c, self._cpu.power_w(usual_hz), work_s)

    def _ahead_s(self, step: StepContext, task: Task) -> float:
        """Return how long a new task's job would wait for other jobs.

        That is the whole backlog, or no time if the task is urgent enough to go before all of the others.
        """
        if self.running is None and not self._work_s:
            return 0.0
        leading = [job for job in (self.running, self.first()) if job]
        goes_first = self._may_pause and all(
            task.urgency < job.task.urgency and not self.has_slot(job) for job in leading
        )
        if goes_first:
            return 0.0
        return self.backlog_s(step)

    def ready_in_s(self, step: StepContext, bundle: Bundle) -> float:
        """Return how long it will be until a job is done."""
        own_s = self._cpu.time_s(self._left_bits(step, bundle), bundle.frequency_hz)
        return (
            own_s if self.is_running(bundle.task.id) else own_s + self.wait_s(step, bundle.task, bundle.bits)
        )

    def frequency_hz(self, step: StepContext, bundle: Bundle) -> float:
        """Return the clock at which to start a job, which is usually the clock that was chosen for it.

        A slowed job gets a faster clock if it needs that to end within its slot. Without a slot, it gets the
        clock at which the whole queue is done by the job's `ready_by_s`.
        """
        if bundle.ready_by_s is None or not self._may_pause:
            return bundle.frequency_hz
        if slot_s := self._slots_s.get(bundle.task.id):  # the other jobs have slots of their own
            _, slot_end_s = slot_s
            work_s = self._work_s[bundle.task.id]
            left_s = (slot_end_s - step.now_s) * _USABLE_SHARE
        else:
            work_s = self._queued_s
            left_s = bundle.ready_by_s - step.now_s
        usual_hz = self._cpu.frequency_hz
        needed_hz = usual_hz * work_s / left_s if left_s > work_s else usual_hz
        return needed_hz if needed_hz > bundle.frequency_hz * (1 + 1e-9) else bundle.frequency_hz

    def start(self, step: StepContext, bundle: Bundle, frequency_hz: float) -> None:
        """Take a job out of the queue, and order the processor to do what is left of it at this clock."""
        self.discard(bundle.task.id)
        self.running = bundle
        self.power_w = self._cpu.power_w(frequency_hz)
        self._started_s = step.now_s
        self._frequency_hz = frequency_hz
        step.do(Process(bundle.task.id, bundle.held_bits - bundle.processed_bits, frequency_hz))

    def yields_to(self, step: StepContext, job: Bundle, other: Bundle, airtime_s: float) -> bool:
        """Return whether a job gives way to another task's burst, where both cannot run at once (C1).

        A job that may be paused gives way, unless it is the more urgent and the burst could make it late.
        """
        due_s = job.task.due_s if job.ready_by_s is None else job.ready_by_s
        slack_s = due_s - step.now_s - self._unslowed_s(job, self._left_bits(step, job))
        could_become_late = 0 < slack_s < 2 * airtime_s
        return self._may_pause and (other.urgency < job.urgency or not could_become_late)

    def pause(self, step: StepContext) -> None:
        """Order the processor to stop its job, if jobs may be paused and that is not ordered already."""
        if self.running and self._may_pause and not self._pausing:
            self._pausing = True
            step.do(Pause())

    def on_processed(self, step: StepContext, event: Processed) -> None:
        """Free the processor once it has stopped, and store a paused job's progress or a finished product."""
        if self.running is None or event.task != self.running.task.id:
            return
        ordered_bits = self.running.held_bits  # more may have come to a helper's job since
        self.running = None
        self.power_w = 0.0
        self._pausing = False
        job = self._custody.job_of(event.task)
        if job is None:
            return
        done_bits = ordered_bits if event.bits is None else job.processed_bits + event.bits
        if done_bits < job.held_bits:
            self._custody.change(step, Change.PAUSED, job, replace(job, processed_bits=done_bits))
            return
        self._slots_s.pop(event.task, None)
        earlier = self._custody.find(job.key)
        product = self._product(job, earlier)
        self._custody.change(step, Change.PROCESSED, job, *product, merged=[earlier] if earlier else [])

    def _product(self, job: Bundle, earlier: Bundle | None) -> tuple[Bundle, ...]:
        """Return a tuple of the ready bundle that a finished job makes, joined to any `earlier` product.

        If the job has a file, this runs the task's processor on that file.
        """
        task = job.task
        payload = b""
        bits = job.bits / task.reduction
        if job.payload:
            payload = self._find_processor(task.processor)(job.payload)
            bits = max(8.0 * len(payload), 1.0)
        product = replace(
            job, stage=Stage.READY, bits=bits, frequency_hz=self._frequency_hz, sha256=b"", made_of=()
        )
        ranges = product_ranges(job.ranges, job.bits, task.reduction) if job.ranges else whole(bits)
        made = Fragment(ranges, payload)
        return product.with_contents(join(made, earlier.fragment) if earlier else made)

    def _rank(self, job: Bundle) -> tuple[float, object]:
        """Return a job's rank in the queue: by the end of its slot, and without a slot by its urgency."""
        slot_s = self._slots_s.get(job.task.id)
        slot_end_s = slot_s[1] if slot_s else math.inf
        return slot_end_s, job.urgency

    def _left_bits(self, step: StepContext, bundle: Bundle) -> float:
        """Return how many bits of a job are still to be processed, allowing for its progress if it runs."""
        running_s = step.now_s - self._started_s if self.is_running(bundle.task.id) else 0.0
        done_bits = running_s * self._frequency_hz / self._cpu.cycles_per_bit
        return max(bundle.held_bits - bundle.processed_bits - done_bits, 0.0)

    def _unslowed_s(self, bundle: Bundle, bits: float) -> float:
        """Return how long so many bits of a job take when other jobs are waiting.

        A slowed job that may be paused then runs at the usual clock. Any other job keeps its own clock.
        """
        is_slowed = self._may_pause and bundle.is_slowed
        return self._cpu.time_s(bits, self._cpu.frequency_hz if is_slowed else bundle.frequency_hz)
