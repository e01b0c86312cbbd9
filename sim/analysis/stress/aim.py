"""Faults that strike where a rehearsal, without them, had the data."""

from random import Random

from sim.model.mission.faults import draw_fault
from sim.model.results.model import Result, TaskResult, Transmission
from sim.model.scenario.faults import Fault, RandomFaults


def aimed_faults(draws: Random, rehearsal: Result, station: str, count: int) -> list[Fault]:
    """Draw faults that strike the rehearsal's work.

    `station` stands in for that of a task that never came down.
    """
    wanted = RandomFaults()
    tasks = [task for task in rehearsal.tasks if task.timeline] or rehearsal.tasks
    if not tasks:
        return []
    return [
        draw_fault(draws, wanted, draws.choice(wanted.kinds), *_aim(draws, draws.choice(tasks), station))
        for _ in range(count)
    ]


def _aim(draws: Random, task: TaskResult, station: str) -> tuple[float, tuple[str, str], str]:
    """Draw a time, a link and a station. The time is before a job, within it, or just after its end."""
    station = task.route[-1] if task.route else station
    link = task.source, task.route[1] if len(task.route) > 1 else station
    spans = [span for span in task.timeline if isinstance(span, Transmission) or span.on_board]
    if not spans:
        return task.release_s, link, station
    span, trip_s = draws.choice(spans), 0.0
    if isinstance(span, Transmission):
        link, trip_s = (span.node, span.to), 2 * span.flight_s
    elif span.node != task.source:  # a helper's job, whose data came over a link to it
        link = (
            span.node,
            next(one.node for one in spans if isinstance(one, Transmission) and one.to == span.node),
        )
    within_s = draws.uniform(span.start_s, span.end_s)
    at_s = draws.choice(
        [task.release_s, span.start_s, within_s, within_s, span.end_s + draws.uniform(0, trip_s)]
    )
    # Receivers suffer as often as senders.
    is_reversed = link[1] in {one.node for one in spans} and draws.random() < 0.5
    return at_s, link[::-1] if is_reversed else link, station
