"""Turns the ledger into the result of a run, which says what became of each task."""

import math
from collections import Counter
from collections.abc import Mapping
from statistics import fmean

from msgspec.structs import replace

from common.protocol.messages import decision_for
from common.protocol.packets import Part
from common.protocol.ranges import size_bits, whole
from sim.engine.accounting.causes.diagnosis import Diagnosis, Verdict
from sim.engine.accounting.ledger import Account
from sim.engine.accounting.reduction import with_real_reduction
from sim.engine.accounting.status import Standing, Standings
from sim.engine.world import World
from sim.model.results.digest import digest_of
from sim.model.results.expectations import check_expectations
from sim.model.results.model import (
    RESULT_FORMAT,
    FaultResult,
    Mode,
    Product,
    Result,
    Summary,
    TaskResult,
    Timing,
    Transmission,
)
from sim.model.results.priorities import shares_of_tasks


def conclude(
    world: World, products: Mapping[str, Product], mode: Mode, processes: int, timing: Timing | None = None
) -> Result:
    """Return the result of a run that has ended."""
    mission = world.mission
    faults = [
        FaultResult(one.id, one.fault.kind, one.target, one.fault.at_s, one.end_s, str(one), list(one.tasks))
        for one in world.faults.incidents
        if one.started
    ]
    tasks = task_results(world, products)
    arrived = [task for task in tasks if task.arrived]
    statuses = Counter(task.status for task in tasks)
    causes = Counter(task.cause for task in tasks if task.cause)
    summary = Summary(
        tasks=len(tasks),
        delivered=statuses["delivered"],
        satellites=len(mission.network.satellites),
        processes=processes,
        energy_j=sum((task.energy_j for task in tasks), 0.0),
        mean_energy_per_bit_j=fmean(task.energy_j / task.size_bits for task in arrived) if arrived else None,
        mean_latency_s=fmean(task.latency_s or 0.0 for task in arrived) if arrived else None,
        violations=len(world.checks.violations),
        statuses=dict(statuses),
        overhead=world.ledger.overhead,
        end_s=world.clock.now_s,
        value=math.fsum(task.priority for task in tasks if task.status == "delivered"),
        not_due=causes["not_due"],
        causes=dict(causes.most_common()),
        priorities=shares_of_tasks(tasks),
    )
    return Result(
        format=RESULT_FORMAT,
        digest=digest_of(tasks),
        scenario=mission.scenario.label,
        mode=mode,
        policy=mission.settings.policy,
        routing=mission.settings.routing,
        seed=mission.settings.seed,
        summary=summary,
        tasks=tasks,
        violations=world.checks.violations,
        expectations=check_expectations(mission.settings.expect, summary, tasks),
        faults=faults,
        batteries=world.batteries.close(world.clock.now_s),
        events=world.events.kept,
        timing=timing,
        waiting=mission.waiting,
        temperatures=world.temperatures.close(world.clock.now_s) if world.temperatures else {},
    )


def task_results(world: World, products: Mapping[str, Product], only: str | None = None) -> list[TaskResult]:
    """Return the result of every task as it stands now, or of `only` one, with any cause of a miss."""
    everyone = list(world.ledger.accounts.values())
    accounts = everyone if only is None else [world.ledger.accounts[only]]
    standings = Standings(world, accounts)
    faults_met: dict[str, list[str]] = {}
    for incident in world.faults.incidents:
        for task in incident.tasks:
            faults_met.setdefault(task, []).append(incident.id)

    def without_cause(account: Account, standing: Standing) -> TaskResult:
        task = account.order.task
        result = _task_result(account, standing, faults_met.get(task.id, []), products.get(task.id))
        return with_real_reduction(result, world.mission.physics_of(task.source).cpu)

    def all_tasks() -> list[TaskResult]:
        return tasks if only is None else [without_cause(one, standings.of(one)) for one in everyone]

    own_standings = list(map(standings.of, accounts))
    tasks = list(map(without_cause, accounts, own_standings))
    diagnosis = Diagnosis(world, all_tasks)
    missed = [place for place, task in enumerate(tasks) if task.status != "delivered"]
    # The tasks are judged in order of release, since a network keeps the contacts that it has found only
    # while time goes forward.
    for place in sorted(missed, key=lambda place: tasks[place].release_s):
        verdict = diagnosis.verdict(tasks[place], accounts[place], own_standings[place].is_abandoned)
        tasks[place] = _with_verdict(tasks[place], verdict)
    return tasks


