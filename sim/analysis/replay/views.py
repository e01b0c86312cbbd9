"""Two ways to look at a node: every step of it, or only what it decides and transmits."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple, Protocol, TypeVar

from common.errors import ProtocolError
from common.protocol import messages
from common.protocol.codec import decode_message
from common.protocol.messages import Action, Message, Reply, Step
from common.protocol.packets import Custody, Data, Plan, Task
from sim.analysis.replay.fields import Comparer, Mismatch, brief, decision_of, open_frame
from sim.analysis.replay.model import Difference
from sim.runtime.recording.format import StoredExchange, kind_of


class TimedAction(NamedTuple):
    time_s: float
    node: str
    action: Action


class _Timed(Protocol):
    @property
    def time_s(self) -> float: ...


Item = TypeVar("Item", bound=_Timed)


class View(Protocol[Item]):
    def items(self, exchange: StoredExchange) -> Iterator[Item]: ...

    def compare(self, old: Item, new: Item) -> Difference | None: ...

    def unmatched(self, item: Item, is_old: bool) -> Difference:
        """The other run has nothing in this item's place."""


class Steps:
    """The same scenario must give every node the same input, and get the same output from it."""

    def __init__(self, comparer: Comparer) -> None:
        self._comparer = comparer

    def items(self, exchange: StoredExchange) -> Iterator[StoredExchange]:
        yield exchange

    def compare(self, old: StoredExchange, new: StoredExchange) -> Difference | None:
        if old == new:
            return None
        for about, mismatch in self._mismatches(old, new):
            if mismatch:
                return _difference(min(old.time_s, new.time_s), new.node, about, mismatch)
        return None

    def unmatched(self, item: StoredExchange, is_old: bool) -> Difference:
        step = _decode(item.step)
        event = step.event if isinstance(step, Step) else step
        return _difference(item.time_s, item.node, event, _one_sided("input", event, is_old))

    def _mismatches(
        self, old: StoredExchange, new: StoredExchange
    ) -> Iterator[tuple[object, Mismatch | None]]:
        """From cause to effect, each with the event or action that it concerns."""
        first = self._comparer.first
        old_step, new_step = _decode(old.step), _decode(new.step)
        event = new_step.event if isinstance(new_step, Step) else None
        yield event, first(old_step, new_step, "input")
        old_reply, new_reply = _decode(old.reply), _decode(new.reply)
        if not (isinstance(old_reply, Reply) and isinstance(new_reply, Reply)):
            yield event, first(old_reply, new_reply, "output")
            return
        for was, now in zip_longest(self._behaviour(old_reply), self._behaviour(new_reply)):
            yield now or was, first(was, now, kind_of(type(was)) if type(was) is type(now) else "action")
        yield event, first(old_reply.wake_at_s, new_reply.wake_at_s, "wake_at_s")

    def _behaviour(self, reply: Reply) -> list[Action]:
        return [
            action
            for action in reply.actions
            if not isinstance(action, messages.Note) and kind_of(type(action)) in self._comparer.known
        ]


class Actions:
    """Under another policy or setting the inputs differ by design, so only these deeds count."""

    def __init__(self, comparer: Comparer) -> None:
        self._comparer = comparer

    def items(self, exchange: StoredExchange) -> Iterator[TimedAction]:
        reply = _decode(exchange.reply)
        for action in reply.actions if isinstance(reply, Reply) else ():
            if _essence(action):
                yield TimedAction(exchange.time_s, exchange.node, action)

    def compare(self, old: TimedAction, new: TimedAction) -> Difference | None:
        mismatch: Mismatch | None = Mismatch("action", brief(old.action), brief(new.action))
        if type(old.action) is type(new.action):
            was, now = (_essence(timed.action) | {"time_s": timed.time_s} for timed in (old, new))
            mismatch = self._comparer.first(was, now, kind_of(type(new.action)))
        return mismatch and _difference(min(old.time_s, new.time_s), new.node, new.action, mismatch)

    def unmatched(self, item: TimedAction, is_old: bool) -> Difference:
        return _difference(item.time_s, item.node, item.action, _one_sided("action", item.action, is_old))


def _essence(action: Action) -> dict[str, object]:
    match action:
        case messages.Routed():
            return {"task": action.task, "path": action.path}
        case messages.Decided():
            share = action.chosen and action.chosen.edge_share
            return {"task": action.task, "decision": decision_of(action), "edge_share": share}
        case messages.GaveUp():
            return {"task": action.task, "status": action.status}
        case messages.Process():
            return {"task": action.task, "bits": action.bits, "frequency_hz": action.frequency_hz}
        case messages.Transmit() if isinstance(data := open_frame(action.frame), Data):
            what = {"task": data.task.id, "part": data.part, "bits": data.bits}
            return what | {"to": action.to, "power_w": action.power_w}
    return {}


def _decode(wire: bytes) -> Message | str:
    try:
        return decode_message(wire)
    except ProtocolError as error:
        return f"a malformed message ({error})"


def _one_sided(field: str, value: object, is_old: bool) -> Mismatch:
    return Mismatch(field, brief(value), None) if is_old else Mismatch(field, None, brief(value))


def _difference(time_s: float, node: str, about: object, mismatch: Mismatch) -> Difference:
    """Takes the task and the hop from the event or action that differs."""
    subject = open_frame(frame) if (frame := getattr(about, "frame", None)) else about
    if isinstance(subject, Plan) and len(subject.routes) == 1:
        subject = subject.routes[0]
    task = getattr(subject, "task", None)
    return Difference(
        time_s=time_s,
        node=node,
        task=task.id if isinstance(task, Task) else task,
        hop=subject.hop if isinstance(subject, Data | Custody) else None,
        to=getattr(about, "to", None),
        field=mismatch.field,
        old=mismatch.old,
        new=mismatch.new,
    )
