"""Rounds of `contact` routing. Only the satellite that holds data is told: its ways travel with the data."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import partial
from itertools import islice

from msgspec.structs import replace

from common.node.core import Reaction, is_due
from common.protocol.messages import Routed, Wait, Waiting
from common.protocol.packets import Queued, Route, Task, TimedRoute
from common.queues import PriorityQueue
from ground.network.base import Network
from ground.planning.backlog import Backlog, Change
from ground.planning.config import MARGIN_S, PlannerConfig
from ground.planning.delays import ControlDelays
from ground.planning.health import FleetHealth
from ground.planning.records import TaskRecord
from ground.planning.shipments import Candidate, Shipments
from ground.planning.tables import RouteTables
from ground.scheduling.calendars import Booking
from ground.scheduling.links import THRIFTY
from ground.scheduling.scheduler import Shipment, arrive_s, energy_j
from ground.scheduling.schedules import Schedule, Schedules
from ground.scheduling.search import Restrictions

# A satellite asks again within this long of a slot that it has missed.
_NOTICED_S = 3.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 30.0, 6 * 3600.0
_NOTABLE_WAIT_S = 1.0
# More follow in another round at the same instant, so that no step takes long enough to look like a hang.
_REQUESTS_A_ROUND = 64


class ContactRounds:
    def __init__(
        self,
        config: PlannerConfig,
        network: Network,
        backlog: Backlog,
        tables: RouteTables,
        health: FleetHealth,
    ) -> None:
        self.delays = ControlDelays(config, network)
        self.schedules = Schedules(config, network)
        self._config = config
        self._backlog = backlog
        self._tables = tables
        self._health = health
        self._scheduler = self.schedules.scheduler
        self._shipments = Shipments(config)
        self._unscheduled = config.unscheduled()
        self._asking: PriorityQueue[tuple[str, str]] = PriorityQueue()  # a task and its holder
        self._unfit: list[Schedule] = []
        self._paused: dict[
            str, tuple[float, float]
        ] = {}  # a holder that has no way: until when, for how long
        self._quotes: dict[Schedule, list[TimedRoute]] = {}
        self._heads: dict[str, dict[str, None]] = defaultdict(dict)
        self._now_s = 0.0

    @property
    def unserved(self) -> Collection[str]:
        """The holders that have no schedule, but might have a route over an agent that takes none."""
        return self._paused.keys() if self._unscheduled else ()

    def resume(self, record: TaskRecord) -> None:
        for schedule in record.schedules:
            self.schedules.add(schedule)
        for head in dict.fromkeys(schedule.shipment.head for schedule in record.schedules):
            self._publish(record, head)
        for holder in record.holders:
            self.ask(record.task, holder)

    def ask(self, task: Task, holder: str) -> None:
        if self._config.is_scheduled(holder):
            self._asking.put((task.id, holder), task.due_s)

    def is_answered(self, task: str, holder: str, plan_version: int) -> bool:
        """Whether a request was overtaken by the plan that answers it."""
        own = self._at(task, holder)
        return bool(own) and (own[0].version > plan_version or self._tables.is_still_to_send(holder, task))

    def free(self, out: Reaction, record: TaskRecord, holder: str, now_s: float) -> None:
        """The satellite will not use what it was given."""
        self._scheduler.links.now_s = now_s
        self.schedules.release_from(record.task.id, holder, now_s - _NOTICED_S)
        self._publish(record, holder)
        self._store(out, record)

    def unconfirmed_at(self, satellite: str) -> list[TaskRecord]:
        known = self._tables.acknowledged(satellite)
        return [
            self._backlog.records[task]
            for task in self._heads[satellite]
            if self.is_answered(task, satellite, known)
        ]

    def close(self, task: str) -> None:
        for head in dict.fromkeys(schedule.shipment.head for schedule in self.schedules.close(task)):
            self._drop(task, head, urgent=False)

    def hold(self, out: Reaction, now_s: float) -> float | None:
        """Returns when the next round is due: at once if more have asked, or later for those with no way."""
        self._now_s = self._scheduler.links.now_s = now_s
        tries, has_missed = self._restrictions(), False
        for record, holder in islice(self._requests(), _REQUESTS_A_ROUND):
            has_missed |= holder in record.holdings and bool(record.schedules)
            self.schedules.release_from(record.task.id, holder, now_s - _NOTICED_S)
            evicted = self._make_room(record, holder)
            for schedule in self._open(record, holder, tries):
                if not schedule.bookings and self._is_crowded_out(schedule, tries[-1]):
                    self._unfit.append(schedule)
                else:
                    self.schedules.moved[schedule] = None
            for schedule in evicted:
                self.schedules.fill(schedule, self._in_time(schedule.shipment, tries))
        if self._unfit and not self._asking:
            unfit = [one for one in self._unfit if one in self.schedules.of_task.get(one.shipment.task, ())]
            self.schedules.moved |= dict.fromkeys(unfit)
            self.schedules.rearrange(unfit, tries[-1], self._from_s())
            self._unfit = []
        self._announce(out, tries)
        if has_missed:
            self.schedules.hasten(tries[0], self._from_s())
            self._announce(out, tries)
        self._paused = {holder: one for holder, one in self._paused.items() if holder in self._backlog.queues}
        return now_s if self._asking else min((until_s for until_s, _ in self._paused.values()), default=None)

    def _requests(self) -> Iterator[tuple[TaskRecord, str]]:
        """Earliest deadline first."""
        for holder, (until_s, pause_s) in self._paused.items():
            if is_due(until_s, self._now_s):
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
                self._paused[holder] = (self._now_s + pause_s, pause_s)
                for waiting in self._backlog.queued_at(holder) if holder in self._backlog.queues else ():
                    self.ask(waiting.task, holder)
        while request := self._asking.first():
            self._asking.discard(request)
            if (record := self._backlog.records.get(request[0])) and request[1] in record.holders:
                yield record, request[1]

    def _make_room(self, record: TaskRecord, holder: str) -> list[Schedule]:
        holding = record.holdings.get(holder)
        return self.schedules.make_room(
            holder, holding.bits if holding else record.task.size_bits, self._from_s()
        )

    def _open(self, record: TaskRecord, holder: str, tries: list[Restrictions]) -> Iterator[Schedule]:
        """A schedule for each part, booked if it fits in time."""
        task, budget_w = record.task, tries[0].budget_w(holder)
        from_s = self._now_s + self.delays.delay_s(holder)
        if holding := record.holdings.get(holder):
            for part, bits in (holding.parts or {"raw": holding.bits}).items():
                shipment = self._shipments.held(task, holder, part, bits, budget_w, from_s)
                self.schedules.add(schedule := Schedule(shipment, self._in_time(shipment, tries) or []))
                yield schedule
            return
        # The choice is the source's. The part that it is likely to choose is booked, and the other is quoted.
        candidates = self._shipments.candidates(task, budget_w, from_s)
        offers = [(one, ways) for one in candidates if (ways := self._in_time(one.shipment, tries))]
        offers.sort(key=lambda offer: offer[0].energy_j + energy_j(offer[1]))
        likely, bookings = offers[0] if offers else (self._most_hopeful(candidates, tries[-1]), [])
        self._shipments.expect(task, likely, from_s)
        self.schedules.add(schedule := Schedule(likely.shipment, bookings))
        others = (offer for offer in offers if offer[0].shipment.part != likely.shipment.part)
        if other := next(others, None):
            self._quotes[schedule] = [
                TimedRoute(
                    other[0].shipment.part, one.bits, tuple(replace(hop, reserved=False) for hop in one.hops)
                )
                for one in other[1]
            ]
        yield schedule

    def _most_hopeful(self, candidates: list[Candidate], restrictions: Restrictions) -> Candidate:
        """Where none is in time as things stand: the smallest that could be, or else the cheapest."""
        if len(candidates) == 1:
            return candidates[0]
        if hopeful := [one for one in candidates if self.schedules.could_fit(one.shipment, restrictions)]:
            return min(hopeful, key=lambda one: (one.shipment.bits, one.shipment.ready_s))
        raw, product = candidates[0], candidates[-1]
        product_j = self._late_energy_j(product, restrictions)
        least_raw_j = raw.energy_j + raw.shipment.bits * self._scheduler.links.least_downlink_j_per_bit
        if product_j < least_raw_j:
            return product
        return product if product_j < self._late_energy_j(raw, restrictions) else raw

    def _late_energy_j(self, candidate: Candidate, restrictions: Restrictions) -> float:
        bookings = self._scheduler.late(candidate.shipment, restrictions)
        return candidate.energy_j + energy_j(bookings) if bookings else math.inf

    def _in_time(self, shipment: Shipment, tries: list[Restrictions]) -> list[Booking] | None:
        return next(filter(None, map(partial(self._scheduler.in_time, shipment), tries)), None)

    def _is_crowded_out(self, schedule: Schedule, restrictions: Restrictions) -> bool:
        wanted = self.schedules.could_fit(schedule.shipment, restrictions)
        return bool(wanted and not self.schedules.displace(schedule, wanted, restrictions, self._from_s()))

    def _from_s(self) -> float:
        return self._now_s + self.delays.longest_s()

    def _announce(self, out: Reaction, tries: list[Restrictions]) -> None:
        """Late shipments take what is left, and each head is sent its ways."""
        moved, self.schedules.moved = self.schedules.moved, {}
        cut_off: dict[str, float] = {}
        for schedule in (one for one in moved if not one.bookings):
            shipment = schedule.shipment
            lates = (self._scheduler.late(shipment, restrictions) for restrictions in tries)
            if shipment.bits < cut_off.get(shipment.head, math.inf) and not self.schedules.fill(
                schedule, next(filter(None, lates), None)
            ):
                cut_off[shipment.head] = shipment.bits
        for schedule in moved:
            schedule.version = self._tables.next_version
        for task, head in dict.fromkeys((one.shipment.task, one.shipment.head) for one in moved):
            record = self._backlog.records[task]
            if own := self._at(task, head):
                record.holders.pop(head, None)
                out.do(self._report(own[0], tries[0]))
            else:
                self.schedules.release_from(task, head, self._now_s)
                out.send(head, Queued(task, record.holders.setdefault(head, 0), True))
                out.do(Waiting(task, self._why_unscheduled(head, cut_off.get(head, 0.0))))
            self._publish(record, head)
            self._store(out, record)
        self._quotes = {}
        for head in cut_off:
            self._paused.setdefault(head, (self._now_s + _FIRST_PAUSE_S, _FIRST_PAUSE_S))

    def _why_unscheduled(self, head: str, bits: float) -> str:
        if self._scheduler.is_too_large(bits):
            airtime_s = bits / self._scheduler.links.fastest_downlink_bps
            return f"the downlink is too slow: its {bits:g} bits would take {airtime_s:,.0f} s of passes"
        return f"no coming contacts have room to take it from {head} to a station"

    def _publish(self, record: TaskRecord, head: str) -> None:
        task = record.task.id
        if not (own := self._at(task, head)):
            self._drop(task, head, urgent=True)
            return
        ways = [
            TimedRoute(one.shipment.part, booking.bits, booking.hops)
            for one in own
            for booking in one.bookings
        ]
        ways += [way for schedule in own for way in self._quotes.get(schedule, ())]
        expires_s = max(way.hops[0].end_s for way in ways) + MARGIN_S
        route = Route(task, max(schedule.version for schedule in own), expires_s, (), ways=tuple(ways))
        self._tables.put(head, route, self._backlog.number(record))
        self._heads[head][task] = None

    def _drop(self, task: str, head: str, urgent: bool) -> None:
        if self._heads[head].pop(task, True) is None:
            self._tables.drop(head, task, urgent)

    def _store(self, out: Reaction, record: TaskRecord) -> None:
        record.schedules = list(self.schedules.of_task.get(record.task.id, ()))
        self._backlog.changed(out, record, Change.SCHEDULED)

    def _at(self, task: str, head: str) -> list[Schedule]:
        return [
            one for one in self.schedules.of_task.get(task, ()) if one.shipment.head == head and one.bookings
        ]

    def _report(self, schedule: Schedule, restrictions: Restrictions) -> Routed:
        """What its last piece waits for, and what that saves against taking the first way that is free."""
        shipment, last = schedule.shipment, max(schedule.bookings, key=lambda booking: booking.arrive_s)
        there_s = [shipment.ready_s, *(hop.end_s for hop in last.hops)]
        waits = tuple(
            Wait(sender, hop.to, since_s, hop.start_s)
            for (sender, hop), since_s in zip(last.slots(), there_s, strict=False)
            if hop.start_s - since_s > _NOTABLE_WAIT_S
        )
        saved_j = None
        if waits and self._config.objective == "energy" and schedule.is_in_time:
            self._scheduler.cancel(schedule.bookings)
            if (soonest := self._scheduler.soonest(shipment, restrictions, THRIFTY)) and arrive_s(
                soonest
            ) < last.arrive_s:
                saved_j = max(energy_j(soonest) - energy_j(schedule.bookings), 0.0)
            self._scheduler.book(schedule.bookings)
        return Routed(shipment.task, last.path, waits=waits, saved_j=saved_j)

    def _restrictions(self) -> list[Restrictions]:
        """First without what has failed lately or is weak, then with each from when it is due a try."""
        health, now_s = self._health, self._now_s
        budgets_w = {
            # In steps, since each budget has its links worked out anew.
            name: min(2 ** (math.floor(4 * math.log2(budget_w)) / 4), self._config.budget_w(name))
            for name, budget_w in health.budgets_w(now_s).items()
            if budget_w > 0
        }

        def budget_w(satellite: str) -> float:
            return budgets_w.get(satellite) or self._config.budget_w(satellite)

        open_from_s: dict[str | tuple[str, str], float] = {}
        open_from_s |= health.satellites.current(now_s).items()
        open_from_s |= health.links.current(now_s).items()
        hopeful = Restrictions(budget_w, self._unscheduled, open_from_s)
        shunned = {*health.weak(now_s), *health.satellites.recent()}
        if not (shunned or health.links.recent()):
            return [hopeful]
        return [
            Restrictions(
                budget_w, shunned | self._unscheduled, dict.fromkeys(health.links.recent(), math.inf)
            ),
            hopeful,
        ]
