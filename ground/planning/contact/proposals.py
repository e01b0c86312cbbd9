"""Proposals: the ways in which some data could go down, each with slots that are free."""

from typing import NamedTuple

from common.protocol.packets import Choice, Part
from ground.scheduling.calendars import Booking, JobSlot
from ground.scheduling.scheduler import Shipment, arrive_s, energy_j


class Work(NamedTuple):
    """How long a job takes and what it costs. If it ends no sooner than `paced_s`, the battery keeps up."""

    length_s: float
    energy_j: float
    paced_s: float = 0.0


class Candidate(NamedTuple):
    """A shipment that a source might choose. A product's `job` takes `work_s` at the usual clock."""

    shipment: Shipment
    job: JobSlot | None = None
    work_s: float = 0.0

    @property
    def energy_j(self) -> float:
        return self.job.energy_j if self.job else 0.0


class Stop(NamedTuple):
    """A helper's part in a task: `bits` come `inbound` by `ready_s`, and their product goes `onward`."""

    bits: float
    inbound: list[Booking]
    ready_s: float
    work: Work
    job: JobSlot
    product: Shipment
    onward: list[Booking]


class Proposal(NamedTuple):
    """A candidate, with bookings that are free. Raw data that has `stops` is booked as far as those."""

    candidate: Candidate
    bookings: list[Booking]
    stops: tuple[Stop, ...] = ()

    @property
    def part(self) -> Part:
        return self.candidate.shipment.part

    @property
    def choice(self) -> Choice:
        return "helped" if self.stops else self.part

    @property
    def energy_j(self) -> float:
        total_j = self.candidate.energy_j + energy_j(self.bookings)
        for stop in self.stops:
            total_j += stop.job.energy_j + energy_j(stop.onward)
        return total_j

    @property
    def to_beat_j(self) -> float:
        """What helpers must cost less than. For a product that is its job, since theirs must land too."""
        return self.candidate.energy_j if self.part == "processed" and self.candidate.job else self.energy_j

    @property
    def arrive_s(self) -> float:
        return max(arrive_s(stop.onward) for stop in self.stops) if self.stops else arrive_s(self.bookings)
