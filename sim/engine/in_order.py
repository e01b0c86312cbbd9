"""Telling observers of steps and events in their true order, although answers may overtake each other."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import methodcaller

from sim.engine.interfaces import Exchange, Observer
from sim.model.results.model import Event

# A piece of news is a call to make on each observer.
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
        """Put an exchange into its reserved place, or with None give that up. Pass on what is ready."""
        self._tell(methodcaller("exchanged", exchange) if exchange else lambda _: None, place)

    def exchanged(self, exchange: Exchange) -> None:
        """Tell the observers of an answered step, at once unless an earlier step is still unanswered."""
        if self._places:
            self._tell(methodcaller("exchanged", exchange), self.reserve())
        else:
            for observer in self._observers:
                observer.exchanged(exchange)

    def happened(self, event: Event) -> None:
        """Tell the observers of an event, at once unless an earlier step is still unanswered."""
        if self._places:
            self._tell(methodcaller("happened", event), self.reserve())
        else:
            for observer in self._observers:
                observer.happened(event)

    def restarted(self, kept_state: bool) -> None:
        """Tell the observers that a node's program was restarted, after any earlier news."""
        self._tell(methodcaller("restarted", kept_state), self.reserve())

    def _tell(self, news: _News, place: Place) -> None:
        """Put news into its place, and pass on to the observers all news up to the first empty place."""
        place.news = news
        while self._places:
            oldest = self._places[0].news
            if oldest is None:
                return
            self._places.popleft()
            for observer in self._observers:
                oldest(observer)
