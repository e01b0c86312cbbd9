"""Proposals: the ways in which some data could go down, each with slots that are free."""

from typing import NamedTuple

from common.protocol.packets import Choice, Part
from ground.scheduling.calendars import Booking, JobSlot
from ground.scheduling.scheduler import Shipment, arrive_s, energy_j


class Work(NamedTuple):
    """How long a job takes and what energy it costs.

    `paced_s` is the earliest end of the job with which the battery is sure to keep up.
    """

    length_s: float
    energy_j: float
    paced_s: float = 0.0


class Candidate(NamedTuple):
    """A shipment that a source might choose to send, with the `job` that processes it.

    `work_s` is how long the source's own job takes at the usual clock. It is zero if there is no such job.
    """

    shipment: Shipment
    job: JobSlot | None = None
    work_s: float = 0.0

    @property
    def energy_j(self) -> float:
        """The energy of the candidate's job, without any sending."""
        return self.job.energy_j if self.job else 0.0


class Stop(NamedTuple):
    """A helper's share of a task.

    So many raw `bits` come by the `inbound` bookings, and the `job` may start at `ready_s`. The `product`
    goes down by the `onward` bookings.
    """

    bits: float
    inbound: list[Booking]
    ready_s: float
    work: Work
    job: JobSlot
    product: Shipment
    onward: list[Booking]


class Proposal(NamedTuple):
    """A candidate together with free slots for it, which are not yet reserved.

    If the proposal has `stops`, its `bookings` take the raw data only as far as those helpers.
    """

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
        """The energy of all the proposal's jobs and hops, with those of its helpers."""
        total_j = self.candidate.energy_j + energy_j(self.bookings)
        for stop in self.stops:
            total_j += stop.job.energy_j + energy_j(stop.onward)
        return total_j

    @property
    def to_beat_j(self) -> float:
        """The energy that helpers must stay under, to be taken in place of this proposal.

        For a product that is yet to be made only the job counts, since a helper's product must go down too.
        """
        if self.part == "processed" and self.candidate.job:
            return self.candidate.energy_j
        return self.energy_j

    @property
    def arrive_s(self) -> float:
        """When the last of the data, or of the helpers' products, reaches a station."""
        if self.stops:
            return max(arrive_s(stop.onward) for stop in self.stops)
        return arrive_s(self.bookings)
