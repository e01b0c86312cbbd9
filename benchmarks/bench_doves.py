"""A day of Planet's 114 Doves, at two loads. SAT2C_PLANET may name the file of their elements."""

import os
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import Row

_USUAL_FILE = Path(__file__).parents[2] / "shared" / "data" / "orbits" / "planet-2026-04-27.tle"
SCENES = 20_000
NEEDS_ELEMENTS = "needs Planet's elements in SAT2C_PLANET"
_DAY = ("A day of 114 Doves and 20,000 scenes", "95% on time, in 60 s and 1 GB")
_PAGE = ("Its report", "under 10 MB")
_MORE = ("Five times the scenes", "at most 6 times as long")


class Day(NamedTuple):
    on_time_share: float
    cpu_s: float
    peak_gb: float
    page_mb: float


def elements_file() -> Path:
    return Path(os.environ.get("SAT2C_PLANET", _USUAL_FILE))


def scenario(elements: Path, scenes: int) -> dict[str, Any]:
    return {
        "duration_s": 86_400,
        "routing": "contact",
        "constellation": {"elements": str(elements.resolve()), "filter": {"name": "FLOCK*"}, "terminals": 0},
        "ground": {"min_elevation_deg": 10, "antennas": 2},
        "cpu": {"preset": "orin-nano"},
        "radio": {"downlink": {"preset": "dove-x-band"}},
        "battery": {},
        "planner": {"reach": "contacts", "share_relays": True},
        "traffic": {"count": scenes, "size_bits": 4e8, "deadline_s": 10_800},
    }


def day(elements: Path, scenes: int) -> Day:
    from sim.interface.report import finished_run, render_page
    from sim.model.mission.opening import open_mission
    from sim.runtime.emulate import Launch, emulate

    mission = open_mission(scenario(elements, scenes), {})
    result = emulate(mission, Launch("inproc"))
    cpu_s, peak_gb = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    page = render_page([finished_run(mission, result, {})], None) if scenes == SCENES else b""
    return Day(result.summary.delivered / scenes, cpu_s, peak_gb, len(page) / 1e6)


def _in_a_new_process(elements: Path, scenes: int) -> Day:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(day, elements, scenes).result()


def rows() -> Iterator[Row]:
    elements = elements_file()
    if not elements.is_file():
        yield from (Row(*job, NEEDS_ELEMENTS, None) for job in (_DAY, _PAGE, _MORE))
        return
    one = _in_a_new_process(elements, SCENES)
    met = one.on_time_share >= 0.95 and one.cpu_s <= 60 and one.peak_gb <= 1
    yield Row(*_DAY, f"{one.on_time_share:.1%}, {one.cpu_s:.0f} s of CPU, {one.peak_gb:.2f} GB", met)
    yield Row(*_PAGE, f"{one.page_mb:.1f} MB", one.page_mb < 10)
    five = _in_a_new_process(elements, 5 * SCENES)
    measured = (
        f"{five.cpu_s / one.cpu_s:.1f} times, with {five.on_time_share:.1%} on time in {five.peak_gb:.2f} GB"
    )
    yield Row(*_MORE, measured, five.cpu_s <= 6 * one.cpu_s)
