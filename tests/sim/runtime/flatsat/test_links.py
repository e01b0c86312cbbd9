"""One node's program in this process. The test holds the socket of its neighbour."""

import asyncio
import socket
import time
from contextlib import asynccontextmanager, suppress
from random import Random
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from common.flatsat.program import Options, Program
from common.node.storage import DiskStorage
from common.protocol.codec import pack_frame, unpack_frame
from common.protocol.messages import Decided, Option, Receive, Sent
from common.protocol.packets import Data, Hop, Plan, Release, Route, Task
from common.transport.segments import cut_frame
from flight.data.custody import stored_bundles
from flight.onboard.flatsat import satellite
from flight.onboard.flatsat.radio import ContactRadio
from sim.runtime.flatsat.folder import as_json
from tests.sim.runtime.flatsat.test_setup import configs_of
from tests.support import chain


@asynccontextmanager
async def satellite_program(folder, max_frame_bytes=65_507, settings=None, **link):
    """S0, with the events that its devices raise and the lines that it prints."""
    scenario = {"network": {"stations": ["GS"], "links": [{"a": "S0", "b": "GS", "distance_km": 900} | link]}}
    config = configs_of(scenario | (settings or {}), folder, max_frame_bytes)["S0"]
    program, events, lines = (
        Program(config, Options(folder / "S0.json", None, False, False), None),
        asyncio.Queue(),
        [],
    )
    program.events.post = events.put_nowait
    program.console._print = lambda descriptor, level, text, task: lines.append(text)
    with socket.socket(type=socket.SOCK_DGRAM) as station:
        station.bind((config.nodes["GS"].host, config.nodes["GS"].port))
        station.connect((config.own.host, config.own.port))
        station.setblocking(False)
        station.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)  # as a node's own socket has
        async with program.links.open(), asyncio.timeout(30):
            yield SimpleNamespace(program=program, events=events, lines=lines, station=station)


async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)


@pytest.mark.asyncio
async def test_a_link_that_sets_cuts_the_frame_on_the_air_and_then_carries_nothing(tmp_path):
    async with satellite_program(tmp_path, rate_bps=8e3, start_s=100, end_s=110) as one:
        radio, clock = ContactRadio(one.program), one.program.events
        content = Random(0).randbytes(1000)
        data = Data(
            Task("T", "S0", 8e3, 4.0, 9.0),
            "raw",
            1.0,
            8e3,
            0,
            9.0,
            0.0,
            None,
            0,
            1,
            True,
            content,
            fragment=(0.0, 8e3),
        )
        for time_s in (99.0, 111.0):
            clock.now_s = lambda time_s=time_s: time_s
            radio.send("GS", pack_frame(Release("lost")))
            radio.transmit("GS", pack_frame(data), 10.0)
            assert radio.links() == {} and await one.events.get() == Sent(0.0)
        clock.now_s, clock.call_at = lambda: 109.75, lambda time_s, callback: callback()
        radio.transmit("GS", pack_frame(data), 10.0)
        head = unpack_frame(await asyncio.get_running_loop().sock_recv(one.station, 2**16))
        assert (head.payload, head.more, await one.events.get()) == (content[:250], False, Sent(2000.0))


@pytest.mark.asyncio
async def test_a_long_plan_crosses_a_small_radio_and_damage_is_counted(tmp_path):
    routes = tuple(Route(f"T{number}", 1, 9.0, (Hop("GS", 5.0, 9e5, 20.0),)) for number in range(1000))
    frame = pack_frame(Plan(1, 0.0, 9.0, routes))
    async with satellite_program(tmp_path, max_frame_bytes=1000) as one:
        with socket.socket(type=socket.SOCK_DGRAM) as stranger:
            stranger.sendto(pack_frame(Release("T0")), one.station.getpeername())
        for damaged in (b"\xc1", b"\x94noise", frame[:500]):
            one.station.send(damaged)
        for datagram in cut_frame(frame, 1000):
            one.station.send(datagram)
            await asyncio.sleep(0)
        assert await one.events.get() == Receive("GS", frame) and len(frame) > 2**16
        assert one.program.links.dropped == 4 and "(4 so far): from GS: wrong checksum" in one.lines[-1]
        one.program.links.send("GS", frame)
        time.sleep(0.05)  # on a busy machine, all the segments fall due at once
        for datagram in cut_frame(frame, 1000):
            assert await asyncio.get_running_loop().sock_recv(one.station, 2**16) == datagram


@pytest.mark.asyncio
async def test_a_file_waits_in_the_inbox_while_the_disk_is_full(tmp_path, monkeypatch):
    disk = SimpleNamespace(free=1000)
    monkeypatch.setattr("shutil.disk_usage", lambda folder: disk)
    async with satellite_program(tmp_path) as one:
        one.program.links.send = lambda to, frame: None
        scene = one.program.subfolder("inbox") / "scene"
        scene.write_bytes(b"pixels")
        flying = asyncio.create_task(satellite._fly(one.program))
        await until(lambda: any("no room for it yet" in line for line in one.lines))
        assert any("is full, so custody is refused" in line for line in one.lines) and scene.exists()
        disk.free = 10**6
        await until(lambda: "taken from the inbox: 6 bytes" in one.lines[-1])
        flying.cancel()
        with suppress(asyncio.CancelledError):
            await flying
    assert not scene.exists() and list((tmp_path / "taking").iterdir()) == []


