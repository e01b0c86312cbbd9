"""Noticing that something runs short, and choosing the regime under which data then leaves."""

from common.protocol.packets import Task
from flight.data.custody import Bundle, CustodyStore, Stage
from flight.data.reconsidering import Reconsidering
from flight.routes.book import RouteBook
from flight.routes.gate import Gate, Regime
from flight.routes.navigator import Navigator
from flight.step import Agenda, StepContext
from flight.triage.allocation import Allocation
from flight.triage.dispatch import Dispatcher
from flight.triage.outlook import OnboardOutlook

# A satellite leaves its shortages to the planner if it is never out of reach for this share of a task's time.
_SHORT_GAP = 0.03
# A satellite with relays waits longer, since only the planner knows what the relays can take.
_SHORT_GAP_WITH_RELAYS = 0.5
# The load is weighed again only once the new tasks are more than this share of those on board.
_NOTABLE_CHANGE = 1 / 16


class Triage:
    """Weighs the satellite's load as tasks come, and sets the regime.

    While something is short, it has the dispatcher hand out the work.
    """

    def __init__(
        self,
        custody: CustodyStore,
        book: RouteBook,
        navigator: Navigator,
        reconsidering: Reconsidering,
        outlook: OnboardOutlook,
        dispatcher: Dispatcher,
        gate: Gate,
        agenda: Agenda,
    ) -> None:
        self._custody = custody
        self._book = book
        self._navigator = navigator
        self._reconsidering = reconsidering
        self._outlook = outlook
        self._dispatcher = dispatcher
        self._gate = gate
        self._agenda = agenda
        self._unweighed = custody.tasks  # so many tasks have come since the load was last weighed
        self._window_s = 0.0  # the longest time that any task has had until its deadline
        self._last_due_s = 0.0
        self._planner_short_until_s = 0.0
        self._newest = max((bundle.task for bundle in custody), key=lambda task: task.due_s, default=None)

    def note_arrival(self, step: StepContext, task: Task) -> None:
        """Add a task from the instrument to the forecast, and count it towards weighing the load again."""
        self._outlook.arrivals.add(task, step.now_s)
        self._newest = task
        self._unweighed += 1

    def note_relayed(self, task: Task) -> None:
        """Count a frame of data from another satellite towards weighing the load again."""
        self._newest = task
        self._unweighed += 1

    def note_scarcity(self, step: StepContext, until_s: float) -> None:
        """Take the planner's word that something is short until a time, even if this satellite's load fits.

        A satellite in the regime of plenty then leaves its routes to the planner, if that is often in reach.
        """
        self._planner_short_until_s = until_s
        self._note_deadline(step.now_s, until_s)
        if self._gate.regime is Regime.PLENTY and self._is_planner_near(step.now_s):
            self._change_regime(step, Regime.PLANNER)

    def review(self, step: StepContext) -> None:
        """Take up any new contact table, and change the regime if the tasks that have come call for that.

        Under the planner's regime, also tell the gate when the planner will next be in reach.
        """
        assert self._book.contact_table
        self._outlook.use_table(self._book.contact_table.table)
        if self._newest and self._unweighed > _NOTABLE_CHANGE * self._custody.tasks:
            regime = self._regime_for_load(step, self._newest)
            self._unweighed = 0
            if regime is not self._gate.regime:
                self._change_regime(step, regime)
        if self._gate.regime is Regime.PLANNER:
            coming = self._outlook.passes.next_after(step.now_s)
            self._gate.expect_planner(coming.start_s if coming else None)

    def dispatch(self, step: StepContext) -> bool:
        """Give an idle radio or processor its next task, and return whether anything was done."""
        if self._gate.regime is Regime.TRIAGE:
            return self._dispatcher.dispatch(step)
        # Sending can wait for the planner, since nothing lands while that is out of reach. Jobs start
        # meanwhile, since the processor's time would be lost.
        return self._gate.regime is Regime.PLANNER and self._dispatcher.start_job(step)

    def is_hopeless(self, now_s: float, task: Task) -> bool:
        """Return whether the contact table shows that no pass at all comes before a task's deadline."""
        passes = self._outlook.passes
        return task.due_s <= passes.known_until_s and not passes.whole.between_bits(now_s, task.due_s)

    def _regime_for_load(self, step: StepContext, newest: Task) -> Regime:
        """Return the regime that the satellite should be in, now that the task `newest` has come.

        That is plenty if nothing is short. Otherwise it is the planner's regime if the planner is never out
        of reach for long, and else triage. Triage, once begun, lasts until nothing is short or late.
        """
        self._note_deadline(step.now_s, newest.due_s)
        if self._gate.regime is Regime.TRIAGE:
            return Regime.TRIAGE if self._dispatcher.is_still_needed(step) else Regime.PLENTY
        if step.now_s < self._planner_short_until_s and self._is_planner_near(step.now_s):
            return Regime.PLANNER
        if not self._is_short(step, newest):
            return Regime.PLENTY
        return Regime.PLANNER if self._is_planner_near(step.now_s) else Regime.TRIAGE

    def _is_short(self, step: StepContext, newest: Task) -> bool:
        """Return whether the satellite's share of the passes, its processor, store or charge falls short.

        Quick checks come first. An allocation of the tasks on board settles what they leave open.
        """
        outlook = self._outlook
        if outlook.threatens_storage(step.now_s, keeps_headroom=False):
            return True
        if outlook.overruns_turn(step.now_s) or outlook.threatens_charge(step):
            return True
        if outlook.priorities_threaten_deadlines(step.now_s):
            return True
        if self._gate.regime is Regime.PLENTY and outlook.is_plainly_enough(step, newest):
            return False
        needs = list(outlook.needs(step, lambda bundle: bundle.stage is Stage.UNDECIDED))
        has_late_and_timely = len({bool(need.options) for need in needs}) > 1
        if has_late_and_timely and outlook.is_crowded(step, newest):
            return True
        return Allocation(needs, outlook.availability(step)).is_short

    def _note_deadline(self, now_s: float, due_s: float) -> None:
        """Keep track of the latest deadline so far, and of the longest time that was left until one."""
        self._window_s = max(self._window_s, due_s - now_s)
        self._last_due_s = max(self._last_due_s, due_s)

    def _is_planner_near(self, now_s: float) -> bool:
        """Return whether every gap in the planner's reach is short, against the time that tasks have."""
        passes = self._outlook.passes
        if passes.has_only_live_relays:
            return True
        share = _SHORT_GAP_WITH_RELAYS if passes.has_relays else _SHORT_GAP
        return passes.longest_gap_s(now_s, self._last_due_s) <= share * self._window_s

    def _change_regime(self, step: StepContext, regime: Regime) -> None:
        """Enter a regime, and have every bundle without reserved slots looked at again.

        If something is short in the new regime, those bundles also lose the choices and routes that they had.
        """
        self._gate.change(regime)
        self._dispatcher.start_over()
        step.note("regime", _REGIME_NOTES[regime])
        for bundle in list(self._custody):
            if not self._book.has_reserved_slots(bundle, step.now_s):
                self._agenda.mark(bundle.task.id)
                if regime is not Regime.PLENTY:
                    self._take_back(step, bundle)

    def _take_back(self, step: StepContext, bundle: Bundle) -> None:
        """Make a bundle's job undecided again if it has not begun, or have other data seek a new route."""
        if bundle.stage is Stage.UNPROCESSED:
            self._reconsidering.recall(step, bundle)
        else:
            self._navigator.start_over(step, bundle.task.id)


_REGIME_NOTES = {
    Regime.PLENTY: "nothing is short any more",
    Regime.PLANNER: "something is short, so its tasks wait for the planner",
    Regime.TRIAGE: "something is short, so it shares out its own passes, processor and charge",
}
