"""One hop: the rate that a power buys, what it costs, and the power that costs least."""

import math

from msgspec import Struct

from common.quantities import Positive

_MAX_ITERATIONS = 200
_NATS_PER_BIT = math.log(2)
# A power computed for a mode's threshold must still reach it after rounding.
_THRESHOLD_SLACK = 1 + 1e-12


class Band(Struct, frozen=True):
    bandwidth_hz: Positive
    max_power_w: Positive


class Mode(Struct, frozen=True):
    """A modulation and coding scheme. `snr` is linear and includes the link margin."""

    name: str
    snr: Positive
    bits_per_hz: Positive


class Channel(Struct, frozen=True):
    """One hop as its sender sees it. `cap_w` is the most that C4 and C5 allow."""

    bandwidth_hz: float
    gain_per_w: float
    distance_m: float
    cap_w: float


class RadioModel(Struct, frozen=True):
    """A transmitter that draws `fixed_power_w + power_slope * p` to radiate p watts.

    It runs at the Shannon rate, or in one of `modes`, which rise in both threshold and efficiency.
    """

    fixed_power_w: Positive
    power_slope: Positive
    isl: Band
    downlink: Band
    modes: tuple[Mode, ...] = ()

    def band(self, downlink: bool) -> Band:
        return self.downlink if downlink else self.isl

    def channel(self, downlink: bool, gain_per_w: float, distance_m: float, budget_w: float) -> Channel:
        band = self.band(downlink)
        return Channel(band.bandwidth_hz, gain_per_w, distance_m, min(band.max_power_w, budget_w))

    def draw_w(self, power_w: float) -> float:
        return self.fixed_power_w + self.power_slope * power_w if power_w > 0 else self.fixed_power_w

    def rate_bps(self, channel: Channel, power_w: float) -> float:
        """Equation 2, or the fastest mode that the power closes. Zero where nothing gets through."""
        snr = power_w * channel.gain_per_w if power_w > 0 else 0.0
        if not self.modes:
            return channel.bandwidth_hz * math.log1p(snr) / _NATS_PER_BIT
        mode = self.mode_for(snr)
        return channel.bandwidth_hz * mode.bits_per_hz if mode else 0.0

    def mode_for(self, snr: float) -> Mode | None:
        return next((mode for mode in reversed(self.modes) if mode.snr <= snr * _THRESHOLD_SLACK), None)

    def airtime_s(self, channel: Channel, power_w: float, bits: float) -> float:
        rate_bps = self.rate_bps(channel, power_w)
        return bits / rate_bps if rate_bps else math.inf

    def mode_settings(self, channel: Channel) -> list[tuple[float, float]]:
        """The least power for each mode within the cap, with that mode's rate, slowest first."""
        reach = channel.cap_w * channel.gain_per_w * _THRESHOLD_SLACK
        return [
            (min(mode.snr / channel.gain_per_w, channel.cap_w), mode.bits_per_hz * channel.bandwidth_hz)
            for mode in self.modes
            if mode.snr <= reach
        ]

    def best_power_w(self, channel: Channel, price_w: float = 0.0) -> float:
        """The power within the cap that minimises (P_fix + price + μp) / R(p)."""
        if not self.modes:
            return _dinkelbach(self.fixed_power_w + price_w, self.power_slope, channel)
        costs = [((self.draw_w(p) + price_w) / rate, p) for p, rate in self.mode_settings(channel)]
        return min(costs)[1] if costs else channel.cap_w


def _dinkelbach(fixed_w: float, slope: float, channel: Channel) -> float:
    """From the cap, each step minimises cost − ratio × rate, and the power falls to the optimum."""
    gain, power_w = channel.gain_per_w, channel.cap_w
    if power_w * gain <= 0:
        return power_w
    for _ in range(_MAX_ITERATIONS):
        ratio = (fixed_w + slope * power_w) / math.log1p(power_w * gain)
        lower_w = ratio / slope - 1 / gain
        if not 0 < lower_w < power_w:
            break
        if power_w - lower_w < 1e-9 * power_w:  # convergence is quadratic, so this step is exact
            return lower_w
        power_w = lower_w
    return power_w
