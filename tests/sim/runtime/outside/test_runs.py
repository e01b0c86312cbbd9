"""Whole runs with real outside programs."""

import json
import shlex
from pathlib import Path

import pytest
from msgspec import to_builtins

import sim
from common.errors import EmulationError, InputError
from common.protocol.messages import Capture, Process, Transmit
from sim.engine.interfaces import Observer
from sim.runtime.outside.keyring import make_keys
from tests.sim.runtime.outside.bench import AGENT, EXAMPLE, Relay, all_emulated, noisy_cable, run_with
from tests.support import ROOT, SAT2C, chain


class Once(Observer):
    """Acts after the first step of a node that `when` picks."""

    def __init__(self, node, when, act):
        self.node, self.when, self.act = node, when, act

    def exchanged(self, exchange):
        if exchange.node == self.node and self.when(exchange.step, exchange.reply):
            self.node = None
            self.act()


def test_the_printed_commands_attach_an_agent_a_group_and_the_planner(programs, tmp_path):
    keys = tmp_path / "the keys"
    make_keys(keys, [["S115"], [f"S{number}" for number in range(20, 100)], ["planner"]])
    external = ["--external", "S115,S20..S99,planner", "--keys", keys]
    run = programs.start(SAT2C, "run", "paper", "--json", "--workers", 1, *external)
    assert run.stderr.readline() == "Waiting up to 120 s for S115,S20..S99,planner. Attach with:\n"
    commands = [shlex.split(run.stderr.readline()) for _ in range(3)]
    assert commands[1][:4] == ["sat2c-agent", "--id", "S20..S99", "--connect"]
    assert commands[1][4].startswith("tcp://127.0.0.1:")
    outside = [programs.start(Path(SAT2C).with_name(name), *words) for name, *words in commands]

    result = json.loads(run.communicate(timeout=60)[0])
    assert result["digest"] == all_emulated().digest
    assert result["tasks"] == json.loads(all_emulated().to_json())["tasks"]
    assert result["summary"]["processes"] == 4
    assert [process.wait(10) for process in (run, *outside)] == [0, 0, 0, 0]


def test_the_example_gives_the_emulated_result_as_source_and_relay(programs):
    # An edge source, a cloud source, a relay, and a relay with a downlink.
    nodes, started = ("S115", "S70", "S113", "S91"), []

    def attach(endpoint):
        started.extend(programs.start(*EXAMPLE, "--id", node, "--connect", endpoint) for node in nodes)

    result = run_with(attach, nodes)
    assert set(nodes) <= {node for task in result.tasks for node in task.route}
    assert (result.digest, result.violations) == (all_emulated().digest, [])
    assert [process.wait(10) for process in started] == [0] * 4


def test_a_serial_line_with_corrupted_bytes_gives_the_emulated_result(programs):
    with noisy_cable(error_rate=1 / 700) as ((near, far), errors):
        agent = programs.start(*AGENT, "--id", "S113..S115", "--connect", far)
        assert "calling the harness" in agent.stderr.readline()  # so it starts first
        result = run_with(lambda _: None, ("S113..S115",), listen=(near,))
        assert agent.wait(10) == 0
    assert min(errors) >= 3
    assert to_builtins(result.tasks) == to_builtins(all_emulated().tasks)
    assert result.summary.overhead == all_emulated().summary.overhead


def test_a_connection_that_drops_with_a_reply_changes_nothing(programs):
    with Relay() as relay:
        cut = Once("S115", lambda step, _: step.sequence == 2, lambda: setattr(relay, "cut", True))
        result = run_with(
            lambda endpoint: programs.start(*AGENT, "--id", "S115", "--connect", relay.to(endpoint)),
            ("S115",),
            observers=[cut],
        )
    assert relay.connections >= 2
    assert (result.digest, result.events) == (all_emulated().digest, all_emulated().events)


