"""Each node's windows, worked out from the network's contacts."""

import math

import numpy as np

from common.flatsat.windows import Window
from ground.network.contacts import Contact
from ground.network.orbiting import OrbitingNetwork
from sim.model.mission.mission import Mission

# Orbits have no last contact, so their windows are written for this long, and renewed after half of it.
SPAN_S = 6 * 3600.0
_SAMPLE_S = 15.0


def windows_until_s(mission: Mission, from_s: float) -> float | None:
    """Return how far ahead the windows are written, or None if they are all known."""
    return from_s + SPAN_S if isinstance(mission.network, OrbitingNetwork) else None


def node_windows(mission: Mission, from_s: float) -> dict[str, list[Window]]:
    """Return the windows of each satellite and station, from a time on."""
    network, until_s = mission.network, windows_until_s(mission, from_s) or math.inf
    windows: dict[str, list[Window]] = {name: [] for name in network.names}
    for satellite in network.satellites:
        for is_downlink in (True, False):
            for contact in network.contacts(satellite, from_s, until_s, is_downlink):
                start_s = contact.start_s if contact.distance_m is not None else max(contact.start_s, from_s)
                end_s = min(contact.end_s, until_s)
                distances_m = _distances_m(mission, contact, start_s, end_s)
                reading = mission.physics_of(satellite).reading(is_downlink, distances_m[0], contact.rate_bps)
                end = end_s if end_s < math.inf else None
                sending = Window(
                    contact.receiver, start_s, distances_m, end, reading.gain_per_w, reading.rate_bps
                )
                windows[satellite].append(sending)
                middle_m = distances_m[len(distances_m) // 2]
                windows[contact.receiver].append(Window(satellite, start_s, [middle_m], end))
    return windows


def _distances_m(mission: Mission, contact: Contact, start_s: float, end_s: float) -> list[float]:
    """Return a contact's one distance, or in orbit its distances at even steps, to the nearest metre."""
    network = mission.network
    if contact.distance_m is not None:
        return [contact.distance_m]
    assert isinstance(network, OrbitingNetwork)
    times_s = np.linspace(start_s, end_s, math.ceil((end_s - start_s) / _SAMPLE_S) + 1)
    peers = np.full(len(times_s), network.index[contact.receiver])
    distances_m: list[float] = network.distances_m(contact.sender, peers, times_s).round().tolist()
    return distances_m
