"""What the planner stores about each undelivered task."""

import math

from msgspec import Struct

from common.protocol.packets import Hop, Part, Route, Task
from ground.scheduling.schedules import Schedule


class Assignment(Struct):
    """A route in force. `hops[i]` and `fallbacks[i]` start at `path[i]`.

    The relays get it in the plans of `version`. The head gets it once they have all answered, in the
    plan of `head_version`, which is zero until then. The first `cleared` satellites have done their part,
    the last of them as its clock read `cleared_s`.
    """

    path: tuple[str, ...]
    hops: tuple[Hop, ...]
    fallbacks: list[tuple[Hop, ...]]
    expires_s: float
    known_weak: tuple[str, ...] = ()
    version: int = 0
    head_version: int = 0
    cleared: int = 0
    whole: bool = False
    ready_by_s: float | None = None
    cleared_s: float | None = None

    @property
    def started(self) -> bool:
        return self.head_version > 0

    def first_plan_version(self, satellite: str) -> float:
        return (self.head_version or math.inf) if satellite == self.path[0] else self.version

    @property
    def satellites(self) -> tuple[str, ...]:
        return self.path[self.cleared : -1]

    def route_from(self, place: int, task: str) -> Route:
        ready_by_s = None if place else self.ready_by_s
        return Route(
            task,
            self.version,
            self.expires_s,
            self.hops[place:],
            self.fallbacks[place],
            self.whole,
            ready_by_s,
        )


class Holding(Struct, frozen=True):
    """What a satellite has ready to send, where it has said."""

    bits: float
    fragmented: bool
    parts: dict[Part, float] = {}


class TaskRecord(Struct):
    """`holders` have data and no route, each with the plan version that it asked under.

    The source is busy with a long job until `ready_s`. `asked_s` is each one's clock at its last request.
    `number` is the task's place in the order in which the planner learnt of the tasks.
    """

    task: Task
    holders: dict[str, int]
    assignment: Assignment | None = None
    reroutes_for_power: int = 0
    holdings: dict[str, Holding] = {}
    ready_s: float | None = None
    schedules: list[Schedule] = []
    asked_s: dict[str, float] = {}
    number: int = 0

    def let_go(self, holder: str) -> None:
        self.holders.pop(holder, None)
        self.holdings.pop(holder, None)
