"""Follows every satellite's flight, and holds the result's batteries and temperatures to it."""

import math
from collections import defaultdict
from collections.abc import Sequence

from sim.analysis.audit.batteries import Charge
from sim.analysis.audit.flights import Flight
from sim.analysis.audit.givens import Givens
from sim.analysis.audit.hardware import FleetHardware
from sim.analysis.audit.heat import Heat
from sim.analysis.audit.ledgers import Ledgers
from sim.analysis.audit.links import links_of
from sim.analysis.audit.losses import Faults, Rain
from sim.analysis.audit.model import Breaches
from sim.analysis.audit.running import Conditions
from sim.analysis.audit.sunlight import Sun, Sunlight
from sim.analysis.audit.work import Work
from sim.model.results.model import Result


class Fleet:
    """The satellites of a run that ends at `end_s`."""

    def __init__(self, givens: Givens, end_s: float, breaches: Breaches, states_running_out: bool) -> None:
        self.hardware = FleetHardware(givens)
        self.links = links_of(givens)
        self._satellites = givens.network.satellites
        self._thermal = givens.settings.thermal
        stations = frozenset(givens.network.stations)
        self._conditions = Conditions(stations, self.links, Faults(givens), Rain(givens, self.links))
        self._sun = Sun(givens, end_s)
        self._end_s = end_s
        self._breaches = breaches
        self._states_running_out = states_running_out

    def check(self, jobs: Sequence[Work], result: Result | None, most_idle: int | None) -> None:
        """Check every satellite that had a job. Check the ledgers of the others too, or of `most_idle`."""
        jobs_by_node: dict[str, list[Work]] = defaultdict(list)
        for job in jobs:
            jobs_by_node[job.node].append(job)
        if result is None:
            for satellite, own_jobs in jobs_by_node.items():
                self._fly(satellite, own_jobs, overhead_j=None)
            return
        idle = []
        if self._thermal or self.hardware.has_batteries or result.batteries or result.temperatures:
            idle = [name for name in self._satellites if name not in jobs_by_node]
        if idle and most_idle:
            idle = idle[:: math.ceil(len(idle) / most_idle)]
        tasks_j = _spent_on_tasks_j(result)
        for satellite in [*jobs_by_node, *idle]:
            flight = self._fly(satellite, jobs_by_node[satellite], result.summary.overhead.energy_j)
            ledgers = Ledgers(satellite, self._end_s, self._breaches)
            battery = result.batteries.get(satellite)
            ledgers.check_battery(battery, flight.charge, flight.sunlight, tasks_j[satellite])
            if battery and flight.charge and self._states_running_out:
                ledgers.check_running_out(battery, flight.charge)
            ledgers.check_temperature(result.temperatures.get(satellite), flight.heat)

    def _fly(self, satellite: str, jobs: Sequence[Work], overhead_j: float | None) -> Flight:
        own = self.hardware.of(satellite)
        charge = Charge(own.battery, own.processor.idle_w, overhead_j) if own.battery else None
        heat = Heat(self._thermal, own.processor.idle_w) if self._thermal else None
        # Without a battery or a thermal node, sunlight changes nothing.
        sunlight = self._sun.light_on(satellite) if charge or heat else Sunlight(())
        flight = Flight(satellite, own, self._conditions, sunlight, charge, heat, self._breaches)
        flight.check(jobs, self._end_s)
        return flight


def _spent_on_tasks_j(result: Result) -> dict[str, float]:
    """What the result's timelines charge to each node. The `energy` check holds those to the wire."""
    spent_j: dict[str, float] = defaultdict(float)
    for task in result.tasks:
        for span in task.timeline:
            spent_j[span.node] += span.energy_j
    return spent_j
