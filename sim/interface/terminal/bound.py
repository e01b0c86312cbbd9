"""A bound in the terminal."""

from sim.analysis.bound.bound import STAGES, find_bound
from sim.interface.terminal.console import cell, console
from sim.interface.terminal.progress import progress
from sim.model.mission.mission import Mission
from sim.model.results.bound import Bound
from sim.model.results.units import with_unit

_LIMITS_SHOWN = 10


def bound_with_progress(mission: Mission) -> Bound:
    with progress("stages of the bound", STAGES) as advance:
        return find_bound(mission, advance)


def print_bound(bound: Bound) -> None:
    out = console()
    if bound.offered == bound.tasks:
        most = f"{bound.value:,.1f} of {bound.tasks:,} tasks"
    else:
        most = f"a value of {bound.value:,.5g} of {bound.offered:,.5g}"
    energy = with_unit(bound.energy_j, "J")
    out.print(cell(f"At most {most} can be on time under {bound.policy}, for about {energy}.", "bold"))
    out.print()
    for limit in bound.limits[:_LIMITS_SHOWN]:
        out.print(cell(limit.text))
    if len(bound.limits) > _LIMITS_SHOWN:
        out.print(f"--json lists {len(bound.limits) - _LIMITS_SHOWN} more limits.")
    if not bound.limits and bound.value < 0.9999 * bound.offered:
        out.print("A tenth more of any one thing would gain nothing. Look at the passes and the deadlines.")
    elif not bound.limits:
        out.print("Nothing is short.")
    out.print()
    for note in bound.notes:
        out.print(cell(note, "dim"))
