"""Finds the faults that can be blamed for a task."""

import math
from collections.abc import Collection, Iterable

from sim.engine.accounting.causes.prospects import Prospect
from sim.engine.faults import Incident, stopped_by
from sim.model.results.model import TaskResult

# These faults take capacity away, as do those that stop a node.
_DEGRADING = ("link-out", "link-fade", "station-out", "power-cut")


def overriding_fault(
    incidents: Iterable[Incident], task: TaskResult, holders: Collection[str]
) -> Incident | None:
    """Return a fault that met a task and took capacity away for over half of its life.

    Such a fault outweighs any queue, since it is likely to have caused it.
    """
    for incident in incidents:
        takes_capacity = incident.fault.kind in _DEGRADING or stopped_by(incident.fault)
        has_met = task.id in incident.tasks or incident.node in holders
        if takes_capacity and has_met and _overlap_s(incident, task) > task.deadline_s / 2:
            return incident
    return None


def fault_in_the_way(
    incidents: Iterable[Incident], task: TaskResult, prospects: Iterable[Prospect]
) -> Incident | None:
    """Return the fault that was in a task's way for longest, or None if none was.

    A fault was in the way if it met the task by its deadline. It also was if it struck the planner, or a node
    or a link that the task could have used, between the task's release and its deadline.
    """
    nodes = set(task.route)
    for prospect in prospects:
        nodes.update(prospect.paths.route)
        for downlink in prospect.paths.downlinks:
            nodes.update((downlink.sender, downlink.receiver))

    def matters(incident: Incident) -> bool:
        if task.id in incident.tasks:
            return incident.fault.at_s <= task.due_s
        is_near = incident.fault.kind.startswith("planner") or nodes.issuperset(incident.target)
        return is_near and _overlap_s(incident, task) > 0

    return max(filter(matters, incidents), key=lambda incident: _overlap_s(incident, task), default=None)


def _overlap_s(incident: Incident, task: TaskResult) -> float:
    """Return for how much of the time from a task's release to its deadline a fault was in force."""
    if not incident.started:
        return 0.0
    end_s = math.inf if incident.end_s is None else incident.end_s
    return max(min(end_s, task.due_s) - max(incident.fault.at_s, task.release_s), 0.0)
