"""What the agent's components share: the step under way, and the tasks that need a look."""

from common.node.core import Reaction
from common.protocol.messages import Sensors
from common.queues import PriorityQueue, Timers

# This keeps one reply far below the largest message, however long the backlog.
_MAX_TASKS_A_STEP = 1000


class StepContext(Reaction):
    """The reaction that a step builds up, with the corrected time, the sensor readings and the budget."""

    __slots__ = ("budget_w", "now_s", "sensors")

    def __init__(self, now_s: float, sensors: Sensors) -> None:
        super().__init__()
        self.now_s = now_s
        self.sensors = sensors
        self.budget_w = 0.0

    def wake_at_budget(self, budget_w: float) -> None:
        """Ask to be woken when the budget reaches this level, unless a lower level is awaited already."""
        self.wake_at_budget_w = min(budget_w, self.wake_at_budget_w or budget_w)

    def poll_for_budget(self, every_s: float) -> None:
        """Replace any request to be woken at some budget by a timer, for hardware without such an alarm."""
        if self.wake_at_budget_w:
            self.wake_at_budget_w = None
            self.wake_by(self.now_s + every_s)


class Agenda:
    """The tasks that the executive must look at.

    A task sleeps until it is marked, until its time has come, or until the budget that it awaits is there.
    """

    def __init__(self) -> None:
        self._marked: dict[str, None] = {}
        self._timers: Timers[str] = Timers()
        self._short_of_power: PriorityQueue[str] = PriorityQueue()

    def mark(self, task: str) -> None:
        """Have the executive look at a task at its next chance, which is usually in this step."""
        self._marked[task] = None

    def unmark(self, task: str) -> None:
        """Take back the mark on a task, which has just been looked at."""
        self._marked.pop(task, None)

    def wake_by(self, task: str, time_s: float) -> None:
        """Have a task looked at by this time at the latest."""
        self._timers.by(task, time_s)

    def wake_at_budget(self, task: str, budget_w: float) -> None:
        """Have a task looked at once the power budget has reached this level."""
        self._short_of_power.put(task, budget_w)

    def take(self, step: StepContext) -> list[str]:
        """Return the tasks to look at now, and clear their alarms. The caller sets any new ones."""
        marked = self._marked
        short_of_power = self._short_of_power
        for task in self._timers.take_due(step.now_s):
            marked[task] = None
        while affordable := short_of_power.first():
            if short_of_power.least() > step.budget_w:
                break
            short_of_power.discard(affordable)
            marked[affordable] = None
        tasks: list[str] = []
        while marked and len(tasks) < _MAX_TASKS_A_STEP:
            task, _ = marked.popitem()
            self._timers.discard(task)
            short_of_power.discard(task)
            tasks.append(task)
        return tasks

    def set_alarms(self, step: StepContext) -> None:
        """Ask for the agent to be woken when the next task needs it."""
        step.wake_by(step.now_s if self._marked else self._timers.next_s())
        budget_w = self._short_of_power.least()
        if budget_w is not None:
            step.wake_at_budget(budget_w)
