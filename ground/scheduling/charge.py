"""Each battery's charge as the planner foresees it: sunlight, the idle load, and the work that is booked."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from common.physics.battery import budget_w, charge_for_j
from ground.config import PlannerConfig
from ground.network.base import Floats, Network
from ground.network.orbiting import OrbitingNetwork
from ground.network.sunlight import Eclipses

_SUNLIGHT_STEP_S = 60.0
# A low orbit takes no longer than this, so it has had its next eclipse by then.
ORBIT_S = 6500.0
# A low orbit is in sunlight for at least this share of the time.
_LEAST_SUNLIT_SHARE = 0.57
_LONGEST_ECLIPSE_S = 2400.0
# A battery that does not reach full power is planned for this share of its best budget, which leaves it some
# charge to spend.
_USABLE_SHARE = 0.6
# Each time that a satellite has this many more spends, those that are over are folded into its known charge.
_SPENDS_TO_SETTLE = 256
# The time at which a battery has recovered is sought in this many steps, and then in as many finer ones.
_RECOVERY_STEPS = 64


class Spend(NamedTuple):
    """Energy that a satellite draws evenly from `start_s` to `end_s`."""

    satellite: str
    start_s: float
    end_s: float
    energy_j: float


class Course(NamedTuple):
    """A battery's forecast charge at each of `times_s`.

    For each step between two times, `net_j` is the energy that flows in and `loads_w` is the power of the
    booked work.
    """

    times_s: Floats
    charges_j: Floats
    net_j: Floats
    loads_w: Floats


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
        self._spent_j: dict[str, float] = defaultdict(float)  # the sum of each satellite's spends
        self._last_end_s: dict[str, float] = defaultdict(float)  # no spend of a satellite ends after this
        self.are_modelled = bool(config.power_system or config.own_power_systems)

    @property
    def eclipses(self) -> Eclipses:
        if self._eclipses is None:
            self._eclipses = Eclipses(self._network, self._config.moving, self._sunlight_step_s)
        return self._eclipses

    def hear(self, satellite: str, charge_j: float, now_s: float) -> None:
        """Start a battery's forecast afresh from the charge that it has now, and forget finished spends."""
        self._known[satellite] = (now_s, charge_j)
        self._spends[satellite] = {spend: None for spend in self._spends[satellite] if spend.end_s > now_s}
        self._spent_j[satellite] = sum(spend.energy_j for spend in self._spends[satellite])

    def book(self, spends: Iterable[Spend], now_s: float) -> None:
        """Enter these spends in the forecasts of the satellites that have a battery."""
        for spend in spends:
            booked = self._spends[spend.satellite]
            if self._config.power_system_of(spend.satellite) and spend not in booked:
                booked[spend] = None
                self._spent_j[spend.satellite] += spend.energy_j
                self._last_end_s[spend.satellite] = max(self._last_end_s[spend.satellite], spend.end_s)
                if len(booked) % _SPENDS_TO_SETTLE == 0:  # a relay may never report its charge
                    charge_j = self.course(spend.satellite, [now_s]).charges_j.item(0)
                    self.hear(spend.satellite, charge_j, now_s)

    def cancel(self, spends: Iterable[Spend], now_s: float) -> None:
        """Take back the spends that have not begun."""
        for spend in spends:
            if spend.start_s >= now_s and spend in self._spends[spend.satellite]:
                del self._spends[spend.satellite][spend]
                self._spent_j[spend.satellite] -= spend.energy_j

    def cut(self, spend: Spend, time_s: float) -> None:
        """Take back what a spend would draw after a time."""
        booked = self._spends[spend.satellite]
        if spend in booked and spend.end_s > time_s:
            del booked[spend]
            spent_share = max(time_s - spend.start_s, 0.0) / (spend.end_s - spend.start_s)
            self._spent_j[spend.satellite] -= (1 - spent_share) * spend.energy_j
            if spent_share:
                booked[spend._replace(end_s=time_s, energy_j=spent_share * spend.energy_j)] = None

    def usable_budget_w(self, satellite: str, now_s: float, until_s: float) -> float:
        """Return the power budget with which to plan a satellite's work between two times.

        That is its whole supply, unless its battery stays too low for it. It is then a share of the best
        budget that the battery reaches, which leaves some charge to spend.
        """
        system = self._config.power_system_of(satellite)
        supply_w = self._config.budget_w(satellite)
        if system is None or self._least_j(satellite, now_s) >= system.battery.full_power_j:
            return supply_w
        highest_j = float(self.course(satellite, [now_s, until_s]).charges_j.max())
        best_w = budget_w(supply_w, system.battery, highest_j)
        usable_w = _USABLE_SHARE * best_w
        if usable_w >= self._config.most_load_w(satellite) or best_w == supply_w:
            return supply_w
        return usable_w

    def short_of_charge(
        self,
        spends: Sequence[Spend],
        budgets_w: Callable[[str], float],
        now_s: float,
        idle_share: float = 0.0,
    ) -> str | None:
        """Return a satellite whose battery could not pay for these spends beside the booked ones, or None.

        A battery must keep the charge that gives its satellite's budget for as long as it works. With an
        `idle_share`, it must also keep that share of the budget while idle, until the next eclipse is over.
        """
        for satellite in dict.fromkeys(spend.satellite for spend in spends):
            if self._config.power_system_of(satellite) is None:
                continue
            own_spends = [spend for spend in spends if spend.satellite == satellite]
            until_s = max([now_s, *(spend.end_s for spend in own_spends)])
            least_j = self._least_j(satellite, max(until_s, self._last_end_s[satellite]))
            if least_j - sum(spend.energy_j for spend in own_spends) >= floor_j(
                self._config, satellite, math.inf
            ):
                continue
            if self._must_crawl(satellite, own_spends, now_s):
                continue
            from_s = max(min(spend.start_s for spend in own_spends), now_s)
            until_s = max([until_s, *(spend.end_s for spend in self._spends[satellite])])
            if idle_share and isinstance(self._network, OrbitingNetwork):
                until_s += ORBIT_S
            course = self.course(satellite, [from_s, until_s], own_spends)
            wanted_w = min(budgets_w(satellite), self._config.most_load_w(satellite))
            idle_floor_j = floor_j(self._config, satellite, idle_share * wanted_w) if idle_share else 0.0
            working_floor_j = floor_j(self._config, satellite, wanted_w)
            floors_j = np.where(course.loads_w > 1e-9, working_floor_j, idle_floor_j)
            lowest_j = np.minimum(course.charges_j[:-1], course.charges_j[1:])
            if np.any(lowest_j < floors_j * (1 - 1e-6)):
                return satellite
        return None

    def recovers_s(
        self, satellite: str, energy_j: float, wanted_w: float, from_s: float, until_s: float
    ) -> float:
        """Return the first time at which a battery can spend `energy_j` and keep a budget of `wanted_w`.

        The search starts at `from_s`. It returns infinity if the battery does not recover by `until_s`, or by
        the end of its booked work if that is later.
        """
        last_s = max([until_s, *(spend.end_s for spend in self._spends[satellite])])
        times_s = np.linspace(from_s, last_s, _RECOVERY_STEPS).tolist()
        rough_s = self._first_with_spare_s(satellite, energy_j, wanted_w, times_s)
        if not from_s < rough_s < math.inf:
            return rough_s
        finer_s = np.linspace(max(rough_s - (times_s[1] - from_s), from_s), rough_s, _RECOVERY_STEPS).tolist()
        return self._first_with_spare_s(satellite, energy_j, wanted_w, [*finer_s, last_s])

    def _first_with_spare_s(
        self, satellite: str, energy_j: float, wanted_w: float, times_s: Sequence[float]
    ) -> float:
        """Return the first time within `times_s` at which a battery has `energy_j` to spare, or infinity.

        Spare charge is what lies above the floor for `wanted_w`, at that time and during all later booked
        work.
        """
        course = self.course(satellite, times_s)
        spares_j = course.charges_j - floor_j(self._config, satellite, wanted_w)
        working_j = np.where(np.append(course.loads_w > 1e-9, False), np.roll(spares_j, -1), math.inf)
        least_later_j = np.minimum.accumulate(working_j[::-1])[::-1]
        is_enough = np.minimum(spares_j, least_later_j) >= energy_j
        return float(course.times_s[is_enough][0]) if is_enough.any() else math.inf

    def _must_crawl(self, satellite: str, spends: Sequence[Spend], now_s: float) -> bool:
        """Return whether some work is more than a full battery holds, and has that battery to itself.

        Such work can only go on at the pace of the Sun, however it is planned.
        """
        system = self._config.power_system_of(satellite)
        assert system
        usable_j = system.battery.capacity_j - floor_j(self._config, satellite, math.inf)
        is_alone = all(spend.end_s <= now_s for spend in self._spends[satellite])
        needed_j = sum(spend.energy_j for spend in spends)
        return is_alone and system.solar_w > system.idle_w and needed_j > usable_j

    def _least_j(self, satellite: str, until_s: float) -> float:
        """Return a lower bound on a battery's charge, up to the end of the eclipse that follows `until_s`.

        The bound is quick to work out, since it assumes the worst eclipse and does not look for the real
        ones.
        """
        system = self._config.power_system_of(satellite)
        assert system
        known_s, known_j = self._known.get(satellite, (0.0, system.initial_j))
        if not isinstance(self._network, OrbitingNetwork):
            drained_j = max(system.idle_w - system.solar_w, 0.0) * (until_s - known_s)
        elif self._config.moving and system.solar_w * _LEAST_SUNLIT_SHARE >= system.idle_w:
            drained_j = system.idle_w * _LONGEST_ECLIPSE_S
        else:
            drained_j = system.idle_w * (until_s - known_s + ORBIT_S)
        return known_j - drained_j - self._spent_j[satellite]

    def course(self, satellite: str, times_s: Sequence[float], extra: Iterable[Spend] = ()) -> Course:
        """Return a battery's charge from the first of these times to the last, with any `extra` work.

        The course has all the given times, and each time between them at which its slope changes.
        """
        system = self._config.power_system_of(satellite)
        assert system
        known_s, known_j = self._known.get(satellite, (0.0, system.initial_j))
        from_s = min(known_s, times_s[0])
        until_s = times_s[-1]
        spends = np.array([spend[1:] for spend in (*self._spends[satellite], *extra)]).reshape(-1, 3)
        changes_s = self.eclipses.changes_s(satellite, from_s, until_s)
        all_s = np.unique(np.concatenate([[from_s], times_s, changes_s, spends[:, 0], spends[:, 1]]))
        loads_w = _load_w(spends, all_s)
        net_w = system.solar_w * self.eclipses.is_sunlit(satellite, all_s) - system.idle_w - loads_w
        is_within = (from_s <= all_s) & (all_s <= until_s)
        all_s = all_s[is_within]
        net_j = net_w[is_within][:-1] * np.diff(all_s)
        charges_j = walk(known_j, net_j, system.battery.capacity_j)
        first = int(np.searchsorted(all_s, times_s[0]))
        return Course(all_s[first:], charges_j[first:], net_j[first:], loads_w[is_within][first:-1])


def floor_j(config: PlannerConfig, satellite: str, wanted_w: float) -> float:
    """Return the least charge that gives a satellite a budget of `wanted_w`, or all the power it can use."""
    system = config.power_system_of(satellite)
    assert system
    return charge_for_j(
        min(wanted_w, config.most_load_w(satellite)), config.budget_w(satellite), system.battery
    )


def walk(start_j: float, net_j: Floats, ceiling_j: float) -> Floats:
    """Return a store's charge at the start and after each step, in which `net_j` flows in.

    The charge never rises above the ceiling, and never falls below zero.
    """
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
