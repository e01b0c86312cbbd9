"""The keys of a whole scenario. docs/scenarios.md is the reference for each."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta

from sim.model.scenario.expect import Expect
from sim.model.scenario.faults import Fault, RandomFaults
from sim.model.scenario.hardware import Battery, Cpu, Radio, Thermal
from sim.model.scenario.topology import Constellation, DrawnNetwork, Ground, RelayLayer
from sim.model.scenario.types import Moment, Name, Positive, Seconds, Several, Table, Whole
from sim.model.scenario.workload import TaskEntry, Traffic

SCENARIO_FORMAT = 1


class AgentSettings(Table, frozen=True):
    power_budget_w: Positive = 20.0
    storage_bits: Positive = 8e9
    margin_s: Moment = 0.1
    watchdog_s: Seconds = 2.0
    ack_timeout_s: Annotated[float, Meta(ge=1e-3, le=600, description="a number from 0.001 to 600")] = 0.2
    attempts: Several = 5
    when_full: Literal["refuse", "evict"] = "refuse"


class Satellite(Table, frozen=True):
    """One satellite's departures from `[agent]`, `[battery]`, `[cpu]`, `[radio]` and `policy`."""

    power_budget_w: Positive | None = None
    storage_bits: Positive | None = None
    policy: str | None = None
    battery: Battery | None = None
    cpu: Cpu | None = None
    radio: Radio | None = None


class PlannerSettings(Table, frozen=True):
    waiting: bool | None = None
    objective: Literal["energy", "latency"] = "energy"
    reach: Literal["always", "contacts"] = "always"
    processing: Literal["source", "anywhere"] = "source"
    share_relays: bool = False
    fallbacks: bool = True
    time_limit_s: Seconds = 5.0


class WeatherSettings(Table, frozen=True):
    """The weather. `availability` is the share of the time that the planner's margin covers the fade."""

    availability: Annotated[
        float, Meta(ge=0.5, le=0.9999, description="a share of the time from 0.5 to 0.9999, such as 0.99")
    ] = 0.99


class Settings(Table, frozen=True):
    format: Whole = SCENARIO_FORMAT
    seed: Whole = 0
    start: Annotated[datetime, Meta(description="a time such as 2026-04-27T12:00:00Z")] | None = None
    duration_s: Seconds | None = None
    policy: str = "sat2c"
    routing: str = "exact"
    network: DrawnNetwork | None = None
    constellation: Constellation | None = None
    relays: RelayLayer | None = None
    ground: Ground = Ground()
    radio: Radio = Radio()
    cpu: Cpu = Cpu()
    agent: AgentSettings = AgentSettings()
    battery: Battery | None = None
    weather: WeatherSettings | None = None
    thermal: Thermal | None = None
    satellites: dict[Name, Satellite] = {}
    planner: PlannerSettings = PlannerSettings()
    traffic: Traffic = Traffic()
    tasks: tuple[TaskEntry, ...] = ()
    faults: tuple[Fault, ...] = ()
    random_faults: RandomFaults | None = None
    expect: Expect | None = None
