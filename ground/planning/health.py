"""What the planner believes about satellites and links, from telemetry and its absence."""

from collections.abc import Collection
from typing import Generic, NamedTuple, TypeVar

from common.backoff import SUSPECT
from common.node.core import is_due
from common.protocol.packets import Status

K = TypeVar("K")

# A suspect that has not failed again for this long after its pause starts afresh.
_FORGIVEN_S = 120.0
# A reported budget is believed only this long, since a low one can rule out links.
_BUDGET_LIFE_S = 30.0
# A satellite counts as weak for at most this long, since its report that it has recovered can be lost.
_WEAKNESS_LIFE_S = 600.0


class _Suspicion(NamedTuple):
    since_s: float
    until_s: float
    pause_s: float
    cause: str


class Suspects(Generic[K]):
    """Satellites or links that have failed, and are avoided for a pause.

    Each is tried again after its pause, and gets a longer pause if it fails again.
    """

    def __init__(self) -> None:
        self._entries: dict[K, _Suspicion] = {}

    def accuse(self, key: K, now_s: float, cause: str = "") -> None:
        """Begin to avoid a satellite or a link that has failed, unless it is being avoided already."""
        self._forgive(now_s)
        earlier = self._entries.get(key)
        if earlier is None:
            self._entries[key] = _Suspicion(now_s, now_s + SUSPECT.first_s, SUSPECT.first_s, cause)
        elif is_due(earlier.until_s, now_s):
            pause_s = SUSPECT.after_s(earlier.pause_s, now_s - earlier.since_s)
            self._entries[key] = _Suspicion(earlier.since_s, now_s + pause_s, pause_s, cause)

    def clear(self, key: K, now_s: float) -> bool:
        """Trust a satellite or a link again, and return whether it was being avoided."""
        entry = self._entries.pop(key, None)
        return entry is not None and not is_due(entry.until_s, now_s)

    def recent(self) -> Collection[K]:
        """Return the suspects that are avoided now, and those whose pause has lately ended."""
        return self._entries.keys()

    def cause(self, key: K) -> str:
        """Return the cause that was given when a suspect's latest pause began."""
        return self._entries[key].cause

    def avoided(self, now_s: float) -> dict[K, float]:
        """Return the suspects that are avoided now, each with the time at which it will be tried again."""
        if not self._entries:
            return {}
        self._forgive(now_s)
        return {
            key: suspicion.until_s
            for key, suspicion in self._entries.items()
            if not is_due(suspicion.until_s, now_s)
        }

    def _forgive(self, now_s: float) -> None:
        """Forget the suspects whose pause ended long ago, so that their next pause is a short one."""
        self._entries = {
            key: suspicion
            for key, suspicion in self._entries.items()
            if now_s < suspicion.until_s + _FORGIVEN_S
        }


class FleetHealth:
    """The satellites and links to avoid, the satellites that are low on power, and their reported budgets."""

    def __init__(self) -> None:
        self.satellites: Suspects[str] = Suspects()
        self.links: Suspects[tuple[str, str]] = Suspects()
        self._weak_until_s: dict[str, float] = {}
        self._budgets: dict[str, tuple[float, float]] = {}

    def hear(self, satellite: str, status: Status, nominal_w: float, now_s: float) -> None:
        """Replace what is believed of a satellite's power by its status."""
        self._weak_until_s.pop(satellite, None)
        self._budgets.pop(satellite, None)
        if status.mode != "nominal":
            self._weak_until_s[satellite] = now_s + _WEAKNESS_LIFE_S
        # A satellite in safe mode is avoided for a while, and is then tried again with its nominal budget.
        if status.mode != "safe" and status.budget_w != nominal_w:
            self._budgets[satellite] = (now_s + _BUDGET_LIFE_S, status.budget_w)

    def weak(self, now_s: float) -> Collection[str]:
        """Return the satellites that have lately reported `low` or `safe` mode."""
        self._weak_until_s = {name: end_s for name, end_s in self._weak_until_s.items() if now_s < end_s}
        return self._weak_until_s.keys()

    def is_weak(self, satellite: str) -> bool:
        return satellite in self._weak_until_s

    def ailment(self, suspect: str) -> str:
        """Return, in words for the operator, why a satellite is being avoided."""
        return "is in safe mode" if self.is_weak(suspect) else "does not answer"

    def budget_w(self, satellite: str) -> float | None:
        """Return the budget that a satellite has lately reported, or None if it has its nominal one."""
        return self._budgets[satellite][1] if satellite in self._budgets else None

    def budgets_w(self, now_s: float) -> dict[str, float]:
        """Return the budgets that were lately reported, where they are not the nominal ones."""
        self._budgets = {name: entry for name, entry in self._budgets.items() if not is_due(entry[0], now_s)}
        return {name: budget_w for name, (_, budget_w) in self._budgets.items()}

    def next_retry_s(self, now_s: float) -> float | None:
        """Return when the next suspect's pause ends or the next reported budget expires, or None."""
        times_s = [*self.satellites.avoided(now_s).values(), *self.links.avoided(now_s).values()]
        times_s += [self._budgets[name][0] for name in self.budgets_w(now_s)]
        return min(times_s, default=None)
