"""Programs written against each release keep working."""

import csv
import json
import lzma
import subprocess
import sys
from importlib import import_module
from random import Random

import pytest

import sim
from sim.interface.cli import app
from sim.model.scenario.settings import Settings
from tests.examples.c_agent import build, fly_fleet, needs_compiler
from tests.released import surface
from tests.released.releases import RELEASES, SECOND, keys_in, label, read_json, released
from tests.sim.runtime.outside.bench import Programs, run_with
from tests.support import sat2c_here

SURFACES = {release: read_json(folder / "surface.json") for release, folder in RELEASES.items()}
# What printed each file of outputs/, from the release's folder.
COMMANDS = {
    "run": "run chain --mode inproc",
    "run-contact": "run steady/contact-battery.toml --mode inproc",
    "plan": "plan chain",
    "plan-contact": "plan steady/contact.toml",
    "replay": "replay steady/chain.mcap",
    "audit": "audit steady/chain.mcap",
    "stress": "stress chain --runs 1 --workers 1",
    "presets": "presets",
}
each_release = pytest.mark.parametrize("release", RELEASES)


def assert_takes_old_calls(function, then):
    now = surface.parameters(function)
    by_place = [parameter for parameter in then if not parameter.startswith("*")]
    assert len(now) >= len(by_place)
    for old, new in zip(by_place, now, strict=False):
        # A default that is a struct may have gained fields.
        assert new == old or new.startswith((f"{old}=", old.removesuffix(")") + ", "))
    others, keywords = {new.lstrip("*") for new in now[len(by_place) :]}, then[len(by_place) :]
    for old in (keyword.lstrip("*") for keyword in keywords):
        assert any(new == old or new.startswith(f"{old}=") for new in others), old
    assert all("=" in new or f"*{new}" in keywords for new in others), "a new parameter needs a default"


def listed_in(section):
    return [(release, name) for release, then in SURFACES.items() for name in then[section]]


def python_agent(release):
    return [sys.executable, RELEASES[release] / "outside_agent" / "agent.py"]


@pytest.mark.parametrize(("release", "name"), listed_in("names"))
def test_a_public_name_keeps_its_path_signature_and_members(release, name):
    value, then = surface.resolve(name), SURFACES[release]["names"][name]
    if "parameters" in then:
        assert_takes_old_calls(value, then["parameters"])
    for method, parameters in then.get("methods", {}).items():
        assert_takes_old_calls(getattr(value, method), parameters)
    assert set(then.get("attributes", ())) <= {*dir(value), *getattr(value, "__dataclass_fields__", ())}
    if "tag" in then:
        assert value.__struct_config__.tag == then["tag"]


@pytest.mark.parametrize(("release", "name"), listed_in("json_keys"))
def test_a_result_keeps_its_json_keys(release, name):
    assert set(SURFACES[release]["json_keys"][name]) <= set(surface.json_keys(surface.resolve(name)))


@each_release
def test_a_scenario_keeps_its_keys(release):
    assert set(SURFACES[release]["scenario_keys"]) <= set(surface.json_keys(Settings))


@each_release
def test_every_command_keeps_its_flags_and_their_defaults(release):
    now = surface.commands(app)
    for command, flags in SURFACES[release]["commands"].items():
        for flag, then in flags.items():
            assert then["default"] in (None, now[command][flag]["default"]), (command, flag)
        for flag in (flag for flag, today in now[command].items() if today["required"]):
            assert flags[flag]["required"], (command, flag)


@pytest.mark.parametrize(("package", "own"), [("flight", ["--policy"]), ("ground", [])])
def test_a_nodes_program_keeps_its_flags(package, own, monkeypatch, capsys):
    program = import_module(f"{package}.cli")
    monkeypatch.setattr(program, "run_program", lambda _, work: work())
    monkeypatch.setattr(sys, "argv", ["program", "--help"])
    with pytest.raises(SystemExit):
        program.main()
    shared = ["--id", "--connect", "--key", "--state-dir", "--allow-code", "--log-level", "--log-format"]
    assert {*shared, *own} <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize("path", released(*(f"outputs/{name}.json" for name in COMMANDS)), ids=label)
def test_a_command_prints_every_key_that_it_did(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "steady").symlink_to(path.parent.with_name("steady"))
    printed = json.loads(sat2c_here(*COMMANDS[path.stem].split(), "--json").stdout)
    # Which faults a campaign draws, and what becomes of its tasks, is no part of the format.
    drawn = ("faults.", "tasks.") if path.stem == "stress" else ()
    assert {key for key in keys_in(read_json(path)) if not key.startswith(drawn)} <= keys_in(printed)


@each_release
def test_the_csv_keeps_its_columns_in_their_places(release, tmp_path):
    sat2c_here("run", "chain", "--mode", "inproc", "--csv", tmp_path / "run.csv")
    then, now = (
        next(csv.reader((folder / "run.csv").read_text().splitlines()))
        for folder in (RELEASES[release] / "outputs", tmp_path)
    )
    assert now[: len(then)] == then


def assert_conforms(release, *command):
    finished = sat2c_here("conform", "--json", "--", *command)
    printed, then = json.loads(finished.stdout), read_json(RELEASES[release] / "outputs" / "conform.json")
    assert (finished.exit_code, printed["passed"]) == (0, True)
    assert keys_in(then) <= keys_in(printed)
    assert {each["id"] for each in then["requirements"]} <= {each["id"] for each in printed["requirements"]}


@each_release
def test_the_outside_agent_still_conforms(release):
    assert_conforms(release, *python_agent(release), "--id", "{id}", "--connect", "{endpoint}")


@needs_compiler
def test_the_agent_in_c_still_conforms_and_flies(tmp_path):
    agent = build(SECOND / "c_agent", tmp_path)
    assert_conforms("0.2", agent, "{id}", "{device}")
    result = fly_fleet(agent, tmp_path, "chain")
    assert (result.digest, result.violations) == (sim.run("chain", mode="inproc").digest, [])


@each_release
def test_the_outside_agent_flies_the_paper(release):
    agent = python_agent(release)
    # An edge source, a cloud source, a relay, and a relay with a downlink.
    nodes = ("S115", "S70", "S113", "S91")
    with Programs() as programs:
        result = run_with(
            lambda endpoint: [programs.start(*agent, "--id", node, "--connect", endpoint) for node in nodes],
            nodes,
        )
    assert set(nodes) <= {node for task in result.tasks for node in task.route}
    assert (result.digest[:12], result.violations) == ("1f5c84f22b1a", [])


def test_the_example_with_no_harness_still_delivers_a_file(tmp_path):
    content = Random(0).randbytes(300_000)
    (tmp_path / "scene").write_bytes(content)
    command = [sys.executable, SECOND / "onboard" / "deliver.py", "scene", "scene.xz", "--timeout", "30"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0 and "Traceback" not in ran.stderr, ran.stdout + ran.stderr
    assert lzma.decompress((tmp_path / "scene.xz").read_bytes()) == content
