"""The columns and rows of one group's radios, processors, stores and batteries."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from common.physics.cpu import CpuModel
from ground.network.contacts import Contact
from ground.programme.battery import Battery
from ground.programme.grid import Group, merged_s
from ground.programme.model import Model
from ground.programme.openings import Opening, Setting
from ground.programme.problem import Limit, Problem
from ground.programme.stations import Stations

# The receiver of all downlinks, where it does not matter which station gets the data.
GROUND = ""
_CLOCKS = 5

# A sender, a receiver and an interval.
Channel = tuple[str, str, int]
_Uses = dict[int, list[tuple[int, float]]]


class Clock(NamedTuple):
    """A way to run a processor, by what it achieves."""

    rate_bps: float
    j_per_bit: float


class Airing(NamedTuple):
    """The column of the bits that are sent in an opening at one setting."""

    opening: Opening
    setting: Setting
    column: int


class Resources:
    """Takes note of what each column uses, and in the end adds the rows that can bind.

    `channels` has the row that holds each link's flows in an interval to the bits that its airings carry.
    """

    def __init__(
        self, problem: Problem, model: Model, group: Group, openings: Sequence[Opening], stations: Stations
    ) -> None:
        self._problem, self._model, self._group = problem, model, group
        self.channels: dict[Channel, int] = {}
        self.airings: dict[Channel, list[Airing]] = defaultdict(list)
        self._sending_s, self._receiving_s, self._working_s = _no_uses(), _no_uses(), _no_uses()
        self._draws_j, self._loads_j, self._stored = _no_uses(), _no_uses(), _no_uses()
        self._unclaimed: dict[tuple[str, int], float] = defaultdict(float)
        self._openings: dict[tuple[str, int], list[Opening]] = defaultdict(list)
        self._dearest_j_per_bit: dict[str, float] = defaultdict(float)
        self._total_bits = sum(lot.bits for lot in group.lots)
        self._stations = stations
        self.tight_batteries: set[str] = set()
        self._by_channel: dict[Channel, list[Opening]] = defaultdict(list)
        for opening in openings:
            is_pooled = problem.network.is_station(opening.to) and not stations.have_queues
            self._by_channel[opening.sender, GROUND if is_pooled else opening.to, opening.interval].append(
                opening
            )

    def possible_channels(self) -> Iterable[Channel]:
        return self._by_channel.keys()

    def carry(self, channel: Channel, column: int) -> None:
        """Have a column's bits take a channel. Its airings are added when it is first used."""
        if channel not in self.channels:
            self.channels[channel] = self._model.linear.row()
            for opening in self._by_channel[channel]:
                self._add_airings(channel, opening)
        self._model.linear.add(self.channels[channel], column, 1.0)

    def process(self, satellite: str, interval: int) -> list[tuple[int, Clock]]:
        """Return new columns of the bits that a satellite processes in an interval, one for each clock."""
        config, unit_bits, columns = self._problem.config, self._model.unit_bits, []
        cpu, start_s = config.physics_of(satellite).cpu, self._group.cuts_s[interval]
        budget_w = self._problem.restrictions.budget_w(satellite)
        for clock in _clocks(cpu, satellite in config.slowing, self._problem.accuracy.optimistic, budget_w):
            energy_j = clock.j_per_bit * unit_bits
            column = self._model.column(energy_j=energy_j, delay_s=start_s - self._problem.from_s)
            self._working_s[satellite][interval].append((column, unit_bits / clock.rate_bps))
            self._draws_j[satellite][interval].append((column, energy_j))
            self._loads_j[satellite][interval].append((column, energy_j))
            columns.append((column, clock))
        return columns

    def can_fill(self, satellite: str) -> bool:
        """Return whether a satellite's storage could run short at all."""
        held_bits = self._problem.calendars.booked_bits(satellite)
        held_bits += self._problem.headrooms_bits.get(satellite, 0.0)
        return self._total_bits + held_bits > self._problem.config.storage_of(satellite)

    def store(self, satellite: str, cuts: Iterable[int], column: int, amount: float = 1.0) -> None:
        """Have a column's bits take up a satellite's storage at the start of these intervals."""
        for cut in cuts:
            self._stored[satellite][cut].append((column, amount))

    def keep(self, satellite: str, cuts: Iterable[int], bits: float) -> None:
        """Take so many bits off a satellite's storage at the start of these intervals."""
        for cut in cuts:
            self._unclaimed[satellite, cut] += bits

    def close(self) -> None:
        for satellite in self._group.satellites:
            self._limit_radio(satellite)
            self._limit_processor(satellite)
            self._limit_storage(satellite)
            self._limit_power(satellite)

    def _add_airings(self, channel: Channel, opening: Opening) -> None:
        model, sender, interval = self._model, opening.sender, opening.interval
        is_downlink = self._problem.network.is_station(opening.to)
        limit = Limit("airtime", opening.to if is_downlink else sender)
        # An eased link is a tenth faster, for the same energy a bit.
        ease, unit_bits = model.ease(limit), model.unit_bits
        shared = model.linear.row(opening.airtime_s) if len(opening.settings) > 1 else None
        if shared is not None:
            self._model.time_rows.append(shared)
        for setting in opening.settings:
            airtime_s, energy_j = unit_bits / (ease * setting.rate_bps), unit_bits * setting.j_per_bit
            delay_s = opening.start_s - self._problem.from_s if is_downlink else 0.0
            column = model.column(ease * opening.most_bits / unit_bits, energy_j, delay_s=delay_s)
            model.linear.add(self.channels[channel], column, -1.0)
            if shared is not None:
                model.linear.add(shared, column, airtime_s)
            if is_downlink:
                self._stations.hear(opening, column, airtime_s)
            else:
                self._receiving_s[opening.to][interval].append((column, airtime_s))
            self._sending_s[sender][interval].append((column, airtime_s))
            self._draws_j[sender][interval].append((column, energy_j))
            self._loads_j[sender][interval].append((column, unit_bits * setting.radiated_j_per_bit))
            self._model.airings_of[limit].append(column)
            self.airings[channel].append(Airing(opening, setting, column))
            self._dearest_j_per_bit[sender] = max(self._dearest_j_per_bit[sender], setting.j_per_bit)
        self._openings[sender, interval].append(opening)

    def _limit_radio(self, satellite: str) -> None:
        """A radio sends to one peer at a time. Under C1 the planner has it receive in turn too."""
        problem, radio = self._problem, self._problem.calendars.radios[satellite]
        takes_both = problem.calendars.takes_both_ends and not problem.accuracy.optimistic
        for interval, sending in self._sending_s[satellite].items():
            openings = self._openings[satellite, interval]
            receiving = self._receiving_s[satellite].get(interval, []) if takes_both else []
            spans_s = list(merged_s(Contact("", "", one.start_s, one.end_s) for one in openings))
            if receiving:
                spans_s = [(self._group.cuts_s[interval], self._group.cuts_s[interval + 1])]
            taken_s = sum(radio.taken_s(*span_s) for span_s in spans_s)
            if taken_s or receiving or len({opening.to for opening in openings}) > 1:
                row = self._model.linear.row(max(sum(end - start for start, end in spans_s) - taken_s, 0.0))
                self._model.time_rows.append(row)
                self._fill(row, [*sending, *receiving])

    def _limit_processor(self, satellite: str) -> None:
        problem, limit = self._problem, Limit("processor", satellite)
        (processor,), radio = problem.calendars.processors[satellite], problem.calendars.radios[satellite]
        takes_turns = _takes_turns(problem, satellite)
        for interval, working in self._working_s[satellite].items():
            span_s = self._group.cuts_s[interval : interval + 2]
            free_s = processor.free_s(*span_s)
            self._fill(self._model.limit_row(limit, free_s), working)
            if takes_turns and (sending := self._sending_s[satellite].get(interval)):
                row = self._model.linear.row(max(free_s - radio.taken_s(*span_s), 0.0))
                self._model.time_rows.append(row)
                self._fill(row, sending)
                self._fill(row, working, 1 / self._model.ease(limit))

    def _limit_storage(self, satellite: str) -> None:
        problem, limit = self._problem, Limit("storage", satellite)
        capacity = problem.config.storage_of(satellite) / self._model.unit_bits
        for cut, stored in self._stored[satellite].items():
            taken_bits = problem.calendars.held_bits(satellite, self._group.cuts_s[cut])
            room_bits = problem.config.storage_of(satellite) - taken_bits - self._unclaimed[satellite, cut]
            row = self._model.limit_row(limit, room_bits / self._model.unit_bits, capacity)
            self._fill(row, stored)
            if headroom := problem.headrooms_bits.get(satellite, 0.0) / self._model.unit_bits:
                self._model.risks.append(self._model.column(headroom))
                self._model.linear.add(row, self._model.risks[-1], -1.0)
                self._model.linear.limits[row] -= headroom

    def _limit_power(self, satellite: str) -> None:
        """Hold the work to the battery. For a bound, also hold the mean load to the budget (C4)."""
        problem, config, draws_j = self._problem, self._problem.config, self._draws_j[satellite]
        supply_w, battery = config.budget_w(satellite), None
        if draws_j and config.power_system_of(satellite):
            cpu = config.physics_of(satellite).cpu
            most_j_per_bit = self._dearest_j_per_bit[satellite] + cpu.energy_j(1.0, cpu.max_frequency_hz)
            battery = Battery(problem, self._group, satellite)
            if not battery.can_bind(most_j_per_bit * self._total_bits, config.most_load_w(satellite)):
                battery = None
        loads: dict[int, int] = {}
        for interval, loads_j in self._loads_j[satellite].items() if problem.accuracy.optimistic else ():
            budget_w = battery.most_budget_w(interval) if battery else supply_w
            per_s = 1 / self._group.length_s(interval)
            if budget_w <= config.most_load_w(satellite):
                self._fill(self._model.linear.row(budget_w), loads_j, per_s)
            if battery:
                loads[interval] = self._model.limit_row(Limit("charge", satellite), 0.0)
                self._fill(loads[interval], loads_j, per_s)
        if battery:
            battery.add_rows(self._model, draws_j, loads)
            self.tight_batteries.add(satellite)

    def _fill(self, row: int, uses: Iterable[tuple[int, float]], factor: float = 1.0) -> None:
        for column, amount in uses:
            self._model.linear.add(row, column, amount * factor)


