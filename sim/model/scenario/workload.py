"""The keys that describe tasks."""

from sim.model.scenario.types import (
    Elevation,
    Latitude,
    Longitude,
    Moment,
    Name,
    Positive,
    Reduction,
    Seconds,
    Several,
    Table,
    TaskCount,
    Whole,
)


class Work(Table, frozen=True, kw_only=True):
    """The keys that tasks and targets share. What they leave out comes from `[traffic]`.

    A `file` sets the size.
    """

    size_bits: Positive | None = None
    reduction: Reduction | None = None
    deadline_s: Seconds | None = None
    file: str | None = None
    processor: str | None = None
    band: Name | Several | None = None
    priority: Positive | None = None


class TaskEntry(Work, frozen=True):
    """One listed task. Its source is a satellite's name or its catalogue number."""

    source: Name | Whole
    id: Name | None = None
    release_s: Moment = 0.0


class Target(Work, frozen=True):
    """A place that gives each satellite a task as it rises above `min_elevation_deg` there."""

    name: Name
    latitude_deg: Latitude
    longitude_deg: Longitude
    min_elevation_deg: Elevation = 45.0


class Traffic(Table, frozen=True):
    count: TaskCount | None = None
    rate_per_s: Positive | None = None
    table: str | None = None
    targets: tuple[Target, ...] | str = ()
    size_bits: Positive = 1.2e6
    reduction: Reduction = 4.0
    deadline_s: Seconds = 10.0
    file: str | None = None
    processor: str = "compress"
    band: Name | Several | None = None
    priority: Positive = 1.0
