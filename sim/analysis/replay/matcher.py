"""Pairing a run with its recording as it goes, to find where they first part."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Generic

from sim.analysis.replay.model import Difference
from sim.analysis.replay.views import Item, View
from sim.engine.interfaces import Exchange, Observer
from sim.runtime.recording.format import StoredExchange


class Matcher(Observer, Generic[Item]):
    """Pairs a run's exchanges with the recorded ones, node by node, since a rounding may swap two turns.

    The recording is read only as far as the run has come, so memory does not grow with its length.
    """

    def __init__(self, recorded: Iterator[StoredExchange], view: View[Item]) -> None:
        self._recorded = recorded
        self._next = next(recorded, None)
        self._view = view
        # What still awaits its counterpart, by node and by whether it is from the recording.
        self._waiting: dict[tuple[str, bool], deque[Item]] = defaultdict(deque)
        self._found: dict[str, Difference] = {}
        self._earliest_s = math.inf

    def exchanged(self, exchange: Exchange) -> None:
        time_s, node, step, answer = exchange.time_s, exchange.node, exchange.step_wire, exchange.answer
        self._read_until(time_s)
        self._take(StoredExchange(time_s, node, step, answer.wire, answer.delay_s), is_old=False)

    def first_so_far(self) -> Difference | None:
        return min(self._found.values(), key=_time_s, default=None)

    def conclude(self, recorded_until_s: float = math.inf) -> Difference | None:
        """Return the first difference.

        From `recorded_until_s` on, a cut recording may lack what the run did.
        """
        self._read_until(math.inf)
        unmatched = [
            self._view.unmatched(queue[0], is_old)
            for (node, is_old), queue in self._waiting.items()
            if queue and node not in self._found and (is_old or queue[0].time_s < recorded_until_s)
        ]
        # Among those of one instant, the first that was found is the cause of the others.
        return min([*self._found.values(), *unmatched], key=_time_s, default=None)

    def _read_until(self, time_s: float) -> None:
        while self._next and self._next.time_s <= time_s:
            self._take(self._next, is_old=True)
            self._next = next(self._recorded, None)

    def _take(self, exchange: StoredExchange, is_old: bool) -> None:
        node = exchange.node
        counterparts = self._waiting[node, not is_old]
        if node in self._found or (exchange.time_s > self._earliest_s and not counterparts):
            return
        for item in self._view.items(exchange):
            if not counterparts:
                self._waiting[node, is_old].append(item)
                continue
            other = counterparts.popleft()
            if difference := self._view.compare(*((item, other) if is_old else (other, item))):
                self._found[node] = difference
                self._earliest_s = min(self._earliest_s, _time_s(difference))
                return


def _time_s(difference: Difference) -> float:
    return difference.time_s or 0.0