def _with_verdict(task: TaskResult, verdict: Verdict) -> TaskResult:
    """Return a task's result with a verdict's cause and node.

    The verdict's clause is added to the reason of a late or pending task. Any other task's reason is
    complete.
    """
    reason = task.reason
    if verdict.text and task.status in ("late", "pending"):
        reason = f"{reason}; {verdict.text}"
    return replace(task, cause=verdict.cause, cause_at=verdict.node, reason=reason)


def _task_result(
    account: Account, standing: Standing, faults: list[str], product: Product | None
) -> TaskResult:
    """Return a task's result from its account in the ledger, as yet without a cause."""
    order = account.order
    task = order.task
    status = standing.status
    latency_s = None if account.delivered_s is None else account.delivered_s - order.release_s
    if latency_s is not None and status == "delivered":
        latency_s = min(latency_s, order.deadline_s)  # no rounding makes a met deadline look missed
    landed_part: Part = "raw" if "raw" in account.landed else "processed"
    hops = _hops(account, landed_part) if account.landed else []
    planned = list(account.routed.path) if account.routed else []
    edge_share = _edge_share(account)
    return TaskResult(
        id=task.id,
        source=task.source,
        status=status,
        reason=standing.reason,
        given_up_s=account.given_up_s,
        decision=None if edge_share is None else decision_for(edge_share),
        route=[hops[0].node, *(hop.to for hop in hops)] if hops else planned,
        powers_w=[hop.power_w for hop in hops],
        energy_j=sum((span.energy_j for span in account.timeline), 0.0),
        latency_s=latency_s,
        size_bits=task.size_bits,
        reduction=task.reduction,
        priority=task.priority,
        release_s=order.release_s,
        deadline_s=order.deadline_s,
        edge_share=edge_share,
        options=list(account.decided.options) if account.decided else [],
        hops=hops,
        timeline=sorted(account.timeline, key=lambda span: span.start_s),
        faults=faults,
        product=product,
        waits=list(account.routed.waits) if account.routed else [],
        saved_j=account.routed.saved_j if account.routed else None,
        lower_bound_j_per_bit=account.routed.lower_bound_j_per_bit if account.routed else None,
        gap=account.routed.gap if account.routed else None,
    )


def _edge_share(account: Account) -> float | None:
    """Return the share of a task that was processed on satellites, or None if nothing shows that yet.

    The share is read from the parts that were sent. If none was sent, it is what the source began to process.
    """
    has_helpers = account.chose_helpers or any(node in account.worked_bits for _, node, _ in account.taken)
    if account.shares.get("raw") == 1 and (has_helpers or len(account.shares) > 1):
        down = account.on_the_ground
        is_all_aloft = down.get("processed") == whole(account.part_bits.get("processed", 0.0))
        return 1.0 if is_all_aloft else 1 - size_bits(down.get("raw", ())) / account.order.task.size_bits
    if account.shares:
        return account.shares.get("processed", 1 - account.shares.get("raw", 0.0))
    return min(account.begun_bits / account.order.task.size_bits, 1.0) if account.begun_bits else None


def _hops(account: Account, part: Part) -> list[Transmission]:
    """Return the first burst of each hop that took a part to the ground.

    If the part is a helper's product, the hops that took the raw data to that helper come first.
    """
    source = account.order.task.source
    hops = _hops_to(account, part, *account.landed[part])
    maker = hops[0].node if hops and part == "processed" else source
    raw_at_maker = [copy for copy in account.came_from if copy[:2] == ("raw", maker)]
    if maker == source or not raw_at_maker:
        return hops
    return _hops_to(account, *raw_at_maker[0]) + hops


def _hops_to(account: Account, part: str, node: str, hop: int) -> list[Transmission]:
    """Return the first burst of each hop that brought a copy to a node, by following custody back."""
    bursts: dict[tuple[str, str, int], Transmission] = {}
    for span in account.timeline:
        if isinstance(span, Transmission) and span.part == part:
            bursts.setdefault((span.node, span.to, span.hop), span)
    hops = []
    while (part, node, hop) in account.came_from:
        sender = account.came_from[part, node, hop]
        if (sender, node, hop - 1) not in bursts:
            break
        hops.append(bursts[sender, node, hop - 1])
        node = sender
        hop -= 1
    return hops[::-1]
