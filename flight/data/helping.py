"""A helper's work: processing the raw data that the plan gives this satellite, whichever source took it."""

import math
from collections import defaultdict
from collections.abc import Callable

from msgspec.structs import replace

from common.errors import InputError
from common.payload import Processor
from common.protocol.config import AgentConfig
from common.protocol.fragments import Fragment, join
from common.protocol.packets import Custody, Data, Grant, Route
from common.protocol.ranges import Ranges, first_bits, minus, union, whole
from flight.capabilities import capabilities_of
from flight.data.custody import Bundle, Change, CustodyStore, Stage
from flight.data.processing import ProcessorQueue
from flight.radio.sender import Sender
from flight.routes.book import RouteBook
from flight.step import Agenda, StepContext

# Ranges are cut between bytes, so the range that the source keeps may be this much longer than planned.
_BYTE_BITS = 8


class Helping:
    """Turns raw data into a job where a task's route tells this satellite to process it.

    A route says so by its `job_bits`. If that route is taken away, a job that has not begun becomes raw data
    again.
    """

    def __init__(
        self,
        config: AgentConfig,
        varies_clock: bool,
        custody: CustodyStore,
        book: RouteBook,
        processor: ProcessorQueue,
        sender: Sender,
        agenda: Agenda,
        find_processor: Callable[[str], Processor],
    ) -> None:
        self._config = config
        self._varies_clock = varies_clock
        can = capabilities_of(config)
        self._is_on = can.follows_schedules and can.may_help
        self._custody = custody
        self._book = book
        self._agenda = agenda
        self._processor = processor
        self._sender = sender
        self._find_processor = find_processor

    def refuses(self, step: StepContext, task: str, data: Data | None) -> bool:
        """Return whether this satellite, as a task's helper, must refuse raw data that it cannot process.

        `data` is the frame that has come, or None for an offer. An offer is refused only for want of a
        processor or of power. A frame is also refused if its file does not fit, if heat would make the job
        late, or if the task's processor cannot be loaded. Data that only passes through is never refused
        here.
        """
        route = self._book.route(task, step.now_s) if self._is_on else None
        if route is None or route.job_bits is None or route.help or (data and data.detour):
            return False
        cpu = self._config.cpu
        if not self._config.has_processor or cpu.power_w(cpu.frequency_hz) >= step.budget_w:
            return True
        if data is None:
            return False
        held_bits = sum(bundle.held_bits for bundle in self._custody.of(task))
        lacks_room = bool(data.payload) and self._custody.room_bits() + held_bits < data.bits
        is_too_hot = step.now_s < data.task.due_s < self._throttled_until_s(step, route)
        return lacks_room or is_too_hot or not self._can_process(data)

    def review(self, step: StepContext, task: str) -> None:
        """Bring a task's job into line with its route.

        If the route has work for this satellite, the task's raw data becomes a job. Otherwise a helper's job
        that has not begun becomes raw data again.
        """
        if not self._is_on:
            return
        route = self._book.route(task, step.now_s)
        if route and route.job_bits:
            self._agenda.wake_by(task, route.expires_s)
            for bundle in list(self._custody.of(task)):
                if bundle.stage is Stage.READY and bundle.part == "raw" and not bundle.for_ground:
                    self._take_on(step, route, bundle)
            return
        job = self._custody.job_of(task)
        if job and job.made_of and not (job.processed_bits or self._processor.is_running(task)):
            self._give_back(step, job)

    def on_answer(self, step: StepContext, answer: Custody | Grant) -> None:
        """Handle an answer for raw data that was sent on, but has become part of a job here meanwhile.

        The ranges that the next hop holds are struck from the job's `made_of`, so that they are not sent
        again if the job is given back.
        """
        if not self._is_on or answer.part != "raw":
            return
        job = self._custody.job_of(answer.task)
        if job is None or not job.made_of:
            return
        is_all_taken = isinstance(answer, Custody) and answer.verdict == "taken"
        held = whole(job.bits) if is_all_taken else union(answer.held)
        made_of = tuple(
            (hop, minus(ranges, held) if hop == answer.hop else ranges) for hop, ranges in job.made_of
        )
        if made_of != job.made_of:
            self._custody.change(step, Change.PAUSED, job, replace(job, made_of=made_of))

    def _can_process(self, raw: Data | Bundle) -> bool:
        """Return whether this satellite can process some raw data.

        It needs a processor and leave to load the task's code, and the data must not be a share of a split.
        """
        try:
            if raw.task.processor:
                self._find_processor(raw.task.processor)
        except InputError:
            return False
        return self._config.has_processor and raw.share == 1

    def _throttled_until_s(self, step: StepContext, route: Route) -> float:
        """Return when a route's job would end if heat is going to delay it, or zero if heat will not."""
        thermal = self._config.thermal
        cpu = self._config.cpu
        temperature_c = step.sensors.temperature_c
        if thermal is None or temperature_c is None or not (route.job_bits and route.job_s):
            return 0.0
        work_s = cpu.time_s(route.job_bits, cpu.frequency_hz)
        busy_s = self._processor.backlog_s(step) + work_s
        delay_s = thermal.delay_s(temperature_c, cpu.power_w(cpu.frequency_hz), busy_s)
        if not delay_s:
            return 0.0
        job_start_s, _ = route.job_s
        return max(job_start_s + work_s, step.now_s + busy_s) + delay_s

    def _take_on(self, step: StepContext, route: Route, raw: Bundle) -> None:
        """Move the ranges of a raw bundle that have no timed route into the task's job, making one if needed.

        If this satellite cannot process the data, the bundle is marked to go to the ground instead.
        """
        job = self._custody.job_of(raw.task.id)
        ranges = self._sender.stranded(step, raw)
        if route.help and route.job_bits:
            # A source keeps only its planned range, even if other ranges have missed their helpers.
            kept_bits = job.held_bits if job else 0.0
            ranges = first_bits(ranges, route.job_bits - kept_bits + _BYTE_BITS)
        if not ranges or (job and not job.made_of):
            return
        if not self._can_process(raw):
            self._custody.change(step, Change.REDIRECTED, raw, replace(raw, for_ground=True))
            return
        taken = raw.fragment.only(ranges)
        contents = join(job.fragment, taken) if job else taken
        grown = self._job_with(step, route, raw, contents, job)
        left = raw.with_contents(raw.fragment.without(ranges))
        self._processor.discard(raw.task.id)
        self._custody.change(step, Change.TAKEN_ON, raw, *left, *grown, merged=[job] if job else [])
        if not left:
            self._sender.forget(raw)

    def _job_with(
        self, step: StepContext, route: Route, raw: Bundle, contents: Fragment, before: Bundle | None
    ) -> tuple[Bundle, ...]:
        """Return a tuple of the helper's job that holds `contents`, which is new or is `before` enlarged.

        Under a policy that varies its clock, the job is slowed to fill its slot.
        """
        task = raw.task
        cpu = self._config.cpu
        job = before or Bundle(
            task, Stage.UNPROCESSED, "processed", 1.0, raw.bits, task.due_s, sha256=raw.sha256
        )
        job = replace(job, frequency_hz=cpu.frequency_hz)
        if self._varies_clock and route.job_s:
            slot_start_s, slot_end_s = route.job_s
            within_s = slot_end_s - max(slot_start_s, step.now_s)
            frequency_hz = cpu.thrifty_hz(route.job_bits or math.inf, within_s)
            if frequency_hz < cpu.frequency_hz:
                job = replace(job, frequency_hz=frequency_hz, ready_by_s=slot_end_s)
        new = minus(contents.ranges, before.ranges_held) if before else contents.ranges
        return replace(job, made_of=(*job.made_of, (raw.hop, new))).with_contents(contents)

    def _give_back(self, step: StepContext, job: Bundle) -> None:
        """Turn a helper's job back into the raw bundles that it was made of, which then seek routes."""
        task = job.task
        by_hop: dict[int, Ranges] = defaultdict(tuple)
        for hop, ranges in job.made_of:
            by_hop[hop] = union(by_hop[hop], ranges)
        arrive_by_s = task.due_s - self._config.cpu.ground_time_s(task.size_bits)
        raw = Bundle(
            task, Stage.READY, "raw", 1.0, job.bits, arrive_by_s, sha256=job.sha256, in_fragments=True
        )
        copies: list[Bundle] = []
        merged: list[Bundle] = []
        for hop, ranges in by_hop.items():
            contents = job.fragment.only(ranges)
            if held := self._custody.find((task.id, "raw", hop)):
                contents = join(contents, held.fragment)
                merged.append(held)
            copies += replace(raw, hop=hop).with_contents(contents)
        self._processor.forget(task.id)
        self._custody.change(step, Change.GIVEN_BACK, job, *copies, merged=merged)
