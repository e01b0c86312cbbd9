"""Airtime as the programme sees it: contacts cut into openings, each with a few powers to choose from."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from common.physics.link import NEAREST_M, from_db, spreading
from common.physics.radio import Channel, RadioModel
from ground.forecast import Forecast
from ground.network.base import Floats, Indices
from ground.network.contacts import Contact
from ground.network.orbiting import OrbitingNetwork
from ground.programme.grid import Group
from ground.programme.problem import Problem
from ground.scheduling.links import FLAT_OUT, HASTES, THRIFTY, rate_and_cost

# The hastes on offer, from the finest choice to the coarsest.
_HASTE_CHOICES = ((THRIFTY, 0.5, 1.5, 4.0, 10.0, 32.0, 128.0, FLAT_OUT), HASTES, (THRIFTY, FLAT_OUT))
# Times of a pass share an opening if their costs for a bit differ by less than this, as a logarithm.
_FINEST_GRADE = 0.02
# The logarithm of a pass's dearest bit over its cheapest is about this.
_SPREAD_OF_A_PASS = 1.5
# The shortest turn at a station's antennas, from the finest choice to the coarsest.
_TURNS_S = (0.0, 15.0, 60.0, 240.0, 900.0, 3600.0, math.inf)
_LEVEL_DB = 0.02
_MOST_SAMPLES = 3e6
# No two satellites close in on each other faster than this, nor a satellite on a station at half of it.
_CLOSING_M_PER_S = 16e3


class Setting(NamedTuple):
    """One power for a link, described by the rate and the energy that it gives.

    `radiated_j_per_bit` is the part of that energy which counts against the budget.
    """

    rate_bps: float
    j_per_bit: float
    radiated_j_per_bit: float
    haste: float


class Opening(NamedTuple):
    """The `airtime_s` between `start_s` and `end_s` in which a link has about one gain.

    It lies within one of its group's intervals, and within one `turn` at its station's antennas. Its contact
    began at `rises_s`.
    """

    sender: str
    to: str
    interval: int
    turn: int
    rises_s: float
    start_s: float
    end_s: float
    airtime_s: float
    most_bits: float
    settings: list[Setting]


class Turns(NamedTuple):
    """A station's time, cut into turns at `cuts_s`.

    `antenna_s` has the free seconds of all its antennas in each turn, or None if they cannot run short then.
    """

    cuts_s: list[float]
    antenna_s: list[float | None]


class Airtime:
    """Every group's openings, and the turns at each station that has too few antennas."""

    def __init__(self, problem: Problem, groups: Sequence[Group]) -> None:
        self._problem = problem
        self._forecast = Forecast(problem.config, problem.network)
        contacts = [contact for group in groups for contact in (*group.downlinks, *group.crosslinks)]
        columns = problem.accuracy.columns / 2
        for shortest_turn_s in _TURNS_S:
            self.turns = _turns_of_stations(problem, contacts, shortest_turn_s)
            pieces = sum(
                len(self._bounds_s(group, contact)) - 1
                for group in groups
                for contact in (*group.downlinks, *group.crosslinks)
            )
            if pieces <= columns / 2 or not self.turns:
                break
        moving = [contact for contact in contacts if contact.distance_m is None]
        passes = sum(problem.network.is_station(contact.receiver) for contact in moving)
        self._hastes = self._affordable_hastes(columns / max(pieces + 4 * passes, 1))
        spare_columns = columns / self._settings_each(contacts) - pieces
        self._grade = max(_SPREAD_OF_A_PASS * len(moving) / max(spare_columns, 1e-9), _FINEST_GRADE)
        moving_s = sum(contact.end_s - contact.start_s for contact in moving)
        self._step_s = max(problem.accuracy.step_s, moving_s / _MOST_SAMPLES)
        self.is_exact = shortest_turn_s == 0 and self._grade <= 2 * _FINEST_GRADE
        self.of_group = {group: list(self._openings(group)) for group in groups}

    def _affordable_hastes(self, columns_each: float) -> tuple[float, ...]:
        """Return the finest choice of hastes for which an opening has enough columns."""
        if self._problem.accuracy.optimistic:
            for hastes in _HASTE_CHOICES:
                if len(hastes) - 1 <= columns_each:  # it has one setting between each two hastes
                    return hastes
            return _HASTE_CHOICES[-1]
        if self._problem.config.objective != "energy":
            return (FLAT_OUT,)
        return HASTES if len(HASTES) <= columns_each else _HASTE_CHOICES[-1]

    def _settings_each(self, contacts: Sequence[Contact]) -> int:
        """Return how many settings an opening of the fleet's own radio may have."""
        radio = self._problem.config.physics.radio
        for downlink in {self._problem.network.is_station(contact.receiver) for contact in contacts}:
            if not (radio.band(downlink).transmitter or radio.transmitter).constant_power:
                return len(self._hastes) - 1 if self._problem.accuracy.optimistic else len(self._hastes)
        return 1

    def _bounds_s(self, group: Group, contact: Contact) -> list[float]:
        """Return a contact's start and end, and between them the cuts of its group and of its station."""
        start_s = max(contact.start_s, group.cuts_s[0])
        end_s = min(contact.end_s, group.cuts_s[-1])
        if start_s >= end_s:
            return [start_s]
        inside_s = _between(group.cuts_s, start_s, end_s)
        if contact.receiver in self.turns:
            inside_s = sorted({*inside_s, *_between(self.turns[contact.receiver].cuts_s, start_s, end_s)})
        return [start_s, *inside_s, end_s]

    def _openings(self, group: Group) -> Iterator[Opening]:
        """Yield the openings of a group's contacts: those at a fixed distance, and then those in orbit."""
        moving: dict[tuple[str, bool], list[tuple[Contact, float, float]]] = defaultdict(list)
        for downlink, contacts in ((True, group.downlinks), (False, group.crosslinks)):
            for contact in contacts:
                spans_s = list(pairwise(self._bounds_s(group, contact)))
                if contact.distance_m is None:
                    moving[contact.sender, downlink] += [(contact, *span_s) for span_s in spans_s]
                elif settings := self._steady_settings(contact, downlink):
                    for start_s, end_s in spans_s:
                        most_bits = (end_s - start_s) * settings[-1].rate_bps
                        yield self._opening(
                            group, contact, start_s, end_s, end_s - start_s, most_bits, settings
                        )
        for (sender, downlink), pieces in moving.items():
            if pieces:
                yield from self._sampled(group, sender, downlink, pieces)

    def _opening(
        self,
        group: Group,
        contact: Contact,
        start_s: float,
        end_s: float,
        airtime_s: float,
        most_bits: float,
        settings: list[Setting],
    ) -> Opening:
        """Return the opening for a part of a contact, with the interval and the turn in which it starts."""
        turns = self.turns.get(contact.receiver)
        turn = bisect_right(turns.cuts_s, start_s) - 1 if turns else 0
        interval = group.interval_from(start_s)
        return Opening(
            contact.sender,
            contact.receiver,
            interval,
            turn,
            contact.start_s,
            start_s,
            end_s,
            airtime_s,
            most_bits,
            settings,
        )

    def _steady_settings(self, contact: Contact, downlink: bool) -> list[Setting]:
        """Return the distinct settings of a contact whose distance does not change."""
        physics = self._problem.config.physics_of(contact.sender)
        gain_per_w = physics.reading(downlink, contact.distance_m or 0.0, contact.rate_bps).gain_per_w
        return _distinct(self._settings(contact.sender, downlink, gain_per_w, contact.rate_bps))

    def _settings(
        self, sender: str, downlink: bool, gain_per_w: float, rate_bps: float | None = None
    ) -> tuple[Setting, ...]:
        """Return the settings of a sender's link at one gain, for the hastes that the programme offers."""
        problem = self._problem
        radio = problem.config.physics_of(sender).radio
        channel = radio.channel(downlink, gain_per_w, 0.0, problem.restrictions.budget_w(sender), rate_bps)
        if not problem.accuracy.optimistic:
            return _true_settings(radio, channel, self._hastes)
        if channel.transmitter and problem.config.power_system_of(sender):
            # A low battery makes even a radio of constant power radiate less, which may be thriftier.
            channel = replace(channel, transmitter=replace(channel.transmitter, constant_power=False))
        return _optimistic_settings(radio, channel, self._hastes)

    def _sampled(
        self, group: Group, sender: str, downlink: bool, pieces: Sequence[tuple[Contact, float, float]]
    ) -> Iterator[Opening]:
        """Sample one sender's pieces of contacts in orbit, and yield their openings.

        The steps of a piece in which a bit costs about the same are of one *grade*, and make one opening.
        """
        starts_s, ends_s = np.array([piece[1:] for piece in pieces]).T
        counts = np.ceil((ends_s - starts_s) / self._step_s).astype(np.int64)
        owners = np.repeat(np.arange(len(pieces)), counts)
        steps_s = ((ends_s - starts_s) / counts)[owners]
        times_s = starts_s[owners] + (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]) * steps_s
        peers = np.array([self._problem.network.index[piece[0].receiver] for piece in pieces])[owners]
        levels, level_of_step = np.unique(
            self._levels(sender, downlink, peers, times_s, steps_s), return_inverse=True
        )
        # The table has a row of settings for each level of gain, and each setting has a Setting's fields.
        table = np.array([self._settings(sender, downlink, from_db(level * _LEVEL_DB)) for level in levels])
        carries_data = table[level_of_step, 0, 0] > 0
        settings, owners, steps_s = (
            table[level_of_step[carries_data]],
            owners[carries_data],
            steps_s[carries_data],
        )
        times_s = times_s[carries_data]
        if not len(owners):
            return
        grades = np.floor(np.log(settings[:, 0, 1] / settings[:, 0, 1].min()) / self._grade)
        order = np.lexsort((grades, owners))
        settings, owners, steps_s, grades = settings[order], owners[order], steps_s[order], grades[order]
        times_s = times_s[order]
        firsts = np.flatnonzero((np.diff(owners, prepend=-1) != 0) | (np.diff(grades, prepend=-1) != 0))
        figures = np.column_stack(
            [
                np.minimum.reduceat(times_s, firsts),
                np.maximum.reduceat(times_s + steps_s, firsts),
                np.add.reduceat(steps_s, firsts),
                np.add.reduceat(steps_s * settings[:, -1, 0], firsts),
            ]
        )
        merged = self._merge(settings, steps_s, firsts).tolist()
        for owner, (start_s, end_s, airtime_s, bits), rows in zip(
            owners[firsts], figures.tolist(), merged, strict=True
        ):
            contact, _, _ = pieces[owner]
            distinct = _distinct(map(Setting._make, rows))
            yield self._opening(group, contact, start_s, end_s, airtime_s, bits, distinct)

    def _levels(
        self, sender: str, downlink: bool, peers: Indices, times_s: Floats, steps_s: Floats
    ) -> Floats:
        """Return a link's gain in each step of time, as a whole number of levels of `_LEVEL_DB`.

        An optimistic programme takes the highest gain within the step. Any other takes the lowest, less the
        margin for weather.
        """
        network = self._problem.network
        physics = self._problem.config.physics_of(sender)
        assert isinstance(network, OrbitingNetwork)
        ends_m = [network.distances_m(sender, peers, at_s) for at_s in (times_s, times_s + steps_s)]
        if self._problem.accuracy.optimistic:
            swept_m = _CLOSING_M_PER_S / (2 if downlink else 1) * steps_s / 2
            squares_m2 = np.minimum(*ends_m) ** 2 - swept_m**2
        else:
            squares_m2 = np.maximum(*ends_m) ** 2
        gains_db = 10 * np.log10(
            physics.gain_per_w(downlink, NEAREST_M)
            * spreading(NEAREST_M, np.sqrt(np.fmax(squares_m2, NEAREST_M**2)))
        )
        if self._problem.accuracy.optimistic:
            return np.asarray(np.ceil(gains_db / _LEVEL_DB))
        if downlink and self._problem.config.availability:
            for peer in np.unique(peers).tolist():
                is_to_peer = peers == peer
                gains_db[is_to_peer] -= self._forecast.margins_db(
                    sender, network.names[peer], times_s[is_to_peer]
                )
        return np.asarray(np.floor(gains_db / (5 * _LEVEL_DB)) * 5)

    def _merge(self, settings: Floats, steps_s: Floats, firsts: Indices) -> Floats:
        """Merge the settings of each run of steps, which begins at one of `firsts`, into one row of settings.

        An optimistic programme takes the best of each figure in the run. Any other takes its mean over time.
        """
        merged: Floats = np.minimum.reduceat(settings, firsts)
        if self._problem.accuracy.optimistic:
            merged[..., 0] = np.maximum.reduceat(settings[..., 0], firsts)
        else:
            totals = np.add.reduceat(settings[..., :3] * steps_s[:, None, None], firsts)
            merged[..., :3] = totals / np.add.reduceat(steps_s, firsts)[:, None, None]
        return merged


