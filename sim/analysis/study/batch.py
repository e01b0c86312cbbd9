"""The unit of a study's work: a few runs of one point. It needs nothing from the host that made it."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from common.plugins import is_user_code
from common.protocol.packets import Task
from flight.policies import load_policy
from ground.routing import ROUTINGS
from sim.analysis.study.design import OPTIMUM, Point, Strategy, mission_for
from sim.analysis.study.direct import Direct
from sim.analysis.study.eligibility import NeedsAgentsError, settings_obstacle
from sim.analysis.study.moments import DELIVERED, Delivery, Outcome, moments_of, totals_in
from sim.analysis.study.optimum import Optimum
from sim.analysis.study.totals import Tally, Totals, totals_of
from sim.model.mission.mission import Mission
from sim.model.results.model import Transmission
from sim.model.results.priorities import count_by_priority


class Batch(NamedTuple):
    point: Point
    runs: range
    emulate: bool


class BatchMoments(msgspec.Struct, frozen=True):
    """The sums of one batch, for each row.

    `emulated` counts the runs in which agents ran, by the reason, which is blank where the user asked.
    Release 0.1.0 kept no `totals`, and neither it nor 0.2.0 kept `tallies`.
    """

    moments: list[list[list[float]]]
    emulated: list[dict[str, int]]
    totals: list[Totals] | None = None
    tallies: list[Tally] | None = None

    def tally(self, row: int) -> Tally:
        """Return a row's tally. In a batch that has none, every task was worth 1."""
        if self.tallies:
            return self.tallies[row]
        tasks, delivered = totals_in(self.moments[row][DELIVERED])
        return Tally([(1.0, round(tasks), round(delivered))] if tasks else [])

    def confirms(self, kept: "BatchMoments") -> bool:
        """Whether these sums vouch for those that another release kept of the same batch.

        That release may have evaluated directly what is now known to need agents. Its other batches can
        then be wrong even if this one agrees.
        """
        if np.shape(self.moments) != np.shape(kept.moments):
            return False
        if any(now and not then for now, then in zip(self.emulated, kept.emulated, strict=False)):
            return False
        if kept.tallies is None and not all(tally.is_plain for tally in self.tallies or ()):
            return False
        return np.allclose(self.moments, kept.moments, rtol=1e-6, atol=0)


def evaluate_batch(batch: Batch) -> BatchMoments:
    rows = [RowTally(batch, strategy) for strategy in batch.point.strategies]
    moments = []
    for run in batch.runs:
        shared: dict[bool, Direct] = {}
        moments.append(moments_of([row.evaluate(run, shared) for row in rows]))
    emulated = [dict(row.emulated) for row in rows]
    totals, tallies = [row.totals() for row in rows], [row.tally() for row in rows]
    return BatchMoments(np.sum(moments, axis=0).tolist(), emulated, totals, tallies)


