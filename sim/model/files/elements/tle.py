"""Reading two-line elements, with or without a name line.

The sgp4 package's fast reader checks nothing, and misreads a line whose columns have moved. This one
goes by the fields' order, so that text from a web page, with its spaces collapsed, reads the same. Only
a line whose columns are all in place may leave a field blank, or go without its checksum.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sgp4.alpha5 import from_alpha5

from common.errors import InputError
from common.logs import log
from sim.model.files.elements.checks import SGP4_EPHEMERIS_TYPES, check_count, checked
from sim.model.files.elements.identity import ElementSet, designator_in
from sim.model.files.notation import parse_unix_s
from sim.model.files.text import one_line, quoted

_NUMBER = r"(\d{1,5}|[A-HJ-NP-Z]\d{4})"
_ANGLE = r" (\d{1,3}\.\d+)"
_FIRST = re.compile(
    rf"1 {_NUMBER}[A-Z]? (\S{{1,8}} (?:[A-Z]{{1,3}} )?)?(\d\d) ?(\d{{1,3}})(\.\d+) [+-]?\d?\.\d+"
    r" [+-]?\d{1,6}[ +-]?\d\d? ([+-]?)(\d{5})([ +-]\d\d?|0\d)(?: (\d))? \d{1,5}",
    re.ASCII,
)
_SECOND = re.compile(
    rf"2 {_NUMBER}{_ANGLE}{_ANGLE} (\d{{1,7}}){_ANGLE}{_ANGLE} (\d\d?\.\d{{1,8}}) ?\d{{1,6}}", re.ASCII
)
# A line whose columns are in place is known by the points and blanks that every such line has.
_IN_COLUMNS = re.compile(
    r"1 .{6} .{8} .{5}\..{8} .{10} .{8} .{8}( .( .{1,5})?)?"
    r"|2 .{5} ...\..{4} ...\..{4} .{7}( ...\..{4}){2} ..\..{8,14}"
)
_COLUMNS_BEFORE_CHECKSUM = 68
# The first line's derivatives of the mean motion and its drag term, by their first column.
_ZERO_IF_BLANK = {33: " .00000000", 44: " 00000+0", 53: " 00000+0"}
_THEORIES = {"1": "SGP", "4": "SGP4-XP", "5": "SDP8", "6": "special perturbations"}
_COUNTS = re.compile(r"\d{1,5}( \d{1,5})?", re.ASCII)
# Longer than any name that begins with a digit and a space.
_MIN_LINE_CHARS = 30
_LINE_START = re.compile(r"[12] [A-Z]?\d")
_HAS_DECIMALS = re.compile(r"\d\.\d{4}")
_QUOTE_MARKS = re.compile(r"^[ >]*>")  # as a reply to a mail puts before each line
_TWO_LINES = re.compile(r"^[ \t>]*+1 [\w ]{1,6} .{0,30}\d\.\d{4}.{0,60}\s[\s>]*+2 ", re.MULTILINE)
# What is left of a line that was cut short or has gained a prefix: its beginning, an epoch or a mean motion.
_REMNANT = re.compile(r"^\W*[12] [A-Z\d]\d{4}[A-Z]?( |$)|\d{5}\.\d{8} [+-]?\d?\.|\d\.\d{4} \d{7} ")
_MAX_PROSE_LINES = 1000
_USUAL_NAME_CHARS = 24
_CHECKSUM_VALUES = bytes(int(c) if c in "0123456789" else c == "-" for c in map(chr, range(256)))


class _Line(NamedTuple):
    """A line of the file that is not empty. `text` has its spaces collapsed, and `raw` keeps them."""

    place: str
    text: str
    raw: str = ""

    def is_numbered(self, digits: str) -> bool:
        """Return whether this is a line of a TLE whose number is one of `digits`."""
        if len(self.text) < _MIN_LINE_CHARS or self.text[0] not in digits:
            return False
        return bool(_LINE_START.match(self.text) and _HAS_DECIMALS.search(self.text))

    @property
    def lacks_checksum(self) -> bool:
        return len(self.raw) <= _COLUMNS_BEFORE_CHECKSUM and bool(_IN_COLUMNS.fullmatch(self.raw))


def has_tle(text: str) -> bool:
    return bool(_TWO_LINES.search(text[: 2**16]))


def is_tle_line(text: str, number: str) -> bool:
    """Return whether the text looks like the line of a TLE that has this number, 1 or 2."""
    return text.lstrip().startswith(number) and _Line("", one_line(text)).is_numbered(number)


class _Entry(NamedTuple):
    """The two lines of a TLE, and the other lines between them and the TLE before."""

    above: list[_Line]
    first: _Line
    second: _Line


def read_tle(text: str, label: str) -> list[ElementSet]:
    """Read every TLE. Prose around them, as a bulletin has, is passed over with a warning."""
    check_count(text.count("\n2 "), label)
    entries, closing = _entries(_lines(text, label), label)
    if not entries:
        if closing:
            raise _stray(closing[0])
        return []
    stated_count = _take_count(entries[0].above)
    are_nameless = len(entries) > 1 and not any(entry.above for entry in entries[1:])
    names = [_take_name(entry.above, are_nameless) for entry in entries]
    found = [_elements(name, entry.first, entry.second) for name, entry in zip(names, entries, strict=True)]
    _pass_over([line for entry in entries for line in entry.above] + closing, names)
    if stated_count not in (None, len(found)):
        cause = f"its first line counts {stated_count:,} satellites, but it holds {len(found):,}"
        log("warning", f"{label}: {cause}")
    return found


def _lines(text: str, label: str) -> Iterator[_Line]:
    for number, line in enumerate(text.split("\n"), start=1):
        raw = _QUOTE_MARKS.sub("", line)
        collapsed = one_line(raw)
        if collapsed and not collapsed.startswith("#"):
            yield _Line(f"{label}, line {number}", collapsed, raw.strip())


def _entries(lines: Iterator[_Line], label: str) -> tuple[list[_Entry], list[_Line]]:
    """Return the TLEs, and the lines after the last one."""
    entries: list[_Entry] = []
    others: list[_Line] = []
    for line in lines:
        if line.is_numbered("1"):
            second = next(lines, None)
            if second is None or not second.is_numbered("2"):
                raise InputError(f"{line.place}: the first line of a TLE has no second line after it")
            entries.append(_Entry(others, line, second))
            check_count(len(entries), label)
            others = []
        elif line.is_numbered("2"):
            raise InputError(f"{line.place}: the second line of a TLE has no first line before it")
        elif len(others) == _MAX_PROSE_LINES:
            raise _stray(others[0])
        else:
            others.append(line)
    return entries, others


def _take_count(opening: list[_Line]) -> int | None:
    """Remove and return the count that a file may begin with. Hypatia's is planes, and satellites in each."""
    if not opening or not _COUNTS.fullmatch(opening[0].text):
        return None
    if len(opening) == 1 and " " not in opening[0].text:  # the first satellite is named by a number
        return None
    return math.prod(map(int, opening.pop(0).text.split()))