def _between(cuts_s: list[float], start_s: float, end_s: float) -> list[float]:
    """Return the cuts that lie strictly between two times."""
    return cuts_s[bisect_right(cuts_s, start_s) : bisect_left(cuts_s, end_s)]


def _distinct(settings: Iterable[Setting]) -> list[Setting]:
    """Return the settings, less those that carry nothing or are no faster than the one before."""
    distinct: list[Setting] = []
    for setting in settings:
        if setting.rate_bps > (distinct[-1].rate_bps * (1 + 1e-9) if distinct else 0.0):
            distinct.append(setting)
    return distinct


@lru_cache(maxsize=16_384)
def _true_settings(radio: RadioModel, channel: Channel, hastes: tuple[float, ...]) -> tuple[Setting, ...]:
    """Return the setting that a hop takes at each haste."""
    transmitter = radio.transmitter_of(channel)
    settings = []
    for haste in hastes:
        rate_bps, j_per_bit = rate_and_cost(radio, channel, haste)
        fixed_j_per_bit = transmitter.fixed_power_w / rate_bps if rate_bps else 0.0
        settings.append(
            Setting(rate_bps, j_per_bit, (j_per_bit - fixed_j_per_bit) / transmitter.power_slope, haste)
        )
    return tuple(settings)


@lru_cache(maxsize=16_384)
def _optimistic_settings(
    radio: RadioModel, channel: Channel, hastes: tuple[float, ...]
) -> tuple[Setting, ...]:
    """Return settings for a bound, such that no real power is both faster and cheaper than a mix of them.

    A bit's least energy is convex in its airtime, and each haste gives a tangent to that curve. The settings
    are the corners where neighbouring tangents meet.
    """
    true_settings = _true_settings(radio, channel, hastes)
    if not true_settings[0].rate_bps:
        return true_settings[1:]
    fixed_w = radio.transmitter_of(channel).fixed_power_w
    radiated_j_per_bit = _least_radiated(radio, channel)
    corners = []
    for slow, fast in pairwise(true_settings):
        slow_s, fast_s = 1 / slow.rate_bps, 1 / fast.rate_bps
        slow_w = slow.haste * fixed_w
        corner_s = fast_s
        if fast.haste != FLAT_OUT:
            fast_w = fast.haste * fixed_w
            corner_s = (fast.j_per_bit + fast_w * fast_s - slow.j_per_bit - slow_w * slow_s) / (
                fast_w - slow_w
            )
            corner_s = min(max(corner_s, fast_s), slow_s)
        j_per_bit = slow.j_per_bit + slow_w * (slow_s - corner_s)
        corners.append(Setting(1 / corner_s, j_per_bit, radiated_j_per_bit, fast.haste))
    return tuple(corners)


