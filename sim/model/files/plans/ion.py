"""ION's contact plan: commands for ionadmin, as the manual page ionrc(5) gives them."""

import json
import math
import re
import textwrap
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice, pairwise
from operator import itemgetter

from common.errors import InputError
from common.limits import MAX_CONTACTS
from common.physics.link import LIGHT_M_PER_S
from ground.network.contacts import Contact
from sim.model.files.plans.passes import with_gaps
from sim.model.files.plans.plan import (
    ContactPlanFile,
    Node,
    amount,
    in_whole_numbers,
    lowest,
    node_name,
    require_few,
    whole_light_time_s,
)
from sim.model.files.text import quoted

_BITS_PER_BYTE = 8
_MAX_BYTES_PER_S = 2**32 - 1  # ionadmin holds a rate in 32 bits
_MAX_COMMANDS = 3 * MAX_CONTACTS
_FORMS = {
    "@": "TIME",
    "a contact": "START STOP FROM TO RATE [CONFIDENCE]",
    "c contact": "START FROM TO RATE [CONFIDENCE]",
    "d contact": "START FROM TO",
    "a range": "START STOP FROM TO SECONDS",
    "d range": "START FROM TO",
}
# Any other `a` command with two times is a misspelt one of ours.
_COMMAND = re.compile(
    r"^[^\S\n]*+(?:@|(?P<verb>a|add|c|change|d|delete)[^\S\n]++"
    r"(?P<noun>contact\b|range\b|\w++(?=(?:[^\S\n]++(?:\+\d|\d{4}/)\S*+){2})))(?P<rest>[^#\n]*+)",
    re.MULTILINE | re.IGNORECASE,
)
_ABSOLUTE = re.compile(r"(\d{4})/(\d\d?)/(\d\d?)-(\d\d?):(\d\d?):(\d\d?)", re.ASCII)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_REGISTRATION, _FOR_EVER, _HYPOTHETICAL, _EVERY = "-1", "-1", "0", "*"
_COMMENT_CHARS = 200  # keeps a comment to a line that any release of ionadmin reads in one piece

Pair = tuple[str, str]
Command = tuple[str, str, list[str]]  # its place, its name and its arguments
Scheduled = tuple[str, Contact, float]  # its place, the contact and its confidence
Range = tuple[float, float, float]  # its start, its end and its light time


def has_ion_commands(text: str) -> bool:
    return bool(_COMMAND.search(text.translate(_INVISIBLE)))


def read_ion(text: str, label: str, start_unix_s: float | None) -> ContactPlanFile:
    commands = list(_commands(text.translate(_INVISIBLE), label))
    require_few(sum(name == "a contact" for _, name, _ in commands), "contacts", label)
    if start_unix_s is None:
        # `@ 1970/01/01-00:00:00` is a way to write Unix times, and says nothing of when the plan begins.
        start_unix_s = min(filter(None, _instants(commands)), default=0.0)
    admin = _Admin(ContactPlanFile(label), start_unix_s)
    for place, name, words in commands:
        try:
            admin.obey(place, name, words)
        except InputError as error:
            raise InputError(f"{label}, {place}: {error}") from None
    return admin.finish()


def _commands(text: str, label: str) -> Iterator[Command]:
    line, seen = 1, 0
    past_the_limit = islice(_COMMAND.finditer(text), _MAX_COMMANDS, None)
    if any(past_the_limit):
        raise InputError(f"{label}: more commands than the limit of {_MAX_COMMANDS:,}")
    for found in _COMMAND.finditer(text):
        line, seen = line + text.count("\n", seen, found.start()), found.start()
        name = f"{found['verb'][0]} {found['noun']}".lower() if found["verb"] else "@"
        yield f"line {line}", name, found["rest"].split(maxsplit=7)


def _instants(commands: list[Command]) -> Iterator[float | None]:
    return (_unix_s(word) for _, _, words in commands for word in words[:2])


def _unix_s(word: str) -> float | None:
    if found := _ABSOLUTE.fullmatch(word):
        year, month, day, hour, minute, second = map(int, found.groups())
        with suppress(ValueError):
            return datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
    return None


