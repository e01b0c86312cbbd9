"""Reduces orbits to a few samples, whatever model gives them.

The page knows no orbital mechanics. It turns each body about its orbit's pole from one sample to the next,
which is exact for a circular orbit however many turns lie between the two.
"""

import math
from datetime import UTC, datetime

import numpy as np
from msgspec import Struct

from ground.network import earth
from ground.network.base import Floats
from ground.network.orbiting import OrbitingNetwork

_STEP_S = 300.0
_MAX_SAMPLES = 100_000  # of all bodies together, at 16 bytes each
_MOMENT_S = 1.0


class Tracks(Struct, frozen=True):
    """The sampled orbits of the satellites, and last of the Sun.

    They are ordered by sample and then by body. The axes are the Earth's at time zero.
    `axes` holds two unit vectors in 16-bit integers, to the body and to its orbit's pole, or zeros for a
    satellite that has decayed. `sweeps_rad` holds the angle that it covers until the next sample.
    """

    start_utc: str
    span_s: float
    samples: int
    earth_rad_per_s: float
    axes: bytes
    sweeps_rad: bytes


def sample_tracks(network: OrbitingNetwork, span_s: float) -> Tracks:
    samples = min(math.ceil(span_s / _STEP_S) + 1, _MAX_SAMPLES // (len(network.satellites) + 1))
    times_s = np.linspace(0.0, span_s, samples)
    now, soon = (np.stack([_directions(network, t) for t in times_s + ahead_s]) for ahead_s in (0, _MOMENT_S))
    turns = np.cross(now, soon)
    rates_rad_per_s = np.linalg.norm(turns, axis=-1) / _MOMENT_S
    poles = _unit(turns)
    # The samples give the angle but for whole turns, which the rates settle.
    expected_rad = np.diff(times_s)[:, None] * (rates_rad_per_s[:-1] + rates_rad_per_s[1:]) / 2
    sweeps_rad = np.arctan2(earth.dot(np.cross(poles, now)[:-1], now[1:]), earth.dot(now[:-1], now[1:]))
    sweeps_rad += math.tau * np.rint((expected_rad - sweeps_rad) / math.tau)
    axes = np.rint(np.nan_to_num(np.concatenate([now, poles], axis=-1)) * np.iinfo(np.int16).max)
    return Tracks(
        start_utc=datetime.fromtimestamp(network.start_unix_s, UTC).isoformat(),
        span_s=span_s,
        samples=samples,
        earth_rad_per_s=earth.ROTATION_RAD_PER_S,
        axes=axes.astype("<i2").tobytes(),
        sweeps_rad=sweeps_rad.astype("<f4").tobytes(),
    )


def _directions(network: OrbitingNetwork, time_s: float) -> Floats:
    bodies = np.vstack(
        [network.orbits.positions_m(time_s), earth.sun_direction(network.start_unix_s + time_s)]
    )
    return _unit(network.earth_fixed_m(bodies, 0.0))


def _unit(vectors: Floats) -> Floats:
    units: Floats = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    return units
