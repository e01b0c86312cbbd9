"""The live view: its figures, and what reaches a terminal and a pipe."""

import os
import pty
import re
import subprocess
import time
from collections import Counter
from contextlib import suppress

import pytest
import tomli_w

from common.protocol.messages import Step, Wake
from sim.engine.interfaces import Answer, Exchange
from sim.interface.terminal import progress
from sim.interface.terminal.live import status_line
from sim.interface.terminal.status import Status
from sim.model.mission.opening import open_mission
from sim.runtime.emulate import Launch, emulate
from tests.sim.runtime.outside.bench import AGENT
from tests.support import SAT2C, chain, drawn, sat2c


def watched(name):
    mission, how = open_mission(name, {}), Launch("inproc")
    status = Status(mission, how)
    return status, emulate(mission, how, [status])


def test_without_faults_the_planned_energy_is_the_metered_energy():
    status, result = watched("paper")
    assert status.planned_energy_j == pytest.approx(result.summary.energy_j)


def test_tasks_and_nodes_are_counted_through_faults():
    status, result = watched("faults")
    # Nobody can tell that a task's last copy is gone until the run ends.
    assert +status.tasks == Counter({"delivered": result.summary.delivered, "under way": 1})
    assert "138 of 140 satellites up, planner up" in status_line(status)


def test_lag_is_how_late_the_latest_step_was():
    wall_s = [100.0]
    status = Status(open_mission("chain", {}), Launch("realtime", speed=2), lambda: wall_s[0])
    for wall_s[0], time_s in ((100, 0), (103, 4), (105.25, 10)):
        status.exchanged(Exchange.of(time_s, b"", Answer(b""), Step("S0", 1, time_s, Wake())))
    wall_s[0] += 1
    assert (status.lag_s, status.worst_lag_s, status.time_s) == (0.25, 1, 12)
    assert "lag 250.0 ms, at worst 1.000 s" in status_line(status)


def test_a_decision_counts_although_an_outside_agent_s_step_holds_its_own_back(programs, tmp_path):
    """In real time B decides while A still has a step, so B's event is heard before any step of B."""
    scenario = drawn({"A-G1": 900, "B-G2": 900}, "AB", ("G1", "G2"), traffic={"size_bits": 1e4})
    endpoint = f"ipc://{tmp_path}/hub"
    programs.start(*AGENT, "--id", "A", "--connect", endpoint)
    mission, how = open_mission(scenario, {}), Launch("realtime", external=("A",), listen=(endpoint,))
    status = Status(mission, how)
    result = emulate(mission, how, [status])
    assert status.tasks["delivered"] == result.summary.delivered == 2
    assert status.planned_energy_j == pytest.approx(result.summary.energy_j)


def test_a_short_run_is_quiet():
    assert sat2c("run", "chain", "--mode", "inproc").stderr == ""


def test_a_pipe_gets_plain_lines(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PLAIN_EVERY_S", 0.01)
    mission, how, printed = open_mission("chain", {}), Launch("inproc"), ""
    with progress.watch(mission, how) as view:
        emulate(mission, how, [view])
        give_up_s = time.monotonic() + 10
        while "1 delivered" not in printed and time.monotonic() < give_up_s:
            time.sleep(0.01)
            printed += capsys.readouterr().err
    assert "tasks 1 delivered; energy 81.74 mJ" in printed
    assert printed.replace("\n", "").isprintable()


def test_a_terminal_shows_a_real_time_run_with_names_as_text(tmp_path):
    (file := tmp_path / "[red].toml").write_text(
        tomli_w.dumps(chain(900, task={"id": "[bold]=1+1<script>"}, duration_s=2.5))
    )
    ours, theirs = pty.openpty()
    command, screen = [SAT2C, "run", file.name, "--mode", "realtime", "--json"], b""
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, stderr=theirs
    ) as process:
        os.close(theirs)
        with suppress(OSError):  # how a terminal says that the program has ended
            while chunk := os.read(ours, 65536):
                screen += chunk
        os.close(ours)
        assert process.stdout.read().startswith(b'{"format"')
    text = re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", screen.decode())
    for words in (
        "[red].toml",
        "s of 2.5 s",
        "1 of 1 satellites up",
        "1 delivered",
        "Lag",
        "[bold]=1+1<script> GS",
    ):
        assert words in text
