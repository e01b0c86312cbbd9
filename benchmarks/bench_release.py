"""The same jobs under release 0.2 and under this checkout, in turn, as ratios."""

import io
import math
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from benchmarks import bench_doves
from benchmarks.measure import Row, walker

_ROOT = Path(__file__).parents[1]
_RELEASE = "6a66359"
_ORBIT_S = 5740  # at 550 km
_SAT2C = ("-m", "sim")
_RUN_IN_PYTHON = ("-c", "import sys, sim; sim.run(sys.argv[1], mode='inproc')")


class _Job(NamedTuple):
    """The `arguments` of Python for one job, and how many times as fast as the release it should be."""

    name: str
    arguments: Sequence[str]
    target: float = 1.0
    repeats: int = 3


def rows(scale: float = 1.0) -> Iterator[Row]:
    """Yield each job's ratio. A `scale` below 1 shrinks the jobs, to try the benchmark itself."""
    archive = subprocess.run(["git", "-C", _ROOT, "archive", _RELEASE], capture_output=True, check=False)
    if archive.returncode:
        yield Row("Speed against release 0.2", "", f"needs the commit {_RELEASE}", None)
        return
    with tempfile.TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        folder = Path(name)
        released = folder / "released"
        files.extractall(released, filter="data")
        for source in (released, _ROOT):  # this compiles most of each
            _time_s(source, [*_SAT2C, "run", "paper"], folder)
        if bench_doves.elements_file().is_file():
            yield _compare(_doves(folder, scale), released, folder)
        else:
            yield Row("The Doves' day", "1.5 times as fast as 0.2", bench_doves.NEEDS_ELEMENTS, None)
        for job in _other_jobs(folder, scale):
            yield _compare(job, released, folder)


def _doves(folder: Path, scale: float) -> _Job:
    scenes = math.ceil(scale * bench_doves.SCENES)
    scenario = bench_doves.scenario(bench_doves.elements_file(), scenes)
    scenario["duration_s"] = max(scale * scenario["duration_s"], scenario["traffic"]["deadline_s"])
    path = _saved(folder / "doves.toml", scenario)
    return _Job(f"The Doves' day of {scenes:,} scenes, by `sim.run`", [*_RUN_IN_PYTHON, path], 1.5, 2)


def _other_jobs(folder: Path, scale: float) -> list[_Job]:
    runs, campaigns, tasks = (math.ceil(scale * count) for count in (1000, 400, 1000))
    shell = walker(72, 22, tasks)
    orbit = _saved(folder / "orbit.toml", shell | {"duration_s": scale * _ORBIT_S, "battery": {}})
    traffic = {"count": tasks, "deadline_s": 3600}
    scheduled = _saved(folder / "contact.toml", shell | {"routing": "contact", "traffic": traffic})
    hour = _saved(folder / "hour.toml", {"duration_s": 3600, "traffic": {"count": math.ceil(scale * 200)}})
    return [
        _Job(f"`study paper --runs {runs}`", [*_SAT2C, "study", "paper", "--runs", str(runs), "--json"], 2.0),
        _Job(
            f"{campaigns} campaigns on `paper` with small tasks",
            [*_SAT2C, "stress", "paper", "--runs", str(campaigns), "--mix", "small"],
            1.5,
        ),
        _Job("`sat2c --help`", [*_SAT2C, "--help"], repeats=9),
        _Job("`sat2c run paper`, 141 processes", [*_SAT2C, "run", "paper"], repeats=5),
        _Job(
            f"One orbit of 1,584 agents with batteries and {tasks:,} tasks",
            [*_SAT2C, "run", orbit],
            repeats=2,
        ),
        _Job(
            f"`contact` routing of {tasks:,} tasks on 1,584 satellites",
            [*_SAT2C, "run", scheduled, "--mode", "inproc"],
            repeats=2,
        ),
        _Job("Record an hour of tasks", [*_SAT2C, "run", hour, "--mode", "inproc", "--record", "hour.mcap"]),
        _Job("Replay that hour", [*_SAT2C, "replay", "hour.mcap"]),
    ]


def _saved(path: Path, scenario: dict[str, Any]) -> str:
    path.write_text(tomli_w.dumps(scenario))
    return str(path)


def _compare(job: _Job, released: Path, folder: Path) -> Row:
    """Run a job under each source in turn, and compare the least times, which other load affects least."""
    then_s = now_s = math.inf
    for _ in range(job.repeats):
        then_s = min(then_s, _time_s(released, job.arguments, folder / "then"))
        now_s = min(now_s, _time_s(_ROOT, job.arguments, folder / "now"))
    target = "no slower than 0.2" if job.target == 1 else f"{job.target:g} times as fast as 0.2"
    measured = f"{now_s:.2f} s against {then_s:.2f} s: {then_s / now_s:.2f} times as fast"
    return Row(job.name, target, measured, then_s / now_s >= job.target)


def _time_s(source: Path, arguments: Sequence[str], working_folder: Path) -> float:
    """Time Python from its start to its exit, with Sat2C taken from `source`."""
    working_folder.mkdir(exist_ok=True)
    command, environment = [sys.executable, "-P", *arguments], os.environ | {"PYTHONPATH": str(source)}
    began_s = time.perf_counter()
    subprocess.run(command, cwd=working_folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began_s
