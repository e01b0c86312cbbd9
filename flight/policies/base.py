"""The paper's Sat2C policy, which is also the base of every other."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

from msgspec import Struct
from msgspec.structs import replace

from common.physics.allocation import Allocation, allocate
from common.physics.link import flight_time_s
from common.physics.placement import Placement, at_edge, capped, in_cloud
from common.physics.radio import Channel
from common.protocol.config import AgentConfig
from common.protocol.messages import Option
from common.protocol.packets import Choice, Help, Part, Price
from flight.capabilities import capabilities_of

# An option without room costs at least this many times the one that has it. Prices alone may leave a tie.
_WITHOUT_ROOM = 1.01


class Itinerary(Struct, frozen=True):
    """A timed route for a `share` of one part. Each slot is a start and an end, in seconds from now."""

    share: float
    channels: Sequence[Channel]
    slots_s: Sequence[tuple[float, float]]


class Job(Struct, frozen=True):
    """A task at its source, with the route that it was given.

    `available_s` is infinite once the deadline cannot be met and the data is to arrive late. A policy that
    slows the processor should have the product within `ready_within_s`, since the planner promises no route
    after that. Under a schedule each choice has its own `itineraries`, and `channels` are those of one of
    them. Where something is short, a choice may have one of the `prices`, and `room` names the one that has
    room. The processor has `queued_bits` of other jobs that would speed up for this one. Where helpers are on
    offer, `help` has their figures, with the arrival in seconds from now.
    """

    size_bits: float
    reduction: float
    available_s: float
    channels: Sequence[Channel]
    budget_w: float
    cpu_wait_s: float = 0.0
    splittable: bool = True
    ready_within_s: float = math.inf
    itineraries: Mapping[Choice, Sequence[Itinerary]] = {}
    prices: Mapping[Choice, Price] = {}
    room: Choice | None = None
    queued_bits: float = 0.0
    help: Help | None = None


class Leg(Struct, frozen=True):
    """Data about to leave a satellite, whose own hop is `channels[0]`.

    `price_w` came with the data. It is None at the source, and wherever the plan no longer holds.
    """

    task: str
    bits: float
    available_s: float
    channels: Sequence[Channel]
    price_w: float | None


class Setting(Struct, frozen=True):
    """This hop's transmit power, and the price of time to pass on."""

    power_w: float
    price_w: float


class Policy:
    """Takes the cheaper of edge and cloud that meets the deadline, each at its optimal powers.

    Override `options` or `decide` to change the source's choice, and `tune` to change a hop's power.
    The agent does as the policy says, so C4 and C5 are the policy's to keep.
    """

    uses_relays: ClassVar[bool] = True
    varies_clock: ClassVar[bool] = False
    parts: ClassVar[tuple[Part, ...]] = ("raw", "processed")  # the planner finds routes for these

    def __init__(self, config: AgentConfig) -> None:
        self.config = config
        self.radio = config.radio
        self.cpu = config.cpu

    def options(self, job: Job) -> list[Option]:
        """Return the options that the satellite has the power for, whether they are in time or not."""
        return [option for option in (self.cloud(job), self.edge(job), self.helped(job)) if option]

    def decide(self, job: Job, options: Sequence[Option]) -> Option | None:
        """Return the option of the least priced cost that is in time, or None if there is none."""
        in_time = [option for option in options if option.feasible]
        return min(in_time, key=lambda option: option.cost_j, default=None)

    def tune(self, leg: Leg) -> Setting:
        """Choose this hop's power from the price that came with the data, or else price the route anew."""
        if leg.price_w == 0 or (leg.price_w and not any(map(self.radio.picks_modes, leg.channels))):
            return Setting(self.radio.best_power_w(leg.channels[0], leg.price_w), leg.price_w)
        allocation = self.allocate(leg.channels, leg.bits, leg.available_s)
        if not allocation.meets(leg.available_s):  # late anyway, so more power would buy nothing
            return Setting(self.radio.best_power_w(leg.channels[0]), 0.0)
        return Setting(allocation.powers_w[0], allocation.price_w)

    def allocate(self, channels: Sequence[Channel], bits: float, available_s: float) -> Allocation:
        """Return the powers that carry `bits` over the hops in time with the least energy."""
        return allocate(self.radio, channels, bits, available_s)

    def cloud(self, job: Job) -> Option | None:
        """Return the option of sending the job raw, or None if that cannot be done."""
        return self._option(job, 0.0, self.cpu.frequency_hz, in_cloud(self.cpu, job.size_bits), 0.0)

    def edge(self, job: Job, frequency_hz: float | None = None) -> Option | None:
        """Return the option of processing the job on board, or None if that cannot be done."""
        frequency_hz = frequency_hz or self.cpu.frequency_hz
        placement = at_edge(self.cpu, job.size_bits, job.reduction, frequency_hz)
        return self._option(job, 1.0, frequency_hz, placement, job.cpu_wait_s)

    def helped(self, job: Job) -> Option | None:
        """Return the option of sending the job raw to helpers, or None if there are none on offer."""
        if job.help is None:
            return None
        sending = self._by_schedule(job.itineraries["helped"], job.size_bits, 0.0, job.budget_w)
        if math.isinf(sending.time_s):
            return None
        energy_j = sending.energy_j + job.help.energy_j
        latency_s = max(job.help.arrive_s, sending.time_s)
        feasible = latency_s <= job.available_s
        return Option(1.0, self.cpu.frequency_hz, energy_j, latency_s, feasible, helpers=job.help.helpers)

    def beside_processor(self, job: Job, frequency_hz: float) -> list[Channel]:
        """Return the job's route, with the source's cap lowered by what its processor draws (C4)."""
        return list(capped(job.channels, job.budget_w - self.cpu.power_w(frequency_hz)))

    def _option(
        self, job: Job, edge_share: float, frequency_hz: float, placement: Placement, wait_s: float
    ) -> Option | None:
        """Return the option of processing all of a job in one place, or None if that cannot be done.

        The place is the source if `edge_share` is 1, and a station if it is 0. The job first waits `wait_s`
        in the processor's queue.
        """
        processing_s = wait_s + placement.processing_s
        available_s = job.available_s - processing_s
        spare_w = job.budget_w - placement.reserved_w
        itineraries = job.itineraries.get("processed" if edge_share else "raw")
        if itineraries:
            ready_s = processing_s * edge_share  # raw data is ready at once
            allocation = self._by_schedule(itineraries, placement.sent_bits, ready_s, spare_w)
        else:
            allocation = self.allocate(capped(job.channels, spare_w), placement.sent_bits, available_s)
        # A schedule has no route for this part. Either the planner has found none in time, or `channels`
        # end at a helper and so say nothing of the part's cost.
        if job.itineraries and not itineraries and (available_s < math.inf or job.help):
            return None
        if math.isinf(allocation.time_s):
            return None
        energy_j = allocation.energy_j + placement.energy_j
        latency_s = allocation.time_s + processing_s
        feasible = allocation.meets(available_s)
        return Option(edge_share, frequency_hz, energy_j, latency_s, feasible, allocation.price_w)

    def _by_schedule(
        self, itineraries: Sequence[Itinerary], bits: float, ready_s: float, spare_w: float
    ) -> Allocation:
        """Return the energy and the time of sending `bits` by some itineraries, each hop filling its slot.

        The bits are ready at `ready_s`, and the time counts from then. The source may radiate at most
        `spare_w`.
        """
        energy_j = 0.0
        last_s = ready_s
        for itinerary in itineraries:
            time_s = ready_s
            channels = capped(itinerary.channels, spare_w)
            for channel, (start_s, end_s) in zip(channels, itinerary.slots_s, strict=True):
                available_s = end_s - start_s + flight_time_s(channel.distance_m)
                hop = self.allocate([channel], itinerary.share * bits, available_s)
                time_s = max(time_s, start_s) + hop.time_s
                energy_j += hop.energy_j
            last_s = max(last_s, time_s)
        return Allocation(0.0, [], energy_j, last_s - ready_s)


