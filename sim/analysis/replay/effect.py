"""What a difference does to the metered result."""

import msgspec
from msgspec import Struct

from sim.analysis.replay.fields import Comparer
from sim.analysis.replay.model import Difference, Effect, SummaryFigures, TaskChange, TaskFigures


class Figures(Struct, frozen=True):
    """The part of a result that a replay compares. The result of any release has it."""

    summary: SummaryFigures
    tasks: list[TaskFigures]


def figures_of(result_json: bytes | str) -> Figures:
    return msgspec.json.decode(result_json, type=Figures)


def effect_of(old: Figures, new: Figures, comparer: Comparer) -> Effect:
    was, now = ({task.id: task for task in figures.tasks} for figures in (old, new))
    pairs = (TaskChange(task, was.get(task), now.get(task)) for task in was | now)
    return Effect(old.summary, new.summary, [pair for pair in pairs if comparer.first(pair.old, pair.new)])


def metered_difference(effect: Effect, comparer: Comparer) -> Difference | None:
    """Return the first difference between the metered results. It shows a change that no node does."""
    for change in effect.tasks:
        if change.old is None or change.new is None:
            old, new = (task.status if task else None for task in (change.old, change.new))
            return Difference(time_s=None, node=None, task=change.id, field="result.status", old=old, new=new)
        if found := comparer.first(change.old, change.new, "result"):
            return Difference(time_s=None, node=change.new.source, task=change.id, **found._asdict())
    found = comparer.first(effect.old, effect.new, "result.summary")
    return found and Difference(time_s=None, node=None, **found._asdict())
