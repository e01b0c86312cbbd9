"""The result of a run. `sat2c run --json` prints exactly this; docs/results.md describes it."""

import math
from typing import Literal

import msgspec
from msgspec import Struct
from msgspec.structs import force_setattr, replace

from common.protocol.messages import Decision, Option, Wait
from common.protocol.packets import Part, Shortage
from sim.model.results.bound import Bound
from sim.model.scenario.expect import TaskStatus

RESULT_FORMAT = 1

Mode = Literal["processes", "inproc", "realtime"]
Cause = Literal[Shortage, "contact", "deadline", "fault", "evicted", "not_due"]


class Event(Struct, frozen=True):
    time_s: float
    kind: str
    node: str
    task: str
    text: str


class Violation(Struct, frozen=True):
    constraint: str
    time_s: float
    node: str
    task: str
    text: str


class Computation(Struct, tag="computation", tag_field="kind"):
    """A processor's work on a task. On the ground it costs the satellites nothing."""

    node: str
    on_board: bool
    start_s: float
    end_s: float
    bits: float
    frequency_hz: float
    energy_j: float = 0.0


class Transmission(Struct, tag="transmission", tag_field="kind"):
    """One burst over one hop. The last bit arrives `flight_s` after `end_s`."""

    node: str
    to: str
    part: Part
    hop: int
    start_s: float
    end_s: float
    flight_s: float
    bits: float
    distance_m: float
    power_w: float
    cap_w: float
    rate_bps: float
    price_w: float
    retry: bool
    mode: str | None = None
    energy_j: float = 0.0


class Product(Struct, frozen=True):
    """What the station made of a task's file. `path` is set where it was written to a folder."""

    processor: str
    size_bytes: int
    sha256: str
    path: str | None = None


class TaskResult(Struct, frozen=True):
    """What became of one task.

    `route` and `powers_w` are those of the copy that arrived, and `hops` has their details. `cause` says why
    it is not on time, and `cause_at` names the node where that arose.
    """

    id: str
    source: str
    status: TaskStatus
    reason: str
    decision: Decision | None
    route: list[str]
    powers_w: list[float]
    energy_j: float
    latency_s: float | None
    size_bits: float
    reduction: float
    release_s: float
    deadline_s: float
    edge_share: float | None
    options: list[Option]
    hops: list[Transmission]
    timeline: list[Computation | Transmission]
    faults: list[str]
    product: Product | None
    lower_bound_j_per_bit: float | None
    gap: float | None
    real_reduction: float | None = None
    reduction_warning: str = ""
    waits: list[Wait] = []
    saved_j: float | None = None
    priority: float = 1.0
    processed_at: list[str] = []
    cause: Cause | None = None
    cause_at: str | None = None
    given_up_s: float | None = None

    def __post_init__(self) -> None:
        # It is worked out here, so that a result which was stored without it has it too.
        if self.timeline and not self.processed_at:
            nodes = {span.node: None for span in self.timeline if isinstance(span, Computation)}
            force_setattr(self, "processed_at", list(nodes))

    @property
    def arrived(self) -> bool:
        return self.status in ("delivered", "late")

    @property
    def has_missed(self) -> bool:
        """Whether it is not on time, and no longer can be."""
        return self.status != "delivered" and self.cause != "not_due"

    @property
    def due_s(self) -> float:
        return self.release_s + self.deadline_s


class Overhead(Struct):
    """What a run spent on headers and acknowledgements, and on talking to the planner."""

    energy_j: float = 0.0
    link_bits: int = 0
    control_bits: int = 0


class PriorityShare(Struct, frozen=True):
    """The share on time of the tasks whose priority is from `lowest` to `highest`."""

    lowest: float
    highest: float
    tasks: int
    delivered: int
    share: float

    @property
    def label(self) -> str:
        return f"{self.lowest:g}" if self.lowest == self.highest else f"{self.lowest:g} to {self.highest:g}"


class Summary(Struct, frozen=True):
    """The totals of a run.

    `delivered` counts the tasks on time, and `value` adds up their priorities. The means are over all that
    arrived, late ones included.
    """

    tasks: int
    delivered: int
    satellites: int
    processes: int
    energy_j: float
    mean_energy_per_bit_j: float | None
    mean_latency_s: float | None
    violations: int
    statuses: dict[TaskStatus, int]
    overhead: Overhead
    end_s: float
    value: float = math.nan
    not_due: int = 0
    causes: dict[Cause, int] = {}
    priorities: list[PriorityShare] = []

    def __post_init__(self) -> None:
        if math.isnan(self.value):  # releases 0.1 and 0.2 stored none, and each of their tasks was worth 1
            force_setattr(self, "value", float(self.delivered))


class BatteryResult(Struct, frozen=True):
    """A battery's ledger, in which initial + solar − shed − idle − work + unmet = final.

    `history` is in per cent, evenly spaced. `ran_out_s` is when the charge first came down to the
    reserve plus 1% of the capacity.
    """

    capacity_j: float
    initial_j: float
    solar_j: float
    shed_j: float
    idle_j: float
    work_j: float
    unmet_j: float
    final_j: float
    lowest_j: float
    history_step_s: float
    history: list[int]
    ran_out_s: float | None = None


class TemperatureResult(Struct, frozen=True):
    """A satellite's temperature. `history` is in whole degrees Celsius, evenly spaced."""

    final_c: float
    highest_c: float
    history_step_s: float
    history: list[int]


class FaultResult(Struct, frozen=True):
    """A fault that began, with the tasks that it met. `end_s` is None if it outlasted the run."""

    id: str
    kind: str
    target: list[str]
    start_s: float
    end_s: float | None
    text: str
    tasks: list[str]


class Spread(Struct, frozen=True):
    median_s: float
    p99_s: float
    worst_s: float


class Timing(Struct, frozen=True):
    """How a real-time run kept to the wall clock, in wall-clock seconds."""

    speed: float
    harness_lag: Spread
    agent_response: dict[str, Spread]
    fell_behind: bool
    drift: Spread | None = None
    step_delay: Spread | None = None


class Check(Struct, frozen=True):
    """One of the scenario's expectations, and what the run gave."""

    key: str
    passed: bool
    text: str


class Result(Struct, frozen=True):
    format: int
    digest: str
    scenario: str
    mode: Mode
    policy: str
    routing: str
    seed: int
    summary: Summary
    tasks: list[TaskResult]
    violations: list[Violation]
    expectations: list[Check]
    faults: list[FaultResult]
    batteries: dict[str, BatteryResult]
    events: list[Event]
    timing: Timing | None = None
    waiting: bool | None = None
    temperatures: dict[str, TemperatureResult] = {}
    bound: Bound | None = None
    bound_share: float | None = None

    @property
    def passed(self) -> bool:
        """Whether every expectation of the scenario holds."""
        return all(check.passed for check in self.expectations)

    def with_bound(self, bound: Bound) -> "Result":
        """Return this result with its scenario's bound, and the share of that bound which the run reached."""
        return replace(
            self, bound=bound, bound_share=self.summary.value / bound.value if bound.value else None
        )

    def task(self, task_id: str) -> TaskResult:
        return {task.id: task for task in self.tasks}[task_id]

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()
