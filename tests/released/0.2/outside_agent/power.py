"""The power problem of docs/protocol.md: each hop's power at a price of time, and the price itself."""

import math

LIGHT_M_PER_S = 299_792_458.0


class Path:
    """The hops ahead as (bandwidth, gain, distance, cap): the first as measured, the rest as planned."""

    def __init__(self, radio, hops, measured, budget_w):
        self.fixed_w, self.slope = radio["fixed_power_w"], radio["power_slope"]
        self.hops = []
        for number, hop in enumerate([{**measured, "budget_w": budget_w}, *hops[1:]], start=1):
            band = radio["downlink" if number == len(hops) else "isl"]
            cap_w = min(band["max_power_w"], hop["budget_w"])
            self.hops.append((band["bandwidth_hz"], hop["gain_per_w"], hop["distance_m"], cap_w))

    def power_w(self, gain, cap_w, price_w):
        power_w = cap_w
        for _ in range(100):
            ratio = (self.fixed_w + price_w + self.slope * power_w) / math.log1p(power_w * gain)
            lower_w = ratio / self.slope - 1 / gain
            if not 0 < lower_w < power_w:
                break
            power_w = lower_w
        return power_w

    def cost(self, bits, price_w):
        """Energy and time over all hops."""
        energy_j = time_s = 0.0
        for bandwidth_hz, gain, distance_m, cap_w in self.hops:
            if cap_w <= 0:
                return math.inf, math.inf
            power_w = self.power_w(gain, cap_w, price_w)
            airtime_s = bits / (bandwidth_hz * math.log2(1 + power_w * gain))
            energy_j += (self.fixed_w + self.slope * power_w) * airtime_s
            time_s += airtime_s + distance_m / LIGHT_M_PER_S
        return energy_j, time_s

    def price_w(self, bits, available_s):
        """The least price of time that meets the deadline, or None."""
        low_w, high_w = 0.0, 1e9
        if self.cost(bits, low_w)[1] <= available_s:
            return low_w
        if self.cost(bits, high_w)[1] > available_s + 5e-10:
            return None
        for _ in range(80):
            middle_w = (low_w + high_w) / 2
            if self.cost(bits, middle_w)[1] <= available_s:
                high_w = middle_w
            else:
                low_w = middle_w
        return high_w
