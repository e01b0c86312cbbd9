"""How near a run comes to the bound and to the fixed policies. The benchmark and the tests share this."""

from typing import NamedTuple

from tests.scarcity.fluid import fluid_bound
from tests.scarcity.scenarios import fly, quick_bound

# The exact programme grows with each deadline, and with crosslinks also with each satellite.
_MOST_DEADLINES = 6


class Yardstick(NamedTuple):
    """The most value and its least energy. It `is_exact` if it comes from the tests' own programme."""

    value: float
    energy_j: float
    is_exact: bool


class Figures(NamedTuple):
    """A run's ratios. Each energy is for a unit of value on time, over the bound's."""

    value: float
    energy_on_time: float
    energy_in_all: float
    over_fixed: float


def yardstick_of(scenario):
    """Return the exact programme's answer where that is small enough to solve, and otherwise the bound."""
    links = scenario.get("network", {}).get("links", [])
    has_only_passes = bool(links) and all("start_s" in link for link in links)
    if has_only_passes and len({task["release_s"] for task in scenario["tasks"]}) <= _MOST_DEADLINES:
        return Yardstick(*fluid_bound(scenario), True)
    bound = quick_bound(scenario)
    return Yardstick(bound.value, bound.energy_j, False)


def figures_of(scenario, yardstick, reach):
    result = fly(scenario, reach)
    value = result.summary.value
    fixed = max(fly(scenario, reach, policy=name).summary.value for name in ("always-edge", "always-cloud"))
    on_time_j = sum(task.energy_j for task in result.tasks if task.status == "delivered")
    least_j = yardstick.energy_j / yardstick.value * value
    return Figures(
        value / yardstick.value, on_time_j / least_j, result.summary.energy_j / least_j, value / fixed
    )
