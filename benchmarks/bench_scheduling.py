"""`contact` routing: one search beside pydtnsim's, a large fleet, and what a planner on the ground costs."""

import json
import math
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from random import Random
from statistics import median
from typing import Any

import tomli_w

import sim
from benchmarks.measure import SAT2C, Row, walker
from ground.scheduling.links import FLAT_OUT
from ground.scheduling.scheduler import Scheduler
from ground.scheduling.search import Query, Restrictions
from sim.engine.configs import planner_config
from sim.model.mission.opening import open_mission

_ROOT = Path(__file__).parent.parent
_PLAN = Path(os.environ.get("SAT2C_PLAN", _ROOT.parent / "shared/data/contact-plans/hdtn-50nodes.json"))
_PYDTNSIM = _ROOT / ".venv/pydtnsim/bin/python"
_QUERIES = 10
_FLEETS: dict[str, dict[str, Any]] = {
    "the paper's fleet": {},
    "3 x 4 without crosslinks": {"planes": 3, "per_plane": 4, "terminals": 0},
}


def rows() -> Iterator[Row]:
    yield from queries()
    yield large_fleet()
    yield from reaches()


def queries() -> Iterator[Row]:
    job, target = "An earliest arrival on HDTN's plan of 7,186 contacts", "2 ms"
    if not _PLAN.is_file():
        yield Row(job, target, "SAT2C_PLAN names no file", None)
        return
    listed = json.loads(_PLAN.read_text("utf-8"))["contacts"]
    contacts = [[one[key] for key in ("source", "dest", "startTime", "endTime")] for one in listed]
    contacts = [contact for contact in contacts if contact[2] < contact[3]]
    random, nodes = Random(0), sorted({contact[0] for contact in contacts})
    asked = [(*random.sample(nodes, 2), random.randrange(80_000)) for _ in range(_QUERIES)]
    firsts_s, times_s, arrivals_s = zip(*(_search(*query) for query in asked), strict=True)
    measured = f"{1e3 * median(times_s):.2f} ms, {1e3 * max(times_s):.2f} at worst; "
    measured += f"{1e3 * median(firsts_s):.1f} ms for a plan's first"
    yield Row(job, target, measured, max(times_s) <= 2e-3)

    target = "10 times faster than pydtnsim"
    if not _PYDTNSIM.exists():
        yield Row("The same", target, "`make .venv/pydtnsim/.has-pydtnsim` installs it", None)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "queries.json")
        path.write_text(json.dumps({"contacts": contacts, "queries": asked}))
        printed = subprocess.check_output([_PYDTNSIM, Path(__file__).with_name("pydtnsim_queries.py"), path])
    _, *theirs = map(json.loads, printed.splitlines())
    for ours_s, answer in zip(arrivals_s, theirs, strict=True):  # it leaves out light times
        if ours_s is not None and (answer["arrival_s"] is None or answer["arrival_s"] > ours_s):
            raise AssertionError(f"we arrive at {ours_s} s, and pydtnsim at {answer['arrival_s']} s")
    ratio = median(answer["cpu_s"] / ours_s for answer, ours_s in zip(theirs, times_s, strict=True))
    yield Row("The same", target, f"{ratio:,.0f} times", ratio >= 10)


def _search(source: int, station: int, release_s: float) -> tuple[float, float, float | None]:
    """The CPU times of a first search, which works out the links' costs, and a later one. The arrival."""
    network = {"contacts": str(_PLAN), "stations": [station]}
    mission = open_mission({"routing": "contact", "network": network, "tasks": [{"source": source}]}, {})
    config = planner_config(mission)
    query = Query(
        str(source),
        release_s,
        math.inf,
        config.budget_w(str(source)),
        False,
        FLAT_OUT,
        Restrictions(config.budget_w),
    )
    search, times_s = partial(Scheduler(config, mission.network).search.earliest, query, 8.0), []
    for _ in range(6):
        began_s, slots = time.process_time(), search()
        times_s.append(time.process_time() - began_s)
    return times_s[0], median(times_s[1:]), slots[-1].arrive_s if slots else None


def large_fleet() -> Row:
    scenario = walker(72, 22, 1000) | {"routing": "contact"}
    scenario["traffic"]["deadline_s"] = 3600
    with tempfile.TemporaryDirectory() as folder:
        path, result = Path(folder, "hour.toml"), Path(folder, "result.json")
        path.write_text(tomli_w.dumps(scenario))
        with result.open("w") as out:
            run = subprocess.Popen([SAT2C, "run", path, "--mode", "inproc", "--json"], stdout=out)
            _, run.returncode, usage = os.wait4(run.pid, 0)
        delivered = json.loads(result.read_text())["summary"]["delivered"]
    cpu_s, peak_gb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9
    job = "`contact` routing: 1,584 satellites and 1,000 tasks due in an hour, in `inproc`"
    measured = f"{cpu_s:.0f} s of CPU, {peak_gb:.2f} GB, {delivered:,} on time"
    return Row(job, "60 s and 2 GB", measured, cpu_s <= 60 and peak_gb <= 2 and delivered == 1000)


def reaches() -> Iterator[Row]:
    for name, constellation in _FLEETS.items():
        for objective in ("energy", "latency"):
            scenario = {
                "routing": "contact",
                "duration_s": 14_400,
                "constellation": constellation,
                "traffic": {"count": 30, "deadline_s": 3600},
            }
            always, contacts = (
                sim.run(
                    scenario | {"planner": {"objective": objective, "reach": reach}}, mode="inproc"
                ).summary
                for reach in ("always", "contacts")
            )
            measured = "; ".join(
                f"{one.delivered} on time, {1e3 * one.energy_j:.1f} mJ + "
                f"{1e3 * one.overhead.energy_j:.1f} of overhead, {one.mean_latency_s:,.2f} s"
                for one in (always, contacts)
            )
            job = f"Reach `always`, then `contacts`: {name}, for {objective}"
            yield Row(job, "as many on time", measured, contacts.delivered >= always.delivered)
