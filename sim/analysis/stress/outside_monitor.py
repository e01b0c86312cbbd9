"""Watching an outside agent, whose storage cannot be read, and saying what it did wrong."""

from collections import defaultdict
from collections.abc import Iterator

from msgspec.structs import replace

from common.node.storage import MemoryStorage
from common.protocol.codec import packet_in
from common.protocol.messages import Boot, Hello, NewTask, Receive, Reply, Send, Step, Transmit
from common.protocol.packets import Custody, Data, RouteRequest
from flight.data.custody import Bundle, Stage
from sim.analysis.stress.monitor import Finding, WireMonitor
from sim.engine.accounting.ledger import UNSENT, Account
from sim.engine.accounting.silence import Silence, silence_over
from sim.engine.interfaces import Exchange
from sim.engine.world import World
from sim.model.mission.mission import Mission

_DEEDS_TOLD = 4


class OutsideMonitor(WireMonitor):
    """A monitor that takes the outside agent to hold what it answered for, less what a reset may cost."""

    def __init__(self, mission: Mission, storage: MemoryStorage, node: str, hello: Hello) -> None:
        super().__init__(mission, storage)
        self._node, self._keeps_state = node, hello.keeps_state
        self._deeds: dict[str, list[str]] = defaultdict(list)
        # The tasks that it held at a reset, which it does not claim to survive.
        self._excused: set[str] = set()

    def exchanged(self, exchange: Exchange) -> None:
        if exchange.node == self._node and exchange.reply:
            self._note(exchange.time_s, exchange.step, exchange.reply)
        super().exchanged(exchange)

    def watch(self, world: World) -> None:
        self._world = world

    def copies(self) -> dict[str, dict[str, list[Bundle]]]:
        copies = super().copies()
        for task in self._world.ledger.tasks_at(self._node):
            copies[task][self._node] = list(_bundles(self._world.ledger.accounts[task], self._node))
        return copies

    def review(self, findings: list[Finding]) -> list[Finding]:
        """Blame the outside agent for each task that it dropped, in place of what follows from that."""
        dropped = []
        for task, account in self._world.ledger.accounts.items():
            silence = None if task in self._excused else silence_over(self._world, account)
            if silence and silence.node == self._node:
                dropped.append(Finding("custody", self._dropped(task, silence), task))
        # What it has lost or dropped still holds a route, counts as stored, and keeps the run going.
        in_doubt = ("recovery", "storage", "livelock") if self._excused or dropped else ()
        kept = (one for one in findings if one.invariant not in in_doubt)
        return [replace(one, text=one.text + self._history(one.task)) for one in (*dropped, *kept)]

    def _dropped(self, task: str, silence: Silence) -> str:
        if silence.after_reset:
            return (
                f"{self._node} says keeps_state, but forgot its custody of {task} "
                f"in the reset that ended at {silence.since_s:.6g} s"
            )
        return (
            f"{self._node} dropped {task}, which was in its custody: since {silence.since_s:.6g} s "
            "it has neither passed it on nor asked for a route"
        )

    def _history(self, task: str) -> str:
        deeds = self._deeds.get(task, [])[-_DEEDS_TOLD:]
        return f". Last, {self._node} {', '.join(deeds)}" if deeds else ""

    def _note(self, time_s: float, step: Step, reply: Reply) -> None:
        """Keep what the agent did with each task in a step, to tell of it in a finding."""

        def did(task: str, deed: str) -> None:
            self._deeds[task].append(f"{deed} at {time_s:.6g} s")

        event = step.event
        if isinstance(event, Boot) and event.reset and not self._keeps_state:
            self._excused |= set(self._world.ledger.tasks_at(self._node)) & self._deeds.keys()
            self.forget_plan(self._node)
        elif isinstance(event, NewTask):
            did(event.task.id, "was given it")
        elif isinstance(event, Receive) and isinstance(heard := packet_in(event.frame), Custody):
            did(heard.task, f"heard {heard.verdict!r} from {event.sender}")
        for action in reply.actions:
            match packet_in(action.frame) if isinstance(action, Send | Transmit) else None:
                case Custody() as answer if isinstance(event, Receive):
                    did(answer.task, f"answered {answer.verdict!r} to {event.sender}")
                case Data() as data:
                    did(data.task.id, "sent it")
                case RouteRequest() as request:
                    did(request.task.id, "asked for a route")


def _bundles(account: Account, node: str) -> Iterator[Bundle]:
    """Yield the bundles that a node should hold of a task, by the ledger."""
    task = account.order.task
    if (UNSENT, node, 0) in account.copies:
        yield Bundle(task, Stage.UNDECIDED, "raw", 1 - sum(account.shares.values()), task.size_bits, 0.0)
    for part, bits in account.part_bits.items():
        for (held, holder, hop), ranges in account.copies.items():
            if (held, holder) == (part, node):
                yield Bundle(task, Stage.READY, part, account.shares[part], bits, 0.0, hop=hop, ranges=ranges)
