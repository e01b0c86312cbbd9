"""Runs a study: it cuts the runs into batches, shares those out, sums them in order and writes the result."""

import dataclasses
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from common import logs
from common.errors import InputError
from flight.policies import load_policy
from ground.routing import check_routing
from sim.analysis.parallel import map_jobs
from sim.analysis.study.batch import Batch, BatchMoments, evaluate_batch
from sim.analysis.study.checkpoint import CHECKPOINT_NAME, Checkpoint
from sim.analysis.study.design import (
    OPTIMUM,
    Point,
    choose_strategies,
    has_one_instant,
    mission_for,
    sweep_points,
    trusting,
)
from sim.analysis.study.fingerprint import fingerprint
from sim.analysis.study.result import STUDY_FORMAT, Study, StudyRow, rows_of
from sim.analysis.study.totals import added
from sim.model.mission.opening import ScenarioSource, open_mission
from sim.model.results.guard import OverwriteGuard, code_files, inputs_of
from sim.model.scenario.load import Files
from sim.model.scenario.overrides import collect_overrides

MAX_RUNS = 1_000_000
# Batches depend on the study alone, so that sums fall alike whoever computes them.
_MOST_BATCHES, _MOST_RUNS_IN_A_BATCH = 100, 100

# Given the runs to do, it yields a function that counts those done.
Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]


def run_study(
    scenario: ScenarioSource,
    *,
    runs: int = 1000,
    policy: str | Sequence[str] | None = None,
    routing: str | Sequence[str] | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    emulate: bool = False,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    allow_code: bool = False,
    progress: Progress = lambda _: nullcontext(lambda _: None),
) -> Study:
    """Compare policies over random instants and sources. With `out`, write tables and figures, and resume."""
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(f"runs must be from 1 to {MAX_RUNS:,}, not {runs:,}")
    # S1=max-power fixes one satellite's policy in every row.
    policies = [name for name in _listed(policy) if "=" not in name]
    changes = collect_overrides(overrides, [name for name in _listed(policy) if "=" in name], None, seed)

    guard = OverwriteGuard()

    def point_at(values: dict[str, Any], also: Mapping[str, Any] = {}) -> Point:
        keys = {**changes, **values, **also}
        return _point(scenario, keys, values, policies, _listed(routing), allow_code, guard)

    points = [point_at(values) for values in sweep_points(sweep or {})]
    asked, deadline_points = len(points), []
    if out is not None:
        from sim.analysis.study import output  # it loads matplotlib

        points += [] if sweep else output.figure_points(points[0], point_at)
        deadline_points = [] if sweep or policies else output.deadline_points(points[0], point_at)
        for name in (CHECKPOINT_NAME, *output.file_names(bool(sweep), bool(deadline_points))):
            guard.claim(Path(out, name), "study")
    checkpoint = None if out is None else Checkpoint(Path(out))
    sums = _compute(points, runs, emulate, checkpoint, workers, scheduler, progress)
    rows = [_rows(point, parts, runs) for point, parts in zip(points, sums, strict=True)]
    if deadline_points:
        fewer = math.isqrt(runs)  # each takes as long as a hundred of the others
        more = _compute(deadline_points, fewer, emulate, checkpoint, workers, scheduler, progress)
        rows += [_rows(point, parts, fewer) for point, parts in zip(deadline_points, more, strict=True)]
    first = points[0].scenario
    notes = _emulation_notes(points[:asked], sums)
    if runs > 1 and has_one_instant(points[0]):
        notes.append(
            "Every run starts at the same time, which the scenario's `start` or its orbit file sets. "
            "Sweep `start` to try other times."
        )
    own_rows = [row for group in rows[:asked] for row in group]
    study = Study(STUDY_FORMAT, first.label, first.settings.seed, runs, own_rows, notes)
    if out is not None and checkpoint:
        output.write(Path(out), study, points[0], [row for group in rows[asked:] for row in group])
        checkpoint.remove()
    return study


def _listed(names: str | Sequence[str] | None) -> list[str]:
    """Split names at commas, except in an entry such as S1=max-power."""
    entries = [names] if isinstance(names, str) else names or ()
    return [name.strip() for entry in entries for name in ([entry] if "=" in entry else entry.split(","))]


