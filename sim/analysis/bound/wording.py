"""The sentences of a bound: each limit, and what the programme left out or coarsened."""

import math
from collections.abc import Sequence

from ground.network.orbiting import OrbitingNetwork
from ground.programme.problem import Limit
from ground.programme.programme import Layout
from sim.model.mission.mission import Mission
from sim.model.mission.tasks import Order
from sim.model.results.units import counted, with_unit

# A gain below this share of a task is not given as a number.
_LEAST_SHOWN = 0.01


def describe_limit(mission: Mission, limit: Limit, gain: float, saving_j: float, is_estimate: bool) -> str:
    """Say what is short, and what a tenth more of it would bring."""
    hedge = "up to " if is_estimate else ""
    brings = []
    if gain:
        amount = f"{gain:,.0f}" if gain >= 10 else f"{gain:.2g}"
        if gain < _LEAST_SHOWN * min(order.task.priority for order in mission.orders):
            brings.append("gain less than a hundredth of a scene")
        elif all(order.task.priority == 1 for order in mission.orders):
            brings.append(f"put {hedge}{amount} more scene{'' if amount == '1' else 's'} on time")
        else:
            brings.append(f"put {hedge}{amount} more value on time")
    if saving_j:
        brings.append(f"save {hedge}{with_unit(saving_j, 'J')}")
    return f"{_shortage(mission, limit)} would {', or '.join(brings)}."


def notes_on(mission: Mission, layout: Layout | None, without_contact: Sequence[Order]) -> list[str]:
    """Say what the bound assumed, left out or coarsened."""
    notes = ["The bound knows every task in advance. It ignores faults, weather and heat."]
    if isinstance(mission.network, OrbitingNetwork) and mission.settings.ground.stations is None:
        stations = len(mission.network.stations)
        notes.append(f"The scenario has no ground.stations, so its stations are the {stations} KSAT sites.")
    end_s = mission.settings.duration_s or math.inf
    if cut_short := sum(order.task.due_s > end_s for order in without_contact):
        notes.append(
            f"For {counted(cut_short, 'task')} with no contact, the run ends before the deadline. "
            "Try a longer duration_s."
        )
    if isinstance(mission.network, OrbitingNetwork) and not mission.moving:
        notes.append(
            "The satellites are frozen at the start. They move under contact routing or with duration_s, "
            "and a run can then beat this bound."
        )
    if layout is None:
        return notes
    coarse = [group for group in layout.groups if not group.is_exact]
    if coarse:
        span_s = sum(group.cuts_s[-1] - group.cuts_s[0] for group in coarse)
        mean_s = span_s / sum(group.intervals for group in coarse)
        notes.append(
            f"Time is coarsened to intervals of about {mean_s:,.0f} s, which can only raise the bound."
        )
    if not layout.airtime.is_exact:
        notes.append("Passes are cut coarsely, which can only raise the bound and lower the energy.")
    if any(order.payload for order in mission.orders):
        notes.append("A file that shrinks by more than its reduction can beat the bound.")
    return notes


def _shortage(mission: Mission, limit: Limit) -> str:
    node, is_station = limit.node, mission.network.is_station(limit.node)
    match limit.kind:
        case "airtime" if is_station:
            return f"Some passes over {node} are full. A tenth more rate in them"
        case "airtime":
            return f"{node}'s crosslinks are full. A tenth more rate on them"
        case "antenna":
            return f"{node}'s antennas are full. A tenth more of their time"
        case "processor":
            return f"{node}'s processor is full. A tenth more of its speed"
        case "storage":
            return f"{node}'s storage is full. A tenth more room"
        case "charge":
            return f"{node}'s battery runs low. A tenth more battery and array"
