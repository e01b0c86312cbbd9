"""What the planner is told when it boots. It is never told of faults."""

from msgspec import Struct

from common.protocol.config import Retries
from ground.network.spec import NetworkSpec
from ground.routing.problem import Physics


class PlannerConfig(Struct, frozen=True):
    """`direct` satellites use no relays. With `keep_late`, a task without a route waits for one."""

    network: NetworkSpec
    physics: Physics
    routing: str
    retries: Retries
    power_budget_w: float
    power_budgets_w: dict[str, float]
    direct: tuple[str, ...]
    moving: bool
    keep_late: bool
    share_relays: bool
    fallbacks: bool
    time_limit_s: float
