"""Asking the planner for routes and for a new contact table."""

from msgspec import Struct

from common import backoff
from common.node.core import is_due
from common.protocol.config import AgentConfig
from common.protocol.packets import PLANNER, Part, Queued, RouteRequest, Task
from flight.capabilities import capabilities_of
from flight.data.custody import CustodyStore, Stage
from flight.routes.contact_table import OnboardTable
from flight.step import Agenda, StepContext
from flight.telemetry import Telemeter

# After so many unanswered requests the planner counts as silent.
_SILENT_AFTER_REQUESTS = 2
# After so many unanswered requests a task stops asking, unless it is the one that has waited longest.
_REQUESTS_OF_EACH_TASK = 6
# A request for a new contact table is repeated no sooner than this.
_RENEWAL_PAUSE_S = 30.0


class _Request(Struct):
    """One task's need of a route, which is next to be sent to the planner at `ask_at_s`.

    `unreachable` is the peer that failed the task, for the reason `cause`. `restored` is a peer whose link
    has come back.
    """

    ask_at_s: float | None = None
    unanswered: int = 0
    unreachable: str = ""
    cause: str = ""
    restored: str = ""


class RouteRequests:
    """Repeats each task's request until the planner has queued it or answered it.

    However many tasks wait, only one of them keeps asking a silent planner. Likewise only one queued task at
    a time asks again as a *reminder*, in case the planner has lost its queue.
    """

    def __init__(
        self, config: AgentConfig, custody: CustodyStore, agenda: Agenda, telemeter: Telemeter
    ) -> None:
        self._timeout_s = config.retries.timeout_s
        may_be_out_of_reach = capabilities_of(config).planner_may_be_out_of_reach
        self._reminders = backoff.REMINDER_WITH_TABLE if may_be_out_of_reach else backoff.REMINDER
        self._custody = custody
        self._agenda = agenda
        self._telemeter = telemeter
        self._requests: dict[str, _Request] = {}
        self._queued: dict[str, None] = {}  # the tasks that the planner has said it has queued
        self._unheard: dict[str, None] = {}  # the tasks that have used up their own requests
        self._hopeless: set[str] = set()  # the tasks that the planner has said cannot be on time
        self._links_down: dict[str, str] = {}  # a peer, and the last task that it held up
        self._reminding: str | None = None  # the task whose request was the last reminder
        self._remind_at_s = 0.0
        self._reminder_pause_s = 0.0
        self._renew_at_s = 0.0

    def ask(self, step: StepContext, task: Task, parts: dict[Part, float] | None = None) -> None:
        """Send the planner a task's route request if one is due, and set an alarm for the next.

        Nothing is sent for a task that the planner has queued, or that has used up its requests. `parts` has
        the number of bits of each part that are ready to send.
        """
        request = self._requests.setdefault(task.id, _Request())
        if task.id in self._queued:
            return
        if request.unanswered >= _REQUESTS_OF_EACH_TASK:
            self._unheard[task.id] = None
            if next(iter(self._unheard)) != task.id:
                return
        if request.ask_at_s is None or is_due(request.ask_at_s, step.now_s):
            self._send(step, task, request, parts or {})
            pauses = backoff.route_request(self._timeout_s, request.unanswered)
            request.ask_at_s = step.now_s + pauses.pause_s(request.unanswered)
            request.unanswered += 1
        self._agenda.wake_by(task.id, request.ask_at_s)

    def expect_plan(self, step: StepContext, task: str) -> None:
        """Delay a new task's first request, since the planner knows of the task already."""
        self._requests[task] = _Request(ask_at_s=step.now_s + 2 * self._timeout_s)

    def note_failure(self, step: StepContext, task: str, unreachable: str, cause: str) -> None:
        """Have a task's next request say which hop has failed."""
        self.forget(task)
        self._requests[task] = _Request(unreachable=unreachable, cause=cause)
        if unreachable not in step.sensors.links:
            self._links_down[unreachable] = task

    def is_unanswered(self, step: StepContext, task: str) -> bool:
        """Return whether the planner has ignored so many of a task's requests that it counts as silent."""
        request = self._requests.get(task)
        if request is None or request.unanswered < _SILENT_AFTER_REQUESTS:
            return False
        return is_due(request.ask_at_s or 0.0, step.now_s)

    def is_queued(self, task: str) -> bool:
        """Return whether the planner has said that it has queued a task's request."""
        return task in self._queued

    def note_hopeless(self, task: str) -> None:
        """Remember the planner's word that a task cannot be on time, until the task is given a route."""
        self._hopeless.add(task)

    def is_hopeless(self, task: str) -> bool:
        """Return whether the planner has said that a task cannot be on time."""
        return task in self._hopeless

    def start_over(self, task: str) -> None:
        """Forget that a task's requests went unanswered, so that its next request is due at once."""
        request = self._requests[task]
        request.ask_at_s = None
        request.unanswered = 0
        self._unlist(task)

    def pause(self, task: str) -> None:
        """Count none of a task's requests as unanswered, since the planner could not have heard them."""
        if task in self._requests and task not in self._queued:
            self.start_over(task)

    def on_queued(self, step: StepContext, queued: Queued) -> None:
        """Stop asking for a task whose request the planner has queued, and time the first reminder.

        If the answer to a reminder shows that the planner had lost its queue, every queued task asks again.
        """
        request = self._requests.get(queued.task)
        if not (request and request.unanswered):
            return
        if queued.task == self._reminding and not queued.known:
            self._ask_again_for_queued()
        if not self._queued and queued.task != self._reminding:
            self._reminder_pause_s = self._reminders.first_s
            self._remind_at_s = step.now_s + self._reminder_pause_s
        self._requests[queued.task] = _Request()
        self._queued[queued.task] = None
        self._agenda.mark(queued.task)

    def on_staged(self, task: str) -> None:
        """Have a queued task ask again, once a plan with its route has come but is not yet active.

        The planner takes the task for served, although that plan may never become active.
        """
        if task in self._queued:
            self._ask_again(task)

    def on_planner_heard(self) -> None:
        """Have the tasks that had stopped asking ask again, now that the planner is back."""
        for task in list(self._unheard)[1:]:
            self._ask_again(task)

    def review(self, step: StepContext) -> None:
        """Have a task ask again if the link that failed it is back, or if a reminder is due."""
        for peer in list(self._links_down):
            if peer in step.sensors.links:
                task = self._links_down.pop(peer)
                if task in self._requests:
                    self._ask_again(task)
                    self._requests[task].restored = peer
        if self._queued and is_due(self._remind_at_s, step.now_s):
            self._reminding = next(iter(self._queued))
            self._ask_again(self._reminding)
            self._reminder_pause_s = self._reminders.after_s(self._reminder_pause_s)
            self._remind_at_s = step.now_s + self._reminder_pause_s

    def next_reminder_s(self) -> float | None:
        """Return when the planner is next to be reminded of the queued tasks, or None if there are none."""
        return self._remind_at_s if self._queued else None

    def renew_table(self, step: StepContext, table: OnboardTable | None) -> None:
        """Ask for a new contact table once one is due and the planner is in reach.

        The satellite does not wake for this, except one second into the table's last contact.
        """
        if table is None or table.renew_s is None:
            return
        last_chance_s = 0.0 if table.last_contact_s is None else table.last_contact_s + 1
        if last_chance_s > step.now_s + 1e-6:
            step.wake_by(last_chance_s)
        is_time = step.now_s >= max(min(table.renew_s, last_chance_s - 1), self._renew_at_s)
        if is_time and (table.is_in_reach(step) or step.now_s > last_chance_s):
            self._renew_at_s = step.now_s + _RENEWAL_PAUSE_S
            self._telemeter.ask_for_table(step)

    def forget(self, task: str) -> None:
        """Drop a task's request, and all that the planner has said about it."""
        self._requests.pop(task, None)
        self._hopeless.discard(task)
        self._unlist(task)

    def go_by_table(self, task: str) -> None:
        """Drop the request of a task that leaves by the contact table, and have the queued tasks ask again.

        Those tasks then find out whether they must go by the table too.
        """
        self.forget(task)
        self._ask_again_for_queued()

    def _send(self, step: StepContext, task: Task, request: _Request, parts: dict[Part, float]) -> None:
        """Send the planner one route request, which describes the task's ready data and any failed hop."""
        ready = [bundle for bundle in self._custody.of(task.id) if bundle.stage is Stage.READY]
        packet = RouteRequest(
            task=task,
            status=self._telemeter.status(step),
            unreachable=request.unreachable,
            cause=request.cause,
            restored=request.restored,
            bits=sum(bundle.held_bits for bundle in ready) or None,
            fragmented=any(bundle.ranges for bundle in ready),
            parts=parts,
            for_ground=any(bundle.for_ground for bundle in ready),
        )
        step.send(PLANNER, packet)

    def _ask_again_for_queued(self) -> None:
        for task in list(self._queued):
            self._ask_again(task)

    def _ask_again(self, task: str) -> None:
        """Make a task's request due at once with a fresh count, and put the task on the agenda."""
        self._unlist(task)
        old = self._requests[task]
        self._requests[task] = _Request(unreachable=old.unreachable, cause=old.cause)
        self._agenda.mark(task)

    def _unlist(self, task: str) -> None:
        """Take a task off the lists of queued and of unheard tasks.

        If other tasks are still unheard, the first of them is put on the agenda, so that it takes over the
        asking.
        """
        self._queued.pop(task, None)
        if task in self._unheard:
            del self._unheard[task]
            if self._unheard:
                self._agenda.mark(next(iter(self._unheard)))
