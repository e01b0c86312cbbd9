"""The agent on the wall clock, with real sockets and processes."""

import asyncio
import lzma
import os
import socket
import subprocess
import sys
import time
from contextlib import AsyncExitStack, asynccontextmanager
from random import Random
from types import SimpleNamespace

import psutil
import pytest

from common import InputError
from common.node.storage import MemoryStorage
from common.protocol.codec import pack_frame, unpack_frame
from common.protocol.messages import GaveUp, Processed, Receive, Sent, Wake
from common.protocol.packets import PLANNER, Data, Hop, Plan, PlanAck, Route, Task
from flight.onboard import Failed, Finished, FlightComputer, Hardware, Work
from flight.onboard.realtime import Runtime, UdpRadio, WorkerProcessor, read_configuration
from sim.engine.configs import agent_config
from sim.model.mission.opening import open_mission
from sim.runtime.onboard import configuration_json
from tests.support import chain

PROCESSORS = """
import os, time

def gated(content):
    while not os.path.exists(content):
        time.sleep(0.01)
    print("not part of the product")
    return b"made by %d" % os.getpid()

def raises(content):
    raise ValueError("too dark")

def vanishes(content):
    os._exit(0)
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    (tmp_path / "onboard_own.py").write_text(PROCESSORS)
    monkeypatch.syspath_prepend(tmp_path)


def bound():
    one = socket.socket(type=socket.SOCK_DGRAM)
    one.bind(("127.0.0.1", 0))
    one.setblocking(False)
    return one


@asynccontextmanager
async def flying(folder, make_processor=None):
    """S0 in flight. The test holds the sockets of its planner and its station."""
    mission = open_mission(
        chain(900, duration_s=600, planner={"share_relays": True}), {"policy": "always-edge"}
    )
    (folder / "S0.json").write_text(configuration_json(mission, "S0"))
    configuration, runtime, reports = read_configuration(folder / "S0.json"), Runtime(time.time()), []
    assert configuration.agent == agent_config(mission, "S0")
    async with AsyncExitStack() as stack, asyncio.timeout(60):
        sockets = {name: stack.enter_context(bound()) for name in ("S0", "GS", PLANNER)}
        peers = {name: one.getsockname() for name, one in sockets.items()}
        radio = stack.enter_context(UdpRadio(runtime.post, sockets["S0"], peers, configuration.links))
        worker = await stack.enter_async_context(WorkerProcessor(runtime.post, allow_code=True))
        rest = SimpleNamespace(supply_w=lambda: 20.0, charge_j=lambda: None, arm=lambda timeout_s: None)
        processor = make_processor(runtime) if make_processor else worker
        hardware = Hardware(runtime, radio, rest, processor, rest, MemoryStorage(), reports.append)
        computer = FlightComputer(configuration.agent, hardware)
        computer.start()
        stack.callback(asyncio.create_task(runtime.run(computer.handle)).cancel)
        link = configuration.links["GS"]

        async def heard(name, kind):
            while True:
                frame = await asyncio.get_running_loop().sock_recv(sockets[name], 2**16)
                if isinstance(packet := unpack_frame(frame), kind):
                    return packet

        async def plan(version):
            hops = (Hop("GS", link.gain_per_w, link.distance_m, 20.0),)
            routes = tuple(Route(task, 1, 600.0, hops) for task in ("T0", "T1"))
            sockets[PLANNER].sendto(pack_frame(Plan(version, 0.0, 600.0, routes)), peers["S0"])
            return await heard(PLANNER, PlanAck)

        def capture(task, processor, content):
            runtime.capture(Task(task, "S0", 8.0 * len(content), 4.0, 500.0, processor), content)

        assert (await plan(1)).accepted
        yield SimpleNamespace(heard=heard, plan=plan, capture=capture, reports=reports)


@pytest.mark.asyncio
async def test_the_agent_answers_while_another_process_makes_its_product(tmp_path, own):
    async with flying(tmp_path) as satellite:
        satellite.capture("T0", "onboard_own:gated", bytes(tmp_path / "gate"))
        assert (await satellite.plan(2)).status.stored_bits > 0
        (tmp_path / "gate").touch()
        product = (await satellite.heard("GS", Data)).payload
    assert product.startswith(b"made by ") and int(product.split()[-1]) != os.getpid()


@pytest.mark.asyncio
async def test_a_processor_that_fails_costs_one_task(tmp_path, own):
    async with flying(tmp_path) as satellite:
        satellite.capture("T0", "onboard_own:raises", b"night")
        satellite.capture("T1", "compress", b"day")
        data = await satellite.heard("GS", Data)
        assert (data.task.id, lzma.decompress(data.payload)) == ("T1", b"day")
        assert (await satellite.plan(2)).status.stored_bits == data.bits
    (lost,) = [report for report in satellite.reports if isinstance(report, GaveUp)]
    assert (lost.task, lost.status) == ("T0", "lost") and "too dark" in lost.reason


@pytest.mark.asyncio
async def test_a_port_whose_processor_carries_no_payload_still_makes_products(tmp_path):
    def timer_only(runtime):
        return SimpleNamespace(process=lambda task, bits, frequency_hz: runtime.post(Processed(task)))

    async with flying(tmp_path, timer_only) as satellite:
        satellite.capture("T0", "compress", b"pixels" * 10_000)
        assert lzma.decompress((await satellite.heard("GS", Data)).payload) == b"pixels" * 10_000


@pytest.mark.asyncio
@pytest.mark.parametrize(("allow_code", "cause"), [(True, "died"), (False, "--allow-code")])
async def test_a_worker_that_gives_no_product_says_why(own, allow_code, cause):
    events = asyncio.Queue()
    async with WorkerProcessor(events.put_nowait, allow_code) as processor:
        processor.process_payload(Work("T0", 8.0, 1e9, "onboard_own:vanishes", Random(0).randbytes(10**6)))
        failure = await events.get()
        processor.process_payload(Work("T1", 8.0, 1e9, "", b""))
        assert await events.get() == Finished("T1", b"")
    assert isinstance(failure, Failed) and cause in failure.reason


@pytest.mark.asyncio
async def test_leaving_the_processor_ends_its_work(tmp_path, own):
    before = set(psutil.Process().children())
    async with WorkerProcessor(pytest.fail, allow_code=True) as processor:
        processor.process_payload(Work("T0", 8.0, 1e9, "onboard_own:gated", bytes(tmp_path / "never")))
        while not (started := set(psutil.Process().children()) - before):
            await asyncio.sleep(0.01)
    assert not any(child.is_running() for child in started)


@pytest.mark.asyncio
async def test_the_radio_keeps_to_its_rate_and_hears_only_its_peers():
    events, own, loop = asyncio.Queue(), bound(), asyncio.get_running_loop()
    with bound() as peer, bound() as stranger:
        with UdpRadio(events.put_nowait, own, {"S1": peer.getsockname()}, {}, rate_bps=160e3) as radio:
            stranger.sendto(b"noise", own.getsockname())
            peer.sendto(b"frame", own.getsockname())
            assert await events.get() == Receive("S1", b"frame")
            radio.send("S1", bytes(70_000))
            radio.send("S9", b"no address")
            began_s = loop.time()
            radio.transmit("S1", bytes(1000), 1.0)
            assert await events.get() == Sent() and loop.time() - began_s > 0.049
            assert await loop.sock_recv(peer, 2**16) == bytes(1000)
        with pytest.raises(InputError, match="an address of its own"):
            UdpRadio(print, stranger, {"S1": peer.getsockname(), "S2": peer.getsockname()}, {})
        with pytest.raises(InputError, match="the address of S1, ::1 port 9: "):
            UdpRadio(print, stranger, {"S1": ("::1", 9)}, {})
        with pytest.raises(InputError, match="above 0, not 0"):
            UdpRadio(print, stranger, {}, {}, rate_bps=0)


@pytest.mark.asyncio
async def test_a_frame_that_outgrows_a_datagram_crosses_in_segments():
    events, (near, far), frame = asyncio.Queue(), (bound(), bound()), Random(0).randbytes(70_000)
    sender = UdpRadio(print, near, {"far": far.getsockname()}, {}, max_frame_bytes=65_507)
    with sender, UdpRadio(events.put_nowait, far, {"near": near.getsockname()}, {}):
        sender.send("far", frame)
        assert await asyncio.wait_for(events.get(), 30) == Receive("near", frame)


@pytest.mark.asyncio
async def test_a_job_whose_worker_is_killed_is_done_again(tmp_path, own):
    events, before = asyncio.Queue(), set(psutil.Process().children())
    async with WorkerProcessor(events.put_nowait, allow_code=True) as processor:
        processor.process_payload(Work("T0", 8.0, 1e9, "onboard_own:gated", bytes(tmp_path / "gate")))
        while not (started := set(psutil.Process().children()) - before):
            await asyncio.sleep(0.01)
        started.pop().kill()
        (tmp_path / "gate").touch()
        assert isinstance(await events.get(), Finished)


@pytest.mark.asyncio
async def test_an_alarm_replaces_the_last_and_rings_on_the_missions_clock():
    runtime = Runtime(time.time() - 1000)
    runtime.set_alarm(0.0)
    runtime.set_alarm(due_s := runtime.now_s() + 0.05)

    def handle(event):
        raise LookupError(event, runtime.now_s())

    with pytest.raises(LookupError) as rung:
        await runtime.run(handle)
    assert rung.value.args[0] == Wake() and 1000 < due_s - 1e-6 <= rung.value.args[1] < 1060


def test_the_watchdog_ends_a_stuck_loop_and_spares_an_idle_one():
    program = """
