"""How long a plan takes to reach each satellite, where it travels over real links."""

import math
from functools import partial
from itertools import pairwise

from common.limits import CLOCK_TOLERANCE_S
from common.physics.allocation import at_price
from common.protocol.packets import planned_channels
from ground.config import PlannerConfig
from ground.forecast import Forecast
from ground.network.base import Network

# A plan takes this much longer than the request that it answers, since it is larger.
_UPLINK_ALLOWANCE_S = 0.01
# A request is about this large.
_REQUEST_BITS = 2000.0
# A satellite is in reach only if links still join it to a station this much later, for its answer.
_ROUND_TRIP_S = 1.0


class ControlDelays:
    """Estimates each satellite's one-way delay, so that its slots start after its plan has arrived.

    The age of a status is its delay plus the error of the satellite's clock. So an age is believed only if
    the satellite's links, or a round trip on the planner's own clock, bear it out.
    """

    def __init__(self, config: PlannerConfig, network: Network) -> None:
        self._config = config
        self._network = network
        self._forecast = Forecast(config, network)
        self._delays_s: dict[str, float] = {}
        self._reach_s = -math.inf
        self._is_in_reach: dict[str, bool] = {}

    def delay_s(self, satellite: str) -> float:
        return self._delays_s.get(satellite, 0.0)

    def longest_s(self) -> float:
        return max(self._delays_s.values(), default=0.0)

    def hear(self, satellite: str, clock_s: float, now_s: float, round_trip_s: float) -> None:
        """Update a satellite's delay from the age of a status that it stamped at `clock_s`.

        `round_trip_s` is how long the satellite took to answer its last plan.
        """
        age_s = now_s - clock_s
        if abs(age_s) > CLOCK_TOLERANCE_S:
            links_s = self._over_links_s(satellite, now_s)
            if abs(age_s - links_s) > CLOCK_TOLERANCE_S + links_s / 2:
                age_s = max(links_s, min(age_s, round_trip_s))
        self._delays_s[satellite] = max(age_s, 0.0) + _UPLINK_ALLOWANCE_S

    def is_in_reach(self, satellite: str, now_s: float) -> bool:
        """Return whether a plan that is sent now can reach a satellite, and its answer come back."""
        if self._config.reach != "contacts":
            return True
        if self._reach_s != now_s:
            self._reach_s = now_s
            self._is_in_reach = {}
        if satellite not in self._is_in_reach:
            times_s = (now_s, now_s + _ROUND_TRIP_S) if self._config.moving else (0.0,)
            self._is_in_reach[satellite] = all(self._path(satellite, time_s) for time_s in times_s)
        return self._is_in_reach[satellite]

    def hops_to_ground(self, satellite: str, now_s: float) -> int:
        """Return the fewest hops from a satellite to a station now, or zero if no links join them."""
        return len(self._path(satellite, now_s if self._config.moving else 0.0)[1:])

    def _path(self, satellite: str, time_s: float) -> list[str]:
        """Return the path of the fewest hops from a satellite to a station, which is empty if none is up."""
        return self._network.fewest_hops(satellite, partial(self._network.links_of, time_s=time_s))

    def _over_links_s(self, satellite: str, now_s: float) -> float:
        """Return how long a request takes over the fewest hops to a station, or zero if there are none."""
        config = self._config
        time_s = now_s if config.moving else 0.0
        hops = []
        for sender, to in pairwise(self._path(satellite, time_s)):
            distance_m = self._network.distance_m(sender, to, time_s) or 0.0
            hops.append(
                self._forecast.hop(sender, to, distance_m, config.budget_w(sender), time_s, margin_db=0.0)
            )
        radio = config.physics.radio
        delay_s = at_price(radio, planned_channels(radio, hops), _REQUEST_BITS, 0.0).time_s
        return delay_s if math.isfinite(delay_s) else 0.0
