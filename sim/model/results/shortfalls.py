"""Groups the tasks of a run that are not on time by cause and place, and says so in words."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from sim.model.results.bound import Bound
from sim.model.results.model import Cause, Result, TaskResult
from sim.model.results.units import amount, counted, duration, percent, with_unit

_MAX_NAMED = 4
_HEADINGS: dict[Cause, str] = {
    "airtime": "Airtime ran out",
    "antenna": "The antennas were taken",
    "processor": "The processor was full",
    "storage": "Storage was full",
    "charge": "Charge ran short",
    "contact": "No contact came in time",
    "deadline": "The deadline was too short",
    "fault": "A fault got in the way",
    "evicted": "Evicted for other data",
    "not_due": "Not yet due",
}


class Shortfall(NamedTuple):
    """The tasks that missed their deadlines for one cause. `places` counts them by node, the most first.

    The cause is None for a result that was stored before there were causes.
    """

    cause: Cause | None
    tasks: list[TaskResult]
    places: list[tuple[str, int]]

    @property
    def heading(self) -> str:
        return _HEADINGS[self.cause] if self.cause else "No cause was recorded"

    @property
    def amount(self) -> str:
        """Their number and size, and what became of them, as in `9 tasks, 18.00 Gbit (7 late, 2 lost)`."""
        statuses = Counter(map(_fate, self.tasks)).most_common()
        fates = ", ".join(
            f"{count:,} {status}" if len(statuses) > 1 else status for status, count in statuses
        )
        size = with_unit(sum(task.size_bits for task in self.tasks), "bit")
        return f"{counted(len(self.tasks), 'task')}, {size} ({fates})"

    @property
    def where(self) -> str:
        if len(self.places) == 1:
            return self.places[0][0]
        return _first_few([f"{node} ({count:,})" for node, count in self.places])


def shortfalls_of(tasks: Iterable[TaskResult]) -> list[Shortfall]:
    """Group the tasks that missed their deadlines, the greatest loss of value first."""
    by_cause: dict[Cause | None, list[TaskResult]] = defaultdict(list)
    for task in tasks:
        if task.has_missed:
            by_cause[task.cause].append(task)
    shortfalls = [
        Shortfall(cause, own, Counter(task.cause_at or task.source for task in own).most_common())
        for cause, own in by_cause.items()
    ]
    return sorted(shortfalls, key=lambda one: -sum(task.priority for task in one.tasks))


def describe_other_statuses(result: Result) -> str:
    """Count the tasks that are not on time by status, with those that are not yet due apart."""
    statuses = Counter[str](task.status for task in result.tasks if task.has_missed)
    statuses["not yet due"] = result.summary.not_due
    return ", ".join(f"{count:,} {status}" for status, count in statuses.items() if count)


def describe_flat_batteries(result: Result) -> str:
    """Say which batteries ran out and when, or return nothing if none did."""
    flat = sorted(
        (one.ran_out_s, name) for name, one in result.batteries.items() if one.ran_out_s is not None
    )
    if not flat:
        return ""
    named = _first_few([f"{name} at {duration(time_s)}" for time_s, name in flat])
    return f"{'The battery' if len(flat) == 1 else f'{len(flat):,} batteries'} ran out: {named}."


def describe_share_of_bound(result: Result) -> str:
    """Say how near a run came to its bound, or return nothing if it has none."""
    bound = result.bound
    if bound is None:
        return ""
    policy = f"the policy {bound.policy}"
    if result.bound_share is None:
        return f"No planner could have had any task on time under {policy}."
    is_counted = bound.offered == bound.tasks
    most = amount(round(bound.value, 1)) if is_counted else f"a value of {amount(bound.value)}"
    share = percent(round(result.bound_share, 6))  # the solver's tolerance must not hide a perfect run
    return f"This run reached {share} of the bound: at most {most} could be on time under {policy}."


def describe_no_contact(bound: Bound) -> str:
    """Say for how many tasks no contact comes in time, or return nothing if there are none."""
    if not bound.no_contact_tasks:
        return ""
    tasks = counted(bound.no_contact_tasks, "task")
    if bound.no_contact_value != bound.no_contact_tasks:
        tasks += f" with a value of {amount(bound.no_contact_value)}"
    return (
        f"No contact comes in time for {tasks}, whatever the radios, processors, storage and batteries. "
        "Look at the passes and the deadlines."
    )


def _fate(task: TaskResult) -> str:
    """Return a task's status, or for one that was evicted, why it had to give way."""
    if task.cause != "evicted" or task.given_up_s is None:
        return task.status
    return "already late" if task.given_up_s > task.due_s else "of lower priority"


def _first_few(items: list[str]) -> str:
    shown = ", ".join(items[:_MAX_NAMED])
    return shown if len(items) <= _MAX_NAMED else f"{shown} and {len(items) - _MAX_NAMED:,} more"