def choose(policy: Policy, job: Job) -> tuple[list[Option], Option | None]:
    """Return the options that the policy weighed, and the one that it took.

    If none is in time and the run delivers late data, the policy chooses again without a deadline.
    """
    options = _priced(job, _possible(policy, job))
    chosen = policy.decide(job, options)
    if chosen is None and capabilities_of(policy.config).delivers_late:
        unhurried = replace(job, available_s=math.inf)
        chosen = policy.decide(unhurried, _priced(job, _possible(policy, unhurried)))
        if chosen is None and job.help:  # the policy takes no help, so its own choice must seek a route
            unhelped = replace(unhurried, help=None)
            chosen = policy.decide(unhelped, _priced(job, _possible(policy, unhelped)))
    return options, chosen


def _possible(policy: Policy, job: Job) -> list[Option]:
    """Return those of a policy's options that the satellite's hardware allows.

    A satellite with no processor loses the options that need one, and may send raw data whatever its policy.
    """
    options = policy.options(job)
    if policy.config.has_processor:
        return options
    options = [option for option in options if option.helpers or not option.edge_share]
    cloud = None if any(not option.edge_share for option in options) else policy.cloud(job)
    return [cloud, *options] if cloud else options


def _priced(job: Job, options: list[Option]) -> list[Option]:
    """Return the options, each with the price of its choice added.

    A split pays for both parts, each by its share. A priced choice that has no room is made to cost more than
    the choice that has.
    """
    if not job.prices:
        return options

    def price_j(option: Option) -> float:
        shares: dict[Choice, float] = {"processed": option.edge_share, "raw": 1 - option.edge_share}
        if option.helpers:
            shares = {"helped": 1.0}
        return sum(price.cost_j * shares.get(choice, 0.0) for choice, price in job.prices.items())

    def choice_of(option: Option) -> Choice:
        if option.helpers:
            return "helped"
        return "processed" if option.edge_share >= 0.5 else "raw"

    with_room = [
        one.energy_j + price_j(one) for one in options if one.feasible and choice_of(one) == job.room
    ]
    priced = []
    for option in options:
        priced_j = option.energy_j + price_j(option)
        price = job.prices.get(choice_of(option))
        if price and with_room and choice_of(option) != job.room:
            priced_j = max(priced_j, _WITHOUT_ROOM * min(with_room))
        if priced_j > option.energy_j:
            paid = price and replace(price, cost_j=priced_j - option.energy_j)
            option = replace(option, price=paid, priced_j=priced_j)
        priced.append(option)
    return priced
