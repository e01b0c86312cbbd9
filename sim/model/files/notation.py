"""Parsers for numbers, angles and times as people write them. Each raises ValueError with the cause."""

import math
import re
from calendar import isleap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

_SIMPLE = re.compile(r"[+-]?\d{1,99}(\.(\d\d?|\d{4,})([eE][+-]?\d\d?)?)?", re.ASCII)  # in any style
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u2019.,])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_MILLIONS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})+")
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+(e[+-]?\d+)?", re.IGNORECASE)
# What a word processor puts for a minus, and an East Asian keyboard for digits.
_TO_ASCII = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63", "-"))
_TO_ASCII |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_PART = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW]?) ?(?P<sign>[+-]?) ?(?P<degrees>{_PART})"
    rf"(?:(?: ?[°D:-] ?| )(?P<minutes>{_PART})"
    rf"(?:(?: ?['M:-] ?| )(?P<seconds>{_PART})(?: ?(?:\"|''))?| ?['M])?| ?°)?"
    r" ?(?P<after>[NSEW]?)",
    re.ASCII,
)
_ANGLE_MARKS = _TO_ASCII | str.maketrans("º\u02da\u2032\u2019\u2018\xb4\u2033\u201d\u201c", "°°''''\"\"\"")
_MONTHS = "january february march april may june july august september october november december"
_MONTH = r"(?P<name>[a-z]{3,9})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_CLOCK = (
    r"(?:(?:T|,? (?:at )?|_|-(?=\d\d?:\d\d:))(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>(?:[0-5]\d|60)(?:[.,]\d*)?))?(?: ?(?P<half>[ap])\.?m\.?)?)?"
)
_ZONE = r" ?(?:Z|UTCG?|GMT|UT)? ?(?:(?P<sign>[+-])(?P<hours>[01]\d|\d(?!\d))(?::?(?P<minutes>[0-5]\d))?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_EITHER_ORDER = r"(?P<first>\d\d?)[-/.](?P<next>\d\d?)[-/.](?P<year>\d{4})"
_TIMES = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/](?:(?P<month>\d\d?)[-/](?P<day>\d\d?)|(?P<ordinal>\d{3}(?:\.\d+)?))"
        + _CLOCK
        + _ZONE,
        r"(?P<year>\d{4})\.(?P<month>\d\d?)\.(?P<day>\d\d?)" + _CLOCK + _ZONE,
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)T(?P<hour>[01]\d|2[0-3])(?P<minute>[0-5]\d)"
        r"(?P<second>[0-5]\d(?:\.\d+)?)?" + _ZONE,
        _WEEKDAY + _DAY + r"(?:\.? |[-/])?" + _MONTH + r"(?:,? |[-/])?(?P<year>\d{4}|\d\d)" + _CLOCK + _ZONE,
        _WEEKDAY + _MONTH + r"[ /-]" + _DAY + r"(?:,? |[-/])(?P<year>\d{4})" + _CLOCK + _ZONE,
        _WEEKDAY + _MONTH + " " + _DAY + _CLOCK + _ZONE + r" (?P<year>\d{4})",
        r"(?P<year>\d{4})[ /-]" + _MONTH + r"[ /-]" + _DAY + _CLOCK + _ZONE,
        _EITHER_ORDER + _CLOCK + _ZONE,
    )
]
_DATED = re.compile(
    r":|\d[-/]\d+[-/]|\d\.\d+\.\d{4}|^\d{4}[-/.]\d+[-/.]|^\d{4}-\d{3}|\dT\d"
    r"|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]{0,6}\W{0,3}\d"
)
_FLAGS = dict.fromkeys(["yes", "y", "true", "t", "on", "1", "1.0", "x"], True)
_FLAGS |= dict.fromkeys(["no", "n", "false", "f", "off", "0", "0.0"], False)


@dataclass(frozen=True)
class Style:
    """How a table writes numbers and dates, which settles doubtful cells such as 1,200 and 04/05/2026.

    `marks` holds the decimal marks that its clear cells use, and `presumed_mark` is taken if there are none.
    `date_order` is dmy or mdy, if a date shows it.
    """

    marks: str = "."
    presumed_mark: str = "."
    date_order: str = ""

    @classmethod
    def of(cls, cells: Sequence[str], presumed_mark: str) -> "Style":
        dates = list(filter(None, map(re.compile(_EITHER_ORDER).match, cells)))
        orders = {"dmy" for date in dates if int(date["first"]) > 12}
        orders |= {"mdy" for date in dates if int(date["next"]) > 12}
        order = orders.pop() if len(orders) == 1 else ""
        marks = _decimal_marks(cells)
        grouping = {found[1] for found in map(_MILLIONS.fullmatch, cells) if found}
        if grouping & set(marks) or len(grouping) > 1:  # one mark does both jobs, which settles nothing
            return cls("", "", order)
        if grouping and not marks:  # the mark that does not group thousands is the decimal one
            marks = "," if "." in grouping else "."
        return cls(marks, presumed_mark, order)


PLAIN = Style()


def _decimal_marks(cells: Iterable[str]) -> str:
    """Return the marks that some cell uses in a way that can only be decimal."""
    found = (_DECIMAL.fullmatch(cell) for cell in cells if not _EITHER_WAY.fullmatch(cell))
    return "".join(sorted({match[1] for match in found if match}))


