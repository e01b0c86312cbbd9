"""A radio's link budget, rates and draw, worked out from the scenario's keys."""

import math
from bisect import bisect_right
from itertools import accumulate

from sim.analysis.audit.dvb import modes_of
from sim.analysis.audit.links import LIGHT_M_PER_S, Link
from sim.analysis.audit.tolerances import ROUNDING
from sim.model.scenario.hardware import Crosslink, Radio

_BOLTZMANN_J_PER_K = 1.380649e-23
_REFERENCE_K = 290.0
# The model takes no distance as less than this.
_NEAREST_M = 1_000.0


class Band:
    """One band of a radio: its crosslink or its downlink."""

    def __init__(self, radio: Radio, keys: Crosslink) -> None:
        self.max_power_w = keys.max_power_w
        self.carrier_hz = keys.carrier_hz
        self._bandwidth_hz = keys.bandwidth_hz
        self._snr_at_1_m = _snr_at_1_m(keys)
        self._thresholds, self._rates_bps = _modes(radio, keys)
        if keys.dc_power_w is not None:
            self._fixed_heat_w, self._heat_per_w = keys.dc_power_w - keys.max_power_w, 0.0
        elif radio.amplifier_loading is not None:
            self._fixed_heat_w = radio.fixed_power_w
            self._heat_per_w = radio.amplifier_loading / radio.amplifier_efficiency
        else:
            self._fixed_heat_w, self._heat_per_w = radio.fixed_power_w, math.pi / 4

    def heat_w(self, power_w: float) -> float:
        """What the radio draws beyond the `power_w` that it radiates."""
        return self._fixed_heat_w + self._heat_per_w * power_w

    def most_bps(self, link: Link, loss_db: float, power_w: float) -> float:
        """The fastest rate, where the link loses `loss_db` more than free space takes."""
        return self._rate_bps(link, loss_db, power_w, 1 + ROUNDING)

    def least_bps(self, link: Link, loss_db: float, power_w: float) -> float:
        """The slowest rate of a frame that is on the air. It is on the air only while some mode closes."""
        rate_bps = self._rate_bps(link, loss_db, power_w, 1 - ROUNDING)
        if self._rates_bps and link.fixed_bps is None:
            return max(rate_bps, self._rates_bps[0])
        return rate_bps

    def _rate_bps(self, link: Link, loss_db: float, power_w: float, threshold_slack: float) -> float:
        if loss_db == math.inf:
            return 0.0
        if link.fixed_bps is not None:  # it takes the band's whole power, and less gives less in proportion
            return link.fixed_bps * min(power_w / self.max_power_w, 1.0)
        snr = power_w * self._snr_at_1_m / max(link.distance_m, _NEAREST_M) ** 2 * 10 ** (-loss_db / 10)
        if not self._rates_bps:
            return self._bandwidth_hz * math.log1p(snr) / math.log(2)
        closed = bisect_right(self._thresholds, snr * threshold_slack)
        return self._rates_bps[closed - 1] if closed else 0.0


def _snr_at_1_m(keys: Crosslink) -> float:
    """The signal-to-noise ratio of one watt at one metre, by Friis's equation in effective areas."""
    wavelength_m = LIGHT_M_PER_S / keys.carrier_hz

    def area_m2(diameter_m: float, gain_dbi: float | None) -> float:
        if gain_dbi is None:
            return keys.dish_efficiency * math.pi * diameter_m**2 / 4
        return _ratio(gain_dbi) * wavelength_m**2 / (4 * math.pi)

    sending_m2 = area_m2(keys.sending_dish_m, keys.sending_gain_dbi)
    receiving_m2 = area_m2(keys.receiving_dish_m, keys.receiving_gain_dbi)
    received_w = sending_m2 * receiving_m2 / wavelength_m**2 / _ratio(keys.pointing_loss_db) ** 2
    noise_k = keys.noise_temperature_k + _REFERENCE_K * (_ratio(keys.noise_figure_db) - 1)
    return received_w / (_BOLTZMANN_J_PER_K * noise_k * keys.bandwidth_hz)


def _modes(radio: Radio, keys: Crosslink) -> tuple[list[float], list[float]]:
    """The rising signal-to-noise ratios at which modes close, and the best rate at each.

    Both lists are empty for a band that runs at the Shannon rate.
    """
    margin = _ratio(radio.margin_db if keys.margin_db is None else keys.margin_db)
    if keys.rate_bps is not None:
        bits_per_hz = keys.rate_bps / keys.bandwidth_hz
        shannon_snr = math.expm1(bits_per_hz * math.log(2))
        return [max(_ratio(keys.eb_n0_db) * bits_per_hz, shannon_snr) * margin], [keys.rate_bps]
    standard = keys.modes or radio.modes
    if standard == "shannon":
        return [], []
    symbols_per_hz = 1 / (1 + (radio.roll_off if keys.roll_off is None else keys.roll_off))
    modes = modes_of(standard)
    thresholds = [_ratio(mode.threshold_db) * margin * symbols_per_hz for mode in modes]
    rates_bps = [
        min(mode.bits_per_symbol * symbols_per_hz * keys.bandwidth_hz, keys.max_rate_bps or math.inf)
        for mode in modes
    ]
    return thresholds, list(accumulate(rates_bps, max))


def _ratio(decibels: float) -> float:
    return math.pow(10, decibels / 10)
