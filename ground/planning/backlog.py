"""The tasks that are not yet down, each in a state of one table, and the queue at each satellite."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from enum import Enum, auto
from itertools import count

from common.node.core import Reaction
from common.protocol.codec import decode_as
from common.protocol.packets import Task
from common.queues import PriorityQueue
from common.recent import Recent
from ground.planning.records import TaskRecord

_KEY_PREFIX = "task/"
_REMEMBERED_TASKS = 4096


class State(Enum):
    QUEUED = auto()  # a satellite waits for a route
    STAGED = auto()  # the relays are being told
    ROUTED = auto()  # the head of the route may send
    SCHEDULED = auto()  # it has slots on coming contacts
    ALOFT = auto()  # it has no route, and nobody asks for one


class Change(Enum):
    REQUESTED = auto()
    ASSIGNED = auto()
    SCHEDULED = auto()
    STARTED = auto()
    PROGRESSED = auto()
    ENDED = auto()


# Where a route ends, the task is queued again if any of its holders still waits. Any state may be the last.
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
    (State.ALOFT, Change.SCHEDULED): {State.ALOFT},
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
    if record.assignment:
        return State.ROUTED if record.assignment.started else State.STAGED
    return State.QUEUED if record.holders else State.SCHEDULED if record.schedules else State.ALOFT


class Backlog:
    """`queues` has each satellite's queued tasks, and `occupied` all that it holds unrouted.

    `processing` has the source of each task that is in a long job.
    """

    def __init__(self, stored: Mapping[str, bytes]) -> None:
        self.records: dict[str, TaskRecord] = {}
        self.finished: Recent[str, None] = Recent(_REMEMBERED_TASKS)
        self.queues: dict[str, PriorityQueue[str]] = defaultdict(PriorityQueue)
        self.occupied: dict[str, dict[str, None]] = defaultdict(dict)
        self.processing: dict[str, str] = {}
        self._states: dict[str, State] = {}
        self._filed_at: dict[str, list[str]] = {}
        restored = [decode_as(TaskRecord, stored[key]) for key in stored if key.startswith(_KEY_PREFIX)]
        self._count = count(max((record.number for record in restored), default=0) + 1)
        for record in sorted(restored, key=self.number):
            self.records[record.task.id] = record
            self._file(record)

    def open(self, task: Task) -> TaskRecord:
        if task.id not in self.records:
            self.records[task.id] = TaskRecord(task, {}, number=next(self._count))
        return self.records[task.id]

    def changed(self, out: Reaction, record: TaskRecord, change: Change) -> None:
        """Every change to a record ends here, which holds it to the table, files it and stores it."""
        before, after = self._states.get(record.task.id), state_of(record)
        assert after in TRANSITIONS[before, change], f"{change.name} took {record.task.id} to {after.name}"
        self._unfile(record.task.id)
        self._file(record)
        out.store(_KEY_PREFIX + record.task.id, record)

    def close(self, out: Reaction, task: str) -> TaskRecord | None:
        self.finished[task] = None
        if record := self.records.pop(task, None):
            self._unfile(task)
            del self._states[task]
            out.erase(_KEY_PREFIX + task)
        return record

    def is_queued(self, task: str) -> bool:
        return self._states.get(task) is State.QUEUED

    def queued_at(self, satellite: str) -> Iterator[TaskRecord]:
        """Earliest deadline first."""
        return (self.records[task] for task in self.queues[satellite].leading())

    def number(self, record: TaskRecord) -> int:
        """Its place in the order in which the planner learnt of the tasks."""
        return record.number

    def _file(self, record: TaskRecord) -> None:
        task = record.task.id
        self._states[task] = state = state_of(record)
        self._filed_at[task] = list(record.holders)
        if record.ready_s is not None:
            self.processing[task] = record.task.source
        for satellite in self._filed_at[task]:
            self.occupied[satellite][task] = None
        for holder in record.holders if state is State.QUEUED else ():
            self.queues[holder].put(task, (record.task.due_s, record.number))

    def _unfile(self, task: str) -> None:
        self.processing.pop(task, None)
        for satellite in self._filed_at.pop(task, ()):
            self.occupied[satellite].pop(task, None)
            self.queues[satellite].discard(task)
            if not self.occupied[satellite]:
                del self.occupied[satellite]
            if not self.queues[satellite]:
                del self.queues[satellite]
