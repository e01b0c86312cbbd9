"""One replan: take back what can change, solve the programme for it, and book it again."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace as amend
from functools import cache, partial
from typing import NamedTuple

from common.protocol.packets import Choice, Part, Task
from ground.config import PlannerConfig
from ground.network.base import Network
from ground.planning.contact.candidates import Candidates
from ground.planning.contact.helpers import Helpers
from ground.planning.contact.proposals import Proposal
from ground.planning.contact.restrictions import rounded_w
from ground.planning.contact.scarcity.allotment import Allotment, Dealer
from ground.planning.contact.scarcity.claims import Claim, Claims, expect_evictions
from ground.planning.contact.scarcity.prices import Prices, Tariff, Terms, terms_of
from ground.planning.contact.scarcity.rebooking import Rebooker
from ground.planning.contact.scarcity.rounding import Deal, book_best
from ground.planning.contact.scarcity.scope import MOST_SATELLITES, Scope
from ground.programme.linear import SolverError
from ground.programme.problem import Accuracy, Form, Lot, Problem, TooLargeError
from ground.programme.programme import Layout, Programme
from ground.scheduling.scheduler import SMALL_FLEET
from ground.scheduling.schedules import Schedule, Schedules
from ground.scheduling.search import Restrictions

# The programme is coarsened to about this many variables, before those for each satellite.
_COLUMNS = 1500
_COLUMNS_PER_SATELLITE = 200
# The programme samples links in orbit at most this often.
_SAMPLE_STEP_S = 8.0
# With so few lots, rounding one may lose much of the value, so the programme is solved in whole lots too.
_FEW_LOTS = 12
# The expected tasks count as fitting if the programme delivers this share of their value.
_NEARLY_ALL = 0.9
# A burst or a job that has begun may go on for this share of the time left to the most pressed new task.
_PATIENCE = 0.2
# Among plans of about the same energy, the earlier is taken, since more tasks may come.
_HURRY = {"energy": 0.02, "latency": 1000.0}


class Outlook(NamedTuple):
    """The tasks that are expected, with their release times, and the headroom of each source's store."""

    expected: Sequence[tuple[float, Task]]
    headrooms_bits: Mapping[str, float]


class Outcome(NamedTuple):
    """The result of a replan, which has planned no work beyond `until_s`.

    `changed` has the schedules to send anew, and `terms` the quotes and prices for those on which a source
    must decide. `left_out` has the claims that got no slots. If no programme could be solved, `trouble` says
    why.
    """

    changed: list[Schedule]
    terms: dict[Schedule, Terms]
    left_out: list[Claim]
    prices: Prices | None
    until_s: float
    trouble: str = ""