class _Admin:
    """An interpreter of ionadmin's commands. It keeps entries by pair and start, as `c` and `d` name them."""

    def __init__(self, plan: ContactPlanFile, zero_unix_s: float) -> None:
        self._plan = plan
        self._zero_unix_s = zero_unix_s
        self._reference_s = 0.0
        self._contacts: dict[Pair, dict[float, list[Scheduled]]] = defaultdict(dict)
        self._ranges: dict[Pair, dict[float, list[tuple[float, float]]]] = defaultdict(dict)

    def obey(self, place: str, name: str, words: list[str]) -> None:
        if name not in _FORMS:
            raise InputError(f"{quoted(name)} is no command of ION's; write 'a contact' or 'a range'")
        form = _FORMS[name]
        most_words = len(form.split())
        if not most_words - form.count("[") <= len(words) <= most_words:
            raise InputError(f"write it as '{name} {form}', not {quoted(' '.join([name, *words]))}")
        match name, words:
            case "@", [time]:
                self._reference_s = self._time_s(time)
            case "a contact", [start, stop, a, b, *_] if start == _REGISTRATION or stop == _HYPOTHETICAL:
                self._plan.nodes.update(_pair(a, b))
                if start != _REGISTRATION:
                    self._plan.note(place, "hypothetical contacts, which have no times, are skipped")
            case "a contact", [start, stop, a, b, rate, *sure]:
                contact = Contact(
                    *_pair(a, b), self._time_s(start), self._stop_s(stop), None, _rate_bps(rate)
                )
                starts = self._contacts[contact.sender, contact.receiver]
                starts.setdefault(contact.start_s, []).append((place, contact, _confidence(sure, 1.0)))
            case "c contact", [start, a, b, rate, *sure]:
                self._change(place, self._contacts[_pair(a, b)].get(self._time_s(start), []), rate, sure)
            case "a range", [start, stop, a, b, seconds]:
                known = self._ranges[_pair(a, b)].setdefault(self._time_s(start), [])
                known.append((self._stop_s(stop), amount(seconds, "the range")))
            case _, [start, a, b]:
                table = (self._ranges if name == "d range" else self._contacts)[_pair(a, b)]
                if start == _EVERY:
                    table.clear()
                elif start not in (_REGISTRATION, _HYPOTHETICAL) and not table.pop(self._time_s(start), None):
                    self._plan.note(place, "commands that find nothing to change or delete are skipped")

    def _change(self, place: str, named: list[Scheduled], rate: str, sure: list[str]) -> None:
        rate_bps = _rate_bps(rate)
        if not named:
            self._plan.note(place, "commands that find nothing to change or delete are skipped")
            return
        _, contact, confidence = named[0]
        contact.rate_bps = rate_bps
        named[:] = [(place, contact, _confidence(sure, confidence))]

    def finish(self) -> ContactPlanFile:
        plan = self._plan
        scheduled = [one for starts in self._contacts.values() for same in starts.values() for one in same]
        ranges = {pair: self._light_times(pair) for pair in self._contacts}
        scheduled.sort(key=lambda one: int(one[0].removeprefix("line ")))  # for warnings in the file's order
        admitted = []
        for place, contact, confidence in scheduled:
            if plan.admit(place, contact, confidence):
                self._add(place, contact, ranges[contact.sender, contact.receiver])
                admitted.append((place, contact))
        self._note_overlaps(admitted)
        return plan

    def _note_overlaps(self, contacts: list[tuple[str, Contact]]) -> None:
        kind = "contacts that overlap or touch another of their pair are merged, but ION ignores the later"
        ends_s: dict[Pair, float] = defaultdict(lambda: -math.inf)
        for place, contact in sorted(contacts, key=lambda entry: entry[1].start_s):
            pair = contact.sender, contact.receiver
            if contact.start_s <= ends_s[pair]:
                self._plan.note(place, kind)
            ends_s[pair] = max(ends_s[pair], contact.end_s)

    def _light_times(self, pair: Pair) -> list[Range]:
        """Return the ranges of one direction, in order and without overlaps.

        A range from the lower number to the higher holds both ways, unless the way back has its own.
        """
        ways = [pair, pair[::-1]] if int(pair[0]) > int(pair[1]) else [pair]
        spans = (
            (start_s, end_s, (float(implied), seconds))
            for implied, way in enumerate(ways)
            for start_s, same in self._ranges[way].items()
            for end_s, seconds in same
        )
        return [(start_s, end_s, seconds) for start_s, end_s, (_, seconds) in lowest(spans)]

    def _add(self, place: str, contact: Contact, ranges: list[Range]) -> None:
        """Add a contact, cut where its range changes.

        A range holds on until the next begins, and the first range also holds before its start.
        """
        if not ranges:
            self._plan.note(place, "contacts with no range in their direction take no light time")
            self._plan.add(contact, 0.0)
            return
        at, from_s = _latest(ranges, contact.start_s), contact.start_s
        covered = ranges[at][0] <= from_s
        while from_s < contact.end_s:
            until_s = min(contact.end_s, ranges[at + 1][0]) if at + 1 < len(ranges) else contact.end_s
            covered &= until_s <= ranges[at][1]
            piece = Contact(contact.sender, contact.receiver, from_s, until_s, None, contact.rate_bps)
            self._plan.add(piece, LIGHT_M_PER_S * ranges[at][2])
            at, from_s = at + 1, until_s
        if not covered:
            self._plan.note(
                place, "contacts outside the times of their ranges take the last range, or the first"
            )

    def _stop_s(self, word: str) -> float:
        return math.inf if word == _FOR_EVER else self._time_s(word)

    def _time_s(self, word: str) -> float:
        if word.startswith("+"):
            return self._reference_s + amount(word[1:], "a time after '+'")
        if word == "0":
            return 0.0
        unix_s = _unix_s(word)
        if unix_s is None:
            raise InputError(f"a time must be +SECONDS or yyyy/mm/dd-hh:mm:ss, not {quoted(word)}")
        return unix_s - self._zero_unix_s


