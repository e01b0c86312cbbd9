"""A flat-sat's satellite in this process, with no sockets and with a clock that skips every wait."""

import asyncio
import selectors
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from common.flatsat.config import Peer
from common.flatsat.program import Options, Program
from common.flatsat.windows import Window
from common.protocol.codec import unpack_frame
from flight.onboard.flatsat.config import SatelliteNode, Traffic
from tests.flight.rig import CONFIG, GAIN_PER_W

ROLES = {"S": "agent", "R": "agent", "GS": "station", "planner": "planner"}
NODE = SatelliteNode(
    format=1,
    name="S",
    nodes={name: Peer(role, "127.0.0.1", 1) for name, role in ROLES.items()},
    flatsat="test",
    epoch_unix_s=0.0,
    max_frame_bytes=1000,
    is_relayed=False,
    windows_until_s=None,
    windows=[Window(peer, 100.0, [0.0], 110.0, GAIN_PER_W) for peer in ("GS", "R")],
    traffic=Traffic(600.0, 4.0, "compress", 2.0),
    agent=replace(CONFIG, storage_bits=8000.0),
)


class Bench(selectors.SelectSelector):
    """Runs a program and keeps what that puts out. As the loop's selector, it skips each wait."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.now_s = folder, 0.0
        self.events, self.packets, self.lines, self.errors, self._tasks = [], [], [], [], []
        self.loop = asyncio.SelectorEventLoop(self)
        self.loop.time = lambda: self.now_s

    def select(self, timeout):
        self.now_s += timeout
        return []

    def program(self, **settings):
        async def make():
            config = replace(NODE, agent=replace(NODE.agent, **settings))
            return Program(config, Options(self.folder / "S.json", None, False, False), None)

        program = self.loop.run_until_complete(make())
        program.events.post = lambda event: self.events.append((round(self.now_s, 6), event))
        program.links.send = lambda to, frame: self.packets.append(unpack_frame(frame))
        program.console.say = lambda text, task="": self.lines.append(text)
        program.console.complain = lambda text, task="": self.errors.append(text)
        return program

    def start(self, coroutine):
        self._tasks.append(self.loop.create_task(coroutine))

    def until(self, time_s, then=lambda: None):
        self.loop.run_until_complete(asyncio.sleep(time_s - self.now_s))
        assert [task for task in self._tasks if task.done()] == []
        then()

    def stop(self):
        while self._tasks:
            self._tasks[-1].cancel()
            self.loop.run_until_complete(asyncio.wait([self._tasks.pop()]))


@pytest.fixture
def flatsat(tmp_path, monkeypatch):
    bench = Bench(tmp_path)
    monkeypatch.setattr("common.node.event_loop.time", SimpleNamespace(time=bench.loop.time))
    monkeypatch.setattr("common.flatsat.links.ZmqPort", lambda *_: None)
    yield bench
    bench.stop()
    bench.loop.close()
