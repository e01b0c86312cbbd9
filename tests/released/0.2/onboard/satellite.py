"""One satellite's flight software, with no harness. It needs only the agent's own install."""

import argparse
import asyncio
import json
import signal
import socket
from contextlib import suppress
from pathlib import Path

from common.node.storage import DiskStorage
from common.protocol.packets import Task
from flight.onboard import FlightComputer, Hardware
from flight.onboard.realtime import ProcessWatchdog, Runtime, UdpRadio, WorkerProcessor, read_configuration


class BenchSupply:
    def supply_w(self) -> float:
        return 20.0

    def charge_j(self) -> None:
        return None


async def fly(flags: argparse.Namespace) -> None:
    configuration = read_configuration(flags.configuration)
    name, runtime = configuration.agent.name, Runtime(flags.epoch)
    radio = UdpRadio(runtime.post, socket.socket(fileno=flags.socket), flags.peers, configuration.links)
    was_reset = flags.state.exists()
    flags.state.mkdir(exist_ok=True)
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, asyncio.current_task().cancel)

    def report(report: object) -> None:
        print(f"{runtime.now_s():7.3f} s  {name}: {report}", flush=True)

    async with WorkerProcessor(runtime.post) as processor:
        with radio, ProcessWatchdog() as watchdog:
            storage = DiskStorage(flags.state)
            hardware = Hardware(runtime, radio, BenchSupply(), processor, watchdog, storage, report)
            computer = FlightComputer(configuration.agent, hardware)
            computer.start(reset=was_reset)
            if flags.capture and not was_reset:
                image = flags.capture.read_bytes()
                task = Task("T0", name, 8.0 * len(image), 4.0, runtime.now_s() + 600, "compress")
                runtime.capture(task, image)
            await runtime.run(computer.handle)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configuration", help="from `sat2c config`")
    parser.add_argument("--socket", type=int, required=True, help="the descriptor of a bound UDP socket")
    parser.add_argument("--peers", type=json.loads, required=True, help='as in {"GS": ["127.0.0.1", 5700]}')
    parser.add_argument("--epoch", type=float, required=True, help="the mission's time zero, in Unix time")
    parser.add_argument("--state", type=Path, required=True, help="a folder that outlives a reset")
    parser.add_argument("--capture", type=Path, help="a file to compress and deliver")
    with suppress(asyncio.CancelledError, KeyboardInterrupt):
        asyncio.run(fly(parser.parse_args()))
