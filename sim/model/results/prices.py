"""Says in words how prices turned a source's choice between edge and cloud."""

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

from common.protocol.messages import Option
from common.protocol.packets import Price
from sim.model.results.model import TaskResult
from sim.model.results.units import with_unit

_DONE = {
    "edge": "processed on board",
    "cloud": "sent raw",
    "split": "split between edge and cloud",
    "helped": "given to helpers",
}
_NAMES = {"edge": "processing", "cloud": "raw", "split": "a split", "helped": "help"}
_SHORTAGES = {
    "airtime": "pass was full",
    "antenna": "antennas were taken",
    "processor": "processor was full",
    "storage": "storage was short",
    "charge": "charge was short",
}
# Where one more task would make another late, a price holds that task's worth, which the planner sets at a
# thousand times its energy. A price of over this many times any option's energy no longer reads as joules.
_PROHIBITIVE = 100


class TurnedChoice(NamedTuple):
    """The option that a source took, and one of fewer joules that its `price` made the dearer."""

    taken: Option
    cheaper: Option
    price: Price

    def clause(self, satellites: Container[str]) -> str:
        """Return words such as "sent raw, although processing is cheaper, because S0's charge was short"."""
        taken, other = choice_name(self.taken), choice_name(self.cheaper)
        cheaper = "another clock" if other == taken else _NAMES[other]
        if (taken, other) == ("helped", "edge"):
            cheaper = "processing at the source"
        kind, node = self.price.kind, self.price.node
        is_crosslink = kind == "airtime" and node in satellites
        shortage = f"{node}'s {'crosslinks were full' if is_crosslink else _SHORTAGES[kind]}"
        return f"{_DONE[taken]}, although {cheaper} is cheaper, because {shortage}"

    @property
    def figures(self) -> str:
        """Both options' joules, each with its priced cost or with whether it has room."""
        options = (self.taken, self.cheaper)
        figures = []
        for option, room in zip(options, describe_room(options), strict=True):
            remark = room or f"priced {with_unit(option.cost_j, 'J')}"
            figures.append(f"{choice_name(option)} {with_unit(option.energy_j, 'J')} ({remark})")
        return ", against ".join(figures)


def describe_room(options: Sequence[Option]) -> list[str | None]:
    """Return "has room" or "no room" for each option whose price is prohibitive, and None for any other.

    A result does not say which choice had room, but the agent gives that choice the least priced cost.
    """
    if not options:
        return []
    prohibitive_j = _PROHIBITIVE * max(option.energy_j for option in options)
    with_room = min(options, key=lambda option: (not option.feasible, option.cost_j))
    words: list[str | None] = []
    for option in options:
        if option.cost_j <= prohibitive_j:
            words.append(None)
        else:
            words.append("has room" if choice_name(option) == choice_name(with_room) else "no room")
    return words


def choice_name(option: Option) -> str:
    return "helped" if option.helpers else option.decision


def chosen_option(task: TaskResult) -> int | None:
    """Return the index of the option that a task took. Several may have its share, at different clocks."""
    if task.edge_share is None:
        return None
    is_helped = bool(set(task.processed_at) - {task.source}) and task.edge_share > 0
    alike = [
        (
            bool(option.helpers) != is_helped and bool(task.processed_at),
            not option.feasible,
            option.cost_j,
            place,
        )
        for place, option in enumerate(task.options)
        if math.isclose(option.edge_share, task.edge_share, abs_tol=1e-9)
    ]
    return min(alike)[-1] if alike else None


def turned_choice(task: TaskResult) -> TurnedChoice | None:
    """Return how prices turned a task's choice, or None if joules alone would have given the same."""
    place = chosen_option(task)
    in_time = [option for option in task.options if option.feasible]
    if place is None or not in_time:
        return None
    taken, cheapest = task.options[place], min(in_time, key=lambda option: option.energy_j)
    if cheapest.price and cheapest.energy_j < taken.energy_j and taken.cost_j <= cheapest.cost_j:
        return TurnedChoice(taken, cheapest, cheapest.price)
    return None
