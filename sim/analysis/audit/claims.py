"""Checks that a result's tasks and sums say what the wire shows."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence

from sim.analysis.audit.cargo import Cargo
from sim.analysis.audit.links import LIGHT_M_PER_S, Link, Links
from sim.analysis.audit.model import Breaches, between
from sim.analysis.audit.tolerances import CLOSING_M_PER_S, POSITION_M, ROUNDING, tick_s
from sim.analysis.audit.work import Frame, Work
from sim.model.results.model import Computation, Result, TaskResult, Transmission

Span = Computation | Transmission
# A satellite and the peer that it sends to. The peer is empty for its processor.
Unit = tuple[str, str]

_DEADLINE_SLACK_S = 1e-9


def check_claims(
    result: Result, jobs: Sequence[Work], cargo: Cargo, links: Links, breaches: Breaches
) -> None:
    summary = result.summary
    done: dict[str, dict[Unit, list[Work]]] = defaultdict(lambda: defaultdict(list))
    for job in jobs:
        done[job.task][job.node, job.to if isinstance(job, Frame) else ""].append(job)
    for task in result.tasks:
        claimed: dict[Unit, list[Span]] = defaultdict(list)
        for span in task.timeline:
            if isinstance(span, Transmission):
                claimed[span.node, span.to].append(span)
                _check_distance(task.id, span, links, breaches)
            elif span.on_board:
                claimed[span.node, ""].append(span)
            else:
                _check_ground_time(task, span, cargo.ground_bps, breaches)
        for unit in dict.fromkeys([*done[task.id], *claimed]):
            _check_unit(task.id, unit, claimed[unit], done[task.id][unit], breaches)
        _check_task(task, cargo, breaches)
    place = summary.end_s, "the summary", "all"
    spent_j = sum(task.energy_j for task in result.tasks)
    if not math.isclose(spent_j, summary.energy_j):
        breaches.add("energy", *place, f"claims {summary.energy_j:.9g} J for tasks that took {spent_j:.9g} J")
    on_time = sum(task.status == "delivered" for task in result.tasks)
    if on_time != summary.delivered:
        breaches.add("delivery", *place, f"claims {summary.delivered} tasks on time, of {on_time} that were")


def _check_distance(task: str, span: Transmission, links: Links, breaches: Breaches) -> None:
    """A burst's distance is that of its start, and its time of flight that of some instant in it."""
    link = links.link(span.node, span.to, span.start_s)
    if link is None:  # the `link` check reports this
        return
    place, flown_m = (span.start_s, span.node, task), span.flight_s * LIGHT_M_PER_S
    if abs(span.distance_m - link.distance_m) > POSITION_M:
        text = f"the result has {span.to} at {span.distance_m:.9g} m, not {link.distance_m:.9g} m"
        breaches.add("distance", *place, text)
    elif abs(flown_m - link.distance_m) > POSITION_M and not _may_have_become(flown_m, span, link, links):
        light_s = link.distance_m / LIGHT_M_PER_S
        text = f"the result has light take {span.flight_s:.9g} s to {span.to}, not {light_s:.9g} s"
        breaches.add("distance", *place, text)


def _may_have_become(distance_m: float, span: Transmission, first: Link, links: Links) -> bool:
    """Whether a link that was `first` at the start of a burst can have had this length during it."""
    if links.are_moving:
        return abs(distance_m - first.distance_m) <= CLOSING_M_PER_S * (span.end_s - span.start_s)
    times_s = links.samples_s(span.node, span.to, span.start_s, span.end_s)
    later = (links.link(span.node, span.to, time_s) for time_s in times_s)
    return any(link and abs(distance_m - link.distance_m) <= POSITION_M for link in later)


