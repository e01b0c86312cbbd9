"""The state of the physical world, which the harness's parts share."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from msgspec.structs import replace

from common.physics.battery import budget_w, processor_share_w
from common.physics.link import from_db, gain_at
from common.physics.radio import Channel
from common.protocol.messages import LinkReading, Sensors
from ground.network.orbiting import OrbitingNetwork
from ground.network.sunlight import SunlightSteps
from sim.engine.accounting.checks import Checks
from sim.engine.accounting.event_log import EventLog
from sim.engine.accounting.ledger import Ledger
from sim.engine.batteries import Batteries
from sim.engine.clock import Clock
from sim.engine.faults import Faults
from sim.engine.in_order import InOrder
from sim.engine.interfaces import Observer
from sim.engine.sampling import STEP_S
from sim.engine.temperatures import Temperatures
from sim.engine.weather import Weather
from sim.model.mission.mission import Mission

# A link with less than this share of its gain left is down.
_OPAQUE = 1e-60


class World:
    """The clock, the faults, the batteries and the accounts of one run, and what follows from them now."""

    def __init__(self, mission: Mission, observers: Sequence[Observer]) -> None:
        self.mission = mission  # replaced when a script injects a fault or a task
        self.clock = Clock()
        self.observers = InOrder(observers)
        self.events = EventLog(self.clock, self.observers)
        self.ledger = Ledger(self.clock)
        self.checks = Checks(mission, self.clock, self.events, self.ledger)
        self.faults = Faults(mission.settings.seed)
        sunlight = SunlightSteps(mission.network, mission.moving, STEP_S)
        thermal = mission.settings.thermal
        self.batteries = Batteries(mission, sunlight)
        self.temperatures: Temperatures | None = None
        if mission.thermal and thermal:
            self.temperatures = Temperatures(mission, mission.thermal, thermal.initial_c, sunlight)
        self._nominal_w = cache(mission.power_budget_w)
        self._weather: dict[float, Weather] = {}
        self.stations = frozenset(mission.network.stations)
        self._geometry: dict[str, tuple[float, dict[str, LinkReading]]] = {}
        self._readings: dict[str, Sensors] = {}

    def links(self, satellite: str) -> dict[str, LinkReading]:
        """Return a satellite's links that are up now, by peer, after any fade."""
        time_s = self._geometry_s()
        seen_s, links = self._geometry.get(satellite, (None, {}))
        if seen_s != time_s:
            distances_m = self.mission.network.links_of(satellite, time_s)
            links = {
                peer: self._reading(satellite, peer, distance_m) for peer, distance_m in distances_m.items()
            }
            self._geometry[satellite] = (time_s, links)
        if not self.faults.on_any_link_to(links):
            return links
        faded = {peer: self._faded(satellite, peer, link) for peer, link in links.items()}
        return {peer: link for peer, link in faded.items() if link}

    def link(self, satellite: str, peer: str) -> LinkReading | None:
        """Return a satellite's link to one peer as it is now, after any fade, or None if the link is down."""
        seen_s, links = self._geometry.get(satellite, (None, {}))
        if seen_s == self._geometry_s():
            return self._faded(satellite, peer, links[peer]) if peer in links else None
        distance_m = self.mission.network.distance_m(satellite, peer, self._geometry_s())
        if distance_m is None:
            return None
        return self._faded(satellite, peer, self._reading(satellite, peer, distance_m))

    def answer_distance_m(self, sender: str, receiver: str) -> float | None:
        """Return how far an answer to the sender's data has to travel now, or None if it cannot."""
        if self.faults.transparency(sender, receiver) <= _OPAQUE:
            return None
        return self.mission.network.answer_distance_m(sender, receiver, self._geometry_s())

    def channel(self, satellite: str, peer: str, link: LinkReading, budget_w: float) -> Channel:
        """Return the channel of a satellite's link to a peer, with its cap set by this budget."""
        radio = self.mission.physics_of(satellite).radio
        return radio.channel(peer in self.stations, link.gain_per_w, link.distance_m, budget_w, link.rate_bps)

    def supply_w(self, satellite: str) -> float:
        """Return a satellite's nominal budget, less any power cut."""
        return self.faults.supply_w(satellite, self._nominal_w(satellite))

    def budget_w(self, satellite: str) -> float:
        """Return a satellite's true budget now, which its battery may hold below its supply."""
        return self.batteries.budget_w(satellite, self.supply_w(satellite), self.clock.now_s)

    def sensors(self, satellite: str, sent_bits: float) -> Sensors:
        """Read a satellite's sensors, and remember the readings."""
        charge_j = self.batteries.charge_j(satellite, self.clock.now_s)
        temperature_c = self.temperatures.now_c(satellite, self.clock.now_s) if self.temperatures else None
        sensors = Sensors(self.links(satellite), self.supply_w(satellite), charge_j, sent_bits, temperature_c)
        self._readings[satellite] = sensors
        return sensors

    def read_budget_w(self, satellite: str) -> float:
        """Return the budget that a satellite's latest sensor readings showed.

        Its agent knows no more than those readings, so it is held to this budget and not to the true one.
        """
        sensors = self._readings[satellite]
        return budget_w(sensors.supply_w, self.batteries.model(satellite), sensors.charge_j)

    def processor_share_w(self, satellite: str, processor_w: float) -> float:
        """Return what C4 sets aside for a processor, out of the budget that its agent last read."""
        if not processor_w:
            return 0.0
        return processor_share_w(processor_w, self.read_budget_w(satellite), self._nominal_w(satellite))

    def has_changed_for(self, satellite: str, peer: str | None) -> bool:
        """Return whether a satellite's supply, or a fade on its link to a peer, is not what it last read."""
        read = self._readings[satellite]
        if read.supply_w != self.supply_w(satellite):
            return True
        if peer is None:
            return False
        before = read.links.get(peer)
        now = self.link(satellite, peer)
        if before is None or now is None:
            return False
        return not math.isclose(gain_at(before.gain_per_w, before.distance_m, now.distance_m), now.gain_per_w)

    def _geometry_s(self) -> float:
        """Return the time at which the satellites' positions are taken: now, or zero in a frozen run."""
        return self.clock.now_s if self.mission.moving else 0.0

    def _reading(self, satellite: str, peer: str, distance_m: float) -> LinkReading:
        """Return what a satellite measures of a link, with the weather but before any fault."""
        mission = self.mission
        time_s = self._geometry_s()
        downlink = peer in self.stations
        physics = mission.physics_of(satellite)
        network = mission.network
        link = physics.reading(downlink, distance_m, network.rate_bps(satellite, peer, time_s))
        if not (downlink and mission.settings.weather and isinstance(network, OrbitingNetwork)):
            return link
        carrier_hz = physics.downlink.carrier_hz
        if carrier_hz not in self._weather:
            self._weather[carrier_hz] = Weather(mission.settings.seed, network.sites, carrier_hz)
        elevation_deg = network.elevations_deg(satellite, peer, np.array([time_s])).item()
        loss_db = self._weather[carrier_hz].attenuation_db(peer, elevation_deg, time_s)
        return LinkReading(link.gain_per_w * max(from_db(-loss_db), _OPAQUE), distance_m)

    def _faded(self, satellite: str, peer: str, link: LinkReading) -> LinkReading | None:
        """Return a link as the faults leave it, or None if they cut it."""
        share = self.faults.transparency(satellite, peer)
        if share == 1:
            return link
        return replace(link, gain_per_w=link.gain_per_w * share) if share > _OPAQUE else None
