"""Campaigns against an outside agent: sound ones are cleared, and a flaw is called the agent's."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from msgspec.structs import replace

from sim.analysis.stress.campaign import Subject
from sim.analysis.stress.outside_agent import OutsideAgent
from sim.analysis.stress.outside_campaign import draw_outside_campaign
from sim.analysis.stress.run import run_stress
from sim.model.mission.opening import open_mission
from sim.runtime.launch.options import Launch
from sim.runtime.outside.attachment import Attachment, attached
from tests.sim.analysis.conformance import agents
from tests.sim.analysis.conformance.flaws import IN_THE_EXAMPLE
from tests.sim.runtime.outside.bench import EXAMPLE, Programs, run_with
from tests.support import chain, drawn, sat2c, sat2c_here

PLACES = ["--id", "{id}", "--connect", "{endpoint}"]
DROPS = ('self.hold({**kept, "hop": hop + 1}, "ready")', "pass")
WITH_A_REBOOT = chain(2183, 900, faults=[{"kind": "reboot", "satellite": "S1", "at_s": 0.0095}])


def outside(agent, node="S1", **hello):
    """In this process, behind a gateway that has no transport."""
    registry = SimpleNamespace(
        nodes=[node], holders={node: SimpleNamespace(hello=replace(agent.hello, **hello))}
    )
    gateway = Mock(registry=registry, exchange=lambda node, step, timeout_s: agent.ask(step))
    return OutsideAgent(Attachment(gateway, [], Launch()))


def stress(agent, folder, runs=10, scenario="chain", **how):
    return run_stress(open_mission(scenario, {}), runs, folder, outside=agent, **how)


@pytest.mark.parametrize("folder", [agents.EXAMPLE, agents.RELEASED], ids=["example", "released"])
def test_a_sound_agent_is_cleared(folder, tmp_path):
    result = stress(outside(agents.example(folder)), tmp_path)
    assert (result.failures, result.external) == ([], "S1")
    assert result.faults["reboot"].hit_traffic


def test_a_reset_may_cost_its_data_only_to_one_that_does_not_say_keeps_state(tmp_path):
    honest, boastful = outside(agents.example()), outside(agents.example(), keeps_state=True)
    result = stress(honest, tmp_path, scenario=WITH_A_REBOOT, as_is=True)
    assert (result.failures, result.tasks) == ([], {"pending": 1})
    (failure,) = stress(boastful, tmp_path, scenario=WITH_A_REBOOT, as_is=True).failures
    assert failure.text.startswith("S1 says keeps_state, but forgot its custody of T0 in the reset")


def test_one_that_forgets_its_custody_is_caught_and_shrunk(tmp_path):
    forgetful = outside(agents.example(), keeps_state=True)
    failure = next(one for one in stress(forgetful, tmp_path, runs=6).failures if one.invariant == "custody")
    assert "forgot its custody" in failure.text
    assert failure.text.endswith("With Sat2C's agent as S1, it passes")
    shrunk = open_mission(failure.scenario_file, {})
    assert [(fault.kind, fault.satellite) for fault in shrunk.faults] == [("reboot", "S1")]
    assert stress(forgetful, tmp_path, scenario=failure.scenario_file, as_is=True).failed_runs


def test_one_that_never_asks_for_a_route_is_not_taken_for_the_network(tmp_path):
    outage = chain(
        2183, 900, faults=[{"kind": "link-out", "link": ["S1", "GS"], "at_s": 0.005, "duration_s": 1}]
    )
    mute = outside(agents.example(agents.EXAMPLE, *IN_THE_EXAMPLE["never asks for a route"][:2]))
    (failure,) = stress(mute, tmp_path, scenario=outage, as_is=True).failures
    assert (failure.invariant, failure.text[:14]) == ("custody", "S1 dropped T0,")


def test_a_satellite_off_every_route_is_made_a_source():
    fork = drawn({"S0-S2": 2183, "S2-GS": 900, "S1-S2": 3000}, ["S0"])
    subject = Subject.of(open_mission(fork, {}), 120.0, "small")
    document = draw_outside_campaign(subject, outside(agents.example()), seed=0, run=0)
    assert document["tasks"][0]["source"] == "S1"


def altered(folder, sound, flawed):
    for name, text in agents.sources(agents.EXAMPLE, sound, flawed).items():
        (folder / f"{name}.py").write_text(text)
    return [EXAMPLE[0], str(folder / "agent.py")]


def test_a_run_blames_the_agent_that_dropped_a_task(tmp_path):
    command = altered(tmp_path, *DROPS)
    with Programs() as programs:
        result = run_with(
            lambda at: programs.start(*command, "--id", "S1", "--connect", at), ("S1",), "chain"
        )
    assert result.tasks[0].reason.startswith("S1 dropped it: since 3.5")


def test_a_command_that_ends_is_reported_and_started_again(tmp_path):
    command = altered(
        tmp_path, "socket.send(last_reply)", 'sys.exit(9) if event.get("reset") else socket.send(last_reply)'
    )
    with attached([["S1"]], Launch.of("inproc", external="S1", command=[*command, *PLACES])) as attachment:
        fragile = OutsideAgent(attachment)
        (failure,) = stress(fragile, tmp_path, scenario=WITH_A_REBOOT, as_is=True).failures
        assert (failure.invariant, failure.text) == ("crash", "S1: its command ended with status 9")
        assert stress(fragile, tmp_path, as_is=True).tasks == {"delivered": 1}


def stress_listening(folder, board, runs):
    """Stress whatever the shell script `board` starts. It gets the endpoint, and then an agent's command."""
    endpoint = f"ipc://{folder}/hub"
    flags = [
        "--listen",
        endpoint,
        "--runs",
        runs,
        "--mix",
        "small",
        "--wait",
        20,
        "--timeout",
        2,
        "--out",
        folder,
        "--json",
    ]
    with subprocess.Popen(["sh", "-c", board[0], endpoint, *board[1:]], start_new_session=True) as shell:
        try:
            finished = sat2c_here("stress", "chain", "--external", "S1", *flags)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    return finished.exit_code, json.loads(finished.stdout)


