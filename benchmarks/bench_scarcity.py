"""Planning under scarcity, over seeded scenarios: value and energy against the bound, and speed."""

import resource
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import mean
from typing import Any

import sim
from benchmarks import bench_doves
from benchmarks.measure import Row
from flight.policies import POLICIES
from tests.scarcity.figures import Figures, figures_of, yardstick_of
from tests.scarcity.scenarios import REACHES, drawn, fly, in_orbit

SEEDS, TIMED_SEEDS, TASKS = 24, 4, 300
_ORBIT_TARGETS = {"always": 0.9, "contacts": 0.85}

Scenario = dict[str, Any]


def rows() -> Iterator[Row]:
    yield from value_rows(SEEDS, TASKS)
    yield from speed_rows(TIMED_SEEDS, TASKS)
    yield from bound_rows()


def value_rows(seeds: int, tasks: int) -> Iterator[Row]:
    """Yield the value and the energy against the bound. A row names the seed of its worst run."""
    method, runs = _measure([drawn(seed, tasks=tasks) for seed in range(seeds)])
    for reach, figures in runs.items():
        where, values = f"drawn networks at loads of 1 to 5, reach `{reach}`", [one.value for one in figures]
        met = mean(values) >= 0.95 and min(values) >= 0.9
        yield Row(f"Value over the bound, {where}", "95% mean, 90% worst", _values(figures, method), met)
        yield _energy_row(where, figures)
        yield _fixed_row(where, figures)
    with tempfile.TemporaryDirectory() as folder:
        method, runs = _measure([in_orbit(seed, Path(folder), tasks=tasks) for seed in range(seeds)])
    for reach, figures in runs.items():
        where, values = f"orbits at loads of 1 to 3, reach `{reach}`", [one.value for one in figures]
        least = _ORBIT_TARGETS[reach]
        measured = _values(figures, method)
        yield Row(f"Value over the bound, {where}", f"{least:.0%} worst", measured, min(values) >= least)
        yield _fixed_row(where, figures)


def speed_rows(seeds: int, tasks: int) -> Iterator[Row]:
    """Yield ratios of CPU time, each summed over the seeds. The two loads have the same number of tasks."""
    fly(drawn(0, 3, tasks=30))  # the imports must not count
    for reach in REACHES:
        for policy in POLICIES:
            light_s, heavy_s = (_cpu_s(seeds, load, tasks, reach, policy) for load in (0.5, 3))
            job = f"CPU a task at a load of 3 over that at 0.5, `{policy}`, reach `{reach}`"
            measured = f"{heavy_s / light_s:.1f} times ({1e3 * heavy_s / seeds / tasks:.1f} ms a task)"
            yield Row(job, "at most 3 times", measured, heavy_s <= 3 * light_s)
        few_s, many_s = (_cpu_s(seeds, 3, count, reach, "sat2c") for count in (tasks, 10 * tasks))
        job = f"{10 * tasks:,} tasks over {tasks:,} at a load of 3, reach `{reach}`"
        yield Row(job, "at most 13 times", f"{many_s / few_s:.1f} times", many_s <= 13 * few_s)


def bound_rows() -> Iterator[Row]:
    yield _bound_row("`imaging`", "imaging", 20, most_gb=1)
    doves, elements = "the Doves' day of 20,000 scenes", bench_doves.elements_file()
    if elements.is_file():
        yield _bound_row(doves, bench_doves.scenario(elements, bench_doves.SCENES), 60)
    else:
        yield Row(f"The bound of {doves}", "60 s", bench_doves.NEEDS_ELEMENTS, None)
    hour = {"routing": "contact", "duration_s": 3600, "traffic": {"count": 1000}}
    yield _bound_row("the paper's 140 satellites, for an hour with 1,000 tasks", hour, 60)


def _measure(scenarios: Sequence[Scenario]) -> tuple[str, dict[str, list[Figures]]]:
    """Return which bound was used, in words, and each scenario's figures under each reach."""
    pairs = [(scenario, yardstick_of(scenario)) for scenario in scenarios]
    counts = Counter(yardstick.method for _, yardstick in pairs)
    method = ", ".join(f"{count} by {name}" for name, count in counts.most_common())
    return method, {reach: [figures_of(*pair, reach) for pair in pairs] for reach in REACHES}


def _shares(shares: Sequence[float]) -> str:
    return f"{mean(shares):.1%} mean, {min(shares):.1%} worst (seed {shares.index(min(shares))})"


def _values(figures: Sequence[Figures], method: str) -> str:
    own = _shares([one.value for one in figures])
    foreseen = _shares([one.value_over_foreseen for one in figures])
    return f"{own}; {method}. Against foresight of every burst, {foreseen}"


def _energy_row(where: str, figures: Sequence[Figures]) -> Row:
    on_time, in_all = [one.energy_on_time for one in figures], [one.energy_in_all for one in figures]
    measured = (
        f"{mean(on_time):.2f} mean, {max(on_time):.2f} worst (seed {on_time.index(max(on_time))}); "
        f"with the energy of the tasks that missed, {mean(in_all):.2f} and {max(in_all):.2f}"
    )
    return Row(
        f"Energy for a unit of value over the bound's, {where}", "1.1 worst", measured, max(on_time) <= 1.1
    )


def _fixed_row(where: str, figures: Sequence[Figures]) -> Row:
    shares = [one.over_fixed for one in figures]
    return Row(
        f"Value over the better fixed policy, {where}", "98% worst", _shares(shares), min(shares) >= 0.98
    )


def _cpu_s(seeds: int, load: float, tasks: int, reach: str, policy: str) -> float:
    scenarios = [drawn(seed, load, tasks=tasks) for seed in range(seeds)]
    began_s = time.process_time()
    for scenario in scenarios:
        fly(scenario, reach, policy=policy)
    return time.process_time() - began_s


def _cost_of_bound(scenario: str | Scenario) -> tuple[float, float]:
    sim.bound(scenario)
    return time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def _bound_row(name: str, scenario: str | Scenario, most_s: float, most_gb: float | None = None) -> Row:
    """Find a bound in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        cpu_s, peak_gb = pool.submit(_cost_of_bound, scenario).result()
    target = f"{most_s:g} s" if most_gb is None else f"{most_s:g} s and {most_gb:g} GB"
    met = cpu_s <= most_s and (most_gb is None or peak_gb <= most_gb)
    return Row(f"The bound of {name}", target, f"{cpu_s:.1f} s of CPU, {peak_gb:.2f} GB", met)
