"""The satellite's own condition: its power budget, its mode and its clock."""

import math
from collections.abc import Mapping

from common.limits import CLOCK_TOLERANCE_S
from common.node.core import is_due
from common.physics.battery import budget_w
from common.protocol.codec import decode_as
from common.protocol.config import AgentConfig
from common.protocol.packets import ClockSync, Data, PowerMode
from flight.capabilities import capabilities_of
from flight.step import StepContext

_RESETS_KEY = "resets"
# This many resets within the window suggest that the work itself causes them, so the satellite rests.
_RESETS_FOR_SAFE_MODE = 3
_RESET_WINDOW_S = 60.0
_REST_S = 20.0

# These are shares of the nominal budget. Safe mode ends above where it begins, so that it does not flutter.
_SAFE_BELOW = 0.01
_SAFE_UNTIL = 0.02
_LOW_BELOW = 0.5
# If the battery empties within 60 s of recovering, safe mode lasts 60 s or until 25% of the budget is back.
_RELAPSE_S = 60.0
_RECHARGED = 0.25


class Health:
    """Tracks the power mode and the clock's correction.

    In `low` mode the planner avoids the satellite. In `safe` mode it keeps its data and does no work.
    """

    def __init__(self, config: AgentConfig, stored: Mapping[str, bytes]) -> None:
        self._config = config
        self._follows_schedules = capabilities_of(config).follows_schedules
        self._rests_after_relapse = capabilities_of(config).rests_after_relapse
        self._resets_s = decode_as(list[float], stored[_RESETS_KEY]) if _RESETS_KEY in stored else []
        self._rest_until_s: float | None = None
        self._recovered_s = -math.inf  # when the satellite last left safe mode
        self._recharging_until_s = -math.inf
        self.mode: PowerMode = "nominal"
        self.clock_correction_s = 0.0

    def count_reset(self, step: StepContext) -> None:
        """Note a reset, and begin a rest in safe mode if resets come too often."""
        recent_s = [time_s for time_s in self._resets_s if step.now_s - time_s < _RESET_WINDOW_S]
        self._resets_s = [*recent_s, step.now_s][-_RESETS_FOR_SAFE_MODE:]
        step.store(_RESETS_KEY, self._resets_s)
        if len(self._resets_s) == _RESETS_FOR_SAFE_MODE:
            self._rest_until_s = step.now_s + _REST_S

    def update(self, step: StepContext) -> bool:
        """Work out the step's budget and the power mode from the sensors. Return whether the mode changed."""
        step.budget_w = budget_w(step.sensors.supply_w, self._config.battery, step.sensors.charge_j)
        before = self.mode
        share = step.budget_w / self._config.power_budget_w
        if before == "nominal" and share >= _LOW_BELOW and self._rest_until_s is None:
            return False
        if self._rest_until_s is not None and is_due(self._rest_until_s, step.now_s):
            self._rest_until_s = None
        if before != "safe" and share < _SAFE_BELOW and self._has_relapsed(step):
            self._recharging_until_s = step.now_s + _RELAPSE_S
        is_recharging = not is_due(self._recharging_until_s, step.now_s)
        safe_until = _RECHARGED if is_recharging else _SAFE_UNTIL
        safe_below = safe_until if before == "safe" else _SAFE_BELOW
        if self._rest_until_s is not None or share < safe_below:
            self.mode = "safe"
        else:
            self.mode = "low" if share < _LOW_BELOW else "nominal"
        self._await_better_mode(step, safe_until, is_recharging)
        if self.mode == before:
            return False
        if before == "safe":
            self._recovered_s = step.now_s
        cause = "repeated resets" if self._rest_until_s else f"a budget of {step.budget_w:.3g} W"
        step.note("mode", f"{self.mode} mode, with {cause}")
        return True

    def is_clock_behind(self, step: StepContext, sender: str, data: Data) -> bool:
        """Return whether this satellite's clock is slow, judging by a burst that seems to arrive too early.

        A relay of scheduled data never speaks to the planner, so nothing else would correct its clock.
        """
        link = step.sensors.links.get(sender)
        if not self._follows_schedules or data.more or data.expected_s is None or link is None:
            return False
        early_s = data.expected_s - step.now_s - CLOCK_TOLERANCE_S
        if early_s <= 0:
            return False
        # The sender may have raised its power on the way, which saves less than the frame's whole airtime.
        radio = self._config.radio
        channel = radio.channel(
            downlink=False,
            gain_per_w=link.gain_per_w,
            distance_m=link.distance_m,
            budget_w=math.inf,
            rate_bps=link.rate_bps,
        )
        return early_s > radio.airtime_s(channel, radio.best_power_w(channel), data.chunk_bits)

    def synchronise(self, step: StepContext, sync: ClockSync) -> None:
        """Correct the clock by the planner's time, if the error is larger than the answer's round trip."""
        round_trip_s = step.now_s - sync.echo_s
        error_s = sync.time_s + round_trip_s / 2 - step.now_s
        if -1e-6 <= round_trip_s < abs(error_s):
            self.clock_correction_s += error_s
            step.now_s += error_s
            step.note("clock", f"corrected by {error_s:+.3f} s")

    def _await_better_mode(self, step: StepContext, safe_until: float, is_recharging: bool) -> None:
        """Ask to be woken at the time or the budget at which the satellite could leave `safe` or `low` mode.

        `safe_until` is the share of the nominal budget at which safe mode ends.
        """
        if self._rest_until_s is not None:
            step.wake_by(self._rest_until_s)
        elif self.mode == "safe":
            step.wake_at_budget(safe_until * self._config.power_budget_w)
        elif self.mode == "low":
            step.wake_at_budget(_LOW_BELOW * self._config.power_budget_w)
        if self.mode == "safe" and is_recharging:
            step.wake_by(self._recharging_until_s)

    def _has_relapsed(self, step: StepContext) -> bool:
        """Return whether the battery, and not a cut in the supply, has emptied soon after it recovered."""
        has_supply = step.sensors.supply_w >= self._config.power_budget_w
        return has_supply and self._rests_after_relapse and step.now_s < self._recovered_s + _RELAPSE_S
