"""Describes each satellite's battery, power budget and mode through a run."""

from collections import defaultdict

from msgspec import Struct

from common.physics.battery import BatteryModel, budget_w
from sim.engine.faults import Faults
from sim.interface.report.run import Run
from sim.model.mission.physics import battery_model
from sim.model.results.model import BatteryResult, Event


class Power(Struct, frozen=True):
    """The fleet's power through a run. A curve is the budget at each per cent of charge.

    `supplies` says, by satellite, from when each curve holds, and `modes` from when each mode does.
    """

    batteries: dict[str, BatteryResult]
    curves_w: list[list[float]]
    supplies: dict[str, list[tuple[float, int]]]
    modes: dict[str, list[tuple[float, str]]]


def describe_power(run: Run) -> Power:
    mission, cuts = run.mission, _supply_steps(run)
    kinds: dict[tuple[float, BatteryModel | None], int] = {}
    supplies = {}
    for name in mission.network.satellites:
        battery = mission.battery_of(name)
        model = battery_model(battery) if battery else None
        steps = [(0.0, mission.power_budget_w(name)), *cuts.get(name, ())]
        supplies[name] = [(at_s, kinds.setdefault((watts, model), len(kinds))) for at_s, watts in steps]
    curves_w = [
        [budget_w(supply_w, model, model.capacity_j * n / 100 if model else None) for n in range(101)]
        for supply_w, model in kinds
    ]
    return Power(run.result.batteries, curves_w, supplies, _modes(run.result.events))


def _supply_steps(run: Run) -> dict[str, list[tuple[float, float]]]:
    """Return each satellite's supply after each start and end of a power cut."""
    faults = Faults(0)
    changes = [(fault.at_s, faults.add(fault)) for fault in run.mission.faults if fault.kind == "power-cut"]
    changes += [(at_s + i.fault.duration_s, i) for at_s, i in changes if i.fault.duration_s]
    steps = defaultdict(list)
    for time_s, incident in sorted(changes, key=lambda change: change[0]):
        if incident.started:
            faults.end(incident, time_s)
        else:
            faults.begin(incident)
        name = incident.node or ""
        steps[name].append((time_s, faults.supply_w(name, run.mission.power_budget_w(name))))
    return steps


def _modes(events: list[Event]) -> dict[str, list[tuple[float, str]]]:
    """Return each node's changes of mode. An agent names a new mode in the first word of its note."""
    modes = defaultdict(list)
    for event in events:
        if event.kind == "mode":
            modes[event.node].append((event.time_s, event.text.partition(" ")[0]))
        elif event.kind in ("down", "up"):
            modes[event.node].append((event.time_s, "down" if event.kind == "down" else "nominal"))
    return modes
