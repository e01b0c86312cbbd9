"""What the planner believes about satellites and links, from telemetry and its absence."""

from typing import Generic, TypeVar

from common.node.core import is_due
from common.protocol.packets import Status

K = TypeVar("K")

_FIRST_PAUSE_S = 2.0
_LONGEST_PAUSE_S = 30.0
# A recovered satellite says so, but that report can be lost.
_STATUS_LIFE_S = 600.0


class Suspects(Generic[K]):
    """Things to avoid for a while. Each is tried again later, after a longer pause if it fails again."""

    def __init__(self) -> None:
        self._entries: dict[K, tuple[float, float]] = {}

    def accuse(self, key: K, now_s: float) -> None:
        until_s, pause_s = self._entries.get(key, (now_s, _FIRST_PAUSE_S / 2))
        if is_due(until_s, now_s):
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            self._entries[key] = (now_s + pause_s, pause_s)

    def clear(self, key: K, now_s: float) -> bool:
        """Whether it was being avoided."""
        entry = self._entries.pop(key, None)
        return entry is not None and not is_due(entry[0], now_s)

    def current(self, now_s: float) -> dict[K, float]:
        """When each of those avoided now will be tried again."""
        self._entries = {k: e for k, e in self._entries.items() if now_s < e[0] + 4 * _LONGEST_PAUSE_S}
        return {key: until_s for key, (until_s, _) in self._entries.items() if not is_due(until_s, now_s)}


class FleetHealth:
    def __init__(self) -> None:
        self.satellites: Suspects[str] = Suspects()
        self.links: Suspects[tuple[str, str]] = Suspects()
        self._reports: dict[str, tuple[float, Status]] = {}

    def hear(self, satellite: str, status: Status, nominal_w: float, now_s: float) -> None:
        if status.mode == "nominal" and status.budget_w == nominal_w:
            self._reports.pop(satellite, None)
        else:
            self._reports[satellite] = (now_s, status)

    def impaired(self, now_s: float) -> list[str]:
        """The satellites that were not at their best when last heard."""
        self._reports = {s: r for s, r in self._reports.items() if now_s - r[0] < _STATUS_LIFE_S}
        return list(self._reports)

    def budget_w(self, satellite: str) -> float | None:
        """One in safe mode is avoided for a while, then asked again as if it had recovered."""
        _, status = self._reports.get(satellite, (0.0, None))
        return status.budget_w if status and status.mode != "safe" else None

    def is_weak(self, satellite: str) -> bool:
        return satellite in self._reports and self._reports[satellite][1].mode != "nominal"

    def next_retry_s(self, now_s: float) -> float | None:
        times_s = [*self.satellites.current(now_s).values(), *self.links.current(now_s).values()]
        return min(times_s, default=None)
