"""Prints a result, or a plan, as a table with a summary."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TypeVar

from rich.console import Console
from rich.text import Text

from sim.analysis.routes import PlannedTask, Routes
from sim.interface.helping import helpers_of, listed
from sim.interface.terminal.console import cell, console, table
from sim.model.results.model import Result, TaskResult
from sim.model.results.prices import turned_choice
from sim.model.results.priorities import value_due
from sim.model.results.shortfalls import (
    describe_flat_batteries,
    describe_no_contact,
    describe_other_statuses,
    describe_share_of_bound,
    shortfalls_of,
)
from sim.model.results.units import amount, counted, percent, with_unit
from sim.model.results.waits import describe_waits, has_waits

Row = TypeVar("Row", TaskResult, PlannedTask)

STATUS_STYLES = {"delivered": "green", "routed": "green", "late": "yellow", "pending": "yellow"}
_MAX_ROWS = 100
# More tasks than this are told of in groups, and not one by one.
_MAX_LINES = 10
_MAX_LIMITS = 3


def print_result(result: Result) -> None:
    out, summary = console(), result.summary
    numeric = ("Energy", "Latency/deadline")
    grid = table("Task", "Status", "Decision", "Route", "Powers, W", *numeric, numeric=numeric)
    grid.columns[1].no_wrap = grid.columns[2].no_wrap = True
    shown = _failures_first(result.tasks)
    for task in shown:
        latency = "–" if task.latency_s is None else f"{task.latency_s:,.3f}"
        grid.add_row(
            cell(task.id),
            cell(task.status, STATUS_STYLES.get(task.status, "red")),
            _decision(task),
            cell(" > ".join(task.route or [task.source])),
            " ".join(f"{power_w:.2f}" for power_w in task.powers_w) or "–",
            with_unit(task.energy_j, "J") if task.timeline else "–",
            f"{latency} / {task.deadline_s:g} s",
        )
    out.print(grid)
    _print_omitted(out, shown, result.tasks)
    missed = [task for task in result.tasks if task.has_missed]
    if len(missed) <= _MAX_LINES:
        # The summary has all there is to say of a task that found no room.
        _print_reasons(out, [task for task in missed if (task.status, task.cause) != ("lost", "storage")])
    _print_waits(out, result.tasks)
    _print_help(out, result.tasks)
    _print_turned_choices(out, result.tasks)
    _print_reductions(out, result.tasks)
    if harmless := [fault.id for fault in result.faults if not fault.tasks]:
        out.print(f"Faults that touched no task: {', '.join(harmless[:_MAX_ROWS])}.")
    for violation in result.violations[:_MAX_ROWS]:
        place = f"{violation.node}, task {violation.task}, at {violation.time_s:.6g} s"
        out.print(cell(f"Violation of {violation.constraint} ({place}): {violation.text}", "red"))
    for check in result.expectations:
        if not check.passed:
            out.print(cell(f"Failed {check.key}: {check.text}", "red"))
    _print_delivery(out, result)
    out.print(
        f"Energy {with_unit(summary.energy_j, 'J')} ({with_unit(summary.mean_energy_per_bit_j, 'J/bit')}), "
        f"overhead {with_unit(summary.overhead.energy_j, 'J')}; "
        f"mean latency {with_unit(summary.mean_latency_s, 's')}."
    )
    if result.bound:
        out.print(cell(describe_share_of_bound(result), "bold"))
        if result.bound.no_contact_tasks:
            out.print(cell(f"  {describe_no_contact(result.bound)}"))
        for limit in result.bound.limits[:_MAX_LIMITS]:
            out.print(cell(f"  {limit.text}"))
        for note in result.bound.notes:
            out.print(cell(f"  {note}", "dim"))
    if result.expectations and result.passed:
        out.print(f"Expectations: all {len(result.expectations)} hold.")
    _print_timing(out, result)
    processes = "1 process" if summary.processes == 1 else f"{summary.processes} processes"
    setup = (
        f"policy {result.policy}, {result.routing} routing, {summary.satellites:,} satellites in {processes}"
    )
    setup += ", tasks wait for a route and may arrive late" if result.waiting else ""
    out.print(cell(f"{result.scenario}: {setup}; digest {result.digest[:12]}", "dim"))


def print_routes(routes: Routes) -> None:
    out = console()
    is_timed = any(task.slots for task in routes.tasks)
    numeric = ("Hops", "Length", *(("Part", "Pieces", "Departs, s", "Arrives, s") if is_timed else ()))
    grid = table("Task", "Status", "Route", *numeric, numeric=numeric)
    shown = _failures_first(routes.tasks)
    for task in shown:
        grid.add_row(
            cell(task.id),
            cell(task.status, STATUS_STYLES.get(task.status, "red")),
            cell(" > ".join(task.route or [task.source])),
            str(len(task.distances_km) or "–"),
            f"{sum(task.distances_km):,.0f} km" if task.route else "–",
            *(_timing(task) if is_timed else ()),
        )
    out.print(grid)
    _print_omitted(out, shown, routes.tasks)
    _print_reasons(out, [task for task in shown if task.reason])
    summary = routes.summary
    out.print(
        f"\n{summary.routed:,} of {summary.tasks:,} tasks routed over {summary.satellites:,} satellites, "
        f"{summary.length_km:,.0f} km in all ({routes.routing} routing).",
        style="bold",
    )
    if routes.lower_bound_j_per_bit is not None and routes.gap is not None:
        bound = with_unit(routes.lower_bound_j_per_bit, "J/bit")
        out.print(
            f"No plan spends less than {bound}, summed over tasks; this one is within {routes.gap:.2%}."
        )


def _print_delivery(out: Console, result: Result) -> None:
    """Print how many tasks were on time, what kept the others, and the value."""
    summary, others = result.summary, describe_other_statuses(result)
    on_time = f"{summary.delivered:,} of {summary.tasks:,} tasks delivered on time"
    counts = f"{on_time}, {others}" if others else on_time
    out.print(f"\n{counts}; {counted(summary.violations, 'violation')}.", style="bold")
    for shortfall in shortfalls_of(result.tasks):
        out.print(cell(f"{shortfall.heading} at {shortfall.where}: {shortfall.amount}.", "yellow"))
    if batteries := describe_flat_batteries(result):
        out.print(cell(batteries, "yellow"))
    due = value_due(result.tasks)
    if due is not None:
        out.print(f"Value on time {amount(summary.value)} of {amount(due)}.")
    if len(summary.priorities) > 1:
        for one in summary.priorities:
            out.print(
                f"  Priority {one.label}: {one.delivered:,} of {one.tasks:,} on time ({percent(one.share)})"
            )


def _timing(task: PlannedTask) -> list[str | Text]:
    if task.part is None:
        return ["–"] * 4
    senders = {slot.sender for slot in task.slots}
    pieces = sum(slot.to not in senders for slot in task.slots)  # each piece ends at a station
    part = f"helped by {listed(task.helpers)}" if task.helpers else task.part
    return [cell(part), str(pieces), f"{task.departure_s:,.3f}", f"{task.arrival_s:,.3f}"]


def _failures_first(tasks: Sequence[Row]) -> Sequence[Row]:
    """Return the rows to show. Where the table cannot hold them all, those that failed come first."""
    return tasks if len(tasks) <= _MAX_ROWS else sorted(tasks, key=lambda task: not task.reason)[:_MAX_ROWS]


def _print_omitted(out: Console, shown: Sequence[Row], tasks: Sequence[Row]) -> None:
    if len(tasks) > len(shown):
        out.print(f"... and {len(tasks) - len(shown):,} more; --json has them all.", style="dim")


def _print_reasons(out: Console, failed: Sequence[Row]) -> None:
    if failed:
        out.print()
    for task in failed:
        out.print(cell(f"{task.id} is {task.status}: {task.reason}"))


def _print_waits(out: Console, tasks: Sequence[TaskResult]) -> None:
    waited = [task for task in tasks if has_waits(task)]
    if waited:
        out.print()
    for task in waited[:_MAX_LINES]:
        out.print(cell(f"{task.id} {describe_waits(task)}."))
    if len(waited) > _MAX_LINES:
        out.print(f"... and {len(waited) - _MAX_LINES:,} more had slots to wait for.", style="dim")


def _decision(task: TaskResult) -> Text:
    """Return a task's decision, or else its helpers. Several are counted, to keep the column narrow."""
    helpers = helpers_of(task)
    if not helpers:
        return cell(task.decision or "–")
    return cell(f"helper {helpers[0]}" if len(helpers) == 1 else counted(len(helpers), "helper"))


