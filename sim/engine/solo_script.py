"""A script by which a test plays the planner and the neighbours of one agent."""

from collections.abc import Callable
from typing import Any, TypeVar

from common.protocol.codec import pack_frame
from common.protocol.config import AgentConfig
from common.protocol.messages import LinkReading, Receive
from common.protocol.packets import Custody, Data, Hop, Hops, Packet, Part, Plan, Route, Task
from sim.engine.interfaces import Fleet
from sim.engine.solo_world import Output, SoloWorld

M = TypeVar("M")


class SoloScript(SoloWorld):
    """Sends an agent plans and data, and waits for what it does. The bench and `conform` both use it."""

    def __init__(self, config: AgentConfig, fleet: Fleet) -> None:
        super().__init__(config, fleet)
        # The version of the latest plan.
        self.version = 0

    def link(self, hop: Hop) -> None:
        """Bring the link of a hop up, as the hop describes it."""
        self.links[hop.to] = LinkReading(hop.gain_per_w, hop.distance_m)

    def next_plan(self, task: str, hops: Hops | None, valid_s: float) -> Plan:
        """Return a plan of the next version, with one route for the task, or with none."""
        self.version += 1
        until_s = self.now_s + valid_s
        routes = () if hops is None else (Route(task, self.version, until_s, hops),)
        return Plan(self.version, self.now_s, until_s, routes)

    def tell(self, sender: str, packet: Packet | bytes, cut_bits: float | None = None) -> None:
        """Have the agent receive a packet, or bytes as the frame itself."""
        self.give(Receive(sender, packet if isinstance(packet, bytes) else pack_frame(packet), cut_bits))

    def wait(self, duration_s: float, until: Callable[[], object] = lambda: False) -> None:
        """Move time on, but no further than the first instant at which `until` holds."""
        for _ in self.instants(duration_s):
            if until():
                return

    def said(self, kind: type[M], since: int = 0) -> list[Output[M]]:
        """Return the agent's packets or actions of one kind, from the index `since` in `outputs` on."""
        found: list[Any] = [output for output in self.outputs[since:] if isinstance(output.message, kind)]
        return found


def data_from_source(task: Task, part: Part) -> Data:
    """Return a whole part of a task as it leaves its source, at no price and due with the task."""
    bits = task.size_bits if part == "raw" else task.size_bits / task.reduction
    return Data(task, part, 1.0, bits, 0, task.due_s, 0.0)


def custody_taken(data: Data) -> Custody:
    """Return the answer by which a next hop takes custody of data."""
    return Custody(data.task.id, data.part, data.hop, "taken")
