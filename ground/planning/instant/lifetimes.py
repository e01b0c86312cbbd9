"""How long a route's links must last, how long it is held, and by when a slowed product must be ready."""

import math
from collections.abc import Sequence

from common.limits import ROUTE_HOLD_S
from common.physics.allocation import at_price
from common.protocol.packets import Hop, Task, planned_channels
from ground.config import MARGIN_S, PlannerConfig
from ground.planning.records import ReadyData

# These distances give an airtime before the route is known.
_USUAL_DOWNLINK_M = 1.5e6
_USUAL_CROSSLINK_M = 3e6
# This share of the time to the deadline is kept for a product that finds its first route taken.
_RESERVE_SHARE = 0.02


class Lifetimes:
    """Works out the times of a route for the instant, so that they allow for both edge and cloud."""

    def __init__(self, config: PlannerConfig) -> None:
        self._config = config
        self._frees_routes_early = config.capabilities.frees_routes_early
        self._physics = config.physics
        self._crosslink_s_per_bit = self._s_per_bit(_USUAL_CROSSLINK_M, downlink=False)
        self._downlink_s_per_bit = self._s_per_bit(_USUAL_DOWNLINK_M, downlink=True)

    def airtime_s(self, bits: float, relayed: bool) -> float:
        """Estimate the airtime of the slowest hop of a route that is not yet known."""
        hops_s_per_bit = [self._downlink_s_per_bit]
        if relayed:
            hops_s_per_bit.append(self._crosslink_s_per_bit)
        return bits * max(filter(math.isfinite, hops_s_per_bit), default=0.0)

    def links_s(self, task: Task, ready: ReadyData | None, now_s: float, relayed: bool) -> float:
        """Return how long a new route's links should stay up, to last through a short job or the burst."""
        burst_s = self.airtime_s(ready.bits if ready else task.size_bits, relayed)
        job_s = 0.0 if ready else self._held_for_s(task, now_s)
        return min(max(job_s, 2 * burst_s), ROUTE_HOLD_S) + MARGIN_S

    def sending_s(self, hops: Sequence[Hop], bits: float) -> float:
        """Return how long data takes over a route at its thriftiest powers, or zero if it cannot pass."""
        radio = self._physics.radio
        time_s = at_price(radio, planned_channels(radio, hops), bits, 0.0).time_s
        return time_s if math.isfinite(time_s) else 0.0

    def expiry_s(
        self, task: Task, ready: ReadyData | None, holder: str, sending_s: float, now_s: float
    ) -> float:
        """Return when a new route expires, which allows for any job, for sending twice, and for a margin."""
        if self._frees_routes_early and self._config.has(holder, "retune"):
            # Such a holder reports a job that is longer than this.
            job_s = 0.0 if ready else self._held_for_s(task, now_s)
            return now_s + job_s + 2 * sending_s + MARGIN_S
        working_s = max(self._longest_job_s(task, now_s), self._physics.cpu.ground_time_s(task.size_bits))
        end_s = now_s + working_s + 2 * sending_s
        if not self._frees_routes_early:
            end_s = max(end_s, task.due_s)
        return end_s + MARGIN_S

    def outlasts_route(self, task: Task, now_s: float) -> bool:
        """Return whether a task's source may slow its processor for longer than a route is held."""
        is_slowing = self._frees_routes_early and task.source in self._config.slowing
        return is_slowing and self._longest_job_s(task, now_s) > ROUTE_HOLD_S

    def last_start_s(self, task: Task, sending_s: float, now_s: float) -> float:
        """Return the latest time at which a product should leave, with time to spare."""
        return task.due_s - MARGIN_S - 2 * sending_s - _RESERVE_SHARE * (task.due_s - now_s)

    def _s_per_bit(self, distance_m: float, downlink: bool) -> float:
        """Return the airtime of one bit over a link of this length, at the fleet's thriftiest power."""
        radio = self._physics.radio
        gain_per_w = self._physics.gain_per_w(downlink, distance_m)
        channel = radio.channel(downlink, gain_per_w, distance_m, self._config.power_budget_w)
        return radio.airtime_s(channel, radio.best_power_w(channel), 1.0)

    def _held_for_s(self, task: Task, now_s: float) -> float:
        """Return how long a task's route is held while its source processes it.

        That is the length of the slowed job, or else of the usual one. It is zero if both exceed
        ROUTE_HOLD_S.
        """
        cpu = self._config.physics_of(task.source).cpu
        jobs_s = (self._longest_job_s(task, now_s), cpu.time_s(task.size_bits, cpu.frequency_hz))
        return next((job_s for job_s in jobs_s if job_s <= ROUTE_HOLD_S), 0.0)

    def _longest_job_s(self, task: Task, now_s: float) -> float:
        """Return how long the source may process, if it slows its clock as far as the deadline allows."""
        cpu = self._config.physics_of(task.source).cpu
        usual_s = cpu.time_s(task.size_bits, cpu.frequency_hz)
        slowest_s = cpu.time_s(task.size_bits, cpu.min_frequency_hz)
        return max(usual_s, min(slowest_s, task.due_s - now_s))
