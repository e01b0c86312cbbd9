"""Works out when each link is up, from snapshots of the network."""

import math

import numpy as np
from msgspec import Struct

from ground.network.base import Network
from ground.network.orbiting import OrbitingNetwork

_STEP_S, _DRAWN_STEP_S = 30.0, 1.0
_MAX_SAMPLES = 3_000
_MAX_POSITIONS = 400_000  # satellites times samples, which is what the snapshots cost
_MAX_SPELLS = 150_000
# With samples further apart than this, a link is drawn only between two that both have it.
_COARSE_S = 60.0


class Links(Struct, frozen=True):
    """The times in which links are up.

    `spells` has four 16-bit integers for each: the link's two ends, and its first and last sample.
    """

    step_s: float
    coarse: bool
    spells: bytes


def sample_links(network: Network, span_s: float) -> Links:
    in_orbit = isinstance(network, OrbitingNetwork)
    wanted_s = _STEP_S if in_orbit else _DRAWN_STEP_S
    samples = min(math.ceil(span_s / wanted_s) + 1, _MAX_SAMPLES, _MAX_POSITIONS // len(network.satellites))
    step_s = span_s / max(samples - 1, 1)
    # One number for each link at each sample, with a gap between links, so that a spell is a run of numbers.
    stride = samples + 1
    seen = np.sort(np.concatenate([network.snapshot(n * step_s).keys() * stride + n for n in range(samples)]))
    keys, first = np.divmod(seen[np.diff(seen, prepend=-2) > 1], stride)
    last = seen[np.diff(seen, append=np.iinfo(np.int64).max) > 1] % stride
    spells = np.stack([*np.divmod(keys, len(network.names)), first, last], axis=-1)
    coarse = in_orbit and step_s > _COARSE_S
    if coarse:
        spells = spells[(last > first) & (spells[:, 1] < len(network.satellites))]
    longest = np.argsort(spells[:, 2] - spells[:, 3], kind="stable")[:_MAX_SPELLS]
    return Links(step_s, coarse, spells[np.sort(longest)].astype("<u2").tobytes())
