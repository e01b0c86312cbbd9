"""Telling observers of steps and events in their true order, although answers may overtake each other."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import methodcaller

from sim.engine.interfaces import Exchange, Observer
from sim.model.results.model import Event

_News = Callable[[Observer], None]


@dataclass(slots=True)
class Place:
    """A place in the order of the news, which is empty while a step's answer is awaited."""

    news: _News | None = None


class InOrder(Observer):
    """Passes news on to all observers. In real time, news waits behind a step that is not yet answered."""

    def __init__(self, observers: Sequence[Observer]) -> None:
        self._observers = observers
        self._places: deque[Place] = deque()

    def reserve(self) -> Place:
        """Keep a place for a step whose answer will come later."""
        self._places.append(Place())
        return self._places[-1]

    def fill(self, place: Place, exchange: Exchange | None) -> None:
        """Give a reserved place its exchange, or give the place up."""
        self._tell(methodcaller("exchanged", exchange) if exchange else lambda _: None, place)

    def exchanged(self, exchange: Exchange) -> None:
        if self._places:
            self._tell(methodcaller("exchanged", exchange), self.reserve())
        else:
            for observer in self._observers:
                observer.exchanged(exchange)

    def happened(self, event: Event) -> None:
        if self._places:
            self._tell(methodcaller("happened", event), self.reserve())
        else:
            for observer in self._observers:
                observer.happened(event)

    def restarted(self, kept_state: bool) -> None:
        self._tell(methodcaller("restarted", kept_state), self.reserve())

    def _tell(self, news: _News, place: Place) -> None:
        place.news = news
        while self._places and (oldest := self._places[0].news):
            self._places.popleft()
            for observer in self._observers:
                oldest(observer)
