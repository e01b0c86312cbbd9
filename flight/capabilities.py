"""What an agent may do in this run, worked out once from its configuration."""

from functools import lru_cache
from typing import NamedTuple

from common.protocol.config import AgentConfig


class Capabilities(NamedTuple):
    """What an agent may do beyond the paper's single round. Most of it comes with waiting tasks."""

    # A task that cannot be on time is still sent.
    delivers_late: bool
    # The power of a burst may change, and the burst may be cut, while it is on the air.
    may_retune: bool
    # A job on the processor may be paused for a more urgent one.
    may_pause: bool
    # The hardware wakes the agent when the power budget reaches a given level.
    has_budget_alarm: bool
    # Large parts and files travel in fragments.
    may_fragment: bool
    # Small parts travel in fragments too, and a slow burst is offered first as if it were large.
    fragments_small_parts: bool
    # The planner is told of a long job, so that it can lend the route to another task.
    reports_long_jobs: bool
    # A battery that runs flat again at once is left to recharge.
    rests_after_relapse: bool
    # The source decides at the planner's prices, keeps to its job slots, and decides again when they change.
    follows_prices: bool
    # The satellite processes raw data for others when its plan says so.
    may_help: bool
    # Data travels by timed routes, and not by routes for the instant.
    follows_schedules: bool
    # The planner is reached only over real links, so the agent has a contact table to go by without it.
    planner_may_be_out_of_reach: bool


def capabilities_of(config: AgentConfig) -> Capabilities:
    return _capabilities(config.keep_late, tuple(config.features), config.timed, config.table is not None)


@lru_cache(maxsize=8)  # most components of every agent ask at each boot
def _capabilities(
    tasks_wait: bool, features: tuple[str, ...], is_timed: bool, has_table: bool
) -> Capabilities:
    """Work out the capabilities from the few settings that they depend on, which are the cache's key."""
    may_retune = "retune" in features
    return Capabilities(
        delivers_late=tasks_wait,
        may_retune=may_retune,
        may_pause=tasks_wait and may_retune,
        has_budget_alarm=tasks_wait and may_retune,
        may_fragment="fragments" in features,
        fragments_small_parts=tasks_wait,
        reports_long_jobs=tasks_wait,
        rests_after_relapse=tasks_wait,
        follows_prices="prices" in features,
        may_help="helping" in features,
        follows_schedules=is_timed,
        planner_may_be_out_of_reach=has_table,
    )
