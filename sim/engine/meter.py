"""Radios and processors at work. Each job's rate holds until something changes."""

import math
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from common.physics.allocation import TIME_TOLERANCE_S
from common.physics.link import flight_time_s
from common.protocol.messages import Changed, Process, Processed, Retune, Sent, Transmit
from common.protocol.packets import Data
from sim.engine.activities import Activity, Processing, Sending
from sim.engine.antennas import Antennas
from sim.engine.clock import Timer
from sim.engine.ground_processors import GroundProcessors
from sim.engine.medium import Deliver, Medium
from sim.engine.rates import Rates
from sim.engine.world import World
from sim.model.results.model import Computation

A = TypeVar("A", Transmit, Process)

# An agent is told once its battery has moved its budget by this factor.
_NOTABLE = 1.5


@dataclass
class _Satellite:
    """Its radio and its processor each do one job at a time, and the others queue."""

    burst: Sending | None = None
    processing: Processing | None = None
    transmits: deque[Transmit] = field(default_factory=deque)
    processes: deque[Process] = field(default_factory=deque)
    review: Timer | None = None
    told: Timer | None = None


class Meter:
    def __init__(self, world: World, medium: Medium, deliver: Deliver) -> None:
        self._world = world
        self._medium = medium
        self._deliver = deliver
        self._antennas = Antennas(world.mission.network)
        self._rates = Rates(world, medium, self._antennas)
        self._satellites: dict[str, _Satellite] = defaultdict(_Satellite)
        self._ground = GroundProcessors(world, deliver)

    def sent_bits(self, node: str) -> float:
        own = self._satellites.get(node)
        return own.burst.bits_at(self._world.clock.now_s) if own and own.burst else 0.0

    def jobs_of(self, satellite: str) -> tuple[Sending | None, Processing | None]:
        own = self._satellites.get(satellite)
        return (own.burst, own.processing) if own else (None, None)

    def is_making_progress(self) -> bool:
        """Whether a job is under way that can end, other than one more of endless repeats."""
        return self._ground.is_busy() or any(
            (own.processing and (own.review or own.processing.timer))
            or (own.burst and not own.burst.account.is_futile)
            for own in self._satellites.values()
        )

    def transmit(self, node: str, action: Transmit) -> None:
        world, own = self._world, self._satellites[node]
        if own.burst:
            own.transmits.append(action)
            return
        data = self._medium.inspect(node, action.frame)
        account = world.ledger.accounts.get(data.task.id) if isinstance(data, Data) else None
        if not isinstance(data, Data) or account is None or action.to not in world.links(node):
            self._waste(node, f"no link to {action.to}" if account else "it is no task's data")
            return
        is_own_product = data.part == "processed" and data.hop == 0
        reserved_w = account.processor_power_w if is_own_product else 0.0
        world.checks.transmission(account, node, action.to, data)
        world.checks.one_task_at_a_time(node, data.task.id, own.processing.task if own.processing else None)
        own.burst = Sending(
            account,
            data.chunk_bits,
            action.power_w,
            world.clock.now_s,
            action=action,
            data=data,
            reserved_w=reserved_w,
        )
        world.ledger.job_began(node)
        self._rates.check_power(node, own.processing, own.burst)
        self._update(node)

    def retune(self, node: str, action: Retune) -> None:
        own, now_s = self._satellites[node], self._world.clock.now_s
        if (burst := own.burst) is None:
            return
        if action.power_w != burst.asked_w:
            burst.asked_w = action.power_w
            self._rates.check_power(node, own.processing, burst)
        if action.bits is not None:
            burst.settle(now_s)
            burst.is_cut, burst.bits = True, max(min(action.bits, burst.bits), burst.done_bits)
            if burst.bits == burst.done_bits:
                self._cut(node, burst)
                return
            burst.left_s = (burst.bits - burst.done_bits) / burst.rate_bps if burst.rate_bps else math.inf
        self._update(node)

    def process(self, node: str, action: Process) -> None:
        world, now_s = self._world, self._world.clock.now_s
        account, on_board = world.ledger.accounts.get(action.task), node not in world.stations
        if account is None:
            world.events.add("wasted", f"asked to process {action.task!r}, which is no task", node)
            return
        cpu = world.mission.physics_of(node).cpu
        span = Computation(node, on_board, now_s, now_s, action.bits, action.frequency_hz)
        job = Processing(account, action.bits, cpu.power_w(action.frequency_hz) * on_board, now_s, span=span)
        if not on_board:
            self._ground.add(job)
            return
        own = self._satellites[node]
        if own.processing:
            own.processes.append(action)
            return
        world.checks.one_task_at_a_time(node, action.task, own.burst.task if own.burst else None)
        world.checks.power_budget(
            node,
            action.task,
            job.asked_w + (own.burst.asked_w if own.burst else 0.0),
            world.read_budget_w(node),
        )
        world.checks.processor_clock(node, action.task, action.frequency_hz)
        world.ledger.began_processing(account, node, action.bits)
        world.checks.storage(node, action.task)
        own.processing = job
        world.ledger.job_began(node)
        self._update(node)

    def pause(self, node: str) -> None:
        if job := self._satellites[node].processing:
            job.settle(self._world.clock.now_s)
            self._end_processing(node, job)
            self._soon(node, job.task, Processed(job.task, job.done_bits))

    def follow_change(self) -> None:
        """A fault has begun or ended, so every job takes its rate anew. Those that it touched are told."""
        for node, own in list(self._satellites.items()):
            if own.burst or own.processing:
                if own.burst:
                    for incident in self._world.faults.on_link(node, own.burst.action.to):
                        incident.touch([own.burst.task])
                if self._world.has_changed_for(node, own.burst.action.to if own.burst else None):
                    self.tell(node)
                self._update(node)

    def tell(self, node: str) -> None:
        """Have an agent that can use the news read its sensors, once whatever else is due now is over."""
        own = self._satellites[node]

        def changed() -> None:
            own.told = None
            self._deliver(node, Changed(), [job.task for job in (own.burst, own.processing) if job])

        if own.told is None and self._world.mission.has(node, "retune"):
            own.told = self._world.clock.at(self._world.clock.now_s, changed)

    def deafen(self, node: str) -> list[str]:
        """A receiver is about to go off, and keeps what has reached it. Returns the tasks that are cut."""
        bursts = {sender: own.burst for sender, own in self._satellites.items() if own.burst}
        cut = {sender: burst for sender, burst in bursts.items() if burst.action.to == node and burst.heard}
        for sender, burst in cut.items():
            self._cut(sender, burst, at_once=True)
        return [burst.task for burst in cut.values()]

    def abort(self, node: str) -> None:
        """Stop a node's work. What it has used so far stays spent, and what has left it still arrives."""
        own, now_s = self._satellites[node], self._world.clock.now_s
        own.transmits.clear()
        own.processes.clear()
        if job := own.processing:
            job.settle(now_s)
            self._end_processing(node, job, kept=False)
        if own.burst:
            self._cut(node, own.burst, tell=False)

    def abort_all(self) -> None:
        for node in list(self._satellites):
            self.abort(node)
        self._ground.abort_all()

    def _update(self, node: str) -> None:
        """Share the budget out, the radio first, and look ahead to the next moment that can change a rate."""
        world, own, now_s = self._world, self._satellites[node], self._world.clock.now_s
        if not (
            own.burst or own.processing or own.review or world.batteries.model(node) or world.temperatures
        ):
            return
        budget_w, review_s = world.budget_w(node), math.inf
        if burst := own.burst:
            if not self._rates.run_burst(node, own.processing, burst, budget_w):
                self._cut(node, burst)
                return
            review_s = burst.review_s
        radio_heat_w = burst.draw_w - burst.power_w if burst else 0.0
        if job := own.processing:
            self._rates.run_processor(node, job, budget_w - (burst.power_w if burst else 0.0), radio_heat_w)
        jobs = [one for one in (burst, job) if one]
        if world.batteries.model(node):
            world.batteries.set_load(node, sum(one.draw_w for one in jobs), now_s)
            if jobs:
                wanted_w = sum(one.asked_w for one in jobs)
                review_s = min(
                    review_s, world.batteries.steady_until_s(node, wanted_w, world.supply_w(node), now_s)
                )
        if world.temperatures:
            world.temperatures.set_heat(node, radio_heat_w + (job.draw_w if job else 0.0), now_s)
            review_s = min(review_s, world.temperatures.steady_until_s(node, now_s)) if job else review_s
        if own.review:
            own.review.cancel()
            own.review = None
        for one in jobs:
            if one.end_s > review_s + TIME_TOLERANCE_S:  # a burst may fill a contact to its end
                if one.timer:
                    one.timer.cancel()
                    one.timer = None
                own.review = own.review or world.clock.at(review_s, partial(self._review, node))
            elif one.timer is None and one.end_s < math.inf:
                one.timer = world.clock.at(one.end_s, partial(self._finish, node, one))

    def _review(self, node: str) -> None:
        self._satellites[node].review = None
        budget_w, read_w = self._world.budget_w(node), self._world.read_budget_w(node)
        if budget_w > _NOTABLE * read_w or read_w > _NOTABLE * budget_w:
            self.tell(node)
        self._update(node)

    def _finish(self, node: str, job: Activity) -> None:
        job.settle(self._world.clock.now_s, finished=True)
        if isinstance(job, Processing):
            self._end_processing(node, job)
            self._deliver(node, Processed(job.task), [job.task])
        elif isinstance(job, Sending) and job.is_cut:
            self._cut(node, job)
        elif isinstance(job, Sending):
            self._end_burst(node, job, None)
            self._deliver(node, Sent(), [job.task])
            self._release_antenna(node, job)

    def _cut(self, node: str, burst: Sending, at_once: bool = False, tell: bool = True) -> None:
        burst.settle(self._world.clock.now_s)
        self._end_burst(node, burst, burst.done_bits, at_once)
        self._release_antenna(node, burst)
        if tell:
            self._soon(node, burst.task, Sent(burst.done_bits))

    def _end_burst(self, node: str, burst: Sending, cut_bits: float | None, at_once: bool = False) -> None:
        world, own, to = self._world, self._satellites[node], burst.action.to
        own.burst = None
        world.ledger.job_ended(node)
        if span := burst.close(world.clock.now_s):
            world.ledger.sent(burst.account, span, burst.data)
        self._start_next(node, own.transmits, self.transmit)
        may_keep = cut_bits is None or (burst.data.is_fragment and world.mission.has(to, "fragments"))
        if burst.span and burst.heard and may_keep:
            flight_s = burst.span.flight_s
            if burst.varied and (link := world.link(node, to)):
                flight_s = burst.span.flight_s = flight_time_s(link.distance_m)
            if at_once:  # what is still in flight finds nobody listening
                cut_bits = max(burst.done_bits - burst.rate_bps * flight_s, 0.0)
            self._medium.carry(
                node, to, burst.action.frame, burst.data, None if at_once else flight_s, cut_bits
            )

    def _release_antenna(self, node: str, burst: Sending) -> None:
        """The antenna stays with a burst whose next frame follows at once."""
        following, station = self._satellites[node].burst, burst.action.to
        if following and following.action.to == station and (burst.data.more or following.span):
            return
        if successor := self._antennas.release(station, node):
            self._update(successor)

    def _end_processing(self, node: str, job: Processing, kept: bool = True) -> None:
        own = self._satellites[node]
        own.processing = None
        self._world.ledger.job_ended(node)
        self._world.ledger.book(job.account, job.close(self._world.clock.now_s))
        if kept:
            self._world.ledger.processed(job.account, node, job.done_bits, job.asked_w)
        self._start_next(node, own.processes, self.process)

    def _start_next(self, node: str, queue: deque[A], start: Callable[[str, A], None]) -> None:
        self._update(node)
        if queue:
            start(node, queue.popleft())

    def _soon(self, node: str, task: str, event: Sent | Processed) -> None:
        """After the action or the fault that caused it has run its course."""
        self._world.clock.at(
            self._world.clock.now_s, partial(self._deliver, node, event, [task] if task else [])
        )

    def _waste(self, node: str, cause: str) -> None:
        self._world.events.add("wasted", f"a transmission went nowhere: {cause}", node)
        self._soon(node, "", Sent(0.0))
        self._start_next(node, self._satellites[node].transmits, self.transmit)
