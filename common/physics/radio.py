"""One hop: the rate that a power buys, what it costs, and the power that costs least."""

import math
from functools import cached_property

from msgspec import Struct
from msgspec.structs import replace

from common.quantities import Positive

_MAX_ITERATIONS = 200
_NATS_PER_BIT = math.log(2)
# A power computed for a mode's threshold must still reach it after rounding.
_THRESHOLD_SLACK = 1 + 1e-12


class Mode(Struct, frozen=True):
    """A modulation and coding scheme. `snr` is linear and includes the link margin."""

    name: str
    snr: Positive
    bits_per_hz: Positive


class Transmitter(Struct, frozen=True, omit_defaults=True, cache_hash=True):
    """An amplifier and its modem, which draw `fixed_power_w + power_slope * p` to radiate p watts.

    It runs at the Shannon rate, or in one of `modes`, which rise in both threshold and efficiency. One of
    `constant_power` radiates all that it may.
    """

    fixed_power_w: Positive
    power_slope: Positive
    modes: tuple[Mode, ...] = ()
    constant_power: bool = False


class Band(Struct, frozen=True, omit_defaults=True):
    """The band of a satellite's crosslinks or downlinks. It may have a `transmitter` of its own."""

    bandwidth_hz: Positive
    max_power_w: Positive
    transmitter: Transmitter | None = None


class Channel(Struct, frozen=True):
    """One hop as its sender sees it. `cap_w` is the most that C4 and C5 allow.

    A link of fixed rate gives `fixed_rate_bps` at `cap_w`, and less in proportion.
    """

    bandwidth_hz: float
    gain_per_w: float
    distance_m: float
    cap_w: float
    transmitter: Transmitter | None = None
    fixed_rate_bps: float | None = None

    def capped(self, cap_w: float) -> "Channel":
        """Return the channel with another cap. A fixed rate changes in proportion."""
        rate_bps = self.fixed_rate_bps and self.fixed_rate_bps * max(cap_w, 0.0) / self.cap_w
        return replace(self, cap_w=cap_w, fixed_rate_bps=rate_bps)

    def faster(self, factor: float) -> "Channel":
        """Return the channel with so many times the bandwidth, at the same signal-to-noise ratio."""
        rate_bps = self.fixed_rate_bps and self.fixed_rate_bps * factor
        return replace(self, bandwidth_hz=self.bandwidth_hz * factor, fixed_rate_bps=rate_bps)


class RadioModel(Struct, frozen=True, dict=True, cache_hash=True):
    """A satellite's two bands, and the `transmitter` that serves a band without one of its own."""

    fixed_power_w: Positive
    power_slope: Positive
    isl: Band
    downlink: Band
    modes: tuple[Mode, ...] = ()

    @cached_property
    def transmitter(self) -> Transmitter:
        return Transmitter(self.fixed_power_w, self.power_slope, self.modes)

    def band(self, downlink: bool) -> Band:
        return self.downlink if downlink else self.isl

    def channel(
        self,
        downlink: bool,
        gain_per_w: float,
        distance_m: float,
        budget_w: float,
        rate_bps: float | None = None,
        band: Band | None = None,
    ) -> Channel:
        """Return a hop as its sender sees it, with the cap that the budget and the amplifier allow.

        A link's fixed `rate_bps` takes the band's whole power. `band` is given for another satellite's hop.
        """
        band = band or (self.downlink if downlink else self.isl)
        cap_w = min(band.max_power_w, budget_w)
        if rate_bps:
            rate_bps = rate_bps * max(cap_w, 0.0) / band.max_power_w
        return Channel(band.bandwidth_hz, gain_per_w, distance_m, cap_w, band.transmitter, rate_bps)

    def transmitter_of(self, channel: Channel | None) -> Transmitter:
        return (channel and channel.transmitter) or self.transmitter

    def picks_modes(self, channel: Channel) -> bool:
        """Return whether a channel's power is a choice among modes."""
        own = self.transmitter_of(channel)
        return bool(own.modes) and not own.constant_power and channel.fixed_rate_bps is None

    def draw_w(self, power_w: float, channel: Channel | None = None) -> float:
        """Return what the radio takes from the battery to radiate this power."""
        own = self.transmitter_of(channel)
        return own.fixed_power_w + own.power_slope * power_w if power_w > 0 else own.fixed_power_w

    def rate_bps(self, channel: Channel, power_w: float) -> float:
        """Return the rate by equation 2, or that of the fastest mode that the power closes, or zero."""
        if channel.fixed_rate_bps is not None:
            if not channel.fixed_rate_bps:
                return 0.0
            return channel.fixed_rate_bps * min(max(power_w / channel.cap_w, 0.0), 1.0)
        snr = power_w * channel.gain_per_w if power_w > 0 else 0.0
        if not (channel.transmitter or self).modes:
            return channel.bandwidth_hz * math.log1p(snr) / _NATS_PER_BIT
        mode = self.mode_for(snr, channel)
        return channel.bandwidth_hz * mode.bits_per_hz if mode else 0.0

    def mode_for(self, snr: float, channel: Channel | None = None) -> Mode | None:
        """Return the fastest mode that a signal-to-noise ratio closes, if the channel has any."""
        if channel and channel.fixed_rate_bps is not None:
            return None
        reach = snr * _THRESHOLD_SLACK
        for mode in reversed(self.transmitter_of(channel).modes):
            if mode.snr <= reach:
                return mode
        return None

    def airtime_s(self, channel: Channel, power_w: float, bits: float) -> float:
        rate_bps = self.rate_bps(channel, power_w)
        return bits / rate_bps if rate_bps else math.inf

    def mode_settings(self, channel: Channel) -> list[tuple[float, float]]:
        """Return the least power for each mode within the cap, with that mode's rate, slowest first."""
        reach = channel.cap_w * channel.gain_per_w * _THRESHOLD_SLACK
        return [
            (min(mode.snr / channel.gain_per_w, channel.cap_w), mode.bits_per_hz * channel.bandwidth_hz)
            for mode in self.transmitter_of(channel).modes
            if mode.snr <= reach
        ]

    def best_power_w(self, channel: Channel, price_w: float = 0.0) -> float:
        """Return the power within the cap that minimises (P_fix + price + μp) / R(p)."""
        own = channel.transmitter or self.transmitter
        if own.constant_power or channel.fixed_rate_bps is not None:
            return channel.cap_w
        if not own.modes:
            return _dinkelbach(own.fixed_power_w + price_w, own.power_slope, channel)
        costs = [((self.draw_w(p, channel) + price_w) / rate, p) for p, rate in self.mode_settings(channel)]
        return min(costs)[1] if costs else channel.cap_w


def _dinkelbach(fixed_w: float, slope: float, channel: Channel) -> float:
    """Find the power that costs least for each bit, by Dinkelbach's method.

    From the cap, each step minimises cost − ratio × rate, and the power falls to the optimum.
    """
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
