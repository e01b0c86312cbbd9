"""Turning a scenario's files of elements or ephemerides into its satellites, and warning of any left out."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from fnmatch import translate
from functools import lru_cache, partial
from itertools import compress
from statistics import median

import numpy as np
from msgspec.structs import replace
from scipy.spatial import KDTree

from common.errors import InputError
from common.limits import MAX_SATELLITES
from common.logs import log
from ground.mesh.permanent import permanent_links
from ground.network.base import Floats
from ground.network.earth import DAY_S
from ground.network.propagation import Sgp4Orbits, real_orbits
from ground.network.spec import Catalogue, Elements
from sim.model.files.archives import File
from sim.model.files.elements.arcs import Segment
from sim.model.files.elements.checks import check_count
from sim.model.files.elements.ephemerides import (
    Trajectory,
    first_shared_instant_s,
    for_run,
    trajectories,
)
from sim.model.files.elements.identity import (
    ElementSet,
    bare_words,
    distinct,
    doubtful_pairs,
    fewest_satellites,
    named,
)
from sim.model.files.elements.read import read_elements
from sim.model.scenario.topology import Constellation, Filter

_TERMINALS = 4
_RANGE_KM = 5000.0
# A low orbit's position is by then tens of kilometres out, or more.
_STALE_DAYS = 7
_NAMES_SHOWN = 100
# Fresh elements put a satellite this near to where its ephemeris does.
_TWIN_M = 10e3


@lru_cache(maxsize=2)
def _read(
    files: tuple[File, ...], label: str, is_filtered: bool
) -> tuple[list[ElementSet], list[Trajectory]]:
    sets: list[ElementSet] = []
    segments: list[Segment] = []
    check_fleet = None if is_filtered else partial(_check_fleet, label=label)
    for count, file in enumerate(files):
        for one in read_elements(*file, check_fleet):
            if isinstance(one, Segment):
                segments.append(one)
            else:
                sets.append(replace(one, file=count))
        check_count(len(sets) + len(segments), label)
    if check_fleet:
        check_fleet(fewest_satellites((one.name, one.object_id) for one in segments))
    return sets, trajectories(segments)


@lru_cache(maxsize=8)
def load_catalogue(
    files: tuple[File, ...],
    constellation: Constellation,
    start_unix_s: float | None,
    duration_s: float | None,
    reserved: frozenset[str],
) -> Catalogue:
    """Return the satellites: first those with elements, and then those with an ephemeris.

    The result is cached, so that a study of thousands of seeds reads, assigns and warns once.
    """
    label = files[0].label + (f" and {len(files) - 1:,} more" if files[1:] else "")
    given, flown = _read(files, label, constellation.filter != Filter())
    given, superseded = distinct(given, start_unix_s)
    sets, flown = _chosen(_without_ephemeris(given, flown, label), flown, constellation.filter, label)
    _warn(label, "repeated element sets left out", [_title(one) for one in superseded])
    _warn_of_doubtful_pairs(sets, flown, label)
    if start_unix_s is None:
        # In whole seconds, since each form rounds an epoch in its own way.
        start_unix_s = (
            first_shared_instant_s(flown) if flown else float(round(median(one.epoch_unix_s for one in sets)))
        )
    everyone = named([*sets, *(one.elements for one in flown)], reserved)
    sets, fitted = everyone[: len(sets)], everyone[len(sets) :]
    _warn_if_stale(sets, start_unix_s, label)
    sets = _in_orbit(sets, start_unix_s, label) if sets else []
    satellites = [*sets, *fitted]
    if not satellites:
        raise InputError(f"{label}: every satellite has decayed by the start, or SGP4 cannot place it")

    losses_s = Sgp4Orbits(sets, start_unix_s).losses_s(duration_s) if sets and duration_s else ()
    lost = [f"{satellites[satellite].name} at {time_s:,.0f} s" for satellite, time_s in losses_s]
    _warn(label, "satellites that decay during the run, and lose their links", lost)
    ephemerides = for_run(dict(enumerate(flown, len(sets))), start_unix_s, duration_s or 0.0, label)
    orbits = real_orbits(satellites, start_unix_s, (), ephemerides, coasting=True)
    if flown:
        _warn_of_twins(satellites, len(sets), orbits.positions_m(0.0), label)
    terminals = _TERMINALS if constellation.terminals is None else constellation.terminals
    range_m = 1e3 * (constellation.range_km or _RANGE_KM)
    links = tuple(map(tuple, permanent_links(orbits, 0, terminals, range_m).tolist()))
    return Catalogue(tuple(satellites), start_unix_s, terminals, range_m, losses_s, links, ephemerides)


def _without_ephemeris(sets: list[ElementSet], flown: list[Trajectory], label: str) -> list[Elements]:
    """Return the element sets of the satellites that have no ephemeris."""
    if not flown:
        return [one.plain() for one in sets]
    sharing: dict[object, list[ElementSet]] = defaultdict(list)
    for one in sets:
        for key in _keys(one, one.designator).items():
            sharing[key].append(one)
    uses = Counter(key for one in flown for key in _keys(one.elements, one.designator).items())
    replaced: dict[ElementSet, str] = {}
    for trajectory in flown:
        keys = _keys(trajectory.elements, trajectory.designator)
        matches = {kind: sharing.get((kind, value), []) for kind, value in keys.items()}
        same, numbered = matches.get("name", []), matches.get("number", [])
        if len(numbered) == 1 or not same:  # a batch shares its number, and then the name tells which it is
            same = same + numbered
        replaced |= {one: _title(one) for one in same}
        # Generated files give a whole fleet one designator, so these count only where they are unique.
        for kind in ("designator", "bare name"):
            if same or len(matches.get(kind, [])) != 1 or uses[kind, keys[kind]] != 1:
                continue
            twin = matches[kind][0]
            if len({twin.designator, trajectory.designator} - {""}) <= 1:
                same = [twin]
                replaced[twin] = f"{_title(twin)}, the same satellite as {trajectory.elements.name}"
    _warn(label, "element sets left out for an ephemeris", list(replaced.values()))
    return [one.plain() for one in sets if one not in replaced]


def _keys(one: Elements, designator: str) -> dict[str, object]:
    """Return what a satellite can be recognised by in another file."""
    keys = {
        "name": one.name.casefold(),
        "number": one.number,
        "designator": designator,
        "bare name": bare_words(one.name),
    }
    return {kind: value for kind, value in keys.items() if value}


def _warn_of_doubtful_pairs(sets: list[Elements], flown: list[Trajectory], label: str) -> None:
    by_id = defaultdict(list)
    for one in flown:
        by_id[one.designator or one.elements.number].append(one.elements)
    # More than two with one id are a generated fleet.
    pairs = doubtful_pairs(sets) + [own for object_id, own in by_id.items() if object_id and len(own) == 2]
    titles = [" and ".join(map(_title, pair)) for pair in pairs]
    _warn(label, "pairs that share a name or an id, and may be the same satellite twice", titles)


def _warn_of_twins(satellites: list[Elements], first_flown: int, positions_m: Floats, label: str) -> None:
    """Warn of each ephemeris that begins where an earlier satellite is. The two may also be docked."""
    placed = np.flatnonzero(np.isfinite(positions_m).all(axis=1))
    flown = placed[placed >= first_flown]
    # Its two nearest, since one of them is the satellite itself.
    distances_m, nearest = KDTree(positions_m[placed]).query(positions_m[flown], k=2)
    twins = [
        f"{satellites[one].name} and {satellites[placed[at]].name}"
        for one, own_m, own in zip(flown, np.array(distances_m), np.array(nearest), strict=True)
        for at in own[own_m <= _TWIN_M]
        if placed[at] < one
    ]
    _warn(label, "orbits that start in one place, and may be the same satellite twice", twins)


def _chosen(
    sets: list[Elements], flown: list[Trajectory], wanted: Filter, label: str
) -> tuple[list[Elements], list[Trajectory]]:
    """Return the element sets and the ephemerides that pass the filter."""
    kept = set(_filtered([*sets, *(one.elements for one in flown)], wanted, label))
    _check_fleet(len(kept), label)
    return [one for one in sets if one in kept], [one for one in flown if one.elements in kept]


def _check_fleet(count: int, label: str) -> None:
    if count > MAX_SATELLITES:
        cause = f"{count:,} satellites is over the limit of {MAX_SATELLITES:,}"
        raise InputError(f"{label}: {cause}; choose some with constellation.filter")


def _title(one: Elements) -> str:
    return f"{one.name} ({one.number})" if one.name and one.number else one.name or str(one.number)


def _filtered(satellites: list[Elements], wanted: Filter, label: str) -> list[Elements]:
    if wanted == Filter():
        return satellites
    names = [wanted.name] if isinstance(wanted.name, str) else wanted.name or ["*"]
    # Brackets are plain text here, as in STARLINK-11072 [DTC].
    matching = {name: _matching(satellites, name.casefold().replace("[", "[[]")) for name in names}
    matched = set[Elements]().union(*matching.values())
    altitudes_km = Sgp4Orbits(satellites, 0.0).altitudes_m / 1e3
    inclinations_deg = [one.inclination_deg for one in satellites]
    kept = [
        one
        for one, altitude_km in zip(satellites, altitudes_km, strict=True)
        if _within(altitude_km, wanted.min_altitude_km, wanted.max_altitude_km)
        and _within(one.inclination_deg, wanted.min_inclination_deg, wanted.max_inclination_deg)
        and one in matched
    ]
    if not kept:
        raise InputError(
            f"{label}: constellation.filter leaves none of its {len(satellites):,} satellites, which are at "
            f"{min(altitudes_km):,.0f} to {max(altitudes_km):,.0f} km and "
            f"{min(inclinations_deg):g}° to {max(inclinations_deg):g}°, "
            f"with names such as {satellites[0].name or satellites[0].number!r}"
            + ("; a name must match whole, with * for any text" if wanted.name else "")
        )
    _warn(
        label,
        "filter.name patterns that match nothing",
        [repr(n) for n, found in matching.items() if not found],
    )
    log("info", f"{label}: the filter keeps {len(kept):,} of {len(satellites):,} satellites")
    return kept


def _matching(satellites: list[Elements], pattern: str) -> list[Elements]:
    matches = re.compile(translate(pattern)).match
    return [one for one in satellites if matches(one.name.casefold()) or matches(str(one.number))]


def _within(value: float, low: float | None, high: float | None) -> bool:
    return (low is None or value >= low) and (high is None or value <= high)


def _warn_if_stale(satellites: list[Elements], start_unix_s: float, label: str) -> None:
    ages_days = [abs(one.epoch_unix_s - start_unix_s) / DAY_S for one in satellites]
    stale = sum(age_days > _STALE_DAYS for age_days in ages_days)
    if stale:
        furthest = satellites[ages_days.index(max(ages_days))]
        epoch = datetime.fromtimestamp(furthest.epoch_unix_s, UTC)
        log(
            "warning",
            f"{label}: the elements of {stale:,} of {len(satellites):,} satellites are more than "
            f"{_STALE_DAYS} days from the start, so their positions are unreliable; "
            f"the epoch of {furthest.name}, {epoch:%Y-%m-%d}, is {max(ages_days):,.0f} days off",
        )


def _in_orbit(satellites: list[Elements], start_unix_s: float, label: str) -> list[Elements]:
    flying = Sgp4Orbits(satellites, start_unix_s).in_orbit(0.0)
    gone = [one.name for one in compress(satellites, ~flying)]
    _warn(label, "satellites left out, as decayed or at an absurd position by the start", gone)
    return list(compress(satellites, flying))


def _warn(label: str, what: str, names: Sequence[str]) -> None:
    if names:
        rest = names[_NAMES_SHOWN:]
        more = f" and {len(rest):,} more, which --log-level info lists" if rest else ""
        log("warning", f"{label}: {what} ({len(names):,}): {', '.join(names[:_NAMES_SHOWN])}{more}")
        if rest:
            log("info", f"{label}: {what}, continued: {', '.join(rest)}")
