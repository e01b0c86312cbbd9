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
# A planner's programme offers a processor that varies its clock this many frequencies.
_CLOCKS = 5

# A sender, a receiver and an interval.
Channel = tuple[str, str, int]
# For each interval, the columns that use a resource, each with what one unit of it takes.
_Uses = dict[int, list[tuple[int, float]]]


class Clock(NamedTuple):
    """One clock frequency of a processor, described by the rate and the energy that it gives."""

    rate_bps: float
    j_per_bit: float


class Airing(NamedTuple):
    """The column of the bits that are sent in an opening at one setting."""

    opening: Opening
    setting: Setting
    column: int


class Resources:
    """Notes what each of a group's columns uses, and on `close` adds the rows of the limits that can bind.

    `channels` has the row that holds each link's flows in an interval to the bits that its airings carry.
    """

    def __init__(
        self, problem: Problem, model: Model, group: Group, openings: Sequence[Opening], stations: Stations
    ) -> None:
        self._problem = problem
        self._model = model
        self._group = group
        self.channels: dict[Channel, int] = {}
        self.airings: dict[Channel, list[Airing]] = defaultdict(list)
        self._sending_s = _no_uses()
        self._receiving_s = _no_uses()
        self._working_s = _no_uses()
        self._draws_j = _no_uses()  # from the battery
        self._loads_j = _no_uses()  # against the power budget
        self._stored = _no_uses()
        self._kept_bits: dict[tuple[str, int], float] = defaultdict(float)
        self._openings: dict[tuple[str, int], list[Opening]] = defaultdict(list)
        self._dearest_j_per_bit: dict[str, float] = defaultdict(float)
        self._total_bits = sum(lot.bits for lot in group.lots)
        self._stations = stations
        self.tight_batteries: set[str] = set()
        self._by_channel: dict[Channel, list[Opening]] = defaultdict(list)
        for opening in openings:
            is_pooled = problem.network.is_station(opening.to) and not stations.have_queues
            receiver = GROUND if is_pooled else opening.to
            self._by_channel[opening.sender, receiver, opening.interval].append(opening)

    def possible_channels(self) -> Iterable[Channel]:
        return self._by_channel.keys()

    def carry(self, channel: Channel, column: int) -> None:
        """Have a column's bits travel on a channel. The channel's airings are added when it is first used."""
        if channel not in self.channels:
            self.channels[channel] = self._model.linear.row()
            for opening in self._by_channel[channel]:
                self._add_airings(channel, opening)
        self._model.linear.add(self.channels[channel], column, 1.0)

    def process(self, satellite: str, interval: int) -> list[tuple[int, Clock]]:
        """Return new columns of the bits that a satellite processes in an interval, one for each clock."""
        config = self._problem.config
        unit_bits = self._model.unit_bits
        cpu = config.physics_of(satellite).cpu
        start_s = self._group.cuts_s[interval]
        budget_w = self._problem.restrictions.budget_w(satellite)
        varies_clock = satellite in config.slowing
        columns = []
        for clock in _clocks(cpu, varies_clock, self._problem.accuracy.optimistic, budget_w):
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
            self._kept_bits[satellite, cut] += bits

    def close(self) -> None:
        """Add the rows that limit each satellite's radio, processor, storage and power."""
        for satellite in self._group.satellites:
            self._limit_radio(satellite)
            self._limit_processor(satellite)
            self._limit_storage(satellite)
            self._limit_power(satellite)

    def _add_airings(self, channel: Channel, opening: Opening) -> None:
        """Add a column for the bits that are sent in an opening at each setting, and note what each uses."""
        model = self._model
        sender, interval = opening.sender, opening.interval
        is_downlink = self._problem.network.is_station(opening.to)
        limit = Limit("airtime", opening.to if is_downlink else sender)
        # An eased link is a tenth faster, for the same energy a bit.
        ease = model.ease(limit)
        unit_bits = model.unit_bits
        airtime_row = model.linear.row(opening.airtime_s) if len(opening.settings) > 1 else None
        if airtime_row is not None:
            self._model.time_rows.append(airtime_row)
        for setting in opening.settings:
            airtime_s = unit_bits / (ease * setting.rate_bps)
            energy_j = unit_bits * setting.j_per_bit
            delay_s = opening.start_s - self._problem.from_s if is_downlink else 0.0
            column = model.column(ease * opening.most_bits / unit_bits, energy_j, delay_s=delay_s)
            model.linear.add(self.channels[channel], column, -1.0)
            if airtime_row is not None:
                model.linear.add(airtime_row, column, airtime_s)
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
        """Add the rows that hold a satellite's radio to its free time, since it sends to one peer at a time.

        Under C1, a planner's programme counts the time for receiving too.
        """
        problem = self._problem
        radio = problem.calendars.radios[satellite]
        takes_both = problem.calendars.takes_both_ends and not problem.accuracy.optimistic
        for interval, sending in self._sending_s[satellite].items():
            openings = self._openings[satellite, interval]
            receiving = self._receiving_s[satellite].get(interval, []) if takes_both else []
            spans_s = list(merged_s(Contact("", "", opening.start_s, opening.end_s) for opening in openings))
            if receiving:
                spans_s = [(self._group.cuts_s[interval], self._group.cuts_s[interval + 1])]
            taken_s = sum(radio.taken_s(*span_s) for span_s in spans_s)
            if taken_s or receiving or len({opening.to for opening in openings}) > 1:
                row = self._model.linear.row(max(sum(end - start for start, end in spans_s) - taken_s, 0.0))
                self._model.time_rows.append(row)
                self._add_uses(row, [*sending, *receiving])

    def _limit_processor(self, satellite: str) -> None:
        """Add the rows that hold a satellite's jobs to its processor's free time.

        If the processor stops while the radio sends, the jobs and the bursts also share that time.
        """
        problem = self._problem
        limit = Limit("processor", satellite)
        (processor,) = problem.calendars.processors[satellite]
        radio = problem.calendars.radios[satellite]
        takes_turns = _takes_turns(problem, satellite)
        for interval, working in self._working_s[satellite].items():
            span_s = self._group.cuts_s[interval : interval + 2]
            free_s = processor.free_s(*span_s)
            self._add_uses(self._model.limit_row(limit, free_s), working)
            sending = self._sending_s[satellite].get(interval)
            if takes_turns and sending:
                row = self._model.linear.row(max(free_s - radio.taken_s(*span_s), 0.0))
                self._model.time_rows.append(row)
                self._add_uses(row, sending)
                self._add_uses(row, working, 1 / self._model.ease(limit))

    def _limit_storage(self, satellite: str) -> None:
        """Add the rows that hold what a satellite stores at each cut to its free storage.

        Its headroom can be used only through a column that has a cost.
        """
        problem = self._problem
        limit = Limit("storage", satellite)
        capacity = problem.config.storage_of(satellite) / self._model.unit_bits
        for cut, stored in self._stored[satellite].items():
            taken_bits = problem.calendars.held_bits(satellite, self._group.cuts_s[cut])
            room_bits = problem.config.storage_of(satellite) - taken_bits - self._kept_bits[satellite, cut]
            row = self._model.limit_row(limit, room_bits / self._model.unit_bits, capacity)
            self._add_uses(row, stored)
            headroom = problem.headrooms_bits.get(satellite, 0.0) / self._model.unit_bits
            if headroom:
                self._model.risks.append(self._model.column(headroom))
                self._model.linear.add(row, self._model.risks[-1], -1.0)
                self._model.linear.limits[row] -= headroom

    def _limit_power(self, satellite: str) -> None:
        """Add the rows that hold a satellite's work to its battery, if that can run short.

        For a bound, also hold each interval's mean load to the power budget (C4).
        """
        problem = self._problem
        config = problem.config
        draws_j = self._draws_j[satellite]
        battery = None
        if draws_j and config.power_system_of(satellite):
            cpu = config.physics_of(satellite).cpu
            most_j_per_bit = self._dearest_j_per_bit[satellite] + cpu.energy_j(1.0, cpu.max_frequency_hz)
            battery = Battery(problem, self._group, satellite)
            if not battery.can_bind(most_j_per_bit * self._total_bits, config.most_load_w(satellite)):
                battery = None
        load_rows: dict[int, int] = {}
        if problem.accuracy.optimistic:
            for interval, loads_j in self._loads_j[satellite].items():
                budget_w = battery.most_budget_w(interval) if battery else config.budget_w(satellite)
                per_s = 1 / self._group.length_s(interval)
                if budget_w <= config.most_load_w(satellite):
                    self._add_uses(self._model.linear.row(budget_w), loads_j, per_s)
                if battery:
                    load_rows[interval] = self._model.limit_row(Limit("charge", satellite), 0.0)
                    self._add_uses(load_rows[interval], loads_j, per_s)
        if battery:
            battery.add_rows(self._model, draws_j, load_rows)
            self.tight_batteries.add(satellite)

    def _add_uses(self, row: int, uses: Iterable[tuple[int, float]], factor: float = 1.0) -> None:
        """Enter each column in a row, with what one unit of it uses times a factor."""
        for column, amount in uses:
            self._model.linear.add(row, column, amount * factor)


