"""The keys that state what a run should give."""

from typing import Literal

from sim.model.scenario.types import Name, NonNegative, Table, Whole

TaskStatus = Literal["delivered", "late", "pending", "unroutable", "infeasible", "lost"]


class TaskExpectation(Table, frozen=True):
    status: TaskStatus | None = None
    decision: Literal["edge", "cloud", "split"] | None = None
    route: tuple[Name, ...] | None = None
    min_energy_j: NonNegative | None = None
    max_energy_j: NonNegative | None = None
    min_latency_s: NonNegative | None = None
    max_latency_s: NonNegative | None = None


class Expect(Table, frozen=True):
    """What a run should give. Energy is its total, and the latency bounds hold for each task that arrives."""

    delivered: Whole | None = None
    min_delivered: Whole | None = None
    min_energy_j: NonNegative | None = None
    max_energy_j: NonNegative | None = None
    max_energy_per_bit_j: NonNegative | None = None
    min_latency_s: NonNegative | None = None
    max_latency_s: NonNegative | None = None
    max_violations: Whole | None = None
    tasks: dict[Name, TaskExpectation] = {}
