"""Reads a task's status from the ledger, and puts the reason for it into words."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from common.physics.allocation import TIME_TOLERANCE_S
from common.protocol.ranges import is_covered, minus, union, whole
from sim.engine.accounting.ledger import Account
from sim.engine.accounting.silence import silence_over
from sim.engine.world import World
from sim.model.scenario.expect import TaskStatus


class Standing(NamedTuple):
    """A task's status and the reason for it. It `is_abandoned` if its holder dropped it unreported."""

    status: TaskStatus
    reason: str = ""
    is_abandoned: bool = False


class Standings:
    """Works out the status of tasks from their accounts in the ledger."""

    def __init__(self, world: World, accounts: Iterable[Account]) -> None:
        self._world = world
        waiting = [one for one in accounts if one.waiting_reason and one.copies]
        waiting.sort(key=lambda one: one.waiting_since_s)
        # For each holder, this has the account of its task that was most recently said to be waiting.
        self._last_told = {node: account for account in waiting for node in account.holders()}
        self._deaths = {one.node: one for one in world.faults.active if one.fault.kind == "death"}

    def of(self, account: Account) -> Standing:
        """Return whether a task is now delivered, late, given up, lost or pending, and the reason."""
        if account.delivered_s is not None:
            late_s = account.delivered_s - account.order.task.due_s
            if late_s <= TIME_TOLERANCE_S:
                return Standing("delivered")
            return Standing("late", f"arrived {late_s:.4g} s after its deadline{self._why_late(account)}")
        if account.gave_up:
            status = account.gave_up.status
            return Standing("lost" if status == "evicted" else status, account.gave_up.reason)
        if loss := self._loss(account):
            return Standing("lost", loss)
        if account.order.release_s > self._world.clock.now_s:
            return Standing("pending", "not released yet")
        places = sorted(account.holders() - account.wiped_at - self._deaths.keys())
        if not places and account.is_down:
            return Standing("pending", "still being processed on the ground at the end")
        if not places:
            return Standing("pending", "its last copy was dropped", is_abandoned=True)
        if silence := silence_over(self._world, account):
            return Standing("pending", str(silence), is_abandoned=True)
        reason = f"still on board {', '.join(places)} at the end"
        obstacle = self._obstacle(account, places)
        return Standing("pending", f"{reason}: {obstacle}" if obstacle else reason)

    def _loss(self, account: Account) -> str:
        """Return in words what destroyed the last copy of some of a task's bits, or "" if none is missing."""
        gone = account.wiped_at | self._deaths.keys()
        if gone and _survives_in_either_part(account, gone):
            return ""
        for (part, node, _), ranges in account.copies.items():
            if node not in gone:
                continue
            elsewhere = [
                kept
                for (other_part, holder, _), kept in account.copies.items()
                if other_part == part and holder not in gone
            ]
            if not minus(ranges, union(account.on_the_ground.get(part, ()), *elsewhere)):
                continue
            if node not in self._deaths:
                return f"{node} held its last copy, and was started again without its state"
            deaths = (self._deaths[holder] for holder in account.holders() if holder in self._deaths)
            return f"fault {max(deaths, key=lambda one: one.fault.at_s)} destroyed its last copy"
        return ""

    def _obstacle(self, account: Account, places: list[str]) -> str:
        """Return in words what a task that is on board at `places` is waiting for, or "" if nothing says."""
        if account.waiting_reason:
            # A task in a queue was told why when it joined, but what now holds up the front matters more.
            fronts = (self._last_told.get(node, account) for node in places)
            return max(fronts, key=lambda one: one.waiting_since_s).waiting_reason
        waits = account.routed.waits if account.routed else ()
        coming = [wait for wait in waits if wait.at in places and wait.until_s > self._world.clock.now_s]
        return f"its slot to {coming[-1].to} is at {coming[-1].until_s:.0f} s" if coming else ""

    def _why_late(self, account: Account) -> str:
        """Return the clause that says why a task was late, to follow the words that say how late it was."""
        task = account.order.task
        if faults := [str(one) for one in self._world.faults.incidents if task.id in one.tasks]:
            return f", having met fault {', '.join(faults)}"
        waited_s = min(span.start_s for span in account.timeline) - account.order.release_s
        if waited_s > 0:
            obstacle = f": {account.first_obstacle}" if account.first_obstacle else ""
            return f", having waited {waited_s:.4g} s to start{obstacle}"
        options = account.decided.options if account.decided else ()
        if options and not any(option.feasible for option in options):
            return f": no option takes less than {min(option.latency_s for option in options):.6g} s"
        product_bits = account.part_bits.get("processed", 0.0)
        if task.processor and product_bits > task.size_bits / task.reduction:
            return f": processing shrank it {task.size_bits / product_bits:.3g} times, not {task.reduction:g}"
        return ", having been held up on the way"


def _survives_in_either_part(account: Account, gone: Collection[str | None]) -> bool:
    """Return whether all of a helped task exists outside the `gone` nodes, as raw data or as product."""
    was_helped = list(account.shares.values()) == [1, 1]  # each part then stands for the whole task
    if not was_helped:
        return False
    task = account.order.task
    left = dict(account.on_the_ground)
    for (part, holder, _), ranges in account.copies.items():
        if holder not in gone:
            left[part] = union(left.get(part, ()), ranges)
    if task.processor:
        return any(left.get(part) == whole(bits) for part, bits in account.part_bits.items())
    return is_covered(left.get("raw", ()), left.get("processed", ()), task.size_bits, task.reduction)
