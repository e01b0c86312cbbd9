"""The gate at which data waits for triage or for the planner, while something runs short."""

from enum import Enum, auto

from common.protocol.ranges import Ranges
from flight.data.custody import Bundle, BundleKey


class Regime(Enum):
    """Who gives data that has no route its next one."""

    PLENTY = auto()  # the planner while it is in reach, and otherwise the contact table at once
    PLANNER = auto()  # the planner, which is never out of reach for long
    TRIAGE = auto()  # the satellite itself, one task at a time


class Gate:
    """The regime, and what is `held` under triage: each bundle's ranges that have no route.

    Under the planner's regime, a task that is out of its reach sleeps until `reach_s`.
    """

    def __init__(self) -> None:
        self.regime = Regime.PLENTY
        self.held: dict[BundleKey, Ranges] = {}
        self.reach_s: float | None = None
        self._arrivals: dict[str, None] = {}

    def change(self, regime: Regime) -> None:
        self.regime, self.held, self._arrivals = regime, {}, {}

    def expect_planner(self, reach_s: float | None) -> None:
        self.reach_s = reach_s

    def hold(self, bundle: Bundle, ranges: Ranges) -> None:
        self.held[bundle.key], self._arrivals[bundle.task.id] = ranges, None

    def keep(self, bundle: Bundle) -> None:
        """Hold an undecided task again, which is no news."""
        self.held[bundle.key] = bundle.ranges_held

    def let_go(self, key: BundleKey) -> Ranges:
        return self.held.pop(key, ())

    def take_arrivals(self) -> list[str]:
        """Return the tasks that have come to the gate since the last call."""
        arrivals, self._arrivals = list(self._arrivals), {}
        return arrivals