class Replanner:
    """Plans all the data that has not left its holder anew, with the tasks that are expected."""

    def __init__(
        self,
        config: PlannerConfig,
        network: Network,
        schedules: Schedules,
        candidates: Candidates,
        helpers: Helpers,
    ) -> None:
        self._config = config
        self._network = network
        self._helpers = helpers
        self._schedules = schedules
        self._candidates = candidates
        self._scope = Scope(network, schedules, helpers)
        self._left_out: set[Schedule] = set()

    def replan(
        self,
        task_of: Callable[[str], Task],
        is_in_reach: Callable[[str], bool],
        outlook: Outlook,
        restriction_sets: Sequence[Restrictions],
        from_s: float,
    ) -> Outcome:
        """Take back all that can still change, solve the programme for it, and book it anew from `from_s`.

        A holder that is out of reach keeps what it has. If the programme cannot be solved, or its plan is no
        better, the old bookings are put back and only the waiting tasks are booked, one after another.
        """
        waiting = [
            schedule
            for schedule in self._schedules
            if schedule.is_waiting
            and schedule.shipment.due_s > from_s
            and is_in_reach(schedule.shipment.holder)
        ]
        newly_waiting = [schedule for schedule in waiting if schedule not in self._left_out]
        first_due_s = min((schedule.shipment.due_s for schedule in newly_waiting), default=math.inf)
        patience_s = _PATIENCE * (first_due_s - from_s)
        if first_due_s < math.inf:
            self._take_in_parked(task_of, is_in_reach, from_s + patience_s)
        schedules = [
            schedule
            for schedule in self._schedules
            if schedule.shipment.bits and is_in_reach(schedule.shipment.holder)
        ]
        until_s = max([from_s, *(schedule.shipment.due_s for schedule in schedules)])
        planned = self._with_usable_budgets(restriction_sets[0], from_s, until_s)
        hopeful = self._with_usable_budgets(restriction_sets[-1], from_s, until_s)
        claim_maker = Claims(self._config, self._schedules, self._candidates, planned, from_s, patience_s)
        new_rebooker = partial(
            Rebooker, self._config, self._schedules, self._candidates, self._helpers, planned, hopeful, from_s
        )
        new_stops: list[Schedule] = []
        involved = self._scope.involved(schedules, waiting, restriction_sets[-1])
        proposals: dict[Claim, Proposal] | None = None
        prices: Prices | None = None
        tariffs: dict[Claim, Tariff | None] = {}
        trouble = ""
        try:
            if len(involved) > MOST_SATELLITES:
                raise TooLargeError(f"{len(involved):,} satellites are over its limit of {MOST_SATELLITES}")
            claims = claim_maker.take_back_all(schedules, task_of)
            expected = [lot for lot in claim_maker.expected_lots(outlook.expected) if is_in_reach(lot.holder)]
            in_scope = self._scope.among(planned, involved)
            deal, prices = self._solve(claims, expected, outlook.headrooms_bits, in_scope, from_s)
            allotments = deal()
            outbid = _outbid_for_charge(claims, allotments, expected, prices)
            to_book = [claim for claim in claims if claim not in outbid]
            rebooker = book_best(to_book, deal, prices.busy if prices else (), new_rebooker, claim_maker)
            proposals = rebooker.proposals
            new_stops = rebooker.stops
            if prices:
                tariffs = {
                    allotment.claim: prices.of_class.get(allotment.lot_class) for allotment in allotments
                }
            # Among many tasks, a plan that makes room for the expected ones is worth a loss by rounding.
            must_gain = not expected or len(claims) <= _FEW_LOTS
            if must_gain and _is_no_better(to_book, proposals):
                proposals = None
        except (SolverError, TooLargeError) as error:
            trouble = str(error)
        if proposals is None:
            claim_maker.put_back_all(new_stops)
            claims = claim_maker.take_back(waiting, task_of)
            proposals = new_rebooker().book(claims, allotments=[])
        left_out = [claim for claim in claims if claim not in proposals]
        self._left_out = {claim.schedule for claim in left_out}
        for claim in left_out:
            self._start_over(claim)
        terms = self._terms(proposals, tariffs, prices, hopeful, from_s)
        changed = [claim.schedule for claim in claims if claim.has_changed]
        return Outcome(changed, terms, left_out, prices, until_s, trouble)

    def would_overflow(
        self, expected: Sequence[tuple[float, Task]], part: Part, restrictions: Restrictions, from_s: float
    ) -> bool:
        """Return whether the expected tasks, if all were sent as this part, would not fit what is left free.

        The answer is no for a large fleet with crosslinks, or if the programme cannot be solved.
        """
        if self._network.has_crosslinks and len(self._network.satellites) > SMALL_FLEET:
            return False
        form = Form.RAW if part == "raw" else Form.WORK
        claim_maker = Claims(self._config, self._schedules, self._candidates, restrictions, from_s)
        lots = [
            lot._replace(forms=(form,)) for lot in claim_maker.expected_lots(expected) if form in lot.forms
        ]
        if form is Form.WORK:
            done_s = self._candidates.working_until_s
            lots = [lot._replace(release_s=max(lot.release_s, done_s(lot.holder))) for lot in lots]
        if not lots:
            return False
        try:
            programme = self._build_programme(lots, {}, restrictions, from_s)
            reached_value = programme.most_value().value
        except (SolverError, TooLargeError):
            return False
        classes_by_group = programme.layout.classes.values()
        total_value = sum(lot_class.value for classes in classes_by_group for lot_class in classes)
        return reached_value < _NEARLY_ALL * total_value

    def _take_in_parked(
        self, task_of: Callable[[str], Task], is_in_reach: Callable[[str], bool], until_s: float
    ) -> None:
        """Give data that is to wait at a relay beyond `until_s` a schedule of its own at that relay.

        A replan can then rebook the data from there.
        """
        for schedule in list(self._schedules):
            for relay, bookings in self._schedules.parked(schedule, until_s).items():
                if self._config.has(relay, "prices") and is_in_reach(relay):
                    task = task_of(schedule.shipment.task)
                    bits = sum(booking.bits for booking in bookings)
                    budget_w = self._config.budget_w(relay)
                    now_s = self._schedules.now_s
                    shipment = self._candidates.shipment(
                        task, relay, schedule.shipment.part, bits, budget_w, now_s
                    )
                    self._schedules.hand_on(schedule, bookings, shipment)

    def _with_usable_budgets(self, restrictions: Restrictions, from_s: float, until_s: float) -> Restrictions:
        """Return restrictions in which each satellite with a battery has the budget that its charge bears."""
        config = self._config
        charges = self._schedules.charges

        @cache
        def budget_w(satellite: str) -> float:
            if config.power_system_of(satellite) is None:
                return restrictions.budget_w(satellite)
            return rounded_w(charges.usable_budget_w(satellite, from_s, until_s), config.budget_w(satellite))

        return amend(restrictions, budget_w=budget_w)

    def _solve(
        self,
        claims: Sequence[Claim],
        expected: list[Lot],
        headrooms_bits: Mapping[str, float],
        restrictions: Restrictions,
        from_s: float,
    ) -> tuple[Deal, Prices | None]:
        """Solve the programme for the claims and the expected lots.

        Return a function that rounds the answer to whole claims, and the prices. If nothing can still be on
        time, that function allots nothing and there are no prices.
        """
        included = [claim for claim in claims if claim.lot.due_s > claim.lot.release_s]
        if not included and not expected:
            return list, None
        timely_lots = [*(claim.lot for claim in included), *expected]
        included += self._late_claims_in_the_way(claims, timely_lots)
        if self._config.evicts:
            expect_evictions(included, expected)
        lots = [*(claim.lot for claim in included), *expected]
        programme = self._build_programme(lots, headrooms_bits, restrictions, from_s)
        hurry = _HURRY[self._config.objective]
        fluid = programme.best(hurry)
        to_deal = programme.in_whole_lots(fluid, hurry) if len(lots) <= _FEW_LOTS else fluid

        def deal() -> list[Allotment]:
            allotments: list[Allotment] = []
            for flows in programme.flows:
                allotments += Dealer(programme, to_deal, flows).allot(included)
            return allotments

        return deal, Prices(programme, fluid)

    def _build_programme(
        self,
        lots: Sequence[Lot],
        headrooms_bits: Mapping[str, float],
        restrictions: Restrictions,
        from_s: float,
    ) -> Programme:
        """Return the programme for these lots, in what the calendars and the batteries have left."""
        satellites = len(self._network.satellites) - len(restrictions.closed)
        columns = _COLUMNS + _COLUMNS_PER_SATELLITE * min(satellites, MOST_SATELLITES)
        helpers = self._helpers_for(lots, restrictions)
        problem = Problem(
            config=self._config,
            network=self._network,
            lots=[lot if helpers.get(lot.holder) else _unshared(lot) for lot in lots],
            from_s=from_s,
            calendars=self._schedules.scheduler.calendars,
            charges=self._schedules.charges,
            restrictions=restrictions,
            accuracy=Accuracy(
                optimistic=False,
                columns=columns,
                step_s=_SAMPLE_STEP_S,
                most_satellite_hours=100 * MOST_SATELLITES,
            ),
            helpers={name for names in helpers.values() for name in names},
            headrooms_bits=headrooms_bits,
        )
        return Programme(Layout(problem))

    def _helpers_for(self, lots: Sequence[Lot], restrictions: Restrictions) -> dict[str, list[str]]:
        """Return, for each holder of a lot that may be helped, the other satellites that can help it."""
        holders = {lot.holder for lot in lots if Form.SHARED_WORK in lot.forms}
        satellites = self._network.satellites if holders and self._network.has_crosslinks else []
        ready = [name for name in satellites if self._helpers.is_ready(name, restrictions)]
        return {
            holder: [name for name in ready if name != holder and self._helpers.should_help(name, holder)]
            for holder in holders
        }

    def _late_claims_in_the_way(self, claims: Iterable[Claim], lots: Sequence[Lot]) -> list[Claim]:
        """Return the late claims at holders whose storage could not take them and these lots together.

        Each such claim's lot is changed to have no value and the last deadline. The programme then sends it
        only to make room.
        """
        late = [claim for claim in claims if claim.lot.due_s <= claim.lot.release_s]
        if self._config.evicts or not late:
            return []
        held_bits: dict[str, float] = {}
        for lot in [*lots, *(claim.lot for claim in late)]:
            held_bits[lot.holder] = held_bits.get(lot.holder, 0.0) + lot.bits
        until_s = max(lot.due_s for lot in lots)
        late = [
            claim for claim in late if held_bits[claim.lot.holder] > self._config.storage_of(claim.lot.holder)
        ]
        for claim in late:
            claim.lot = claim.lot._replace(value=0.0, due_s=until_s, raw_due_s=until_s)
        return late

    def _start_over(self, claim: Claim) -> None:
        """Reset the schedule of a claim that was left out, to match what its holder will do with the job.

        A source drops an unfinished job that has lost its schedule, so its task is undecided again. A helper
        turns such a job back into raw data and asks for a route, so its stop is dismissed.
        """
        schedule = claim.schedule
        if schedule.feeder:
            self._schedules.dismiss(schedule)
        elif schedule.work_bits and not schedule.job and self._config.has(schedule.shipment.holder, "prices"):
            schedule.is_choice_open = True
            schedule.work_bits = 0.0

    def _terms(
        self,
        proposals: dict[Claim, Proposal],
        tariffs: dict[Claim, Tariff | None],
        prices: Prices | None,
        restrictions: Restrictions,
        from_s: float,
    ) -> dict[Schedule, Terms]:
        """Return the terms for each newly booked schedule whose source has yet to choose a part.

        The terms have the prices, and a quote for the part that was not booked.
        """
        quotes: dict[tuple[str, Choice, float, float], Proposal | None] = {}
        terms: dict[Schedule, Terms] = {}
        for claim, proposal in proposals.items():
            task, before = claim.task, claim.before
            tariff = tariffs.get(claim)
            if tariff is None and prices:
                tariff = prices.standing.get(task.source)
            was_told_the_same = before.bookings and _choice_of(before) == proposal.choice and before.version
            may_choose = claim.schedule.is_choice_open and self._config.has(task.source, "prices")
            if was_told_the_same or not may_choose or tariff is None:
                continue
            key = (task.source, proposal.choice, task.size_bits, task.reduction)
            if key not in quotes:
                quotes[key] = self._candidates.other_part_alone(task, proposal.part, restrictions, from_s)
            terms[claim.schedule] = terms_of(proposal, quotes[key], tariff, task.size_bits)
        return terms


