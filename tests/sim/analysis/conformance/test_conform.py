import json
import sys
from unittest.mock import patch
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from sim.analysis.conformance import trial
from sim.analysis.conformance.catalogue import REQUIREMENTS
from sim.interface.cli import app
from sim.runtime.launch.options import Launch
from sim.runtime.outside.attachment import attached
from tests.sim.analysis.conformance import agents
from tests.sim.analysis.conformance.flaws import IN_THE_SESSION
from tests.sim.runtime.outside.bench import AGENT, EXAMPLE, noisy_cable
from tests.support import ROOT, SAT2C, sat2c

PLACES = ["--id", "{id}", "--connect", "{endpoint}"]
GREETS_ONLY = """
import sys, time, msgpack, zmq
socket = zmq.Context().socket(zmq.DEALER)
socket.connect(sys.argv[1])
socket.send(msgpack.packb({"type": "hello", "versions": [1], "nodes": ["S0"], "instance": "a"}))
time.sleep(60)
"""


def failures(command, order=trial.ORDER, wait_s=20.0, timeout_s=10.0):
    how = Launch.of("inproc", external="S0", command=command, wait_s=wait_s, timeout_s=timeout_s)
    with patch.object(trial, "ORDER", order), attached([["S0"]], how) as attachment:
        findings = list(trial.examine(attachment, 0))
    return {finding.id: finding.evidence for finding in findings if finding.verdict == "fail"}


def altered_example(folder, sound, flawed):
    for name, text in agents.sources(agents.EXAMPLE, sound, flawed).items():
        (folder / f"{name}.py").write_text(text)
    return [sys.executable, str(folder / "agent.py"), *PLACES]


def test_the_example_passes_and_imports_nothing_of_ours(tmp_path):
    junit = tmp_path / "conform.xml"
    finished = sat2c(
        "conform", "--json", "--seed", 7, "--junit", junit, "--wait", 20, "--", *EXAMPLE, *PLACES
    )
    report = json.loads(finished.stdout)
    assert (finished.returncode, report["passed"], report["seed"]) == (0, True, 7)
    assert [found["id"] for found in report["requirements"]] == [
        f"R{n + 1}" for n in range(len(REQUIREMENTS))
    ]
    skipped = [found for found in report["requirements"] if found["verdict"] == "skip"]
    suite = ElementTree.parse(junit).find("testsuite")
    assert (len(suite), len(suite.findall("*/skipped"))) == (len(REQUIREMENTS), len(skipped))
    lines = [line for text in agents.sources(agents.EXAMPLE).values() for line in text.splitlines()]
    imported = {line.split()[1] for line in lines if line.strip().startswith(("import ", "from "))}
    assert imported - sys.stdlib_module_names == {"msgpack", "zmq", "power"}


def test_the_first_requirements_keep_their_titles():
    released = json.loads((ROOT / "tests/released/outputs/conform.json").read_text())["requirements"]
    assert [found["title"] for found in released] == [REQUIREMENTS[n + 1].title for n in range(21)]


def test_our_agent_passes_as_a_device_on_a_serial_line(programs):
    with noisy_cable(0) as ((near, far), _):
        agent = programs.start(*AGENT, "--id", "S7", "--connect", far)
        conform = programs.start(SAT2C, "conform", "--id", "S7", "--listen", near)
        output, errors = conform.communicate(timeout=60)
        assert agent.wait(10) == 0
    assert f"sat2c-agent --id S7 --connect '{near}'" in errors
    assert output.endswith(f"{len(REQUIREMENTS) - 2} passed, 0 failed, 2 skipped.\n")  # restart and refusal


def test_our_agent_keeps_its_state_when_killed(tmp_path):
    assert failures([*AGENT, *PLACES, "--state-dir", str(tmp_path)], order=[49]) == {}


@pytest.mark.parametrize(("sound", "flawed", "number"), IN_THE_SESSION.values(), ids=IN_THE_SESSION)
def test_a_flaw_of_the_session_fails_its_requirement(tmp_path, sound, flawed, number):
    command = altered_example(tmp_path, sound, flawed)
    assert list(failures(command, [number], timeout_s=0.5 if number == 21 else 10)) == [f"R{number}"]


def test_an_agent_may_end_at_its_crash_on_modes(tmp_path):
    ends = "socket.send(last_reply)\n            if reply['type'] == 'crash': sys.exit(3)"
    assert failures(altered_example(tmp_path, "socket.send(last_reply)", ends), [50, 21]) == {}


def test_a_failure_shows_its_exchange_in_the_text_and_in_junit(tmp_path):
    junit, order = tmp_path / "conform.xml", patch.object(trial, "ORDER", [1, 11])
    with order:
        arguments = ["--junit", str(junit), "--wait", "20", "--", *AGENT, *PLACES, "--policy", "always-cloud"]
        finished = CliRunner().invoke(app, ["conform", *arguments])
    assert finished.exit_code == 1
    assert "with the edge 1.5% cheaper: it chose the cloud" in finished.stdout
    for text in (finished.stdout, ElementTree.parse(junit).find("*/*/failure").text):
        assert '"type": "new_task"' in text


def test_a_silent_agent_fails_once_and_the_rest_is_skipped():
    finished = sat2c("conform", "--wait", 0.2, "--", "sleep", 60)
    assert finished.returncode == 1
    assert "R1   FAIL  handshake            S0 did not attach within 0.2 s" in finished.stdout
    assert finished.stdout.endswith(f"0 passed, 1 failed, {len(REQUIREMENTS) - 1} skipped.\n")
    assert failures([sys.executable, "-c", GREETS_ONLY, "{endpoint}"], timeout_s=0.2) == {
        "R2": "given a step before its boot: S0 gave no answer within 0.2 s (see --timeout)"
    }
    assert failures(["false"]) == {"R1": "S0: its command ended with status 1"}
