"""Noticing that something has run short, and setting the time of the next replan."""

import math
from collections import defaultdict

from common.arrivals import Arrivals
from common.backoff import NO_SCHEDULE
from common.protocol.packets import Task
from ground.config import PlannerConfig
from ground.planning.contact.scarcity.prices import Prices, Tariff
from ground.planning.contact.scarcity.replanner import Outcome, Outlook
from ground.scheduling.scheduler import SMALL_FLEET
from ground.scheduling.schedules import Schedules

# Replans are this share of a task's remaining time apart, or less for a task that may be worth more than
# those that were left out. While tasks are expected, one follows anyway after the longest share.
_USUAL_PAUSE, _SHORT_PAUSE, _LONGEST_PAUSE = 0.12, 0.04, 0.3
# Satellites that come back into reach together all have their say within this time.
_GATHERING_S = 0.5


class Watch:
    """Knows the prices that stand, the tasks that are expected, and when the programme is next solved."""

    def __init__(self, config: PlannerConfig, schedules: Schedules) -> None:
        self._config = config
        self._schedules = schedules
        self._arrivals: dict[str, Arrivals] = defaultdict(lambda: Arrivals(config.end_s))
        self._last_s = -math.inf
        self._looked_s: dict[str, float] = {}
        self._outcome: Outcome | None = None
        self._best_left_out = self._longest_s = 0.0
        self.replan_s = math.inf

    def is_scarce(self, now_s: float) -> bool:
        """Return whether the last replan found anything short in a time that is not yet over."""
        outcome = self._outcome
        if outcome is None or now_s >= outcome.until_s:
            return False
        return bool(self._best_left_out or (outcome.prices and outcome.prices.scarce))

    def lacks_charge(self, now_s: float) -> set[str]:
        """Return the satellites whose charge has a price."""
        prices = self._standing_prices(now_s)
        return prices.lacking_charge if prices else set()

    def busy(self, now_s: float) -> set[str]:
        """Return the satellites whose processor, storage or charge has a price."""
        prices = self._standing_prices(now_s)
        return prices.busy if prices else set()

    def tariff(self, holder: str, now_s: float) -> Tariff | None:
        prices = self._standing_prices(now_s)
        return prices.standing.get(holder) if prices else None

    def note_arrival(self, task: Task, now_s: float) -> None:
        self._arrivals[task.source].add(task, now_s)

    def outlook(self, now_s: float) -> Outlook:
        storage_of = self._config.storage_of
        return Outlook(
            [one for arrivals in self._arrivals.values() for one in arrivals.expected(now_s)],
            {name: one.headroom_bits(storage_of(name), now_s) for name, one in self._arrivals.items()},
        )

    def is_outbid(self, task: Task, bits: float, now_s: float) -> bool:
        """Return whether the last replan left out data that was worth as much as these bits of a task."""
        return self.is_scarce(now_s) and task.priority / bits <= self._best_left_out

    def keeps_charge_from(self, task: Task, now_s: float) -> bool:
        """Return whether a new task's source lacks charge, and has better uses for it than this task."""
        has_rivals = self._arrivals[task.source].priorities_differ
        return (
            has_rivals
            and task.source in self.lacks_charge(now_s)
            and self.is_outbid(task, task.size_bits, now_s)
        )

    def replan_for(self, task: Task, now_s: float, is_pressing: bool) -> None:
        """Have a replan for a task's sake, as soon as the pause after the last one is over."""
        planned_s = self._outcome.until_s - self._last_s if self._outcome and self.is_scarce(now_s) else 0.0
        pause_s = (_SHORT_PAUSE if is_pressing else _USUAL_PAUSE) * max(task.due_s - now_s, planned_s)
        self.replan_by(max(now_s, self._last_s + pause_s))

    def note_freed(self, now_s: float) -> None:
        """Have a replan if slots have come free that a task which was left out might use."""
        if self._best_left_out:
            pause_s = max(NO_SCHEDULE.first_s, _SHORT_PAUSE * self._longest_s)
            self.replan_by(max(now_s, self._last_s + pause_s))

    def put_off(self) -> None:
        """Drop the replan that is due, since no satellite could be told of it."""
        self.replan_s = math.inf

    def note_back_in_reach(self, now_s: float) -> None:
        self.replan_by(max(now_s + _GATHERING_S, self._last_s + _SHORT_PAUSE * self._longest_s))

    def replan_by(self, time_s: float) -> None:
        self.replan_s = min(self.replan_s, time_s)

    def replanned(self, outcome: Outcome, now_s: float, had_expected: bool) -> None:
        self._outcome, self._last_s, self.replan_s = outcome, now_s, math.inf
        self._longest_s = max(outcome.until_s - now_s, self._longest_s / 1.5, 1.0)
        hopeful = (claim for claim in outcome.left_out if claim.lot.due_s > now_s)
        self._best_left_out = max((claim.lot.value / claim.task.size_bits for claim in hopeful), default=0.0)
        # Expected tasks may not come, and what was left out may fit once its time is seen in more detail.
        if (had_expected and self.is_scarce(now_s)) or (self._best_left_out and outcome.changed):
            self.replan_by(now_s + _LONGEST_PAUSE * self._longest_s)

    def take_look_ahead(self, task: Task, now_s: float) -> list[tuple[float, Task]]:
        """Return the expected tasks that compete with this one, unless they were lately looked at."""
        is_small = len(self._arrivals) <= SMALL_FLEET
        key = "" if is_small else task.source
        if now_s < self._looked_s.get(key, -math.inf) + _SHORT_PAUSE * (task.due_s - now_s):
            return []
        self._looked_s[key] = now_s
        return list(self.outlook(now_s).expected if is_small else self._arrivals[task.source].expected(now_s))

    def spare_room_bits(self, source: str, now_s: float) -> float:
        """Return a source's storage, less its headroom and all that is booked to leave it."""
        capacity_bits, calendars = self._config.storage_of(source), self._schedules.scheduler.calendars
        headroom_bits = self._arrivals[source].headroom_bits(capacity_bits, now_s)
        return capacity_bits - headroom_bits - calendars.booked_bits(source)

    def threatens_storage(self, source: str, now_s: float) -> bool:
        """Return whether the expected tasks would overflow a store before what is booked has left it."""
        calendars, arrivals = self._schedules.scheduler.calendars, self._arrivals[source]
        room_bits = self._config.storage_of(source) - calendars.booked_bits(source)
        if arrivals.recent_bits <= room_bits:
            return False
        changes = [(release_s, -task.size_bits) for release_s, task in arrivals.expected(now_s)]
        departures = calendars.departures(source)
        for time_s, bits in sorted([*changes, *departures]):
            room_bits += bits
            if room_bits < 0 and departures and time_s < departures[-1][0]:
                return True
        return False

    def _standing_prices(self, now_s: float) -> Prices | None:
        return self._outcome.prices if self._outcome and self.is_scarce(now_s) else None
