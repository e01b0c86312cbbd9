"""Adds up a row's runs: the volume, the energy, the tasks by priority, and the delivery times."""

import math
from collections import Counter
from collections.abc import Iterable
from itertools import accumulate

from msgspec import Struct

from sim.model.results.priorities import Counts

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


class Tally(Struct, frozen=True):
    """Counts a row's tasks.

    `by_priority` has each priority, its tasks and those of them on time. It leaves out those `not_due`.
    `may_end_early` says that some task falls due after its run's end, whether it was delivered or not.
    """

    by_priority: list[tuple[float, int, int]]
    not_due: int = 0
    may_end_early: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether a release without priorities, or tasks not yet due, would have counted the same."""
        return not self.may_end_early and all(priority == 1 for priority, _, _ in self.by_priority)


def counts_of(tallies: Iterable[Tally]) -> Counts:
    """Add up tallies by priority."""
    counts: dict[float, tuple[int, int]] = {}
    for tally in tallies:
        for priority, tasks, delivered in tally.by_priority:
            earlier_tasks, earlier_delivered = counts.get(priority, (0, 0))
            counts[priority] = (earlier_tasks + tasks, earlier_delivered + delivered)
    return counts


def totals_of(downlink_bits: float, energy_j: float, latencies_s: Iterable[float]) -> Totals:
    bins = Counter(round(math.log(max(latency_s, _LEAST_S), _BIN_RATIO)) for latency_s in latencies_s)
    return Totals(downlink_bits, energy_j, dict(bins))


def added(parts: Iterable[Totals]) -> Totals:
    downlink_bits, energy_j, bins = 0.0, 0.0, Counter[int]()
    for part in parts:
        downlink_bits, energy_j = downlink_bits + part.downlink_bits, energy_j + part.energy_j
        bins.update(part.latency_bins)
    return Totals(downlink_bits, energy_j, dict(bins))
