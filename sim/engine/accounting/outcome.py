"""Reading the ledger at the end of a run: what became of each task."""

import math
from collections import Counter
from collections.abc import Mapping
from statistics import fmean

from common.physics.allocation import TIME_TOLERANCE_S
from common.protocol.messages import decision_for
from common.protocol.packets import Part
from common.protocol.ranges import minus, union
from sim.engine.accounting.ledger import Account
from sim.engine.accounting.reduction import with_real_reduction
from sim.engine.accounting.silence import silence_over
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
from sim.model.scenario.expect import TaskStatus


def conclude(
    world: World, products: Mapping[str, Product], mode: Mode, processes: int, timing: Timing | None = None
) -> Result:
    mission = world.mission
    faults = [
        FaultResult(i.id, i.fault.kind, i.target, i.fault.at_s, i.end_s, str(i), list(i.tasks))
        for i in world.faults.incidents
        if i.started
    ]
    tasks = task_results(world, products)
    arrived = [task for task in tasks if task.arrived]
    statuses = Counter(task.status for task in tasks)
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
    accounts = list(world.ledger.accounts.values()) if only is None else [world.ledger.accounts[only]]
    touched: dict[str, list[str]] = {}
    for incident in world.faults.incidents:
        for task in incident.tasks:
            touched.setdefault(task, []).append(incident.id)
    waiting = sorted(
        (one for one in accounts if one.waiting_reason and one.copies), key=lambda one: one.waiting_since_s
    )
    latest = {node: account for account in waiting for node in account.holders()}
    return [
        with_real_reduction(
            _task_result(world, account, latest, touched.get(task, []), products.get(task)),
            world.mission.physics_of(account.order.task.source).cpu,
        )
        for account in accounts
        for task in [account.order.task.id]
    ]


def _task_result(
    world: World, account: Account, latest: Mapping[str, Account], faults: list[str], product: Product | None
) -> TaskResult:
    order, task = account.order, account.order.task
    status, reason = _status(world, account, latest)
    latency_s = None if account.delivered_s is None else account.delivered_s - order.release_s
    if latency_s is not None and status == "delivered":
        latency_s = min(latency_s, order.deadline_s)  # no rounding makes a met deadline look missed
    hops = _hops(account, "raw" if "raw" in account.landed else "processed") if account.landed else []
    planned = list(account.routed.path) if account.routed else []
    edge_share = _edge_share(account)
    return TaskResult(
        id=task.id,
        source=task.source,
        status=status,
        reason=reason,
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


def _status(world: World, account: Account, latest: Mapping[str, Account]) -> tuple[TaskStatus, str]:
    task = account.order.task
    if account.delivered_s is not None:
        late_s = account.delivered_s - task.due_s
        if late_s <= TIME_TOLERANCE_S:
            return "delivered", ""
        return "late", f"arrived {late_s:.4g} s after its deadline{_why_late(world, account)}"
    if account.gave_up:
        return account.gave_up.status, account.gave_up.reason
    deaths = {i.node: i for i in world.faults.active if i.fault.kind == "death"}
    gone = account.wiped_at | deaths.keys()
    for (part, node, _), ranges in account.copies.items():
        others = (kept for (p, holder, _), kept in account.copies.items() if p == part and holder not in gone)
        if node in gone and minus(ranges, union(account.on_the_ground.get(part, ()), *others)):
            if node in account.wiped_at and node not in deaths:
                return "lost", f"{node} held its last copy, and was started again without its state"
            fatal = max(
                (deaths[one] for one in account.holders() if one in deaths), key=lambda i: i.fault.at_s
            )
            return "lost", f"fault {fatal} destroyed its last copy"
    if account.order.release_s > world.clock.now_s:
        return "pending", "not released yet"
    places = sorted(account.holders() - gone)
    if not places:
        return (
            "pending",
            "still being processed on the ground at the end"
            if account.is_down
            else "its last copy was dropped",
        )
    if silence := silence_over(world, account):
        return "pending", str(silence)
    # A task in a queue was told why when it joined. What holds up the front of that queue is the news.
    reason = (
        account.waiting_reason
        and max(
            (latest.get(node, account) for node in places), key=lambda one: one.waiting_since_s
        ).waiting_reason
    )
    for wait in account.routed.waits if account.routed and not reason else ():
        if wait.at in places and wait.until_s > world.clock.now_s:
            reason = f"its slot to {wait.to} is at {wait.until_s:.0f} s"
    return "pending", f"still on board {', '.join(places)} at the end" + (f": {reason}" if reason else "")


def _why_late(world: World, account: Account) -> str:
    task = account.order.task
    if faults := [str(incident) for incident in world.faults.incidents if task.id in incident.tasks]:
        return f", having met fault {', '.join(faults)}"
    waited_s = min(span.start_s for span in account.timeline) - account.order.release_s
    if waited_s > 0:
        cause = f": {account.first_obstacle}" if account.first_obstacle else ""
        return f", having waited {waited_s:.4g} s to start{cause}"
    if account.decided and account.decided.options and not any(o.feasible for o in account.decided.options):
        return f": no option takes less than {min(o.latency_s for o in account.decided.options):.6g} s"
    product_bits = account.part_bits.get("processed", 0.0)
    if task.processor and product_bits > task.size_bits / task.reduction:
        return f": processing shrank it {task.size_bits / product_bits:.3g} times, not {task.reduction:g}"
    return ", having been held up on the way"


def _edge_share(account: Account) -> float | None:
    """From what left the source, or else from what its processor began."""
    if account.shares:
        return account.shares.get("processed", 1 - account.shares.get("raw", 0.0))
    return min(account.begun_bits / account.order.task.size_bits, 1.0) if account.begun_bits else None


def _hops(account: Account, part: Part) -> list[Transmission]:
    """Follow custody back from the station. Each hop is told by its first burst."""
    bursts: dict[tuple[str, str, int], Transmission] = {}
    for span in account.timeline:
        if isinstance(span, Transmission) and span.part == part:
            bursts.setdefault((span.node, span.to, span.hop), span)
    (node, hop), hops = account.landed[part], []
    while (sender := account.came_from.get((part, node, hop))) and (sender, node, hop - 1) in bursts:
        hops.append(bursts[sender, node, hop - 1])
        node, hop = sender, hop - 1
    return hops[::-1]
