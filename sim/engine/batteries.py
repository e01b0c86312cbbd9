"""Batteries, solar arrays and idle loads, for all satellites at once."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from common.physics.battery import BatteryModel, budget_w, charge_for_j
from ground.network.sunlight import SunlightSteps
from sim.engine.sampling import STEP_S, History
from sim.model.mission.mission import Mission
from sim.model.mission.physics import J_PER_WH, battery_model
from sim.model.results.model import BatteryResult

# An activity that the budget holds back takes a new rate after each slice of time. In one slice the charge
# moves at most this share of its distance from the reserve.
_DRIFT = 0.01
_LONGEST_SLICE_S = 1.0
_SHORTEST_SLICE_S = 1e-4
# A battery with no activity that is about to recover is checked again no sooner than this.
_IDLE_SLICE_S = 0.01
# Within this share of the way from the reserve to full power, nothing works.
_FLAT = 1e-4
# A battery under load only creeps towards its reserve. Within this share of its capacity, it has run out.
_RUN_OUT = 0.01
_ALL = slice(None)

# The lesser or the greater of two numbers, or of two arrays.
_Bound = Callable[[Any, Any], Any]


class _Columns(Struct, frozen=True):
    """What is kept of the batteries, with one array for each quantity, or a memoryview of that array."""

    capacity_j: Any
    array_w: Any
    idle_w: Any
    solar_w: Any
    load_w: Any
    since_s: Any
    charge_j: Any
    lowest_j: Any
    solar_j: Any
    shed_j: Any
    work_j: Any
    unmet_j: Any
    # The charge below which each battery runs out. It is taken away once that has happened.
    run_out_j: Any


class Batteries:
    """The charge of every battery, in arrays in which each satellite that has one takes a *slot*.

    A battery is *settled* up to its `since_s`, which means that all energy until then is added up. It has a
    steady load from then on.
    """

    def __init__(self, mission: Mission, sunlight: SunlightSteps) -> None:
        self._mission = mission
        self._sunlight = sunlight
        batteries = {name: mission.battery_of(name) for name in mission.network.satellites}
        fitted = {name: battery for name, battery in batteries.items() if battery}
        self._slots = {name: slot for slot, name in enumerate(fitted)}
        self._models = {name: battery_model(battery) for name, battery in fitted.items()}
        self._satellites = np.array([mission.network.index[name] for name in fitted], dtype=np.int64)
        columns = np.array([(b.capacity_wh, b.charge, b.solar_w, b.idle_w) for b in fitted.values()])
        capacity_wh, charge, array_w, idle_w = columns.reshape(-1, 4).T
        capacity_j = capacity_wh * J_PER_WH
        reserve_j = np.array([model.reserve_j for model in self._models.values()])
        self._initial_j = charge * capacity_j
        solar_w, load_w, since_s, solar_j, shed_j, work_j, unmet_j = np.zeros((7, len(fitted)))
        self._all = _Columns(
            capacity_j=capacity_j,
            array_w=array_w,
            idle_w=idle_w,
            solar_w=solar_w,
            load_w=load_w,
            since_s=since_s,
            charge_j=self._initial_j.copy(),
            lowest_j=self._initial_j.copy(),
            solar_j=solar_j,
            shed_j=shed_j,
            work_j=work_j,
            unmet_j=unmet_j,
            run_out_j=reserve_j + _RUN_OUT * capacity_j,
        )
        # One battery's numbers are read and written several times as fast through these views.
        self._each = _Columns(*(array.data for array in astuple(self._all)))
        self._steps = 0
        self._all.solar_w[:] = self._sunlight_w()
        self._history = History(self._per_cent())
        self._ran_out_s: dict[int, float] = {}

    def model(self, satellite: str) -> BatteryModel | None:
        """Return the model of a satellite's battery, or None if it has no battery."""
        return self._models.get(satellite)

    def charge_j(self, satellite: str, now_s: float) -> float | None:
        """Return a satellite's charge now, or None if it has no battery."""
        slot = self._slots.get(satellite)
        if slot is None:
            return None
        self._advance(now_s)
        each = self._each
        charge_j: float = each.charge_j[slot] + self._net_w(slot) * (now_s - each.since_s[slot])
        capacity_j: float = each.capacity_j[slot]
        return capacity_j if charge_j > capacity_j else max(charge_j, 0.0)

    def budget_w(self, satellite: str, supply_w: float, now_s: float) -> float:
        """Return a satellite's power budget now: its supply, as far as its battery's charge allows.

        The budget is zero at the reserve, and just above it too.
        """
        if satellite not in self._slots:
            return supply_w
        return _usable_budget_w(supply_w, self._models[satellite], self.charge_j(satellite, now_s))

    def draw(self, satellite: str, energy_j: float, now_s: float) -> None:
        """Take energy out of a satellite's battery at once, for a frame too short to be an activity."""
        slot = self._slots.get(satellite)
        if energy_j and slot is not None:
            self._settle(slot, now_s)
            self._each.charge_j[slot] -= energy_j
            self._each.work_j[slot] += energy_j

    def set_load(self, satellite: str, load_w: float, now_s: float) -> None:
        """Settle a satellite's battery, and have its activities draw this power from now on."""
        slot = self._slots[satellite]
        if load_w != self._each.load_w[slot]:
            self._settle(slot, now_s)
            self._each.load_w[slot] = load_w

    def steady_until_s(self, satellite: str, wanted_w: float, supply_w: float, now_s: float) -> float:
        """Return until when a satellite's activities, which want `wanted_w` together, may keep their rates.

        While the budget covers them, that is the earliest time at which it might no longer do so. While it
        holds them back, it is the end of a short slice of time. With a flat battery, it is when that may have
        recovered.
        """
        slot = self._slots[satellite]
        model = self._models[satellite]
        charge_j = self.charge_j(satellite, now_s) or 0.0
        if not _usable_budget_w(supply_w, model, charge_j):
            if self._each.load_w[slot]:  # a frame's header has just drained it, after the rates were set
                return now_s
            return self.recovers_s(satellite, 2 * _FLAT * supply_w, supply_w, now_s) if supply_w else math.inf
        spare_j = charge_j - model.reserve_j
        net_w = self._net_w(slot)
        load_w = self._each.load_w[slot]
        slice_s = min(
            _LONGEST_SLICE_S, _DRIFT * spare_j / (abs(net_w) or 1e-30), spare_j / (2 * load_w or 1e-30)
        )
        until_s = min(now_s + max(slice_s, _SHORTEST_SLICE_S), (self._steps + 1) * STEP_S)
        surplus_j = charge_j - charge_for_j(min(wanted_w, supply_w), supply_w, model)
        worst_w = self._each.idle_w[slot] + load_w if self._mission.moving else -net_w  # night may fall
        if surplus_j < 0:
            return until_s
        return max(until_s, now_s + surplus_j / worst_w) if worst_w > 0 else math.inf

    def recovers_s(self, satellite: str, wanted_w: float, supply_w: float, now_s: float) -> float:
        """Return the earliest time at which a satellite's budget could be `wanted_w`, or else infinity."""
        slot = self._slots[satellite]
        best_solar_w = self._each.array_w if self._mission.moving else self._each.solar_w
        best_w = best_solar_w[slot] - self._each.idle_w[slot]
        if wanted_w > supply_w or best_w <= 0:
            return math.inf
        charge_j = self.charge_j(satellite, now_s) or 0.0
        lacking_j = charge_for_j(wanted_w, supply_w, self._models[satellite]) - charge_j
        least_wait_s = _LONGEST_SLICE_S if self._each.load_w[slot] else _IDLE_SLICE_S
        return now_s + max(lacking_j / best_w + _SHORTEST_SLICE_S, least_wait_s)

    def samples(self, satellite: str, now_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the times of a battery's history so far, and its charge in joules at each."""
        slot = self._slots[satellite]
        now_j = self.charge_j(satellite, now_s) or 0.0
        charges_j = self._history.of(slot) * self._each.capacity_j[slot] / 100
        return np.append(np.arange(len(charges_j)) * self._history.step_s, now_s), np.append(charges_j, now_j)

    def close(self, end_s: float) -> dict[str, BatteryResult]:
        """Settle every battery at the end of the run, and return the results."""
        if not self._slots:
            return {}
        self._advance(end_s)
        self._move_on(end_s)
        history = self._history.by_satellite()
        return {
            name: BatteryResult(
                capacity_j=self._each.capacity_j[slot],
                initial_j=float(self._initial_j[slot]),
                solar_j=self._each.solar_j[slot],
                shed_j=self._each.shed_j[slot],
                idle_j=self._each.idle_w[slot] * end_s,
                work_j=self._each.work_j[slot],
                unmet_j=self._each.unmet_j[slot],
                final_j=self._each.charge_j[slot],
                lowest_j=self._each.lowest_j[slot],
                history_step_s=self._history.step_s,
                history=history[slot],
                ran_out_s=self._ran_out_s.get(slot),
            )
            for name, slot in self._slots.items()
        }

    def _advance(self, now_s: float) -> None:
        """Settle every battery at the end of each step of sunlight until now, and sample the history."""
        while (self._steps + 1) * STEP_S <= now_s:
            self._move_on((self._steps + 1) * STEP_S)
            self._steps += 1
            self._all.solar_w[:] = self._sunlight_w()
            if self._history.is_due(self._steps):
                self._history.add(self._per_cent())

    def _net_w(self, slot: int) -> float:
        """Return the power that flows into a battery now: the array's, less the idle load and the work."""
        each = self._each
        net_w: float = each.solar_w[slot] - each.idle_w[slot] - each.load_w[slot]
        return net_w

    def _settle(self, slot: int, now_s: float) -> None:
        """Add up one battery's energy until now."""
        self._advance(now_s)
        if self._each.since_s[slot] < now_s:
            self._move_on(now_s, slot)

    def _move_on(self, until_s: float, which: slice | int = _ALL) -> None:
        """Add up the energy that flows in and out of all batteries, or of one, until a time.

        A full battery sheds what it cannot take, and an empty one leaves its idle load unmet.
        """
        # On one number, Python's own functions take a tenth of the time of numpy's.
        is_one = isinstance(which, int)
        columns = self._each if is_one else self._all
        least: _Bound = min if is_one else np.minimum
        most: _Bound = max if is_one else np.maximum
        span_s = until_s - columns.since_s[which]
        solar_j = columns.solar_w[which] * span_s
        work_j = columns.load_w[which] * span_s
        unbounded_j = columns.charge_j[which] + solar_j - work_j - columns.idle_w[which] * span_s
        runs_out = least(columns.charge_j[which], unbounded_j) < columns.run_out_j[which]
        if isinstance(which, slice):
            for slot in runs_out.nonzero()[0].tolist():
                self._note_running_out(slot)
        elif runs_out:
            self._note_running_out(which)
        columns.charge_j[which] = charge_j = least(most(unbounded_j, 0.0), columns.capacity_j[which])
        columns.solar_j[which] += solar_j
        columns.work_j[which] += work_j
        columns.shed_j[which] += most(unbounded_j - charge_j, 0.0)
        columns.unmet_j[which] += most(-unbounded_j, 0.0)
        columns.lowest_j[which] = least(columns.lowest_j[which], charge_j)
        columns.since_s[which] = until_s

    def _note_running_out(self, slot: int) -> None:
        """Record the time at which a battery runs out, within the interval that is about to be added up."""
        left_j = self._each.charge_j[slot] - self._each.run_out_j[slot]
        lasts_s = left_j / -self._net_w(slot) if left_j > 0 else 0.0
        self._ran_out_s[slot] = self._each.since_s[slot] + lasts_s
        self._each.run_out_j[slot] = -math.inf

    def _sunlight_w(self) -> np.ndarray:
        """Return the power of each battery's solar array in the present step, which is zero in eclipse."""
        if not self._slots:
            return np.empty(0)
        return np.where(self._sunlight.in_step(self._steps)[self._satellites], self._all.array_w, 0.0)

    def _per_cent(self) -> np.ndarray:
        """Return each battery's charge in whole per cent of its capacity."""
        per_cent: np.ndarray = np.rint(100 * self._all.charge_j / self._all.capacity_j).astype(np.uint8)
        return per_cent


def _usable_budget_w(supply_w: float, model: BatteryModel, charge_j: float | None) -> float:
    """Return the budget that a charge allows, or zero if that is too little for anything to work."""
    budget = budget_w(supply_w, model, charge_j)
    return budget if budget > _FLAT * supply_w else 0.0
