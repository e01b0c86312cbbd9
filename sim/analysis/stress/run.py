"""Many campaigns, on all cores, and their tally."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import msgspec
from msgspec import Struct

from common.collector import collect_recent, collecting_seldom
from common.errors import InputError
from sim.analysis.parallel import map_jobs
from sim.analysis.stress.campaign import Mix, Subject, Verdict, draw_campaign, run_campaign
from sim.analysis.stress.guest import Guest
from sim.analysis.stress.guest_campaign import draw_guest_campaign
from sim.analysis.stress.mix import Document
from sim.analysis.stress.shrink import shrink, write_reproducer
from sim.model.mission.mission import Mission
from sim.model.results.guard import OverwriteGuard, inputs_of
from sim.model.scenario.faults import FAULT_KINDS

STRESS_FORMAT = 1
RECOVERY_S = 120.0
MAX_RUNS = 1_000_000
_RUNS_A_JOB = 10
_MAX_FAILURES_LISTED = 100


class Failure(Struct, frozen=True):
    """The first failure of each invariant is shrunk into `scenario_file`."""

    run: int
    invariant: str
    text: str
    scenario_file: str | None = None


class FaultCount(Struct, frozen=True):
    injected: int
    hit_traffic: int


class StressResult(Struct, frozen=True):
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
    guest: Guest | None = None,
) -> StressResult:
    """With `as_is`, the scenario is checked once, with its own faults and no others."""
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(f"--runs must be from 1 to {MAX_RUNS:,}, not {runs:,}")
    if not recovery_s > 0:
        raise InputError(f"--recovery must be above zero, not {recovery_s:g}")
    subject, seed = (
        Subject.of(mission, recovery_s, "small" if as_is else mix),
        None if as_is else mission.settings.seed,
    )
    if guest:
        guest.check_fits(mission)
        subject, workers = replace(subject, guest=guest), 1
    runs = 1 if as_is else runs
    jobs = [
        (subject, seed, range(first, min(first + _RUNS_A_JOB, runs))) for first in range(0, runs, _RUNS_A_JOB)
    ]
    tasks, injected, hits = Counter[str](), Counter[str](), Counter[str]()
    failures: list[Failure] = []
    guard = OverwriteGuard(inputs_of(mission))
    failed_runs = repeated_runs = 0
    with closing(map_jobs(_run_batch, jobs, workers, scheduler)) as batches:
        for verdict in (verdict for batch in batches for verdict in batch):
            tasks.update(verdict.statuses)
            injected.update(kind for kind, _ in verdict.faults)
            hits.update(kind for kind, hit in verdict.faults if hit)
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
        runs=runs,
        failed_runs=failed_runs,
        repeated_runs=repeated_runs,
        recovery_s=recovery_s,
        tasks=dict(tasks.most_common()),
        faults={kind: FaultCount(injected[kind], hits[kind]) for kind in FAULT_KINDS if injected[kind]},
        failures=failures,
        mix=subject.mix,
        kept_as_stated=subject.kept,
        external=guest.node if guest else None,
    )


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
    guest = subject.guest
    return draw_guest_campaign(subject, guest, seed, run) if guest else draw_campaign(subject, seed, run)


def _shrunk(subject: Subject, seed: int, failure: Failure, folder: Path, guard: OverwriteGuard) -> Failure:
    document, finding = shrink(subject, _draw(subject, seed, failure.run), failure.invariant)
    if subject.guest:
        ours = run_campaign(replace(subject, guest=None), document, run=1).findings
        does = "fails" if any(one.invariant == failure.invariant for one in ours) else "passes"
        text = f"{(finding or failure).text}. With Sat2C's agent as {subject.guest.node}, it {does}"
        failure = msgspec.structs.replace(failure, text=text)
    # The scenario under stress may be an earlier failure of this very name, and the new one must not be lost.
    stem = f"{failure.invariant}-seed{seed}-run{failure.run}"
    while any(map(guard.is_input, [*folder.glob(f"{stem}.toml"), *folder.glob(f"{stem}-*")])):
        stem += "_again"
    path = folder / f"{stem}.toml"
    write_reproducer(subject, document, failure.invariant, finding.text if finding else failure.text, path)
    return msgspec.structs.replace(failure, scenario_file=str(path))