ONCE = '"$@" --id S1 --connect "$0"'


def dying(folder, when):
    """The example, killed in place of an answer while `when` holds. `lives` counts its earlier deaths."""
    deaths = str(folder / "deaths")
    death = (
        f"lives = os.path.exists({deaths!r}); "
        f"(open({deaths!r}, 'w').close(), os.kill(os.getpid(), 9)) if {when} else socket.send(last_reply)"
    )
    return altered(folder, "socket.send(last_reply)", death)


def test_a_healthy_device_passes(tmp_path):
    status, result = stress_listening(tmp_path, [ONCE, *EXAMPLE], runs=5)
    assert (status, result["runs"], result["failures"], result["stopped"]) == (0, 5, [], None)


@pytest.mark.parametrize(
    "when",
    ["sequence == 2", 'sequence > 40 and event["type"] == "boot"', "sequence == 60"],
    ids=["while its abilities are tried", "at a boot", "in a campaign"],
)
def test_a_device_that_restarts_by_itself_fails_crash_and_nothing_else(tmp_path, when):
    board = [f"{ONCE}; {ONCE}", *dying(tmp_path, f"not lives and {when}")]
    status, result = stress_listening(tmp_path, board, runs=8)
    assert (status, result["runs"], result["stopped"]) == (1, 8, None)
    ((invariant, text),) = [(failure["invariant"], failure["text"]) for failure in result["failures"]]
    assert (invariant, text[:22]) == ("crash", "S1 restarted by itself")


def test_campaigns_stop_once_the_device_is_gone_for_good(tmp_path, monkeypatch):
    monkeypatch.setattr("sim.runtime.outside.attachment._LEAST_RETURN_S", 0)
    board = [ONCE, *dying(tmp_path, "sequence == 60")]
    status, result = stress_listening(tmp_path, board, runs=1000)
    assert (status, result["failed_runs"], result["stopped"][:10]) == (1, 1, "S1 is gone")
    (failure,) = result["failures"]
    assert (failure["invariant"], failure["run"]) == ("crash", result["runs"] - 1)
    assert open_mission(failure["scenario_file"], {}).faults


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--", "true"], "need --external"),
        (["--external", "S9", "--", "true"], "--external takes one satellite, and 'S9' is none"),
        (["--external", "S1", "--workers", "2", "--", "true"], "one campaign at a time"),
    ],
)
def test_bad_flags_are_named(arguments, cause):
    finished = sat2c("stress", "chain", *arguments)
    assert (finished.returncode, cause in finished.stderr) == (2, True)
