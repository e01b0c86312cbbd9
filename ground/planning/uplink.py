"""Getting plans to satellites: each is repeated until it is acknowledged, within a bound."""

from msgspec import Struct

from common import backoff
from common.node.core import Reaction
from common.protocol.config import Retries
from common.protocol.packets import Plan
from common.queues import Timers


class _Unacknowledged(Struct):
    plan: Plan
    attempts: int = 1


class Uplink:
    """Sends plans and repeats them. At most one plan is on its way to each satellite."""

    def __init__(self, retries: Retries, for_schedules: bool = False) -> None:
        self._retries = retries
        self._unacknowledged: dict[str, _Unacknowledged] = {}
        self._repeats: Timers[str] = Timers()
        self._given_up: set[str] = set()
        self._timeouts = backoff.plan_repeat(retries.timeout_s, for_schedules)
        self._timeouts_s: dict[str, float] = {}

    def post(self, out: Reaction, now_s: float, satellite: str, plan: Plan) -> None:
        """Send a plan. It replaces one that is still on its way, and inherits that one's attempts."""
        waiting = self._unacknowledged.get(satellite)
        self._unacknowledged[satellite] = _Unacknowledged(plan, waiting.attempts if waiting else 1)
        if not waiting:
            self._repeats.put(satellite, now_s + self._timeout_s(satellite))
        out.send(satellite, plan)

    def take(self, satellite: str, version: int) -> Plan | None:
        """Handle a satellite's answer: stop repeating the plan of this version, and return that plan.

        Return None if no such plan is on its way. An answer that comes after the uplink has given up
        lengthens that satellite's time-out.
        """
        pending = self._unacknowledged.get(satellite)
        is_for_pending = pending is not None and pending.plan.version == version
        if satellite in self._given_up and not is_for_pending:  # the satellite was slow, not silent
            self._timeouts_s[satellite] = self._timeouts.after_s(self._timeout_s(satellite))
        self._given_up.discard(satellite)
        if not is_for_pending:
            return None
        self._repeats.discard(satellite)
        return self._unacknowledged.pop(satellite).plan

    def retry(self, out: Reaction, now_s: float) -> list[str]:
        """Repeat the plans that are due, and return the satellites that have used up their attempts."""
        silent = []
        for satellite in self._repeats.take_due(now_s):
            pending = self._unacknowledged[satellite]
            if pending.attempts < self._retries.attempts:
                pending.attempts += 1
                self._repeats.put(satellite, now_s + self._timeout_s(satellite))
                out.send(satellite, pending.plan)
            else:
                del self._unacknowledged[satellite]
                self._given_up.add(satellite)
                silent.append(satellite)
        return silent

    def is_pending(self, satellite: str) -> bool:
        """Return whether a plan is on its way to a satellite and not yet answered."""
        return satellite in self._unacknowledged

    def next_due_s(self) -> float | None:
        """Return when the next unanswered plan is to be repeated, or None if there is none."""
        return self._repeats.next_s()

    def _timeout_s(self, satellite: str) -> float:
        return self._timeouts_s.get(satellite, self._timeouts.first_s)
