"""Compares a run with another: what each delivered, and their energy on the tasks that both did."""

from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from typing import NamedTuple

import msgspec

from common import logs
from common.errors import Sat2CError
from sim.analysis.parallel import map_jobs
from sim.analysis.study import moments as stats
from sim.analysis.study.design import PAPER_POLICIES
from sim.interface.report.run import Run, under_policy
from sim.model.mission.resolve import resolve_mission
from sim.model.results.model import Result, TaskResult
from sim.model.scenario.load import Scenario
from sim.runtime.emulate import Launch, emulate

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]

_TASKS_WORTH_A_PROCESS = 100


class Saving(NamedTuple):
    """The `share` of energy per bit saved on the `tasks` in common.

    The other run `delivered` so many tasks on time, which were worth `value`.
    """

    over: str
    share: float | None
    tasks: int
    delivered: int
    value: float


class Comparison(NamedTuple):
    """A run against each baseline. `obstacle` says why a baseline is missing."""

    savings: list[Saving]
    obstacle: str


def identity(task: TaskResult) -> tuple[str, str, float, float]:
    """Return what makes a task the same in two runs. The id will not do, since every seed uses the same."""
    return task.id, task.source, task.size_bits, task.release_s


def saving_over(result: Result, other: Result, name: str) -> Saving:
    """Compare two runs, with their tasks paired as a study pairs them."""
    twins = {identity(task): task for task in other.tasks}
    sides = (result.tasks, [twins.get(identity(task)) for task in result.tasks])
    moments = stats.moments_of([stats.Outcome(list(map(_delivery, tasks)), None) for tasks in sides])
    spent = stats.mean_of(moments[0, stats.FIRST_RIVAL + 1], runs=1)
    share = None if spent.value is None else 1 - spent.value
    return Saving(name, share, spent.tasks, other.summary.delivered, other.summary.value)


class Baselines:
    """Runs the paper's policies on a run's scenario. Runs that differ only in policy share them."""

    def __init__(self, progress: Progress = lambda label, total: nullcontext(lambda count: None)) -> None:
        self._progress = progress
        self._results: dict[bytes, Result | str] = {}

    def compare(self, run: Run) -> Comparison:
        own = {run.result.policy, *(one.policy for one in run.scenario.settings.satellites.values())} - {None}
        scenarios = {name: under_policy(run.scenario, name) for name in PAPER_POLICIES if {name} != own}
        keys = {name: msgspec.msgpack.encode((s.settings, s.files.contents)) for name, s in scenarios.items()}
        missing = [name for name in scenarios if keys[name] not in self._results]
        # Another process would take longer to start than a small run takes, and may not find a user's code.
        alone = len(run.result.tasks) < _TASKS_WORTH_A_PROCESS or run.mission.runs_user_code
        outcomes = map_jobs(_emulated, [scenarios[name] for name in missing], 1 if alone else None)
        with closing(outcomes), self._progress("Baseline runs", len(missing)) as advance:
            for name, outcome in zip(missing, outcomes, strict=True):
                self._results[keys[name]] = outcome
                advance(1)
        results = {name: self._results[key] for name, key in keys.items()}
        return Comparison(
            [saving_over(run.result, r, name) for name, r in results.items() if isinstance(r, Result)],
            next((f"No {name} baseline: {r}" for name, r in results.items() if isinstance(r, str)), ""),
        )


def _emulated(scenario: Scenario) -> Result | str:
    """Run a baseline, and return its result or why there is none.

    It logs nothing, since that would read as part of the user's run.
    """
    level, style = logs.settings()
    logs.configure("error", style)
    try:
        return emulate(resolve_mission(scenario), Launch("inproc"))
    except Sat2CError as error:
        return str(error)
    finally:
        logs.configure(level, style)


def _delivery(task: TaskResult | None) -> stats.Delivery | None:
    if task is None or task.status != "delivered":
        return None
    return stats.Delivery(True, task.edge_share or 0.0, task.energy_j / task.size_bits, task.latency_s or 0.0)
