"""Solving a mission's programme for its bound, and again for each limit that binds."""

import math
from collections.abc import Callable
from dataclasses import replace

from common.errors import EmulationError
from ground.programme.linear import SolverError
from ground.programme.problem import Limit, TooLargeError
from ground.programme.programme import Layout, Programme, Solution
from sim.analysis.bound.problem import problem_of
from sim.analysis.bound.reach import lots_with_contact
from sim.analysis.bound.wording import describe_limit, notes_on
from sim.model.mission.mission import Mission
from sim.model.mission.tasks import Order
from sim.model.results import bound as results

STAGES = 4
# Limits are solved for again until their programmes add up to this many columns. The rest are estimates.
_COLUMNS_TO_EASE = 120_000
# With crosslinks, the time to solve a programme grows with the square of its columns from here.
_EASY_COLUMNS = 1000
_MOST_LIMITS = 20
# A gain below this share of the value, or a saving below this share of the energy, is not worth a line.
_NOTABLE_GAIN, _NOTABLE_SAVING = 1e-5, 1e-3
# Where the best plan is this near to all that is offered, no second solve is needed to prove it.
_ALL = 1 - 1e-7


def find_bound(mission: Mission, advance: Callable[[int], None] = lambda _: None) -> results.Bound:
    """Return a mission's bound. `advance` is told as each of the STAGES is done."""
    offered = sum(order.task.priority for order in mission.orders)
    value, energy_j, layout = 0.0, 0.0, None
    limits: list[results.Limit] = []
    without_contact: list[Order] = []
    if mission.orders:
        try:
            layout, without_contact = _lay_out(mission)
            advance(1)
            if layout:
                value, energy_j, limits = _solve(mission, layout, advance)
        except TooLargeError as error:
            raise mission.scenario.error((), f"this is too large for a bound: {error}") from None
        except SolverError as error:
            raise EmulationError(f"the solver found no bound: {error}") from None
    return results.Bound(
        format=results.BOUND_FORMAT,
        scenario=mission.scenario.label,
        policy=mission.settings.policy,
        tasks=len(mission.orders),
        offered=offered,
        value=min(value, offered),
        energy_j=energy_j,
        limits=limits,
        notes=notes_on(mission, layout, without_contact),
        no_contact_tasks=len(without_contact),
        no_contact_value=math.fsum(order.task.priority for order in without_contact),
    )


def _lay_out(mission: Mission) -> tuple[Layout | None, list[Order]]:
    """Return the layout of a mission's programme, and the tasks for which no contact comes in time.

    There is no layout if that is all of the tasks.
    """
    problem = problem_of(mission)
    layout = Layout(problem)
    with_contact = lots_with_contact(layout)
    without_contact = [
        order for order, lot in zip(mission.orders, problem.lots, strict=True) if lot not in with_contact
    ]
    lots = [lot for lot in problem.lots if lot in with_contact]
    if not lots:
        return None, without_contact
    # A coarse interval hides the order of its crosslinks, so the programme could deliver such a task.
    laid_out = sum(len(one.places) for classes in layout.classes.values() for one in classes)
    if laid_out > len(lots):
        layout = Layout(replace(problem, lots=lots))
    return layout, without_contact


def _solve(
    mission: Mission, layout: Layout, advance: Callable[[int], None]
) -> tuple[float, float, list[results.Limit]]:
    programme = Programme(layout)
    best = programme.best()
    advance(1)
    reachable = sum(one.value for classes in layout.classes.values() for one in classes)
    # The best plan trades a little value for energy, so only a solve for value alone gives an upper bound.
    most = programme.most_value() if best.value < _ALL * reachable else None
    advance(1)
    limits = _limits(mission, programme, best, most)
    advance(1)
    return most.value if most else reachable, best.energy_j, limits


def _limits(
    mission: Mission, programme: Programme, best: Solution, most: Solution | None
) -> list[results.Limit]:
    """Return the limits whose easing would gain value or save energy."""
    gains = programme.rents(most) if most else {}
    savings_j = {} if gains else programme.rents(best)
    value = most.value if most else best.value
    candidates = sorted(gains or savings_j, key=lambda limit: -(gains or savings_j)[limit])[:_MOST_LIMITS]
    effort = programme.columns * (max(programme.columns / _EASY_COLUMNS, 1.0) if programme.is_linked else 1.0)
    affordable = _COLUMNS_TO_EASE // max(effort, 1.0)
    limits = []
    for place, limit in enumerate(candidates):
        gain, saving_j = gains.get(limit, 0.0), savings_j.get(limit, 0.0)
        if gain <= _NOTABLE_GAIN * value and saving_j <= _NOTABLE_SAVING * best.energy_j:
            continue
        if place < affordable:
            gain, saving_j = _eased(programme.layout, limit, best, most)
        gain = gain if gain > _NOTABLE_GAIN * value else 0.0
        saving_j = saving_j if saving_j > _NOTABLE_SAVING * best.energy_j else 0.0
        if gain or saving_j:
            text = describe_limit(mission, limit, gain, saving_j, place >= affordable)
            limits.append(
                results.Limit(limit.kind, limit.node, float(gain), float(saving_j), text, place >= affordable)
            )
    return _in_order(limits)


def _in_order(limits: list[results.Limit]) -> list[results.Limit]:
    """Put first the kind of limit that would gain most if it were eased everywhere, and so within a kind.

    A fleet's batteries may matter more than a station's passes, although no single battery does.
    """
    totals: dict[str, tuple[float, float]] = {}
    for limit in limits:
        gain, saving_j = totals.get(limit.kind, (0.0, 0.0))
        totals[limit.kind] = (gain + limit.gain, saving_j + limit.saving_j)
    return sorted(limits, key=lambda one: (totals[one.kind], one.gain, one.saving_j), reverse=True)


def _eased(layout: Layout, limit: Limit, best: Solution, most: Solution | None) -> tuple[float, float]:
    """Return the value that easing a limit gains, and the energy that it saves at the same value."""
    eased = Programme(layout, limit)
    gain = eased.most_value().value - most.value if most else 0.0
    return gain, best.energy_j - eased.least_energy(best.value).energy_j
