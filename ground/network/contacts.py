"""Defines a contact, a time in which one node can send to another, and a cache of contacts."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter

from msgspec import Struct

_START = attrgetter("start_s")
_BLOCKS_KEPT = 24


class Contact(Struct, array_like=True):
    """A link in one direction, which is up from `start_s` until just before `end_s`.

    `distance_m` is None in orbit, where the network gives it for each instant. Without a fixed
    `rate_bps`, the link budget gives the rate.
    """

    sender: str
    receiver: str
    start_s: float
    end_s: float
    distance_m: float | None = None
    rate_bps: float | None = None


class ContactCache:
    """Keeps one satellite's downlinks or crosslinks, and finds them a block of time at once.

    A contact that is up where the known time begins or ends is cut there, and grows with later blocks.
    """

    def __init__(self, find: Callable[[float, float], Iterable[Contact]], block_s: float) -> None:
        self._find = find
        self._block_s = block_s
        self._from_s = self._until_s = 0.0
        self._contacts: list[Contact] = []
        self._cut: dict[str, Contact] = {}  # by receiver, those that are up where the known time ends
        self._over = 0  # so many at the front had ended by `_asked_s`
        self._asked_s = 0.0

    def between(self, from_s: float, until_s: float) -> Iterator[Contact]:
        """Return the contacts that are up at some time from `from_s` to `until_s`, in order of start."""
        if not self._from_s <= from_s <= self._until_s:
            self._from_s = self._until_s = from_s // self._block_s * self._block_s
            self._contacts, self._cut, self._over = [], {}, 0
        while self._until_s <= until_s:
            self._grow(from_s)
        contacts = self._contacts
        first = self._over if from_s >= self._asked_s else 0
        while first < len(contacts) and contacts[first].end_s <= from_s:
            first += 1
        self._over, self._asked_s = first, from_s
        last = bisect_left(contacts, until_s + 1e-9, first, key=_START)
        return (contact for contact in contacts[first:last] if contact.end_s > from_s)

    def _grow(self, needed_from_s: float) -> None:
        """Add the next block's contacts, and forget those that ended long before `needed_from_s`."""
        start_s, end_s = self._until_s, self._until_s + self._block_s
        if needed_from_s - self._from_s > _BLOCKS_KEPT * self._block_s:
            self._from_s = needed_from_s - self._block_s
            self._contacts, self._over = [c for c in self._contacts if c.end_s > self._from_s], 0
        cut = self._cut
        self._cut, self._until_s = {}, end_s
        for contact in self._find(start_s, end_s):
            if contact.start_s == start_s and contact.receiver in cut:
                begun = cut[contact.receiver]
                begun.end_s = contact.end_s
                contact = begun
            else:
                self._contacts.append(contact)
            if contact.end_s == end_s:
                self._cut[contact.receiver] = contact