def _takes_turns(problem: Problem, satellite: str) -> bool:
    """Return whether a satellite's processor must stop while it sends another task's data."""
    if problem.accuracy.optimistic:  # a policy that splits a task may work on both parts at once
        return not problem.config.share_relays and satellite not in problem.config.slowing
    return problem.config.pauses_for_radio(satellite, problem.restrictions.budget_w(satellite))


def _no_uses() -> Mapping[str, _Uses]:
    return defaultdict(lambda: defaultdict(list))


@cache
def _clocks(cpu: CpuModel, varies: bool, optimistic: bool, budget_w: float) -> list[Clock]:
    """Return the ways to run a processor. Optimistic ones pair each clock with a slower one's cost."""
    clocks_hz = [cpu.frequency_hz]
    if varies:
        fastest_hz = max(cpu.max_frequency_hz, cpu.frequency_hz) if optimistic else cpu.frequency_hz
        slowest_hz = min(cpu.thrifty_hz(0.0, np.inf), fastest_hz)
        count = 3 * _CLOCKS if optimistic else _CLOCKS
        clocks_hz = sorted({*np.geomspace(slowest_hz, fastest_hz, count).tolist()[:-1], fastest_hz})
    true = [Clock(hz / cpu.cycles_per_bit, cpu.energy_j(1.0, hz)) for hz in clocks_hz]
    if not optimistic:
        return [clock for clock in true if clock.rate_bps * clock.j_per_bit < budget_w]
    return [
        Clock(fast.rate_bps, min(slow.j_per_bit, fast.j_per_bit)) for slow, fast in pairwise(true)
    ] or true
