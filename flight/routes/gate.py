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
    """Keeps the regime, and the bundles that wait for triage or the planner to give them a route.

    `held` has the ranges of each such bundle that have no route. Under the planner's regime, a task sleeps
    while the planner is out of reach, which is until `reach_s`.
    """

    def __init__(self) -> None:
        self.regime = Regime.PLENTY
        self.held: dict[BundleKey, Ranges] = {}
        self.reach_s: float | None = None
        self._arrivals: dict[str, None] = {}

    def change(self, regime: Regime) -> None:
        """Enter a regime, and let go of every bundle that waits at the gate."""
        self.regime = regime
        self.held = {}
        self._arrivals = {}

    def expect_planner(self, reach_s: float | None) -> None:
        """Note when the planner will next be in reach, or with None that no such time is known."""
        self.reach_s = reach_s

    def hold(self, bundle: Bundle, ranges: Ranges) -> None:
        """Have some ranges of a bundle wait at the gate, and list its task among the new arrivals."""
        self.held[bundle.key] = ranges
        self._arrivals[bundle.task.id] = None

    def keep(self, bundle: Bundle) -> None:
        """Put a whole bundle back at the gate, without listing its task among the new arrivals."""
        self.held[bundle.key] = bundle.ranges_held

    def let_go(self, key: BundleKey) -> Ranges:
        """Remove a bundle from the gate, and return the ranges that waited there, if any."""
        return self.held.pop(key, ())

    def take_arrivals(self) -> list[str]:
        """Return the tasks that have come to the gate since the last call."""
        arrivals = list(self._arrivals)
        self._arrivals = {}
        return arrivals
