"""Virtual time: one heap of events, in order of time, then phase, then scheduling."""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import partial
from heapq import heappop, heappush
from itertools import count

from msgspec import Struct

from common.errors import EmulationError

# Far more than the largest scenario's tasks and plans need at one instant.
_MAX_EVENTS_AT_AN_INSTANT = 5_000_000
# Times that differ only by rounding are one instant, or another CPU could put them in another order.
_DECIMALS = 11


class Phase(IntEnum):
    """The order at one instant: faults strike, tasks are released, things happen, and then nodes wake.

    What a script injects comes last, since a run pauses only between instants.
    """

    FAULT = 0
    RELEASE = 1
    EVENT = 2
    WAKE = 3
    INJECTION = 4


class Timer(Struct, eq=False):
    """An event on the clock, which can be cancelled."""

    action: Callable[[], None] | None

    def cancel(self) -> None:
        self.action = None


class Clock:
    """The run's true time, and the events that are still to come."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self._gather: Callable[[float], None] | None = None
        # Each entry has the rounded time, the phase, the order of scheduling, the exact time and the timer.
        self._heap: list[tuple[float, Phase, int, float, Timer]] = []
        self._order = count()

    def gather_before_events(self, gather: Callable[[float], None] | None) -> None:
        """Have `gather` called before each event, or with None stop that.

        `gather` is given the time until which the clock runs, and may schedule an earlier event.
        """
        self._gather = gather

    def idle_until(self, time_s: float) -> None:
        """Move the time on without any event."""
        self.now_s = max(self.now_s, time_s)

    def at(self, time_s: float, action: Callable[[], None], phase: Phase = Phase.EVENT) -> Timer:
        """Schedule an action. A time that is past means now."""
        timer = Timer(action)
        if time_s < self.now_s:
            time_s = self.now_s
        heappush(self._heap, (round(time_s, _DECIMALS), phase, next(self._order), time_s, timer))
        return timer

    def at_each(self, times_s: Sequence[float], action: Callable[[int], None], phase: Phase) -> None:
        """Schedule an action at each of many times, and give the action the index of its time.

        Only the next of those times is on the heap, since a deep heap would slow every other event.
        """
        places = iter(sorted(range(len(times_s)), key=lambda place: round(times_s[place], _DECIMALS)))

        def schedule_next() -> None:
            place = next(places, None)
            if place is not None:
                self.at(times_s[place], partial(act, place), phase)

        def act(place: int) -> None:
            schedule_next()
            action(place)

        schedule_next()

    def next_s(self) -> float:
        """Return the time of the next event that has not been cancelled, or infinity."""
        heap = self._heap
        while heap:
            _, _, _, time_s, timer = heap[0]
            if timer.action is not None:
                return time_s
            heappop(heap)
        return math.inf

    def run(self, until_s: float, pace: Callable[[float], None] | None = None) -> None:
        """Run the events in order up to `until_s`. Any `pace` is called before each one, with its time."""
        heap = self._heap
        at_this_instant = 0
        while True:
            if self._gather:
                self._gather(until_s)
            if not heap or heap[0][3] > until_s:
                return
            _, _, _, time_s, timer = heappop(heap)
            if timer.action is None:
                continue
            if time_s > self.now_s:
                at_this_instant = 0
            else:
                time_s = self.now_s
                at_this_instant += 1
            if at_this_instant > _MAX_EVENTS_AT_AN_INSTANT:
                raise EmulationError(f"time stands still at {time_s:g} s: nodes keep answering each other")
            if pace:
                pace(time_s)
            self.now_s = time_s
            timer.action()