import asyncio, time
from flight.onboard.realtime import ProcessWatchdog

async def stick():
    with ProcessWatchdog() as watchdog:
        watchdog.arm(0.6)
        await asyncio.sleep(1)
        print("alive", flush=True)
        time.sleep(60)

asyncio.run(stick())
"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=50)
    assert (ran.returncode, ran.stdout) == (1, "alive\n") and "in stick" in ran.stderr


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"\xff", "not an agent's"),
        (b'{"format": 1}', "agent"),
        (b'{"format": 2}', "format 2"),
    ],
)
def test_a_bad_configuration_is_refused_by_name(tmp_path, content, cause):
    if content:
        (tmp_path / "S0.json").write_bytes(content)
    with pytest.raises(InputError, match=rf"S0\.json: .*{cause}"):
        read_configuration(tmp_path / "S0.json")


@pytest.mark.asyncio
async def test_a_worker_prints_no_plain_progress_into_a_json_log(monkeypatch, capfd):
    monkeypatch.setattr("common.logs._style", "json")
    outcomes = asyncio.Queue()
    async with WorkerProcessor(outcomes.put_nowait) as processor:
        processor.process_payload(Work("T0", 1.0, 1e9, "compress", bytes(9 * 2**20)))
        assert isinstance(await outcomes.get(), Finished)
    assert all(line.startswith("{") for line in capfd.readouterr().err.splitlines())
