"""Tracks how a run stands, from what an observer sees of it."""

import time
from collections import Counter, deque
from collections.abc import Callable

from common.protocol.messages import Action, Decided
from common.protocol.packets import PLANNER
from sim.engine.interfaces import Exchange, Observer
from sim.model.mission.mission import Mission
from sim.model.results.model import Event
from sim.runtime.emulate import Launch

FINAL_STATUSES = ("delivered", "late", "unroutable", "infeasible", "lost")
LATEST_EVENTS = 8


class Status(Observer):
    """The figures of the live view.

    Another thread reads them, so the attributes that change are replaced whole or hold plain numbers.
    `planned_energy_j` sums the options that the sources chose. `lag_s` is how long after its due time on
    the wall clock the latest step was answered, in a real-time run.
    """

    def __init__(self, mission: Mission, how: Launch, now_s: Callable[[], float] = time.monotonic) -> None:
        self.mission = mission
        self.speed = how.speed if how.mode == "realtime" else None
        self.began_s: float | None = None
        self.tasks = Counter(dict.fromkeys([*FINAL_STATUSES, "under way"], 0))
        self.satellites_up = len(mission.network.satellites)
        self.planner_is_up = True
        self.planned_energy_j = 0.0
        self.lag_s = self.worst_lag_s = 0.0
        self.latest = deque[Event](maxlen=LATEST_EVENTS)
        self._now_s = now_s
        self._stepped_s = 0.0
        self._states: dict[str, str] = {}
        self._energies_j: dict[str, float] = {}
        self._sources = {order.task.id: order.task.source for order in mission.orders}

    @property
    def elapsed_s(self) -> float:
        return 0.0 if self.began_s is None else self._now_s() - self.began_s

    @property
    def time_s(self) -> float:
        """The run's time. In real time it runs on between steps, as far behind as the last one was."""
        if self.speed is None:
            return self._stepped_s
        return min(max(self._stepped_s, (self.elapsed_s - self.lag_s) * self.speed), self.mission.horizon_s)

    def exchanged(self, exchange: Exchange) -> None:
        time_s = exchange.time_s
        if self.began_s is None:
            self.began_s = self._now_s()
        self._stepped_s = time_s
        self._count_decisions(exchange.node, exchange.actions)
        if self.speed:
            self.lag_s = max(0.0, self.elapsed_s - time_s / self.speed)
            self.worst_lag_s = max(self.worst_lag_s, self.lag_s)

    def happened(self, event: Event) -> None:
        self.latest.append(event)
        if event.kind == "released" or (event.kind in FINAL_STATUSES and event.task in self._states):
            if before := self._states.get(event.task):
                self.tasks[before] -= 1
            self._states[event.task] = state = "under way" if event.kind == "released" else event.kind
            self.tasks[state] += 1
        elif event.kind in ("down", "up") and event.node == PLANNER:
            self.planner_is_up = event.kind == "up"
        elif event.kind in ("down", "up"):
            self.satellites_up += 1 if event.kind == "up" else -1

    def _count_decisions(self, node: str, actions: list[Action]) -> None:
        """Add up the energy of the sources' choices. If a source decides again, its last choice counts."""
        for action in actions:
            if isinstance(action, Decided) and action.chosen and self._sources.get(action.task) == node:
                self.planned_energy_j += action.chosen.energy_j - self._energies_j.get(action.task, 0.0)
                self._energies_j[action.task] = action.chosen.energy_j
