"""What the planner expects of a hop: its sender's own radio, a link's fixed rate, a margin for weather."""

import numpy as np
from msgspec.structs import replace

from common.physics.link import from_db
from common.protocol.packets import Hop, planned_channels
from ground.config import PlannerConfig
from ground.network.base import Floats, Network
from ground.network.orbiting import OrbitingNetwork
from ground.network.rain import Fading


class Forecast:
    """Describes hops as plans carry them."""

    def __init__(self, config: PlannerConfig, network: Network) -> None:
        self._config = config
        self._network = network
        self._fadings: dict[tuple[str, float], Fading] = {}
        # An agent prices the hops ahead with its own radio, unless it is told of another.
        self._radios_differ = any(own.radio != config.physics.radio for own in config.own_physics.values())

    def hop(
        self,
        sender: str,
        to: str,
        distance_m: float,
        budget_w: float,
        time_s: float,
        margin_db: float | None = None,
    ) -> Hop:
        """Return a hop at a given distance and time. The weather's margin applies if the hop bears it."""
        physics, downlink = self._config.physics_of(sender), self._network.is_station(to)
        link = physics.reading(downlink, distance_m, self._network.rate_bps(sender, to, time_s))
        is_usual = margin_db is None
        if margin_db is None:
            margins_db = (
                self.margins_db(sender, to, np.array([time_s])) if self._config.availability else None
            )
            margin_db = 0.0 if margins_db is None else float(margins_db[0])
        own = None
        if self._radios_differ:
            band = physics.radio.band(downlink)
            own = replace(band, transmitter=band.transmitter or physics.radio.transmitter)
        gain_per_w = link.gain_per_w * from_db(-margin_db) if margin_db else link.gain_per_w
        hop = Hop(to, gain_per_w, distance_m, budget_w, rate_bps=link.rate_bps, band=own)
        if is_usual and margin_db:
            (channel,) = planned_channels(physics.radio, (hop,))
            if not physics.radio.rate_bps(channel, channel.cap_w):  # its source would have no option at all
                return replace(hop, gain_per_w=link.gain_per_w)
        return hop

    def margins_db(self, sender: str, to: str, times_s: Floats) -> Floats | None:
        """Return the loss that the weather stays under for the scenario's share of the time, or None."""
        network, availability = self._network, self._config.availability
        if not (availability and isinstance(network, OrbitingNetwork) and network.is_station(to)):
            return None
        key = (to, self._config.physics_of(sender).downlink.carrier_hz)
        if key not in self._fadings:
            self._fadings[key] = Fading(network.sites[network.index[to] - len(network.satellites)], key[1])
        return self._fadings[key].exceeded_db(network.elevations_deg(sender, to, times_s), 1 - availability)
