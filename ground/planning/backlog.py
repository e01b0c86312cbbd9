"""The tasks that are not yet down, the state of each, and the queue at each satellite."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from enum import Enum, auto
from itertools import count

from common.node.core import Reaction
from common.protocol.codec import decode_as
from common.protocol.identity import Identity, identity_of
from common.protocol.packets import Task
from common.queues import PriorityQueue
from common.recent import Recent
from ground.planning.records import Assignment, ReadyData, TaskRecord
from ground.scheduling.schedules import Schedule

_KEY_PREFIX = "task/"
_FINISHED_PREFIX = "finished/"
_REMEMBERED_TASKS = 4096


class State(Enum):
    QUEUED = auto()  # a satellite waits for a route
    STAGED = auto()  # the relays are being told
    ROUTED = auto()  # the holder may send
    SCHEDULED = auto()  # it has slots on coming contacts
    ALOFT = auto()  # it has no route, and nobody asks for one


class Change(Enum):
    REQUESTED = auto()
    ASSIGNED = auto()
    SCHEDULED = auto()
    STARTED = auto()
    PROGRESSED = auto()
    ENDED = auto()


# The states to which a change may lead. Where a route ends, the task is queued again if a holder still waits.
TRANSITIONS: dict[tuple[State | None, Change], set[State]] = {
    (None, Change.REQUESTED): {State.QUEUED},
    (State.QUEUED, Change.REQUESTED): {State.QUEUED},
    (State.QUEUED, Change.ASSIGNED): {State.STAGED, State.ROUTED},  # a lone downlink has no relay to tell
    (State.QUEUED, Change.PROGRESSED): {State.QUEUED, State.SCHEDULED, State.ALOFT},
    (State.QUEUED, Change.SCHEDULED): {State.QUEUED, State.SCHEDULED},
    (State.SCHEDULED, Change.REQUESTED): {State.QUEUED},
    (State.SCHEDULED, Change.PROGRESSED): {State.SCHEDULED},
    (State.SCHEDULED, Change.SCHEDULED): {State.QUEUED, State.SCHEDULED, State.ALOFT},
    (State.STAGED, Change.SCHEDULED): {State.STAGED},
    (State.ROUTED, Change.SCHEDULED): {State.ROUTED},
    (State.ALOFT, Change.SCHEDULED): {State.ALOFT, State.QUEUED},
    (State.STAGED, Change.REQUESTED): {State.STAGED},
    (State.STAGED, Change.PROGRESSED): {State.STAGED},
    (State.STAGED, Change.STARTED): {State.ROUTED},
    (State.STAGED, Change.ENDED): {State.QUEUED, State.SCHEDULED, State.ALOFT},
    (State.ROUTED, Change.REQUESTED): {State.ROUTED},
    (State.ROUTED, Change.PROGRESSED): {State.ROUTED},
    (State.ROUTED, Change.ENDED): {State.QUEUED, State.SCHEDULED, State.ALOFT},
    (State.ALOFT, Change.REQUESTED): {State.QUEUED},
    (State.ALOFT, Change.PROGRESSED): {State.ALOFT},
}


def state_of(record: TaskRecord) -> State:
    """Return the state that a task is in, which follows from its record."""
    if record.assignment:
        return State.ROUTED if record.assignment.started else State.STAGED
    if record.awaiting_route:
        return State.QUEUED
    return State.SCHEDULED if record.schedules else State.ALOFT


class Backlog:
    """Holds every task's record. Each method that changes a record also checks, indexes and stores it.

    `queues` has each satellite's queued tasks, and `occupied` all the tasks that it holds without a route.
    `processing` has the source of each task that is in a long job. `finished` has the latest tasks that are
    over, and outlives a restart if the backlog `stores_finished`.
    """

    def __init__(self, stored: Mapping[str, bytes], stores_finished: bool = False) -> None:
        self.records: dict[str, TaskRecord] = {}
        self.finished: Recent[str, Identity | None] = Recent(_REMEMBERED_TASKS)
        self._stores_finished = stores_finished
        for key, value in stored.items():
            if key.startswith(_FINISHED_PREFIX):
                self.finished[key.removeprefix(_FINISHED_PREFIX)] = decode_as(Identity, value)
        self.queues: dict[str, PriorityQueue[str]] = defaultdict(PriorityQueue)
        self.occupied: dict[str, dict[str, None]] = defaultdict(dict)
        self.processing: dict[str, str] = {}
        self._states: dict[str, State] = {}
        self._indexed_at: dict[str, list[str]] = {}
        restored = [decode_as(TaskRecord, stored[key]) for key in stored if key.startswith(_KEY_PREFIX)]
        self._numbers = count(max((record.number for record in restored), default=0) + 1)
        for record in sorted(restored, key=lambda record: record.number):
            self.records[record.task.id] = record
            self._index(record, state_of(record))

    def is_queued(self, task: str) -> bool:
        return self._states.get(task) is State.QUEUED

    def identity(self, task: str) -> Identity | None:
        """Return the identity of the open or lately finished task with this id, or None if it is unknown."""
        record = self.records.get(task)
        return identity_of(record.task) if record else self.finished.get(task)

    def queued_at(self, satellite: str) -> Iterator[TaskRecord]:
        """Yield the tasks that wait at a satellite, the most urgent first."""
        if satellite in self.queues:
            for task in self.queues[satellite].leading():
                yield self.records[task]

    def request(
        self,
        out: Reaction,
        task: Task,
        holder: str,
        plan_version: int = 0,
        ready: ReadyData | None = None,
        asked_s: float | None = None,
    ) -> bool:
        """Queue a task at a holder, and open a record for the task if it has none.

        Return whether the request is news. It is not if the holder has asked before for the same data, under
        the same plan or a later one.
        """
        if task.id not in self.records:
            self.records[task.id] = TaskRecord(task, {}, number=next(self._numbers))
        record = self.records[task.id]
        if asked_s is not None:
            record.asked_s[holder] = asked_s
        is_news = record.awaiting_route.get(holder, -1) < plan_version or record.ready.get(holder) != ready
        if is_news:
            _remove_holder(record, holder)
            record.awaiting_route[holder] = plan_version
            if ready:
                record.ready[holder] = ready
            if holder == task.source:
                record.ready_s = None
        self._commit(out, record, Change.REQUESTED)
        return is_news

    def let_go(self, out: Reaction, record: TaskRecord, holder: str) -> None:
        """Take a holder off the list of those that wait for a route for a task."""
        _remove_holder(record, holder)
        self._commit(out, record, Change.PROGRESSED)

    def expect_product(self, out: Reaction, record: TaskRecord, ready_s: float | None) -> None:
        """Note until when a task's source is busy with a long job. None means that it is not busy."""
        record.ready_s = ready_s
        self._commit(out, record, Change.PROGRESSED)

    def count_reroute_for_power(self, out: Reaction, record: TaskRecord) -> None:
        """Count that a task's route was withdrawn once more because a satellite on it was low on power."""
        record.reroutes_for_power += 1
        self._commit(out, record, Change.PROGRESSED)

    def set_assignment(
        self, out: Reaction, record: TaskRecord, assignment: Assignment | None, change: Change
    ) -> None:
        """Give a task a route for the instant, amend that route, or end it."""
        record.assignment = assignment
        self._commit(out, record, change)

    def set_schedules(
        self,
        out: Reaction,
        record: TaskRecord,
        schedules: list[Schedule],
        served: str = "",
        waiting: str = "",
    ) -> None:
        """Store a task's schedules. The holder `served` has slots now, and the one `waiting` has none."""
        record.schedules = schedules
        record.awaiting_route.pop(served, None)
        if waiting:
            record.awaiting_route.setdefault(waiting, 0)
        self._commit(out, record, Change.SCHEDULED)

    def close(self, out: Reaction, task: str) -> TaskRecord | None:
        """Erase a task that is down or given up, and return its record if it had one."""
        self._remember_finished(out, task)
        if record := self.records.pop(task, None):
            self._unindex(task)
            del self._states[task]
            out.erase(_KEY_PREFIX + task)
        return record

    def _remember_finished(self, out: Reaction, task: str) -> None:
        """Remember a finished task's identity, so that a late request or a reuse of its id is recognised.

        If finished tasks are stored, the oldest is erased once there are too many.
        """
        identity = self.identity(task)
        if self._stores_finished:
            if identity is None:  # a later request could be another task's, which must not be released
                return
            if task not in self.finished and len(self.finished) == _REMEMBERED_TASKS:
                out.erase(_FINISHED_PREFIX + next(iter(self.finished)))
            out.store(_FINISHED_PREFIX + task, identity)
        self.finished[task] = identity

    def _commit(self, out: Reaction, record: TaskRecord, change: Change) -> None:
        """Check that a changed record's new state is allowed, index the record anew, and store it."""
        task = record.task.id
        state = state_of(record)
        assert state in TRANSITIONS[self._states.get(task), change], (
            f"{change.name} took {task} to {state.name}"
        )
        self._unindex(task)
        self._index(record, state)
        out.store(_KEY_PREFIX + task, record)

    def _index(self, record: TaskRecord, state: State) -> None:
        """Note a task's state, and enter the task in `queues`, `occupied` and `processing` as it applies."""
        task = record.task.id
        self._states[task] = state
        self._indexed_at[task] = list(record.awaiting_route)
        if record.ready_s is not None:
            self.processing[task] = record.task.source
        for holder in record.awaiting_route:
            self.occupied[holder][task] = None
            if state is State.QUEUED:
                self.queues[holder].put(task, (record.task.urgency, record.number))

    def _unindex(self, task: str) -> None:
        """Remove a task from `queues`, `occupied` and `processing`."""
        self.processing.pop(task, None)
        for satellite in self._indexed_at.pop(task, ()):
            self.occupied[satellite].pop(task, None)
            if not self.occupied[satellite]:
                del self.occupied[satellite]
            if satellite in self.queues:
                self.queues[satellite].discard(task)
                if not self.queues[satellite]:
                    del self.queues[satellite]


def _remove_holder(record: TaskRecord, holder: str) -> None:
    record.awaiting_route.pop(holder, None)
    record.ready.pop(holder, None)
