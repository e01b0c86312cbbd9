"""The planner's core: a state machine that hears the fleet and has strategies route its backlog."""

import math
from collections import deque
from collections.abc import Mapping

from common.errors import ProtocolError
from common.limits import CLOCK_TOLERANCE_S, MAX_MESSAGE_BYTES, SMALL_BITS
from common.node.core import Reaction
from common.protocol import messages as events
from common.protocol import packets
from common.protocol.codec import count_fitting, decode_as, encode, unpack_frame
from common.protocol.identity import find_clash
from common.protocol.messages import Action
from common.protocol.packets import Release, RouteRequest, Status, Telemetry
from ground.config import PlannerConfig
from ground.network.build import build_network
from ground.planning.backlog import Backlog
from ground.planning.contact.strategy import ContactStrategy
from ground.planning.health import FleetHealth
from ground.planning.instant.strategy import InstantStrategy
from ground.planning.records import ReadyData
from ground.planning.route_tables import RouteTables
from ground.planning.step import PlannerStep, RoundTimer
from ground.planning.strategy import Strategy
from ground.routing import CONTACT, check_routing
from ground.scheduling.contact_tables import TableMaker

_REPLY_BYTES = MAX_MESSAGE_BYTES - 1000
# Fewer actions than this fit one message, even if each is a frame of the largest size.
_FEW_ACTIONS = 16


def boot_planner(boot: events.Boot, stored: Mapping[str, bytes], allow_code: bool = False) -> "Planner":
    """Return a planner with the configuration in a boot event and the state that it had stored.

    A routing that is a user's own code is refused unless the caller will `allow_code`.
    """
    config = decode_as(PlannerConfig, boot.config)
    check_routing(config.routing, allow_code)
    return Planner(config, stored)


