"""The script of a conformance case: it plays the planner and the neighbours for the agent on trial."""

from collections.abc import Iterator
from random import Random
from typing import Any, TypeVar

from msgspec.structs import replace

from common.physics.allocation import allocate, at_price
from common.physics.battery import budget_w
from common.physics.radio import Channel
from common.protocol import messages as wire
from common.protocol.codec import pack_frame
from common.protocol.packets import (
    PLANNER,
    Custody,
    Data,
    Hop,
    Hops,
    Packet,
    Plan,
    PlanAck,
    RouteRequest,
    Status,
    Task,
    planned_channels,
)
from sim.analysis.conformance import conduct
from sim.analysis.conformance.agent_on_trial import AgentOnTrial
from sim.analysis.conformance.draws import Draws
from sim.analysis.conformance.verdicts import NotApplicableError, require
from sim.engine.solo_script import SoloScript, custody_taken, data_from_source
from sim.engine.solo_world import Output
from sim.runtime.outside.attachment import Attachment
from sim.runtime.outside.command import Program

P = TypeVar("P")

TASK, OTHER_TASK = "T1", "T10"
PREVIOUS, NEXT, OTHER = PEERS = "previous", "next", "other"
# Longer than any case.
FOR_EVER_S = 1e6
_ANSWER_S = 1e-3
_PATIENCE_S = 10.0


