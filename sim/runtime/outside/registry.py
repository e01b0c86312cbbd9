"""Which outside program holds which node, and who is turned away."""

import time
from collections.abc import Collection
from dataclasses import dataclass

from common.errors import suggestion
from common.logs import log
from common.node.groups import describe_group
from common.protocol.codec import encode
from common.protocol.messages import HELLO_EVERY_S, PROTOCOL_VERSION, Hello, Refuse, Welcome
from common.recent import Recent
from sim.runtime.outside.keyring import Keyring
from sim.runtime.outside.listeners import GONE_AFTER_S, Peer

_WELCOME = encode(Welcome(PROTOCOL_VERSION))
_BRIEF_REFUSAL = encode(Refuse("see the harness's log"))
_REMEMBERED = 256


@dataclass(eq=False)
class Instance:
    """One life of one outside program. It may outlast several connections."""

    peer: Peer
    hello: Hello
    heard_s: float
    hellos: int = 1


class Registry:
    """Knows each node's program. A node is `unbooted` from its program's first hello until it is booted."""

    def __init__(self, nodes: Collection[str], keyring: Keyring | None) -> None:
        self.nodes = dict.fromkeys(nodes)
        self.holders: dict[str, Instance] = {}
        self.unbooted: set[str] = set()
        self.last_refusal = ""
        self._keyring = keyring
        self._claims: Recent[Peer, tuple[float, Hello, str]] = Recent(_REMEMBERED)
        self._logged: Recent[tuple[str, str], None] = Recent(_REMEMBERED)

    @property
    def sessions(self) -> set[Instance]:
        return set(self.holders.values())

    def greet(self, peer: Peer, hello: Hello) -> None:
        """Welcome or refuse a program, or leave a contested claim to its next hello."""
        pace = peer.listener.pace
        session = self.holders.get(hello.nodes[0]) if hello.nodes else None
        if session and session.hello == hello and session.peer.key == peer.key:
            session.peer, session.heard_s = peer, time.monotonic()
            session.hellos += 1
            if pace.written_s(session.heard_s) < pace.clear_s:
                return  # what is on the line answers it, and welcomes would pile up behind that
        elif objection := self._objection(peer, hello):
            self._refuse(peer, hello, objection)
            return
        elif self._is_contested(peer, hello):
            return
        else:
            self.holders.update(dict.fromkeys(hello.nodes, Instance(peer, hello, time.monotonic())))
            self.unbooted.update(hello.nodes)
            self._claims.pop(peer, None)
            log("info", "attached", nodes=describe_group(hello.nodes), endpoint=str(peer.listener.endpoint))
        peer.send(_WELCOME)

    def refuse_claims(self) -> None:
        while self._claims:
            peer, (_, hello, reason) = self._claims.popitem()
            self._refuse(peer, hello, reason)

    def _objection(self, peer: Peer, hello: Hello) -> str:
        """Return why a program may not attach, or else nothing."""
        if PROTOCOL_VERSION not in hello.versions:
            offered = ", ".join(map(str, hello.versions[:8])) or "none"
            return f"the harness speaks protocol version {PROTOCOL_VERSION}, and was offered {offered}"
        if not hello.nodes:
            return "its hello names no node"
        for node in hello.nodes:
            if self._keyring and peer.key and node not in self._keyring.nodes_of[peer.key]:
                return f"its key is not for {node}"
            if self._keyring and not peer.key and node in self._keyring.client_of:
                return f"{node} has a key, so it cannot attach without one"
            if node not in self.nodes:
                return f"{node} is not among this run's outside nodes{suggestion(node, self.nodes)}"
        return ""

    def _is_contested(self, peer: Peer, hello: Hello) -> bool:
        """Return whether a program that still lives holds one of the nodes, and in time refuse the newcomer.

        A restarted program and a second claimant say the same. Only the holder's life tells them apart.
        """
        rivals = {self.holders[node]: node for node in reversed(hello.nodes) if node in self.holders}
        for holder, node in rivals.items():
            if holder.peer == peer or not holder.peer.send(_WELCOME):
                continue
            now_s, reason = time.monotonic(), f"{node} is already attached, by a program that still runs"
            since_s = self._claims.setdefault(peer, (now_s, hello, reason))[0]
            if holder.heard_s > since_s + HELLO_EVERY_S / 5 or now_s > since_s + GONE_AFTER_S + 1:
                del self._claims[peer]
                self._refuse(peer, hello, reason)
            return True
        return False

    def _refuse(self, peer: Peer, hello: Hello, reason: str) -> None:
        refusal = encode(Refuse(reason))
        peer.send(refusal if len(refusal) <= (hello.max_message_bytes or len(refusal)) else _BRIEF_REFUSAL)
        self.last_refusal = reason
        if (hello.instance, reason) not in self._logged:
            self._logged[hello.instance, reason] = None
            log("warning", "refused an outside program", nodes=describe_group(hello.nodes[:8]), cause=reason)
