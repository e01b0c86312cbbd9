"""Keeping to the largest message that an outside agent takes, as its `hello` states it."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from msgspec import Raw
from msgspec.structs import replace

from common.errors import EmulationError, InputError, ProtocolError
from common.limits import CHUNK_BYTES
from common.protocol.codec import decode_message, encode, unpack_frame
from common.protocol.messages import Boot, Capture, Event, Note, Receive, Reply, Sensors, Step
from common.protocol.packets import PLANNER, Data, Plan
from common.recent import Recent
from sim.engine.configs import agent_config, planner_config
from sim.model.mission.mission import Mission
from sim.runtime.outside.registry import Instance

_REMEMBERED_PEERS = 256


class Fitter:
    """Shortens steps by leaving links out. It keeps those to recent senders and next hops for last."""

    def __init__(self) -> None:
        self._peers: dict[str, Recent[str, None]] = defaultdict(partial(Recent, _REMEMBERED_PEERS))

    def fit(self, step: Step, wire: bytes, limit_bytes: int) -> tuple[bytes, str]:
        """Return a step within the limit, and what the agent loses by that, if anything that matters."""
        peers = self._peers[step.node]
        for peer in _peers_named(step.event):
            peers[peer] = None
            peers.move_to_end(peer)
        if len(wire) <= limit_bytes:
            return wire, ""
        links, loss = step.sensors.links, ""
        needed = [peer for peer in reversed(peers) if peer in links]
        others = sorted(links.keys() - needed, key=lambda peer: (-links[peer].gain_per_w, peer))
        event = step.event
        if isinstance(event, Receive) and len(_with_links(step, needed)) > limit_bytes:
            # As in a radio with a small buffer, what is left fails its checksum.
            step = replace(step, event=replace(event, frame=b""))
            loss = f"lost a frame of {len(event.frame):,} bytes from {event.sender}"
        ranked = needed + others
        while len(wire := _with_links(step, ranked)) > limit_bytes:
            if not ranked:
                raise EmulationError(
                    _too_large(step.node, limit_bytes, f"its {_name(step.event)}", len(wire))
                )
            peer = ranked.pop()
            if peer in needed:
                loss = loss or f"was not told of its link to {peer}"
        return wire, loss and f"{loss}, since it takes messages of at most {limit_bytes:,} bytes"


def with_note(answer: bytes, loss: str) -> bytes:
    """Return a reply with a note of a loss, which puts that among the run's events and in its recording."""
    reply = decode_message(answer)
    if not isinstance(reply, Reply):
        return answer
    return encode(replace(reply, actions=[Note("oversize", loss), *reply.actions]))


def check_mission_fits(mission: Mission, holders: Mapping[str, Instance]) -> None:
    """Refuse a run in which a node could never be booted, or be given a file of its own."""
    for node, holder in holders.items():
        if limit_bytes := holder.hello.max_message_bytes:
            _check_node(mission, node, limit_bytes)


def _check_node(mission: Mission, node: str, limit_bytes: int) -> None:
    config = planner_config(mission) if node == PLANNER else agent_config(mission, node)
    events: dict[str, Event] = {"its boot": Boot("agent", Raw(encode(config)))}
    for order in mission.orders:
        if order.payload and order.task.source == node:
            events[f"the file of {order.task.id}"] = Capture(order.task.id, order.payload[:CHUNK_BYTES])
    for what, event in events.items():
        size_bytes = len(encode(Step(node, 1, 0.0, event, Sensors(supply_w=1.0))))
        if size_bytes > limit_bytes:
            raise InputError(_too_large(node, limit_bytes, what, size_bytes))


def _peers_named(event: Event) -> list[str]:
    """Return the peers whose links an agent may need because of an event."""
    if not isinstance(event, Receive):
        return []
    paths = []
    with suppress(ProtocolError):
        match unpack_frame(event.frame):
            case Plan(routes=routes):
                paths = [hops for route in routes for hops in (route.fallback, route.hops)]
            case Data(detour=detour):
                paths = [detour]
    return [*(hops[0].to for hops in paths if hops), event.sender]


def _with_links(step: Step, peers: list[str]) -> bytes:
    links = {peer: step.sensors.links[peer] for peer in peers}
    return encode(replace(step, sensors=replace(step.sensors, links=links)))


def _name(event: Event) -> str:
    return str(event.__struct_config__.tag)


def _too_large(node: str, limit_bytes: int, what: str, size_bytes: int) -> str:
    return f"{node} takes messages of at most {limit_bytes:,} bytes, and {what} needs {size_bytes:,}"