class RowTally:
    """Evaluates one strategy's runs, with agents where it must, and adds up their totals."""

    def __init__(self, batch: Batch, strategy: Strategy) -> None:
        self.emulated = Counter[str]()
        self._scenario, self._strategy = batch.point.scenario, strategy
        self._policy = load_policy(strategy.policy, self._scenario.may_import(strategy.policy))
        self._obstacle = _obstacle(batch, strategy)
        self._downlink_bits = self._energy_j = 0.0
        self._latencies_s: list[float] = []
        # The priority of each task that was judged, and whether it was on time.
        self._judged: list[tuple[float, bool]] = []
        self._not_due, self._may_end_early = 0, False

    def evaluate(self, run: int, shared: dict[bool, Direct]) -> Outcome:
        """Evaluate one run. `shared` keeps its direct evaluators, by whether their policies use relays."""
        try:
            outcome = self.without_agents(run, shared)
        except NeedsAgentsError as reason:
            self.emulated[str(reason)] += 1
            outcome = self.with_agents(run)
        self._latencies_s += [one.latency_s for one in outcome.deliveries if one]
        return outcome

    def totals(self) -> Totals:
        return totals_of(self._downlink_bits, self._energy_j, self._latencies_s)

    def tally(self) -> Tally:
        by_priority = [(priority, *own) for priority, own in count_by_priority(self._judged).items()]
        return Tally(by_priority, self._not_due, self._may_end_early)

    def without_agents(self, run: int, shared: dict[bool, Direct]) -> Outcome:
        """Evaluate one run directly, or raise `NeedsAgentsError`."""
        if self._strategy.routing == OPTIMUM:
            mission = self._mission(run)
            tasks, outcome = [one.task for one in mission.orders], Optimum(mission).outcome(self._policy)
            after_end = [place for place, task in enumerate(tasks) if task.due_s > mission.horizon_s]
            self._may_end_early |= bool(after_end)
            not_due = frozenset(place for place in after_end if outcome.deliveries[place] is None)
            return self._counted(tasks, outcome._replace(not_due=not_due))
        if self._obstacle is not None:
            raise NeedsAgentsError(self._obstacle)
        if self._policy.uses_relays not in shared:
            shared[self._policy.uses_relays] = Direct(self._mission(run))
        direct = shared[self._policy.uses_relays]
        return self._counted(direct.tasks, direct.outcome(self._policy, self._strategy.routing))

    def with_agents(self, run: int) -> Outcome:
        from sim.runtime.emulate import Launch, emulate  # most studies never need the engine

        mission = self._mission(run)
        tasks = emulate(mission, Launch("inproc")).tasks
        deliveries: list[Delivery | None] = []
        for task in tasks:
            on_time, j_per_bit = task.status == "delivered", task.energy_j / task.size_bits
            delivery = Delivery(on_time, task.edge_share or 0.0, j_per_bit, task.latency_s or 0.0)
            deliveries.append(delivery if task.arrived else None)
        bursts = (span for task in tasks for span in task.timeline if isinstance(span, Transmission))
        self._downlink_bits += sum(burst.bits for burst in bursts if mission.network.is_station(burst.to))
        self._energy_j += sum(task.energy_j for task in tasks)
        not_due = frozenset(place for place, task in enumerate(tasks) if task.cause == "not_due")
        self._judged += [(one.priority, one.status == "delivered") for one in tasks if one.cause != "not_due"]
        self._not_due += len(not_due)
        self._may_end_early |= any(task.due_s > mission.horizon_s for task in tasks)
        gap = max((task.gap for task in tasks if task.gap is not None), default=None)
        return Outcome(deliveries, gap, not_due)

    def _counted(self, tasks: Sequence[Task], outcome: Outcome) -> Outcome:
        """Add a run without agents to the totals. In such a run only the tasks that arrive spend anything."""
        downlink_bits = energy_j = 0.0
        for place, (task, one) in enumerate(zip(tasks, outcome.deliveries, strict=True)):
            if place not in outcome.not_due:
                self._judged.append((task.priority, one is not None and one.on_time))
            if one:
                downlink_bits += task.size_bits * (1 - one.edge_share * (1 - 1 / task.reduction))
                energy_j += task.size_bits * one.energy_per_bit_j
        self._downlink_bits += downlink_bits
        self._energy_j += energy_j
        self._not_due += len(outcome.not_due)
        return outcome

    def _mission(self, run: int) -> Mission:
        return mission_for(self._scenario, self._strategy, run)


def _obstacle(batch: Batch, strategy: Strategy) -> str | None:
    """Say why every run of a row needs agents, if it does. The reason is blank if the user asked for them."""
    if batch.emulate:
        return ""
    if any(map(is_user_code, strategy)):
        return "code of your own"
    if strategy.routing not in ROUTINGS:
        return f"{strategy.routing} routing"
    return settings_obstacle(batch.point.scenario.settings)
