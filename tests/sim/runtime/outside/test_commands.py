"""Runs that start their outside agents themselves."""

import json
import os
import sys

import pytest

import sim
from common import EmulationError, InputError
from tests.sim.runtime.outside.bench import AGENT, EXAMPLE, all_emulated
from tests.support import sat2c, sat2c_here

PLACES = ["--id", "{id}", "--connect", "{endpoint}"]


def test_a_command_flies_each_outside_node_beside_real_processes():
    finished = sat2c("run", "chain", "--json", "--external", "S1,S3", "--", *EXAMPLE, *PLACES)
    result = json.loads(finished.stdout)
    assert (result["digest"], result["summary"]["processes"]) == (all_emulated("chain").digest, 6)


def test_a_command_without_an_id_is_started_once_and_hears_bye(tmp_path):
    script = f'"$0" --id S1..S3 --connect "$1"; echo $? >>{tmp_path}/statuses'
    command = ["sh", "-c", script, *AGENT, "{endpoint}"]
    result = sim.run("chain", mode="inproc", external="S1..S3", command=command)
    assert result.digest == all_emulated("chain").digest
    assert (tmp_path / "statuses").read_text() == "0\n"


def test_a_session_that_breaks_off_leaves_no_program_behind(tmp_path):
    command = ["sh", "-c", f'echo $$ >{tmp_path}/pid; exec "$@"', "sh", *EXAMPLE, *PLACES]
    with (
        pytest.raises(KeyError),
        sim.Session("chain", mode="inproc", external="S1", command=command) as session,
    ):
        session.run(until=1)
        os.kill(pid := int((tmp_path / "pid").read_text()), 0)
        raise KeyError
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


def test_a_command_that_fails_ends_the_run_at_once():
    command = [sys.executable, "-c", "exit(7)", "{endpoint}"]
    with pytest.raises(EmulationError, match="S1: its command ended with status 7"):
        sim.run("chain", mode="inproc", external="S1", command=command)


def test_a_command_that_is_not_told_where_to_attach_is_called_so():
    finished = sat2c_here("run", "chain", "--mode", "inproc", "--external", "S1", "--wait", 0.1, "--", "true")
    assert (finished.exit_code, "has no {endpoint} or {device}" in finished.stderr) == (3, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "--external", "S1", "--", "agent", "{id}"], "name a .toml file before `--`"),
        (["run", "chain", "--external", "S1", "agent", "{id}"], "put `--` before"),
        (["replay", "a.mcap", "--", "agent", "{id}"], "a command needs --external"),
    ],
)
def test_a_misplaced_command_is_refused_without_a_wait(arguments, cause):
    with pytest.raises(InputError, match=cause):
        sat2c_here(*arguments)


def test_dashes_may_still_just_precede_scenarios(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "-odd.toml").write_text(sat2c_here("init", "chain").stdout)
    finished = sat2c_here("run", "chain", "--mode", "inproc", "--json", "--", "-odd.toml")
    assert len(json.loads(finished.stdout)) == 2
    finished = sat2c_here("run", "--mode", "inproc", "--external", "S1", "--wait", 0.01, "--", "chain")
    assert (finished.exit_code, "S1 did not attach" in finished.stderr) == (3, True)
