"""A bound in the terminal."""

from sim.analysis.bound.bound import STAGES, find_bound
from sim.interface.terminal.console import cell, console
from sim.interface.terminal.progress import progress
from sim.model.mission.mission import Mission
from sim.model.results.bound import Bound
from sim.model.results.shortfalls import describe_no_contact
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
    out.print(cell(f"At most {most} can be on time under the policy {bound.policy}.", "bold"))
    energy = with_unit(bound.energy_j, "J")
    out.print(f"To deliver that much takes at least {energy}, and a run may spend far more.")
    out.print()
    if bound.no_contact_tasks:
        out.print(cell(describe_no_contact(bound), "yellow"))
    for limit in bound.limits[:_LIMITS_SHOWN]:
        out.print(cell(limit.text))
    if len(bound.limits) > _LIMITS_SHOWN:
        out.print(f"--json lists {len(bound.limits) - _LIMITS_SHOWN} more limits.")
    if not bound.limits:
        out.print(_without_limits(bound))
    out.print()
    if len(bound.limits) > 1:
        out.print("The limits are grouped by kind. The first need not be the best remedy.", style="dim")
    for note in bound.notes:
        out.print(cell(note, "dim"))


def _without_limits(bound: Bound) -> str:
    """Say what it means that a bound has no limits."""
    if bound.value + bound.no_contact_value < 0.9999 * bound.offered:
        return "A tenth more of any one thing would gain nothing. Look at the passes and the deadlines."
    return "Nothing else is short." if bound.no_contact_tasks else "Nothing is short."
