"""Interrupted studies and Dask clusters, with real processes on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, nullcontext

import pytest

from common.errors import InputError
from sim.analysis.stress.run import run_stress
from sim.analysis.study import output, runner
from sim.analysis.study.runner import run_study
from sim.model.mission.opening import open_mission
from tests.support import SAT2C

# It stalls the first time that it is asked to, so that a process can be killed in the middle of a run.
GATE = """
import os, pathlib, time
from flight import Policy

class Gate(Policy):
    def options(self, job):
        here = pathlib.Path(__file__).parent
        with (here / "calls").open("a") as calls:
            calls.write(".")
        if (here / "calls").stat().st_size >= 4:
            try:
                (here / "armed").rename(here / f"{os.getpid()}.stalled")
                time.sleep(600)
            except FileNotFoundError:
                pass
        return super().options(job)
"""
STUDY = [SAT2C, "study", "sky.toml", "--runs", "8", "--policy", "adaptive,gate:Gate", "--json"]


def wait_for(condition):
    give_up_s = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < give_up_s
        time.sleep(0.02)
    return found


@contextmanager
def started(command, folder):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "env": environment}
    with subprocess.Popen(command, cwd=folder, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finished(folder, *flags):
    return subprocess.run([*STUDY, *flags], cwd=folder, capture_output=True, check=True, timeout=120)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "gate.py").write_text(GATE)
    (tmp_path / "frame.bin").write_bytes(bytes(range(256)) * 20)
    (tmp_path / "sky.toml").write_text('[traffic]\ncount = 1\nfile = "frame.bin"')
    (tmp_path / "armed").touch()
    return tmp_path


def test_a_killed_study_resumes_where_it_stopped(folder):
    flags = ["--workers", "1", "--sweep", "seed=0", "--out", "out"]
    with started([*STUDY, *flags], folder):
        wait_for(lambda: list(folder.glob("*.stalled")))
    with (folder / "out" / "checkpoint.jsonl").open("a") as checkpoint:
        checkpoint.write('\n{"format":1,"batch":"cut sho')
    (folder / "calls").unlink()
    resumed = finished(folder, *flags)
    assert b"resuming" in resumed.stderr
    assert (folder / "calls").stat().st_size == 8 - 3
    assert resumed.stdout == finished(folder, *flags[:4]).stdout


def test_a_checkpoint_of_another_study_is_not_used(tmp_path, monkeypatch):
    options = {"runs": 2, "policy": "sat2c", "sweep": {"traffic.count": [3]}, "workers": 1}
    monkeypatch.setattr(runner.Checkpoint, "remove", lambda _: None)
    first = run_study("paper", out=tmp_path, **options)
    assert (
        run_study("paper", seed=1, out=tmp_path, **options) == run_study("paper", seed=1, **options) != first
    )


@pytest.mark.parametrize(("was_direct", "runs_left"), [(False, 0), (True, 2)])
def test_another_release_is_not_trusted_where_it_left_out_agents(
    was_direct, runs_left, tmp_path, monkeypatch
):
    """Its first batch agrees, as it may by luck where no task of that batch had to wait."""
    options = {
        "runs": 2,
        "policy": "sat2c",
        "sweep": {"planner.waiting": [True]},
        "workers": 1,
        "out": tmp_path,
    }
    monkeypatch.setattr(runner.Checkpoint, "remove", lambda _: None)
    monkeypatch.setattr(output, "write", lambda *_: None)
    run_study("chain", **options)
    path = tmp_path / "checkpoint.jsonl"
    lines = [json.loads(text) | {"release": "0.1.9"} for text in path.read_text().strip().splitlines()]
    if was_direct:
        for line in lines:
            line["sums"]["emulated"] = [{}]
    path.write_text("\n".join(map(json.dumps, lines)))
    left = []
    run_study("chain", progress=lambda runs: nullcontext(left.append(runs) or (lambda _: None)), **options)
    assert left == [runs_left]


def test_a_newer_checkpoint_is_refused(tmp_path):
    (tmp_path / "checkpoint.jsonl").write_text('{"format": 2}')
    with pytest.raises(InputError, match="reads format 1, not 2"):
        run_study("chain", out=tmp_path)


def test_a_cluster_that_loses_a_worker_gives_the_local_result(folder):
    elsewhere, address_file = folder / "elsewhere", folder / "scheduler.json"
    elsewhere.mkdir()
    for name in ("gate.py", "armed"):  # the workers have the policy, and not the scenario's files
        (elsewhere / name).write_bytes((folder / name).read_bytes())
    (folder / "armed").unlink()
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", address_file]
    worker = [*dask, "worker", *local, "--nthreads", "1", "--no-nanny", "--local-directory", elsewhere]
    with ExitStack() as processes:
        processes.enter_context(started([*dask, "scheduler", *local, "--port", "0"], elsewhere))
        workers = {w.pid: w for w in [processes.enter_context(started(worker, elsewhere)) for _ in range(2)]}
        wait_for(lambda: address_file.exists() and address_file.read_text().rstrip().endswith("}"))
        address = json.loads(address_file.read_text())["address"]
        study = processes.enter_context(started([*STUDY, "--scheduler", address], folder))
        (stalled,) = wait_for(lambda: list(elsewhere.glob("*.stalled")))
        workers[int(stalled.stem)].send_signal(signal.SIGKILL)
        printed, _ = study.communicate(timeout=120)
        chain = open_mission("chain", {})
        assert run_stress(chain, 12, folder, scheduler=address) == run_stress(chain, 12, folder, workers=1)
    assert study.returncode == 0
    assert printed == finished(folder, "--workers", "1").stdout
