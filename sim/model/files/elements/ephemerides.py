"""Gathering the segments of ephemerides into satellites, and cutting out the part that a run needs."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from dataclasses import replace as changed
from datetime import UTC, datetime

import numpy as np
from msgspec.structs import replace

from common.errors import InputError
from common.limits import MAX_MESSAGE_BYTES
from common.logs import log
from ground.network.base import Floats
from ground.network.earth import DAY_S
from ground.network.ephemeris import pack
from ground.network.propagation import fitted_elements
from ground.network.spec import Elements, Ephemeris
from sim.model.files.elements.arcs import SLACK_S, Segment, Span, clipped, coasted, spans, stitched, thinned
from sim.model.files.elements.identity import MIN_RENEWAL_S, bare_words, designator_in, is_real_id, name_words
from sim.model.files.elements.omm import catalogue_number

# The rest of the planner's configuration needs the other quarter.
_MAX_PACKED_BYTES = MAX_MESSAGE_BYTES * 3 // 4
# How far past the run's end a planner can see, by what fits.
_LOOK_AHEAD_S = (np.inf, DAY_S, 6 * 3600.0)
# A run may end on the last state, and a direction of flight is found by looking a moment on.
_GRACE_S = 2.0


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A satellite that has an ephemeris. Its `elements` are fitted to the last state."""

    elements: Elements
    arcs: list[Floats]
    place: str
    designator: str


