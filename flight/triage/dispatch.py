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
from flight.triage.allocation import Allocation, Need
from flight.triage.manners import Manners
from flight.triage.outlook import OnboardOutlook
from flight.triage.passes import PassRoute

# An allocation is made anew once the changes since it was made exceed this share of its number of tasks.
_NOTABLE_CHANGE = 1 / 16
# An allocation is also made anew after this share of the time until its last deadline.
_NOTABLE_TIME = 0.05
# If a link is not up at the start of its pass, the satellite looks for the link again after so long.
_LOOK_AGAIN_S = 1.0
# Data that is held back while a pass is open is weighed again after so long, since no event may come.
_HELD_BACK_S = 20.0
# A turn at a shared antenna is not exact, so this share of it is kept free if that costs only energy.
_CONTESTED_MARGIN = 0.025
# Any other pass loses a moment between bundles, so a smaller share of it is kept free in the same way.
_UNCONTESTED_MARGIN = 0.002


class _Tier(IntEnum):
    """The groups of tasks, in the order in which they get the radio."""

    ADMITTED = 0  # the allocation has room to send the task as it is
    HOPEFUL = 1  # the allocation has no room for that, but the task could still be on time
    LATE = 2  # the task can no longer be on time


class Dispatcher:
    """Takes tasks from the gate and gives them to the radio or the processor, as the allocation says.

    A task stays undecided until one of those two is free for it.
    """

    def __init__(
        self,
        config: AgentConfig,
        custody: CustodyStore,
        book: RouteBook,
        decider: Decider,
        reconsidering: Reconsidering,
        processor: ProcessorQueue,
        sender: Sender,
        outlook: OnboardOutlook,
        gate: Gate,
        agenda: Agenda,
    ) -> None:
        self._config = config
        self._custody = custody
        self._book = book
        self._decider = decider
        self._reconsidering = reconsidering
        self._processor = processor
        self._sender = sender
        self._outlook = outlook
        self._gate = gate
        self._agenda = agenda
        self._settled: set[str] = set()  # the tasks that are not to be put before the policy again
        self._manners = Manners()
        self._allocation: Allocation | None = None
        self._needs: dict[str, Need] = {}
        self._to_send: PriorityQueue[str] = PriorityQueue()
        self._to_process: list[str] = []  # the next task to process is the last of the list
        self._changes = 0  # how many changes have outdated the allocation since it was made
        self._stands_until_s = 0.0
        self._spares_eclipse = True
        self._is_hurried = False  # whether airtime is worth more than energy

    def start_over(self) -> None:
        """Discard the allocation, so that a new one is made when it is next needed."""
        self._allocation = None

    def is_still_needed(self, step: StepContext) -> bool:
        """Return whether triage must go on, because something is short or a task on board is late.

        The expected tasks count too. This makes a new allocation, unless a recent one shows a shortage.
        """
        if self._allocation and self._allocation.is_short and step.now_s < self._stands_until_s:
            return True  # the tasks that have come since can only add to the shortage
        allocation = self._allocate(step)
        has_late = any(not need.options for need in self._needs.values())
        return (
            allocation.is_short
            or has_late
            or self._outlook.overruns_turn(step.now_s)
            or self._outlook.priorities_threaten_deadlines(step.now_s)
            or self._outlook.threatens_storage(step.now_s, keeps_headroom=True)
        )

    def dispatch(self, step: StepContext) -> bool:
        """Give one waiting task to the idle radio or else the idle processor, and return whether one went.

        If no task can go now, ask to be woken when that may have changed, such as at the next pass.
        """
        self._take_arrivals(step)
        if not self._gate.held:
            return False
        passes = self._outlook.passes
        open_routes = passes.open_at(step.now_s, step.sensors.links) if self._sender.is_idle() else []
        if open_routes and self._send_next(step, open_routes):
            return True
        if self._processor.is_idle() and self._process_next(step):
            return True
        if open_routes:
            self._stands_until_s = min(self._stands_until_s, step.now_s + _HELD_BACK_S)
            step.wake_by(step.now_s + _HELD_BACK_S)
        coming = passes.next_after(step.now_s)
        step.wake_by(coming.start_s if coming else None)
        if passes.is_link_overdue(step.now_s - _LOOK_AGAIN_S, step.now_s, step.sensors.links):
            step.wake_by(step.now_s + _LOOK_AGAIN_S)
        return False

    def start_job(self, step: StepContext) -> bool:
        """Give one waiting task to the processor if that is idle and unbooked. Return whether one went."""
        self._take_arrivals(step)
        is_free = self._processor.is_idle() and not self._processor.has_any_slot()
        return bool(self._gate.held) and is_free and self._process_next(step)

    def _take_arrivals(self, step: StepContext) -> None:
        """Rank for the radio the tasks that are new at the gate, and count those not yet allocated."""
        for task in self._gate.take_arrivals():
            if task not in self._needs:
                self._changes += 1
            if self._allocation and self._custody.of(task):
                self._rank_for_radio(step, self._allocation, task)

    def _current_allocation(self, step: StepContext) -> Allocation:
        """Return the allocation, after making a new one if there is none or it is out of date."""
        is_stale = self._changes > _NOTABLE_CHANGE * len(self._needs) or step.now_s >= self._stands_until_s
        return self._allocate(step) if is_stale or self._allocation is None else self._allocation

    def _allocate(self, step: StepContext) -> Allocation:
        """Make a new allocation and return it, and rebuild from it the radio's and the processor's queues.

        The charge for the coming eclipse is spent only if a task on board cannot be on time without it. The
        jobs go in order of deadline, and then of value for each second of the processor.
        """
        outlook = self._outlook
        now_s = step.now_s
        self._needs = {need.task: need for need in outlook.needs(step, self._is_choice_open)}
        margin = _CONTESTED_MARGIN if outlook.passes.any_is_contested else _UNCONTESTED_MARGIN
        needs = [*self._needs.values(), *outlook.expected_needs(step)]
        available_by = outlook.availability(step)
        allocation = Allocation(needs, available_by, margin)
        unpaid = (allocation.short_of_charge & self._needs.keys()) - allocation.chosen.keys()
        self._spares_eclipse = not unpaid
        if unpaid:
            available_by = outlook.availability(step, spares_eclipse=False)
            allocation = Allocation(needs, available_by, margin)
        self._allocation = allocation
        self._changes = 0
        self._is_hurried = allocation.is_short or allocation.airtime_is_tight(available_by)
        self._settled &= self._needs.keys()
        dues_s = (option.due_s for need in self._needs.values() for option in need.options)
        last_due_s = max(dues_s, default=math.inf)
        coming = outlook.passes.next_after(now_s)
        next_pass_s = coming.start_s if coming else math.inf
        self._stands_until_s = min(now_s + _NOTABLE_TIME * (last_due_s - now_s), next_pass_s)
        self._to_send = PriorityQueue()
        jobs: list[tuple[float, float, int, str]] = []
        for task, need in self._needs.items():
            self._rank_for_radio(step, allocation, task)
            option = allocation.chosen.get(task)
            if option and option.takes.processor_s:
                value_per_s = need.value / option.takes.processor_s
                jobs.append((option.due_s, -value_per_s, len(jobs), task))
        self._to_process = [task for *_, task in sorted(jobs, reverse=True)]
        return allocation

    def _rank_for_radio(self, step: StepContext, allocation: Allocation, task: str) -> None:
        """Put a task into the radio's queue, in the tier that the allocation gives it.

        A task chosen for processing goes in the `HOPEFUL` tier, so it is sent raw only if the radio has
        nothing better. It stays out of the queue if processing is its cheapest option and nothing is short.
        """
        bundle = self._custody.of(task)[0]
        option = allocation.chosen.get(task)
        need = self._needs.get(task)
        value_per_bit = bundle.task.priority / bundle.held_bits
        is_cheapest = need and need.options and need.options[0] is option
        if option and (not option.takes.processor_s or bundle.part == "processed"):
            self._to_send.put(task, (_Tier.ADMITTED, option.due_s, -value_per_bit))
        elif is_cheapest and not allocation.is_short:
            self._to_send.discard(task)
        elif bundle.task.due_s > step.now_s:
            self._to_send.put(task, (_Tier.HOPEFUL, -value_per_bit, bundle.task.due_s))
        else:
            self._to_send.put(task, (_Tier.LATE, *bundle.task.urgency))

    def _send_next(self, step: StepContext, open_routes: list[PassRoute]) -> bool:
        """Move the first task of the radio's queue on, and return whether any task moved.

        A ready bundle gets a departure by the best open route, and an undecided task goes before the policy.
        A task that can no longer be on time drops to the late tier, unless it is to be processed.
        """
        allocation = self._current_allocation(step)
        best = max(open_routes, key=lambda route: self._route_rank(step, route))
        while task := self._to_send.first():
            tier, *_ = self._to_send.least()
            is_late = tier is _Tier.LATE
            bundle = self._held_bundle(task)
            if bundle is None:
                self._to_send.discard(task)
                continue
            awaits_processor = bundle.stage is Stage.UNDECIDED and not self._outlook.sends_raw
            if not is_late and awaits_processor:
                self._to_send.discard(task)
            elif not is_late and not self._can_be_on_time(step, bundle):
                self._to_send.discard(task)
                option = allocation.chosen.get(task)
                if option is None or option.takes.processor_s == 0:
                    self._to_send.put(task, (_Tier.LATE, *bundle.task.urgency))
            elif not self._may_send(step, allocation, tier, bundle, best):
                return False
            elif bundle.stage is Stage.READY:
                return self._depart(step, bundle, best)
            elif is_late and self._outlook.is_better_processed(bundle.task) and self._has_jobs():
                return False
            else:
                self._to_send.discard(task)
                if self._decide(step, allocation, bundle, room=None if is_late else "raw"):
                    return True
        return False

    def _has_jobs(self) -> bool:
        """Return whether the processor has work, or a task that can be on time waits for it."""
        return not self._processor.is_idle() or any(map(self._held_bundle, self._to_process))

    def _process_next(self, step: StepContext) -> bool:
        """Offer the policy the idle processor for the allocation's next job, and return whether it decided.

        A job waits while the charge cannot pay for it, and is skipped if it could not end in time. With no
        job left, a task may still be processed to make room in the store.
        """
        allocation = self._current_allocation(step)
        while self._to_process:
            task = self._to_process[-1]
            bundle = self._held_bundle(task)
            option = allocation.chosen[task]
            ends_in_time = step.now_s + option.takes.processor_s < option.due_s
            if bundle and self._is_choice_open(bundle) and ends_in_time:
                energy_j = option.takes.energy_j
                if not self._can_pay(step, energy_j) or allocation.spare_j(option.due_s) < energy_j:
                    step.wake_by(self._stands_until_s)
                    return False
                if self._decide(step, allocation, bundle, room="processed"):
                    if "charge" in allocation.lacking.values():
                        self._changes += 1
                    return True
            self._to_process.pop()
        if not self._outlook.threatens_storage(step.now_s, keeps_headroom=True):
            return False
        return self._process_for_room(step, allocation)

    def _process_for_room(self, step: StepContext, allocation: Allocation) -> bool:
        """Offer the policy the processor for one raw task, to free storage. Return whether it decided.

        Admitted tasks are tried first, and among them the one that is due last, which would lie in the store
        longest. Nothing is processed while charge is short.
        """
        held = (self._custody.find(key) for key in self._gate.held)
        raw = [bundle for bundle in held if bundle and self._is_choice_open(bundle)]
        raw.sort(key=lambda bundle: (bundle.task.id not in allocation.chosen, -bundle.task.due_s))
        for bundle in raw:
            job_j = self._outlook.job_j(bundle.task)
            if job_j is None or "charge" in allocation.lacking.values() or not self._can_pay(step, job_j):
                return False
            options = self._outlook.options(step, bundle.task)
            product_is_in_time = any(option.part == "processed" for option in options)
            is_late_and_kept = not options and not self._config.evicts
            if not (product_is_in_time or is_late_and_kept):
                continue
            if self._decide(step, allocation, bundle, room="processed", shortage="storage"):
                return True
        return False

    def _decide(
        self,
        step: StepContext,
        allocation: Allocation,
        bundle: Bundle,
        room: Part | None,
        shortage: Shortage | None = None,
    ) -> bool:
        """Have the policy choose edge or cloud for a task at the gate, and return whether it chose.

        `room` is the part that the allocation has room for, and the other part gets a price that names the
        `shortage`. A late task has no `room` and no prices. Any earlier choice is undone first. If the
        policy does not choose, the task goes back to the gate.
        """
        task = bundle.task
        self._gate.let_go(bundle.key)
        if bundle.stage is not Stage.UNDECIDED:
            self._reconsidering.undo(step, bundle)
            (bundle,) = self._custody.of(task.id)
        product_s = step.now_s + self._outlook.job_s(task)
        quotes = self._book.quotes_from_table(task, step.now_s, product_s, is_hurried=True)
        prices: dict[Choice, Price] = {}
        for quote in quotes:
            if room and quote.part != room:
                usual: Shortage = "airtime" if quote.part == "raw" else "processor"
                kind = shortage or allocation.lacking.get(quote.part, usual)
                is_on_the_ground = kind == "airtime" or (kind, quote.part) == ("processor", "raw")
                node = quote.hops[-1].to if is_on_the_ground else task.source
                prices[quote.part] = Price(0.0, kind, node)
        job_s = (step.now_s, product_s) if room == "processed" else None
        if not (quotes and self._decider.decide(step, bundle, Terms(quotes, prices, room, job_s))):
            self._gate.keep(bundle)
            return False
        if room == "processed" or any(made.part != "raw" for made in self._custody.of(task.id)):
            self._settled.add(task.id)
        return True

    def _depart(self, step: StepContext, bundle: Bundle, route: PassRoute) -> bool:
        """Give a ready bundle a slot on a route that starts now, and return True.

        Out of the satellite's turn, the slot may take only some of the bundle, or the radio may have to pause
        first, and then False is returned. The slot is as short as full power allows if the pass is contested
        or airtime is worth more than energy. Otherwise the slot lasts until the first hop sets.
        """
        now_s = step.now_s
        ranges = self._gate.held[bundle.key]
        rate_bps = self._rate_bps(step, route)
        wanted_s = size_bits(ranges) / rate_bps
        start_s = self._manners.earliest_start_s(now_s, route)
        if not is_due(start_s, now_s):
            step.wake_by(start_s)
            return False
        airtime_s = self._manners.begin_burst(now_s, route, wanted_s)
        if airtime_s < wanted_s:
            whole_bytes_bits = airtime_s * rate_bps // 8 * 8
            ranges = first_bits(ranges, max(whole_bytes_bits, 8.0))
        if bundle.part == "raw":
            self._outlook.note_raw_sent(now_s, size_bits(ranges))
        first = route.hops[0]
        link = step.sensors.links[first.to]
        end_s = min(now_s + airtime_s, first.end_s) if self._is_hurried or route.is_contested else first.end_s
        slot = replace(
            first,
            gain_per_w=link.gain_per_w,
            distance_m=link.distance_m,
            start_s=now_s,
            end_s=end_s,
            reserved=True,
        )
        self._gate.let_go(bundle.key)
        self._book.add_departure(step, bundle, Departure(ranges, (slot, *route.hops[1:])))
        self._agenda.mark(bundle.task.id)
        return True

    def _held_bundle(self, task: str) -> Bundle | None:
        """Return the first of a task's bundles that waits at the gate, or None if none does."""
        return next((bundle for bundle in self._custody.of(task) if bundle.key in self._gate.held), None)

    def _is_choice_open(self, bundle: Bundle) -> bool:
        """Return whether a bundle's task may still go as either part, raw or processed.

        That is so if it is undecided, or if it waits at the gate with a choice that can still be undone.
        """
        if bundle.stage is Stage.UNDECIDED:
            return True
        is_free = bundle.key in self._gate.held and bundle.task.id not in self._settled
        return is_free and self._reconsidering.can_change(bundle)

    def _can_be_on_time(self, step: StepContext, bundle: Bundle) -> bool:
        """Return whether a bundle would be down in time if it had all of the coming passes to itself."""
        due_s = bundle.arrive_by_s
        if bundle.stage is Stage.UNDECIDED:
            due_s -= self._config.cpu.ground_time_s(bundle.bits)
        return self._outlook.passes.whole.between_bits(step.now_s, due_s) >= bundle.held_bits * (1 - 1e-9)

    def _may_send(
        self, step: StepContext, allocation: Allocation, tier: _Tier, bundle: Bundle, route: PassRoute
    ) -> bool:
        """Return whether a bundle may be sent now, without taking what more deserving data needs.

        While charge is short, only admitted tasks are sent, and so too for raw data while the stations'
        processors are short. While other satellites may have timely data for a contested pass, late data is
        sent only to keep the store from overflowing. Any other bundle is sent if the battery can pay for it.
        """
        if tier > _Tier.ADMITTED and "charge" in allocation.lacking.values():
            return False
        if tier > _Tier.ADMITTED and bundle.part == "raw" and allocation.lacking.get("raw") == "processor":
            return False
        if tier is _Tier.LATE and route.is_contested and self._outlook.expects_tasks(step.now_s):
            if self._config.evicts:
                return False
            return self._outlook.threatens_storage(step.now_s, keeps_headroom=False)
        return self._can_pay(step, bundle.held_bits * self._outlook.passes.j_per_bit)

    def _can_pay(self, step: StepContext, energy_j: float) -> bool:
        """Return whether the battery has so much energy to spare. If not, ask to be woken when it may.

        A full battery pays for anything, since waiting would gain it nothing.
        """
        charge = self._outlook.spare_charge(step, self._spares_eclipse)
        if charge is None or charge.is_full or charge.by_j(step.now_s) >= energy_j:
            return True
        ready_s = charge.ready_s(energy_j)
        if ready_s < math.inf:
            step.wake_by(ready_s)
        return False

    def _route_rank(self, step: StepContext, route: PassRoute) -> tuple[bool, float]:
        """Return a key that is greatest for the best open route: a direct one first, and then the fastest.

        Out of its turn, the satellite expects only a tenth of a route's rate.
        """
        is_direct = len(route.hops) == 1
        share_of_rate = 1.0 if route.turn_left_s(step.now_s) else 0.1
        return is_direct, self._rate_bps(step, route) * share_of_rate

    def _rate_bps(self, step: StepContext, route: PassRoute) -> float:
        """Return the rate of a route's first hop at its cap, as the link measures now. It is never zero."""
        first_hop = Departure((), route.hops).channels(self._config.radio, step.sensors, step.budget_w)[0]
        return max(self._config.radio.rate_bps(first_hop, first_hop.cap_w), 1e-9)
