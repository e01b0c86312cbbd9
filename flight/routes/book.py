"""The route book: every route that the satellite knows, and where a bundle goes next."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace

from common.physics.link import gain_at
from common.protocol.config import AgentConfig
from common.protocol.messages import Sensors
from common.protocol.packets import Hop, Route, Task, TimedRoute
from common.protocol.ranges import Ranges, minus, size_bits, union
from flight.capabilities import capabilities_of
from flight.data.custody import Bundle
from flight.routes.contact_table import OnboardTable
from flight.routes.departure import Departure
from flight.routes.failures import Failures
from flight.routes.plans import PlanTable
from flight.routes.timetable import Timetable
from flight.step import StepContext

# At 20 dB down a hop costs tens of times its planned energy, which is more than a detour does.
_DEEP_FADE = 0.01
# A link that is not up at a slot's start is looked for again after these delays, since clocks differ.
_LINK_LOOKS_S = (0.0, 1e-6, 0.3)

LINK_DOWN = "the link is down"
LINK_FADED = "the link has faded"


class Directions(NamedTuple):
    """The route book's answer to where a bundle goes next.

    The bundle may take `departure` now, unless its first link has a `flaw`. The bundle needs another look at
    `review_at_s`, when a slot opens or closes. With neither of those, the bundle has no route. No timed route
    covers its `stranded` ranges.
    """

    departure: Departure | None = None
    flaw: str = ""
    review_at_s: float | None = None
    stranded: Ranges = ()


class RouteBook:
    """Says where a bundle goes next, from the plan, the timetable, the contact table and past failures.

    Only the methods that take a step change the book, and none of them sends a packet or sets an alarm.
    """

    def __init__(self, config: AgentConfig, plans: PlanTable, stored: Mapping[str, bytes]) -> None:
        self._follows_schedules = capabilities_of(config).follows_schedules
        self._plans = plans
        self._timetable = Timetable(stored)
        self._failures = Failures()
        self.contact_table = OnboardTable(config.radio, config.table, stored) if config.table else None

    # Questions.

    def directions(self, bundle: Bundle, unsent: Ranges, now_s: float, sensors: Sensors) -> Directions:
        """Return where a bundle's `unsent` ranges go next, or when to look again.

        The timetable comes first. Without a departure there, the bundle goes by its plan's route for the
        instant, by that route's fallback, or by the detour that came with the data.
        """
        task = bundle.task.id
        uses_timetable = self._follows_schedules and bool(unsent)
        coming = self._timetable.departures(task, bundle.part, unsent, now_s) if uses_timetable else []
        if not coming:
            if departure := self._departure_for_the_instant(bundle, now_s):
                return Directions(departure, self._flaw(task, departure.hops[0], sensors))
            return Directions(stranded=unsent if uses_timetable else ())
        first = coming[0]
        stranded: Ranges = ()
        if first.ranges != unsent and not self._timetable.has_sequel(task, bundle.part):
            stranded = minus(unsent, union(*(departure.ranges for departure in coming)))
        delays_s = (0.0,) if first.peer in sensors.links else _LINK_LOOKS_S
        for delay_s in delays_s:
            look_at_s = first.start_s + delay_s
            if look_at_s > now_s + 1e-7:
                return Directions(None, "", look_at_s, stranded)
        flaw = self._flaw(task, first.hops[0], sensors)
        return Directions(first, flaw, first.last_start_s + 1e-6, stranded)

    def route(self, task: str, now_s: float) -> Route | None:
        """Return the planner's route for a task, unless it has expired."""
        return self._plans.route(task, now_s)

    def quotes_from_table(
        self, task: Task, now_s: float, product_s: float, is_hurried: bool = False
    ) -> tuple[TimedRoute, ...]:
        """Return the contact table's best timed route for a task's raw data, and the best for its product.

        The product would be ready at `product_s`. A part for which the table has no route is left out.
        """
        assert self.contact_table
        quotes = []
        raw = self.contact_table.choose(now_s, task.size_bits, task.due_s, 0, self._failures, is_hurried)
        if raw:
            quotes.append(TimedRoute("raw", task.size_bits, raw.hops))
        product_bits = task.size_bits / task.reduction
        product = self.contact_table.choose(
            product_s, product_bits, task.due_s, 0, self._failures, is_hurried
        )
        if product:
            quotes.append(TimedRoute("processed", product_bits, product.hops))
        return tuple(quotes)

    def goes_by_timetable(self, task: str) -> bool:
        """Return whether a task travels on timed routes, and has no route for the instant."""
        route = self._plans.routes.get(task)
        return self._follows_schedules and not (route and route.hops)

    def has_reserved_slots(self, bundle: Bundle, now_s: float) -> bool:
        """Return whether a bundle's task has a route in the plan, or the bundle a reserved slot to come."""
        coming = self._timetable.departures(bundle.task.id, bundle.part, bundle.ranges_held, now_s)
        return self.route(bundle.task.id, now_s) is not None or any(one.is_reserved for one in coming)

    def has_new_schedule(self, bundle: Bundle, now_s: float) -> bool:
        """Return whether the plan has slots for a bundle that the timetable has not yet adopted.

        A helper's slots are not for other helpers' products that pass through. Slots that lead to helpers are
        not for raw data that must go to the ground.
        """
        route = self._plans.route(bundle.task.id, now_s)
        if route is None or not self._timetable.is_behind(route, bundle.part):
            return False
        is_passing_product = route.job_bits is not None and bundle.part == "processed" and bundle.hop > 0
        return not (is_passing_product or (route.help and bundle.for_ground))

    def has_lost_slot(self, bundle: Bundle, departure: Departure, now_s: float) -> bool:
        """Return whether the planner has replaced the schedule by which a bundle leaves, or taken it back."""
        is_taken_back = departure.is_reserved and bundle.task.id not in self._timetable
        return is_taken_back or self.has_new_schedule(bundle, now_s)

    def has_failed_route(self, bundle: Bundle, unsent: Ranges, now_s: float) -> bool:
        """Return whether a bundle's planned route for the instant has failed, and it has no timed route."""
        route = self._route_for_the_instant(bundle, now_s)
        if route is None or self._failures.route_of(route.task, route.version) is None:
            return False
        return not (
            self._follows_schedules and self._timetable.departures(route.task, bundle.part, unsent, now_s)
        )

    def is_newly_faded(self, task: str, planned: Hop, sensors: Sensors) -> bool:
        """Return whether a hop's link is far weaker than planned, and the task has not yet shunned it.

        A task shuns a fade only once. If the planner still sends the task over that link, there is no other.
        """
        measured = sensors.links[planned.to]
        expected_per_w = gain_at(planned.gain_per_w, planned.distance_m, measured.distance_m)
        is_faded = measured.gain_per_w < _DEEP_FADE * expected_per_w
        return is_faded and not self._failures.has_shunned_fade(task, planned.to)

    # Changes.

    def adopt_schedule(self, step: StepContext, bundle: Bundle, unsent: Ranges, ready: Ranges) -> None:
        """Enter the slots of a task's newest schedule in the timetable, and share out data among them.

        The data is all that is `ready` of the bundle's part. At a helper it is only the bundle's own `unsent`
        ranges, since other helpers' data may be passing through.
        """
        route = self._plans.routes[bundle.task.id]
        self._timetable.adopt(step, route, bundle.part, unsent if route.job_bits else ready)

    def add_departure(self, step: StepContext, bundle: Bundle, departure: Departure) -> None:
        """Enter in the timetable a timed route that came with the data or from the contact table.

        The departure overrides the task's present schedule. But data that passes through a helper leaves the
        slots of the helper's own product as they are.
        """
        route = self._plans.routes.get(bundle.task.id)
        overridden_version: int | None = route.version if route else 0
        if route and route.job_bits and bundle.hop:
            overridden_version = None
        self._timetable.add(step, bundle.task.id, bundle.part, departure, overridden_version)

    def depart_by_table(self, step: StepContext, bundle: Bundle, ranges: Ranges) -> Departure | None:
        """Enter in the timetable the contact table's best route for some ranges of a bundle.

        Return that departure, or None if the table has no route.
        """
        assert self.contact_table
        choice = self.contact_table.choose(
            step.now_s, size_bits(ranges), bundle.arrive_by_s, bundle.hop, self._failures
        )
        if choice is None:
            return None
        departure = Departure(ranges, (replace(choice.hops[0], start_s=choice.start_s), *choice.hops[1:]))
        self.add_departure(step, bundle, departure)
        return departure

    def give_up(self, step: StepContext, bundle: Bundle, departure: Departure, cause: str) -> None:
        """Remove from the timetable a departure whose first hop has failed, and remember the failure."""
        task = bundle.task.id
        route = self._plans.route(task, step.now_s)
        self._timetable.give_up(step, task, bundle.part, departure.hops)
        self._failures.add(task, route.version if route else -1, departure.peer, step.now_s)
        if cause == LINK_FADED:
            self._failures.shun_fade(task, departure.peer)

    def fall_back(self, step: StepContext, task: str) -> str | None:
        """Switch a task whose route has failed to its fallback, and return the fallback's next hop.

        If no fallback avoids the failed peer, return None, and the planned route gets another try.
        """
        route = self._plans.routes[task]
        failed = self._failures.route_of(task, route.version)
        if failed and route.fallback and route.fallback[0].to != failed.peer:
            self._failures.use_fallback(task)
            return route.fallback[0].to
        self._failures.forgive_route(task)
        return None

    def follow_plan(self, step: StepContext, task: str) -> bool:
        """Update the book after a plan has changed a task's route, and return whether the route is usable.

        A task that has lost its route loses its departures too. A route that is newer than the one that
        failed clears that failure.
        """
        route = self._plans.routes.get(task)
        if route is None:  # the task's slots may be another task's now
            self._timetable.forget(step, task)
            return False
        if self._failures.route_of(task, route.version):
            return False
        self._failures.forgive_route(task)
        return True

    def forget_departures(self, step: StepContext, task: str) -> None:
        """Remove all of a task's departures from the timetable, but remember its failures."""
        self._timetable.forget(step, task)

    def forget(self, step: StepContext, task: str) -> None:
        """Remove all of a task's departures from the timetable, and forget its failures too."""
        self._timetable.forget(step, task)
        self._failures.forget(task)

    def _route_for_the_instant(self, bundle: Bundle, now_s: float) -> Route | None:
        """Return the plan's route for a bundle, unless that is a schedule or cannot take its fragments."""
        route = self._plans.route(bundle.task.id, now_s)
        if route is None or route.ways:
            return None
        if route.whole and bundle.ranges:
            return None
        return route

    def _departure_for_the_instant(self, bundle: Bundle, now_s: float) -> Departure | None:
        """Return the departure that a bundle has apart from the timetable, or None if it has none.

        That is its planned route, or the fallback if that route has failed and the task has switched. A
        bundle without a planned route takes the detour that came with it.
        """
        route = self._route_for_the_instant(bundle, now_s)
        if route is None:
            if not bundle.detour:
                return None
            return Departure((), bundle.detour, is_detour=True, whole=not bundle.in_fragments)
        failed = self._failures.route_of(route.task, route.version)
        if failed is None:
            return Departure((), route.hops, whole=route.whole, ready_by_s=route.ready_by_s)
        if failed.on_fallback and route.fallback:
            return Departure((), route.fallback, is_detour=True, whole=route.whole)
        return None

    def _flaw(self, task: str, planned: Hop, sensors: Sensors) -> str:
        """Return why a task should not use a hop's link now, which is down or newly faded, or else ""."""
        if planned.to not in sensors.links:
            return LINK_DOWN
        return LINK_FADED if self.is_newly_faded(task, planned, sensors) else ""
