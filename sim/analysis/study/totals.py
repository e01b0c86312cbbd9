"""Adds up a row's runs: the volume, the energy, and how the delivery times are spread."""

import math
from collections import Counter
from collections.abc import Iterable
from itertools import accumulate

from msgspec import Struct

# Times are counted in bins this wide, so that batches add up in little memory.
_BIN_RATIO = 1.002
_LEAST_S = 1e-9


class Totals(Struct, frozen=True):
    downlink_bits: float
    energy_j: float
    latency_bins: dict[int, int]

    def latency_s(self, share: float) -> float | None:
        """Return the least time within which this share of the arrivals came, to 0.1%."""
        bins = sorted(self.latency_bins)
        counts = list(accumulate(self.latency_bins[one] for one in bins))
        enough = (one for one, count in zip(bins, counts, strict=True) if count >= share * counts[-1] - 1e-9)
        return _BIN_RATIO ** next(enough) if bins else None


def totals_of(downlink_bits: float, energy_j: float, latencies_s: Iterable[float]) -> Totals:
    bins = Counter(round(math.log(max(latency_s, _LEAST_S), _BIN_RATIO)) for latency_s in latencies_s)
    return Totals(downlink_bits, energy_j, dict(bins))


def added(parts: Iterable[Totals]) -> Totals:
    downlink_bits, energy_j, bins = 0.0, 0.0, Counter[int]()
    for part in parts:
        downlink_bits, energy_j = downlink_bits + part.downlink_bits, energy_j + part.energy_j
        bins.update(part.latency_bins)
    return Totals(downlink_bits, energy_j, dict(bins))
