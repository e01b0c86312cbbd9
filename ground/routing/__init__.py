"""Routings choose which satellites carry each task to the ground, on the links of one instant."""

from collections.abc import Callable

from common.errors import InputError, suggestion
from common.plugins import is_user_code
from ground.routing.energy import route_energy
from ground.routing.exact import route_exact
from ground.routing.greedy import route_greedy
from ground.routing.plugin import load_routing
from ground.routing.problem import Problem, Solution

ROUTINGS: dict[str, Callable[[Problem], Solution]] = {
    "exact": route_exact,
    "greedy": route_greedy,
    "energy": route_energy,
}

# This routing plans over time, in `ground.scheduling`, where the others solve one instant.
CONTACT = "contact"


def check_routing(name: str, allow_code: bool) -> None:
    """Raise `InputError` unless the routing is one of ours, or a user's class that may be imported."""
    known = [*ROUTINGS, CONTACT]
    if is_user_code(name):
        load_routing(name, allow_code)
    elif name not in known:
        raise InputError(
            f"unknown routing {name!r} (known: {', '.join(known)}, or module:Class){suggestion(name, known)}"
        )