class Planner:
    """The planner's core, which decodes packets and owns the backlog, the fleet's health and the uplink.

    It finds routes only when it is woken, which is after every other event of an instant, so that the tasks
    of that instant are routed together. Where no harness keeps the tasks' ids apart, the planner
    `stores_finished` tasks, so that it notices when an id is used again.
    """

    def __init__(
        self, config: PlannerConfig, stored: Mapping[str, bytes], stores_finished: bool = False
    ) -> None:
        self._config = config
        self._can = config.capabilities
        self._network = network = build_network(config.network)
        self._backlog = Backlog(stored, stores_finished)
        self._tables = RouteTables(config, stored)
        self._health = FleetHealth()
        self._timer = RoundTimer()
        shared = (config, network, self._backlog, self._tables, self._health, self._timer)
        # A satellite's data belongs to the first strategy that serves it. The instant one serves every agent.
        self._strategies: list[Strategy]
        if config.routing == CONTACT:
            contact = ContactStrategy(*shared)
            self._strategies = [contact, InstantStrategy(*shared, contact.unserved)]
        else:
            self._strategies = [InstantStrategy(*shared)]
        self._table_maker = TableMaker(config, network) if config.reach == "contacts" else None
        self._unsent: deque[Action] = deque()

    def step(self, now_s: float, event: events.Event, sensors: events.Sensors) -> Reaction:
        """Handle one event, then send each satellite whose routes have changed a plan."""
        step = PlannerStep(now_s)
        match event:
            case events.Receive():
                self._receive(step, event)
            case events.Wake():
                self._on_wake(step)
            case events.NewTask() if self._is_satellite(event.task.source):
                is_news = self._backlog.request(step, event.task, event.task.source)
                self._tell_of_request(step, event.task.id, event.task.source, is_news)
            case events.Boot():
                self._resume(step)
        self._tables.flush(step)
        for strategy in self._strategies:
            step.wake_by(strategy.next_expiry_s())
        step.wake_by(self._timer.next_s)
        if self._unsent or len(step.actions) >= _FEW_ACTIONS:
            self._fit_reply(step)
        return step

    def _fit_reply(self, step: PlannerStep) -> None:
        """Keep back the actions that one reply cannot hold, to send in further steps at the same instant."""
        if not self._unsent and len(encode(step.actions)) < _REPLY_BYTES:
            return
        self._unsent.extend(step.actions)
        step.actions = [self._unsent.popleft() for _ in range(count_fitting(self._unsent, _REPLY_BYTES))]
        if self._unsent:
            step.wake_by(step.now_s)

    def _resume(self, step: PlannerStep) -> None:
        """Hand every stored task to the strategies after a boot, and have a round run at once."""
        for record in self._backlog.records.values():
            for strategy in self._strategies:
                strategy.resume(step, record)
        self._timer.schedule_at(step.now_s)

    def _on_wake(self, step: PlannerStep) -> None:
        """Repeat unanswered plans, end the routes that have expired, and run a round if one is due."""
        for satellite in self._tables.repeat_unanswered(step):
            step.note("silent", f"{satellite} took no plan in {self._config.retries.attempts} attempts")
            self._avoid(step, satellite, "does not answer")
        for strategy in self._strategies:
            strategy.expire(step)
        if self._timer.take_due(step.now_s):
            for strategy in self._strategies:
                strategy.plan(step)

    def _receive(self, step: PlannerStep, event: events.Receive) -> None:
        """Decode a frame and handle its packet. A packet that its sender may not send is dropped."""
        try:
            packet = unpack_frame(event.frame)
        except ProtocolError as error:
            step.note("malformed", f"dropped a frame from {event.sender}: {error}")
            return
        from_satellite = self._is_satellite(event.sender)
        match packet:
            case packets.Receipt() if not from_satellite:
                self._on_receipt(step, event.sender, packet)
            case packets.PlanAck() if from_satellite:
                self._on_ack(step, event.sender, packet)
            case RouteRequest() if from_satellite:
                self._on_request(step, event.sender, packet)
            case Telemetry() if from_satellite:
                self._hear(step, event.sender, packet.status)
                self._on_progress(step, event.sender, packet)
                if packet.wants_table and self._table_maker:
                    step.send(event.sender, self._table_maker.table(event.sender, step.now_s))
            case packets.Custody() if self._is_satellite(packet.sender):
                step.send(packet.sender, packet)  # pass on an answer whose own link has gone
            case _:
                step.note("malformed", f"{event.sender} may not send a {type(packet).__name__}")

    def _on_receipt(self, step: PlannerStep, station: str, receipt: packets.Receipt) -> None:
        """Answer a station's receipt, and close the task that is down.

        If the planner knows a different task under the same id, that task stays open.
        """
        step.send(station, Release(receipt.task))
        if clash := find_clash(receipt.about, self._backlog.identity(receipt.task)):
            step.note("clash", clash, receipt.task)
        else:
            self._finish(step, receipt.task)

    def _hear(self, step: PlannerStep, satellite: str, status: Status) -> None:
        """Take in a satellite's status: note its power, correct its clock, and avoid it if in safe mode."""
        self._health.hear(satellite, status, self._config.budget_w(satellite), step.now_s)
        for strategy in self._strategies:
            strategy.hear(step, satellite, status)
        if abs(status.clock_s - step.now_s) > CLOCK_TOLERANCE_S:
            step.send(satellite, packets.ClockSync(status.clock_s, step.now_s))
        if status.mode == "safe":
            self._avoid(step, satellite, "is in safe mode")
        else:
            was_avoided = self._health.satellites.clear(satellite, step.now_s)
            if was_avoided:
                self._timer.schedule_at(step.now_s)

    def _on_ack(self, step: PlannerStep, satellite: str, ack: packets.PlanAck) -> None:
        """Take in a satellite's answer to a plan, and tell the strategies which routes it has accepted."""
        self._tables.time_round_trip(satellite, ack.version, step.now_s)
        self._hear(step, satellite, ack.status)
        routes = self._tables.on_ack(satellite, ack)
        for strategy in self._strategies:
            strategy.acknowledged(step, satellite, routes)

    def _on_request(self, step: PlannerStep, satellite: str, request: RouteRequest) -> None:
        """Queue a task at the satellite that asks, and note any link that has failed or come back."""
        task, status = request.task, request.status
        self._hear(step, satellite, status)
        if request.restored:
            was_avoided = self._health.links.clear((satellite, request.restored), step.now_s)
            if was_avoided:
                self._timer.schedule_at(step.now_s)
        if clash := find_clash(task, self._backlog.identity(task.id)):
            step.note("clash", clash, task.id)  # it gets no route and no release, and so stays on board
            return
        if task.id in self._backlog.finished:
            step.send(satellite, Release(task.id))
            return
        for strategy in self._strategies:
            needs_route = strategy.screen(step, satellite, request)
            if not needs_route:
                return
        peer = request.unreachable
        if peer not in ("", request.restored) and self._is_in_view(satellite, peer, step.now_s):
            self._health.links.accuse((satellite, peer), step.now_s, request.cause)
        ready = None
        if request.bits:
            ready = ReadyData(request.bits, request.fragmented, request.parts, request.for_ground)
        is_news = self._backlog.request(step, task, satellite, status.plan_version, ready, status.clock_s)
        self._tell_of_request(step, task.id, satellite, is_news)

    def _tell_of_request(self, step: PlannerStep, task: str, holder: str, is_news: bool) -> None:
        """Tell every strategy that a holder waits for a route for a task."""
        for strategy in self._strategies:
            strategy.queued(step, self._backlog.records[task], holder, is_news)

    def _on_progress(self, step: PlannerStep, satellite: str, news: Telemetry) -> None:
        """Handle a satellite's report that it needs a task's route no more, or not until a job is done.

        A task that the satellite has dropped is closed. Any other report goes to the strategy that serves the
        satellite, unless a later request has overtaken it.
        """
        record = self._backlog.records.get(news.done_with)
        if news.dropped:
            if record:  # otherwise the report has overtaken the task's request
                self._backlog.let_go(step, record, satellite)
            self._finish(step, news.done_with)
            return
        if record is None:
            return
        # In the paper's one round nothing waits for a satellite, except another fragment of the same task.
        may_be_in_fragments = record.task.size_bits > SMALL_BITS or bool(record.task.processor)
        is_overtaken = news.status.clock_s < record.asked_s.get(satellite, -math.inf)
        if (self._can.frees_routes_early or may_be_in_fragments) and not is_overtaken:
            strategy = next(strategy for strategy in self._strategies if strategy.serves(satellite, record))
            strategy.progress(step, record, satellite, news)

    def _avoid(self, step: PlannerStep, satellite: str, ailment: str) -> None:
        """Keep routes off a failing satellite for a while."""
        self._health.satellites.accuse(satellite, step.now_s)
        for strategy in self._strategies:
            strategy.avoid(step, satellite, ailment)

    def _finish(self, step: PlannerStep, task: str) -> None:
        """Close a task that is down or lost, and tell the satellites that still ask for it to drop it."""
        record = self._backlog.close(step, task)
        if record is None:
            return
        for strategy in self._strategies:
            strategy.close(step, record)
        for holder in record.awaiting_route:
            step.send(holder, Release(task))
        if self._backlog.queues and not self._can.single_round:
            self._timer.schedule_at(step.now_s)

    def _is_in_view(self, satellite: str, peer: str, now_s: float) -> bool:
        """Return whether the geometry puts a peer in a satellite's view, so that their link should work."""
        time_s = now_s if self._config.moving else 0.0
        return peer in self._network.index and self._network.distance_m(satellite, peer, time_s) is not None

    def _is_satellite(self, name: str) -> bool:
        return name in self._network.index and not self._network.is_station(name)