def _takes_turns(problem: Problem, satellite: str) -> bool:
    """Return whether a satellite's processor must stop while it sends another task's data."""
    if problem.accuracy.optimistic:  # a policy that splits a task may work on both parts at once
        return not problem.config.share_relays and satellite not in problem.config.slowing
    return problem.config.pauses_for_radio(satellite, problem.restrictions.budget_w(satellite))


def _no_uses() -> Mapping[str, _Uses]:
    """Return an empty table of a resource's uses, by satellite and interval."""
    return defaultdict(lambda: defaultdict(list))


@cache
def _clocks(cpu: CpuModel, varies: bool, optimistic: bool, budget_w: float) -> list[Clock]:
    """Return the clocks at which the programme may run a processor.

    A planner's programme gets the real clocks that fit the budget. An optimistic one pairs each clock's rate
    with the next slower clock's energy, so that no real clock between them does better.
    """
    clocks_hz = [cpu.frequency_hz]
    if varies:
        fastest_hz = max(cpu.max_frequency_hz, cpu.frequency_hz) if optimistic else cpu.frequency_hz
        slowest_hz = min(cpu.thrifty_hz(0.0, np.inf), fastest_hz)
        count = 3 * _CLOCKS if optimistic else _CLOCKS
        clocks_hz = sorted({*np.geomspace(slowest_hz, fastest_hz, count).tolist()[:-1], fastest_hz})
    real_clocks = [Clock(hz / cpu.cycles_per_bit, cpu.energy_j(1.0, hz)) for hz in clocks_hz]
    if not optimistic:
        return [clock for clock in real_clocks if clock.rate_bps * clock.j_per_bit < budget_w]
    if len(real_clocks) == 1:
        return real_clocks
    return [Clock(fast.rate_bps, min(slow.j_per_bit, fast.j_per_bit)) for slow, fast in pairwise(real_clocks)]