def _outbid_for_charge(
    claims: Sequence[Claim], allotments: Sequence[Allotment], expected: Sequence[Lot], prices: Prices | None
) -> set[Claim]:
    """Return the claims that the programme left out so as to keep charge for expected tasks.

    Those tasks are worth more, or need less charge. The claims might fit today, but unlike airtime, charge
    that is not used is still there later.
    """
    if not (prices and prices.lacking_charge and expected):
        return set()
    allotted = {allotment.claim for allotment in allotments}
    return {claim for claim in claims if claim not in allotted and claim.lot.holder in prices.lacking_charge}


def _unshared(lot: Lot) -> Lot:
    """Return a lot without the form in which helpers process it."""
    return lot._replace(forms=tuple(form for form in lot.forms if form is not Form.SHARED_WORK))


def _choice_of(schedule: Schedule) -> Choice:
    """Return the choice that a schedule stands for: raw, processed or helped."""
    return "helped" if schedule.feeds_helpers else schedule.shipment.part


def _is_no_better(claims: Sequence[Claim], booked: Collection[Claim]) -> bool:
    """Return whether a new plan drops tasks that were on time, for others that are worth no more."""
    dropped_value = sum(
        claim.task.priority for claim in claims if claim.before.is_in_time and claim not in booked
    )
    added_value = sum(claim.lot.value for claim in booked if not claim.before.is_in_time)
    return dropped_value > 0 and added_value <= dropped_value * (1 + 1e-9)
