"""Checking the arcs of an ephemeris, joining them, and thinning them to what interpolation needs."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from common.errors import InputError
from common.logs import log
from ground.network.base import Floats, Indices
from ground.network.ephemeris import gravity_m_per_s2, states_at

Span = tuple[float, float]

# Interpolation is good to a few hundred metres over a sixth of an orbit. A longer step is a gap.
_MAX_STEP_RAD = 1.1
# By this share of its length a step may miss what its velocities give, as a manoeuvre makes it do.
_MAX_MISMATCH = 0.03
_LEAP_S = 1.0
_THINNING_M = 10.0
# Two predictions of one satellite are nearer than this.
_APART_M = 1e6
SLACK_S = 1e-3


@dataclass(frozen=True, eq=False)
class Segment:
    """A part of one satellite's ephemeris. Its arcs are in TEME and Unix time."""

    name: str
    object_id: str
    place: str
    arcs: list[Floats]
    created_unix_s: float | None = None


def checked_arcs(states: Floats, place_of: Callable[[int], str]) -> list[Floats]:
    """Check that each state follows from the one before, and cut the states into arcs.

    A cut falls at each gap, and at an epoch that is given twice, as it is before and after a manoeuvre.
    """
    first, last = states[:-1], states[1:]
    steps_s = last[:, 0] - first[:, 0]
    backwards = steps_s < -_LEAP_S
    if backwards.any():
        raise InputError(
            f"{place_of(int(backwards.argmax()) + 1)}: its epoch is before that of the state above"
        )
    speeds, radii_m = (np.linalg.norm(states[:, part], axis=1) for part in (np.s_[4:], np.s_[1:4]))
    rates_rad_per_s = speeds / radii_m
    joined = (steps_s > SLACK_S) & (
        steps_s * np.maximum(rates_rad_per_s[:-1], rates_rad_per_s[1:]) <= _MAX_STEP_RAD
    )
    pulls, step_s = gravity_m_per_s2(states[:, 1:4]), steps_s[:, None]
    expected_m = step_s * (first[:, 4:] + last[:, 4:]) / 2 + step_s**2 * (pulls[:-1] - pulls[1:]) / 12
    misses_m = np.linalg.norm(last[:, 1:4] - first[:, 1:4] - expected_m, axis=1)
    wrong = joined & (misses_m > speeds[1:] * (_MAX_MISMATCH * steps_s + _LEAP_S))
    if wrong.any():
        at = int(wrong.argmax())
        cause = f"is {misses_m[at] / 1e3:,.0f} km from where the velocities lead from the state above"
        raise InputError(f"{place_of(at + 1)}: {cause}")
    return [arc for arc in np.split(states, np.flatnonzero(~joined) + 1) if len(arc) > 1]


def clipped(arc: Floats, from_s: float, until_s: float) -> list[Floats]:
    """Return the part of an arc between two times, as a list that is empty if there is none."""
    from_s, until_s = max(from_s, arc[0, 0]), min(until_s, arc[-1, 0])
    if until_s - from_s <= SLACK_S:
        return []
    if (from_s, until_s) == (arc[0, 0], arc[-1, 0]):
        return [arc]
    first, last = states_at(arc, np.array([from_s, until_s]))
    return [np.vstack([first, arc[(arc[:, 0] > from_s + SLACK_S) & (arc[:, 0] < until_s - SLACK_S)], last])]


def stitched(segments: Sequence[Segment]) -> list[Floats]:
    """Return one satellite's arcs in order of time, without overlaps.

    Where two overlap, the one that was created later counts, and one with no date is the oldest. Failing
    that, the one that begins later counts.
    """
    given = [
        (segment.created_unix_s or 0.0, arc[0, 0], arc, segment.place)
        for segment in segments
        for arc in segment.arcs
    ]
    arcs: list[Floats] = []
    last_created_unix_s, last_start_s, last_place = 0.0, None, ""
    for created_unix_s, start_s, arc, place in sorted(given, key=lambda entry: entry[:2]):
        miss_m = _lay_over(arcs, arc)
        if miss_m > _APART_M:
            cause = f"another segment of this name and id is over {_APART_M / 1e3:,.0f} km away"
            raise InputError(f"{place}: {cause}; give each satellite its own name")
        if start_s == last_start_s and last_created_unix_s in (0.0, created_unix_s) and miss_m > _THINNING_M:
            reason = "it is listed later" if created_unix_s == last_created_unix_s else "only it has a date"
            log(
                "warning",
                f"{place}: overlaps {last_place} from the same start, {miss_m / 1e3:,.1f} km away, and no "
                f"CREATION_DATE tells which is newer; it counts because {reason}",
            )
        last_created_unix_s, last_start_s, last_place = created_unix_s, start_s, place
    return arcs


