"""A link to the harness over ZeroMQ."""

import zmq
import zmq.asyncio


class ZmqLink:
    """Create it after any fork: a socket inherited through one loses what it sends."""

    def __init__(self, endpoint: str) -> None:
        self._context = zmq.asyncio.Context()
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.linger = 0
        self._socket.connect(endpoint)

    async def send(self, wire: bytes) -> None:
        await self._socket.send(wire)

    async def receive(self) -> bytes:
        return await self._socket.recv()

    def close(self) -> None:
        self._context.destroy()
