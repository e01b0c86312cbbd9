"""Telling a task that its holder has dropped from one that the network holds up."""

import math
from typing import NamedTuple

from common.protocol.ranges import minus, union
from sim.engine.accounting.ledger import Account
from sim.engine.faults import stopped_by
from sim.engine.world import World

# An agent that holds data works, or asks for a route at least every 30 s. This allows for time-outs too.
_LONGEST_PAUSE_S = 60.0


class Silence(NamedTuple):
    """A dropped task: `node` alone had some of it, and has done nothing about that since `since_s`."""

    node: str
    since_s: float
    after_reset: bool

    def __str__(self) -> str:
        since = f"its reset at {self.since_s:.6g} s" if self.after_reset else f"{self.since_s:.6g} s"
        return f"{self.node} dropped it: since {since} it has neither passed it on nor asked for a route"


def silence_over(world: World, account: Account) -> Silence | None:
    """Return which holder has dropped the last copy of some of a task, and since when, or else None.

    A holder has dropped a task if for long it has neither worked on it nor asked for a route, though it
    could.
    """
    for node in sorted(account.holders()):
        silence = _silence(world, account, node)
        if silence and _has_last_copy(account, node):
            return silence
    return None


def _has_last_copy(account: Account, node: str) -> bool:
    """Return whether a node has bits of a task that no other node has."""
    for (part, holder, _), ranges in account.copies.items():
        others = (
            kept
            for (other_part, other_holder, _), kept in account.copies.items()
            if other_part == part and other_holder != node
        )
        if holder == node and minus(ranges, union(account.on_the_ground.get(part, ()), *others)):
            return True
    return False


def _silence(world: World, account: Account, node: str) -> Silence | None:
    """Return since when a holder has done nothing about a task, or None if it has an excuse.

    A holder is excused if it is down, short of power, busy, or may be waiting for a slot or for the planner.
    It is also excused if it has not been quiet for long, in a run that goes on.
    """
    mission = world.mission
    now_s = world.clock.now_s
    if world.faults.has_stopped(node) or world.budget_w(node) < mission.power_budget_w(node):
        return None
    if mission.timed and mission.has(node, "schedules"):  # it may be waiting for a slot or a contact
        return None
    ended = [one for one in world.faults.incidents if one.node == node and one.end_s is not None]
    reset_s = max((one.end_s or 0.0 for one in ended if stopped_by(one.fault)), default=-math.inf)
    if world.ledger.activities[node]:
        return None
    own_s = [span.start_s for span in account.timeline if span.node == node]
    taken_s = account.taken_s.get(node, account.order.release_s)
    since_s = max(taken_s, reset_s, *own_s)
    if account.asked_s.get(node, -math.inf) >= since_s:
        return None  # it waits for the planner
    if account.waiting_reason and account.asked_s.get(node, -math.inf) > reset_s:
        return None  # more pieces have come since it asked, and its request still stands
    quiet_s = now_s - max(since_s, world.ledger.active_s[node], *(one.end_s or 0.0 for one in ended))
    patience_s = _LONGEST_PAUSE_S + mission.retries.timeout_s * mission.retries.attempts
    has_run_out = world.clock.next_s() == math.inf and mission.settings.duration_s is None
    if account.is_futile or not (has_run_out or quiet_s >= patience_s):
        return None
    return Silence(node, since_s, after_reset=since_s == reset_s)
