"""Bounds what any downlink of a network can carry, without a search."""

import math
from collections.abc import Iterable

import numpy as np

from common.physics.link import NEAREST_M
from ground.network import earth
from ground.network.base import Network
from ground.network.orbiting import OrbitingNetwork
from ground.routing.problem import Physics

_LOWEST_GROUND_M, _HIGHEST_GROUND_M = 6.35e6, 6.385e6
# Up to this height the Earth's turning, and the shape of the orbit, lengthen a pass by less than the factor.
_LOW_ORBIT_M, _PASS_FACTOR = 3e6, 1.5
# The heights of a fleet are sampled over more than one low orbit.
_SAMPLES_S = (0.0, 1500.0, 3000.0, 4500.0, 6000.0)


def nearest_station_m(network: OrbitingNetwork, time_s: float) -> float:
    """Return a distance within which no satellite comes to a station."""
    radius_m = float(np.nanmin(np.linalg.norm(network.orbits.positions_m(time_s), axis=1)))
    return max(0.9 * (radius_m - _HIGHEST_GROUND_M), NEAREST_M)


def fastest_downlink_bps(network: Network, fleet: Iterable[Physics]) -> float:
    """Return the rate of the best of the fleet's radios, at full power on the best downlink."""
    links: set[tuple[float, float | None]]
    if isinstance(network, OrbitingNetwork):
        links = {(nearest_station_m(network, 0.0), None)}
    else:
        links = {
            (contact.distance_m or 0.0, contact.rate_bps)
            for satellite in network.satellites
            for contact in network.contacts(satellite, 0.0, math.inf, downlinks=True)
        }
    fastest_bps = 0.0
    for physics in fleet:
        for distance_m, rate_bps in links:
            channel = physics.radio.channel(
                True, physics.gain_per_w(True, distance_m), 0.0, math.inf, rate_bps
            )
            fastest_bps = max(fastest_bps, physics.radio.rate_bps(channel, channel.cap_w))
    return fastest_bps


def longest_pass_s(network: OrbitingNetwork) -> float:
    """Return a time that no pass outlasts. It is infinite unless every satellite is in a low orbit."""
    radii_m = [np.linalg.norm(network.orbits.positions_m(time_s), axis=1) for time_s in _SAMPLES_S]
    radius_m = float(np.nanmax(radii_m))
    if radius_m > _HIGHEST_GROUND_M + _LOW_ORBIT_M:
        return math.inf
    mask_rad = math.radians(min((site.min_elevation_deg for site in network.sites), default=0.0))
    half_arc_rad = math.acos(min(_LOWEST_GROUND_M / radius_m * math.cos(mask_rad), 1.0)) - mask_rad
    return _PASS_FACTOR * 2 * half_arc_rad * math.sqrt(radius_m**3 / earth.GRAVITY_M3_PER_S2)