def _take_name(above: list[_Line], others_are_nameless: bool) -> str:
    """Remove and return the line above a TLE, unless it is the last line of some prose."""
    if not above or above[-1].text.endswith(":") or not any(map(str.isalnum, above[-1].text)):
        return ""
    if others_are_nameless and (len(above) > 1 or len(above[-1].text) > _USUAL_NAME_CHARS):
        return ""
    return above.pop().text.removeprefix("0 ")


def _pass_over(prose: Sequence[_Line], names: Sequence[str]) -> None:
    """Warn of lines that are no part of a TLE, and refuse one that looks like the remains of a satellite."""
    if not prose:
        return
    series = set(map(_without_digits, names)) - {""}
    for line in prose:
        if _REMNANT.search(line.text):
            raise InputError(f"{line.place}: {quoted(line.text)} is a TLE line that is cut short or damaged")
        if _without_digits(line.text.removeprefix("0 ")) in series:
            raise _stray(line)
    count = f" and {len(prose) - 1:,} more lines are" if len(prose) > 1 else " is"
    log("warning", f"{prose[0].place}: {quoted(prose[0].text)}{count} no part of a TLE, and passed over")


def _without_digits(name: str) -> str:
    return re.sub(r"\d+", "", name)


def _stray(line: _Line) -> InputError:
    return InputError(f"{line.place}: {quoted(line.text)} is not OMM or OEM, nor a name with a TLE after it")


def _elements(name: str, first: _Line, second: _Line) -> ElementSet:
    first_place, second_place = first.place, second.place
    # A second line that has lost a digit of its mean motion would pass, so the first must lack one too.
    unchecked = first.lacks_checksum
    number, designator, year, day, fraction, sign, mantissa, exponent, theory = _fields(
        _FIRST, first, unchecked
    )
    again, inclination, node, eccentricity, perigee, anomaly, motion = _fields(
        _SECOND, second, unchecked and second.lacks_checksum
    )
    if from_alpha5(again) != from_alpha5(number):
        raise InputError(f"{second_place}: is for satellite {again}, but the line before is for {number}")
    if theory not in (None, *SGP4_EPHEMERIS_TYPES):
        meaning = _THEORIES.get(theory, "an unknown theory")
        raise InputError(f"{first_place}: ephemeris type {theory} is {meaning}, which SGP4 cannot propagate")
    try:
        epoch_unix_s = parse_unix_s(f"{19 if year >= '57' else 20}{year}-{day:0>3}{fraction}")
    except ValueError as error:
        raise InputError(f"{first_place}: the epoch's day {day} {error}") from None
    elements = ElementSet(
        name=name,
        number=from_alpha5(number),
        epoch_unix_s=epoch_unix_s,
        revolutions_per_day=float(motion),
        eccentricity=float(f"0.{eccentricity:0>7}"),
        inclination_deg=float(inclination),
        node_deg=float(node),
        perigee_deg=float(perigee),
        anomaly_deg=float(anomaly),
        bstar=float(f"{sign}0.{mantissa}e{int(exponent)}"),
        designator=designator_in(designator or ""),
    )
    return checked(elements, second_place)


def _fields(layout: re.Pattern[str], line: _Line, unchecked: bool) -> tuple[str, ...]:
    """Return a line's fields, after verifying its checksum unless it is `unchecked`."""
    text = line.raw
    if text[0] == "1" and _IN_COLUMNS.fullmatch(text):
        for at, zero in _ZERO_IF_BLANK.items():
            if text[at : at + len(zero)].isspace():
                text = text[:at] + zero + text[at + len(zero) :]
    if unchecked:
        text = text.ljust(_COLUMNS_BEFORE_CHECKSUM) + "0"
    match = layout.fullmatch(one_line(text))
    if not match:
        raise InputError(f"{line.place}: a field of this TLE line is missing, cut short or not a number")
    digit, expected = line.text[-1], sum(line.text[:-1].encode().translate(_CHECKSUM_VALUES)) % 10
    if not unchecked and int(digit) != expected:
        raise InputError(f"{line.place}: wrong checksum: the line ends in {digit}, but adds up to {expected}")
    return match.groups()