@pytest.mark.parametrize(
    ("node", "when"),
    [
        ("S1", lambda _, reply: any(isinstance(action, Transmit) for action in reply.actions)),
        ("S0", lambda step, _: isinstance(step.event, Capture)),
    ],
    ids=["a relay with custody", "a source with half a file"],
)
def test_an_agent_that_is_killed_and_started_again_loses_nothing(programs, tmp_path, node, when):
    (tmp_path / "image").write_bytes(bytes(range(256)) * 300)
    scenario = chain(2183, 900, task={"file": str(tmp_path / "image"), "processor": "compress"})
    lives = []

    def start(endpoint):
        lives.append(programs.start(*AGENT, "--state-dir", tmp_path, "--id", node, "--connect", endpoint))

    def restart():
        lives[0].kill()
        lives[0].wait()
        start(lives[0].args[-1])

    result = run_with(start, (node,), scenario, [Once(node, when, restart)], tmp_path / "run.mcap")
    undisturbed = run_with(None, (), scenario)
    assert [event.node for event in result.events if event.kind == "up"] == [node]
    assert (result.tasks[0].status, result.violations) == ("delivered", [])
    assert result.tasks[0].product == undisturbed.tasks[0].product
    assert lives[1].wait(10) == 0
    assert sim.replay(tmp_path / "run.mcap").agrees


def test_a_restart_without_state_loses_the_task_by_name_and_replays(programs, tmp_path):
    lives, path = [], tmp_path / "run.mcap"

    def start(endpoint):
        lives.append(programs.start(*AGENT, "--id", "S0", "--connect", endpoint))

    def restart():
        lives[0].kill()
        lives[0].wait()
        start(lives[0].args[-1])

    processing = Once("S0", lambda _, reply: any(isinstance(a, Process) for a in reply.actions), restart)
    (task,) = run_with(start, ("S0",), "chain", [processing], path).tasks
    assert (task.status, "started again without its state" in task.reason) == ("lost", True)
    assert sim.replay(path).agrees and sim.replay(path, only="S0").agrees


def test_an_outside_agent_that_crashes_says_so_too(programs, monkeypatch):
    monkeypatch.chdir(ROOT)
    agents = []

    def start(endpoint):
        policy = ["--policy", "tests.sim.runtime.recording.test_recorder:CrashAtRelay", "--allow-code"]
        agents.append(programs.start(*AGENT, *policy, "--id", "S1", "--connect", endpoint))

    with pytest.raises(EmulationError, match="S1 crashed"):
        run_with(start, ("S1",), "chain")
    assert "no power" in agents[0].communicate(timeout=20)[1] and agents[0].returncode == 3


def test_two_runs_cannot_listen_on_one_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="another program is listening"):
        run_with(
            lambda at: run_with(None, ("S1",), "chain", listen=(at,)), ("S1",), "chain", listen=("ipc://hub",)
        )


def test_a_real_time_run_with_an_outside_agent_replays_alone_and_whole(programs, tmp_path):
    def start(endpoint):
        programs.start(*AGENT, "--id", "S1", "--connect", endpoint)

    path = tmp_path / "run.mcap"
    result = run_with(start, ("S1",), "chain", recording=path, mode="realtime", speed=20.0)
    assert result.tasks[0].latency_s > all_emulated("chain").tasks[0].latency_s
    assert sim.replay(path, only="S1").agrees
    assert sim.replay(path).agrees


def test_a_scenario_can_reboot_an_outside_satellite(programs):
    scenario = chain(2183, 900, faults=[{"kind": "reboot", "satellite": "S1", "at_s": 0.0085}])
    result = run_with(lambda at: programs.start(*AGENT, "--id", "S1", "--connect", at), ("S1",), scenario)
    assert result.tasks[0].faults and result.digest == run_with(None, (), scenario).digest


def test_an_absent_or_vanished_agent_ends_the_run_by_name(programs):
    with pytest.raises(EmulationError, match=r"S1..S3 did not attach within 0.05 s \(see --wait\)"):
        run_with(lambda _: None, ("S1..S3",), "chain", wait_s=0.05)
    agents = []
    kill = Once("S0", lambda *_: True, lambda: (agents[0].kill(), agents[0].wait()))
    with pytest.raises(EmulationError, match=r"S0 gave no answer within 1 s \(see --timeout\)"):
        run_with(
            lambda at: agents.append(programs.start(*EXAMPLE, "--id", "S0", "--connect", at)),
            ("S0",),
            "chain",
            [kill],
            timeout_s=1.0,
        )
