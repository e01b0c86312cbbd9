"""Says in words why a task went as it did, from the options that its source weighed and its hops."""

import math
from collections.abc import Iterator

from msgspec import Struct

from common.protocol.messages import Option
from ground.routing import CONTACT
from sim.interface.helping import helpers_of, listed, option_name
from sim.model.mission.mission import Mission
from sim.model.results.model import TaskResult, Transmission
from sim.model.results.prices import chosen_option, turned_choice
from sim.model.results.units import with_unit
from sim.model.results.waits import describe_waits, has_waits

_MAX_NAMED = 6


class Finding(Struct, frozen=True):
    """One sentence about a task. `constraint` is the paper's name for the one that bound, if any did."""

    constraint: str
    text: str


def explain(task: TaskResult, mission: Mission) -> list[Finding]:
    place = chosen_option(task)
    chosen = None if place is None else task.options[place]
    bounds = [
        *_deadline(task, chosen, mission.physics_of(task.source).cpu.frequency_hz, _pace_setter(mission)),
        *_caps(task, mission),
    ]
    if task.status == "delivered" and not bounds:
        spare = with_unit(task.deadline_s - (task.latency_s or 0.0), "s")
        text = f"No constraint limited it: it had {spare} to spare, and no hop reached its cap."
        bounds = [Finding("", text)]
    findings = list(_choice(task, chosen, mission.timed)) if chosen else []
    if turned := turned_choice(task):
        findings.insert(0, Finding("", f"It was {turned.clause(mission.network.satellites)}."))
    findings += _help(task)
    if has_waits(task):
        findings.append(Finding("", f"It {describe_waits(task)}."))
    return findings + bounds


def _help(task: TaskResult) -> Iterator[Finding]:
    """Say who processed a task that had helpers. They may differ from those that its source was offered."""
    helpers = helpers_of(task)
    if not helpers:
        return
    if len(task.processed_at) == 1:
        yield Finding("", f"It went raw to the helper {helpers[0]}, whose processor worked on it.")
    else:
        yield Finding("", f"Its processing was shared among {listed(task.processed_at)}.")


def _choice(task: TaskResult, chosen: Option, is_scheduled: bool) -> Iterator[Finding]:
    name = _name(chosen, task)
    name, rivals = name[0].upper() + name[1:], [option for option in task.options if option is not chosen]
    if not rivals and is_scheduled:
        yield Finding("", f"{name} was the only option that its policy allowed and that had room in time.")
    elif not rivals:
        yield Finding("", f"{name} was the only option that the policy and the power budget left.")
    feasible = [option for option in rivals if option.feasible]
    if feasible:
        best = min(feasible, key=lambda option: option.energy_j)
        difference_j = best.energy_j - chosen.energy_j
        amount = f"{with_unit(abs(difference_j), 'J')} {'less' if difference_j >= 0 else 'more'}"
        yield Finding("", f"{name} was to cost {amount} than {_name(best, task)}.")


def _deadline(task: TaskResult, chosen: Option | None, usual_hz: float, cause: Finding) -> Iterator[Finding]:
    slow = [option for option in task.options if not option.feasible]
    if slow and len(slow) == len(task.options):
        sequel = ", so it went without haste" if chosen else ""
        yield Finding("C6", f"No option fitted the time left, even at full power{sequel}.")
        return
    for option in slow:
        name, least = _name(option, task), with_unit(option.latency_s, "s")
        yield Finding("C6", f"The deadline ruled out {name}, which takes {least} even at full power.")
    price_w = max((hop.price_w for hop in task.hops), default=0.0)
    if chosen and chosen.edge_share and chosen.frequency_hz != usual_hz and _fills_deadline(task, chosen):
        yield Finding(
            "C6", f"The deadline set the pace: at {_clock(chosen)}, the work fills the time allowed."
        )
    elif price_w:
        price = with_unit(price_w, "W")
        yield Finding(cause.constraint, f"{cause.text} raised the powers: time was priced at {price}.")


def _pace_setter(mission: Mission) -> Finding:
    """Name what makes a hop hurry. A scheduled hop fits its slot, which can be short for other reasons."""
    return Finding("", "Its slots") if mission.settings.routing == CONTACT else Finding("C6", "The deadline")


def _fills_deadline(task: TaskResult, chosen: Option) -> bool:
    return math.isclose(chosen.latency_s + chosen.margin_s, task.deadline_s, rel_tol=1e-2)


def _caps(task: TaskResult, mission: Mission) -> Iterator[Finding]:
    senders: dict[str, dict[str, None]] = {"C4": {}, "C5": {}}
    for span in task.timeline:
        if isinstance(span, Transmission) and span.power_w >= span.cap_w * (1 - 1e-9):
            band = mission.physics_of(span.node).radio.band(span.to in mission.network.stations)
            limit = "C4" if span.cap_w < band.max_power_w else "C5"
            senders[limit][f"{span.node} ({with_unit(span.cap_w, 'W')})"] = None
    for limit, cause in (("C4", "The power budget"), ("C5", "The amplifier")):
        if names := list(senders[limit]):
            more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
            yield Finding(limit, f"{cause} capped {', '.join(names[:_MAX_NAMED])}{more}.")


def _name(option: Option, task: TaskResult) -> str:
    name = option_name(option)
    has_twin = sum(option_name(other) == name for other in task.options) > 1
    return f"{name} at {_clock(option)}" if has_twin else name


def _clock(option: Option) -> str:
    return f"{option.frequency_hz / 1e6:,.4g} MHz"
