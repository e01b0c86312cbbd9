"""The plan table: a plan is staged, validated, then activated. A bad one changes nothing."""

from collections.abc import Mapping

from common.node.core import is_due
from common.protocol.codec import decode_as
from common.protocol.config import AgentConfig
from common.protocol.packets import Plan, Route
from flight.step import StepContext

_KEY = "plans"
_ROUTE_PREFIX = "route/"
_NO_PLAN = Plan(version=0, valid_from_s=0.0, valid_until_s=0.0, routes=())


class PlanTable:
    """The planner's active plan, and any that is staged to follow it.

    `routes` has the active plan's routes by task, with those that an incremental plan keeps from before.
    """

    def __init__(self, config: AgentConfig, stored: Mapping[str, bytes]) -> None:
        self._config = config
        self.active = _NO_PLAN
        self._staged: Plan | None = None
        if _KEY in stored:
            self.active, self._staged = decode_as(tuple[Plan, Plan | None], stored[_KEY])
        kept = (decode_as(Route, value) for key, value in stored.items() if key.startswith(_ROUTE_PREFIX))
        self.routes = {route.task: route for route in kept}
        self._kept = set(self.routes)  # the tasks whose routes are stored apart from the active plan
        self.routes |= {route.task: route for route in self.active.routes}
        self._changed: dict[str, None] = {}

    def route(self, task: str, now_s: float) -> Route | None:
        """Return a task's route, unless the route or its plan has expired."""
        route = self.routes.get(task)
        if route is None or is_due(min(route.expires_s, self.active.valid_until_s), now_s):
            return None
        return route

    def stage(self, step: StepContext, plan: Plan) -> str:
        """Accept a plan to become active at its start, and return "". If it is refused, return the reason.

        A repeat of the newest plan is accepted again and changes nothing.
        """
        if plan == (self._staged or self.active):
            return ""
        refusal = self._staleness(plan, step.now_s) or self._defect(plan)
        if refusal:
            return refusal
        self._staged = plan
        self.advance(step)
        if self._staged:
            step.store(_KEY, (self.active, plan))
        return ""

    def advance(self, step: StepContext) -> None:
        """Activate the staged plan if its time has come, and otherwise ask to be woken then.

        A whole plan replaces every route. An incremental plan replaces only the routes that it has or drops.
        """
        if self._staged is None:
            return
        if not is_due(self._staged.valid_from_s, step.now_s):
            step.wake_by(self._staged.valid_from_s)
            return
        before = self.active
        plan = self._staged
        self.active = plan
        self._staged = None
        step.store(_KEY, (plan, None))
        new = {route.task: route for route in plan.routes}
        replaced = [*self.routes, *plan.dropped] if plan.base is None else [*plan.dropped, *new]
        for task in replaced:
            self.routes.pop(task, None)
            self._changed[task] = None
            if task in self._kept:
                self._kept.remove(task)
                step.erase(_ROUTE_PREFIX + task)
        for route in before.routes:  # a route that outlives its plan needs a stored record of its own
            if route.task in self.routes:
                self._kept.add(route.task)
                step.store(_ROUTE_PREFIX + route.task, route)
        self.routes |= new
        self._changed |= dict.fromkeys(new)

    def take_changes(self) -> list[str]:
        """Return the tasks whose routes have come, gone or been replaced since the last call."""
        changed = list(self._changed)
        self._changed.clear()
        return changed

    def _staleness(self, plan: Plan, now_s: float) -> str:
        """Return why a plan is too old to accept, by its version or its expiry, or else ""."""
        newest = (self._staged or self.active).version
        if plan.version <= newest:
            return f"version {plan.version} is not newer than {newest}"
        if plan.valid_until_s <= now_s:
            return f"it expired at {plan.valid_until_s:g} s"
        return ""

    def _defect(self, plan: Plan) -> str:
        """Return why a plan is invalid in itself or for this satellite, or else ""."""
        if plan.valid_until_s <= plan.valid_from_s:
            return "its validity window is empty"
        if plan.base is not None and plan.base > self.active.version:
            return f"it builds on version {plan.base}, and the active one is {self.active.version}"
        if len(plan.routes) > 1:
            for_the_instant = [route for route in plan.routes if not route.ways]
            if len(for_the_instant) > 1 and not self._config.share_relays:
                return "it puts this satellite on two routes (C1)"
            if len({route.task for route in plan.routes}) < len(plan.routes):
                return "it has two routes for one task"
        for route in plan.routes:
            if not (route.hops or route.ways):
                return f"the route of {route.task} has no hops"
            for hops in [route.hops, route.fallback] + [timed.hops for timed in route.ways]:
                receivers = {hop.to for hop in hops}
                if len(receivers) < len(hops) or self._config.name in receivers:
                    return f"the route of {route.task} has a loop"
        return ""
