"""Handing the radio and the processor one task at a time, by the satellite's own allocation."""

import math
from enum import IntEnum

from msgspec.structs import replace

from common.node.core import is_due
from common.protocol.config import AgentConfig
from common.protocol.packets import Choice, Part, Price, Shortage
from common.protocol.ranges import first_bits, size_bits
from common.queues import PriorityQueue
from flight.data.custody import Bundle, CustodyStore, Stage
from flight.data.decisions import Decider
from flight.data.processing import ProcessorQueue
from flight.data.reconsidering import Reconsidering
from flight.radio.sender import Sender
from flight.routes.book import RouteBook
from flight.routes.departure import Departure
from flight.routes.gate import Gate
from flight.routes.terms import Terms
from flight.step import Agenda, StepContext
from flight.triage.allocation import Allocation, Need, Way
from flight.triage.manners import Manners
from flight.triage.outlook import Outlook
from flight.triage.passes import Pass

# An allocation stands until this share of the tasks has changed, or this share of their time has passed.
_NOTABLE_CHANGE, _NOTABLE_TIME = 1 / 16, 0.05
# Where a link is not up at the start of its pass, it is looked for again after so long.
_LOOK_AGAIN_S = 1.0
# Data that is held back while a pass is open is weighed again after so long, since no event may come.
_HELD_BACK_S = 20.0


class _Tier(IntEnum):
    """Who has the radio first."""

    ALLOTTED = 0
    HOPEFUL = 1  # it has no room, but could still be on time
    LATE = 2


