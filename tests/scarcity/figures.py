"""How near a run comes to the bound and to the fixed policies. The benchmark and the tests share this."""

from typing import NamedTuple

from tests.scarcity.fluid import fluid_bound, without_foresight
from tests.scarcity.scenarios import fly, quick_bound

# The exact programme grows with each deadline, so it suits tasks that come in at most this many batches.
_MOST_BATCHES = 6
# With at most this many batches, each is a sudden burst after a quiet spell, which no planner can foresee.
_SUDDEN_BATCHES = 3


class Yardstick(NamedTuple):
    """The value to aim at, its least energy, and the `method` that gave both.

    `foreseen_value` is the most value for a planner that knows every task in advance.
    """

    value: float
    energy_j: float
    method: str
    foreseen_value: float


class Figures(NamedTuple):
    """A run's ratios. Each energy is for a unit of value on time, over the bound's."""

    value: float
    value_over_foreseen: float
    energy_on_time: float
    energy_in_all: float
    over_fixed: float


def yardstick_of(scenario):
    """Return the exact programme's answer where that applies, and otherwise the bound.

    That programme sends at full power, so it does not apply in orbit where charge is short.
    """
    batches = len({task["release_s"] for task in scenario["tasks"]})
    if batches > _MOST_BATCHES or ("network" not in scenario and "battery" in scenario):
        bound = quick_bound(scenario)
        return Yardstick(bound.value, bound.energy_j, "`sat2c bound`", bound.value)
    value, energy_j = fluid_bound(scenario)
    if batches <= _SUDDEN_BATCHES:
        return Yardstick(*without_foresight(scenario), "the exact programme solved at each release", value)
    return Yardstick(value, energy_j, "the exact programme", value)


def figures_of(scenario, yardstick, reach):
    result = fly(scenario, reach)
    value = result.summary.value
    fixed = max(fly(scenario, reach, policy=name).summary.value for name in ("always-edge", "always-cloud"))
    on_time_j = sum(task.energy_j for task in result.tasks if task.status == "delivered")
    least_j = yardstick.energy_j / yardstick.value * value
    return Figures(
        value=value / yardstick.value,
        value_over_foreseen=value / yardstick.foreseen_value,
        energy_on_time=on_time_j / least_j,
        energy_in_all=result.summary.energy_j / least_j,
        over_fixed=value / fixed,
    )