class ConformanceScript(SoloScript):
    """Puts an agent through cases with drawn numbers, in virtual time, and raises where it falls short.

    Each `begin` starts a case, whose first event brings a boot.
    """

    def __init__(self, agent: AgentOnTrial, node: str, attachment: Attachment | None = None) -> None:
        self.agent, self.node, self._attachment = agent, node, attachment
        self.draw = Draws(Random(0))
        super().__init__(self.draw.config(node), agent)
        self.begin()

    @property
    def attachment(self) -> Attachment:
        if self._attachment is None:
            raise NotApplicableError("the agent is in this process, and has no session")
        return self._attachment

    @property
    def program(self) -> Program | None:
        """The agent's program, if a command of ours started it."""
        return self.attachment.program_of(self.node)

    @property
    def budget_w(self) -> float:
        return budget_w(self.supply_w, self.config.battery, self.charge_j)

    # Setting the scene.

    def prepare(self, seed: str) -> None:
        """Get ready for a requirement, whose numbers do not depend on those before it."""
        self.draw = Draws(Random(seed))
        self.agent.dialect, self.agent.twice = None, False
        self.case = ""
        self.agent.begin_case()

    def begin(self, case: str = "", **config: Any) -> None:
        """Start a case with new numbers and this `config`. The text `case` opens a failure's evidence."""
        self.case, self.config = case, replace(self.draw.config(self.node), **config)
        self.clock.now_s, self.offset_s = self.draw.number(*self.draw.start_s), 0.0
        self.supply_w, self.charge_j = self.config.power_budget_w, None
        self.links, self.stations, self.outputs = {}, set(), []
        self.link(self.draw.hop(PREVIOUS, 0.0))
        self.next_hop_listens, self.version, self._needs_boot = True, self.draw.first_version - 1, True
        self.sent_s: list[float] = []
        self.agent.begin_case()

    def configure(self, **config: Any) -> None:
        assert self._needs_boot, "the agent has its configuration already"
        self.config = replace(self.config, **config)

    def route(self, count: int = 2, via: str = NEXT, **first: float) -> Hops:
        """Return hops to a station, and bring the first one's link up. `first` sets fields of that hop."""
        names = [self.draw.name_prefix + (f"{via}-{number}" if number else via) for number in range(count)]
        own, *later = (self.draw.hop(name, self.config.power_budget_w) for name in names)
        own = replace(own, **first)
        self.link(own)
        self.stations = self.stations - set(names) | {names[-1]}
        return own, *later

    def channels(self, hops: Hops, reserved_w: float = 0.0) -> list[Channel]:
        """Return the first hop's channel as the satellite measures it now, and the others' as planned."""
        link = self.links[hops[0].to]
        own = Hop(hops[0].to, link.gain_per_w, link.distance_m, self.budget_w - reserved_w)
        return planned_channels(self.config.radio, (own, *hops[1:]))

    def hops_s(self, hops: Hops, bits: float, price_w: float = 0.0) -> float:
        return at_price(self.config.radio, self.channels(hops), bits, price_w).time_s

    def plan(self, hops: Hops | None, task: str = TASK, **route: Any) -> Plan:
        """Return a lasting plan of the next version, with one route or none. `route` sets its fields."""
        plan = self.next_plan(self.draw.name_prefix + task, hops, FOR_EVER_S)
        return replace(plan, routes=tuple(replace(one, **route) for one in plan.routes))

    def plan_for_both(self, hops: Hops, other_hops: Hops) -> Plan:
        first, second = self.plan(hops), self.plan(other_hops, OTHER_TASK)
        return replace(second, routes=(*first.routes, *second.routes))

    def task(self, task: str = TASK, source: str = "", bits: float | None = None) -> Task:
        """Return a task that has time for either the edge or the cloud."""
        bits = bits or self.draw.bits()
        due_s = self.now_s + 300 + self.config.cpu.time_s(bits, self.config.cpu.frequency_hz) * 2 // 1
        return Task(self.draw.name_prefix + task, source or self.node, bits, self.draw.number(3, 9), due_s)

    def data(self, task: str = TASK, bits: float | None = None, **fields: Any) -> Data:
        """Return raw data as the previous satellite would send it, with time to spare."""
        data = data_from_source(self.task(task, PREVIOUS, bits), "raw")
        data = replace(data, arrive_by_s=data.arrive_by_s - 5, expected_s=self.now_s)
        return replace(data, **fields)

    def urgent_data(self, hops: Hops, price_w: float) -> Data:
        """Return data that is just in time at this price."""
        data = self.data()
        arrive_by_s = self.now_s + self.hops_s(hops, data.bits, price_w)
        best = allocate(self.config.radio, self.channels(hops), data.bits, arrive_by_s - self.now_s)
        return replace(data, arrive_by_s=arrive_by_s, price_w=best.price_w)

    # Talking to the agent.

    def give(self, event: wire.Event) -> None:
        self.switch_on()
        super().give(event)

    def switch_on(self) -> None:
        if self._needs_boot:
            self.restart(reset=False)

    def restart(self, reset: bool) -> None:
        self._needs_boot = False
        super().restart(reset)

    def answers(
        self, sender: str, packet: Packet | bytes, kind: type[P], cut_bits: float | None = None
    ) -> list[P]:
        """Deliver a packet, and gather what the agent sends back at once."""
        before = len(self.outputs)
        self.tell(sender, packet, cut_bits)
        self.wait(0.0)
        return [answer.message for answer in self.said(kind, before) if answer.to == sender]

    def offer(self, plan: Plan) -> PlanAck:
        """Send a plan, and return the agent's answer, which may be a refusal."""
        acks = [ack for ack in self.answers(PLANNER, plan, PlanAck) if ack.version == plan.version]
        require(acks, f"it sent the planner no plan_ack for version {plan.version}")
        return acks[-1]

    def install(self, plan: Plan) -> PlanAck:
        ack = self.offer(plan)
        require(ack.accepted, f"it refused the valid plan {plan.version}: {ack.reason}")
        return ack

    def serve(self, count: int = 2, via: str = NEXT, **first: float) -> Hops:
        """Install a plan with a new route for the usual task."""
        hops = self.route(count, via, **first)
        self.install(self.plan(hops))
        return hops

    def status(self) -> Status:
        """Return the agent's status, from its answer to a stale plan, which changes nothing."""
        return self.offer(Plan(0, 0.0, FOR_EVER_S + self.now_s, ())).status

    def answer_to(self, data: Data, sender: str = PREVIOUS, cut_bits: float | None = None) -> Custody:
        answers = self.answers(sender, data, Custody, cut_bits)
        require(answers, f"it did not answer data from {sender!r} with custody")
        got, due = (answers[0].task, answers[0].part, answers[0].hop), (data.task.id, data.part, data.hop)
        require(got == due, f"its custody names task, part and hop {got}, and the data {due}")
        require(len({answer.verdict for answer in answers}) == 1, "it gave two verdicts on the same data")
        return answers[0]

    def hand(self, data: Data | None = None, sender: str = PREVIOUS) -> Data:
        """Give the agent data that it has to take."""
        data = data or self.data()
        verdict = self.answer_to(data, sender).verdict
        require(verdict == "taken", f"it answered {verdict!r} to data that it should take")
        return data

    def relay(self, data: Data | None = None) -> Output[Data]:
        """Give the agent data, and return the frame in which it passes that on."""
        before = len(self.outputs)
        self.hand(data)
        return self.expect(Data, before)

    def hold(self, data: Data | None = None) -> Data:
        """Leave the agent with data that it has sent once, to a next hop that stays silent."""
        self.next_hop_listens = False
        data = data or self.data()
        self.relay(data)
        self.finish_sending()
        return data

    def originate(self, task: Task, hops: Hops) -> None:
        """Make the agent a task's source, and give it a route."""
        self.give(wire.NewTask(task))
        self.install(self.plan(hops, task.id.removeprefix(self.draw.name_prefix)))

    def instants(self, duration_s: float) -> Iterator[None]:
        self.switch_on()
        return super().instants(duration_s)

    def finish_sending(self) -> None:
        self.wait(FOR_EVER_S, until=lambda: not self.on_air)

    # Seeing what it did.

    def expect(self, kind: type[P], since: int = 0, within_s: float = _PATIENCE_S) -> Output[P]:
        """Wait for the first output of a kind, from that place in `outputs` on."""
        self.wait(within_s, until=lambda: self.said(kind, since))
        what: dict[type, str] = {
            Data: "transmit the data",
            RouteRequest: "ask for a route",
            wire.Process: "process the task",
        }
        missed = what.get(kind, f"send a {kind.__name__}")
        require(self.said(kind, since), f"it did not {missed} within {within_s:.3g} s")
        return self.said(kind, since)[0]

    def flushed(self, task: str = TASK) -> list[Data]:
        """Return what the agent still holds of a task, by giving it a new route to a hop that listens."""
        self.next_hop_listens = True
        before = self.outputs.index(self.on_air[0]) if self.on_air else len(self.outputs)
        self.install(self.plan(self.route(via=OTHER), task))
        self.wait(_PATIENCE_S)
        return [one.message for one in self.said(Data, before) if one.message.task.id.endswith(task)]

    # The hardware and the next hop.

    def perform(self, node: str, action: wire.Action) -> None:
        is_busy = self.processing and isinstance(action, wire.Process) and not self.config.share_relays
        require(not is_busy, "it started its processor while that was running")
        super().perform(node, action)
        conduct.check(self, self.outputs[-1])

    def has_left(self, frame: Output[object], cut_bits: float | None) -> None:
        self.sent_s.append(self.now_s)
        data = frame.message
        if self.next_hop_listens and isinstance(data, Data) and not (data.more or data.fragment or cut_bits):
            self.after(_ANSWER_S, wire.Receive(frame.to or "", pack_frame(custody_taken(data))))

    def clock_offset_s(self, node: str) -> float:
        return self.offset_s

    def watch_budget(self, node: str, budget_w: float | None) -> None:
        is_allowed = budget_w is None or "retune" in self.config.features
        require(is_allowed, "it set wake_at_budget_w, and its configuration does not list 'retune'")
