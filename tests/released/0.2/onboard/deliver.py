"""Deliver a file over S0 > S1 > GS on loopback, with no harness.

Each satellite is a process that runs satellite.py. This one is the ground: the planner and the station,
which are state machines like the agent, and so run on the same runtime and radio.
"""

import argparse
import asyncio
import json
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from common.node.core import Core
from common.payload import load_processor
from common.protocol.messages import Event, Process, Processed, Send, Sensors
from flight.onboard.realtime import Runtime, UdpRadio
from ground.planning.planner import Planner
from ground.station import Archive, Station, StationConfig
from sim.model.mission.onboard import configuration_json
from sim.model.mission.opening import open_mission

HERE = Path(__file__).parent


async def operate(name: str, core: Core, bound: socket.socket, peers: dict, epoch_unix_s: float) -> None:
    runtime = Runtime(epoch_unix_s)

    def handle(event: Event) -> None:
        reaction = core.step(runtime.now_s(), event, Sensors())
        for action in reaction.actions:
            if isinstance(action, Send):
                radio.send(action.to, action.frame)
            elif isinstance(action, Process):  # the station makes the product in its next step
                runtime.post(Processed(action.task))
            else:
                print(f"{runtime.now_s():7.3f} s  {name}: {action}", flush=True)
        runtime.set_alarm(reaction.wake_at_s)

    with UdpRadio(runtime.post, bound, peers, {}) as radio:
        await runtime.run(handle)


async def deliver(flags: argparse.Namespace, stack: ExitStack) -> bytes:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    sockets = {name: socket.socket(type=socket.SOCK_DGRAM) for name in ("S0", "S1", "GS", "planner")}
    for one in sockets.values():
        stack.enter_context(one).bind(("127.0.0.1", 0))
    peers, epoch_unix_s = {name: one.getsockname() for name, one in sockets.items()}, time.time()

    mission = open_mission(str(HERE / "pair.toml"), {"policy": flags.policy})
    product = asyncio.get_running_loop().create_future()
    archive = Archive(load_processor, lambda task, content: product.set_result(content))
    cores = {
        "planner": Planner(mission.planner_config(), {}),
        "GS": Station(StationConfig(mission.physics.cpu.ground_frequency_hz), archive),
    }

    for name in ("S1", "S0"):
        (folder / f"{name}.json").write_text(configuration_json(mission, name), "utf-8")  # sat2c config
        command = [
            flags.agent_python,
            HERE / "satellite.py",
            folder / f"{name}.json",
            "--state",
            folder / name,
        ]
        command += ["--socket", sockets[name].fileno(), "--peers", json.dumps(peers), "--epoch", epoch_unix_s]
        command += ["--capture", flags.file] if name == "S0" else []
        satellite = subprocess.Popen(list(map(str, command)), pass_fds=[sockets[name].fileno()])
        stack.enter_context(satellite)
        stack.callback(satellite.terminate)

    async with asyncio.timeout(flags.timeout), asyncio.TaskGroup() as group:
        nodes = [group.create_task(operate(n, cores[n], sockets[n], peers, epoch_unix_s)) for n in cores]
        await product
        for node in nodes:
            node.cancel()
    return product.result()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("product", type=Path, help="a new file, for the .xz that arrives")
    parser.add_argument("--policy", default="always-edge")
    parser.add_argument("--agent-python", default=sys.executable, help="the satellites' interpreter")
    parser.add_argument("--timeout", type=float, default=100.0, metavar="SECONDS")
    flags = parser.parse_args()
    if not flags.file.is_file() or not flags.file.stat().st_size or flags.product.exists():
        parser.error("name a file that has content, and a product that does not exist yet")
    try:
        with ExitStack() as stack:
            flags.product.write_bytes(asyncio.run(deliver(flags, stack)))
    except TimeoutError:
        sys.exit(f"nothing arrived in {flags.timeout:g} s")
