"""The asyncio shell: it introduces a host to the harness, then answers steps until told to stop."""

import asyncio
import os
from collections.abc import Callable, Sequence
from typing import Protocol

from common.errors import EmulationError, ProtocolError, describe_crash
from common.node.groups import describe_group
from common.node.host import NodeHost
from common.node.throttled import ThrottledWarning
from common.protocol.codec import decode_message, encode
from common.protocol.config import FEATURES
from common.protocol.messages import (
    HELLO_EVERY_S,
    PROTOCOL_VERSION,
    Boot,
    Bye,
    Crash,
    Hello,
    Refuse,
    Step,
    Welcome,
)

# What arrived damaged may have been a step, so ask for it again early.
_HELLO_AFTER_DAMAGE_S = 0.1
_BUSY_RECHECK_S = 0.1


class Link(Protocol):
    """A transport that carries whole messages to and from the harness."""

    async def send(self, wire: bytes) -> None: ...

    async def receive(self) -> bytes:
        """Return the next message, or raise ProtocolError for one that arrived damaged."""

    def is_busy(self) -> bool:
        """Return whether a message is still on its way, in either direction."""

    def close(self) -> None: ...


async def serve(
    link: Link,
    host: NodeHost,
    nodes: Sequence[str],
    lossy: bool = False,
    on_welcome: Callable[[], None] | None = None,
) -> None:
    """Say hello to the harness, then answer its steps until it says bye.

    On a `lossy` link the hello is repeated whenever the link is idle, which has the harness repeat what was
    lost.
    """
    hello = encode(
        Hello((PROTOCOL_VERSION,), tuple(nodes), os.urandom(8).hex(), host.keeps_state, features=FEATURES)
    )
    now_s = asyncio.get_running_loop().time
    malformed = ThrottledWarning("dropped a malformed message")
    crash: EmulationError | None = None

    async def say(wire: bytes) -> float:
        """Send a message, and return when the next hello is due."""
        await link.send(wire)
        return now_s() + HELLO_EVERY_S

    try:
        hello_at_s = await say(hello)
        while True:
            if lossy and hello_at_s <= now_s():
                hello_at_s = now_s() + _BUSY_RECHECK_S if link.is_busy() else await say(hello)
            try:
                wire = await _receive_by(link, hello_at_s) if lossy else await link.receive()
                match decode_message(wire):
                    case Step() as step:
                        answer, crash = _answer(host, step)
                        hello_at_s = await say(answer)
                    case Welcome(version) if version != PROTOCOL_VERSION:
                        raise EmulationError(f"the harness chose protocol {version}, not {PROTOCOL_VERSION}")
                    case Welcome() if on_welcome:
                        on_welcome()
                        on_welcome = None
                    case Refuse(reason):
                        raise EmulationError(f"the harness refused {describe_group(nodes)}: {reason}")
                    case Bye():
                        await say(encode(Bye()))
                        if crash:
                            raise crash
                        return
            except TimeoutError:
                pass
            except ProtocolError as error:
                malformed.add(str(error))
                hello_at_s = min(hello_at_s, now_s() + _HELLO_AFTER_DAMAGE_S)
    finally:
        link.close()


async def _receive_by(link: Link, deadline_s: float) -> bytes:
    async with asyncio.timeout_at(deadline_s):
        return await link.receive()


def _answer(host: NodeHost, step: Step) -> tuple[bytes, EmulationError | None]:
    """Return the bytes of a step's reply or of a crash, and the error to raise later if it was a crash."""
    try:
        return host.answer(step), None
    except Exception as error:
        if isinstance(error, ProtocolError) and not isinstance(step.event, Boot):
            raise  # it was on its way to this program's previous life
        reason = describe_crash(error)
        return encode(Crash(step.node, reason)), EmulationError(f"{step.node} crashed: {reason}")
