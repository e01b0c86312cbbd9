"""What the planner's core asks of a way of finding routes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from common.protocol.packets import Route, RouteRequest, Status, Telemetry
from ground.planning.records import TaskRecord
from ground.planning.step import PlannerStep


class Strategy(ABC):
    """Finds routes and looks after those in force. The core tells every strategy of every event.

    The core owns the backlog, the fleet's health and the uplink. A strategy changes records through the
    backlog, and reaches satellites through the route tables.
    """

    @abstractmethod
    def serves(self, satellite: str, record: TaskRecord) -> bool:
        """Return whether this strategy answers for a task's data at a satellite."""

    @abstractmethod
    def resume(self, step: PlannerStep, record: TaskRecord) -> None:
        """Take up a stored task after a restart."""

    @abstractmethod
    def screen(self, step: PlannerStep, satellite: str, request: RouteRequest) -> bool:
        """Look at a request before it is queued. Return False if a plan on its way answers it already."""

    @abstractmethod
    def queued(self, step: PlannerStep, record: TaskRecord, holder: str, is_news: bool) -> None:
        """Note that a holder waits for a route. The request `is_news` unless it repeats an earlier one."""

    @abstractmethod
    def progress(self, step: PlannerStep, record: TaskRecord, satellite: str, news: Telemetry) -> None:
        """Handle a satellite's report that it needs a task's route no more, or not until a job is done."""

    @abstractmethod
    def avoid(self, step: PlannerStep, satellite: str, ailment: str) -> None:
        """Take back the routes that a failing satellite has not confirmed."""

    @abstractmethod
    def plan(self, step: PlannerStep) -> None:
        """Run a round: find routes for the tasks that wait."""

    @abstractmethod
    def close(self, step: PlannerStep, record: TaskRecord) -> None:
        """Free all that a task held, now that it is down."""

    def hear(self, step: PlannerStep, satellite: str, status: Status) -> None:  # noqa: B027
        """Take in a satellite's status."""

    def acknowledged(self, step: PlannerStep, satellite: str, routes: Sequence[Route]) -> None:  # noqa: B027
        """Note that a satellite has accepted these routes."""

    def expire(self, step: PlannerStep) -> None:  # noqa: B027
        """End the routes whose time has run out."""

    def next_expiry_s(self) -> float | None:
        """Return when `expire` next has a route to end, or None if no route is due to expire."""
        return None
