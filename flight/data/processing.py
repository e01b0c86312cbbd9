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
_SURE = 0.999
# The slot of an unplanned job, which is ahead of any other.
_AT_ONCE_S = (0.0, 0.0)


class ProcessorQueue:
    """The jobs that wait for the processor, and the one that runs.

    If jobs may be paused, a job gives way to a more urgent one, and a slowed one catches up after a delay.
    """

    def __init__(
        self, config: AgentConfig, custody: CustodyStore, find_processor: Callable[[str], Processor]
    ) -> None:
        self._cpu, self._thermal = config.cpu, config.thermal
        self._custody = custody
        self._find_processor = find_processor
        self._may_pause = capabilities_of(config).may_pause
        self._queue: PriorityQueue[str] = PriorityQueue()
        self._work_s: dict[str, float] = {}
        self._slots_s: dict[str, tuple[float, float]] = {}
        self._queued_s = 0.0
        self._started_s = self._frequency_hz = 0.0
        self._pausing = False
        self.running: Bundle | None = None
        self.power_w = 0.0

    def put(self, step: StepContext, bundle: Bundle, slot_s: tuple[float, float] | None = None) -> None:
        """Queue a job, and pause the running one if that comes after it or is slowed.

        A job that has a slot stays out of the queue until that begins, and the caller must put it again then.
        """
        task, is_early = bundle.task.id, slot_s is not None and not is_due(slot_s[0], step.now_s)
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
        self._queue.discard(task)
        work_s = self._work_s.pop(task, 0.0)
        self._queued_s = self._queued_s - work_s if self._work_s else 0.0

    def forget(self, task: str) -> None:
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
        return bool(self._slots_s)

    def unplanned_s(self, step: StepContext) -> float:
        """Return how long the unplanned jobs still take."""
        if _AT_ONCE_S not in self._slots_s.values():
            return 0.0
        jobs = (self._custody.job_of(task) for task, slot_s in self._slots_s.items() if slot_s == _AT_ONCE_S)
        return sum(self._unslowed_s(job, self._left_bits(step, job)) for job in jobs if job)

    def backlog_s(self, step: StepContext) -> float:
        """Return how long the running job and the queued ones take."""
        running = self.running
        return self._queued_s + (
            self._unslowed_s(running, self._left_bits(step, running)) if running else 0.0
        )

    def backlog_bits(self, step: StepContext) -> float:
        return self.backlog_s(step) / self._cpu.time_s(1.0, self._cpu.frequency_hz)

    def first(self) -> Bundle | None:
        task = self._queue.first()
        return self._custody.job_of(task) if task else None

    def wait_s(self, step: StepContext, task: Task, bits: float) -> float:
        """Return how long a new job would wait, behind other jobs and then for the satellite to cool."""
        queued_s, temperature_c = self._ahead_s(step, task), step.sensors.temperature_c
        if self._thermal is None or temperature_c is None:
            return queued_s
        usual_hz = self._cpu.frequency_hz
        work_s = queued_s + self._cpu.time_s(bits, usual_hz)
        return queued_s + self._thermal.delay_s(temperature_c, self._cpu.power_w(usual_hz), work_s)

    def _ahead_s(self, step: StepContext, task: Task) -> float:
        """Return how long the jobs ahead of a new one take."""
        if self.running is None and not self._work_s:
            return 0.0
        ahead = [bundle for bundle in (self.running, self.first()) if bundle]
        if self._may_pause and all(
            task.urgency < one.task.urgency and not self.has_slot(one) for one in ahead
        ):
            return 0.0
        return self.backlog_s(step)

    def ready_in_s(self, step: StepContext, bundle: Bundle) -> float:
        """Return how long it will be until a job is done."""
        own_s = self._cpu.time_s(self._left_bits(step, bundle), bundle.frequency_hz)
        return own_s if bundle is self.running else own_s + self.wait_s(step, bundle.task, bundle.bits)

    def frequency_hz(self, step: StepContext, bundle: Bundle) -> float:
        """Return the clock that was chosen for a job, or a faster one that gets the queue done in time."""
        if bundle.ready_by_s is None or not self._may_pause:
            return bundle.frequency_hz
        usual_hz, work_s, left_s = self._cpu.frequency_hz, self._queued_s, bundle.ready_by_s - step.now_s
        if slot_s := self._slots_s.get(bundle.task.id):  # the other jobs have slots of their own
            work_s, left_s = self._work_s[bundle.task.id], (slot_s[1] - step.now_s) * _SURE
        needed_hz = usual_hz * work_s / left_s if left_s > work_s else usual_hz
        return needed_hz if needed_hz > bundle.frequency_hz * (1 + 1e-9) else bundle.frequency_hz

    def start(self, step: StepContext, bundle: Bundle, frequency_hz: float) -> None:
        self.discard(bundle.task.id)
        self.running, self.power_w = bundle, self._cpu.power_w(frequency_hz)
        self._started_s, self._frequency_hz = step.now_s, frequency_hz
        step.do(Process(bundle.task.id, bundle.held_bits - bundle.processed_bits, frequency_hz))

    def yields_to(self, step: StepContext, job: Bundle, other: Bundle, airtime_s: float) -> bool:
        """Return whether a job gives way to another task's burst, where both cannot run at once (C1).

        It goes on only if it is the more urgent, and the burst's airtime could make it late.
        """
        due_s = job.task.due_s if job.ready_by_s is None else job.ready_by_s
        slack_s = due_s - step.now_s - self._unslowed_s(job, self._left_bits(step, job))
        return self._may_pause and (other.urgency < job.urgency or not 0 < slack_s < 2 * airtime_s)

    def pause(self, step: StepContext) -> None:
        if self.running and self._may_pause and not self._pausing:
            self._pausing = True
            step.do(Pause())

    def on_processed(self, step: StepContext, event: Processed) -> None:
        """Store the progress of a paused job, or the product of a finished one."""
        if self.running is None or event.task != self.running.task.id:
            return
        ordered_bits = self.running.held_bits  # more may have come to a helper's job since
        self.running, self.power_w, self._pausing = None, 0.0, False
        if (job := self._custody.job_of(event.task)) is None:
            return
        done_bits = ordered_bits if event.bits is None else job.processed_bits + event.bits
        if done_bits < job.held_bits:
            self._custody.change(step, Change.PAUSED, job, replace(job, processed_bits=done_bits))
            return
        self._slots_s.pop(event.task, None)
        earlier = self._custody.find(job.key)
        self._custody.change(
            step, Change.PROCESSED, job, *self._product(job, earlier), merged=[earlier] if earlier else []
        )

    def _product(self, job: Bundle, earlier: Bundle | None) -> tuple[Bundle, ...]:
        """Return what a job has made, together with what an earlier job of its task has."""
        task, payload, bits = job.task, b"", job.bits / job.task.reduction
        if job.payload:
            payload = self._find_processor(task.processor)(job.payload)
            bits = max(8.0 * len(payload), 1.0)
        product = replace(
            job, stage=Stage.READY, bits=bits, frequency_hz=self._frequency_hz, sha256=b"", made_of=()
        )
        made = Fragment(
            product_ranges(job.ranges, job.bits, task.reduction) if job.ranges else whole(bits), payload
        )
        return product.with_contents(join(made, earlier.fragment) if earlier else made)

    def _rank(self, job: Bundle) -> tuple[float, object]:
        slot_s = self._slots_s.get(job.task.id)
        return slot_s[1] if slot_s else math.inf, job.urgency

    def _left_bits(self, step: StepContext, bundle: Bundle) -> float:
        running_s = step.now_s - self._started_s if bundle is self.running else 0.0
        done_bits = running_s * self._frequency_hz / self._cpu.cycles_per_bit
        return max(bundle.held_bits - bundle.processed_bits - done_bits, 0.0)

    def _unslowed_s(self, bundle: Bundle, bits: float) -> float:
        """Return the time that some bits of a job take while others wait, when it is slowed no more."""
        is_slowed = self._may_pause and bundle.is_slowed
        return self._cpu.time_s(bits, self._cpu.frequency_hz if is_slowed else bundle.frequency_hz)
