"""Defines what a routing is given, and what it returns."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from common.physics.cpu import CpuModel
from common.physics.link import LinkBudget
from common.physics.radio import RadioModel
from common.protocol.messages import LinkReading
from ground.network.base import Floats, Snapshot

# Node numbers from the source to the station.
Path = list[int]

_MAX_BITS_PER_HZ = 100


@dataclass(frozen=True)
class Demand:
    """Data at a satellite that needs a route. Where not all can be routed, a lower `rank` goes first."""

    source: int
    size_bits: float
    reduction: float
    available_s: float
    rank: int = 0
    direct: bool = False


@dataclass(frozen=True)
class Physics:
    """The link budgets, radio and processor of a satellite, or of a whole fleet."""

    isl: LinkBudget
    downlink: LinkBudget
    radio: RadioModel
    cpu: CpuModel

    def gain_per_w(self, downlink: bool, distance_m: float) -> float:
        return (self.downlink if downlink else self.isl).gain_per_w(distance_m)

    def reading(self, downlink: bool, distance_m: float, rate_bps: float | None = None) -> LinkReading:
        """Return what a satellite measures of a link.

        A link of fixed rate shows the gain at which full power would give that rate by Shannon's formula.
        """
        if rate_bps is None:
            return LinkReading(self.gain_per_w(downlink, distance_m), distance_m)
        band = self.radio.band(downlink)
        snr = math.expm1(math.log(2) * min(rate_bps / band.bandwidth_hz, _MAX_BITS_PER_HZ))
        return LinkReading(snr / band.max_power_w, distance_m, rate_bps)

    def reach_m(self, downlink: bool, budgets_w: Floats) -> Floats:
        """Return how far each power budget closes the lowest mode. At the Shannon rate there is no limit."""
        band = self.radio.band(downlink)
        modes = (band.transmitter or self.radio).modes
        if not modes:
            return np.full(len(budgets_w), np.inf)
        link = self.downlink if downlink else self.isl
        return link.reach_m(modes[0].snr) * np.sqrt(np.minimum(budgets_w, band.max_power_w))

    def usable(
        self, links: Snapshot, budgets_w: Floats, own: Mapping[int, "Physics"] | None = None
    ) -> Snapshot:
        """Return the links on which each sender closes the lowest mode.

        `own` has the physics of each satellite whose hardware is not the fleet's.
        """
        if not (own or self.radio.modes or self.radio.isl.transmitter or self.radio.downlink.transmitter):
            return links
        across_m, down_m = self.reach_m(False, budgets_w), self.reach_m(True, budgets_w)
        for satellite, physics in (own or {}).items():
            across_m[satellite], down_m[satellite] = (
                physics.reach_m(down, budgets_w[[satellite]])[0] for down in (False, True)
            )
        downlink = links.b >= links.satellites
        reach_m = np.where(
            downlink,
            down_m[links.a],
            np.minimum(across_m[links.a], across_m[np.where(downlink, links.a, links.b)]),
        )
        closes = links.distances_m <= reach_m
        return links.where(closes if links.one_way is None else closes | links.one_way)


@dataclass(frozen=True)
class Problem:
    """The demands of one round, and the links on which to route them.

    Demands have distinct sources, and a `direct` one takes no relay. `closed` satellites relay for nobody,
    and `weak` ones only where there is no other route. `free_antennas` has the stations that have a limit, by
    node number, and `names` has each number's name. Only with `share_relays` may routes meet, and sources
    repeat.
    """

    links: Snapshot
    demands: Sequence[Demand]
    physics: Physics
    budgets_w: Floats
    closed: Collection[int] = ()
    weak: Collection[int] = ()
    free_antennas: Mapping[int, int] = field(default_factory=dict)
    time_limit_s: float = 5.0
    names: Sequence[str] = ()
    share_relays: bool = False


@dataclass(frozen=True)
class Solution:
    """A route for each demand, or None. A routing that minimises energy also bounds its optimum."""

    paths: list[Path | None]
    lower_bound_j_per_bit: float | None = None
    gap: float | None = None
