"""The outcome of a replay. `sat2c replay --json` prints exactly this; docs/regression.md describes it."""

from typing import Any

import msgspec
from msgspec import Struct

REPLAY_FORMAT = 1
DEFAULT_TOLERANCE = 1e-6


class Difference(Struct, frozen=True, kw_only=True):
    """Where a run leaves its recording. `time_s` is None where only the metered result differs.

    `packet` is the type of the packet that differs, or whose arrival led to it.
    """

    time_s: float | None
    node: str | None
    task: str | None = None
    hop: int | None = None
    to: str | None = None
    packet: str | None = None
    field: str
    old: Any
    new: Any


class ProductSize(Struct, frozen=True):
    size_bytes: int


class TaskFigures(Struct, frozen=True):
    """The part of a task's result that a replay compares."""

    id: str
    source: str
    status: str
    decision: str | None
    route: list[str]
    powers_w: list[float]
    energy_j: float
    latency_s: float | None
    product: ProductSize | None


class SummaryFigures(Struct, frozen=True):
    tasks: int
    delivered: int
    energy_j: float
    mean_energy_per_bit_j: float | None
    mean_latency_s: float | None
    violations: int


class TaskChange(Struct, frozen=True):
    """A task's figures in the recording and in the replay.

    A side is None where `--set` removed or added it.
    """

    id: str
    old: TaskFigures | None
    new: TaskFigures | None


class Effect(Struct, frozen=True):
    old: SummaryFigures
    new: SummaryFigures
    tasks: list[TaskChange]


class Replay(Struct, frozen=True):
    """How today's code compares with a recording.

    `steps` counts the recorded steps that were replayed, and `end_s` is the time of the last.
    `earlier_release` is the release that made the recording, unless it is this one.
    Outside programs flew the `external` nodes in the replay, and the `recorded_external` ones in the
    recording. Those in `idle_external` have no recorded step, and the `redeclared` ones now declare other
    features. `transmission` is an outside agent's first transmission that differs, where the first
    difference names no hop.
    """

    format: int
    recording: str
    agrees: bool
    cut: bool
    steps: int
    end_s: float
    tolerance: float
    only: str | None
    changes: list[str]
    difference: Difference | None
    effect: Effect | None
    earlier_release: str | None = None
    external: list[str] = []
    recorded_external: list[str] = []
    idle_external: list[str] = []
    redeclared: list[str] = []
    transmission: Difference | None = None

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()
