"""The keys that describe tasks."""

from sim.scenario.types import Moment, Name, Positive, Reduction, Seconds, Table, TaskCount


class TaskEntry(Table, frozen=True):
    """What it leaves out comes from `[traffic]`. A `file` sets the size."""

    source: Name
    id: Name | None = None
    release_s: Moment = 0.0
    size_bits: Positive | None = None
    reduction: Reduction | None = None
    deadline_s: Seconds | None = None
    file: str | None = None
    processor: str | None = None


class Traffic(Table, frozen=True):
    count: TaskCount | None = None
    rate_per_s: Positive | None = None
    size_bits: Positive = 1.2e6
    reduction: Reduction = 4.0
    deadline_s: Seconds = 10.0
    file: str | None = None
    processor: str = "compress"
