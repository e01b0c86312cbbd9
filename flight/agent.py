"""The agent: a state machine without I/O, in which the components meet."""

from collections.abc import Callable, Mapping
from functools import partial

from common.errors import ProtocolError
from common.node.core import Reaction, is_due
from common.payload import Processor, load_processor
from common.protocol import messages as events
from common.protocol import packets
from common.protocol.codec import unpack_frame
from common.protocol.config import AgentConfig
from common.protocol.packets import PLANNER, Status, Telemetry
from flight.autonomy import Autonomy
from flight.custody import Change, CustodyStore
from flight.executive import Executive
from flight.health import Health
from flight.navigator import Navigator
from flight.plans import PlanTable
from flight.policies import load_policy
from flight.processing import ProcessorQueue
from flight.receiver import Receiver
from flight.requests import RouteRequests
from flight.source import Source
from flight.step import Agenda, StepContext
from flight.timed_routes import TimedRoutes
from flight.timetable import Timetable
from flight.transmitter import Transmitter

# Hardware that cannot say when the budget is back has to be looked at: often for work, seldom for the mode.
_RECHECK_FOR_WORK_S, _RECHECK_FOR_MODE_S = 5.0, 30.0


class Agent:
    """Each step handles one event, then moves the tasks that it concerns as far as they can go."""

    def __init__(
        self,
        config: AgentConfig,
        stored: Mapping[str, bytes],
        allow_code: bool = False,
        find_processor: Callable[[str], Processor] | None = None,
    ) -> None:
        find_processor = find_processor or partial(load_processor, allow_code=allow_code)
        policy = load_policy(config.policy, allow_code)(config)
        self._config = config
        self._agenda = agenda = Agenda()
        self._health = Health(config, stored)
        self._plans = PlanTable(config, stored)
        self._custody = custody = CustodyStore(config.storage_bits, stored, agenda)
        timetable = Timetable(stored)
        self._autonomy = Autonomy(config, config.table, stored) if config.table else None
        self._receiver = Receiver(config, custody, self._plans, self._health, timetable)
        self._requests = RouteRequests(config, custody, agenda, self._status)
        timed = TimedRoutes(config, self._plans, custody, self._requests, agenda, timetable, self._autonomy)
        self._navigator = Navigator(config, self._plans, custody, self._requests, agenda, timed)
        self._processor = ProcessorQueue(config, custody, find_processor)
        self._source = Source(config, policy, custody, self._processor)
        self._transmitter = Transmitter(config, policy)
        self._executive = Executive(
            config,
            agenda,
            custody,
            self._health,
            self._navigator,
            self._source,
            self._processor,
            self._transmitter,
            self._status,
        )
        self._sender = self._executive.sender
        self._malformed = 0

    def step(self, now_s: float, event: events.Event, sensors: events.Sensors) -> Reaction:
        step = StepContext(now_s + self._health.clock_correction_s, sensors)
        was_reset = isinstance(event, events.Boot) and event.reset
        if was_reset:
            self._health.count_reset(step)
        if self._health.update(step) or was_reset:
            step.send(PLANNER, Telemetry(self._status(step)))
        self._await_budget(step, _RECHECK_FOR_MODE_S)
        self._plans.advance(step)
        self._handle(step, event)
        self._navigator.on_plan(step, self._plans.take_changes())
        on_air = self._transmitter.on_air
        if on_air and (isinstance(event, events.Changed) or is_due(on_air.review_at_s, step.now_s)):
            self._sender.follow_changes(step)
        if self._health.mode == "safe":
            self._executive.rest(step)
        else:
            self._work(step)
        if step.wake_at_s is not None:
            step.wake_at_s -= self._health.clock_correction_s
        return step

    def file_to_process(self, task: str) -> tuple[str, bytes]:
        """The processor's name and the file, for a task that the last step asked to have processed."""
        bundle = self._custody.find((task, "processed", 0))
        assert bundle is not None
        return bundle.task.processor, bundle.payload

    def _work(self, step: StepContext) -> None:
        self._requests.look_round(step)
        self._receiver.share_out_room(step)
        self._executive.work(step)
        self._agenda.set_alarms(step)
        if self._autonomy and self._autonomy.wants_renewal(step):
            step.send(PLANNER, Telemetry(self._status(step), wants_table=True))
        step.wake_by(self._requests.next_reminder_s())
        self._await_budget(step, _RECHECK_FOR_WORK_S)

    def _await_budget(self, step: StepContext, recheck_s: float) -> None:
        if step.wake_at_budget_w and not (self._config.keep_late and "retune" in self._config.features):
            step.wake_at_budget_w = None
            step.wake_by(step.now_s + recheck_s)

    def _handle(self, step: StepContext, event: events.Event) -> None:
        match event:
            case events.Receive():
                self._receive(step, event)
            case events.Sent():
                self._sender.on_sent(step, event.bits)
            case events.Processed():
                self._processor.on_processed(step, event)
            case events.Capture():
                self._source.capture(event)
            case events.NewTask():
                if self._source.admit(step, event.task) and not self._autonomy:
                    self._requests.expect_plan(step, event.task.id)
            case events.Boot():
                step.do(events.ArmWatchdog(self._config.watchdog_s))

    def _receive(self, step: StepContext, event: events.Receive) -> None:
        try:
            packet = unpack_frame(event.frame)
        except ProtocolError as error:
            self._drop(step, event.sender, str(error))
            return
        from_planner = event.sender == PLANNER
        if from_planner:
            self._requests.on_planner_heard()
        match packet:
            case packets.Data() if not from_planner:
                self._receiver.on_data(step, event.sender, packet, event.bits)
                if event.bits is None and self._health.is_clock_behind(step, event.sender, packet):
                    step.send(PLANNER, Telemetry(self._status(step)))
            case packets.Offer() if not from_planner:
                self._receiver.on_offer(step, event.sender, packet)
            case packets.Custody() if not from_planner or packet.sender == self._config.name:
                if self._sender.handovers.on_custody(step, packet):
                    self._executive.report_handover(step, packet.task)
            case packets.Grant() if not from_planner:
                if self._sender.handovers.on_grant(step, event.sender, packet):
                    self._executive.report_handover(step, packet.task)
            case packets.Plan() if from_planner:
                self._on_plan(step, packet)
            case packets.Queued() if from_planner:
                if packet.plan_version == self._plans.active.version:
                    self._requests.on_queued(step, packet)
            case packets.ContactTable() if from_planner and self._autonomy:
                self._autonomy.on_table(step, packet)
            case packets.Release() if from_planner:
                self._on_release(step, packet.task)
            case packets.ClockSync() if from_planner:
                self._health.synchronise(step, packet)
                self._plans.advance(step)
            case _:
                self._drop(step, event.sender, f"it may not send a {type(packet).__name__}")

    def _drop(self, step: StepContext, sender: str, cause: str) -> None:
        self._malformed += 1
        step.note("malformed", f"dropped a frame from {sender}: {cause}")

    def _on_plan(self, step: StepContext, plan: packets.Plan) -> None:
        resting = self._health.mode == "safe" and plan.routes
        refusal = "the satellite is in safe mode" if resting else self._plans.stage(step, plan)
        if refusal:
            step.note("plan refused", f"version {plan.version}: {refusal}")
        step.send(PLANNER, packets.PlanAck(plan.version, not refusal, self._status(step), refusal))

    def _on_release(self, step: StepContext, task: str) -> None:
        for bundle in self._custody.of(task):
            self._custody.change(step, Change.RELEASED, bundle)
            self._sender.handovers.forget(bundle.key)
        self._processor.discard(task)
        self._navigator.forget(step, task)

    def _status(self, step: StepContext) -> Status:
        return Status(
            clock_s=step.now_s,
            mode=self._health.mode,
            budget_w=step.budget_w,
            plan_version=self._plans.active.version,
            stored_bits=self._custody.stored_bits,
            malformed=self._malformed,
            charge_j=step.sensors.charge_j,
        )
