"""Getting plans to satellites: each is repeated until it is acknowledged, within a bound."""

from msgspec import Struct

from common.node.core import Reaction, is_due
from common.protocol.config import Retries
from common.protocol.packets import Plan

# How many times the usual time-out a satellite may earn. Beyond that, a route runs out before it starts.
_MAX_PATIENCE = 8


class _Parcel(Struct):
    plan: Plan
    due_s: float
    attempts: int = 1


class Courier:
    def __init__(self, retries: Retries) -> None:
        self._retries = retries
        self._parcels: dict[str, _Parcel] = {}
        self._given_up: set[str] = set()
        self._patience: dict[str, int] = {}

    def post(self, out: Reaction, now_s: float, satellite: str, plan: Plan) -> None:
        """A newer plan replaces one still on its way, and inherits its attempts."""
        waiting = self._parcels.get(satellite)
        self._parcels[satellite] = _Parcel(
            plan,
            waiting.due_s if waiting else now_s + self._timeout_s(satellite),
            waiting.attempts if waiting else 1,
        )
        out.send(satellite, plan)

    def take(self, satellite: str, version: int) -> Plan | None:
        """The plan that an acknowledgement answers, if it is the one on its way."""
        parcel = self._parcels.get(satellite)
        answers = parcel is not None and parcel.plan.version == version
        if satellite in self._given_up and not answers:  # it was slow, not silent
            self._patience[satellite] = min(2 * self._patience.get(satellite, 1), _MAX_PATIENCE)
        self._given_up.discard(satellite)
        return self._parcels.pop(satellite).plan if answers else None

    def retry(self, out: Reaction, now_s: float) -> list[str]:
        """Repeat what is due, and name the satellites that have used up their attempts."""
        silent = []
        for satellite, parcel in list(self._parcels.items()):
            if not is_due(parcel.due_s, now_s):
                continue
            if parcel.attempts < self._retries.attempts:
                parcel.attempts, parcel.due_s = parcel.attempts + 1, now_s + self._timeout_s(satellite)
                out.send(satellite, parcel.plan)
            else:
                del self._parcels[satellite]
                self._given_up.add(satellite)
                silent.append(satellite)
        return silent

    def next_due_s(self) -> float | None:
        return min((parcel.due_s for parcel in self._parcels.values()), default=None)

    def _timeout_s(self, satellite: str) -> float:
        return self._retries.timeout_s * self._patience.get(satellite, 1)