def _print_help(out: Console, tasks: Sequence[TaskResult]) -> None:
    """Print how many tasks had help, and from whom, with the busiest helper first."""
    helped = [helpers for helpers in map(helpers_of, tasks) if helpers]
    if helped:
        jobs = Counter(helper for helpers in helped for helper in helpers)
        names = listed([f"{helper} ({count:,})" for helper, count in jobs.most_common()])
        out.print()
        out.print(cell(f"Helpers worked on {counted(len(helped), 'task')}: {names}."))


def _print_turned_choices(out: Console, tasks: Sequence[TaskResult]) -> None:
    """Print the choices that prices turned, grouped by their cause, with the first task's figures."""
    satellites = {node for task in tasks for node in (task.source, *task.route[:-1])}
    alike: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for task in tasks:
        if turned := turned_choice(task):
            alike[turned.clause(satellites)].append((task.id, turned.figures))
    if alike:
        out.print()
    groups = sorted(alike.items(), key=lambda group: -len(group[1]))
    for clause, ((first, figures), *others) in groups[:_MAX_LINES]:
        names = f"{first} and {len(others):,} more were" if others else f"{first} was"
        out.print(cell(f"{names} {clause}."))
        out.print(cell(f"  {first}: {figures}.", "dim"))
    if left := sum(len(own) for _, own in groups[_MAX_LINES:]):
        out.print(f"... and prices turned {counted(left, 'more choice')}; --json has them all.", style="dim")


