"""What must hold at the end of every campaign. One checker an invariant."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256

from common.payload import load_processor
from sim.analysis.audit.model import Audit
from sim.analysis.stress.monitor import Finding, WireMonitor
from sim.analysis.stress.recovery import Recovery
from sim.model.mission.mission import Mission
from sim.model.results.model import Result


@dataclass(frozen=True)
class Evidence:
    mission: Mission
    result: Result
    monitor: WireMonitor
    audit: Audit
    recovery_s: float


def check_all(evidence: Evidence) -> list[Finding]:
    checkers = (
        constraints_hold,
        physics_holds,
        nothing_vanishes,
        hashes_match,
        energy_balances,
        survivors_arrive,
    )
    return [*evidence.monitor.findings, *(finding for check in checkers for finding in check(evidence))]


def constraints_hold(evidence: Evidence) -> Iterator[Finding]:
    """Report the violations that the harness itself saw, such as C1 to C5 and a second delivery."""
    for violation in evidence.result.violations:
        text = f"at {violation.time_s:g} s, {violation.node}, task {violation.task}: {violation.text}"
        yield Finding(violation.constraint, text)


def physics_holds(evidence: Evidence) -> Iterator[Finding]:
    return (Finding(breach.check, str(breach)) for breach in evidence.audit.breaches)


def nothing_vanishes(evidence: Evidence) -> Iterator[Finding]:
    """Check that each bit of an undelivered task is down or stored, and that a lost task lacks some."""
    monitor, dead = evidence.monitor, _dead(evidence.result)
    copies = monitor.copies()
    for task in evidence.result.tasks:
        stored = [bundle for bundles in copies[task.id].values() for bundle in bundles]
        living = [
            bundle for node, bundles in copies[task.id].items() if node not in dead for bundle in bundles
        ]
        if task.status == "lost" and monitor.is_whole(task.id, living):
            yield Finding("custody", f"{task.id} is called lost, but every bit of it survives")
        elif (
            task.status == "pending"
            and not monitor.is_whole(task.id, stored)
            and not _source_is_down(evidence, task.source)
        ):
            text = f"some of {task.id} has vanished: no satellite stores it, and no fault destroyed it"
            yield Finding("custody", text)


def hashes_match(evidence: Evidence) -> Iterator[Finding]:
    for order, task in zip(evidence.mission.orders, evidence.result.tasks, strict=True):
        if order.payload and task.arrived:
            expected = _product_hash(order.task.processor, order.payload)
            if task.product is None or task.product.sha256 != expected:
                yield Finding("payload", f"the product of {task.id} is not what its file gives")


def energy_balances(evidence: Evidence) -> Iterator[Finding]:
    summary, batteries = evidence.result.summary, evidence.result.batteries
    for name, b in batteries.items():
        balance_j = b.initial_j + b.solar_j - b.shed_j - b.idle_j - b.work_j + b.unmet_j - b.final_j
        if abs(balance_j) > 1e-9 * (b.capacity_j + b.solar_j + b.idle_j):
            yield Finding("energy", f"the battery of {name} is out by {balance_j:.3g} J")
    drawn_j, spent_j = sum(b.work_j for b in batteries.values()), summary.energy_j + summary.overhead.energy_j
    if len(batteries) == summary.satellites and not math.isclose(
        drawn_j, spent_j, rel_tol=1e-6, abs_tol=1e-9
    ):
        yield Finding("energy", f"batteries gave {drawn_j:.9g} J for {spent_j:.9g} J of work")


def survivors_arrive(evidence: Evidence) -> Iterator[Finding]:
    monitor, dead = evidence.monitor, _dead(evidence.result)
    holders = {
        task: [
            node
            for node, bundles in copies.items()
            if node not in dead and not all(monitor.is_down(task, bundle) for bundle in bundles)
        ]
        for task, copies in monitor.copies().items()
    }
    recovery = Recovery(evidence.mission, evidence.result, dead, evidence.recovery_s, monitor.routed)
    for task in recovery.overdue(holders):
        text = f"{task.id} stood idle for over {evidence.recovery_s:g} s after the last fault: {task.reason}"
        yield Finding("recovery", text, task.id)


def _dead(result: Result) -> set[str]:
    return {fault.target[0] for fault in result.faults if fault.kind == "death"}


def _source_is_down(evidence: Evidence, source: str) -> bool:
    """Return whether a source is down for good. Its instrument then still holds the image."""
    return any(fault.end_s is None and fault.target == [source] for fault in evidence.result.faults)


@lru_cache(maxsize=16)
def _product_hash(processor: str, payload: bytes) -> str:
    """Return the hash of a file's right product. The mission has resolved, so its processors are allowed."""
    return sha256(load_processor(processor, allow_code=True)(payload)).hexdigest()
