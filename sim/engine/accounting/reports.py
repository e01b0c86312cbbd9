"""Enters in the ledger what nodes say of their work."""

from common.physics.allocation import TIME_TOLERANCE_S
from common.protocol.messages import Action, Decided, Delivered, GaveUp, Note, Routed, Waiting
from common.protocol.packets import PLANNER
from sim.engine.accounting.ledger import Account, is_eviction
from sim.engine.world import World
from sim.model.results.prices import choice_name


class Reports:
    """Takes the nodes' reports. A node is believed only on a matter that is its own to decide."""

    def __init__(self, world: World) -> None:
        self._world = world

    def take(self, node: str, report: Action) -> None:
        """Enter a node's report in the ledger and the events, unless it is not that node's to make."""
        world = self._world
        if isinstance(report, Note):
            world.events.add(report.kind, report.text, node, report.task)
            return
        task = getattr(report, "task", "")
        account = world.ledger.accounts.get(task)
        if account is None:
            return
        match report:
            case Routed() if node == PLANNER:
                account.note_route(report)
                world.events.add("routed", " > ".join(report.path), node, task)
            case Waiting() if account.delivered_s is None:
                if node == PLANNER:
                    world.checks.withdrawn(task)
                world.ledger.asked(node, task)
                if report.reason != account.waiting_reason:
                    world.events.add("waiting", report.reason, node, task)
                account.note_wait(report.reason, world.clock.now_s)
            case Decided() if node == account.order.task.source:
                account.note_decision(report)
                if chosen := report.chosen:
                    text = f"{choice_name(chosen)}, for {chosen.energy_j:.4g} J and {chosen.latency_s:.4g} s"
                    world.events.add("decided", text, node, task)
            case GaveUp() if account.gave_up is None and _may_give_up(node, account, report):
                world.ledger.given_up(account, node, report)
                world.checks.finished(task, account.order.task.source)
                world.events.add(report.status, report.reason, node, task)
            case Delivered() if node in world.stations:
                self._deliver(node, account)

    def _deliver(self, station: str, account: Account) -> None:
        """Check a station's report that a task is delivered, and close the task if this is its first."""
        world = self._world
        task = account.order.task
        world.checks.delivery(station, account)
        if account.delivered_s is None:
            now_s = world.clock.now_s
            world.ledger.delivered(account)
            world.checks.finished(task.id, task.source)
            status = "late" if now_s > task.due_s + TIME_TOLERANCE_S else "delivered"
            world.events.add(status, f"after {now_s - account.order.release_s:.6g} s", station, task.id)


def _may_give_up(node: str, account: Account, report: GaveUp) -> bool:
    """Return whether a node may end a task. Its source and the planner may, and any holder may evict it."""
    if is_eviction(report):
        return node in account.holders()
    return node in (account.order.task.source, PLANNER)
