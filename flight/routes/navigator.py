"""Acting on what the route book says: setting alarms, giving up hops, and getting new routes."""

from msgspec.structs import replace

from common.physics.radio import Channel
from common.protocol.config import AgentConfig
from common.protocol.messages import Waiting
from common.protocol.packets import Part
from common.protocol.ranges import Ranges, size_bits, union
from flight.capabilities import capabilities_of
from flight.data.custody import Bundle, Change, CustodyStore, Stage
from flight.routes.book import RouteBook
from flight.routes.departure import Departure
from flight.routes.gate import Gate, Regime
from flight.routes.requests import RouteRequests
from flight.routes.terms import Terms, terms_of
from flight.step import Agenda, StepContext

# A wait for a route of the contact table is reported if it is longer than this.
_NOTABLE_WAIT_S = 1.0
# A late product asks for new slots if its first one is more than this long after its job has ended.
_LONG_WAIT_S = 60.0
# A task that waits for the planner sends its request this long after the planner comes into reach.
_INTO_REACH_S = 0.01


class Navigator:
    """Keeps the route book up to date, and is the one place where its answers have effects."""

    def __init__(
        self,
        config: AgentConfig,
        book: RouteBook,
        custody: CustodyStore,
        requests: RouteRequests,
        gate: Gate,
        agenda: Agenda,
    ) -> None:
        self._config = config
        self._follows_schedules = capabilities_of(config).follows_schedules
        self._book = book
        self._custody = custody
        self._requests = requests
        self._gate = gate
        self._agenda = agenda
        self._was_asked_to_help = False

    def steer(self, step: StepContext, bundle: Bundle, unsent: Ranges = ()) -> Departure | None:
        """Return the departure by which a bundle's `unsent` ranges can leave now, or None if there is none.

        Along the way this sets an alarm for the next slot, seeks a route for ranges that have none, and gives
        up a departure whose link is down or faded.
        """
        task = bundle.task.id
        self._update_book(step, bundle, unsent)
        directions = self._book.directions(bundle, unsent, step.now_s, step.sensors)
        is_stranded = bool(directions.stranded)
        if is_stranded and self._find_timed_route(step, bundle, unsent, directions.stranded):
            directions = self._book.directions(bundle, unsent, step.now_s, step.sensors)
        departure, flaw, review_at_s, _ = directions
        if review_at_s is not None:
            self._agenda.wake_by(task, review_at_s)
        if departure is None:
            if review_at_s is None and not is_stranded:
                self._ask(step, bundle)
            return None
        if not flaw:
            return departure
        self.give_up(step, bundle, departure, flaw)
        if departure.is_timed:  # the timetable may have another departure
            self._agenda.wake_by(task, step.now_s)
        else:
            self._ask(step, bundle)
        return None

    def stranded(self, step: StepContext, bundle: Bundle, unsent: Ranges) -> Ranges:
        """Return the unsent ranges of a bundle that no timed route covers, without seeking one."""
        self._update_book(step, bundle, unsent)
        return self._book.directions(bundle, unsent, step.now_s, step.sensors).stranded

    def terms_to_choose_by(self, step: StepContext, bundle: Bundle, product_s: float) -> Terms | None:
        """Return the terms on which a source chooses edge or cloud for a task, or None if triage holds it.

        The terms are those of the task's schedule, or else the contact table's quotes if the task must go by
        that. Otherwise they are empty. The task's product would be ready at `product_s`.
        """
        task = bundle.task
        if not self._follows_schedules:
            return Terms()
        if route := self._book.route(task.id, step.now_s):
            return terms_of(route)
        if self._gate.regime is Regime.TRIAGE:
            self._gate.hold(bundle, bundle.ranges_held)
            return None
        if not self._must_go_by_table(step, task.id):
            return Terms()
        quotes = self._book.quotes_from_table(task, step.now_s, product_s)
        if quotes:
            self._requests.go_by_table(task.id)
        return Terms(quotes)

    def check_link_closes(
        self, step: StepContext, bundle: Bundle, departure: Departure, own: Channel
    ) -> bool:
        """Return whether the first hop, `own`, carries any bits at its cap. If not, give the departure up."""
        if self._config.radio.rate_bps(own, own.cap_w) > 0:
            return True
        self.give_up(step, bundle, departure, "the link does not close within the power budget")
        self._agenda.wake_by(bundle.task.id, step.now_s)
        return False

    def give_up(self, step: StepContext, bundle: Bundle, departure: Departure, cause: str) -> None:
        """Give up a departure whose first hop has failed, and have the next request tell the planner why.

        The bundle also loses any detour. The route stays unused until a newer one comes or the planner is
        silent.
        """
        task = bundle.task.id
        step.note("hop failed", f"cannot reach {departure.peer}: {cause}", task)
        self._book.give_up(step, bundle, departure, cause)
        self._requests.note_failure(step, task, departure.peer, cause)
        held = self._custody.find(bundle.key)
        if held and held.detour:
            self._custody.change(step, Change.REDIRECTED, held, replace(held, detour=()))

    def on_route_change(self, step: StepContext, task: str) -> None:
        """Update the book and the agenda after a plan has given, replaced or taken away a task's route."""
        if self._book.follow_plan(step, task):
            # The planner drops a request once its plan is acknowledged, so a later need asks anew.
            self._requests.forget(task)
        route = self._book.route(task, step.now_s)
        if route and route.job_bits:
            self._was_asked_to_help = True
        self._agenda.mark(task)

    def on_job_ended(self, step: StepContext, task: str) -> None:
        """Ask for sooner slots if a late task's product is ready long before its first slot.

        The planner foresees a helper's own jobs after those that it does for others. They run early if the
        others' data does not come, and the product may then fill the store that this data waits for.
        """
        route = self._book.route(task, step.now_s) if self._was_asked_to_help else None
        if route is None or route.job_s or not route.ways:
            return
        first_slot_s = min(timed.hops[0].start_s for timed in route.ways)
        for bundle in self._custody.of(task):
            is_late_product = bundle.stage is Stage.READY and bundle.task.due_s < step.now_s
            if is_late_product and first_slot_s > step.now_s + _LONG_WAIT_S:
                self._requests.ask(step, bundle.task, {bundle.part: bundle.held_bits})

    def start_over(self, step: StepContext, task: str) -> None:
        """Drop a task's departures and its request, so that it seeks a route anew."""
        self._book.forget_departures(step, task)
        self._requests.forget(task)

    def forget(self, step: StepContext, task: str) -> None:
        """Drop a task's departures, its failures and its request, once none of its data is left on board."""
        self._book.forget(step, task)
        self._requests.forget(task)

    def _update_book(self, step: StepContext, bundle: Bundle, unsent: Ranges) -> None:
        """Bring the route book up to date for a bundle, before the book is asked where the bundle goes.

        A new schedule is entered in the timetable. If the bundle's route has failed and the planner is
        silent, the task switches to its fallback.
        """
        task = bundle.task.id
        if self._follows_schedules and unsent and self._book.has_new_schedule(bundle, step.now_s):
            ready = self._ready_ranges(bundle, unsent)[bundle.part]
            self._book.adopt_schedule(step, bundle, unsent, ready)
        is_planner_silent = self._requests.is_unanswered(step, task)
        if is_planner_silent and self._book.has_failed_route(bundle, unsent, step.now_s):
            self._requests.start_over(task)
            if peer := self._book.fall_back(step, task):
                step.note("fallback", f"the planner is silent; going by {peer}", task)

    def _find_timed_route(self, step: StepContext, bundle: Bundle, unsent: Ranges, stranded: Ranges) -> bool:
        """Seek a timed route for a bundle's `stranded` ranges, and return whether they have one now.

        Under triage the ranges wait at the gate. If the planner is silent or out of reach, they get a route
        from the contact table. Otherwise, or if the table has none, the planner is asked.
        """
        task = bundle.task
        if self._gate.regime is Regime.TRIAGE:
            self._requests.forget(task.id)
            self._gate.hold(bundle, stranded)
            return False
        departure = None
        if self._must_go_by_table(step, task.id):
            departure = self._book.depart_by_table(step, bundle, stranded)
        if departure is None:
            ready = self._ready_ranges(bundle, unsent)
            self._ask(step, bundle, {part: size_bits(ranges) for part, ranges in ready.items()})
            return False
        self._requests.go_by_table(task.id)
        if departure.start_s > step.now_s + _NOTABLE_WAIT_S:
            step.do(
                Waiting(task.id, f"by its table, it leaves for {departure.peer} at {departure.start_s:.0f} s")
            )
        return True

    def _ready_ranges(self, bundle: Bundle, unsent: Ranges) -> dict[Part, Ranges]:
        """Return, by part, the ranges of a bundle's task that are ready to send.

        Of the given bundle, only the `unsent` ranges count.
        """
        parts = {bundle.part: unsent}
        for other in self._custody.of(bundle.task.id):
            if other.stage is Stage.READY and other.key != bundle.key:
                parts[other.part] = union(parts.get(other.part, ()), other.ranges_held)
        return parts

    def _must_go_by_table(self, step: StepContext, task: str) -> bool:
        """Return whether a task must go by the contact table, since the planner is silent or out of reach."""
        table = self._book.contact_table
        if table is None or self._awaits_planner(step):
            return False
        return self._requests.is_unanswered(step, task) or not table.is_in_reach(step)

    def _awaits_planner(self, step: StepContext) -> bool:
        """Return whether the planner is out of reach, but will be back soon enough to settle a shortage."""
        table = self._book.contact_table
        gate = self._gate
        is_left_to_planner = gate.regime is Regime.PLANNER and gate.reach_s is not None
        return is_left_to_planner and table is not None and not table.is_in_reach(step)

    def _ask(self, step: StepContext, bundle: Bundle, parts: dict[Part, float] | None = None) -> None:
        """Ask the planner for a route, or hold the bundle at the gate until the planner is back in reach.

        `parts` has the number of bits of each part that are ready to send.
        """
        task = bundle.task
        if self._awaits_planner(step) and self._gate.reach_s is not None:
            self._requests.pause(task.id)
            self._agenda.wake_by(task.id, self._gate.reach_s + _INTO_REACH_S)
            if not self._requests.is_queued(task.id):
                self._gate.hold(bundle, bundle.ranges_held)
        else:
            self._gate.let_go(bundle.key)
            self._requests.ask(step, task, parts)
