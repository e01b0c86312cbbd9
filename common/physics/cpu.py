"""Processing: how long it takes and what it draws (equations 5 and 6)."""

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