def unambiguous(number: float) -> str:
    """Write a number so that its point cannot be taken for a mark of thousands."""
    text = repr(number).removesuffix(".0")
    return text + "0" if _EITHER_WAY.fullmatch(text) else text


def parse_flag(text: str) -> bool:
    if text.casefold() not in _FLAGS:
        raise ValueError("is neither yes nor no")
    return _FLAGS[text.casefold()]


def parse_number(text: str, marks: str = ".", presumed_mark: str = ".") -> float:
    """Parse a number that may have a decimal comma or marks of thousands.

    `marks` are the decimal marks in use around it, which settle whether 1,200 is 1.2 or 1200. Without any,
    only `presumed_mark` passes for a decimal one.
    """
    if _SIMPLE.fullmatch(text):
        return float(text)
    text = text if text.isascii() else text.translate(_TO_ASCII)
    if either_way := _EITHER_WAY.fullmatch(text):
        if not marks and either_way[1] != presumed_mark:
            raise ValueError(f"has a '{either_way[1]}' that may mark decimals or thousands; write it without")
        if marks and either_way[1] not in marks:
            text = text.replace(either_way[1], "")
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    if not (_NUMBER.fullmatch(text) and math.isfinite(float(text))):
        raise ValueError("is not a number")
    return float(text)


def parse_degrees(text: str, hemispheres: str = "") -> float:
    """Parse an angle such as -33.5, 33,5° S, 33°30'S or 33 30 00 S.

    `hemispheres` holds the letter of the positive side and that of the negative side.
    """
    plain = re.sub(r"(NORTH|SOUTH|EAST|WEST)", lambda side: side[0][0], text.translate(_ANGLE_MARKS).upper())
    plain = re.sub(r" ?DEG(REES?)?\.?", "°", plain)
    plain = re.sub(r"(M ?[\d.,]+)S", r'\1"', plain)  # in 33d30m15s, s is not south
    angle = _ANGLE.fullmatch(plain)
    if not angle:
        return parse_number(text, ".,")
    letter = angle["before"] + angle["after"]
    if letter and (letter not in list(hemispheres) or angle["sign"] == "-"):
        raise ValueError(f"must have a sign or {' or '.join(hemispheres) or 'nothing'} to give its side")
    if not hemispheres and angle["minutes"] and "°" not in plain:
        raise ValueError("is not one angle")  # 5-10 is a range
    parts = [parse_number(angle[p], ".,") for p in ("degrees", "minutes", "seconds") if angle[p]]
    size_deg = sexagesimal(parts)
    return -size_deg if angle["sign"] == "-" or (letter and letter == hemispheres[1]) else size_deg


def sexagesimal(parts: Sequence[float]) -> float:
    """Return an angle in degrees, from its degrees and any minutes and seconds."""
    if not all(0 <= part < 60 for part in parts[1:]):
        raise ValueError("has 60 minutes or seconds, or more")
    if any(not part.is_integer() and any(parts[at + 1 :]) for at, part in enumerate(parts)):
        raise ValueError("has a fraction before its last part")
    return sum(part / 60.0**at for at, part in enumerate(parts))


def is_dated(text: str) -> bool:
    """Return whether a cell is written as a date or a time of day, and not as a number."""
    return bool(_DATED.search(text))


def parse_unix_s(text: str, date_order: str = "") -> float:
    """Parse a date with any time of day, which is UTC unless it says otherwise.

    `date_order` is dmy or mdy, if that is known.
    """
    text = text if text.isascii() else text.translate(_TO_ASCII)
    found = next(filter(None, (form.fullmatch(text) for form in _TIMES)), None)
    if not found:
        raise ValueError("is not a time such as 2026-04-27T12:00:00Z, 2026-117T12:00:00 or 27 Apr 2026 12:00")
    time = found.groupdict()
    hour = int(time["hour"] or 0)
    if half := time.get("half"):
        if not 1 <= hour <= 12:
            raise ValueError("has an hour that cannot go with AM or PM")
        hour = hour % 12 + (12 if half in "pP" else 0)
    clock_s = 3600 * hour + 60 * int(time["minute"] or 0)
    ahead_s = 3600 * int(time["hours"] or 0) + 60 * int(time["minutes"] or 0)
    second = float((time["second"] or "0").replace(",", "."))
    return _day_unix_s(time, date_order) + clock_s + (ahead_s if time["sign"] == "-" else -ahead_s) + second


def _day_unix_s(time: dict[str, str], date_order: str) -> float:
    year, ordinal = int(time["year"]), float(time.get("ordinal") or 1)
    month, day = int(time.get("month") or 1), int(time.get("day") or 1)
    if len(time["year"]) == 2:
        year += 1900 if year >= 57 else 2000  # as in a TLE
    if name := time.get("name", "").lower():
        month = next((n for n, full in enumerate(_MONTHS.split(), start=1) if full.startswith(name)), 0)
    if "first" in time:
        day, month = int(time["first"]), int(time["next"])
        if not date_order and day != month and max(day, month) <= 12:
            raise ValueError("may have the day or the month first; put the year first, as in 2026-04-27")
        if date_order == "mdy" or (not date_order and month > 12):
            day, month = month, day
    try:
        date = datetime(year, month, day, tzinfo=UTC)
    except ValueError:
        date = None
    if date is None or not 1 <= ordinal < (367 if isleap(year) else 366):
        raise ValueError("is not a day in the calendar")
    return date.timestamp() + 86_400 * (ordinal - 1)
