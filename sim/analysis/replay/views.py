"""Two ways to look at a node: every step of it, or only what it decides and transmits."""

from collections import deque
from collections.abc import Collection, Iterator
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
        """Return the difference that an item makes where the other run has nothing in its place."""


class Steps:
    """Looks at every step. The same scenario must give a node the same input, and get the same output."""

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
        mismatch = Mismatch("input", brief(event), None) if is_old else Mismatch("input", None, brief(event))
        return _difference(item.time_s, item.node, event, mismatch)

    def _mismatches(
        self, old: StoredExchange, new: StoredExchange
    ) -> Iterator[tuple[object, Mismatch | None]]:
        """Yield each comparison from cause to effect, with the event or action that it concerns."""
        first = self._comparer.first
        old_step, new_step = _decode(old.step), _decode(new.step)
        event = new_step.event if isinstance(new_step, Step) else None
        yield event, first(old_step, new_step, "input")
        old_reply, new_reply = _decode(old.reply), _decode(new.reply)
        if not (isinstance(old_reply, Reply) and isinstance(new_reply, Reply)):
            yield event, first(old_reply, new_reply, "output")
            return
        for was, now in _paired(self._behaviour(old_reply), self._behaviour(new_reply)):
            if now and type(was) is type(now):
                yield now, first(was, now, kind_of(type(now)))
            else:
                yield now or was, _other_action(was, now)
        yield event, first(old_reply.wake_at_s, new_reply.wake_at_s, "wake_at_s")

    def _behaviour(self, reply: Reply) -> list[Action]:
        return [
            action
            for action in reply.actions
            if not isinstance(action, messages.Note) and kind_of(type(action)) in self._comparer.known
        ]


class Actions:
    """Looks only at routes, decisions and jobs. Under another setting, the inputs differ by design."""

    def __init__(self, comparer: Comparer) -> None:
        self._comparer = comparer

    def items(self, exchange: StoredExchange) -> Iterator[TimedAction]:
        reply = _decode(exchange.reply)
        if not isinstance(reply, Reply):
            return
        for action in reply.actions:
            if _essence(action):
                yield TimedAction(exchange.time_s, exchange.node, action)

    def compare(self, old: TimedAction, new: TimedAction) -> Difference | None:
        mismatch: Mismatch | None = _other_action(old.action, new.action)
        if type(old.action) is type(new.action):
            was, now = (_essence(timed.action) | {"time_s": timed.time_s} for timed in (old, new))
            mismatch = self._comparer.first(was, now, kind_of(type(new.action)))
        return mismatch and _difference(min(old.time_s, new.time_s), new.node, new.action, mismatch)

    def unmatched(self, item: TimedAction, is_old: bool) -> Difference:
        mismatch = _other_action(item.action, None) if is_old else _other_action(None, item.action)
        return _difference(item.time_s, item.node, item.action, mismatch)


class Transmissions(Actions):
    """Looks only at the data that some nodes transmit."""

    def __init__(self, comparer: Comparer, nodes: Collection[str]) -> None:
        super().__init__(comparer)
        self._nodes = nodes

    def items(self, exchange: StoredExchange) -> Iterator[TimedAction]:
        if exchange.node in self._nodes:
            yield from (item for item in super().items(exchange) if type(item.action) is messages.Transmit)


def _paired(old: list[Action], new: list[Action]) -> Iterator[tuple[Action | None, Action | None]]:
    """Pair two replies' actions in order. An action that only one of them has is paired with None."""
    was, now = deque(old), deque(new)
    while was and now:
        if len(now) > len(was) and _name(now[0]) not in map(_name, was):
            yield None, now.popleft()
        elif len(was) > len(now) and _name(was[0]) not in map(_name, now):
            yield was.popleft(), None
        else:
            yield was.popleft(), now.popleft()
    yield from zip_longest(was, now)


def _other_action(old: Action | None, new: Action | None) -> Mismatch:
    """Describe two actions of different types, or one that has no counterpart."""
    alone = None if old and new else old or new
    if isinstance(alone, messages.Send | messages.Transmit):
        field, packet = f"{kind_of(type(alone))}.frame", _packet_type(alone)
        return Mismatch(field, packet, None) if old else Mismatch(field, None, packet)
    return Mismatch("action", old and _name(old), new and _name(new))


def _name(action: Action) -> str:
    """Return an action's type, followed by that of any packet in it, as in `send custody`."""
    return " ".join(filter(None, (kind_of(type(action)), _packet_type(action))))


def _packet_type(carrier: object) -> str | None:
    frame = getattr(carrier, "frame", None)
    return None if frame is None else brief(open_frame(frame))


def _essence(action: Action) -> dict[str, object]:
    """Return the fields of an action that a what-if compares. There are none for most actions."""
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


def _difference(time_s: float, node: str, about: object, mismatch: Mismatch) -> Difference:
    """Place a mismatch, by the task, the hop and the packet of the event or action that it is `about`."""
    frame = getattr(about, "frame", None)
    subject = open_frame(frame) if frame else about
    if isinstance(subject, Plan) and len(subject.routes) == 1:
        subject = subject.routes[0]
    task = getattr(subject, "task", None)
    return Difference(
        time_s=time_s,
        node=node,
        task=task.id if isinstance(task, Task) else task,
        hop=subject.hop if isinstance(subject, Data | Custody) else None,
        to=getattr(about, "to", None),
        packet=_packet_type(about),
        field=mismatch.field,
        old=mismatch.old,
        new=mismatch.new,
    )
