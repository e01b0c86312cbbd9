"""Keeping a run to the wall clock, and measuring how well that went."""

import math
import time
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from sim.engine.interfaces import Answer, Fleet, Pending
from sim.model.results.model import Spread, Timing
from sim.runtime.outside.fleet import MixedFleet
from sim.runtime.outside.gateway import SPIN_S, Gateway
from sim.runtime.outside.question import Question

# A run has fallen behind if an event is this late, or if it takes this much longer than it should.
BEHIND_S = 0.25
BEHIND_SHARE = 0.1
# Emulated nodes run this far ahead where they can, so that their work delays no step to an outside node.
_LEAD_S = 0.05
_LONGEST_PAUSE_S = 0.1


class RealTime:
    """A fleet that keeps to the wall clock. Its outside nodes work side by side, for as long as they take.

    Drift is how late an event begins. The harness's lag is the part of that which is its own work, so that
    adds up over a burst, until it has caught up. `pause` passes at most the given time.
    """

    def __init__(
        self,
        fleet: Fleet,
        speed: float,
        pause: Callable[[float], object],
        now_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self._fleet = fleet
        self._mixed = fleet if isinstance(fleet, MixedFleet) else None
        self._lead_s = _LEAD_S if self._mixed else 0.0
        self._speed = speed
        self._pause = pause
        self._now_s = now_s
        self._start_s: float | None = None
        self._time_s = 0.0
        self._free_s = -math.inf  # when a harness that cost nothing would be
        self._awaited: set[_TimedAnswer] = set()
        self._drifts_s, self._lags_s, self._departures_s = array("d"), array("d"), array("d")
        self._responses_s: dict[str, array[float]] = {}

    def resume(self, time_s: float) -> Callable[[float], None]:
        """Return the pace from here on. The scenario has stood still while a script held the run up."""
        if self._start_s is not None:
            self._start_s = max(self._start_s, self._now_s() - time_s / self._speed)
        return self.pace

    def pace(self, time_s: float) -> None:
        """Wait until an event is due on the wall clock, and note how late it begins."""
        if self._start_s is None:
            self._start_s = self._now_s() + self._lead_s
        self._time_s = time_s
        due_s = self._due_s()
        while (early_s := due_s - self._lead_s - self._now_s()) > 0:
            if early_s > SPIN_S:
                self._pause(min(early_s - SPIN_S, _LONGEST_PAUSE_S))
        now_s = max(self._now_s(), due_s)
        self._free_s = min(max(self._free_s, due_s), now_s)
        self._drifts_s.append(now_s - due_s)
        self._lags_s.append(now_s - self._free_s)

    def exchange(self, node: str, step: bytes) -> Answer | Pending:
        mixed, began_s = self._mixed, self._now_s()
        if mixed and node in self._responses_s:
            pending = _TimedAnswer(self, mixed.gateway, mixed.ask(node, step, self._due_s()))
            self._awaited.add(pending)
            return pending
        answer = self._fleet.exchange(node, step)
        took_s = self._waited_since(began_s)
        if mixed and node in mixed.outside:
            # The first boot stands for one before the scenario began, so it costs the scenario no time.
            self._responses_s[node] = array("d")
            if self._start_s is not None and self._time_s == 0:  # and here the scenario can still wait for it
                self._start_s += took_s
        return answer

    def power_off(self, node: str) -> None:
        began_s = self._now_s()
        self._fleet.power_off(node)
        self._waited_since(began_s)

    def power_on(self, node: str) -> None:
        began_s = self._now_s()
        self._fleet.power_on(node)
        self._waited_since(began_s)

    def timing(self) -> Timing:
        drift, last_s = _spread(self._drifts_s), self._drifts_s[-1] if self._drifts_s else 0.0
        return Timing(
            speed=self._speed,
            harness_lag=_spread(self._lags_s),
            agent_response={node: _spread(times_s) for node, times_s in self._responses_s.items() if times_s},
            fell_behind=drift.worst_s > BEHIND_S or 0 < BEHIND_SHARE * self._time_s / self._speed < last_s,
            drift=drift,
            step_delay=_spread(self._departures_s) if self._departures_s else None,
        )

    def _due_s(self) -> float:
        return self._now_s() if self._start_s is None else self._start_s + self._time_s / self._speed

    def _waited_since(self, began_s: float) -> float:
        """Count a wait for a node, which is not the harness's own lag, and return its length."""
        waited_s = self._now_s() - began_s
        self._free_s += waited_s
        return waited_s

    def _outlasts(self, pending: "_TimedAnswer", delay_s: float) -> bool:
        """Wait until a node has had its step for `delay_s`. Return False as soon as any node answers."""

        def has_news() -> bool:
            return any(other.question.settled_s is not None for other in self._awaited)

        question, began_s, found = pending.question, self._now_s(), False
        with pending.gateway.lock:  # or an answer could be timed already, and not yet be seen
            while delay_s > 0 and not found and (now_s := self._now_s()) < question.asked_s + delay_s:
                left_s = max(question.due_s, min(question.asked_s, now_s)) + delay_s - now_s
                found = pending.gateway.serve(left_s - SPIN_S, has_news)
            self._waited_since(began_s)
            return not found and question.settled_s is None

    def _close(self, pending: "_TimedAnswer", took_s: float) -> None:
        self._awaited.remove(pending)
        question = pending.question
        if question.answer is not None:
            self._responses_s[question.step.node].append(took_s)
            self._departures_s.append(question.first_sent_s - question.due_s)


@dataclass(eq=False)
class _TimedAnswer(Pending):
    """The coming answer of an outside node, which is timed on the wall clock."""

    run: RealTime
    gateway: Gateway
    question: Question

    def took_s(self) -> float | None:
        return None if self.question.settled_s is None else self.question.settled_s - self.question.asked_s

    def outlasts(self, delay_s: float) -> bool:
        return self.run._outlasts(self, delay_s)

    def answer(self) -> Answer:
        took_s = self.took_s() or 0.0
        self.run._close(self, took_s)
        return Answer(self.gateway.answer_to(self.question), took_s)


def _spread(samples_s: Iterable[float]) -> Spread:
    """Return the median, the 99th percentile and the worst, by nearest rank, so each is one that occurred."""
    ranked_s = sorted(samples_s) or [0.0]
    return Spread(*(ranked_s[math.ceil(share * len(ranked_s)) - 1] for share in (0.5, 0.99, 1.0)))
