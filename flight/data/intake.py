"""Taking a new task from the instrument into custody."""

from common.limits import MAX_FILE_BYTES
from common.protocol.config import AgentConfig
from common.protocol.messages import Capture, GaveUp
from common.protocol.packets import Task
from flight.data.custody import Bundle, Change, CustodyStore, Stage
from flight.step import StepContext


class Intake:
    """Gathers the chunks of a task's file, and stores the task if there is room."""

    def __init__(self, config: AgentConfig, custody: CustodyStore) -> None:
        self._storage_bits = config.storage_bits
        self._custody = custody
        self._captured_task = ""
        self._captured = bytearray()

    def capture(self, capture: Capture) -> None:
        """Add a chunk to the file of the task that is about to come."""
        if capture.task != self._captured_task:
            self._captured_task = capture.task
            self._captured = bytearray()
        if len(self._captured) < MAX_FILE_BYTES:
            self._captured += capture.payload

    def is_new(self, task: Task) -> bool:
        """Return whether no task of this id is or was on board."""
        custody = self._custody
        return not (custody.of(task.id) or custody.seen(task.id, "raw", 0) or custody.clash_with(task))

    def admit(self, step: StepContext, task: Task) -> bool:
        """Take a new task and its captured file into custody, and return whether the task was stored.

        A repeat is ignored. A task is reported lost if it does not fit, or if another task has its id.
        """
        payload = bytes(self._captured) if self._captured_task == task.id else b""
        self._captured_task = ""
        self._captured = bytearray()
        if clash := self._custody.clash_with(task):
            step.do(GaveUp(task.id, "lost", clash))
            return False
        if not self.is_new(task):
            return False
        if self._custody.room_bits() < task.size_bits:
            used = f"{self._custody.stored_bits:g} of {self._storage_bits:g} bits in use"
            reason = f"{task.source} had no room to store its {task.size_bits:g} bits ({used})"
            step.do(GaveUp(task.id, "lost", reason))
            return False
        self._custody.change(step, Change.CAPTURED, None, undecided(task, payload))
        return True


def undecided(task: Task, payload: bytes) -> Bundle:
    """Return the bundle of a whole task that awaits the choice between edge and cloud."""
    return Bundle(task, Stage.UNDECIDED, "raw", 1.0, task.size_bits, task.due_s, payload)
