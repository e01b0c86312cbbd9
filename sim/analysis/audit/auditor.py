"""The audit of one run, which takes the run's steps as they happen or out of a recording."""

from bisect import bisect_right
from collections import defaultdict
from hashlib import sha256
from typing import NamedTuple

from common.errors import ProtocolError
from common.protocol import messages
from common.protocol.codec import unpack_frame
from common.protocol.packets import PLANNER, Data
from sim.analysis.audit.antennas import wait_for_antennas
from sim.analysis.audit.cargo import Cargo, extent
from sim.analysis.audit.claims import check_claims
from sim.analysis.audit.fleet import Fleet
from sim.analysis.audit.givens import Givens
from sim.analysis.audit.model import AUDIT_FORMAT, Audit, Breaches
from sim.analysis.audit.tolerances import tick_s
from sim.analysis.audit.work import Frame, WorkLog
from sim.engine.interfaces import Exchange, Observer
from sim.model.results.model import Result

# A sender, a receiver and the hash of a frame's bytes.
_FrameKey = tuple[str, str, bytes]


class _Arrival(NamedTuple):
    time_s: float
    key: _FrameKey
    task: str
    bits: float
    is_cut: bool


class Auditor(Observer):
    """Watches a run's steps, and gives its verdict in `conclude`.

    To save time, `most_idle` limits how many of the satellites that had no job have their ledgers checked.
    `states_running_out` is false for a result from a release that did not give a battery's `ran_out_s`.
    """

    def __init__(self, givens: Givens, most_idle: int | None = None, states_running_out: bool = True) -> None:
        self._givens = givens
        self._most_idle = most_idle
        self._states_running_out = states_running_out
        self._breaches = Breaches()
        self._stations = frozenset(givens.network.stations)
        self._log = WorkLog(givens.faults, self._breaches)
        self._cargo = Cargo(givens, self._breaches)
        self._departures: dict[_FrameKey, list[Frame]] = defaultdict(list)
        self._arrivals: list[_Arrival] = []
        self._now_s = 0.0

    def exchanged(self, exchange: Exchange) -> None:
        """Take in a step's event and its actions. Its sensors and its clock are only the harness's word."""
        time_s, node, answer = exchange.time_s, exchange.node, exchange.answer
        self._now_s = time_s
        if node == PLANNER:
            return
        event, actions = exchange.step.event, exchange.actions
        if node in self._stations:
            self._on_station_step(time_s, node, event, actions)
            return
        self._log.advance(time_s)
        self._on_event(time_s, node, event)
        if answer.delay_s:  # by the time that it acts, its antenna has gone to the next in the queue
            self._log.answered(time_s, node, answer.delay_s)
        for action in actions:
            self._on_action(time_s + answer.delay_s, node, action)
        self._log.answered(time_s, node, 0.0)

    def conclude(self, result: Result | None, recording: str = "", cut: bool = False) -> Audit:
        """Make the checks that need the whole run. Without a result, the run ends with its last step."""
        givens, jobs = self._givens, self._log.jobs
        end_s = max(result.summary.end_s, self._now_s) if result else self._now_s
        self._log.close(end_s)
        frames = [job for job in jobs if isinstance(job, Frame)]
        wait_for_antennas(givens.network, frames)
        fleet = Fleet(givens, end_s, self._breaches, self._states_running_out)
        fleet.check(jobs, result, self._most_idle)
        self._check_arrivals()
        self._cargo.stores.check(fleet.hardware, self._breaches)
        if result:
            check_claims(result, jobs, self._cargo, fleet.links, self._breaches)
        breaches = self._breaches.in_order()
        return Audit(
            AUDIT_FORMAT, recording, not breaches, cut, end_s, len(frames), len(jobs) - len(frames), breaches
        )

    def _on_station_step(
        self, time_s: float, station: str, event: messages.Event, actions: list[messages.Action]
    ) -> None:
        if type(event) is messages.Receive:
            self._on_receive(time_s, station, event)
        for action in actions:
            if type(action) is messages.Delivered:
                self._cargo.delivered(time_s, station, action.task)

    def _on_event(self, time_s: float, node: str, event: messages.Event) -> None:
        if type(event) is messages.Receive:
            self._on_receive(time_s, node, event)
        elif type(event) is messages.Sent:
            self._log.ended(time_s, node, event)
        elif type(event) is messages.Processed:
            job = self._log.ended(time_s, node, event)
            if job:
                self._cargo.processed(time_s, node, job.task, job.bits or 0.0)
        elif type(event) is messages.Boot:
            self._log.booted(time_s, node)
        elif type(event) is messages.NewTask:
            self._cargo.captured(time_s, node, event.task.id)

    def _on_receive(self, time_s: float, node: str, event: messages.Receive) -> None:
        data = None if event.sender == PLANNER else self._data_in(event.frame)
        if data is None:
            return
        self._cargo.received(time_s, node, data, event.bits)
        is_cut = event.bits is not None
        bits = extent(data)[1] if event.bits is None else event.bits
        key = _key(event.sender, node, event.frame)
        self._arrivals.append(_Arrival(time_s, key, data.task.id, bits, is_cut))

    def _on_action(self, time_s: float, node: str, action: messages.Action) -> None:
        if type(action) is messages.Transmit:
            self._on_transmit(time_s, node, action)
        elif type(action) is messages.Retune:
            self._log.retune(time_s, node, action)
        elif type(action) is messages.Process and action.task in self._cargo.orders:
            self._log.process(time_s, node, action)
            self._cargo.processing(time_s, node, action.task, action.bits)

    def _on_transmit(self, time_s: float, node: str, action: messages.Transmit) -> None:
        data = self._data_in(action.frame)
        if data is None:
            self._log.transmit(time_s, node, action, task="", bits=0.0)
            return
        frame = self._log.transmit(time_s, node, action, data.task.id, extent(data)[1])
        self._cargo.sending(time_s, node, data)
        self._departures[_key(node, action.to, action.frame)].append(frame)

    def _data_in(self, frame: bytes) -> Data | None:
        """The frame's packet, if it is the data of one of the run's tasks."""
        try:
            packet = unpack_frame(frame)
        except ProtocolError:
            return None
        return packet if type(packet) is Data and packet.task.id in self._cargo.orders else None

    def _check_arrivals(self) -> None:
        for arrival in self._arrivals:
            frames = self._departures.get(arrival.key, [])
            begun = bisect_right(frames, arrival.time_s, key=lambda frame: frame.start_s)
            if not any(_explains(frames[index], arrival) for index in reversed(range(begun))):
                sender, node, _ = arrival.key
                text = f"received {arrival.bits:.9g} bits that cannot have come from {sender} by then"
                self._breaches.add("arrival", arrival.time_s, node, arrival.task, text)


def _key(sender: str, receiver: str, frame: bytes) -> _FrameKey:
    return sender, receiver, sha256(frame).digest()


def _explains(frame: Frame, arrival: _Arrival) -> bool:
    """Whether the frame left early enough, and with enough bits, to be this arrival.

    A receiver that is switched off keeps at once what has reached it, so a cut needs no time of flight.
    """
    left_bits = frame.most_bits if frame.bits is None else frame.bits
    earliest_s = frame.sure_until_s + (0.0 if arrival.is_cut else frame.flight_s)
    return arrival.bits <= left_bits and earliest_s <= arrival.time_s + tick_s(arrival.time_s)
