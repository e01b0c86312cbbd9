"""Each battery's charge as the planner foresees it: sunlight, the idle load, and the work that is booked."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from common.physics.battery import charge_for_j
from ground.config import PlannerConfig
from ground.network.base import Floats, Network
from ground.network.orbiting import OrbitingNetwork

_SUNLIGHT_STEP_S = 60.0
# A low orbit takes no longer than this, so it has had its next eclipse by then.
ORBIT_S = 6500.0


class Spend(NamedTuple):
    """Energy that a satellite draws evenly from `start_s` to `end_s`."""

    satellite: str
    start_s: float
    end_s: float
    energy_j: float


class Course(NamedTuple):
    """A battery's charge at each of `times_s`, and the energy that flows in or out between them."""

    times_s: Floats
    charges_j: Floats
    net_j: Floats


class Eclipses:
    """When each satellite enters and leaves the Earth's shadow. The middle of a step stands for all of it."""

    def __init__(self, network: Network, is_moving: bool, step_s: float) -> None:
        self._network = network
        self._step_s = step_s
        self._is_changing = is_moving and isinstance(network, OrbitingNetwork)
        self._steps = 1
        self._first = self._last = network.sunlit(step_s / 2 if is_moving else 0.0)
        self._changes_s: dict[int, list[float]] = defaultdict(list)

    def changes_s(self, satellite: str, from_s: float, until_s: float) -> list[float]:
        """Return the times between these two at which a satellite's day or night begins."""
        changes_s = self._known_changes_s(satellite, until_s)
        return changes_s[bisect_right(changes_s, from_s) : bisect_left(changes_s, until_s)]

    def is_sunlit(self, satellite: str, times_s: Floats) -> Floats:
        """Return 1 for each time from which the satellite is in sunlight, and otherwise 0."""
        changes = np.searchsorted(self._known_changes_s(satellite, times_s[-1]), times_s, side="right")
        return np.asarray((changes + self._first[self._network.index[satellite]]) % 2, dtype=np.float64)

    def _known_changes_s(self, satellite: str, until_s: float) -> list[float]:
        while self._is_changing and self._steps * self._step_s <= until_s:
            sunlit = self._network.sunlit((self._steps + 0.5) * self._step_s)
            for number in np.flatnonzero(sunlit != self._last).tolist():
                self._changes_s[number].append(self._steps * self._step_s)
            self._last, self._steps = sunlit, self._steps + 1
        return self._changes_s[self._network.index[satellite]]


class Charges:
    """Follows each battery from the last charge that its satellite reported, or from time zero."""

    def __init__(
        self, config: PlannerConfig, network: Network, sunlight_step_s: float = _SUNLIGHT_STEP_S
    ) -> None:
        self._config = config
        self._network = network
        self._sunlight_step_s = sunlight_step_s
        self._eclipses: Eclipses | None = None
        self._known: dict[str, tuple[float, float]] = {}  # a time, and the charge then
        self._spends: dict[str, dict[Spend, None]] = defaultdict(dict)

    @property
    def eclipses(self) -> Eclipses:
        if self._eclipses is None:
            self._eclipses = Eclipses(self._network, self._config.moving, self._sunlight_step_s)
        return self._eclipses

    def course(self, satellite: str, times_s: Sequence[float], extra: Iterable[Spend] = ()) -> Course:
        """Return a battery's charge from the first of these times to the last, with any `extra` work.

        The course has all the given times, and each time between them at which its slope changes.
        """
        system = self._config.power_system_of(satellite)
        assert system
        known_s, known_j = self._known.get(satellite, (0.0, system.initial_j))
        from_s, until_s = min(known_s, times_s[0]), times_s[-1]
        spends = np.array([spend[1:] for spend in (*self._spends[satellite], *extra)]).reshape(-1, 3)
        changes_s = self.eclipses.changes_s(satellite, from_s, until_s)
        all_s = np.unique(np.concatenate([[from_s], times_s, changes_s, spends[:, 0], spends[:, 1]]))
        net_w = system.solar_w * self.eclipses.is_sunlit(satellite, all_s) - system.idle_w
        net_w -= _load_w(spends, all_s)
        is_within = (from_s <= all_s) & (all_s <= until_s)
        all_s = all_s[is_within]
        net_j = net_w[is_within][:-1] * np.diff(all_s)
        charges_j = walk(known_j, net_j, system.battery.capacity_j)
        first = int(np.searchsorted(all_s, times_s[0]))
        return Course(all_s[first:], charges_j[first:], net_j[first:])


def floor_j(config: PlannerConfig, satellite: str, budget_w: float) -> float:
    """Return the charge from which a satellite has this budget, or all the power that it can use."""
    system = config.power_system_of(satellite)
    assert system
    return charge_for_j(
        min(budget_w, config.most_load_w(satellite)), config.budget_w(satellite), system.battery
    )


def walk(start_j: float, net_j: Floats, ceiling_j: float) -> Floats:
    """Return the charge before and after each step, in a store that has a ceiling and can run empty."""
    unbounded_j = np.concatenate([[start_j], start_j + np.cumsum(net_j)])
    charges_j: Floats = unbounded_j - np.maximum.accumulate(np.maximum(unbounded_j - ceiling_j, 0.0))
    if charges_j.min() < 0:
        for step in range(int(np.argmax(charges_j < 0)), len(charges_j)):
            charges_j[step] = min(max(charges_j[step - 1] + net_j[step - 1], 0.0), ceiling_j)
    return charges_j


def _load_w(spends: Floats, times_s: Floats) -> Floats:
    """Return the power that the spends draw from each time on. Their starts and ends are among the times."""
    starts_s, ends_s, energies_j = spends.T
    powers_w = energies_j / np.maximum(ends_s - starts_s, 1e-9)
    changes_w = np.bincount(np.searchsorted(times_s, starts_s), powers_w, len(times_s))
    return np.cumsum(changes_w - np.bincount(np.searchsorted(times_s, ends_s), powers_w, len(times_s)))
