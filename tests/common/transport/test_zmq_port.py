"""Who is heard on a flat-sat's ZeroMQ port. Every socket is on loopback."""

import asyncio
import socket
from contextlib import closing

import pytest
import zmq

from common.transport.endpoints import Tcp
from common.transport.keys import KEY_FORMAT, KeyPair
from common.transport.zmq_port import ZmqPeer, ZmqPort

KEYS = {name: KeyPair(KEY_FORMAT, *map(bytes.decode, zmq.curve_keypair())) for name in "ABCX"}


@pytest.mark.asyncio
@pytest.mark.parametrize(
    ("network", "name", "key", "outcome"),
    [
        ("ours", "B", "B", "B sent b'hello'"),
        ("ours", "B", "C", "a message in the name of B came under another node's key"),
        ("ours", "B", "X", "is no peer's"),
        ("ours", "X", "B", "'X' is no peer"),
        ("theirs", "B", "B", "not from this flat-sat"),
    ],
)
async def test_only_a_peer_with_its_own_key_is_heard(network, name, key, outcome):
    with socket.create_server(("127.0.0.1", 0)) as free:
        endpoint = Tcp(*free.getsockname())
    peers, heard = {one: ZmqPeer(endpoint, KEYS[one].public_key) for one in "ABC"}, []
    listener = ZmqPort(
        "ours", "A", peers, KEYS["A"], lambda *got: heard.append("{} sent {}".format(*got)), heard.append
    )
    with closing(listener), closing(ZmqPort(network, name, peers, KEYS[key], print, print)) as sender:
        listener.listen(endpoint)
        receiving = asyncio.create_task(listener.receive())
        async with asyncio.timeout(30):
            while not heard:
                sender.send("A", b"hello")
                await asyncio.sleep(0.005)
        receiving.cancel()
    assert outcome in heard[0]
