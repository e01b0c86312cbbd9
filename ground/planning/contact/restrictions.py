"""Turning what the planner believes of the fleet's health into limits on a search."""

import math

from ground.config import PlannerConfig
from ground.planning.health import FleetHealth
from ground.scheduling.search import Restrictions


def rounded_w(budget_w: float, nominal_w: float) -> float:
    """Round a budget that differs from the nominal one down to the next of steps that are 19% apart.

    A satellite's links are worked out anew for each distinct budget, so there should be few of them.
    """
    if budget_w == nominal_w:
        return budget_w
    quarter_octaves = math.floor(4 * math.log2(max(budget_w, 1e-3 * nominal_w)))
    return float(min(2 ** (quarter_octaves / 4), nominal_w))


def restrictions_to_try(config: PlannerConfig, health: FleetHealth, now_s: float) -> list[Restrictions]:
    """Return one or two sets of restrictions under which to search, the more cautious first.

    The cautious set shuts out every satellite that is weak, and every satellite or link that has lately
    failed. The hopeful set admits each failed one from the time when it is due another try. If nothing is
    weak or has failed, only the hopeful set is returned.
    """
    budgets_w = {
        name: rounded_w(budget_w, config.budget_w(name))
        for name, budget_w in health.budgets_w(now_s).items()
        if budget_w > 0
    }

    def budget_w(satellite: str) -> float:
        return budgets_w.get(satellite) or config.budget_w(satellite)

    unscheduled = config.unscheduled()
    open_from_s: dict[str | tuple[str, str], float] = {}
    open_from_s |= health.satellites.avoided(now_s).items()
    open_from_s |= health.links.avoided(now_s).items()
    hopeful = Restrictions(budget_w, unscheduled, open_from_s)
    shunned = {*health.weak(now_s), *health.satellites.recent()}
    if not (shunned or health.links.recent()):
        return [hopeful]
    cautious = Restrictions(budget_w, shunned | unscheduled, dict.fromkeys(health.links.recent(), math.inf))
    return [cautious, hopeful]
