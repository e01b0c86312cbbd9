"""Many campaigns, on all cores, and their tally."""

from collections import Counter
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import msgspec
from msgspec import Struct

from common.collector import collect_recent, collecting_seldom
from common.errors import InputError
from sim.analysis.parallel import map_jobs
from sim.analysis.stress.campaign import Mix, Subject, Verdict, draw_campaign, run_campaign
from sim.analysis.stress.document import Document
from sim.analysis.stress.outside_agent import OutsideAgent
from sim.analysis.stress.outside_campaign import draw_outside_campaign
from sim.analysis.stress.shrink import shrink, write_reproducer
from sim.model.mission.mission import Mission
from sim.model.results.guard import OverwriteGuard, inputs_of
from sim.model.scenario.faults import FAULT_KINDS
from sim.runtime.outside.attachment import GoneError

STRESS_FORMAT = 1
RECOVERY_S = 120.0
MAX_RUNS = 1_000_000
_RUNS_A_JOB = 10
_MAX_FAILURES_LISTED = 100


class Failure(Struct, frozen=True):
    """An invariant that a campaign broke. The first failure of each is shrunk into `scenario_file`."""

    run: int
    invariant: str
    text: str
    scenario_file: str | None = None


class FaultCount(Struct, frozen=True):
    injected: int
    hit_traffic: int


class StressResult(Struct, frozen=True):
    """The tally that `sat2c stress --json` prints. If the campaigns ended early, `stopped` says why."""

    format: int
    scenario: str
    seed: int
    runs: int
    failed_runs: int
    repeated_runs: int
    recovery_s: float
    tasks: dict[str, int]
    faults: dict[str, FaultCount]
    failures: list[Failure]
    mix: Mix = "small"
    kept_as_stated: list[str] = []
    external: str | None = None
    stopped: str | None = None

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()


def run_stress(
    mission: Mission,
    runs: int,
    folder: Path,
    recovery_s: float = RECOVERY_S,
    as_is: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    advance: Callable[[int], None] = lambda _: None,
    mix: Mix = "full",
    outside: OutsideAgent | None = None,
) -> StressResult:
    """Run the campaigns, and shrink the first failure of each invariant into a file in `folder`.

    With `as_is`, the scenario is checked once, with its own faults and no others.
    """
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(f"--runs must be from 1 to {MAX_RUNS:,}, not {runs:,}")
    if not recovery_s > 0:
        raise InputError(f"--recovery must be above zero, not {recovery_s:g}")
    subject = Subject.of(mission, recovery_s, "small" if as_is else mix)
    seed = None if as_is else mission.settings.seed
    if outside:
        outside.attachment.declared_in(mission)  # refuses a mission that is too large for it
        subject = replace(subject, outside=outside)
    tasks, injected, hits = Counter[str](), Counter[str](), Counter[str]()
    failures: list[Failure] = []
    guard = OverwriteGuard(inputs_of(mission))
    flown_runs = failed_runs = repeated_runs = 0
    with closing(_verdicts(subject, seed, 1 if as_is else runs, workers, scheduler)) as verdicts:
        for verdict in verdicts:
            tasks.update(verdict.statuses)
            injected.update(kind for kind, _ in verdict.faults)
            hits.update(kind for kind, hit in verdict.faults if hit)
            flown_runs += 1
            failed_runs += bool(verdict.findings)
            repeated_runs += verdict.repeated
            for finding in verdict.findings:
                is_new = all(finding.invariant != failure.invariant for failure in failures)
                failure = Failure(verdict.run, finding.invariant, finding.text)
                if is_new and seed is not None:
                    failures.append(_shrunk(subject, seed, failure, folder, guard))
                elif is_new or len(failures) < _MAX_FAILURES_LISTED:
                    failures.append(failure)
            advance(1)
    return StressResult(
        format=STRESS_FORMAT,
        scenario=subject.label,
        seed=mission.settings.seed,
        runs=flown_runs,
        failed_runs=failed_runs,
        repeated_runs=repeated_runs,
        recovery_s=recovery_s,
        tasks=dict(tasks.most_common()),
        faults={kind: FaultCount(injected[kind], hits[kind]) for kind in FAULT_KINDS if injected[kind]},
        failures=failures,
        mix=subject.mix,
        kept_as_stated=subject.kept,
        external=outside.node if outside else None,
        stopped=(outside.attachment.absence or None) if outside else None,
    )


def _verdicts(
    subject: Subject, seed: int | None, runs: int, workers: int | None, scheduler: str | None
) -> Generator[Verdict, None, None]:
    """Yield each campaign's verdict in order. They end early if an outside agent is gone for good."""
    if subject.outside:
        for run in range(runs):
            try:
                yield from _run_batch((subject, seed, range(run, run + 1)))
            except GoneError:
                if run == 0:  # it was lost while its abilities were tried, so no campaign has failed
                    raise
                return
        return
    jobs = [
        (subject, seed, range(first, min(first + _RUNS_A_JOB, runs))) for first in range(0, runs, _RUNS_A_JOB)
    ]
    with closing(map_jobs(_run_batch, jobs, workers, scheduler)) as batches:
        for batch in batches:
            yield from batch


def _run_batch(job: tuple[Subject, int | None, range]) -> list[Verdict]:
    subject, seed, runs = job
    verdicts = []
    with collecting_seldom():
        for run in runs:
            document = subject.document if seed is None else _draw(subject, seed, run)
            verdicts.append(run_campaign(subject, document, run))
            collect_recent()
    return verdicts


def _draw(subject: Subject, seed: int, run: int) -> Document:
    outside = subject.outside
    return (
        draw_outside_campaign(subject, outside, seed, run) if outside else draw_campaign(subject, seed, run)
    )


def _shrunk(subject: Subject, seed: int, failure: Failure, folder: Path, guard: OverwriteGuard) -> Failure:
    """Shrink a failure, write its scenario, and return it with that file's name."""
    document, finding = shrink(subject, _draw(subject, seed, failure.run), failure.invariant)
    if subject.outside:
        ours = run_campaign(replace(subject, outside=None), document, run=1).findings
        does = "fails" if any(one.invariant == failure.invariant for one in ours) else "passes"
        text = f"{(finding or failure).text}. With Sat2C's agent as {subject.outside.node}, it {does}"
        if finding is None and not subject.outside.attachment.absence:
            text += ". The failure did not come again, so the scenario may not be its cause"
        failure = msgspec.structs.replace(failure, text=text)
    # The scenario under stress may be an earlier failure of this very name, and the new one must not be lost.
    stem = f"{failure.invariant}-seed{seed}-run{failure.run}"
    while any(map(guard.is_input, [*folder.glob(f"{stem}.toml"), *folder.glob(f"{stem}-*")])):
        stem += "_again"
    path = folder / f"{stem}.toml"
    write_reproducer(subject, document, failure.invariant, finding.text if finding else failure.text, path)
    return msgspec.structs.replace(failure, scenario_file=str(path))
