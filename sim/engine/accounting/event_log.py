"""The run's events, for the result, the log and observers."""

from common import logs
from sim.engine.clock import Clock
from sim.engine.interfaces import Observer
from sim.model.results.model import Event

# Observers see every event. The result keeps this many, so that memory does not grow with duration.
_MAX_KEPT = 20_000


class EventLog:
    """Keeps a run's first events for its result, and passes every event to the log and the observer."""

    def __init__(self, clock: Clock, observer: Observer) -> None:
        self.kept: list[Event] = []
        self._clock = clock
        self._observer = observer

    def add(self, kind: str, text: str, node: str = "", task: str = "") -> None:
        """Record an event now, in the result while that has room, in the log, and with the observer."""
        event = Event(self._clock.now_s, kind, node, task, text)
        if len(self.kept) < _MAX_KEPT:
            self.kept.append(event)
        elif len(self.kept) == _MAX_KEPT:
            self.kept.append(Event(event.time_s, "truncated", "", "", "later events are in recordings only"))
        if logs.enabled("info"):
            named = {key: name for key, name in (("node", node), ("task", task)) if name}
            logs.log("info", kind, time_s=round(event.time_s, 6), **named, text=text)
        self._observer.happened(event)
