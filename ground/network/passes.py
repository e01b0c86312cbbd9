"""Finds when satellites rise above places on the ground."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ground.network.base import Floats, Indices
from ground.network.crossings import Brackets, Scan, crossings_s, spans
from ground.network.earth import DAY_S
from ground.network.orbiting import SCAN_STEP_S, Horizons, OrbitingNetwork
from ground.network.spec import Site

# Both are whole steps, so that the samples fall where those of the network's contacts do.
_FIRST_LOOK_S, _LONGEST_LOOK_S = 30 * SCAN_STEP_S, 240 * SCAN_STEP_S


def rises(
    network: OrbitingNetwork, sites: Sequence[Site], until_s: float
) -> Iterator[tuple[float, int, int]]:
    """Yield the time, satellite and site of each rise. A pass that is under way at the start rises at 0."""
    horizons, from_s = Horizons(sites), 0.0
    while from_s < until_s:
        to_s = min(from_s + DAY_S, until_s)
        for satellite in range(len(network.fleet)):
            clearances_m = partial(network.clearances_m, horizons, satellite)
            for start_s, _, site in spans(clearances_m, len(sites), from_s, to_s, SCAN_STEP_S):
                if start_s > from_s or not from_s:
                    yield start_s, satellite, site
        from_s = to_s


def first_passes_s(network: OrbitingNetwork, satellites: Sequence[str], until_s: float) -> list[float]:
    """Find when each satellite is first above a station's mask. It is infinity if not by `until_s`.

    These are the starts of their first contacts, unless stations hear only their nearest satellite. Looking
    at all the satellites together, and no further ahead than needed, is many times as quick as `contacts`.
    """
    stations = np.arange(len(network.stations))
    numbers = np.array([network.index[name] for name in satellites], np.int64)
    firsts_s = np.full(len(numbers), np.inf)

    def clearances_m(among: Indices, pairs: Indices, times_s: Floats) -> Floats:
        """A pair is numbered by its satellite's place in `among`, and then by its station."""
        places, sites = np.divmod(pairs, len(stations))
        return network.clearances_m(network.horizons, among[places], sites, times_s)

    waiting, from_s = np.arange(len(numbers)), 0.0
    rising: list[Brackets] = []
    while len(waiting) and from_s < until_s:
        to_s = from_s + min(max(from_s, _FIRST_LOOK_S), _LONGEST_LOOK_S)
        scan, among = Scan(from_s, to_s, SCAN_STEP_S), numbers[waiting]
        values = network.clearances_m(network.horizons, among[:, None], stations, scan.times_s[:, None, None])
        firsts_s[waiting[(values[1] >= 0).any(axis=1)]] = from_s
        found = scan.brackets(partial(clearances_m, among), values.reshape(len(values), -1))
        found = found.where(~found.sets)
        places, sites = np.divmod(found.functions, len(stations))
        rising.append(found._replace(functions=waiting[places] * len(stations) + sites))
        still_waits = np.isinf(firsts_s[waiting])
        still_waits[places] = False
        waiting, from_s = waiting[still_waits], to_s
    if rising:
        brackets = Brackets.joined(rising)
        rises_s = crossings_s(partial(clearances_m, numbers), brackets)
        np.minimum.at(firsts_s, brackets.functions // len(stations), rises_s)
    return [first_s if first_s <= until_s else math.inf for first_s in firsts_s.tolist()]
