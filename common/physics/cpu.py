"""Processing: how long it takes and what it draws (equations 5 and 6)."""

import math

from msgspec import Struct

from common.quantities import NonNegative, Positive


class CpuModel(Struct, frozen=True):
    """The on-board processor, and the clock of the one at the stations."""

    frequency_hz: Positive
    min_frequency_hz: Positive
    max_frequency_hz: Positive
    ground_frequency_hz: Positive
    cycles_per_bit: Positive
    capacitance_j_per_hz2: Positive
    static_power_w: NonNegative

    def time_s(self, bits: float, frequency_hz: float) -> float:
        return bits * self.cycles_per_bit / frequency_hz

    def ground_time_s(self, bits: float) -> float:
        return self.time_s(bits, self.ground_frequency_hz)

    def power_w(self, frequency_hz: float) -> float:
        return self.static_power_w + self.capacitance_j_per_hz2 * frequency_hz**3

    def energy_j(self, bits: float, frequency_hz: float) -> float:
        return self.power_w(frequency_hz) * self.time_s(bits, frequency_hz)

    def thrifty_hz(self, bits: float, within_s: float) -> float:
        """Return the clock in range that costs least and is through in time, or else the fastest."""
        needed_hz = bits * self.cycles_per_bit / within_s if within_s > 0 else self.max_frequency_hz
        # Below this clock, static power makes each cycle dearer again.
        cheapest_hz = math.cbrt(self.static_power_w / (2 * self.capacitance_j_per_hz2))
        return min(max(needed_hz, cheapest_hz, self.min_frequency_hz), self.max_frequency_hz)
