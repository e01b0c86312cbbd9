"""Routes for the instant that are in force: telling each satellite its part, and taking routes back."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from itertools import count

from msgspec.structs import replace

from common.protocol.packets import Route
from common.queues import Timers
from ground.planning.backlog import Backlog, Change
from ground.planning.records import Assignment, TaskRecord
from ground.planning.route_tables import RouteTables
from ground.planning.step import PlannerStep


class Dispatch:
    """Knows which satellites each route takes, which have confirmed it, and when it expires.

    A route is idle while nobody uses it because its source is busy with a long job.
    """

    def __init__(self, backlog: Backlog, tables: RouteTables) -> None:
        self._backlog = backlog
        self._tables = tables
        self._routed: dict[str, TaskRecord] = {}
        self._expiries: Timers[str] = Timers()
        self._idle: dict[str, None] = {}
        self._starting_at: dict[str, dict[str, TaskRecord]] = defaultdict(dict)
        self._tasks_at: dict[str, dict[str, None]] = defaultdict(dict)
        self._places: dict[str, int] = {}  # the order in which the routes were put in force
        self._count = count()
        self._unconfirmed: dict[str, set[str]] = {}

    def paths(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Yield each routed task, with the part of its path that is still taken."""
        for task, record in self._routed.items():
            assignment = _assignment(record)
            yield task, assignment.path[assignment.cleared :]

    def starting_at(self, satellite: str) -> Collection[TaskRecord]:
        """Return the tasks whose routes start at a satellite that has not yet handed them over."""
        return self._starting_at[satellite].values()

    def first_task_at(self, satellite: str) -> str | None:
        """Return the task with the oldest route that takes a satellite, or None if no route does."""
        return next(iter(self._tasks_at.get(satellite, ())), None)

    def has_confirmed(self, satellite: str, task: str) -> bool:
        """Return whether a satellite is on a task's route, and has acknowledged that route."""
        return task in self._tasks_at.get(satellite, ()) and satellite not in self._unconfirmed[task]

    def unconfirmed_at(self, satellite: str) -> list[TaskRecord]:
        """Return the tasks whose routes take a satellite that has not yet acknowledged them."""
        tasks = self._tasks_at.get(satellite, ())
        return [self._routed[task] for task in tasks if satellite in self._unconfirmed[task]]

    def is_idle(self, task: str) -> bool:
        """Return whether a task's route lies unused while its source is busy with a long job."""
        return task in self._idle

    def idle_records(self) -> list[TaskRecord]:
        return [self._routed[task] for task in self._idle]

    def mark_idle(self, task: str) -> None:
        self._idle[task] = None

    def mark_in_use(self, task: str) -> None:
        del self._idle[task]

    def next_expiry_s(self) -> float | None:
        return self._expiries.next_s()

    def take_expired(self, now_s: float) -> list[TaskRecord]:
        """Return the tasks whose routes have expired, and clear their timers. The caller ends the routes."""
        return [self._routed[task] for task in self._expiries.take_due(now_s)]

    def assign(self, step: PlannerStep, record: TaskRecord, assignment: Assignment) -> None:
        """Give a task a new route. A lone downlink has no relay to wait for, and so starts at once."""
        version = self._tables.next_version
        holder_version = version if len(assignment.hops) == 1 else 0
        assignment = replace(assignment, version=version, holder_version=holder_version)
        self._backlog.set_assignment(step, record, assignment, Change.ASSIGNED)
        self.put_in_force(record)

    def put_in_force(self, record: TaskRecord) -> None:
        """Enter a task's route, which is new or was stored, at its satellites, and have their plans sent."""
        task, assignment = record.task.id, _assignment(record)
        assert task not in self._routed, f"{task} would have two routes"
        self._routed[task] = record
        self._places[task] = next(self._count)
        if not assignment.cleared:
            self._starting_at[assignment.path[0]][task] = record
        if record.ready_s is not None and not record.ready:
            self._idle[task] = None
        self._unconfirmed[task] = set(assignment.satellites)
        for satellite in assignment.satellites:
            self._tasks_at[satellite][task] = None
        self._publish(task, assignment)

    def confirm(self, satellite: str, route: Route) -> TaskRecord | None:
        """Note that a satellite has acknowledged a route, and return the record of the route's task.

        Return None if that route has ended or has been replaced.
        """
        record = self._routed.get(route.task)
        if record is None or _assignment(record).version != route.version:
            return None
        self._unconfirmed[route.task].discard(satellite)
        return record

    def start_if_ready(self, step: PlannerStep, record: TaskRecord, budget_w: Callable[[str], float]) -> None:
        """Send a task's holder its route, with the relays' reported budgets, if every relay has answered."""
        task, assignment = record.task.id, _assignment(record)
        if assignment.started or self._unconfirmed[task] != {assignment.path[0]}:
            return
        hops = tuple(
            replace(hop, budget_w=budget_w(sender))
            for sender, hop in zip(assignment.satellites, assignment.hops, strict=True)
        )
        assignment = replace(assignment, hops=hops, holder_version=self._tables.next_version)
        self._backlog.set_assignment(step, record, assignment, Change.STARTED)
        for place in range(len(hops)):
            route = assignment.route_from(place, task)
            self._tables.put(assignment.path[place], route, self._places[task], urgent=place == 0)

    def extend(self, step: PlannerStep, record: TaskRecord, by_s: float) -> None:
        """Make a task's route expire so much later, and tell its satellites."""
        assignment = _assignment(record)
        assignment = replace(assignment, expires_s=assignment.expires_s + by_s)
        self._backlog.set_assignment(step, record, assignment, Change.PROGRESSED)
        self._publish(record.task.id, assignment)

    def free_first(self, step: PlannerStep, record: TaskRecord, clock_s: float) -> None:
        """Free the first satellite on a route, which was done with it when its clock read `clock_s`."""
        assignment = _assignment(record)
        # If the route began at a relay, more fragments can follow, and must not find the route still there.
        began_at_relay = assignment.path[0] != record.task.source
        self._free(assignment.satellites[0], record.task.id, urgent=began_at_relay)
        assignment = replace(assignment, cleared=assignment.cleared + 1, cleared_s=clock_s)
        self._backlog.set_assignment(step, record, assignment, Change.PROGRESSED)

    def take_back(self, record: TaskRecord, urgent: bool) -> None:
        """End a task's route, if it has one, and free the route's satellites.

        They are told at once only if that is `urgent`. Otherwise their plans run out by themselves.
        """
        if record.assignment is None:
            return
        task = record.task.id
        for satellite in record.assignment.satellites:
            self._free(satellite, task, urgent)
        del self._routed[task], self._places[task], self._unconfirmed[task]
        self._expiries.discard(task)
        self._idle.pop(task, None)

    def _publish(self, task: str, assignment: Assignment) -> None:
        """Put a route into the tables of its relays, and into its holder's once it has started."""
        self._expiries.put(task, assignment.expires_s)
        first = assignment.cleared if assignment.started else max(assignment.cleared, 1)
        for place in range(first, len(assignment.hops)):
            self._tables.put(assignment.path[place], assignment.route_from(place, task), self._places[task])

    def _free(self, satellite: str, task: str, urgent: bool) -> None:
        """Take a task's route off one satellite, and out of that satellite's table."""
        del self._tasks_at[satellite][task]
        self._starting_at[satellite].pop(task, None)
        self._tables.drop(satellite, task, urgent)


def _assignment(record: TaskRecord) -> Assignment:
    """Return the route of a task that is known to have one."""
    assert record.assignment, f"{record.task.id} has no route"
    return record.assignment
