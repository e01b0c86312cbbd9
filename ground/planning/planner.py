"""The planner's state machine: what it does on each event."""

import math
from collections import deque
from collections.abc import Mapping

from common.errors import ProtocolError
from common.limits import CLOCK_TOLERANCE_S, MAX_MESSAGE_BYTES, SMALL_BITS
from common.node.core import Reaction, is_due
from common.protocol import messages as events
from common.protocol import packets
from common.protocol.codec import decode_as, encode, unpack_frame
from common.protocol.messages import Action, Waiting
from common.protocol.packets import Release, RouteRequest, Status, Task, Telemetry
from ground.network.build import build_network
from ground.planning.backlog import Backlog, Change
from ground.planning.config import PlannerConfig
from ground.planning.contact_rounds import ContactRounds
from ground.planning.dispatch import Dispatch
from ground.planning.health import FleetHealth
from ground.planning.records import Holding, TaskRecord
from ground.planning.rounds import Rounds
from ground.routing import CONTACT, check_routing
from ground.scheduling.tables import TableMaker

# Where every satellite is weak, looking for strong ones must stop somewhere.
_MAX_REROUTES_FOR_POWER = 3
_REPLY_BYTES = MAX_MESSAGE_BYTES - 1000


def boot_planner(boot: events.Boot, stored: Mapping[str, bytes], allow_code: bool = False) -> "Planner":
    config = decode_as(PlannerConfig, boot.config)
    check_routing(config.routing, allow_code)
    return Planner(config, stored)