def _lay_over(arcs: list[Floats], arc: Floats) -> float:
    """Put an arc among others, in place of what it covers, and return how far from that it flies."""
    from_s, until_s = arc[0, 0], arc[-1, 0]
    first = bisect_right(arcs, from_s, key=lambda one: one[-1, 0])
    stop = bisect_left(arcs, until_s, key=lambda one: one[0, 0])
    covered, miss_m = arcs[first:stop], 0.0
    if covered:
        shared_s = np.array([max(from_s, covered[0][0, 0])])
        miss_m = float(np.linalg.norm((states_at(covered[0], shared_s) - states_at(arc, shared_s))[0, 1:4]))
    before = [part for older in covered for part in clipped(older, -np.inf, from_s)]
    after = [part for older in covered for part in clipped(older, until_s, np.inf)]
    if before or first > 0:
        before += _bridge(before[-1] if before else arcs[first - 1], arc)
    if not after and stop < len(arcs):
        after = _bridge(arc, arcs[stop])
    arcs[first:stop] = [*before, arc, *after]
    return miss_m


def _bridge(before: Floats, after: Floats) -> list[Floats]:
    """Return an arc across a break of one step, as between one day's file and the next, or else none."""
    if after[0, 0] <= before[-1, 0]:
        return []
    step_s = max(np.median(np.diff(arc[:, 0])) for arc in (before, after))
    return [np.stack([before[-1], after[0]])] if after[0, 0] - before[-1, 0] <= step_s + _LEAP_S else []


def spans(arcs: Sequence[Floats]) -> list[Span]:
    """Return the spans of time that the arcs cover without a break."""
    found: list[Span] = []
    for arc in arcs:
        from_s = found.pop()[0] if found and arc[0, 0] <= found[-1][1] + SLACK_S else arc[0, 0]
        found.append((float(from_s), float(arc[-1, 0])))
    return found


def coasted(state: Floats, for_s: float) -> Floats:
    """Return the state `for_s` later, which must be no more than a few seconds."""
    pull = gravity_m_per_s2(state[None, 1:4])[0]
    later: Floats = state + for_s * np.concatenate([[1.0], state[4:] + pull * for_s / 2, pull])
    return later


def thinned(arc: Floats) -> Floats:
    """Return the arc with fewer states. Its steps are halved until they give back every state left out."""
    kept = np.array([0, len(arc) - 1])
    firsts, lasts = kept[:1], kept[1:]  # of the steps that are still in doubt
    while (lasts - firsts > 1).any():
        middles = (firsts + lasts) // 2
        # Most steps that are too long show it at their middle, which spares a look at the rest.
        coarse = _misses_m(arc, kept, middles) > _THINNING_M
        if not coarse.all():
            lengths = (lasts - firsts)[~coarse]
            offsets = np.cumsum(lengths) - lengths
            inside = np.repeat(firsts[~coarse] - offsets, lengths) + np.arange(lengths.sum())
            coarse[~coarse] = np.maximum.reduceat(_misses_m(arc, kept, inside), offsets) > _THINNING_M
        kept = np.union1d(kept, middles[coarse])
        firsts = np.concatenate([firsts[coarse], middles[coarse]])
        lasts = np.concatenate([middles[coarse], lasts[coarse]])
        firsts, lasts = firsts[lasts - firsts > 1], lasts[lasts - firsts > 1]
    return arc.take(kept, 0)


def _misses_m(arc: Floats, kept: Indices, states: Indices) -> Floats:
    """Return how far some of an arc's states are from where the kept ones put the satellite."""
    misses_m: Floats = np.linalg.norm(states_at(arc[kept], arc[states, 0])[:, 1:4] - arc[states, 1:4], axis=1)
    return misses_m
