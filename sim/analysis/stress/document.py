"""A scenario as plain tables, which a campaign edits and a failure is saved as."""

from typing import Any

from sim.model.mission.mission import Mission
from sim.model.mission.tasks import Order
from sim.model.scenario.types import as_plain

Document = dict[str, Any]


def spelt_out(mission: Mission) -> Document:
    """Return the scenario, with every task and fault that it draws or reads written down."""
    document = mission.scenario.document()
    del document["traffic"]
    document.pop("random_faults", None)
    document["faults"] = as_plain(mission.faults)
    document["tasks"] = [_task_entry(order) for order in mission.orders]
    return document


def _task_entry(order: Order) -> Document:
    task = order.task
    entry: Document = {
        "id": task.id,
        "source": task.source,
        "release_s": order.release_s,
        "deadline_s": order.deadline_s,
        "reduction": task.reduction,
    }
    if task.priority != 1:
        entry["priority"] = task.priority
    if order.payload:
        return entry | {"file": order.file_name, "processor": task.processor}
    return entry | {"size_bits": task.size_bits}
