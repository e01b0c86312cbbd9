"""What every format of contact plan shares: the contacts as they are read, and as they are written."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from common.errors import InputError
from common.limits import MAX_CONTACTS
from common.logs import log
from common.physics.link import flight_time_s
from ground.network.contacts import Contact
from sim.model.files.text import quoted

MAX_NODE = 2**64 - 1
BY_START = attrgetter("start_s", "sender", "receiver")
FIRST_UNIX_S = 1e9  # in 2001; no plan waits 31 years for its first contact
_LARGEST = 1e15
_SHORTEST_M = 1e-6  # a link needs a length above zero
_PLACES_SHOWN = 3

Rank = TypeVar("Rank", bound=tuple[float, ...])


class Node(NamedTuple):
    """A node of a plan that we write."""

    number: int
    name: str
    kind: str


class WholeContact(NamedTuple):
    """A contact in whole numbers, which are all that ION and HDTN read. The rate is in the format's unit."""

    start_s: int
    end_s: int
    sender: int
    receiver: int
    rate: int
    light_time_s: int


@dataclass
class ContactPlanFile:
    """A plan as it is read. Times count from the start of the run, and contacts may still overlap."""

    label: str
    nodes: set[str] = field(default_factory=set)
    contacts: list[Contact] = field(default_factory=list)
    _notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def admit(self, place: str, contact: Contact, confidence: float = 1.0) -> bool:
        """Record a contact's nodes, and return whether it could carry anything between them."""
        self.nodes |= {contact.sender, contact.receiver}
        if contact.end_s <= contact.start_s:
            self.note(place, "contacts that end before they start, or as they do, are skipped")
            return False
        if contact.sender == contact.receiver:
            return False
        if contact.rate_bps == 0 or confidence == 0:
            self.note(place, "contacts with a rate or a confidence of 0 are skipped")
            return False
        if confidence < 1:
            self.note(place, "contacts with a confidence under 1 are flown as if certain")
        return True

    def add(self, contact: Contact, distance_m: float) -> None:
        self.contacts.append(replace(contact, distance_m=max(distance_m, _SHORTEST_M)))
        require_few(len(self.contacts), "contacts", self.label)

    def count_from(self, start_unix_s: float | None) -> None:
        """Turn the contacts' Unix times into seconds from the start, by default the first of them."""
        if start_unix_s is None:
            start_unix_s = min((contact.start_s for contact in self.contacts), default=0.0)
        for contact in self.contacts:
            contact.start_s -= start_unix_s
            contact.end_s -= start_unix_s

    def note(self, place: str, kind: str) -> None:
        """Record an oddity of the file, for `warn` to report."""
        self._notes[kind].append(place)

    def warn(self) -> None:
        """Log one warning for each kind of oddity, however often it was noted."""
        for kind, places in self._notes.items():
            shown = ", ".join(places[:_PLACES_SHOWN]) + (", ..." if len(places) > _PLACES_SHOWN else "")
            log("warning", f"{self.label}: {kind}: {len(places):,} ({shown})")

    def resolved(self) -> tuple[Contact, ...]:
        """Return the contacts by start, cut so that those of a pair do not overlap.

        At each instant the contact with the shortest distance holds, and of equally short ones the fastest.
        So no arrival gets later, and no second of a link counts twice.
        """
        pairs = defaultdict(list)
        for one in self.contacts:
            rank = (one.distance_m or 0.0, -(one.rate_bps or math.inf))
            pairs[one.sender, one.receiver].append((max(one.start_s, 0.0), one.end_s, rank))
        contacts = [
            Contact(*pair, start_s, end_s, distance_m, None if math.isinf(slowness) else -slowness)
            for pair, spans in pairs.items()
            for start_s, end_s, (distance_m, slowness) in lowest(spans)
        ]
        require_few(len(contacts), "contacts, once overlaps are cut,", self.label)
        return tuple(sorted(contacts, key=BY_START))


def lowest(spans: Iterable[tuple[float, float, Rank]]) -> list[tuple[float, float, Rank]]:
    """Turn intervals that may overlap into ones that do not, each with the lowest rank of its time."""
    coming = sorted((span for span in spans if span[0] < span[1]), reverse=True)
    edges_s = sorted({edge_s for span in coming for edge_s in span[:2]})
    begun: list[tuple[Rank, float]] = []
    pieces: list[tuple[float, float, Rank]] = []
    for from_s, until_s in pairwise(edges_s):
        while coming and coming[-1][0] <= from_s:
            _, end_s, rank = coming.pop()
            heapq.heappush(begun, (rank, end_s))
        while begun and begun[0][1] <= from_s:
            heapq.heappop(begun)
        if not begun:
            continue
        rank = begun[0][0]
        if pieces and pieces[-1][1:] == (from_s, rank):
            pieces[-1] = (pieces[-1][0], until_s, rank)
        else:
            pieces.append((from_s, until_s, rank))
    return pieces


def in_whole_numbers(
    contacts: Iterable[Contact], nodes: dict[str, Node], unit_bps: int
) -> Iterator[WholeContact]:
    """Round contacts' times inwards and their rates down, so that rounding promises nothing more."""
    lost = 0
    for one in contacts:
        start_s, end_s = math.ceil(one.start_s), math.floor(one.end_s)
        rate, light_time_s = int((one.rate_bps or 0) // unit_bps), whole_light_time_s(one)
        if start_s < end_s and rate:
            ends = nodes[one.sender].number, nodes[one.receiver].number
            yield WholeContact(start_s, end_s, *ends, rate, light_time_s)
        else:
            lost += 1
    if lost:
        log(
            "warning",
            f"contacts that hold no whole second or are under {unit_bps} bit/s are left out: {lost:,}",
        )


def whole_light_time_s(contact: Contact) -> int:
    return round(flight_time_s(contact.distance_m or 0))


def node_name(value: object, what: str) -> str:
    """Return the name of the node whose number is `value`. `what` names the field in an error."""
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
    if not is_node_number(text):
        raise InputError(f"{what} must be a node number, from 0 to 2^64 - 1, not {quoted(text)}")
    return str(int(text))


def is_node_number(text: str) -> bool:
    return text.isascii() and text.isdecimal() and len(text) <= len(str(MAX_NODE)) and int(text) <= MAX_NODE


def amount(value: object, what: str, most: float = _LARGEST) -> float:
    """Return `value` as a number from 0 to `most`. `what` names the field in an error."""
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not 0 <= number <= most:
        raise InputError(f"{what} must be a number from 0 to {most:g}, not {quoted(str(value))}")
    return number


def require_few(count: int, what: str, label: str) -> None:
    if count > MAX_CONTACTS:
        raise InputError(f"{label}: more {what} than the limit of {MAX_CONTACTS:,}")