def _least_radiated(radio: RadioModel, channel: Channel) -> float:
    """Return the least that a link radiates for a bit, at any power."""
    if radio.transmitter_of(channel).modes and channel.fixed_rate_bps is None:
        return min(power_w / rate_bps for power_w, rate_bps in radio.mode_settings(channel))
    faint_w = 1e-9 * channel.cap_w
    return faint_w / radio.rate_bps(channel, faint_w)


def _turns_of_stations(problem: Problem, contacts: Iterable[Contact], shortest_s: float) -> dict[str, Turns]:
    """Return the turns of each station that has fewer antennas than the fleet has satellites."""
    changes: dict[str, list[tuple[float, int]]] = defaultdict(list)
    for contact in contacts:
        if contact.receiver in problem.calendars.antennas:
            changes[contact.receiver] += [(contact.start_s, 1), (contact.end_s, -1)]
    return {
        station: _turns(problem, station, sorted(station_changes), shortest_s)
        for station, station_changes in changes.items()
    }


def _turns(problem: Problem, station: str, changes: list[tuple[float, int]], shortest_s: float) -> Turns:
    """Cut a station's time into turns, at the rises and sets during which it has too few antennas.

    `changes` has each rise as +1 and each set as -1, in order of time. Only the last turn may be shorter than
    `shortest_s`.
    """
    antennas = problem.calendars.antennas[station]
    turns = Turns([changes[0][0]], [])
    in_view = 0
    heard_s = 0.0  # the antennas' seconds that satellites could use in the current turn
    is_contested = False
    for (time_s, change), (next_s, _) in pairwise([*changes, (math.inf, 0)]):
        in_view += change
        if next_s == time_s:
            continue
        is_crowded = in_view > len(antennas)
        length_s = time_s - turns.cuts_s[-1]
        is_last = next_s == math.inf
        needs_cut = (is_contested or is_crowded) and length_s >= shortest_s
        if length_s > 0 and (is_last or needs_cut):
            taken_s = sum(antenna.taken_s(turns.cuts_s[-1], time_s) for antenna in antennas)
            turns.antenna_s.append(max(heard_s - taken_s, 0.0) if is_contested or taken_s else None)
            turns.cuts_s.append(time_s)
            heard_s = 0.0
            is_contested = False
        if in_view:
            heard_s += min(in_view, len(antennas)) * (next_s - time_s)
            is_contested = is_contested or is_crowded
    return turns