class Planner:
    """Routing happens only on waking, which comes after all else at an instant, so tasks route together."""

    def __init__(self, config: PlannerConfig, stored: Mapping[str, bytes]) -> None:
        self._config = config
        self._network = build_network(config.network)
        self._backlog = Backlog(stored)
        self._dispatch = Dispatch(config, stored)
        self._health = FleetHealth()
        self._rounds = Rounds(config, self._network, self._backlog, self._dispatch, self._health)
        self._contact = None
        if config.routing == CONTACT:
            self._contact = ContactRounds(
                config, self._network, self._backlog, self._dispatch.tables, self._health
            )
        self._table_maker = TableMaker(config, self._network) if config.reach == "contacts" else None
        self._unsent: deque[Action] = deque()
        self._now_s = 0.0
        self._out = Reaction()

    def step(self, now_s: float, event: events.Event, sensors: events.Sensors) -> Reaction:
        self._now_s, self._out = now_s, Reaction()
        match event:
            case events.Boot():
                self._resume()
            case events.NewTask() if self._is_satellite(event.task.source):
                self._enqueue(event.task, event.task.source, 0)
            case events.Receive():
                self._receive(event)
            case events.Wake():
                self._on_wake()
        self._dispatch.flush(self._out, now_s)
        self._out.wake_by(self._rounds.next_s)
        self._fit_reply()
        return self._out

    def _fit_reply(self) -> None:
        """What one message cannot hold follows in the next, at the same instant."""
        if not self._unsent and (
            len(self._out.actions) < 16 or len(encode(self._out.actions)) < _REPLY_BYTES
        ):
            return
        self._unsent.extend(self._out.actions)
        self._out.actions, room_bytes = [], _REPLY_BYTES
        while self._unsent and (room_bytes := room_bytes - len(encode(self._unsent[0]))) >= 0:
            self._out.do(self._unsent.popleft())
        self._out.wake_by(self._now_s if self._unsent else None)

    def _resume(self) -> None:
        for record in self._backlog.records.values():
            if record.assignment and is_due(record.assignment.expires_s, self._now_s):
                record.assignment = None
                self._out.do(Waiting(record.task.id, "its route ran out while the planner was down"))
                self._backlog.changed(self._out, record, Change.ENDED)
            elif record.assignment:
                self._dispatch.assign(record, record.assignment)
            if self._contact:
                self._contact.resume(record)
            self._rounds.queued(record.task.id, self._now_s)
        self._rounds.hold_by(self._now_s)

    def _receive(self, event: events.Receive) -> None:
        try:
            packet = unpack_frame(event.frame)
        except ProtocolError as error:
            self._out.note("malformed", f"dropped a frame from {event.sender}: {error}")
            return
        from_satellite = self._is_satellite(event.sender)
        match packet:
            case packets.Receipt() if not from_satellite:
                self._out.send(event.sender, Release(packet.task))
                self._finish(packet.task)
            case packets.PlanAck() if from_satellite:
                self._on_ack(event.sender, packet)
            case RouteRequest() if from_satellite:
                self._on_request(event.sender, packet)
            case Telemetry() if from_satellite:
                self._hear(event.sender, packet.status)
                self._on_route_news(event.sender, packet)
                if packet.wants_table and self._table_maker:
                    self._out.send(event.sender, self._table_maker.table(event.sender, self._now_s))
            case packets.Custody() if self._is_satellite(packet.sender):
                self._out.send(packet.sender, packet)
            case _:
                self._out.note("malformed", f"{event.sender} may not send a {type(packet).__name__}")

    def _hear(self, satellite: str, status: Status) -> None:
        self._health.hear(satellite, status, self._config.budget_w(satellite), self._now_s)
        if self._contact and self._table_maker:
            self._contact.delays.hear(satellite, status.clock_s, self._now_s)
        if abs(status.clock_s - self._now_s) > CLOCK_TOLERANCE_S:
            self._out.send(satellite, packets.ClockSync(status.clock_s, self._now_s))
        if status.mode == "safe":
            self._avoid(satellite, "is in safe mode")
        elif self._health.satellites.clear(satellite, self._now_s):
            self._rounds.hold_by(self._now_s)

    def _on_ack(self, satellite: str, ack: packets.PlanAck) -> None:
        if self._contact and (sent_s := self._dispatch.tables.sent_s(ack.version)) is not None:
            self._contact.delays.note_round_trip(satellite, self._now_s - sent_s)
        self._hear(satellite, ack.status)
        for route in self._dispatch.tables.on_ack(satellite, ack):
            record = self._dispatch.confirm(satellite, route)
            if record is None or record.assignment is None:
                continue
            first_version = record.assignment.first_plan_version(satellite)
            if record.holders.get(satellite, first_version) < first_version:
                record.let_go(satellite)
                self._backlog.changed(self._out, record, Change.PROGRESSED)
            turned_weak = self._health.is_weak(satellite) and satellite not in record.assignment.known_weak
            if (
                turned_weak
                and not record.assignment.started
                and record.reroutes_for_power < _MAX_REROUTES_FOR_POWER
            ):
                record.reroutes_for_power += 1
                self._withdraw(record, f"{satellite} is low on power")
            elif self._dispatch.start_if_ready(route.task, self._budget_w):
                self._backlog.changed(self._out, record, Change.STARTED)

    def _on_request(self, satellite: str, request: RouteRequest) -> None:
        task, version = request.task, request.status.plan_version
        self._hear(satellite, request.status)
        if request.restored and self._health.links.clear((satellite, request.restored), self._now_s):
            self._rounds.hold_by(self._now_s)
        if task.id in self._backlog.finished:
            self._out.send(satellite, Release(task.id))
            return
        record = self._backlog.records.get(task.id)
        if not (self._contact and self._config.is_scheduled(satellite)):
            self._out.send(
                satellite, packets.Queued(task.id, version, bool(record and satellite in record.holders))
            )
        elif self._contact.is_answered(task.id, satellite, version):
            return
        if record and record.assignment and satellite in record.assignment.satellites:
            knew_route = version >= record.assignment.first_plan_version(satellite)
            if self._dispatch.tables.is_still_to_send(satellite, task.id):
                return
            if not knew_route and self._dispatch.has_confirmed(satellite, task.id):
                return  # overtaken by the plan that answers it
            if knew_route:
                cause = f"cannot reach {request.unreachable}" if request.unreachable else "has no route"
                self._withdraw(record, f"{satellite} {cause}")
        if request.unreachable not in ("", request.restored) and self._is_in_view(
            satellite, request.unreachable
        ):
            self._health.links.accuse((satellite, request.unreachable), self._now_s, request.cause)
        holding = Holding(request.bits, request.fragmented, request.parts) if request.bits else None
        self._backlog.open(task).asked_s[satellite] = request.status.clock_s
        self._enqueue(task, satellite, version, holding)

    def _on_route_news(self, satellite: str, news: Telemetry) -> None:
        """A satellite that has handed its data over is free, once those before it are."""
        record = self._backlog.records.get(news.done_with)
        # In the paper's one round nothing waits for a satellite, except another fragment of the same task.
        if record is None or not (
            self._config.keep_late or record.task.size_bits > SMALL_BITS or record.task.processor
        ):
            return
        if news.status.clock_s < record.asked_s.get(satellite, -math.inf):  # overtaken by its next request
            return
        assignment, task = record.assignment, record.task.id
        if self._contact and self._config.is_scheduled(satellite) and not assignment:
            self._contact.free(self._out, record, satellite, self._now_s)
            return
        if satellite == record.task.source:
            record.ready_s = (
                None if news.ready_s is None else self._now_s + news.ready_s - news.status.clock_s
            )
        has_nothing_ready = news.ready_s is None or satellite not in record.holdings
        if has_nothing_ready and news.status.plan_version >= record.holders.get(satellite, 0):
            record.let_go(satellite)
        is_first = assignment and assignment.satellites[0] == satellite
        if assignment and assignment.cleared_s is not None and news.status.clock_s < assignment.cleared_s:
            is_first = False  # it was delayed, and speaks of an earlier fragment
        if assignment and is_first and news.status.plan_version >= assignment.first_plan_version(satellite):
            if record.ready_s is not None and satellite == record.task.source:
                self._dispatch.idle[task] = None
                if not self._config.moving:  # it will still be good, and the planner may be down by then
                    assignment.expires_s += record.ready_s - self._now_s
                    self._dispatch.publish(task)
            elif len(assignment.satellites) > 1:
                self._dispatch.free_first(task)
                assignment.cleared_s = news.status.clock_s
            else:
                self._end(record, None)
                return
            self._rounds.hold_by(self._now_s)
        self._backlog.changed(self._out, record, Change.PROGRESSED)

    def _enqueue(self, task: Task, holder: str, plan_version: int, holding: Holding | None = None) -> None:
        record = self._backlog.open(task)
        if self._contact and self._config.is_scheduled(holder):
            self._contact.ask(task, holder)
            self._rounds.hold_by(self._now_s)
        if record.holders.get(holder, -1) < plan_version or record.holdings.get(holder) != holding:
            record.let_go(holder)
            record.holders[holder] = plan_version
            record.holdings |= {holder: holding} if holding else {}
            if holder == task.source:
                record.ready_s = None
            self._backlog.changed(self._out, record, Change.REQUESTED)
            if record.assignment is None:
                self._rounds.queued(task.id, self._now_s)
            elif task.id in self._dispatch.idle:
                self._withdraw(record, f"{holder} has part of it to send")
        else:
            self._backlog.changed(self._out, record, Change.REQUESTED)

    def _on_wake(self) -> None:
        for satellite in self._dispatch.tables.uplink.retry(self._out, self._now_s):
            self._out.note("silent", f"{satellite} took no plan in {self._config.retries.attempts} attempts")
            self._avoid(satellite, "does not answer")
        for task in self._dispatch.expiries.take_due(self._now_s):
            self._end(self._backlog.records[task], "its route ran out before the data arrived")
        if self._rounds.next_s is not None and is_due(self._rounds.next_s, self._now_s):
            retry_s = None
            if self._contact:
                retry_s, self._rounds.also = (
                    self._contact.hold(self._out, self._now_s),
                    self._contact.unserved,
                )
            given_up, is_blocked = self._rounds.hold(self._out, self._now_s)
            if retry_s is not None:
                self._rounds.hold_by(retry_s)
            for task in given_up:
                self._backlog.close(self._out, task)
            for task in list(self._dispatch.idle) if is_blocked else ():
                if is_due(self._backlog.records[task].ready_s or 0.0, self._now_s):
                    del self._dispatch.idle[task]
                else:
                    self._withdraw(self._backlog.records[task], "")

    def _avoid(self, satellite: str, ailment: str) -> None:
        self._health.satellites.accuse(satellite, self._now_s)
        # One that has its plan may be done with the data. If not, its neighbour will say so.
        for record in self._dispatch.unconfirmed_at(satellite):
            self._withdraw(record, f"{satellite} {ailment}")
        for record in self._contact.unconfirmed_at(satellite) if self._contact else ():
            assert self._contact
            self._contact.free(self._out, record, satellite, self._now_s)

    def _withdraw(self, record: TaskRecord, reason: str) -> None:
        """End a route early. Whichever of its satellites holds the data will then ask for another."""
        self._end(record, reason, urgent=True)

    def _end(self, record: TaskRecord, reason: str | None, urgent: bool = False) -> None:
        if record.task.id in self._dispatch.idle and record.ready_s is not None:
            reason = f"{record.task.source} is processing it"
        self._dispatch.end(record, urgent)
        if reason is not None or record.holders:
            self._out.do(Waiting(record.task.id, reason or "more of it waits for a route"))
        self._backlog.changed(self._out, record, Change.ENDED)
        self._rounds.queued(record.task.id, self._now_s)

    def _finish(self, task: str) -> None:
        self._rounds.forget(task)
        if self._contact:
            self._contact.close(task)
        if record := self._backlog.close(self._out, task):
            self._dispatch.end(record)
            for holder in record.holders:
                self._out.send(holder, Release(task))
            if self._config.keep_late and self._backlog.queues:
                self._rounds.hold_by(self._now_s)

    def _budget_w(self, satellite: str) -> float:
        return self._health.budget_w(satellite) or self._config.budget_w(satellite)

    def _is_in_view(self, satellite: str, peer: str) -> bool:
        """A link that has set is no fault."""
        time_s = self._now_s if self._config.moving else 0.0
        return peer in self._network.index and self._network.distance_m(satellite, peer, time_s) is not None

    def _is_satellite(self, name: str) -> bool:
        return name in self._network.index and not self._network.is_station(name)
