"""Outside programs, and the faulty cables to them."""

import os
import random
import select
import socket
import subprocess
import sys
import threading
import time
import tty
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from unittest.mock import patch

import sim
from common.transport.kiss import Deframer
from sim.model.mission.opening import open_mission
from sim.model.results.products import Products
from sim.runtime.emulate import Launch, emulate
from sim.runtime.outside import attachment
from tests.support import ROOT

AGENT = [str(Path(sys.executable).with_name("sat2c-agent"))]
GROUND = [str(Path(sys.executable).with_name("sat2c-ground"))]
EXAMPLE = [sys.executable, str(ROOT / "examples" / "outside_agent" / "agent.py")]


@cache
def all_emulated(scenario="paper"):
    return sim.run(scenario, mode="inproc")


class Programs(ExitStack):
    """Starts programs, and ends those that are left."""

    def start(self, *words):
        process = subprocess.Popen(
            list(map(str, words)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        self.enter_context(process)
        self.callback(process.kill)
        return process


def run_with(attach, external, scenario="paper", observers=(), recording=None, **how):
    """Run in this process. `attach` is given the endpoint once the harness listens."""
    how = Launch(**{"mode": "inproc", "wait_s": 20.0, "external": external} | how)
    with patch.object(
        attachment, "announce_commands", lambda gateway, *_, **__: attach(str(gateway.listeners[0].endpoint))
    ):
        mission = open_mission(scenario, {})
        return emulate(mission, how, observers, Products(mission), recording)


@contextmanager
def _in_background(work):
    stop = threading.Event()

    def loop():
        while not stop.is_set():
            work()

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def _terminal_pair():
    """The near ends of two pseudo-terminals, and the devices at their far ends."""
    pairs = [os.openpty(), os.openpty()]
    for master, terminal in pairs:
        tty.setraw(terminal)
        os.set_blocking(master, False)
    try:
        yield [master for master, _ in pairs], [os.ttyname(terminal) for _, terminal in pairs]
    finally:
        for fd in (fd for pair in pairs for fd in pair):
            os.close(fd)


@contextmanager
def noisy_cable(error_rate):
    """Two pseudo-terminals, between which bytes are flipped, lost and made up. Yields their endpoints."""
    draws, errors = [random.Random(1), random.Random(2)], [0, 0]

    def carry():
        for master in select.select(masters, [], [], 0.02)[0]:
            side, passed = masters.index(master), bytearray()
            for byte in os.read(master, 4096):
                if draws[side].random() >= error_rate:
                    passed.append(byte)
                    continue
                errors[side] += 1
                passed += draws[side].choice([bytes([byte ^ 0x10]), b"", b"\xc0", b"\xdb\x07noise"])
            with suppress(BlockingIOError):
                os.write(masters[1 - side], passed)

    with _terminal_pair() as (masters, devices), _in_background(carry):
        yield [f"serial://{device}?baud=921600" for device in devices], errors


@contextmanager
def slow_cable(baud):
    """A clean line that takes its time. Yields its endpoints, and the messages that each has written."""
    deframers, messages, free_s = [Deframer(), Deframer()], [[], []], [0.0, 0.0]

    def carry():
        time.sleep(0.005)
        for side, master in enumerate(masters):
            now_s = time.monotonic()
            room, passed = int((now_s - free_s[side]) * baud / 10), b""
            with suppress(BlockingIOError):
                passed = os.read(master, room) if room else b""
                os.write(masters[1 - side], passed)
            free_s[side] = now_s if len(passed) < room else free_s[side] + room * 10 / baud
            messages[side] += deframers[side].feed(passed)

    with _terminal_pair() as (masters, devices), _in_background(carry):
        yield [f"serial://{device}?baud={baud}" for device in devices], messages


class Relay(ExitStack):
    """A TCP relay on loopback. Set `cut` to have it lose the client's next bytes, and hang up."""

    def to(self, endpoint):
        self.cut, self.connections, self._ends = False, 0, {}
        self._target = ("127.0.0.1", int(endpoint.rpartition(":")[2]))
        self._door = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.callback(self._hang_up)
        self.enter_context(_in_background(self._carry))
        return f"tcp://127.0.0.1:{self._door.getsockname()[1]}"

    def _carry(self):
        for end in select.select([self._door, *self._ends], [], [], 0.02)[0]:
            with suppress(OSError):
                if end is self._door:
                    self._client, server = self._door.accept()[0], socket.create_connection(self._target)
                    self._ends |= {self._client: server, server: self._client}
                    self.connections += 1
                elif (received := end.recv(1 << 16)) and not (self.cut and end is self._client):
                    self._ends[end].sendall(received)
                else:
                    self.cut = False
                    self._hang_up()

    def _hang_up(self):
        while self._ends:
            self._ends.popitem()[0].close()