def _point(
    source: ScenarioSource,
    keys: Mapping[str, Any],
    swept: dict[str, Any],
    policies: Sequence[str],
    routings: Sequence[str],
    allow_code: bool,
    guard: OverwriteGuard,
) -> Point:
    """Build and check one point, and read its files, so that a mistake shows before any work is done."""
    scenario = trusting(open_mission(source, keys, allow_code).scenario, [*policies, *routings])
    for name in policies:
        load_policy(name, allow_code=True)
    for name in routings:
        if name != OPTIMUM:
            check_routing(name, allow_code=True)
    if "policy" in swept:
        if policies:
            raise InputError("--sweep policy chooses the policies, so it cannot go with --policy")
        policies = [scenario.settings.policy]
    strategies = choose_strategies(scenario, policies, routings)
    if "routing" in swept:
        strategies = tuple(dict.fromkeys(c._replace(routing=scenario.settings.routing) for c in strategies))
    guard.protect(inputs_of(mission_for(scenario, strategies[0], 0)) + code_files([*policies, *routings]))
    return Point(swept, dataclasses.replace(scenario, files=Files(None, scenario.files.contents)), strategies)


def _compute(
    points: Sequence[Point],
    runs: int,
    emulate: bool,
    checkpoint: Checkpoint | None,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> list[list[BatchMoments]]:
    """Return the sums of each point's batches. Those that the checkpoint lacks are computed and added."""
    size = min(max(runs // _MOST_BATCHES, 1), _MOST_RUNS_IN_A_BATCH)
    spans = [range(first, min(first + size, runs)) for first in range(0, runs, size)]
    names = [
        [f"{inputs} {span.start} {span.stop}" for span in spans]
        for inputs in (fingerprint(point, emulate) for point in points)
    ]
    batches = {
        name: Batch(point, span, emulate)
        for point, own in zip(points, names, strict=True)
        for name, span in zip(own, spans, strict=True)
    }
    done = {}
    if checkpoint:
        done = _still_holding(checkpoint.inherited, names, batches, workers, scheduler) | checkpoint.finished
    left = {name: batch for name, batch in batches.items() if name not in done}
    if len(left) < len(batches):
        logs.log(
            "warning", "resuming an interrupted study", done=len(batches) - len(left), batches=len(batches)
        )
    results = map_jobs(evaluate_batch, list(left.values()), workers, scheduler)
    with closing(results), progress(sum(len(batch.runs) for batch in left.values())) as advance:
        for (name, batch), sums in zip(left.items(), results, strict=True):
            done[name] = sums
            if checkpoint:
                checkpoint.add(name, sums)
            advance(len(batch.runs))
    return [[done[name] for name in own] for own in names]


def _still_holding(
    inherited: Mapping[str, BatchMoments],
    names: Sequence[Sequence[str]],
    batches: Mapping[str, Batch],
    workers: int | None,
    scheduler: str | None,
) -> dict[str, BatchMoments]:
    """Return another release's batches of each point whose first kept batch comes out the same today."""
    by_point = [[name for name in own if name in inherited] for own in names]
    groups = [kept for kept in by_point if kept]
    if not groups:
        return {}
    holding: dict[str, BatchMoments] = {}
    firsts = [batches[kept[0]] for kept in groups]
    with closing(map_jobs(evaluate_batch, firsts, workers, scheduler)) as again:
        for kept, sums in zip(groups, again, strict=True):
            if sums.confirms(inherited[kept[0]]):
                holding |= {name: inherited[name] for name in kept}
            else:
                logs.log("warning", "another release's results differ, so they are redone", batches=len(kept))
    return holding


def _rows(point: Point, parts: Sequence[BatchMoments], runs: int) -> list[StudyRow]:
    emulated = np.sum([[sum(reasons.values()) for reasons in part.emulated] for part in parts], axis=0)
    known = [part.totals for part in parts if part.totals]
    totals = list(map(added, zip(*known, strict=True))) if len(known) == len(parts) else None
    tallies = [[part.tally(row) for part in parts] for row in range(len(point.strategies))]
    moments = np.sum([part.moments for part in parts], axis=0)
    return rows_of(point, moments, totals, tallies, emulated.tolist(), runs)


def _emulation_notes(points: Sequence[Point], sums: Sequence[Sequence[BatchMoments]]) -> list[str]:
    """Write a note for each reason why agents were emulated, with the policies that it applied to."""
    policies: dict[str, dict[str, None]] = defaultdict(dict)
    for point, parts in zip(points, sums, strict=False):
        for part in parts:
            for strategy, reasons in zip(point.strategies, part.emulated, strict=True):
                for reason in filter(None, reasons):
                    policies[reason][strategy.policy] = None
    return [
        f"Agents were emulated for {', '.join(names)}, because of {why}." for why, names in policies.items()
    ]