def _check_ground_time(task: TaskResult, span: Computation, ground_bps: float, breaches: Breaches) -> None:
    took_s, takes_s = span.end_s - span.start_s, span.bits / ground_bps
    # Release 0.1.0 lists a job that the end of the run cut off with all the bits that it was given.
    least_s = takes_s if task.arrived else 0.0
    if not _is_within(took_s, least_s, takes_s, tick_s(span.end_s)):
        text = f"processed {span.bits:.6g} bits in {took_s:.9g} s, where its processor takes {takes_s:.9g} s"
        breaches.add("capacity" if took_s < takes_s else "slowness", span.start_s, span.node, task.id, text)


def _check_unit(task: str, unit: Unit, spans: list[Span], jobs: list[Work], breaches: Breaches) -> None:
    """Hold what the result says that one radio or processor did for a task to its jobs on the wire."""
    node, peer = unit
    doing = f"sending to {peer}" if peer else "processing"
    place = (jobs or spans)[0].start_s, node, task
    starts_s = [job.start_s for job in jobs]
    claimed_bits = claimed_j = 0.0
    for span in spans:
        claimed_bits += span.bits
        claimed_j += span.energy_j
        slack_s = tick_s(span.end_s)
        for time_s in (span.start_s, span.end_s):
            begun = bisect_right(starts_s, time_s + slack_s)
            if not begun or jobs[begun - 1].end_s < time_s - slack_s:
                text = f"the result has it {doing} at {time_s:.9g} s, and the wire does not"
                breaches.add("timeline", span.start_s, node, task, text)
    least_bits = most_bits = least_j = most_j = slack_j = 0.0
    for job in jobs:
        # Release 0.1.0 lists a job that was cut off with all the bits that it was given.
        most_bits += job.asked_bits if job.bits is None else job.bits
        least_bits += min(job.least_bits, job.asked_bits) if job.bits is None else job.bits
        least_j += job.least_j
        most_j += job.most_j
        if job.end_s > job.start_s:
            slack_j += job.most_j * tick_s(job.end_s) / (job.end_s - job.start_s)
    if not _is_within(claimed_bits, least_bits, most_bits, 0.0):
        text = f"the result claims {claimed_bits:.9g} bits of {doing}, not {between(least_bits, most_bits)}"
        breaches.add("timeline", *place, text)
    if not _is_within(claimed_j, least_j, most_j, slack_j):
        text = f"the result claims {claimed_j:.9g} J for {doing}, not {between(least_j, most_j)} J"
        breaches.add("energy", *place, text)


def _check_task(task: TaskResult, cargo: Cargo, breaches: Breaches) -> None:
    """Hold a task's energy to its timeline, and its status, latency and product to its delivery."""
    place = task.release_s, task.source, task.id
    spent_j = sum(span.energy_j for span in task.timeline)
    if not math.isclose(spent_j, task.energy_j):
        text = f"the result claims {task.energy_j:.9g} J for a timeline of {spent_j:.9g} J"
        breaches.add("energy", *place, text)
    order, delivered_s = cargo.orders.get(task.id), cargo.delivered_s.get(task.id)
    if delivered_s is None or order is None:
        if task.arrived:
            text = f"the result calls it {task.status}, and no station delivered it"
            breaches.add("delivery", *place, text)
        return
    latency_s, slack_s = delivered_s - order.release_s, _DEADLINE_SLACK_S + tick_s(delivered_s)
    status = "delivered" if delivered_s - order.task.due_s <= _DEADLINE_SLACK_S else "late"
    if task.status != status or task.latency_s is None or abs(task.latency_s - latency_s) > slack_s:
        after = "" if task.latency_s is None else f" after {task.latency_s:.9g} s"
        text = f"the result calls it {task.status}{after}, and it was {status} after {latency_s:.9g} s"
        breaches.add("delivery", *place, text)
    claimed_hash = task.product.sha256 if task.product else None
    if task.id in cargo.products and cargo.products[task.id] != claimed_hash:
        breaches.add("bytes", *place, "the result's product is not the one that came down")


def _is_within(value: float, least: float, most: float, slack: float) -> bool:
    return least * (1 - 2 * ROUNDING) - slack <= value <= most * (1 + 2 * ROUNDING) + slack
