"""Reading CCSDS orbit ephemeris messages (502.0-B), as KVN or XML, without accelerations or covariances."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from xml.etree.ElementTree import Element

import numpy as np

from common.errors import InputError
from ground.network.base import Floats
from ground.network.earth import EQUATORIAL_RADIUS_M
from sim.model.files.columns import Column, Columns
from sim.model.files.elements import frames
from sim.model.files.elements.arcs import Segment, checked_arcs, clipped
from sim.model.files.elements.checks import check_count, check_epoch
from sim.model.files.elements.identity import fewest_satellites
from sim.model.files.elements.omm import kvn_lines
from sim.model.files.notation import parse_number, parse_unix_s
from sim.model.files.row import Row
from sim.model.files.text import one_line, quoted

_USEABLE = ("USEABLE_START_TIME", "USEABLE_STOP_TIME")
_REQUIRED = ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")
_METADATA = Columns(
    dict.fromkeys(["OBJECT_NAME", "OBJECT_ID", "REF_FRAME_EPOCH", *_REQUIRED], Column())
    | {key: Column(key.replace("USEABLE", "USABLE")) for key in _USEABLE},
    _REQUIRED,
)
_STATE = {"X": "km", "Y": "km", "Z": "km", "X_DOT": "km/s", "Y_DOT": "km/s", "Z_DOT": "km/s"}
_SEGMENT_START = re.compile(r"^[ \t]*+META_START", re.MULTILINE | re.IGNORECASE)
_USUAL_EPOCH = re.compile(r"(\d{4}-[\d-]{3,5})T([01]\d|2[0-3]):([0-5]\d):([0-5]\d(?:\.\d*)?)Z?", re.ASCII)
_NAME_AND_ID = re.compile(
    r"OBJECT_NAME *+[=>] *+([^<\n]++)(?:.{0,30}?\s*+.{0,30}?OBJECT_ID *+[=>]([^<\n]*+))?"
)
_FURTHEST_M = 2e9
_FASTEST_M_PER_S = 20e3


@dataclass
class WrittenSegment:
    """A segment as the file has it. A state is its place, then its epoch and six numbers."""

    place: str
    metadata: dict[str, str] = field(default_factory=dict)
    created: str = ""
    states: list[tuple[str, list[str]]] = field(default_factory=list)


def fewest_named(text: str) -> int:
    """Return how many satellites the KVN or XML has at least, by a glance at its names and ids."""
    pairs = set(_NAME_AND_ID.findall(text))
    return fewest_satellites((name, object_id.strip()) for name, object_id in pairs)


def read_kvn(text: str, label: str) -> list[Segment]:
    check_count(len(_SEGMENT_START.findall(text)), label)
    return [read_segment(written, label) for written in _kvn_segments(text, label)]


def read_xml_segment(segment: Element, place: str, created: str) -> Segment:
    metadata = {key.tag: key.text or "" for key in segment.iterfind("metadata/*")}
    written = WrittenSegment(place, metadata, created)
    for count, vector in enumerate(segment.iter("stateVector"), start=1):
        for part in vector:
            wanted = _STATE.get(part.tag)
            unit = part.get("units")
            if wanted and unit is not None and unit.lower() != wanted:
                raise InputError(
                    f"{place}, state {count}: {part.tag} must be in {wanted}, not {quoted(unit)}"
                )
        written.states.append(
            (f"state {count}", [one_line(vector.findtext(key, "")) for key in ("EPOCH", *_STATE)])
        )
    return read_segment(written, place)


def _kvn_segments(text: str, label: str) -> Iterator[WrittenSegment]:
    segment, section, created = None, "header", ""
    for number, line in kvn_lines(text):
        word, fields = line.upper(), line.split()
        if segment and section == "data" and len(fields) in (7, 10):
            segment.states.append((f"line {number}", fields[:7]))
        elif word == "META_START" and section in ("header", "data"):
            if segment:
                yield segment
            segment, section = WrittenSegment(f"{label}, segment at line {number}", {}, created), "metadata"
        elif (section, word) in (("metadata", "META_STOP"), ("covariance", "COVARIANCE_STOP")):
            section = "data"
        elif (section, word) == ("data", "COVARIANCE_START"):
            section = "covariance"
        elif word.startswith("CCSDS_OEM_VERS") and section in ("header", "data"):
            section, created = "header", ""
        elif section == "header" and word.startswith("CREATION_DATE"):
            created = line.partition("=")[2]
        elif segment and section == "metadata" and "=" in line:
            key, _, value = line.partition("=")
            segment.metadata[key.strip()] = value
        elif (section == "header" and "=" in line) or (section == "covariance" and "META" not in word):
            continue
        else:
            wanted = {"data": "an epoch with a position and a velocity", "covariance": "COVARIANCE_STOP"}
            cause = f"{quoted(line)} is not {wanted.get(section, 'KEY = VALUE')}"
            raise InputError(f"{label}, line {number}: {cause}")
    if segment:
        yield segment


def read_segment(written: WrittenSegment, label: str) -> Segment:
    """Check a segment, and turn its states into arcs in TEME and Unix time."""
    metadata = Row.of(written.place, _METADATA, written.metadata)
    missing = [key for key in _REQUIRED if key not in metadata.cells]
    if missing:
        raise metadata.error(f"{missing[0]} is missing")
    centre, frame, system = (metadata.cells[key].upper() for key in _REQUIRED)
    if centre != "EARTH":
        raise metadata.error(f"CENTER_NAME is {quoted(centre)}, and must be EARTH")
    kind = frames.frame_kind(frame)
    if kind is None:
        raise metadata.error(f"REF_FRAME is {quoted(frame)}, and must be {frames.FRAMES}")
    if system not in frames.TIME_SYSTEMS:
        raise metadata.error(
            f"TIME_SYSTEM is {quoted(system)}, and must be one of {', '.join(frames.TIME_SYSTEMS)}"
        )
    if not written.states:
        raise metadata.error("has no states")

    def place_of(state: int) -> str:
        return f"{label}, {written.states[state][0]}"

    def unix_s(key: str) -> float | None:
        if key not in metadata.cells:
            return None
        return float(frames.to_utc(np.array([metadata.unix_s(key)]), system)[0])

    arc = _states(written, label)
    _check_sizes(arc, place_of)
    arc[:, 0], arc[:, 1:] = frames.to_utc(arc[:, 0], system), 1e3 * arc[:, 1:]
    first_s, last_s = map(unix_s, _USEABLE)
    arcs = checked_arcs(frames.to_teme(arc, kind, unix_s("REF_FRAME_EPOCH")), place_of)
    arcs = [part for one in arcs for part in clipped(one, first_s or -np.inf, last_s or np.inf)]
    name, object_id = metadata.cells.get("OBJECT_NAME", ""), metadata.cells.get("OBJECT_ID", "")
    return Segment(name, object_id, written.place, arcs, _created_unix_s(written.created))


def _created_unix_s(text: str) -> float | None:
    """Return when a message was made. A date that cannot be read only leaves its age unknown."""
    try:
        return _epoch_unix_s(one_line(text))
    except ValueError:
        return None


@lru_cache(maxsize=2**14)  # the satellites of a fleet share their epochs
def _epoch_unix_s(text: str) -> float:
    usual = _USUAL_EPOCH.fullmatch(text)
    if not usual:
        return parse_unix_s(text)
    day, hours, minutes, seconds = usual.groups()
    return _epoch_unix_s(day) + (3600 * int(hours) + 60 * int(minutes)) + float(seconds)


def _states(written: WrittenSegment, label: str) -> Floats:
    """Return a row for each state. Plain numbers are converted all at once, and any others one by one."""
    with suppress(ValueError, InputError):
        epochs_s = [_epoch_unix_s(fields[0]) for _, fields in written.states]
        check_epoch(min(epochs_s), label)
        check_epoch(max(epochs_s), label)
        numbers = np.array([fields[1:] for _, fields in written.states], dtype=float)
        if np.isfinite(numbers).all():
            return np.column_stack([epochs_s, numbers])
    return np.array([_state(fields, f"{label}, {place}") for place, fields in written.states])


def _state(fields: list[str], place: str) -> list[float]:
    text = fields[0]
    try:
        state = [parse_unix_s(text)]
        for text in fields[1:]:
            state.append(parse_number(text.replace("D", "E"), ".,"))  # D is Fortran's exponent
    except ValueError as error:
        raise InputError(f"{place}: {quoted(text)} {error}") from None
    check_epoch(state[0], place)
    return state


def _check_sizes(arc_km: Floats, place_of: Callable[[int], str]) -> None:
    """Refuse a state that is too far, too fast or too deep for an Earth orbit, as one in metres would be."""
    largest = np.abs(arc_km[:, 1:].reshape(-1, 2, 3)).max(axis=2)
    wrong = (largest > np.array([_FURTHEST_M, _FASTEST_M_PER_S]) / 1e3).any(axis=1)
    wrong |= largest[:, 0] < EQUATORIAL_RADIUS_M / 2e3
    if wrong.any():
        raise InputError(f"{place_of(int(wrong.argmax()))}: is no state of an Earth orbit in km and km/s")
