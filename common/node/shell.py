"""The asyncio shell: it introduces a host to the harness, then answers steps until told to stop."""

import os
from collections.abc import Sequence
from typing import Protocol

from common.errors import EmulationError, ProtocolError
from common.logs import log
from common.node.host import NodeHost, describe_crash
from common.protocol.codec import decode_message, encode
from common.protocol.messages import PROTOCOL_VERSION, Bye, Crash, Hello, Refuse, Step


class Link(Protocol):
    """A transport that carries whole messages to and from the harness."""

    async def send(self, wire: bytes) -> None: ...

    async def receive(self) -> bytes: ...

    def close(self) -> None: ...


async def serve(link: Link, host: NodeHost, nodes: Sequence[str]) -> None:
    malformed = 0
    try:
        await link.send(encode(Hello((PROTOCOL_VERSION,), tuple(nodes), os.urandom(8).hex())))
        while True:
            try:
                message = decode_message(await link.receive())
                if isinstance(message, Step):
                    await link.send(_answer(host, message))
                elif isinstance(message, Refuse):
                    raise EmulationError(f"the harness refused {nodes[0]}: {message.reason}")
                elif isinstance(message, Bye):
                    return
            except ProtocolError as error:
                malformed += 1
                log("warning", "dropped a malformed message", cause=str(error), dropped=malformed)
    finally:
        link.close()


def _answer(host: NodeHost, step: Step) -> bytes:
    try:
        return host.answer(step)
    except ProtocolError:
        raise
    except Exception as error:
        return encode(Crash(step.node, describe_crash(error)))