class Dispatcher:
    """Keeps each task undecided until the radio or the processor is free for it."""

    def __init__(
        self,
        config: AgentConfig,
        custody: CustodyStore,
        book: RouteBook,
        decider: Decider,
        reconsidering: Reconsidering,
        processor: ProcessorQueue,
        sender: Sender,
        outlook: Outlook,
        gate: Gate,
        agenda: Agenda,
    ) -> None:
        self._config, self._custody, self._book, self._decider = config, custody, book, decider
        self._reconsidering, self._processor, self._sender = reconsidering, processor, sender
        self._outlook, self._gate, self._agenda = outlook, gate, agenda
        self._settled: set[str] = set()  # the tasks whose policy has had its say
        self._manners = Manners()
        self._allocation: Allocation | None = None
        self._needs: dict[str, Need] = {}
        self._to_send: PriorityQueue[str] = PriorityQueue()
        self._to_process: list[str] = []  # the next one last
        self._changes, self._stands_until_s, self._is_hurried = 0, 0.0, False

    def start_over(self) -> None:
        self._allocation = None

    def is_still_needed(self, step: StepContext) -> bool:
        """Return whether anything is short or late, with the tasks that are expected."""
        if self._allocation and self._allocation.is_short and step.now_s < self._stands_until_s:
            return True  # the tasks that have come since can only add to the shortage
        allocation = self._allocate(step)
        has_late = any(not need.ways for need in self._needs.values())
        return (
            allocation.is_short
            or has_late
            or self._outlook.overruns_turn(step.now_s)
            or self._outlook.threatens_storage(step.now_s, keeps_headroom=True)
        )

    def dispatch(self, step: StepContext) -> bool:
        """Start the next burst or job and return True, or else ask to be woken for one."""
        self._take_arrivals(step)
        if not self._gate.held:
            return False
        passes = self._outlook.passes
        open_passes = passes.open_at(step.now_s, step.sensors.links) if self._sender.is_idle() else []
        if self._send_next(step, open_passes):
            return True
        if self._processor.is_idle() and self._process_next(step):
            return True
        if open_passes:
            self._stands_until_s = min(self._stands_until_s, step.now_s + _HELD_BACK_S)
            step.wake_by(step.now_s + _HELD_BACK_S)
        coming = passes.next_after(step.now_s)
        step.wake_by(coming.start_s if coming else None)
        if passes.is_awaited(step.now_s - _LOOK_AGAIN_S, step.now_s, step.sensors.links):
            step.wake_by(step.now_s + _LOOK_AGAIN_S)
        return False

    def start_job(self, step: StepContext) -> bool:
        """Give the next job to a processor for which nothing is planned, and return whether there was one."""
        self._take_arrivals(step)
        is_free = self._processor.is_idle() and not self._processor.has_any_slot()
        return bool(self._gate.held) and is_free and self._process_next(step)

    def _take_arrivals(self, step: StepContext) -> None:
        for task in self._gate.take_arrivals():
            if task not in self._needs:
                self._changes += 1
            if self._allocation and self._custody.of(task):
                self._queue(step, self._allocation, task)

    def _current(self, step: StepContext) -> Allocation:
        is_stale = self._changes > _NOTABLE_CHANGE * len(self._needs) or step.now_s >= self._stands_until_s
        return self._allocate(step) if is_stale or self._allocation is None else self._allocation

    def _allocate(self, step: StepContext) -> Allocation:
        outlook, now_s, supply = self._outlook, step.now_s, self._outlook.supply(step)
        self._needs = {need.task: need for need in outlook.needs(step, self._is_open)}
        allocation = Allocation([*self._needs.values(), *outlook.expected_needs(step)], supply)
        self._allocation, self._changes, self._to_send = allocation, 0, PriorityQueue()
        self._is_hurried = allocation.is_short or allocation.airtime_is_tight(supply)
        self._settled &= self._needs.keys()
        last_s = max((way.due_s for need in self._needs.values() for way in need.ways), default=math.inf)
        coming = outlook.passes.next_after(now_s)
        self._stands_until_s = min(
            now_s + _NOTABLE_TIME * (last_s - now_s), coming.start_s if coming else math.inf
        )
        jobs: list[tuple[float, float, int, str]] = []
        for task, need in self._needs.items():
            self._queue(step, allocation, task)
            if (way := allocation.chosen.get(task)) and way.takes[1]:
                jobs.append((way.due_s, -need.value / way.takes[1], len(jobs), task))
        self._to_process = [task for *_, task in sorted(jobs, reverse=True)]
        return allocation

    def _queue(self, step: StepContext, allocation: Allocation, task: str) -> None:
        """Rank a task for the radio. One that is to be processed may go raw if the radio has nothing else."""
        bundle, way, need = self._custody.of(task)[0], allocation.chosen.get(task), self._needs.get(task)
        worth = bundle.task.priority / bundle.held_bits
        if way and (not way.takes[1] or bundle.part == "processed"):
            self._to_send.put(task, (_Tier.ALLOTTED, way.due_s, -worth))
        elif way and need and need.ways[0] is way and not allocation.is_short:
            self._to_send.discard(task)
        elif bundle.task.due_s > step.now_s:
            self._to_send.put(task, (_Tier.HOPEFUL, -worth, bundle.task.due_s))
        else:
            self._to_send.put(task, (_Tier.LATE, *bundle.task.urgency))

    def _send_next(self, step: StepContext, open_passes: list[Pass]) -> bool:
        if not open_passes:
            return False
        allocation, best = self._current(step), max(open_passes, key=lambda one: self._merit(step, one))
        while task := self._to_send.first():
            tier, bundle = self._to_send.least()[0], self._held(task)
            if bundle is None or (
                bundle.stage is Stage.UNDECIDED and not self._outlook.sends_raw and tier < _Tier.LATE
            ):
                self._to_send.discard(task)
            elif tier < _Tier.LATE and not self._can_be_on_time(step, bundle, best):
                self._to_send.discard(task)
                if allocation.chosen.get(task, _NO_WAY).takes[1] == 0:
                    self._to_send.put(task, (_Tier.LATE, *bundle.task.urgency))
            elif not self._may_send(step, allocation, tier, bundle, best):
                return False
            elif bundle.stage is Stage.READY:
                return self._depart(step, bundle, best)
            elif tier is _Tier.LATE and self._outlook.is_better_processed(bundle.task) and self._has_jobs():
                return False
            else:
                self._to_send.discard(task)
                if self._decide(step, allocation, bundle, "raw" if tier < _Tier.LATE else None):
                    return True
        return False

    def _has_jobs(self) -> bool:
        """Return whether the processor has work, or a task that can be on time waits for it."""
        return not self._processor.is_idle() or any(map(self._held, self._to_process))

    def _process_next(self, step: StepContext) -> bool:
        allocation = self._current(step)
        while self._to_process:
            task = self._to_process[-1]
            bundle, way = self._held(task), allocation.chosen[task]
            if bundle and self._is_open(bundle) and step.now_s + way.takes[1] < way.due_s:
                if not self._can_pay(step, way.takes[2]) or allocation.spare_j(way.due_s) < way.takes[2]:
                    step.wake_by(self._stands_until_s)
                    return False
                if self._decide(step, allocation, bundle, "processed"):
                    self._changes += "charge" in allocation.lacking.values()
                    return True
            self._to_process.pop()
        return self._outlook.threatens_storage(step.now_s, keeps_headroom=True) and self._make_room(
            step, allocation
        )

    def _make_room(self, step: StepContext, allocation: Allocation) -> bool:
        """Process the raw task that would lie in storage longest, unless the charge has better uses."""
        raw = [
            bundle for key in self._gate.held if (bundle := self._custody.find(key)) and self._is_open(bundle)
        ]
        for bundle in sorted(raw, key=lambda one: (one.task.id not in allocation.chosen, -one.task.due_s)):
            job_j, ways = self._outlook.job_j(bundle.task), self._outlook.ways(step, bundle.task)
            if job_j is None or "charge" in allocation.lacking.values() or not self._can_pay(step, job_j):
                return False
            is_of_use = any(way.part == "processed" for way in ways) or not (ways or self._config.evicts)
            if is_of_use and self._decide(step, allocation, bundle, "processed", "storage"):
                return True
        return False

    def _decide(
        self,
        step: StepContext,
        allocation: Allocation,
        bundle: Bundle,
        room: Part | None,
        lack: Shortage | None = None,
    ) -> bool:
        """Have the policy choose, with a price on the part that has no room. Without `room`, it is late."""
        task = bundle.task
        self._gate.let_go(bundle.key)
        if bundle.stage is not Stage.UNDECIDED:
            self._reconsidering.undo(step, bundle)
            (bundle,) = self._custody.of(task.id)
        quotes = self._book.quotes_from_table(
            task, step.now_s, step.now_s + self._outlook.job_s(task), is_hurried=True
        )
        prices: dict[Choice, Price] = {}
        for quote in quotes:
            if room and quote.part != room:
                kind = lack or allocation.lacking.get(
                    quote.part, "airtime" if quote.part == "raw" else "processor"
                )
                prices[quote.part] = Price(0.0, kind, quote.hops[-1].to if kind == "airtime" else task.source)
        job_s = (step.now_s, step.now_s + self._outlook.job_s(task)) if room == "processed" else None
        if not (quotes and self._decider.decide(step, bundle, Terms(quotes, prices, room, job_s))):
            self._gate.keep(bundle)
            return False
        if room == "processed" or any(part.part != "raw" for part in self._custody.of(task.id)):
            self._settled.add(task.id)
        return True

    def _depart(self, step: StepContext, bundle: Bundle, by: Pass) -> bool:
        """Send as much of a bundle now as good manners allow, and return whether that is any.

        Its slot is as short as full power allows, if airtime is worth more than energy.
        """
        now_s, ranges, rate_bps = step.now_s, self._gate.held[bundle.key], self._rate_bps(step, by)
        wanted_s = size_bits(ranges) / rate_bps
        if not is_due(start_s := self._manners.start_s(now_s, by), now_s):
            step.wake_by(start_s)
            return False
        airtime_s = self._manners.take_s(now_s, by, wanted_s)
        if airtime_s < wanted_s:
            ranges = first_bits(ranges, max(airtime_s * rate_bps // 8 * 8, 8.0))
        first, link = by.hops[0], step.sensors.links[by.hops[0].to]
        end_s = min(now_s + airtime_s, first.end_s) if self._is_hurried or by.is_contested else first.end_s
        slot = replace(
            first,
            gain_per_w=link.gain_per_w,
            distance_m=link.distance_m,
            start_s=now_s,
            end_s=end_s,
            reserved=True,
        )
        self._gate.let_go(bundle.key)
        self._book.add_departure(step, bundle, Departure(ranges, (slot, *by.hops[1:])))
        self._agenda.mark(bundle.task.id)
        return True

    def _held(self, task: str) -> Bundle | None:
        return next((bundle for bundle in self._custody.of(task) if bundle.key in self._gate.held), None)

    def _is_open(self, bundle: Bundle) -> bool:
        """Return whether a task's part is still to be chosen."""
        if bundle.stage is Stage.UNDECIDED:
            return True
        is_free = bundle.key in self._gate.held and bundle.task.id not in self._settled
        return is_free and self._reconsidering.can_change(bundle)

    def _can_be_on_time(self, step: StepContext, bundle: Bundle, by: Pass) -> bool:
        due_s = bundle.arrive_by_s
        if bundle.stage is Stage.UNDECIDED:
            due_s -= self._config.cpu.ground_time_s(bundle.bits)
        return self._outlook.passes.whole.between_bits(step.now_s, due_s) >= bundle.held_bits * (1 - 1e-9)

    def _may_send(
        self, step: StepContext, allocation: Allocation, tier: _Tier, bundle: Bundle, by: Pass
    ) -> bool:
        """Return whether a burst takes nothing that a better one needs, here or on another satellite."""
        if tier > _Tier.ALLOTTED and "charge" in allocation.lacking.values():
            return False
        if tier is _Tier.LATE and by.is_contested and self._outlook.expects_tasks(step.now_s):
            return not self._config.evicts and self._outlook.threatens_storage(
                step.now_s, keeps_headroom=False
            )
        return self._can_pay(step, bundle.held_bits * self._outlook.passes.j_per_bit)

    def _can_pay(self, step: StepContext, energy_j: float) -> bool:
        """Return whether the battery has so much to spare. If not, ask to be woken when it may have.

        A full battery pays for anything, since waiting would gain it nothing.
        """
        charge = self._outlook.spare_charge(step)
        if charge is None or charge.is_full or charge.by_j(step.now_s) >= energy_j:
            return True
        if (ready_s := charge.ready_s(energy_j)) < math.inf:
            step.wake_by(ready_s)
        return False

    def _merit(self, step: StepContext, one: Pass) -> tuple[bool, float]:
        """Rank the open passes: the satellite's own first, and then by the rate to expect."""
        return len(one.hops) == 1, self._rate_bps(step, one) * (1.0 if one.turn_left_s(step.now_s) else 0.1)

    def _rate_bps(self, step: StepContext, by: Pass) -> float:
        own = Departure((), by.hops).channels(self._config.radio, step.sensors, step.budget_w)[0]
        return max(self._config.radio.rate_bps(own, own.cap_w), 1e-9)


_NO_WAY = Way("raw", 0.0, (0.0, 0.0, 0.0))