def _latest(ranges: Sequence[Range], time_s: float) -> int:
    """Return the index of the last range that has started by `time_s`, or else of the first."""
    return max(bisect_right(ranges, time_s, key=itemgetter(0)) - 1, 0)


def _pair(a: str, b: str) -> Pair:
    return node_name(a, "FROM"), node_name(b, "TO")


def _rate_bps(word: str) -> float:
    return _BITS_PER_BYTE * amount(word, "the rate")


def _confidence(words: list[str], otherwise: float) -> float:
    return amount(words[0], "the confidence", 1) if words else otherwise


def write_ion(contacts: Sequence[Contact], nodes: dict[str, Node]) -> str:
    """Return the plan's commands. ION drops a contact that touches another of its pair, so none does."""
    _check_rates(contacts)
    whole = list(in_whole_numbers(with_gaps(contacts), nodes, _BITS_PER_BYTE))
    stations = [node.number for node in nodes.values() if node.kind == "station"]
    comments = [
        "Written by Sat2C. Times are seconds from the start of the run, and rates are bytes a second.",
        *textwrap.wrap(f"stations = {stations}", 100),
        *(f"node {node.number} {node.kind} {json.dumps(node.name)}" for node in nodes.values()),
    ]
    lines = [
        *(f"# {comment[:_COMMENT_CHARS]}" for comment in comments),
        *_range_lines(contacts, nodes),
        *(f"a contact +{c.start_s} +{c.end_s} {c.sender} {c.receiver} {c.rate}" for c in whole),
    ]
    return "\n".join(lines) + "\n"


def _check_rates(contacts: Iterable[Contact]) -> None:
    for contact in contacts:
        if (contact.rate_bps or 0) // _BITS_PER_BYTE > _MAX_BYTES_PER_S:
            raise InputError(
                f"the contact from {contact.sender!r} to {contact.receiver!r} at {contact.start_s:,.0f} s "
                f"has a rate of {contact.rate_bps:,.0f} bit/s, but ION holds a rate in 32 bits, up to "
                f"{_MAX_BYTES_PER_S:,} bytes a second; lower the rate, or use the format hdtn or csv"
            )


def _range_lines(contacts: Iterable[Contact], nodes: dict[str, Node]) -> Iterator[str]:
    """Yield the `a range` commands that cover the contacts. Unlike contacts, ranges may touch.

    The way back gets a line only where it differs, with the times of the line that it overrides.
    """
    ways: dict[tuple[int, int], list[Range]] = defaultdict(list)
    for one in contacts:
        way = nodes[one.sender].number, nodes[one.receiver].number
        ways[way].append((math.ceil(one.start_s), math.floor(one.end_s), whole_light_time_s(one)))
    for low, high in sorted({(min(way), max(way)) for way in ways}):
        out, back = ways[low, high] or ways[high, low], ways[high, low] or ways[low, high]
        edges_s = {min(out[0][0], back[0][0]), max(out[-1][1], back[-1][1])}
        for ranges in (out, back):
            edges_s |= {later[0] for earlier, later in pairwise(ranges) if earlier[2] != later[2]}
        for start_s, end_s in pairwise(sorted(edges_s)):
            out_s, back_s = (ranges[_latest(ranges, start_s)][2] for ranges in (out, back))
            yield f"a range +{start_s} +{end_s} {low} {high} {out_s}"
            if back_s != out_s:
                yield f"a range +{start_s} +{end_s} {high} {low} {back_s}"
