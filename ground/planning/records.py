"""What the planner stores about each undelivered task."""

import math

from msgspec import Struct

from common.protocol.packets import Hop, Task


class Assignment(Struct):
    """A route in force. `hops[i]` and `fallbacks[i]` start at `path[i]`.

    The relays get it in the plans of `version`. The head gets it once they have all answered, in the
    plan of `head_version`, which is zero until then.
    """

    path: tuple[str, ...]
    hops: tuple[Hop, ...]
    fallbacks: list[tuple[Hop, ...]]
    expires_s: float
    known_weak: tuple[str, ...] = ()
    version: int = 0
    head_version: int = 0

    @property
    def started(self) -> bool:
        return self.head_version > 0

    def first_plan_version(self, satellite: str) -> float:
        return (self.head_version or math.inf) if satellite == self.path[0] else self.version

    @property
    def satellites(self) -> tuple[str, ...]:
        return self.path[:-1]


class TaskRecord(Struct):
    """`holders` have data and no route, longest waiting first, each with the plan version it asked under."""

    task: Task
    holders: dict[str, int]
    assignment: Assignment | None = None
    reroutes_for_power: int = 0
