"""What faults and weather take from links and supplies."""

import math
from collections import defaultdict

import numpy as np

from sim.analysis.audit.givens import Givens
from sim.analysis.audit.links import Links, OrbitLinks
from sim.analysis.audit.tolerances import RAIN, RAIN_LOOKS
from sim.engine.weather import Weather
from sim.model.scenario.faults import Fault

_LOOK_SHARES = np.linspace(0.0, 1.0, RAIN_LOOKS)[:, None]


class Faults:
    """The faults that fade or cut links, and those that cut supplies."""

    def __init__(self, givens: Givens) -> None:
        self._on_supplies: dict[str, list[Fault]] = defaultdict(list)
        self._on_stations: dict[str, list[Fault]] = defaultdict(list)
        self._on_links: dict[tuple[str, str], list[Fault]] = defaultdict(list)
        for fault in givens.faults:
            if fault.kind == "power-cut" and fault.satellite:
                self._on_supplies[fault.satellite].append(fault)
            elif fault.station:
                self._on_stations[fault.station].append(fault)
            elif fault.kind.startswith("link") and fault.link:
                a, b = fault.link
                self._on_links[a, b].append(fault)
                self._on_links[b, a].append(fault)

    def on_supply(self, satellite: str) -> list[Fault]:
        return self._on_supplies.get(satellite, [])

    def on_link(self, satellite: str, peer: str) -> list[Fault]:
        return self._on_links.get((satellite, peer), []) + self._on_stations.get(peer, [])


def edges_s(faults: list[Fault]) -> list[float]:
    """The times at which these faults begin and end."""
    return [time_s for fault in faults for time_s in (fault.at_s, _end_s(fault))]


def loss_db(link_faults: list[Fault], time_s: float) -> float:
    """What a link loses to its faults. The loss is infinite while the link is out."""
    total_db = 0.0
    for fault in link_faults:
        if fault.at_s <= time_s < _end_s(fault):
            total_db += math.inf if fault.loss_db is None else fault.loss_db
    return total_db


def supply_left_w(power_cuts: list[Fault], supply_w: float, time_s: float) -> float:
    for cut in power_cuts:
        if cut.at_s <= time_s < _end_s(cut):
            supply_w = min(supply_w, cut.budget_w or 0.0)
    return supply_w


def _end_s(fault: Fault) -> float:
    return math.inf if fault.duration_s is None else fault.at_s + fault.duration_s


class Rain:
    """What the weather takes from downlinks. The weather itself comes from the harness's generator."""

    def __init__(self, givens: Givens, links: Links) -> None:
        self._settings = givens.settings
        self._links = links
        self._skies: dict[tuple[str, float], Weather] = {}
        self._frozen_db: dict[tuple[str, str], list[tuple[float, float]]] = {}

    def bounds_db(
        self, satellite: str, peer: str, carrier_hz: float, times_s: list[float]
    ) -> list[tuple[float, float]]:
        """The least and the most loss between each of the times and the next."""
        links = self._links
        if not (self._settings.weather and isinstance(links, OrbitLinks) and peer in links.sites):
            return [(0.0, 0.0)] * (len(times_s) - 1)
        if links.are_moving:
            return self._look(links, satellite, peer, carrier_hz, times_s)
        if (satellite, peer) not in self._frozen_db:
            self._frozen_db[satellite, peer] = self._look(links, satellite, peer, carrier_hz, [0.0, 0.0])
        return self._frozen_db[satellite, peer]

    def _look(
        self, links: OrbitLinks, satellite: str, station: str, carrier_hz: float, times_s: list[float]
    ) -> list[tuple[float, float]]:
        if (station, carrier_hz) not in self._skies:
            self._skies[station, carrier_hz] = Weather(
                self._settings.seed, [links.sites[station]], carrier_hz
            )
        elevations_deg = [links.elevation_deg(satellite, station, time_s) for time_s in times_s]
        looks_s = (np.array(times_s[:-1]) + _LOOK_SHARES * np.diff(times_s)).ravel()
        sky = self._skies[station, carrier_hz]
        losses_db = sky.attenuations_db(station, np.interp(looks_s, times_s, elevations_deg), looks_s)
        by_span_db = losses_db.reshape(RAIN_LOOKS, -1)
        least_db, most_db = by_span_db.min(axis=0) * (1 - RAIN), by_span_db.max(axis=0) * (1 + RAIN)
        return list(zip(least_db.tolist(), most_db.tolist(), strict=True))
