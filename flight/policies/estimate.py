"""The best share and clock in closed form, for radios that take a fixed time and energy per bit."""

import math

from common.physics.cpu import CpuModel
from flight.policies.base import Job

_NEWTON_STEPS = 60


class Estimate:
    """An estimate of a job's energy by the share that is processed on board.

    It leaves out C4 and queueing. Given the radios' least time and least energy, it is a lower bound. Shares
    from `least_share` to `most_share` are in time.
    """

    def __init__(self, cpu: CpuModel, job: Job, flight_s: float, airtime_s: float, radio_j: float) -> None:
        """Set up the estimate. `airtime_s` and `radio_j` are those of the whole task, sent raw."""
        self._cpu = cpu
        self._job = job
        self._radio_j = radio_j
        self._cycles = job.size_bits * cpu.cycles_per_bit
        self._product_s = airtime_s / job.reduction
        self._window_s = job.available_s - job.cpu_wait_s - flight_s
        self._thrifty_hz = cpu.thrifty_hz(0.0, math.inf)
        raw_s = airtime_s + cpu.ground_time_s(job.size_bits)
        self.least_share = max(0.0, 1 - (job.available_s - flight_s) / raw_s) if job.splittable else 1.0
        self.most_share = min(1.0, self._share_at(cpu.max_frequency_hz))

    @property
    def feasible(self) -> bool:
        """Whether any share is in time."""
        return self.least_share <= self.most_share

    def slowest_hz(self, share: float) -> float:
        """Return the lowest clock that gets the product down in time, or the highest if none does."""
        left_s = self._window_s - share * self._product_s
        return self._in_range(share * self._cycles / left_s if left_s > 0 else math.inf)

    def best_hz(self, share: float) -> float:
        """Return the cheapest clock that is in time for this share."""
        return max(self.slowest_hz(share), self._thrifty_hz)

    def best_share(self) -> float:
        """Return the share that takes the least energy.

        Energy is convex in the share: linear while the thrifty clock is fast enough, then cubic.
        """
        saving_j = self._radio_j * (1 - 1 / self._job.reduction)
        if self._cpu.energy_j(self._job.size_bits, self._thrifty_hz) >= saving_j:
            return min(self.least_share, 1.0)
        share = self._share_at(max(self._break_even_hz(saving_j), self._thrifty_hz))
        return min(max(share, self.least_share), 1.0)

    def energy_j(self, share: float) -> float:
        """Return the energy of processing this share at its best clock, and of sending all that results."""
        processing_j = self._cpu.energy_j(share * self._job.size_bits, self.best_hz(share))
        return processing_j + self._radio_j * (1 - share + share / self._job.reduction)

    def _break_even_hz(self, saving_j: float) -> float:
        """Find the clock at which processing one more bit, and so hurrying the others, saves nothing."""
        capacitance = self._cpu.capacitance_j_per_hz2
        # Newton's method solves square * clock**2 + cube * clock**3 = target.
        square = 3 * capacitance * self._cycles
        cube = 2 * capacitance * self._product_s
        target_j = saving_j + self._cpu.static_power_w * self._product_s
        clock_hz = math.sqrt(target_j / square)
        for _ in range(_NEWTON_STEPS):
            excess_j = (square + cube * clock_hz) * clock_hz**2 - target_j
            if excess_j <= 1e-9 * target_j:
                break
            clock_hz -= excess_j / ((2 * square + 3 * cube * clock_hz) * clock_hz)
        return self._in_range(clock_hz)

    def _share_at(self, frequency_hz: float) -> float:
        """Return the largest share whose product is in time at this clock."""
        return max(0.0, self._window_s / (self._cycles / frequency_hz + self._product_s))

    def _in_range(self, frequency_hz: float) -> float:
        """Return the clock nearest to this one that the processor can run at."""
        return min(max(frequency_hz, self._cpu.min_frequency_hz), self._cpu.max_frequency_hz)
