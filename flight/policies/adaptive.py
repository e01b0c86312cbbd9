"""A policy beyond the paper's, which also chooses the processor's clock and the share to process."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from msgspec.structs import replace

from common.physics.allocation import at_caps, at_price
from common.physics.link import flight_time_s
from common.protocol.messages import Option
from flight.policies.base import Job, Policy
from flight.policies.estimate import Estimate
from flight.policies.split import split

# An option this close to the lower bound is taken without a search.
_CLOSE_ENOUGH = 1 + 5e-4
# A slowed job plans to use this share of its time, so that rounding cannot make it miss its slot.
_USABLE_SHARE = 0.999
_SHARE_SAMPLES = 12
_SHARE_TOLERANCE = 1e-6
_CLOCK_TOLERANCE = 2e-5
_GOLDEN = (math.sqrt(5) - 1) / 2


class Adaptive(Policy):
    """Spends the time before the deadline, less `margin_s`, on a slower clock.

    The base policy's options stay on offer, so the margin gives way where keeping it would cost more than
    they do, or would lose the task.
    """

    varies_clock = True

    def options(self, job: Job) -> list[Option]:
        """Return the base policy's options, and before them any that a slower clock or a split gives."""
        plain = super().options(job)
        margin_s = self.config.margin_s
        if job.itineraries:  # the product's slot is set, so all that is left to choose is the clock
            slowed = self._slowed(job, min(job.ready_within_s, job.available_s - margin_s))
            return [slowed, *plain] if slowed else plain
        best = self._best(replace(job, available_s=min(job.available_s - margin_s, job.ready_within_s)))
        if best and best.feasible:
            return [replace(best, margin_s=margin_s), *plain]
        if any(option.feasible for option in plain):
            return plain
        if margin_s:
            best = self._best(job)
        return [best, *plain] if best else plain

    def _slowed(self, job: Job, within_s: float) -> Option | None:
        """Return the option of processing on board at the slowest clock that is done within a time.

        The queued jobs must fit the same time, and so run at the same clock. The extra energy that this costs
        them is added to the option's.
        """
        cpu = self.cpu
        queued_bits = job.queued_bits
        usable_s = _USABLE_SHARE * (within_s if queued_bits else within_s - job.cpu_wait_s)
        shared_hz = cpu.thrifty_hz(queued_bits + job.size_bits, usable_s)
        option = self.edge(job, shared_hz)
        if not (option and queued_bits):
            return option
        before_j = cpu.energy_j(queued_bits, cpu.thrifty_hz(queued_bits, usable_s))
        return replace(option, energy_j=option.energy_j + cpu.energy_j(queued_bits, shared_hz) - before_j)

    def _best(self, job: Job) -> Option | None:
        """Search the shares and clocks for the cheapest option that is in time, or else the fastest."""
        thrifty = at_price(self.radio, job.channels, job.size_bits, 0.0)
        if math.isinf(thrifty.time_s):
            return None
        flight_s = sum(flight_time_s(channel.distance_m) for channel in job.channels)

        def estimate(time_s: float) -> Estimate:
            return Estimate(self.cpu, job, flight_s, max(time_s - flight_s, 0.0), thrifty.energy_j)

        likely = estimate(thrifty.time_s)
        bound = estimate(at_caps(self.radio, job.channels, job.size_bits).time_s)
        share = likely.best_share()
        guess = split(self, job, share, likely.best_hz(share))
        if guess and guess.feasible and guess.energy_j <= _CLOSE_ENOUGH * bound.energy_j(bound.best_share()):
            return guess if job.splittable else min(guess, self.cloud(job), key=_merit)

        # C4 slows the radio most at the highest clock, so no clock above this estimate's is of any use.
        cramped = self.beside_processor(job, self.cpu.max_frequency_hz)
        cautious = estimate(at_price(self.radio, cramped, job.size_bits, 0.0).time_s)
        contends = cramped[0].cap_w < job.channels[0].cap_w

        def best_at(share: float) -> Option | None:
            """Return the best option that processes this share on board, by a search over the clocks."""
            high_hz = cautious.best_hz(share) if cramped[0].cap_w > 0 else self.cpu.max_frequency_hz
            low_hz = self.cpu.min_frequency_hz if contends else bound.slowest_hz(share)
            attempt = partial(split, self, job, share)
            return _minimise(attempt, [low_hz, max(low_hz, high_hz)], _CLOCK_TOLERANCE * low_hz)

        found = [self.cloud(job), best_at(1.0), guess]
        if job.splittable:
            low, high = (bound.least_share, bound.most_share) if bound.feasible else (0.0, 1.0)
            shares = [low + (high - low) * step / _SHARE_SAMPLES for step in range(_SHARE_SAMPLES + 1)]
            found.append(_minimise(best_at, shares, _SHARE_TOLERANCE * (high - low)))
        return min(found, key=_merit)


def _merit(option: Option | None) -> tuple[float, float]:
    """Return a sort key that puts the better option first.

    Lateness counts before energy, which leads a search towards the options that are in time.
    """
    if option is None:
        return math.inf, math.inf
    return 0.0 if option.feasible else option.latency_s, option.energy_j


def _minimise(
    attempt: Callable[[float], Option | None], samples: Sequence[float], tolerance: float
) -> Option | None:
    """Return the best option found by trying the samples, then a golden section search round the best."""
    tried = {sample: attempt(sample) for sample in dict.fromkeys(samples)}

    def merit(point: float) -> tuple[float, float]:
        if point not in tried:
            tried[point] = attempt(point)
        return _merit(tried[point])

    place = samples.index(min(samples, key=merit))
    low, high = samples[max(place - 1, 0)], samples[min(place + 1, len(samples) - 1)]
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    while high - low > tolerance and low < left < right < high:
        if merit(left) <= merit(right):
            high, right = right, left
            left = high - _GOLDEN * (high - low)
        else:
            low, left = left, right
            right = low + _GOLDEN * (high - low)
    return min(tried.values(), key=_merit)
