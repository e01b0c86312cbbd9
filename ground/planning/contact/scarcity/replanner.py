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
from ground.planning.contact.scarcity.scope import MOST_SATELLITES, Scope
from ground.programme.linear import SolverError
from ground.programme.problem import Accuracy, Form, Lot, Problem, TooLargeError
from ground.programme.programme import Layout, Programme
from ground.scheduling.scheduler import SMALL_FLEET
from ground.scheduling.schedules import Schedule, Schedules
from ground.scheduling.search import Restrictions

_COLUMNS, _COLUMNS_PER_SATELLITE = 1500, 200
_SAMPLE_STEP_S = 8.0
# With so few lots, rounding one may lose much of the value, so the programme is solved in whole lots too.
_FEW_LOTS = 12
_NEARLY_ALL = 0.9
# A burst or a job may go on for this share of the time that the most pressed new task has.
_PATIENCE = 0.2
# Among plans of about the same energy, the earlier is taken, since more tasks may come.
_HURRY = {"energy": 0.02, "latency": 1000.0}


class Outlook(NamedTuple):
    """The expected tasks with their release times, and the room that each store keeps for others."""

    expected: Sequence[tuple[float, Task]]
    headrooms_bits: Mapping[str, float]


class Outcome(NamedTuple):
    """What a replan found. It `left_out` some claims, and says in `trouble` why it had to book in turn.

    `terms` go with the schedules on which a source must decide. No work is planned beyond `until_s`.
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
        self._config, self._network, self._helpers = config, network, helpers
        self._schedules, self._candidates = schedules, candidates
        self._scope = Scope(network, schedules, helpers)
        self._left_out: set[Schedule] = set()

    def replan(
        self,
        task_of: Callable[[str], Task],
        is_in_reach: Callable[[str], bool],
        outlook: Outlook,
        tries: Sequence[Restrictions],
        from_s: float,
    ) -> Outcome:
        """Book all that can still change anew, from `from_s` on. A holder out of reach keeps what it has."""
        waiting = [
            one
            for one in self._schedules
            if one.is_waiting and one.shipment.due_s > from_s and is_in_reach(one.shipment.holder)
        ]
        pressed_s = min(
            (one.shipment.due_s for one in waiting if one not in self._left_out), default=math.inf
        )
        patience_s = _PATIENCE * (pressed_s - from_s)
        if pressed_s < math.inf:
            self._take_in_parked(task_of, is_in_reach, from_s + patience_s)
        schedules = [one for one in self._schedules if one.shipment.bits and is_in_reach(one.shipment.holder)]
        until_s = max([from_s, *(one.shipment.due_s for one in schedules)])
        planned, hopeful = (self._within_charge(one, from_s, until_s) for one in (tries[0], tries[-1]))
        maker = Claims(self._config, self._schedules, self._candidates, planned, from_s, patience_s)
        new_rebooker = partial(
            Rebooker, self._config, self._schedules, self._candidates, self._helpers, planned, hopeful, from_s
        )
        rebooker = new_rebooker()
        involved = self._scope.involved(schedules, waiting, tries[-1])
        proposals, prices, tariffs, trouble = None, None, {}, ""
        try:
            if len(involved) > MOST_SATELLITES:
                raise TooLargeError(f"{len(involved):,} satellites are over its limit of {MOST_SATELLITES}")
            claims = maker.take_back_all(schedules, task_of)
            expected = [lot for lot in maker.expected_lots(outlook.expected) if is_in_reach(lot.holder)]
            allotments, prices = self._solve(
                claims, expected, outlook.headrooms_bits, self._scope.among(planned, involved), from_s
            )
            outbid = _outbid_for_charge(claims, allotments, expected, prices)
            bidding = [claim for claim in claims if claim not in outbid]
            proposals = rebooker.book(bidding, allotments, prices.busy if prices else ())
            tariffs = {one.claim: prices.of_class.get(one.lot_class) for one in allotments if prices}
            # Among many tasks, a plan that makes room for the expected ones is worth a loss by rounding.
            if (not expected or len(claims) <= _FEW_LOTS) and _is_no_better(bidding, proposals):
                proposals = None
        except (SolverError, TooLargeError) as error:
            trouble = str(error)
        if proposals is None:
            maker.put_back_all(rebooker.stops)
            claims = maker.take_back(waiting, task_of)
            proposals = new_rebooker().book(claims, [])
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
        """Return whether the expected tasks, all sent as this part, would want more than is left."""
        if self._network.has_crosslinks and len(self._network.satellites) > SMALL_FLEET:
            return False
        form = Form.RAW if part == "raw" else Form.WORK
        maker = Claims(self._config, self._schedules, self._candidates, restrictions, from_s)
        lots = [lot._replace(forms=(form,)) for lot in maker.expected_lots(expected) if form in lot.forms]
        if form is Form.WORK:
            done_s = self._candidates.working_until_s
            lots = [lot._replace(release_s=max(lot.release_s, done_s(lot.holder))) for lot in lots]
        if not lots:
            return False
        try:
            programme = self._programme(lots, {}, restrictions, from_s)
            reached = programme.most_value().value
        except (SolverError, TooLargeError):
            return False
        return reached < _NEARLY_ALL * sum(
            one.value for own in programme.layout.classes.values() for one in own
        )

    def _take_in_parked(
        self, task_of: Callable[[str], Task], is_in_reach: Callable[[str], bool], until_s: float
    ) -> None:
        """Give data that is to wait at a relay beyond a time a schedule there, which can be replanned."""
        for schedule in list(self._schedules):
            for relay, bookings in self._schedules.parked(schedule, until_s).items():
                if self._config.has(relay, "prices") and is_in_reach(relay):
                    task, bits = task_of(schedule.shipment.task), sum(booking.bits for booking in bookings)
                    budget_w, now_s = self._config.budget_w(relay), self._schedules.now_s
                    shipment = self._candidates.shipment(
                        task, relay, schedule.shipment.part, bits, budget_w, now_s
                    )
                    self._schedules.hand_on(schedule, bookings, shipment)

    def _within_charge(self, restrictions: Restrictions, from_s: float, until_s: float) -> Restrictions:
        """Give each satellite that has a battery the budget that its charge will bear."""
        config, charges = self._config, self._schedules.charges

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
    ) -> tuple[list[Allotment], Prices | None]:
        hopeful = [claim for claim in claims if claim.lot.due_s > claim.lot.release_s]
        if not hopeful and not expected:
            return [], None
        hopeful += self._in_the_way(claims, [*(claim.lot for claim in hopeful), *expected])
        if self._config.evicts:
            expect_evictions(hopeful, expected)
        lots = [*(claim.lot for claim in hopeful), *expected]
        programme = self._programme(lots, headrooms_bits, restrictions, from_s)
        solution = whole = programme.best(_HURRY[self._config.objective])
        if len(lots) <= _FEW_LOTS:
            whole = programme.in_whole_lots(solution, _HURRY[self._config.objective])
        allotments = [
            one for flows in programme.flows for one in Dealer(programme, whole, flows).allot(hopeful)
        ]
        return allotments, Prices(programme, solution)

    def _programme(
        self,
        lots: Sequence[Lot],
        headrooms_bits: Mapping[str, float],
        restrictions: Restrictions,
        from_s: float,
    ) -> Programme:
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
            accuracy=Accuracy(False, columns, _SAMPLE_STEP_S, 100 * MOST_SATELLITES),
            helpers={name for names in helpers.values() for name in names},
            headrooms_bits=headrooms_bits,
        )
        return Programme(Layout(problem))

    def _helpers_for(self, lots: Sequence[Lot], restrictions: Restrictions) -> dict[str, list[str]]:
        """Return the other satellites that can help each holder of shared work."""
        holders = {lot.holder for lot in lots if Form.SHARED_WORK in lot.forms}
        satellites = self._network.satellites if holders and self._network.has_crosslinks else []
        ready = [name for name in satellites if self._helpers.is_ready(name, restrictions)]
        return {
            holder: [name for name in ready if name != holder and self._helpers.can_spare(name, holder)]
            for holder in holders
        }

    def _in_the_way(self, claims: Iterable[Claim], lots: Sequence[Lot]) -> list[Claim]:
        """Return the late claims whose storage may be needed, each as a lot that is worth only its room."""
        late = [claim for claim in claims if claim.lot.due_s <= claim.lot.release_s]
        if self._config.evicts or not late:
            return []
        bits: dict[str, float] = {}
        for lot in [*lots, *(claim.lot for claim in late)]:
            bits[lot.holder] = bits.get(lot.holder, 0.0) + lot.bits
        until_s = max(lot.due_s for lot in lots)
        late = [claim for claim in late if bits[claim.lot.holder] > self._config.storage_of(claim.lot.holder)]
        for claim in late:
            claim.lot = claim.lot._replace(value=0.0, due_s=until_s, raw_due_s=until_s)
        return late

    def _start_over(self, claim: Claim) -> None:
        """A source drops an unfinished job that has lost its schedule, so its task is undecided again.

        A helper makes such a job raw data again, and asks for a route.
        """
        schedule = claim.schedule
        if schedule.feeder:
            self._schedules.dismiss(schedule)
        elif schedule.work_bits and not schedule.job and self._config.has(schedule.shipment.holder, "prices"):
            schedule.is_open, schedule.work_bits = True, 0.0

    def _terms(
        self,
        proposals: dict[Claim, Proposal],
        tariffs: dict[Claim, Tariff | None],
        prices: Prices | None,
        restrictions: Restrictions,
        from_s: float,
    ) -> dict[Schedule, Terms]:
        """Quote and price the other part for each source that is to decide on a schedule."""
        quotes: dict[tuple[str, Choice, float, float], Proposal | None] = {}
        terms: dict[Schedule, Terms] = {}
        for claim, proposal in proposals.items():
            task, before = claim.task, claim.before
            tariff = tariffs.get(claim) or (prices.standing.get(task.source) if prices else None)
            has_decided = before.bookings and _choice_of(before) == proposal.choice and before.version
            if has_decided or not (
                tariff and claim.schedule.is_open and self._config.has(task.source, "prices")
            ):
                continue
            key = (task.source, proposal.choice, task.size_bits, task.reduction)
            if key not in quotes:
                quotes[key] = self._candidates.other_part_alone(task, proposal.part, restrictions, from_s)
            terms[claim.schedule] = terms_of(proposal, quotes[key], tariff, task.size_bits)
        return terms


def _outbid_for_charge(
    claims: Sequence[Claim], allotments: Sequence[Allotment], expected: Sequence[Lot], prices: Prices | None
) -> set[Claim]:
    """Return the claims that the programme left out so as to keep charge for more valuable expected tasks.

    They might fit today, but unlike airtime, charge that is not used is still there later.
    """
    if not (prices and prices.lacking_charge and expected):
        return set()
    best, allotted = max(lot.value for lot in expected), {allotment.claim for allotment in allotments}
    return {
        claim
        for claim in claims
        if claim not in allotted and claim.lot.value < best and claim.lot.holder in prices.lacking_charge
    }


def _unshared(lot: Lot) -> Lot:
    return lot._replace(forms=tuple(form for form in lot.forms if form is not Form.SHARED_WORK))


def _choice_of(schedule: Schedule) -> Choice:
    return "helped" if schedule.feeds_helpers else schedule.shipment.part


def _is_no_better(claims: Sequence[Claim], proposals: Collection[Claim]) -> bool:
    """Return whether a new plan drops tasks that were on time, for others that are worth no more."""
    dropped = sum(
        claim.task.priority for claim in claims if claim.before.is_in_time and claim not in proposals
    )
    added = sum(claim.lot.value for claim in proposals if not claim.before.is_in_time)
    return dropped > 0 and added <= dropped * (1 + 1e-9)
