"""A departure: the route by which a bundle, or some of it, leaves this satellite."""

from msgspec import Struct, field

from common.physics.radio import Channel, RadioModel
from common.protocol.messages import Sensors
from common.protocol.packets import Hop, Hops, planned_channels
from common.protocol.ranges import Ranges

# A reserved slot may be begun this long after its end, since the burst before it can run over.
_LATE_S = 1.0


class Departure(Struct, frozen=True, omit_defaults=True):
    """The hops by which a bundle, or some ranges of it, is to leave this satellite.

    A timed route is for the given `ranges`. A route for the instant has no ranges, and takes all of a bundle.
    `is_detour` marks a route for the instant that no later satellite has in its plan. A `whole` route takes
    no fragments. A source that slows its processor should have its product by `ready_by_s`.
    """

    ranges: Ranges
    hops: Hops
    is_detour: bool = field(default=False, name="detour")
    whole: bool = False
    ready_by_s: float | None = None

    @property
    def peer(self) -> str:
        """The node to which the first hop leads."""
        return self.hops[0].to

    @property
    def is_downlink(self) -> bool:
        """Whether the first hop leads straight to a station."""
        return len(self.hops) == 1 and not self.hops[0].to_helper

    @property
    def is_timed(self) -> bool:
        """Whether this is a timed route, and not a route for the instant."""
        return bool(self.ranges)

    @property
    def is_reserved(self) -> bool:
        """Whether the first hop has a slot that is set aside for this data."""
        return self.hops[0].reserved

    @property
    def travels_with_data(self) -> bool:
        """Whether each frame must carry the later hops, because the relays have not been told of them."""
        return self.is_detour or self.is_timed

    @property
    def start_s(self) -> float:
        """When the first hop of a timed route opens."""
        return self.hops[0].start_s

    @property
    def last_start_s(self) -> float:
        """The latest time at which a burst may still begin on a timed route."""
        first = self.hops[0]
        return first.end_s + _LATE_S if first.reserved else first.end_s

    def channels(self, radio: RadioModel, sensors: Sensors, budget_w: float) -> list[Channel]:
        """Return a channel for each hop: the first as its link measures now, and the others as planned."""
        link = sensors.links[self.peer]
        to_helper = self.hops[0].to_helper
        own = Hop(
            self.peer, link.gain_per_w, link.distance_m, budget_w, rate_bps=link.rate_bps, to_helper=to_helper
        )
        return planned_channels(radio, (own, *self.hops[1:]))
