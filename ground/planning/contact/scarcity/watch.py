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

# Replans are usually this share of a task's remaining time apart.
_USUAL_PAUSE = 0.12
# The pause is only this share for a task that may be worth more than those that were left out.
_SHORT_PAUSE = 0.04
# While a shortage lasts and tasks are expected, a replan follows after this share even if nothing asks.
_LONGEST_PAUSE = 0.3
# Satellites that come back into reach together all have their say within this time.
_GATHERING_S = 0.5


class Watch:
    """Knows the prices that stand, the tasks that are expected, and when the programme is next solved."""

    def __init__(self, config: PlannerConfig, schedules: Schedules) -> None:
        self._config = config
        self._schedules = schedules
        self._arrivals: dict[str, Arrivals] = defaultdict(lambda: Arrivals(config.end_s))
        self._last_replan_s = -math.inf
        self._looked_ahead_s: dict[str, float] = {}
        self._outcome: Outcome | None = None
        # The highest value for each bit among the tasks that the last replan left out before their deadlines.
        self._best_left_out_per_bit = 0.0
        # How far ahead the recent replans have planned.
        self._horizon_s = 0.0
        self.replan_s = math.inf

    def is_scarce(self, now_s: float) -> bool:
        """Return whether the last replan found anything short, and its planned time is not yet over."""
        outcome = self._outcome
        if outcome is None or now_s >= outcome.until_s:
            return False
        return bool(self._best_left_out_per_bit or (outcome.prices and outcome.prices.scarce))

    def lacks_charge(self, now_s: float) -> set[str]:
        """Return the satellites whose charge has a price."""
        prices = self._standing_prices(now_s)
        return prices.lacking_charge if prices else set()

    def busy(self, now_s: float) -> set[str]:
        """Return the satellites whose processor, storage or charge has a price."""
        prices = self._standing_prices(now_s)
        return prices.busy if prices else set()

    def tariff(self, holder: str, now_s: float) -> Tariff | None:
        """Return the tariff that the last replan set for a holder's new tasks, while the shortage lasts."""
        prices = self._standing_prices(now_s)
        return prices.standing.get(holder) if prices else None

    def note_arrival(self, task: Task, now_s: float) -> None:
        """Add a new task to the history from which its source's coming tasks are forecast."""
        self._arrivals[task.source].add(task, now_s)

    def outlook(self, now_s: float) -> Outlook:
        """Return the tasks that are expected at all sources, and the headroom that each source keeps."""
        expected = [release for arrivals in self._arrivals.values() for release in arrivals.expected(now_s)]
        headrooms_bits = {
            source: arrivals.headroom_bits(self._config.storage_of(source), now_s)
            for source, arrivals in self._arrivals.items()
        }
        return Outlook(expected, headrooms_bits)

    def is_outbid(self, task: Task, bits: float, now_s: float) -> bool:
        """Return whether the last replan left out data that is worth as much for each bit as this task's."""
        return self.is_scarce(now_s) and task.priority / bits <= self._best_left_out_per_bit

    def keeps_charge_from(self, task: Task, now_s: float) -> bool:
        """Return whether a new task's source lacks charge, and has better uses for it than this task."""
        return task.source in self.lacks_charge(now_s) and self.is_outbid(task, task.size_bits, now_s)

    def replan_for(self, task: Task, now_s: float, is_pressing: bool) -> None:
        """Call for a replan on behalf of a task, as soon as the pause after the last replan is over.

        The pause is a share of the task's remaining time, or of the time that the last replan planned if that
        is longer. The share is smaller if the need `is_pressing`.
        """
        planned_s = 0.0
        if self._outcome and self.is_scarce(now_s):
            planned_s = self._outcome.until_s - self._last_replan_s
        share = _SHORT_PAUSE if is_pressing else _USUAL_PAUSE
        pause_s = share * max(task.due_s - now_s, planned_s)
        self.replan_by(max(now_s, self._last_replan_s + pause_s))

    def note_freed(self, now_s: float) -> None:
        """Call for a replan if any task was left out, since slots that it might use have come free."""
        if self._best_left_out_per_bit:
            pause_s = max(NO_SCHEDULE.first_s, _SHORT_PAUSE * self._horizon_s)
            self.replan_by(max(now_s, self._last_replan_s + pause_s))

    def put_off(self) -> None:
        """Drop the replan that is due, since no satellite could be told of it."""
        self.replan_s = math.inf

    def note_back_in_reach(self, now_s: float) -> None:
        """Call for a replan soon, since a holder that the last replan missed has been heard again."""
        self.replan_by(max(now_s + _GATHERING_S, self._last_replan_s + _SHORT_PAUSE * self._horizon_s))

    def replan_by(self, time_s: float) -> None:
        """Make sure that the next replan is no later than this time."""
        self.replan_s = min(self.replan_s, time_s)

    def replanned(self, outcome: Outcome, now_s: float, had_expected: bool) -> None:
        """Keep the outcome of a replan, and set the time of the next one if the plan may need mending."""
        self._outcome = outcome
        self._last_replan_s = now_s
        self.replan_s = math.inf
        self._horizon_s = max(outcome.until_s - now_s, self._horizon_s / 1.5, 1.0)
        not_yet_due = [claim for claim in outcome.left_out if claim.lot.due_s > now_s]
        values_per_bit = [claim.lot.value / claim.task.size_bits for claim in not_yet_due]
        self._best_left_out_per_bit = max(values_per_bit, default=0.0)
        # Expected tasks may not come, and what was left out may fit once its time is seen in more detail.
        rests_on_forecast = had_expected and self.is_scarce(now_s)
        may_fit_more = self._best_left_out_per_bit and outcome.changed
        if rests_on_forecast or may_fit_more:
            self.replan_by(now_s + _LONGEST_PAUSE * self._horizon_s)

    def take_look_ahead(self, task: Task, now_s: float) -> list[tuple[float, Task]]:
        """Return the expected tasks that compete with a task, or none if they were lately returned.

        Among few sources all expected tasks compete. Among many, only those of the task's own source do.
        """
        has_few_sources = len(self._arrivals) <= SMALL_FLEET
        key = "" if has_few_sources else task.source
        next_look_s = self._looked_ahead_s.get(key, -math.inf) + _SHORT_PAUSE * (task.due_s - now_s)
        if now_s < next_look_s:
            return []
        self._looked_ahead_s[key] = now_s
        if has_few_sources:
            return list(self.outlook(now_s).expected)
        return list(self._arrivals[task.source].expected(now_s))

    def spare_room_bits(self, source: str, now_s: float) -> float:
        """Return a source's storage, less its headroom and all that is booked to leave it."""
        capacity_bits = self._config.storage_of(source)
        calendars = self._schedules.scheduler.calendars
        headroom_bits = self._arrivals[source].headroom_bits(capacity_bits, now_s)
        return capacity_bits - headroom_bits - calendars.booked_bits(source)

    def threatens_storage(self, source: str, now_s: float) -> bool:
        """Return whether the expected tasks would overflow a store before what is booked has left it."""
        calendars = self._schedules.scheduler.calendars
        arrivals = self._arrivals[source]
        room_bits = self._config.storage_of(source) - calendars.booked_bits(source)
        if arrivals.recent_bits <= room_bits:
            return False
        captures = [(release_s, -task.size_bits) for release_s, task in arrivals.expected(now_s)]
        departures = calendars.departures(source)
        for time_s, freed_bits in sorted([*captures, *departures]):
            room_bits += freed_bits
            if room_bits < 0 and departures and time_s < departures[-1][0]:
                return True
        return False

    def _standing_prices(self, now_s: float) -> Prices | None:
        """Return the prices of the last replan while its shortage lasts, or else None."""
        return self._outcome.prices if self._outcome and self.is_scarce(now_s) else None
