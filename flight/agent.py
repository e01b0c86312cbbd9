"""The agent: a state machine without I/O, in which the components meet."""

import math
from collections.abc import Callable, Mapping
from functools import partial

from common.errors import ProtocolError
from common.node.core import Reaction, is_due
from common.node.work import Failed
from common.payload import Processor, load_processor
from common.protocol import messages as events
from common.protocol import packets
from common.protocol.codec import unpack_frame
from common.protocol.config import AgentConfig
from common.protocol.packets import PLANNER
from flight.capabilities import capabilities_of
from flight.data.custody import Change, CustodyStore
from flight.data.decisions import Decider
from flight.data.eviction import evictions_for
from flight.data.helping import Helping
from flight.data.intake import Intake
from flight.data.processing import ProcessorQueue
from flight.data.reconsidering import Reconsidering
from flight.executive import Executive
from flight.health import Health
from flight.policies import load_policy
from flight.power import PowerBudget
from flight.radio.bursts import BurstController
from flight.radio.handovers import Handovers
from flight.radio.receiver import Receiver
from flight.radio.sender import Sender
from flight.routes.book import RouteBook
from flight.routes.gate import Gate
from flight.routes.navigator import Navigator
from flight.routes.plans import PlanTable
from flight.routes.requests import RouteRequests
from flight.step import Agenda, StepContext
from flight.telemetry import Telemeter
from flight.triage.dispatch import Dispatcher
from flight.triage.outlook import OnboardOutlook
from flight.triage.triage import Triage

# On hardware without a budget alarm, the agent reads its budget this often while work waits for power.
_POLL_FOR_WORK_S = 5.0
# On such hardware, the agent reads its budget this often while it waits to leave `safe` or `low` mode.
_POLL_FOR_MODE_S = 30.0


