"""Routing for the instant: what each event does to the routes that are in force."""

from collections.abc import Callable, Collection, Sequence

from common.node.core import is_due
from common.protocol.messages import Waiting
from common.protocol.packets import Queued, Route, RouteRequest, Telemetry
from ground.config import PlannerConfig
from ground.network.base import Network
from ground.planning.backlog import Backlog, Change
from ground.planning.health import FleetHealth
from ground.planning.instant.dispatch import Dispatch
from ground.planning.instant.rounds import Rounds
from ground.planning.records import Assignment, TaskRecord
from ground.planning.route_tables import RouteTables
from ground.planning.step import PlannerStep, RoundTimer
from ground.planning.strategy import Strategy

# A task is routed anew around a weak satellite at most this often, since every satellite may be weak.
_MAX_REROUTES_FOR_POWER = 3


class InstantStrategy(Strategy):
    """Gives a task a path that is up now. Its relays are told first, and then its holder.

    `unserved` gives the satellites that take schedules but could get none, and so are routed here too.
    """

    def __init__(
        self,
        config: PlannerConfig,
        network: Network,
        backlog: Backlog,
        tables: RouteTables,
        health: FleetHealth,
        timer: RoundTimer,
        unserved: Callable[[], Collection[str]] = tuple,
    ) -> None:
        self._config = config
        self._backlog = backlog
        self._tables = tables
        self._health = health
        self._timer = timer
        self._dispatch = Dispatch(backlog, tables)
        self._rounds = Rounds(config, network, backlog, self._dispatch, health, timer, unserved)

    def serves(self, satellite: str, record: TaskRecord) -> bool:
        """Return True, since any agent can take a route for the instant."""
        return True

    def resume(self, step: PlannerStep, record: TaskRecord) -> None:
        """Put a stored task's route in force again after a restart, or end it if it has expired."""
        if record.assignment and is_due(record.assignment.expires_s, step.now_s):
            step.do(Waiting(record.task.id, "its route ran out while the planner was down"))
            self._backlog.set_assignment(step, record, None, Change.ENDED)
        elif record.assignment:
            self._dispatch.put_in_force(record)
        self._rounds.queued(record.task.id, step.now_s)

    def screen(self, step: PlannerStep, satellite: str, request: RouteRequest) -> bool:
        """Acknowledge a request, and return whether it needs a route that is not already on its way.

        If the satellite has the task's route and still asks, it cannot use that route, which is withdrawn.
        """
        task, version = request.task.id, request.status.plan_version
        record = self._backlog.records.get(task)
        if not self._config.is_scheduled(satellite):
            has_asked_before = record is not None and satellite in record.awaiting_route
            step.send(satellite, Queued(task, version, known=has_asked_before))
        if not (record and record.assignment and satellite in record.assignment.satellites):
            return True
        if self._tables.is_still_to_send(satellite, task):
            return False
        if version < record.assignment.first_plan_version(satellite):
            return not self._dispatch.has_confirmed(satellite, task)
        cause = f"cannot reach {request.unreachable}" if request.unreachable else "has no route"
        self._withdraw(step, record, f"{satellite} {cause}")
        return True

    def queued(self, step: PlannerStep, record: TaskRecord, holder: str, is_news: bool) -> None:
        """Have a round run for a new request. If the task has only an idle route, withdraw that first."""
        if is_news and record.assignment is None:
            self._rounds.queued(record.task.id, step.now_s)
        elif is_news and self._dispatch.is_idle(record.task.id):
            self._withdraw(step, record, f"{holder} has part of it to send")

    def acknowledged(self, step: PlannerStep, satellite: str, routes: Sequence[Route]) -> None:
        """Start each of these routes whose relays have all answered.

        A route that has not started is withdrawn instead if this satellite has turned weak since it was made.
        """
        for route in routes:
            record = self._dispatch.confirm(satellite, route)
            if record is None or record.assignment is None:
                continue
            assignment = record.assignment
            first_version = assignment.first_plan_version(satellite)
            if record.awaiting_route.get(satellite, first_version) < first_version:
                self._backlog.let_go(step, record, satellite)
            turned_weak = self._health.is_weak(satellite) and satellite not in assignment.known_weak
            if turned_weak and not assignment.started and record.reroutes_for_power < _MAX_REROUTES_FOR_POWER:
                self._backlog.count_reroute_for_power(step, record)
                self._withdraw(step, record, f"{satellite} is low on power")
            else:
                self._dispatch.start_if_ready(step, record, self._budget_w)

    def progress(self, step: PlannerStep, record: TaskRecord, satellite: str, news: Telemetry) -> None:
        """Handle a satellite's report that it has handed a task's data over, or is busy with a long job.

        A satellite that is done is freed if it is the first that is still on the route, and the route ends
        with the last. A source's long job makes the route idle.
        """
        status = news.status
        is_source = satellite == record.task.source
        ready_s = record.ready_s
        if is_source:
            ready_s = None if news.ready_s is None else step.now_s + news.ready_s - status.clock_s
        self._backlog.expect_product(step, record, ready_s)
        has_nothing_ready = news.ready_s is None or satellite not in record.ready
        if has_nothing_ready and status.plan_version >= record.awaiting_route.get(satellite, 0):
            self._backlog.let_go(step, record, satellite)
        assignment = record.assignment
        if assignment is None or not _is_first_on(assignment, satellite, news):
            return
        if is_source and ready_s is not None:
            self._dispatch.mark_idle(record.task.id)
            if not self._config.moving:  # the route will still be good, and the planner may be down by then
                self._dispatch.extend(step, record, ready_s - step.now_s)
        elif len(assignment.satellites) > 1:
            self._dispatch.free_first(step, record, status.clock_s)
        else:
            self._end(step, record, reason=None)
        self._timer.schedule_at(step.now_s)

    def avoid(self, step: PlannerStep, satellite: str, ailment: str) -> None:
        """Withdraw the routes that a failing satellite has not confirmed."""
        # A satellite that has its plan may be done with the data. If it is not, its neighbour will say so.
        for record in self._dispatch.unconfirmed_at(satellite):
            self._withdraw(step, record, f"{satellite} {ailment}")

    def expire(self, step: PlannerStep) -> None:
        for record in self._dispatch.take_expired(step.now_s):
            self._end(step, record, "its route ran out before the data arrived")

    def next_expiry_s(self) -> float | None:
        return self._dispatch.next_expiry_s()

    def plan(self, step: PlannerStep) -> None:
        """Run a round. If any task is blocked, take back the routes whose sources are still processing."""
        is_blocked = self._rounds.run(step)
        if not is_blocked:
            return
        for record in self._dispatch.idle_records():
            if is_due(record.ready_s or 0.0, step.now_s):
                self._dispatch.mark_in_use(record.task.id)
            else:
                self._withdraw(step, record, reason="")

    def close(self, step: PlannerStep, record: TaskRecord) -> None:
        """Free the route of a task that is over. Its satellites learn of that with their next plans."""
        self._rounds.forget(record.task.id)
        self._dispatch.take_back(record, urgent=False)

    def _withdraw(self, step: PlannerStep, record: TaskRecord, reason: str) -> None:
        """End a task's route early, and tell its satellites at once. Any that has data will ask again."""
        self._end(step, record, reason, urgent=True)

    def _end(self, step: PlannerStep, record: TaskRecord, reason: str | None, urgent: bool = False) -> None:
        """End a task's route, report why the task waits, and queue it again if any holder still asks.

        A `reason` of None means that the route has done its work.
        """
        task = record.task
        if self._dispatch.is_idle(task.id) and record.ready_s is not None:
            reason = f"{task.source} is processing it"
        self._dispatch.take_back(record, urgent)
        if reason is not None or record.awaiting_route:
            step.do(Waiting(task.id, reason or "more of it waits for a route"))
        self._backlog.set_assignment(step, record, None, Change.ENDED)
        self._rounds.queued(task.id, step.now_s)

    def _budget_w(self, satellite: str) -> float:
        """Return the budget that a satellite has lately reported, or else its nominal one."""
        return self._health.budget_w(satellite) or self._config.budget_w(satellite)


def _is_first_on(assignment: Assignment, satellite: str, news: Telemetry) -> bool:
    """Return whether a report is about this route, and comes from the first satellite that is still on it."""
    if assignment.cleared_s is not None and news.status.clock_s < assignment.cleared_s:
        return False  # the report was delayed, and speaks of an earlier fragment
    has_route = news.status.plan_version >= assignment.first_plan_version(satellite)
    return has_route and assignment.satellites[0] == satellite
