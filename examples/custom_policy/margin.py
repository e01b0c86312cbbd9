"""A policy of one's own: Sat2C's, with a link margin against fades that nobody has measured yet."""

from flight import Leg, Policy, Setting

MARGIN_DB = 1.0


class LinkMargin(Policy):
    """Sends each hop `MARGIN_DB` above its optimal power, as far as its cap allows."""

    def tune(self, leg: Leg) -> Setting:
        optimum = super().tune(leg)
        power_w = optimum.power_w * 10 ** (MARGIN_DB / 10)
        # The agent does as its policy says, so the power limits are ours to keep.
        return Setting(min(power_w, leg.channels[0].cap_w), optimum.price_w)
