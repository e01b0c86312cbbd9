"""A round of routing for the instant: which of the queued tasks it takes, and what it tells the others."""

import math
from collections.abc import Callable, Collection
from itertools import islice
from operator import attrgetter

from common.protocol.messages import GaveUp, Routed, Waiting
from common.protocol.packets import Release
from ground.config import PlannerConfig
from ground.network.base import Network
from ground.planning.backlog import Backlog
from ground.planning.health import FleetHealth
from ground.planning.instant.dispatch import Dispatch
from ground.planning.instant.obstacles import Obstacles
from ground.planning.instant.outlook import Outlook
from ground.planning.instant.router import Round, Router
from ground.planning.records import TaskRecord
from ground.planning.step import PlannerStep, RoundTimer

# With shared relays a satellite has routes for this many of its tasks. More would go stale unused.
_WINDOW = 16
_BY_NUMBER = attrgetter("number")


class Rounds:
    """Routes the tasks at the front of each queue, so that a round's cost does not grow with the backlog."""

    def __init__(
        self,
        config: PlannerConfig,
        network: Network,
        backlog: Backlog,
        dispatch: Dispatch,
        health: FleetHealth,
        timer: RoundTimer,
        unserved: Callable[[], Collection[str]],
    ) -> None:
        self._config = config
        self._is_single_round = config.capabilities.single_round
        self._network = network
        self._backlog = backlog
        self._dispatch = dispatch
        self._health = health
        self._timer = timer
        self._unserved = unserved
        self._router = Router(config, network)
        self._reasons: dict[str, str] = {}  # what each waiting task was last told
        self._new: dict[str, None] = {}
        # For each satellite that no links join to a station, until when that lasts, and the reason in words.
        self._cut_off: dict[str, tuple[float, str]] = {}

    def queued(self, task: str, now_s: float) -> None:
        """Have a round run at once for a task that has joined a queue."""
        self._new[task] = None
        self._timer.schedule_at(now_s)

    def forget(self, task: str) -> None:
        """Forget that a task is new and why it waited, since it is over."""
        self._reasons.pop(task, None)
        self._new.pop(task, None)

    def run(self, step: PlannerStep) -> bool:
        """Run a round: route every task that can be routed, and report why each new one that cannot waits.

        Return whether some holder is blocked, which means that it has tasks waiting although it is not cut
        off from the stations.
        """
        new = self._take_new()
        if self._is_single_round:
            self._route_or_give_up(step, sorted(new, key=_BY_NUMBER))
            return False
        stuck = self._route_fronts(step)
        for record in new:
            if record.assignment is None and record.task.id not in self._reasons:
                first_holder = next(iter(record.awaiting_route))
                self._explain(step, record, self._why_behind(first_holder, stuck, step.now_s))
        holders = self._holders()
        is_blocked = False
        for holder in holders:
            if self._cut_off_reason(holder, step.now_s):
                self._timer.schedule_at(self._cut_off[holder][0])
            else:
                is_blocked = True
        retry_s = self._health.next_retry_s(step.now_s) if holders else None
        if retry_s is not None:
            self._timer.schedule_at(retry_s)
        return is_blocked

    def _take_new(self) -> list[TaskRecord]:
        """Return the tasks that were queued since the last round, at a holder that takes no schedules."""
        queued = [self._backlog.records[task] for task in self._new if self._backlog.is_queued(task)]
        self._new = {}
        return [record for record in queued if not all(map(self._config.is_scheduled, record.awaiting_route))]

    def _route_or_give_up(self, step: PlannerStep, records: list[TaskRecord]) -> None:
        """Run the paper's single round: give each task a route now, or else give the task up."""
        result = self._route(step.now_s, records, stuck={})
        for record in records:
            is_routed = self._assign(step, record, result)
            if is_routed:
                continue
            task = record.task.id
            holder = next(iter(record.awaiting_route))
            reason = result.obstacles.explain(record, holder, self._router.is_direct(record))
            step.do(GaveUp(task, "unroutable", reason))
            for holder in record.awaiting_route:
                step.send(holder, Release(task))
            self._backlog.close(step, task)

    def _route_fronts(self, step: PlannerStep) -> dict[str, str]:
        """Route the tasks at the front of each queue, again and again until no more can start.

        Return the holders whose tasks found no route, each with the reason in words.
        """
        stuck: dict[str, str] = {}
        outlook = None
        while fronts := self._fronts(step.now_s, stuck):
            result = self._route(step.now_s, fronts, stuck)
            for record in fronts:
                holder = result.holders.get(record.task.id)
                is_routed = self._assign(step, record, result)
                if not is_routed and holder is not None:
                    outlook = outlook or Outlook(self._config, self._network, step.now_s)
                    reason = result.obstacles.explain(record, holder, self._router.is_direct(record))
                    stuck[holder] = self._await_geometry(outlook, record, holder) or reason
                    self._explain(step, record, stuck[holder])
            if not result.holders:
                break
        return stuck

    def _route(self, now_s: float, records: list[TaskRecord], stuck: dict[str, str]) -> Round:
        """Have the router find routes for these tasks, around all that is taken or has failed."""
        backlog = self._backlog
        busy = () if self._config.share_relays else backlog.processing.values()
        obstacles = Obstacles(
            self._config, self._network, self._health, now_s, self._dispatch.paths(), backlog.occupied, busy
        )
        return self._router.route(now_s, records, obstacles, self._health, stuck)

    def _assign(self, step: PlannerStep, record: TaskRecord, result: Round) -> bool:
        """Put in force the route that a round found for a task. Return False if it found none."""
        if (assignment := result.assignments.get(record.task.id)) is None:
            return False
        self._dispatch.assign(step, record, assignment)
        self._reasons.pop(record.task.id, None)
        step.do(Routed(record.task.id, assignment.path, result.lower_bound_j_per_bit, result.gap))
        return True

    def _holders(self) -> list[str]:
        """Return the satellites that have a queue, and that take no schedules or have found none."""
        unserved = self._unserved()
        is_scheduled = self._config.is_scheduled
        return [holder for holder in self._backlog.queues if holder in unserved or not is_scheduled(holder)]

    def _fronts(self, now_s: float, stuck: dict[str, str]) -> list[TaskRecord]:
        """Return the tasks that could start now, in the order in which the planner learnt of them."""
        suspects = self._health.satellites.avoided(now_s)
        fronts: dict[str, TaskRecord] = {}
        for holder in self._holders():
            if holder not in stuck and holder not in suspects and not self._cut_off_reason(holder, now_s):
                fronts |= {record.task.id: record for record in self._front(holder)}
        return sorted(fronts.values(), key=_BY_NUMBER)

    def _front(self, holder: str) -> list[TaskRecord]:
        """Return a holder's most urgent queued tasks, as many as may be given a route beside those it has."""
        queued = self._backlog.queued_at(holder)
        if not self._config.share_relays:
            return [] if self._dispatch.first_task_at(holder) else list(islice(queued, 1))
        routed = self._dispatch.starting_at(holder)
        if len(routed) < _WINDOW:
            return list(islice(queued, _WINDOW - len(routed)))
        if len(routed) >= 2 * _WINDOW:
            return []
        # A full window still opens for a task that is more urgent than all in it.
        soonest_due_s = min(record.task.due_s for record in routed)
        return [record for record in islice(queued, 1) if record.task.due_s < soonest_due_s]

    def _await_geometry(self, outlook: Outlook, record: TaskRecord, holder: str) -> str:
        """Have a round run when a link next rises for a holder that has found no route.

        Return the reason in words if the holder is cut off from the stations until then, or else an empty
        string.
        """
        direct = self._router.is_direct(record)
        rise_s = outlook.next_rise_s(holder, direct)
        if not math.isfinite(rise_s):
            return ""
        self._timer.schedule_at(rise_s)
        if not outlook.is_cut_off(holder, direct):
            return ""
        subject = f"{holder} uses no relays, and" if direct else holder
        reason = f"{subject} has no links that lead to a station now"
        self._cut_off[holder] = (rise_s, reason)
        return reason

    def _cut_off_reason(self, holder: str, now_s: float) -> str:
        """Return in words that a holder is cut off from the stations, or an empty string if it is not."""
        until_s, reason = self._cut_off.get(holder, (now_s, ""))
        return reason if now_s < until_s else ""

    def _why_behind(self, holder: str, stuck: dict[str, str], now_s: float) -> str:
        """Return why a task that no round has looked at must wait in its holder's queue."""
        if holder in self._health.satellites.avoided(now_s):
            return f"{holder}, which holds the data, {self._health.ailment(holder)}"
        if reason := stuck.get(holder) or self._cut_off_reason(holder, now_s):
            return reason
        if self._config.share_relays:
            return f"{holder} has more urgent tasks to send"
        other = self._dispatch.first_task_at(holder)
        return f"{holder} is taken by task {other}, and serves one route at a time (C1)"

    def _explain(self, step: PlannerStep, record: TaskRecord, reason: str) -> None:
        """Report why a task waits, unless that is what it was last told."""
        if self._reasons.get(record.task.id) != reason:
            self._reasons[record.task.id] = reason
            step.do(Waiting(record.task.id, reason))