class Agent:
    """One satellite's flight software. Each step handles one event, then moves the tasks that it concerns."""

    def __init__(
        self,
        config: AgentConfig,
        stored: Mapping[str, bytes],
        allow_code: bool = False,
        find_processor: Callable[[str], Processor] | None = None,
        max_frame_bytes: int | None = None,
        ids_may_clash: bool = False,
    ) -> None:
        find_processor = find_processor or partial(load_processor, allow_code=allow_code)
        policy = load_policy(config.policy, allow_code)(config)
        self._config = config
        can = capabilities_of(config)
        self._has_budget_alarm = can.has_budget_alarm
        self._planner_may_be_out_of_reach = can.planner_may_be_out_of_reach
        self._reports_refusals = can.follows_prices and (can.follows_schedules or config.evicts)
        self._agenda = agenda = Agenda()
        self._health = health = Health(config, stored)
        self._plans = plans = PlanTable(config, stored)
        self._custody = custody = CustodyStore(config.storage_bits, stored, agenda)
        self._intake = Intake(config, custody)
        self._processor = processor = ProcessorQueue(config, custody, find_processor)
        self._telemeter = telemeter = Telemeter(config, health, plans, custody, processor)
        self._book = book = RouteBook(config, plans, stored)
        self._requests = requests = RouteRequests(config, custody, agenda, telemeter)
        self._gate = gate = Gate()
        self._navigator = navigator = Navigator(config, book, custody, requests, gate, agenda)
        power = PowerBudget(config, health, processor, agenda)
        bursts = BurstController(config, policy, max_frame_bytes)
        self._handovers = handovers = Handovers(config, custody, navigator, bursts, agenda, ids_may_clash)
        self._sender = sender = Sender(config, custody, book, navigator, handovers, bursts, power, agenda)
        self._helping = helping = Helping(
            config, policy.varies_clock, custody, book, processor, sender, agenda, find_processor
        )
        self._receiver = Receiver(config, custody, plans, health, book, helping)
        decider = Decider(policy, config, custody, processor, navigator, power, telemeter)
        reconsidering = Reconsidering(config, policy, custody, plans, book, processor, sender)
        self._executive = Executive(
            config, agenda, custody, book, gate, decider, reconsidering, helping, processor, sender, power
        )
        self._triage = None
        if book.contact_table and book.contact_table.table.shares and can.follows_prices:
            outlook = OnboardOutlook(config, policy, custody, processor, book.contact_table.table)
            dispatcher = Dispatcher(
                config, custody, book, decider, reconsidering, processor, sender, outlook, gate, agenda
            )
            self._triage = Triage(custody, book, navigator, reconsidering, outlook, dispatcher, gate, agenda)

    def step(
        self, now_s: float, event: events.Event | Failed, sensors: events.Sensors, free_bits: float = math.inf
    ) -> Reaction:
        """Handle an event at the time that the satellite's own clock gives, and return what to do.

        The disk has room for `free_bits` more of data.
        """
        self._custody.free_bits = free_bits
        step = StepContext(now_s + self._health.clock_correction_s, sensors)
        was_reset = type(event) is events.Boot and event.reset
        if was_reset:
            self._health.count_reset(step)
        has_mode_changed = self._health.update(step)
        if has_mode_changed or was_reset:
            self._telemeter.send_status(step)
        if not self._has_budget_alarm:
            step.poll_for_budget(_POLL_FOR_MODE_S)
        self._plans.advance(step)
        self._handle(step, event)
        for task in self._plans.take_changes():
            self._navigator.on_route_change(step, task)
        if type(event) is events.Changed or is_due(self._sender.review_at_s, step.now_s):
            self._sender.follow_changes(step)
        if self._health.mode == "safe":
            self._executive.rest(step)
        else:
            self._work(step)
        if step.wake_at_s is not None:
            step.wake_at_s -= self._health.clock_correction_s
        return step

    def file_to_process(self, task: str) -> tuple[str, bytes]:
        """Return the processor's name and the file of a task that the last step asked to have processed."""
        bundle = self._custody.job_of(task)
        assert bundle is not None
        return bundle.task.processor, bundle.payload

    def holds(self, task: str) -> bool:
        """Return whether any data of a task is in custody."""
        return bool(self._custody.of(task))

    def has_room_for(self, task: packets.Task, now_s: float, free_bits: float) -> bool:
        """Return whether a new task would be stored now, if need be by evicting others."""
        if task.size_bits > free_bits:
            return False
        self._custody.free_bits = free_bits
        if task.size_bits <= self._custody.room_bits():
            return True
        now_s += self._health.clock_correction_s
        return self._config.evicts and bool(self._evictions_for(task, now_s))

    def _work(self, step: StepContext) -> None:
        """Move every task on the agenda as far as it can go, and set the alarms for the next step.

        Before that, the route requests, the free storage and the regime are reviewed. Under triage, the
        dispatcher then hands out more work for as long as the radio or the processor can take it.
        """
        self._requests.review(step)
        self._receiver.share_out_room(step)
        if self._triage:
            self._triage.review(step)
        self._executive.work(step)
        while self._triage and self._triage.dispatch(step):
            self._executive.work(step)
        self._agenda.set_alarms(step)
        self._requests.renew_table(step, self._book.contact_table)
        step.wake_by(self._requests.next_reminder_s())
        if not self._has_budget_alarm:
            step.poll_for_budget(_POLL_FOR_WORK_S)

    def _handle(self, step: StepContext, event: events.Event | Failed) -> None:
        """Pass an event to the component that deals with its kind. A plain wake-up needs no handling."""
        match event:
            case events.Receive():
                self._receive(step, event)
            case events.Sent():
                self._sender.on_sent(step, event.bits)
            case events.Processed():
                self._processor.on_processed(step, event)
                self._navigator.on_job_ended(step, event.task)
            case events.Capture():
                self._intake.capture(event)
            case events.NewTask():
                self._on_new_task(step, event.task)
            case events.Boot():
                step.do(events.ArmWatchdog(self._config.watchdog_s))
            case Failed():
                self._on_processor_failure(step, event)

    def _on_new_task(self, step: StepContext, task: packets.Task) -> None:
        """Store a task from the instrument, after evicting others for it if that is allowed and needed."""
        is_new = self._intake.is_new(task)
        if is_new and self._config.evicts:
            for eviction in self._evictions_for(task, step.now_s):
                step.do(eviction)
                self._drop_task(step, eviction.task)
                self._telemeter.report_drop(step, eviction.task)
        is_stored = self._intake.admit(step, task)
        if is_new and self._triage:
            self._triage.note_arrival(step, task)
        if self._planner_may_be_out_of_reach:  # then nobody has told the planner of the task
            return
        if is_stored:
            self._requests.expect_plan(step, task.id)
        elif is_new and self._reports_refusals:
            self._telemeter.report_drop(step, task.id)

    def _evictions_for(self, task: packets.Task, now_s: float) -> list[events.GaveUp]:
        """Return a report for each task that would have to be dropped for a new task to fit."""
        return evictions_for(task, self._custody, partial(self._is_late, now_s), self._is_pinned)

    def _is_late(self, now_s: float, task: packets.Task) -> bool:
        """Return whether a task is overdue, or the planner or the table has no contact for it in time."""
        if task.due_s < now_s or self._requests.is_hopeless(task.id):
            return True
        route = self._book.route(task.id, now_s)
        last_hops = [timed.hops[-1] for timed in route.ways] if route else []
        if any(hop.reserved and hop.start_s > task.due_s for hop in last_hops):
            return True
        return self._triage is not None and self._triage.is_hopeless(now_s, task)

    def _is_pinned(self, task: str) -> bool:
        """Return whether a task must not be evicted: its job runs, or the next hop may have some of it."""
        in_doubt = any(self._handovers.is_in_doubt(bundle.key) for bundle in self._custody.of(task))
        return in_doubt or self._processor.is_running(task)

    def _on_processor_failure(self, step: StepContext, failure: Failed) -> None:
        """Give up a task whose processing has failed, and free the processor and the task's route.

        The task is not tried again, since its file would fail again after every reset.
        """
        step.do(events.GaveUp(failure.task, "lost", failure.reason))
        self._drop_task(step, failure.task)
        self._processor.on_processed(step, events.Processed(failure.task))
        self._telemeter.release_route(step, failure.task)

    def _receive(self, step: StepContext, event: events.Receive) -> None:
        """Decode a frame and handle its packet. A frame that is malformed or not allowed is dropped."""
        try:
            packet = unpack_frame(event.frame)
        except ProtocolError as error:
            self._telemeter.note_malformed(step, event.sender, str(error))
            return
        if event.sender == PLANNER:
            is_allowed = self._handle_planner_packet(step, packet)
        else:
            is_allowed = self._handle_peer_packet(step, event, packet)
        if not is_allowed:
            self._telemeter.note_malformed(step, event.sender, f"it may not send a {type(packet).__name__}")

    def _handle_peer_packet(self, step: StepContext, event: events.Receive, packet: packets.Packet) -> bool:
        """Handle a packet from a satellite or a station. Return False if no peer may send such a packet."""
        match packet:
            case packets.Custody():
                self._helping.on_answer(step, packet)
                if self._handovers.on_custody(step, packet):
                    self._on_handover(step, packet.task)
            case packets.Data():
                self._receiver.on_data(step, event.sender, packet, event.bits)
                if self._triage:
                    self._triage.note_relayed(packet.task)
                if event.bits is None and self._health.is_clock_behind(step, event.sender, packet):
                    self._telemeter.send_status(step)
            case packets.Offer():
                self._receiver.on_offer(step, event.sender, packet)
            case packets.Grant():
                self._helping.on_answer(step, packet)
                if self._handovers.on_grant(step, event.sender, packet):
                    self._on_handover(step, packet.task)
            case _:
                return False
        return True

    def _handle_planner_packet(self, step: StepContext, packet: packets.Packet) -> bool:
        """Handle a packet from the planner. Return False if the planner may not send such a packet."""
        self._requests.on_planner_heard()
        match packet:
            case packets.Plan():
                self._on_plan(step, packet)
            case packets.Queued():
                if packet.hopeless and self.holds(packet.task):  # that holds whichever plan is active
                    self._requests.note_hopeless(packet.task)
                if packet.plan_version == self._plans.active.version:
                    self._requests.on_queued(step, packet)
            case packets.Custody() if packet.sender == self._config.name:
                self._helping.on_answer(step, packet)
                if self._handovers.on_custody(step, packet):
                    self._on_handover(step, packet.task)
            case packets.ContactTable() if self._book.contact_table:
                self._book.contact_table.update(step, packet)
            case packets.Scarce():
                if self._triage:
                    self._triage.note_scarcity(step, packet.until_s)
            case packets.Release():
                self._drop_task(step, packet.task)
            case packets.ClockSync():
                self._health.synchronise(step, packet)
                self._plans.advance(step)
            case _:
                return False
        return True

    def _on_plan(self, step: StepContext, plan: packets.Plan) -> None:
        """Accept or refuse a plan, and answer the planner."""
        if self._health.mode == "safe" and plan.routes:
            refusal = "the satellite is in safe mode"
        else:
            refusal = self._plans.stage(step, plan)
        if refusal:
            step.note("plan refused", f"version {plan.version}: {refusal}")
        elif plan.version > self._plans.active.version:
            for route in plan.routes:
                self._requests.on_staged(route.task)
        step.send(PLANNER, packets.PlanAck(plan.version, not refusal, self._telemeter.status(step), refusal))

    def _on_handover(self, step: StepContext, task: str) -> None:
        """Tidy up after the next hop has taken the last bit of a bundle.

        A task with no data left on board loses its routes. The planner is told, unless the task went by
        slots.
        """
        if not self._custody.of(task):
            self._navigator.forget(step, task)
        if not self._book.goes_by_timetable(task):  # a slot ends by itself, so the planner need not know
            self._telemeter.report_handover(step, task)

    def _drop_task(self, step: StepContext, task: str) -> None:
        """Drop the bundles, transfers, job and routes of a task that is over."""
        for bundle in self._custody.of(task):
            self._custody.change(step, Change.RELEASED, bundle)
            self._handovers.forget(bundle.key)
            self._gate.let_go(bundle.key)
        self._processor.forget(task)
        self._navigator.forget(step, task)
