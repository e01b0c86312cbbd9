"""A second pair of eyes on a run: it reads only the wire and the nodes' storage, never the meter."""

import math
from collections import defaultdict
from collections.abc import Collection

from msgspec import Struct
from msgspec.structs import replace

from common.node.storage import MemoryStorage
from common.protocol.codec import packet_in
from common.protocol.messages import Boot, Receive, Send, Transmit
from common.protocol.packets import PLANNER, Custody, Data, Grant, Packet, Plan, PlanAck
from common.protocol.ranges import Ranges, is_covered, minus, overlap, union, whole
from flight.data.custody import Bundle, Stage, stored_bundles
from sim.engine.interfaces import Exchange, Observer
from sim.engine.world import World
from sim.model.mission.mission import Mission

# A task, one of its parts, and the links that it has crossed.
Transfer = tuple[str, str, int]

_ALL = 1 - 1e-9


class Finding(Struct, frozen=True):
    invariant: str
    text: str
    task: str = ""


class WireMonitor(Observer):
    def __init__(self, mission: Mission, storage: MemoryStorage) -> None:
        self.findings: list[Finding] = []
        self.routed: dict[str, Ranges] = defaultdict(tuple)  # when each task had a route for the instant
        self._storage = storage
        self._tasks = {order.task.id: order.task for order in mission.orders}
        self._stations = frozenset(mission.network.stations)
        self._accepted: dict[str, Plan] = {}
        self._sent: dict[str, dict[Transfer, Ranges]] = {}
        self._handed_on: dict[str, dict[Transfer, Ranges]] = {}
        self._parts: dict[str, dict[str, tuple[float, float]]] = defaultdict(dict)
        self._landed: dict[tuple[str, str], Ranges] = defaultdict(tuple)

    def copies(self) -> dict[str, dict[str, list[Bundle]]]:
        """Return the bundles that each satellite really has in storage, by task."""
        copies: dict[str, dict[str, list[Bundle]]] = defaultdict(lambda: defaultdict(list))
        for node in self._sent:
            for task, bundles in stored_bundles(self._storage.load(node)).items():
                copies[task][node] = bundles
        return copies

    def is_whole(self, task: str, bundles: Collection[Bundle]) -> bool:
        """Return whether these bundles and the stations have every bit of a task between them."""
        # A helper's job is still the raw data that it was made of.
        bundles = [replace(b, stage=Stage.READY, part="raw") if b.made_of else b for b in bundles]
        parts = self._parts[task] | {b.part: (b.share, b.bits) for b in bundles if b.stage is Stage.READY}
        held: dict[str, Ranges] = {}
        share = sum(bundle.share for bundle in bundles if bundle.stage is not Stage.READY)
        for part, (part_share, bits) in parts.items():
            stored = (b.fragment.ranges for b in bundles if b.stage is Stage.READY and b.part == part)
            held[part] = overlap(whole(bits), union(self._landed[task, part], *stored))
            share += 0.0 if minus(whole(bits), held[part]) else part_share
        own = self._tasks.get(task)
        if own and not own.processor and [part_share for part_share, _ in parts.values()] == [1, 1]:
            return share >= _ALL or is_covered(held["raw"], held["processed"], own.size_bits, own.reduction)
        return share >= _ALL

    def is_down(self, task: str, bundle: Bundle) -> bool:
        return bundle.stage is Stage.READY and not minus(
            bundle.fragment.ranges, self._landed[task, bundle.part]
        )

    def watch(self, world: World) -> None:
        """Take the harness's view of the run. Only the monitor of an outside agent has a use for it."""

    def review(self, findings: list[Finding]) -> list[Finding]:
        """Return the findings to report. Only the monitor of an outside agent changes them."""
        return findings

    def forget_plan(self, node: str) -> None:
        self._accepted.pop(node, None)

    def exchanged(self, exchange: Exchange) -> None:
        time_s, node, event, actions = exchange.time_s, exchange.node, exchange.step.event, exchange.actions
        if node == PLANNER or exchange.reply is None:
            return
        if node in self._stations:
            for said in (packet_in(action.frame) for action in actions if isinstance(action, Send)):
                if isinstance(said, Custody | Grant):
                    self._landed[said.task, said.part] = union(
                        self._landed[said.task, said.part], _held(said)
                    )
            return
        heard = packet_in(event.frame) if isinstance(event, Receive) else None
        if isinstance(event, Boot):  # repeats are remembered in volatile memory only
            self._sent[node], self._handed_on[node] = defaultdict(tuple), defaultdict(tuple)
        elif isinstance(heard, Custody | Grant):
            transfer, handed_on = (heard.task, heard.part, heard.hop), self._handed_on[node]
            handed_on[transfer] = union(
                handed_on[transfer], overlap(self._sent[node][transfer], _held(heard))
            )
        for action in actions:
            if isinstance(action, Transmit) and isinstance(data := packet_in(action.frame), Data):
                self._parts[data.task.id][data.part] = data.share, data.bits
                self._repeats_are_ignored(time_s, node, data)
            elif isinstance(action, Send) and isinstance(event, Receive) and event.sender == PLANNER:
                self._only_good_plans_activate(time_s, node, heard, packet_in(action.frame))

    def _repeats_are_ignored(self, time_s: float, node: str, data: Data) -> None:
        transfer = (data.task.id, data.part, data.hop)
        self._sent[node][transfer] = union(self._sent[node][transfer], [data.range])
        if again := overlap((data.range,), self._handed_on[node][transfer]):
            bits = f"bits {again[0][0]:.9g} to {again[0][1]:.9g} of {data.task.id}"
            text = f"{node} sent {bits} again at {time_s:g} s, after the next hop had taken them"
            self.findings.append(Finding("once", text, data.task.id))

    def _only_good_plans_activate(
        self, time_s: float, node: str, plan: Packet | None, ack: Packet | None
    ) -> None:
        if not (isinstance(ack, PlanAck) and ack.accepted) or (plan and plan == self._accepted.get(node)):
            return
        if not isinstance(plan, Plan):
            flaw = "that was damaged on the way"
        elif node in self._accepted and plan.version <= self._accepted[node].version:
            flaw = f"of version {plan.version}, after version {self._accepted[node].version}"
        elif plan.valid_until_s <= ack.status.clock_s:
            flaw = f"that had expired at {plan.valid_until_s:g} s"
        else:
            self._accepted[node] = plan
            for route in plan.routes:
                if route.hops:
                    self.routed[route.task] = union(self.routed[route.task], [(time_s, route.expires_s)])
            return
        self.findings.append(Finding("plans", f"at {time_s:g} s, {node} accepted a plan {flaw}"))


def _held(answer: Custody | Grant) -> Ranges:
    is_all = isinstance(answer, Custody) and answer.verdict == "taken"
    return whole(math.inf) if is_all else union(answer.held)
