"""What the planner stores about each undelivered task."""

import math

from msgspec import Struct, field

from common.protocol.packets import Hop, Part, Route, Task
from ground.scheduling.schedules import Schedule


class Assignment(Struct, frozen=True):
    """A route for the instant that is in force. `hops[i]` and `fallbacks[i]` start at `path[i]`.

    The relays get it in the plans of `version`. The holder gets it once they have all answered, in the plan
    of `holder_version`, which is zero until then. The first `cleared` satellites have done their part, the
    last of them as its clock read `cleared_s`. `known_weak` satellites were low on power when it was made.
    """

    path: tuple[str, ...]
    hops: tuple[Hop, ...]
    fallbacks: list[tuple[Hop, ...]]
    expires_s: float
    known_weak: tuple[str, ...] = ()
    version: int = 0
    holder_version: int = field(default=0, name="head_version")
    cleared: int = 0
    whole: bool = False
    ready_by_s: float | None = None
    cleared_s: float | None = None

    @property
    def started(self) -> bool:
        """Whether the relays have all answered, so that the holder has been sent the route."""
        return self.holder_version > 0

    @property
    def satellites(self) -> tuple[str, ...]:
        """The satellites that are still on the route."""
        return self.path[self.cleared : -1]

    def first_plan_version(self, satellite: str) -> float:
        """Return the version of the first plan that gives a satellite this route.

        For the holder that is infinity until the route has started.
        """
        if satellite == self.path[0]:
            return self.holder_version or math.inf
        return self.version

    def route_from(self, place: int, task: str) -> Route:
        """Return the rest of the route from a place on its path, as the plan for that satellite has it."""
        ready_by_s = self.ready_by_s if place == 0 else None
        hops, fallback = self.hops[place:], self.fallbacks[place]
        return Route(task, self.version, self.expires_s, hops, fallback, self.whole, ready_by_s)


class ReadyData(Struct, frozen=True):
    """How much of a task a satellite has said that it has ready to send, in all and by part."""

    bits: float
    fragmented: bool
    parts: dict[Part, float] = {}
    for_ground: bool = False


class TaskRecord(Struct):
    """What the planner knows of one undelivered task. Only the backlog changes a record.

    `awaiting_route` has the holders that have no route, each with the plan version under which it asked.
    `ready` has what each said that it can send, and `asked_s` its clock at its last request. The source is
    busy with a long job until `ready_s`. `number` is the task's place in the order in which the planner
    learnt of tasks.
    """

    task: Task
    awaiting_route: dict[str, int] = field(name="holders")
    assignment: Assignment | None = None
    reroutes_for_power: int = 0
    ready: dict[str, ReadyData] = field(default={}, name="holdings")
    ready_s: float | None = None
    schedules: list[Schedule] = []
    asked_s: dict[str, float] = {}
    number: int = 0
