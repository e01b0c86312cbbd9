"""The links on which a round of routing can rely."""

import math
from functools import lru_cache

import numpy as np

from ground.network.base import Network, Snapshot

# A snapshot of more satellites than this takes longer than routing on it.
_LARGE_FLEET = 2000
# In such a fleet, all the rounds within a tick of this length share one snapshot.
_TICK_S = 5.0


class Topology:
    """Takes snapshots of the network for rounds, and keeps the latest."""

    def __init__(self, network: Network) -> None:
        self._is_ticked = len(network.satellites) > _LARGE_FLEET
        self._snapshot = lru_cache(maxsize=16)(network.snapshot)
        self._between = lru_cache(maxsize=4)(self._up_at_both)

    def has_crosslinks(self, time_s: float) -> bool:
        """Return whether any crosslink is up at a time."""
        links = self._snapshot(self._tick_s(time_s))
        return bool((links.b < links.satellites).any())

    def up_for(self, time_s: float, span_s: float) -> Snapshot:
        """Return the links that are up both at a time and `span_s` later.

        In a large fleet, the span is widened to whole ticks.
        """
        if not span_s:
            return self._snapshot(time_s)
        until_s = time_s + span_s
        if self._is_ticked:
            until_s = math.ceil(until_s / _TICK_S) * _TICK_S
        return self._between(self._tick_s(time_s), until_s)

    def _tick_s(self, time_s: float) -> float:
        """Return the start of the tick that a time falls in, or the time itself unless the fleet is large."""
        return time_s // _TICK_S * _TICK_S if self._is_ticked else time_s

    def _up_at_both(self, from_s: float, until_s: float) -> Snapshot:
        """Return the links of the first time that are also up at the second."""
        links = self._snapshot(from_s)
        return links.where(np.isin(links.keys(), self._snapshot(until_s).keys(), assume_unique=True))