@asynccontextmanager
async def flying_with_a_small_store(folder, **settings):
    """S0, which can store 1,000 bytes and has no route."""
    settings["agent"] = {"storage_bits": 8000} | settings.get("agent", {})
    async with satellite_program(folder, settings=settings) as one:
        one.program.links.send = lambda to, frame: None
        one.inbox = one.program.subfolder("inbox")
        one.count = lambda words: sum(words in line for line in one.lines)
        flying = asyncio.create_task(satellite._fly(one.program))
        try:
            yield one
        finally:
            flying.cancel()
            with suppress(asyncio.CancelledError):
                await flying


@pytest.mark.asyncio
async def test_files_wait_for_a_full_store_in_their_order_and_with_one_line(tmp_path):
    async with flying_with_a_small_store(tmp_path) as one:
        for name, size_bytes in {"a": 600, "b": 600, "c": 600, "d": 100}.items():
            (one.inbox / name).write_bytes(bytes(size_bytes))
        await until(lambda: one.count("room"))
        await asyncio.sleep(0.25)
        assert sorted(path.name for path in one.inbox.iterdir()) == ["b", "c", "d"]
        assert len({line for line in one.lines if "room" in line}) == 1
        (one.inbox / "b").unlink()
        (one.inbox / "c").unlink()
        await until(lambda: one.count("taken from the inbox") == 2)


@pytest.mark.asyncio
async def test_a_file_evicts_late_data_if_the_scenario_says_so(tmp_path):
    settings = {"agent": {"when_full": "evict"}, "traffic": {"deadline_s": 0.3}}
    async with flying_with_a_small_store(tmp_path, **settings) as one:
        (one.inbox / "a").write_bytes(b"a" * 600)
        (one.inbox / "b").write_bytes(b"b" * 600)
        await until(lambda: one.count("taken from the inbox") == 2)
    ((bundle,),) = stored_bundles(DiskStorage(tmp_path / "state").load("S0")).values()
    assert bundle.payload == b"b" * 600 and one.count("-b: it was late") == 1


@pytest.mark.asyncio
async def test_an_inbox_that_is_taken_away_is_made_again(tmp_path):
    async with flying_with_a_small_store(tmp_path) as one:
        await until(lambda: one.count("running"))
        one.inbox.rmdir()
        await until(one.inbox.exists)


@pytest.mark.asyncio
async def test_the_console_names_the_helpers_that_are_to_process_a_task(tmp_path):
    async with satellite_program(tmp_path) as one:
        one.program.console.report(Decided("T", (), Option(1.0, 1e9, 1.0, 1.0, True, helpers=("S1", "S2"))))
    assert one.lines == ["will be processed by S1, S2"]


@pytest.mark.asyncio
@pytest.mark.parametrize("killed_at", ["read_bytes", "unlink"], ids=["before storing", "after storing"])
async def test_a_file_that_was_being_taken_at_a_kill_becomes_one_task(killed_at, tmp_path, monkeypatch):
    async with satellite_program(tmp_path) as one:
        one.program.links.send = lambda to, frame: None
        (one.program.subfolder("inbox") / "scene").write_bytes(b"pixels")
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(f"pathlib.Path.{killed_at}", lambda *_, **__: 1 / 0)
            await satellite._fly(one.program)
        (claim,) = (tmp_path / "taking").iterdir()
        flying = asyncio.create_task(satellite._fly(one.program))
        await until(lambda: not claim.exists())
        flying.cancel()
        with suppress(asyncio.CancelledError):
            await flying
    ((bundle,),) = stored_bundles(DiskStorage(tmp_path / "state").load("S0")).values()
    assert bundle.payload == b"pixels" and claim.name.endswith(bundle.task.id)


@pytest.mark.asyncio
async def test_windows_that_run_out_are_renewed_from_the_configuration(tmp_path, monkeypatch):
    monkeypatch.setattr("common.flatsat.program._RENEWAL_CHECK_S", 0.01)
    config = configs_of(chain(900), tmp_path)["S0"]
    path, run_out = tmp_path / "S0.json", replace(config, windows=[], windows_until_s=-1.0)
    path.write_bytes(as_json(run_out))
    program, complaints = Program(run_out, Options(path, None, False, False), None), []
    program.console.complain = complaints.append
    renewing = asyncio.create_task(program.renew_windows())
    async with program.links.open(), asyncio.timeout(30):
        await until(lambda: complaints)
        path.write_bytes(as_json(config))
        await until(lambda: program.links.windows.readings(0.0))
    renewing.cancel()
    assert "S0.json end at -1 s; replace it" in complaints[0]
