"""The harness's lag behind the wall clock, and the time that an agent takes to decide and to start."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import zmq

from benchmarks.measure import SAT2C, Row, median_s
from common.protocol.packets import Hop, planned_channels
from flight.policies.base import Job, Policy, choose
from sim.engine.configs import agent_config
from sim.engine.interfaces import Observer
from sim.interface import api
from sim.model.mission.opening import open_mission
from sim.model.results.model import Spread
from sim.runtime.emulate import Launch, emulate

STEPS_PER_S, TASKS_PER_S, STREAM_S = 500, 28, 10
FIVE_HOPS_KM = (2183, 2183, 3000, 2183, 900)
# At 0.9272 s only the cloud is in time, and only at a price.
DECISIONS = (("slack", 10.0, 100e-6), ("tight", 0.9272, 1e-3))


def rows() -> Iterator[Row]:
    timings = [api.run("paper", mode="realtime").timing for _ in range(3)]
    lag = sorted((timing.harness_lag for timing in timings if timing), key=lambda lag: lag.p99_s)[1]
    yield Row("The harness's real-time lag on `paper`", "p99 2 ms", _in_ms(lag), lag.p99_s <= 2e-3)

    for load, measure in (("evenly spaced", _even_steps), ("in a stream of tasks", _task_stream)):
        delay, steps_per_s = sorted((measure() for _ in range(3)), key=lambda run: run[0].p99_s)[1]
        job = f"How late steps leave for an outside node, at {steps_per_s:.0f} a second, {load}"
        yield Row(job, "p99 2 ms", _in_ms(delay), delay.p99_s <= 2e-3)

    for name, deadline_s, target_s in DECISIONS:
        took_s = _decision_s(deadline_s, priced=name == "tight")
        job = f"A five-hop decision on board, {name} deadline"
        yield Row(job, f"{1e6 * target_s:,.0f} µs", f"{1e6 * took_s:.0f} µs", took_s <= target_s)

    for program, *arguments in (("sat2c-agent", "--id", "S0"), ("sat2c-ground",)):
        with TemporaryDirectory() as cache:
            # An installed package has its bytecode compiled, which a checkout may not.
            environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
            took_s = median([_start_s(environment, program, *arguments) for _ in range(6)][1:])
        yield Row(f"`{program}`, from its start to its hello", "0.2 s", f"{took_s:.3f} s", took_s <= 0.2)


def _in_ms(spread: Spread) -> str:
    p99, middle, worst = (1e3 * time_s for time_s in (spread.p99_s, spread.median_s, spread.worst_s))
    return f"p99 {p99:.2f} ms (median {middle:.2f}, worst {worst:.2f})"


class _StepCount(Observer):
    steps = 0

    def exchanged(self, *_: object) -> None:
        self.steps += 1


def _even_steps() -> tuple[Spread, float]:
    ticker = [sys.executable, "-m", "benchmarks.ticker", "S0", "{endpoint}", str(STEPS_PER_S)]
    return _step_delay(ticker, [{"source": "S0"}])


def _task_stream() -> tuple[Spread, float]:
    """Each task is a burst of some 18 steps, to the source, a relay, the planner and a station."""
    agent = [str(Path(SAT2C).with_name("sat2c-agent")), "--id", "S0", "--connect", "{endpoint}"]
    releases_s = (number / TASKS_PER_S for number in range(TASKS_PER_S * STREAM_S))
    return _step_delay(agent, [{"source": "S0", "size_bits": 1000, "release_s": at_s} for at_s in releases_s])


def _step_delay(command: list[str], tasks: list[dict[str, object]]) -> tuple[Spread, float]:
    """With S0 outside. Also returns the steps a second, to all nodes."""
    links = [{"a": "S0", "b": "S1", "distance_km": 2183}, {"a": "S1", "b": "GS", "distance_km": 900}]
    scenario = {"network": {"stations": ["GS"], "links": links}, "tasks": tasks, "duration_s": STREAM_S}
    count = _StepCount()
    with TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        endpoint = f"ipc://{folder}/hub"
        how = Launch("realtime", external=("S0",), listen=(endpoint,))
        words = [endpoint if word == "{endpoint}" else word for word in command]
        with subprocess.Popen(words, stderr=subprocess.DEVNULL) as node:
            try:
                timing = emulate(open_mission(scenario, {}), how, [count]).timing
            finally:
                node.kill()
    assert timing and timing.step_delay
    return timing.step_delay, count.steps / STREAM_S


def _decision_s(deadline_s: float, priced: bool) -> float:
    """From the route's hops to the option chosen, with both options weighed."""
    mission = open_mission("chain", {})
    config = agent_config(mission, "S0")
    policy, budget_w = Policy(config), config.power_budget_w
    hops = [
        Hop(
            f"S{number}",
            mission.physics.gain_per_w(number == len(FIVE_HOPS_KM), 1e3 * km),
            1e3 * km,
            budget_w,
        )
        for number, km in enumerate(FIVE_HOPS_KM, start=1)
    ]

    def decide() -> None:
        _, chosen = choose(policy, Job(1.2e6, 4, deadline_s, planned_channels(config.radio, hops), budget_w))
        assert chosen and (chosen.price_w > 0) == priced

    return median_s(decide, repeats=2001)


def _start_s(environment: dict[str, str], program: str, *arguments: str) -> float:
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.rcvtimeo = 10_000
        endpoint = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        began_s = time.perf_counter()
        command = [Path(SAT2C).with_name(program), *arguments, "--connect", endpoint]
        with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
            try:
                socket.recv_multipart()
                return time.perf_counter() - began_s
            finally:
                process.kill()
