"""The numbers of a case. No two are alike, so an agent that takes one for another is found out."""

import math
from dataclasses import dataclass
from random import Random

from common.physics.cpu import CpuModel
from common.physics.radio import Band, RadioModel
from common.protocol.config import AgentConfig, Retries
from common.protocol.packets import Hop


@dataclass
class Draws:
    """The ranges from which a case draws, which a requirement may widen. `whole` prefers whole numbers."""

    random: Random
    start_s: tuple[float, float] = (100.0, 900.0)
    size_bits: tuple[float, float] = (1e6, 3e6)
    first_version: int = 1
    name_prefix: str = ""
    whole: bool = False

    def number(self, low: float, high: float) -> float:
        if self.whole and math.ceil(low) <= high:
            return float(self.random.randint(math.ceil(low), math.floor(high)))
        return self.random.uniform(low, high)

    def bits(self) -> float:
        return self.number(*self.size_bits) // 8 * 8

    def hop(self, to: str, budget_w: float) -> Hop:
        """Draw a hop whose best power is a few watts, well within every cap."""
        return Hop(to, self.number(1, 4), self.number(8e5, 3e6), budget_w)

    def config(self, name: str) -> AgentConfig:
        """Draw a configuration in which processing is far dearer than sending, so the cloud wins."""
        number, frequency_hz = self.number, self.number(2e8, 3e8)
        isl, downlink = Band(number(4e8, 6e8), number(9, 11)), Band(number(1.5e8, 2.5e8), number(12, 14))
        cpu = CpuModel(
            frequency_hz=frequency_hz,
            min_frequency_hz=frequency_hz / 4,
            max_frequency_hz=frequency_hz * 1.5,
            ground_frequency_hz=number(1e9, 2e9),
            cycles_per_bit=number(500, 900),
            capacitance_j_per_hz2=number(0.4, 0.7) / frequency_hz**3,
            static_power_w=number(0.4, 0.7),
        )
        return AgentConfig(
            policy="sat2c",
            radio=RadioModel(number(4, 7), number(1.4, 2.2), isl, downlink),
            cpu=cpu,
            retries=Retries(number(0.3, 0.6), self.random.randint(3, 6)),
            power_budget_w=number(20, 30),
            storage_bits=1e4 * self.size_bits[1],
            margin_s=number(0.05, 0.2),
            watchdog_s=number(2, 9),
            keep_late=False,
            share_relays=False,
            battery=None,
            name=name,
        )