def trajectories(segments: Iterable[Segment]) -> list[Trajectory]:
    """Return the satellites in the order of their ids and names, whatever the files' order was."""
    by_id: dict[tuple[str, ...], dict[tuple[str, ...], list[Segment]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for segment in _with_one_id_a_name(list(segments)):
        object_id = designator_in(segment.object_id) or segment.object_id
        by_id[_naturally(object_id)][_naturally(segment.name)].append(segment)
    found: list[Trajectory] = []
    for _, by_name in sorted(by_id.items()):
        by_name = dict(sorted(by_name.items()))
        renamed = _as_one(list(by_name.values()))
        found += [renamed] if renamed else map(_trajectory, by_name.values())
    return found


def _with_one_id_a_name(segments: list[Segment]) -> list[Segment]:
    """Give one id to the segments of a name, where they have its number, its designator or a placeholder."""
    ids: dict[tuple[str, ...], set[str]] = defaultdict(set)
    for segment in segments:
        if is_real_id(segment.object_id):
            ids[name_words(segment.name)].add(designator_in(segment.object_id) or segment.object_id)
    chosen = {}
    for words, own in ids.items():
        numbered = [one for one in own if catalogue_number(one)]
        if words and len(own) == 1:
            chosen[words] = min(own)
        elif words and len(own) == 2 and len(numbered) == 1 and any(map(designator_in, own)):
            chosen[words] = numbered[0]
    return [changed(one, object_id=chosen.get(name_words(one.name), one.object_id)) for one in segments]


def _as_one(namesakes: list[list[Segment]]) -> Trajectory | None:
    """Return the one satellite that the segments of one id and several names are, or None if they are not.

    Generated files may give a whole fleet one id. A satellite's own names differ only by a remark, or else
    each one takes over later, or comes in a later issue.
    """
    object_id = namesakes[0][0].object_id
    if len(namesakes) == 1 or not is_real_id(object_id):
        return None
    starts_s = [min((arc[0, 0] for one in own for arc in one.arcs), default=0.0) for own in namesakes]
    issues_s = [max(one.created_unix_s or 0.0 for one in own) for own in namesakes]
    names = [own[0].name for own in namesakes]
    stems = set(map(bare_words, names))
    are_aliases = len(stems) == 1 and not stems.isdisjoint(map(name_words, names))
    if not (are_aliases or _are_in_turn(starts_s) or (all(issues_s) and _are_in_turn(issues_s))):
        return None
    _, _, name = max(zip(issues_s if all(issues_s) else starts_s, starts_s, names, strict=True))
    try:
        renamed = _trajectory([changed(one, name=name) for own in namesakes for one in own])
    except InputError:  # they are far apart
        return None
    log("warning", f"{renamed.place}: {object_id} goes by several names, and is one satellite, {name}")
    return renamed


def _are_in_turn(times_s: Sequence[float]) -> bool:
    return bool(np.diff(sorted(times_s)).min() >= MIN_RENEWAL_S)


def first_shared_instant_s(fleet: Iterable[Trajectory]) -> float:
    """Return the first whole second, in Unix time, by which every ephemeris has begun."""
    return float(np.ceil(max(one.arcs[0][0, 0] for one in fleet) - SLACK_S))


def for_run(
    fleet: Mapping[int, Trajectory], start_unix_s: float, duration_s: float, label: str
) -> tuple[Ephemeris, ...]:
    """Pack what a run needs of each ephemeris, and as much beyond its end as fits in the planner's message.

    The keys of `fleet` are the satellites' places in the catalogue.
    """
    ends_s = {satellite: _covered_until_s(one, start_unix_s, duration_s) for satellite, one in fleet.items()}
    arcs, needed_bytes = {}, 0
    for satellite, one in fleet.items():
        arcs[satellite] = _from_start(one.arcs, start_unix_s)
        needed_bytes += sum(map(len, _packed(arcs[satellite], duration_s + _LOOK_AHEAD_S[-1])))
        if needed_bytes > _MAX_PACKED_BYTES:
            raise InputError(
                f"{label}: the run needs about {needed_bytes * len(fleet) / len(arcs) / 2**20:,.0f} MiB of "
                f"ephemerides, over the limit of {_MAX_PACKED_BYTES // 2**20} MiB; shorten duration_s, or "
                "choose some with constellation.filter"
            )
    for ahead_s in _LOOK_AHEAD_S:
        until_s = duration_s + ahead_s
        packed = {satellite: _packed(own, until_s) for satellite, own in arcs.items()}
        if sum(len(arc) for own in packed.values() for arc in own) <= _MAX_PACKED_BYTES:
            break
    return tuple(
        Ephemeris(satellite, min(ends_s[satellite], until_s), own) for satellite, own in packed.items()
    )


def _packed(arcs: Sequence[Floats], until_s: float) -> tuple[bytes, ...]:
    return tuple(pack(part) for arc in arcs for part in clipped(arc, -np.inf, until_s))


def utc(unix_s: float) -> str:
    return f"{datetime.fromtimestamp(round(unix_s), UTC):%Y-%m-%dT%H:%M:%SZ}"


def _trajectory(segments: Sequence[Segment]) -> Trajectory:
    first, arcs = segments[0], stitched(segments)
    if not arcs:
        raise InputError(f"{first.place}: needs two useable states, less than a sixth of an orbit apart")
    elements = fitted_elements(arcs[-1][-1]) or fitted_elements(arcs[0][0])
    if elements is None:
        raise InputError(f"{first.place}: its states are not those of an orbit round the Earth")
    number = catalogue_number(first.object_id) or 0
    elements = replace(elements, name=first.name or first.object_id, number=number)
    return Trajectory(
        elements, arcs, first.place, designator_in(first.object_id) or designator_in(first.name)
    )


def _covered_until_s(one: Trajectory, start_unix_s: float, duration_s: float) -> float:
    """Return how long after the start the ephemeris has no break, or raise InputError if the run has one."""
    covered: list[Span] = spans(one.arcs)
    for from_s, until_s in covered:
        if from_s - SLACK_S <= start_unix_s and start_unix_s + duration_s <= until_s + SLACK_S:
            return until_s + SLACK_S - start_unix_s
    shown = " and ".join(f"{utc(from_s)} to {utc(until_s)}" for from_s, until_s in covered[:4])
    run = (
        f"from {utc(start_unix_s)} to {utc(start_unix_s + duration_s)}"
        if duration_s
        else f"at {utc(start_unix_s)}"
    )
    raise InputError(
        f"{one.place}: the run, {run}, goes outside the span of the ephemeris of {one.elements.name!r}, "
        f"which covers {shown}{' and more' if covered[4:] else ''}; change start or duration_s"
    )


def _from_start(arcs: Sequence[Floats], start_unix_s: float) -> list[Floats]:
    """Return the arcs from the run's start on, thinned, with their times counted from that start."""
    ahead = []
    for arc in arcs:
        if arc[-1, 0] >= start_unix_s - SLACK_S:
            first = min(max(np.searchsorted(arc[:, 0], start_unix_s, "right") - 1, 0), len(arc) - 2)
            ahead.append(thinned(arc[first:]) - [start_unix_s, *[0] * 6])
    ahead[0][0, 0] = min(ahead[0][0, 0], 0.0)  # it may begin within the slack
    return [*ahead, np.stack([ahead[-1][-1], coasted(ahead[-1][-1], _GRACE_S)])]


def _naturally(text: str) -> tuple[str, ...]:
    """Return a sort key that puts SAT 2 before SAT 10, and takes no notice of letter case."""
    return tuple(
        part.rjust(12, "0") if part.isdigit() else part for part in re.split(r"(\d+)", text.casefold())
    )
