"""What a routing is given, and what it returns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from common.physics.cpu import CpuModel
from common.physics.link import LinkBudget
from common.physics.radio import RadioModel
from ground.network.base import Floats, Snapshot

# Node numbers from the source to the station.
Path = list[int]


@dataclass(frozen=True)
class Demand:
    """Data at a satellite. Where not all can be routed, a lower `rank` goes first."""

    source: int
    size_bits: float
    reduction: float
    available_s: float
    rank: int = 0
    direct: bool = False


@dataclass(frozen=True)
class Physics:
    isl: LinkBudget
    downlink: LinkBudget
    radio: RadioModel
    cpu: CpuModel

    def gain_per_w(self, downlink: bool, distance_m: float) -> float:
        return (self.downlink if downlink else self.isl).gain_per_w(distance_m)

    def usable(self, links: Snapshot, budgets_w: Floats) -> Snapshot:
        """The links on which both ends can close the lowest mode. At the Shannon rate, all are."""
        if not self.radio.modes:
            return links
        downlink = links.b >= links.satellites
        budget_w = np.minimum(budgets_w[links.a], budgets_w[np.where(downlink, links.a, links.b)])
        reach_m = [
            link.reach_m(self.radio.modes[0].snr) * np.sqrt(np.minimum(budget_w, band.max_power_w))
            for link, band in ((self.downlink, self.radio.downlink), (self.isl, self.radio.isl))
        ]
        return links.where(links.distances_m <= np.where(downlink, reach_m[0], reach_m[1]))


@dataclass(frozen=True)
class Problem:
    """Demands have distinct sources, and a `direct` one takes no relay.

    `closed` satellites relay for nobody, and `weak` ones only where there is no other way.
    `free_antennas` holds the stations that have a limit, by node number.
    """

    links: Snapshot
    demands: Sequence[Demand]
    physics: Physics
    budgets_w: Floats
    closed: Collection[int] = ()
    weak: Collection[int] = ()
    free_antennas: Mapping[int, int] = field(default_factory=dict)
    time_limit_s: float = 5.0


@dataclass(frozen=True)
class Solution:
    """A path for each demand, or None. A routing that minimises energy also bounds its optimum."""

    paths: list[Path | None]
    lower_bound_j_per_bit: float | None = None
    gap: float | None = None
