"""Interpolates positions between the states of an ephemeris.

An arc is an array with one state a row: the time, then position and velocity in the inertial frame. Between
two states runs the quintic that has their positions, their velocities and gravity's acceleration at both.
It needs no other state, so uneven steps, manoeuvres and an arc of just two do no harm.
"""

from collections.abc import Sequence

import numpy as np

from ground.network.base import Floats, Indices
from ground.network.earth import EQUATORIAL_RADIUS_M, GRAVITY_M3_PER_S2, dot
from ground.network.spec import Ephemeris

# Single precision holds a low orbit to half a metre.
_PACKED = np.dtype([("time_s", "<f8"), ("state", "<f4", 6)])
_J2 = 1.08262668e-3
# From the positions, velocities and accelerations at both ends to the powers of the share of the step.
_QUINTIC = np.array(
    [
        [1, 0, 0, 0, 0, 0],
        [0, 0, 1, 0, 0, 0],
        [0, 0, 0, 0, 0.5, 0],
        [-10, 10, -6, -4, -1.5, 0.5],
        [15, -15, 8, 7, 1.5, -1],
        [-6, 6, -3, -3, -0.5, 0.5],
    ]
)
_POWERS = np.arange(6)


def pack(arc: Floats) -> bytes:
    packed = np.empty(len(arc), _PACKED)
    packed["time_s"], packed["state"] = arc[:, 0], arc[:, 1:]
    return packed.tobytes()


def unpack(content: bytes) -> Floats:
    packed = np.frombuffer(content, _PACKED)
    return np.column_stack([packed["time_s"], packed["state"]])


def gravity_m_per_s2(positions_m: Floats) -> Floats:
    """Return the acceleration that an oblate Earth causes at each position."""
    squared_m2 = dot(positions_m, positions_m)[:, None]
    bulge = 1.5 * _J2 * EQUATORIAL_RADIUS_M**2 / squared_m2
    shape = 1 + bulge * (np.array([1, 1, 3]) - 5 * positions_m[:, 2:] ** 2 / squared_m2)
    pull: Floats = -GRAVITY_M3_PER_S2 * positions_m * shape / squared_m2**1.5
    return pull


def states_at(arc: Floats, times_s: Floats) -> Floats:
    """Interpolate an arc's states at times that lie within it."""
    before = np.clip(np.searchsorted(arc[:, 0], times_s, "right") - 1, 0, len(arc) - 2)
    first, last = arc[before], arc[before + 1]
    steps_s = (last[:, 0] - first[:, 0])[:, None]
    powers = ((times_s - first[:, 0])[:, None] / steps_s) ** _POWERS
    curves = _curves(first, last)
    velocities = np.einsum("np,npk->nk", _POWERS[1:] * powers[:, :-1], curves[:, 1:]) / steps_s
    return np.column_stack([times_s, np.einsum("np,npk->nk", powers, curves), velocities])


class Interpolator:
    """Interpolates every ephemeris of a catalogue, so that many satellites can be looked up at once."""

    def __init__(self, ephemerides: Sequence[Ephemeris]) -> None:
        arcs = [(one.satellite, unpack(arc)) for one in ephemerides for arc in one.arcs]
        first, last = (np.concatenate([arc[part] for _, arc in arcs]) for part in (np.s_[:-1], np.s_[1:]))
        self._owners = np.concatenate([np.full(len(arc) - 1, satellite) for satellite, arc in arcs])
        # Complex numbers sort by their real part first, so one search finds a satellite and then a time.
        self._keys = self._owners + 1j * first[:, 0]
        self._ends_s = last[:, 0].copy()
        self._curves = _curves(first, last)

    def positions_m(self, satellites: Indices, times_s: Floats) -> Floats:
        """Return the position of each satellite at its own time, or NaN where no arc covers that time."""
        steps = np.searchsorted(self._keys, satellites + 1j * times_s, "right") - 1
        starts_s, ends_s = self._keys.imag[steps], self._ends_s[steps]
        covered = (self._owners[steps] == satellites) & (starts_s <= times_s) & (times_s <= ends_s)
        shares = np.where(covered, (times_s - starts_s) / (ends_s - starts_s), np.nan)[:, None]
        positions_m: Floats = self._curves[steps, -1]
        for power in _POWERS[-2::-1]:
            positions_m = positions_m * shares + self._curves[steps, power]
        return positions_m


def _curves(first: Floats, last: Floats) -> Floats:
    """Return the coefficients of each step's quintic, indexed by step, then by power, then by axis."""
    steps_s = (last[:, 0] - first[:, 0])[:, None]
    ends = [first[:, 1:4], last[:, 1:4], first[:, 4:] * steps_s, last[:, 4:] * steps_s]
    ends += [gravity_m_per_s2(end[:, 1:4]) * steps_s**2 for end in (first, last)]
    curves: Floats = _QUINTIC @ np.stack(ends, axis=1)
    return curves
