"""The policies that the paper compares Sat2C with."""

from collections.abc import Sequence

from common.physics.allocation import Allocation, at_caps
from common.physics.radio import Channel
from common.protocol.messages import Option
from flight.policies.base import Job, Leg, Policy, Setting


class AlwaysCloud(Policy):
    """The source sends every task raw, to be processed at a station."""

    parts = ("raw",)

    def options(self, job: Job) -> list[Option]:
        option = self.cloud(job)
        return [option] if option else []


class AlwaysEdge(Policy):
    """Every task is processed in orbit, by its source or by helpers."""

    parts = ("processed",)

    def options(self, job: Job) -> list[Option]:
        return [option for option in (self.edge(job), self.helped(job)) if option]


class MaxPower(Policy):
    """Every hop sends at its cap, and the source takes the option that is cheaper at those powers."""

    def allocate(self, channels: Sequence[Channel], bits: float, available_s: float) -> Allocation:
        """Return the hops' caps as their powers, whatever time is available."""
        return at_caps(self.radio, channels, bits)

    def tune(self, leg: Leg) -> Setting:
        return Setting(leg.channels[0].cap_w, leg.price_w or 0.0)


class StoreAndForward(Policy):
    """The source keeps the data until it sees a station itself."""

    uses_relays = False
