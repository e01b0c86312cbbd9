"""Ending a campaign that would never end, so that it can be reported and shrunk."""

from collections import Counter

from common.errors import EmulationError
from common.protocol.messages import Capture, Process, Processed, Sent, Transmit
from sim.engine.interfaces import Exchange, Observer
from sim.model.mission.mission import Mission
from sim.model.mission.physics import J_PER_WH
from sim.model.results.model import Event

_LEAST_STEPS, _STEPS_EACH = 1000, 10


class LivelockError(EmulationError):
    pass


class LivelockWatch(Observer):
    """Raises where nodes step without working: on and on at one instant, or long after the run's horizon."""

    def __init__(self, mission: Mission) -> None:
        satellites = mission.network.satellites
        batteries = filter(None, {mission.battery_of(name) for name in satellites})
        charging_s = (
            J_PER_WH * b.capacity_wh / (b.solar_w - b.idle_w) for b in batteries if b.solar_w > b.idle_w
        )
        self._patience_s = 2 * mission.settling_s + max(charging_s, default=0.0)
        self._most_steps = _LEAST_STEPS + _STEPS_EACH * (len(satellites) + len(mission.orders))
        self._jobs = Counter[str]()
        self._steps = 0
        self._now_s, self._due_s = 0.0, mission.horizon_s

    def happened(self, event: Event) -> None:
        if event.kind == "down":
            del self._jobs[event.node]

    def exchanged(self, exchange: Exchange) -> None:
        time_s, event = exchange.time_s, type(exchange.step.event)
        begun = 0
        for action in exchange.actions:
            if type(action) is Transmit or type(action) is Process:
                begun += 1
        if time_s > self._due_s and (begun or self._jobs.total()):
            self._due_s = time_s
        ended = 1 if event is Sent or event is Processed else 0
        if begun != ended:
            self._jobs[exchange.node] += begun - ended
        if time_s != self._now_s:
            self._steps = 0
        elif event is not Capture:
            self._steps += 1
        self._now_s = time_s
        if self._steps > self._most_steps:
            raise LivelockError(f"nodes took {self._most_steps:,} steps at {time_s:g} s, and no time passed")

    def pace(self, time_s: float) -> None:
        """Raise if the run has outlasted its work. This sees every event, even one that steps no node."""
        if time_s > self._due_s + self._patience_s and not self._jobs.total():
            raise LivelockError(
                f"the run still goes on at {time_s:g} s, with no work since {self._due_s:g} s"
            )
