"""Recordings held against the user's own flight code, for which the agent in C stands."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from xml.etree import ElementTree

import pytest

import sim
from common import EmulationError, InputError
from sim.analysis.replay.wording import describe_replay
from sim.runtime.recording.reader import Recording
from tests.examples.c_agent import build, needs_compiler
from tests.sim.runtime.outside.bench import AGENT, Programs
from tests.support import ROOT, SAT2C, chain, drawn, sat2c_here

pytestmark = needs_compiler

SOURCES = ROOT / "examples" / "c_agent"
PLACES = ["{id}", "{device}"]
REBOOT = chain(2183, 900, faults=[{"kind": "reboot", "satellite": "S1", "at_s": 0.0085}])


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return [build(SOURCES, tmp_path_factory.mktemp("sound")), *PLACES]


@pytest.fixture(scope="module")
def loud(tmp_path_factory):
    """The agent in C, with every power 2% too high."""
    folder = tmp_path_factory.mktemp("loud")
    sources = shutil.copytree(SOURCES, folder / "sources", ignore=shutil.ignore_patterns("build"))
    text = (sources / "core" / "power.c").read_text()
    assert text.count("    return power_w;") == 1
    (sources / "core" / "power.c").write_text(
        text.replace("    return power_w;", "    return 1.02 * power_w;")
    )
    return [build(sources, folder), *PLACES]


@pytest.fixture(scope="module")
def recordings(tmp_path_factory, sound):
    """A folder of two runs in which the agent in C flew S1."""
    folder = tmp_path_factory.mktemp("recordings")
    for name, scenario in (("chain", "chain"), ("reboot", REBOOT)):
        sim.run(scenario, mode="inproc", external="S1", command=sound, record=folder / f"{name}.mcap")
    return folder


@pytest.mark.parametrize("only", [None, "S1"])
def test_a_recording_replays_against_the_agent_that_made_it(recordings, sound, only):
    replay = sim.replay(recordings / "reboot.mcap", only=only, external="S1", command=sound, tolerance=0)
    assert (replay.agrees, replay.external, replay.recorded_external) == (True, ["S1"], ["S1"])


@pytest.mark.parametrize("flags", [[], ["--only", "S1"]], ids=["whole", "alone"])
def test_an_error_in_its_power_is_named_with_its_hop(recordings, loud, flags):
    finished = sat2c_here("replay", recordings / "chain.mcap", *flags, "--external", "S1", "--", *loud)
    assert finished.exit_code == 1
    assert "S1, task T0, hop 1 (S1 > S2)\n  packet data\n  field  transmit.power_w" in finished.stdout
    assert "(+2%)" in finished.stdout and "-- COMMAND" not in finished.stdout


def test_the_hop_is_named_even_if_a_sources_report_differs_first(sound, loud, tmp_path):
    sim.run("chain", mode="inproc", external="S*", command=sound, record=tmp_path / "all.mcap")
    replay = sim.replay(tmp_path / "all.mcap", external="S0..S4", command=loud)
    assert replay.difference.field.startswith("decided.")
    assert (replay.transmission.hop, replay.transmission.to) == (0, "S1")
    assert replay.transmission.new == pytest.approx(1.02 * replay.transmission.old)


def test_without_the_flag_the_difference_names_the_packet_and_the_flag(recordings):
    replay = sim.replay(recordings / "chain.mcap")
    found = replay.difference
    assert (found.node, found.field, found.old, found.new) == ("S1", "send.frame", None, "telemetry")
    assert "add: --external S1 -- COMMAND" in describe_replay(replay)


def test_an_outside_agent_with_every_feature_is_known_from_the_recording_too(tmp_path):
    agent = [
        *AGENT,
        "--id",
        "{id}",
        "--connect",
        "{endpoint}",
        "--policy",
        "max-power",
    ]
    sim.run("chain", mode="inproc", external="S2", command=agent, record=tmp_path / "run.mcap")
    assert "An outside program flew S2" in describe_replay(sim.replay(tmp_path / "run.mcap"))


def test_an_agent_is_asked_only_what_it_declares_today(sound, tmp_path):
    sim.run("chain", mode="inproc", record=tmp_path / "ours.mcap")
    replay = sim.replay(tmp_path / "ours.mcap", external="S1", command=sound)
    assert (replay.agrees, replay.redeclared, replay.effect.new.delivered) == (False, ["S1"], 1)
    assert "S1 declares other features" in describe_replay(replay)


def test_an_agent_that_the_recording_never_steps_is_said_to_be_untested(sound, tmp_path):
    sim.run(drawn({"S0-GS": 900, "S1-GS": 900}, ["S0"]), mode="inproc", record=tmp_path / "idle.mcap")
    replay = sim.replay(tmp_path / "idle.mcap", external="S1", command=sound)
    assert "The recording has no step for S1" in describe_replay(replay)


def test_one_board_on_a_serial_line_serves_a_whole_folder(recordings, sound, tmp_path):
    """The agent in C exits at a bye, so it could not if each recording had a session of its own."""
    line, junit = tmp_path / "uart", tmp_path / "replay.xml"
    flags = ["--external", "S1", "--listen", f"pty://{line}", "--wait", 20, "--junit", junit, "--json"]
    with Programs() as programs:
        harness = programs.start(SAT2C, "replay", recordings, *flags)
        while not line.exists() and harness.poll() is None:
            time.sleep(0.02)
        board = programs.start(sound[0], "S1", line)
        printed, _ = harness.communicate(timeout=60)
        assert (harness.returncode, board.wait(10)) == (0, 0)
    assert [replay["agrees"] for replay in json.loads(printed)] == [True, True]
    assert ElementTree.parse(junit).getroot().attrib["tests"] == "2"


def test_a_crash_in_one_recording_leaves_the_next_to_be_judged(recordings, sound, tmp_path):
    sim.run(chain(2183, 900, radio={"modes": "dvb-s2"}), mode="inproc", record=tmp_path / "modes.mcap")
    files = [tmp_path / "modes.mcap", recordings / "chain.mcap"]
    finished = sat2c_here("replay", *files, "--json", "--external", "S1", "--", *sound)
    crashed, judged = json.loads(finished.stdout)
    assert (finished.exit_code, "S1 crashed" in crashed["error"], judged["agrees"]) == (3, True, True)


def test_a_recorded_restart_is_played_to_the_outside_agent_too(sound, tmp_path):
    line = tmp_path / "uart"
    twice = f'"$0" S1 {line} & echo $! >{tmp_path}/pid; wait; exec "$0" S1 {line}'
    session = sim.Session(
        chain(2183, 900, tasks=[{"source": "S1"}, {"source": "S0", "release_s": 9}]),
        mode="inproc", external="S1", listen=f"pty://{line}", record=tmp_path / "run.mcap",
        command=["sh", "-c", twice, sound[0]],
    )  # fmt: skip
    with session:
        session.run(until=8)
        os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)
        assert session.finish().summary.delivered == 2
    assert Recording(tmp_path / "run.mcap").has_outside_effects
    assert sim.replay(tmp_path / "run.mcap", external="S1", command=sound).agrees


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"external": "S9"}, InputError, "no satellite matches 'S9'"),
        ({"external": "S1", "only": "S2"}, InputError, "--external can name only S2"),
        ({"command": "true"}, InputError, "a command needs --external"),
        ({"external": "S1", "command": "agent '{id}"}, InputError, "cannot split the command"),
        ({"external": "S1", "command": "./none {device}"}, InputError, "cannot start './none'"),
        (
            {"external": "S1", "command": "false {device}"},
            EmulationError,
            "S1: its command ended with status 1",
        ),
    ],
)
def test_bad_options_are_named(recordings, options, error, cause):
    with pytest.raises(error, match=cause):
        sim.replay(recordings / "chain.mcap", **options)


def test_the_plugin_records_with_the_users_agent_and_holds_the_next_build_to_that(sound, loud, tmp_path):
    (tmp_path / "test_board.py").write_text(
        "def test_board(sat2c_compare):\n"
        "    sat2c_compare('chain', external='S1', command='agent {id} {device}')\n"
    )

    def run_pytest(agent, *flags):
        shutil.copy(agent[0], tmp_path / "agent")
        words = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", tmp_path / "test_board.py"]
        return subprocess.run([*words, *flags], capture_output=True, text=True, cwd=tmp_path.parent)

    assert run_pytest(sound, "--sat2c-update").returncode == 0
    recorded = tmp_path / "recordings" / "test_board" / "test_board.mcap"
    assert sim.replay(recorded, external="S1", command=sound).agrees
    failed = run_pytest(loud)
    assert (failed.returncode, "hop 1 (S1 > S2)" in failed.stdout) == (1, True)