def _print_reductions(out: Console, tasks: Sequence[TaskResult]) -> None:
    alike: dict[str, list[str]] = defaultdict(list)
    for task in tasks:
        if task.real_reduction is not None:
            alike[f"{task.reduction:g} stated, {task.real_reduction:.4g} real"].append(task.id)
    if alike:
        out.print()
    for ratios, (first, *others) in list(alike.items())[:_MAX_ROWS]:
        names = f"{first} and {len(others):,} more" if others else first
        out.print(cell(f"Reduction of {names}: {ratios}."))
    for task in [task for task in tasks if task.reduction_warning][:_MAX_ROWS]:
        out.print(cell(f"Warning for {task.id}: {task.reduction_warning}.", "yellow"))


def _print_timing(out: Console, result: Result) -> None:
    timing = result.timing
    if timing is None:
        return
    lates = {
        "Drift": timing.drift,
        "Harness lag": timing.harness_lag,
        "Steps leave late by": timing.step_delay,
    }
    spreads = {label: spread for label, spread in lates.items() if spread}
    spreads |= {f"{node} answers in": spread for node, spread in timing.agent_response.items()}
    for label, spread in spreads.items():
        median, p99, worst = (with_unit(s, "s") for s in (spread.median_s, spread.p99_s, spread.worst_s))
        out.print(cell(f"{label}: median {median}, p99 {p99}, worst {worst}."))
    if timing.fell_behind:
        out.print(f"The run fell behind the wall clock at --speed {timing.speed:g}.", style="yellow")
