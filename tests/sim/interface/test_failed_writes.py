"""A write that fails names its target, exits 2 and leaves what was there."""

import os
import resource
import subprocess
from pathlib import Path

import pytest
import tomli_w

from common.errors import InputError
from sim.model.results.output import write_whole
from tests.support import ROOT, chain, sat2c

RUN = "run own.toml --mode inproc"
STUDY = "study chain --runs 1 --workers 1 --policy sat2c --sweep traffic.reduction=4 --out out"
STRESS = "stress chain --policy tests.rogue:Loud --mix small --runs 1 --workers 1 --out out"

# Each command, the file that it cannot write, and the largest size in bytes that any file may have.
WRITERS = {
    "plan --graphml": ("plan chain --graphml out/g.xml", "out/g.xml", 20),
    "run --products": (f"{RUN} --products out", "out/T0.xz", 20),
    "study figure": (STUDY, "out/sweep.png", 10_000),
    "stress": (STRESS, "out/C5-seed0-run0.toml", 20),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out").mkdir()
    Path("image.bin").write_bytes(b"pixels")
    Path("own.toml").write_text(tomli_w.dumps(chain(900, task={"file": "image.bin"})))


def with_room(room_bytes, command, environment=None, **streams):
    """Run a command as under `ulimit -f`."""
    return sat2c(
        *command.split(),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, room_bytes)),
        env=os.environ | {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"} | (environment or {}),
        capture_output=not streams,
        **streams,
    )


def outputs():
    """A study keeps its checkpoint, so as to resume."""
    return {path: path.read_bytes() for path in Path("out").iterdir() if path.name != "checkpoint.jsonl"}


def assert_fails_at(target, finished):
    assert finished.returncode == 2, finished.stderr
    assert finished.stderr.splitlines()[-1].startswith(f"sat2c: {target}: cannot write the ")
    assert finished.stderr.endswith("File too large\n")


@pytest.mark.parametrize("writer", WRITERS)
def test_the_old_file_stays_and_no_other_is_left(writer):
    command, target, room_bytes = WRITERS[writer]
    Path(target).write_bytes(b"old")
    assert_fails_at(target, with_room(room_bytes, command))
    assert outputs() == {Path(target): b"old"}


def test_a_checkpoint_that_cannot_grow_is_named():
    assert_fails_at("out/checkpoint.jsonl", with_room(20, STUDY))


def test_keys_are_added_together_or_not_at_all():
    assert sat2c("keys", "out", "S0").returncode == 0
    before = outputs()
    # There is room for each key, but not for the longer list of them.
    assert_fails_at("out/allowed.toml", with_room(250, "keys out S1 S2 S3"))
    assert outputs() == before


def test_a_trial_that_never_begins_keeps_the_old_junit_file():
    Path("out/junit.xml").write_bytes(b"old")
    assert sat2c("conform", "--junit", "out/junit.xml", "--", "./no-such-agent").returncode == 2
    assert outputs() == {Path("out/junit.xml"): b"old"}


def test_no_file_of_a_set_is_replaced_unless_all_can_be():
    Path("out/first").write_bytes(b"old")
    with pytest.raises(InputError, match=r"image\.bin/second: cannot write the pair"):
        write_whole({Path("out/first"): b"new", Path("image.bin/second"): b"new"}, "pair")
    assert outputs() == {Path("out/first"): b"old"}


def test_a_pipe_is_written_directly():
    assert "</graphml>" in sat2c("plan", "chain", "--graphml", "/dev/stdout").stdout


@pytest.mark.parametrize(
    ("command", "unbuffered"),
    [("init chain", ""), ("init chain", "1"), ("--help", ""), ("plan chain", "")],
)
def test_a_full_standard_output_is_named(command, unbuffered):
    with Path("printed").open("w") as file:
        environment = {"PYTHONUNBUFFERED": unbuffered}
        finished = with_room(20, command, environment, stdout=file, stderr=subprocess.PIPE)
    assert finished.stderr == "sat2c: cannot write to standard output: File too large\n"
    assert finished.returncode == 2


def test_the_exit_status_tells_when_standard_error_is_full_too():
    with Path("printed").open("w") as file:
        assert with_room(20, "init chain", stdout=file, stderr=file).returncode == 2
