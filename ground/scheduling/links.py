"""Contacts as the scheduler reads them: cut into stretches, each with one rate and one cost."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from common.physics.link import NEAREST_M, from_db
from common.physics.radio import Channel, RadioModel
from ground.config import PlannerConfig
from ground.forecast import Forecast
from ground.network.base import Network
from ground.network.contacts import Contact
from ground.network.orbiting import OrbitingNetwork
from ground.routing.capacity import fastest_downlink_bps, longest_pass_s, nearest_station_m

# A haste is a price of time, in multiples of a radio's fixed draw. The last has every hop send at its cap.
THRIFTY, FLAT_OUT = 0.0, math.inf
HASTES = (THRIFTY, 4.0, 32.0, FLAT_OUT)

_BLOCK_S = 900.0
_STEP_S = 8.0
# A stretch has the lowest gain within it, rounded down to this. So a slot is never too short.
_LEVEL_DB = 0.1
_EDGE_S = 0.05  # kept free at each end of a contact in orbit
_STALE_STRETCHES = 512


@dataclass(slots=True, eq=False)
class Link:
    """The stretches in which one satellite can send to one peer. The lists run side by side, by time."""

    sender: str
    to: str
    is_downlink: bool
    budget_w: float
    starts_s: list[float] = field(default_factory=list)
    ends_s: list[float] = field(default_factory=list)
    rates_bps: list[float] = field(default_factory=list)
    costs_j_per_bit: list[float] = field(default_factory=list)
    distances_m: list[float] = field(default_factory=list)
    margins_db: list[float] = field(default_factory=list)
    _contacts_s: list[float] | None = None  # a start, an end, a start and so on

    @property
    def columns(self) -> tuple[list[float], ...]:
        return (
            self.starts_s,
            self.ends_s,
            self.rates_bps,
            self.costs_j_per_bit,
            self.distances_m,
            self.margins_db,
        )

    def contact_s(self, time_s: float) -> tuple[float, float]:
        """Return the start and the end of the unbroken stretches around a time at which the link is up."""
        if self._contacts_s is None:
            self._contacts_s = sorted(set(self.starts_s) ^ set(self.ends_s))
        end = bisect_right(self._contacts_s, time_s)
        return self._contacts_s[end - 1], self._contacts_s[end]

    def forget_before(self, time_s: float) -> None:
        """Drop the stretches that are long over. Call this before adding any."""
        self._contacts_s = None
        if (stale := bisect_right(self.ends_s, time_s)) > _STALE_STRETCHES:
            for column in self.columns:
                del column[:stale]


@dataclass(slots=True)
class _Known:
    until_s: float
    links: dict[str, Link] = field(default_factory=dict)


class Links:
    """Every satellite's links, worked out when they are first asked for, a block of time at once."""

    def __init__(self, config: PlannerConfig, network: Network) -> None:
        self.now_s = 0.0
        self.forecast = Forecast(config, network)
        self.orbits = network if isinstance(network, OrbitingNetwork) else None
        self._config = config
        self._network = network
        self._known: dict[tuple[str, bool, float, float], _Known] = {}

    def advance(self, now_s: float) -> None:
        self.now_s = now_s

    def of(
        self, sender: str, until_s: float, haste: float, budget_w: float, direct: bool = False
    ) -> Iterator[Link]:
        """Yield a sender's downlinks, and its crosslinks unless `direct`, known at least up to `until_s`."""
        for downlink in (True,) if direct else (True, False):
            known = self._known.get(key := (sender, downlink, haste, budget_w))
            if known is None or known.until_s < self.now_s:
                known = self._known[key] = _Known(self.now_s // _BLOCK_S * _BLOCK_S if self.orbits else 0.0)
            if known.until_s < until_s:
                self._extend(
                    known, math.ceil(until_s / _BLOCK_S) * _BLOCK_S if self.orbits else math.inf, *key
                )
            yield from known.links.values()

    @cached_property
    def least_downlink_j_per_bit(self) -> float:
        """An energy for each bit that no route to the ground goes below."""
        if self.orbits is None:
            return 0.0
        height_m = nearest_station_m(self.orbits, self.now_s)
        costs = [
            _rate_and_cost(
                one.radio, one.radio.channel(True, one.gain_per_w(True, height_m), 0.0, math.inf), THRIFTY
            )[1]
            for one in (self._config.physics, *self._config.own_physics.values())
        ]
        return min((cost for cost in costs if math.isfinite(cost)), default=0.0)

    @cached_property
    def fastest_downlink_bps(self) -> float:
        return fastest_downlink_bps(self._network, [self._config.physics, *self._config.own_physics.values()])

    @cached_property
    def most_bits_a_pass(self) -> float:
        """A volume that no downlink exceeds in one contact."""
        return self.fastest_downlink_bps * longest_pass_s(self.orbits) if self.orbits else math.inf

    def _extend(
        self, known: _Known, until_s: float, sender: str, downlink: bool, haste: float, budget_w: float
    ) -> None:
        from_s, known.until_s = known.until_s, until_s
        contacts = list(self._network.contacts(sender, from_s, until_s, downlink))
        for peer in dict.fromkeys(contact.receiver for contact in contacts):
            known.links.setdefault(peer, Link(sender, peer, downlink, budget_w)).forget_before(self.now_s)
        if self.orbits:
            self._sample(known, contacts, from_s, haste)
        else:
            for contact in contacts:
                self._add_steady(known.links[contact.receiver], contact, haste)

    def _add_steady(self, link: Link, contact: Contact, haste: float) -> None:
        physics, distance_m = self._config.physics_of(link.sender), contact.distance_m or 0.0
        gain_per_w = physics.reading(link.is_downlink, distance_m, contact.rate_bps).gain_per_w
        channel = physics.radio.channel(link.is_downlink, gain_per_w, 0.0, link.budget_w, contact.rate_bps)
        rate_bps, j_per_bit = _rate_and_cost(physics.radio, channel, haste)
        stretch = (contact.start_s, contact.end_s, rate_bps, j_per_bit, distance_m, 0.0)
        if rate_bps:
            for column, value in zip(link.columns, stretch, strict=True):
                column.append(value)

    def _sample(self, known: _Known, contacts: list[Contact], from_s: float, haste: float) -> None:
        """Contacts in orbit, all of one kind. They are sampled end to end in one array, which is quicker."""
        spans_s = [
            (known.links[one.receiver], start_s, end_s)
            for one in contacts
            for start_s in [from_s if one.start_s <= from_s else one.start_s + _EDGE_S]
            if start_s < (end_s := known.until_s if one.end_s >= known.until_s else one.end_s - _EDGE_S)
        ]
        if not (spans_s and self.orbits):
            return
        links, starts_s, ends_s = zip(*spans_s, strict=True)
        sender, downlink, physics = (
            links[0].sender,
            links[0].is_downlink,
            self._config.physics_of(links[0].sender),
        )
        lengths_s = np.subtract(ends_s, starts_s)
        steps = np.ceil(lengths_s / _STEP_S).astype(np.int64)
        lasts, owners = np.cumsum(steps + 1) - 1, np.repeat(np.arange(len(links)), steps + 1)
        firsts = lasts - steps
        times_s = (
            np.take(starts_s, owners)
            + (np.arange(len(owners)) - firsts[owners]) * (lengths_s / steps)[owners]
        )
        times_s[lasts] = ends_s
        peers = np.array([self._network.index[link.to] for link in links])[owners]
        distances_m = np.fmax(self.orbits.distances_m(sender, peers, times_s), NEAREST_M)
        margins_db = np.zeros(len(times_s))
        for peer in np.unique(peers).tolist() if self._config.availability and downlink else ():
            margins_db[peers == peer] = self.forecast.margins_db(
                sender, self._network.names[peer], times_s[peers == peer]
            )
        gains_db = (
            10 * np.log10(physics.gain_per_w(downlink, NEAREST_M) * (NEAREST_M / distances_m) ** 2)
            - margins_db
        )
        levels = np.floor(np.minimum(gains_db[:-1], gains_db[1:]) / _LEVEL_DB)
        by_level = _by_level(physics.radio, downlink, links[0].budget_w, haste)
        rates_bps, costs = np.array([*map(by_level.__getitem__, levels.tolist()), (0.0, 0.0)]).T
        rates_bps[lasts] = 0.0  # the gap to the next contact
        begins = np.flatnonzero((np.diff(rates_bps, prepend=0.0) != 0) | (np.r_[0.0, costs[:-1]] != costs))
        begins, overs = (ends[rates_bps[begins[:-1]] > 0] for ends in (begins[:-1], begins[1:]))
        typical_m = (distances_m[begins] + distances_m[(begins + overs) // 2] + distances_m[overs]) / 3
        arrays = (
            times_s[begins],
            times_s[overs],
            rates_bps[begins],
            costs[begins],
            typical_m,
            margins_db[begins],
        )
        columns, bounds = (
            [array.tolist() for array in arrays],
            np.searchsorted(begins, [*firsts, len(owners)]).tolist(),
        )
        for link, first, after in zip(links, bounds, bounds[1:], strict=False):
            for column, values in zip(link.columns, columns, strict=True):
                column += values[first:after]


class _Levels(dict[float, tuple[float, float]]):
    """A band's rate and cost at each level of gain."""

    def __init__(self, radio: RadioModel, downlink: bool, budget_w: float, haste: float) -> None:
        self._radio, self._downlink, self._budget_w, self._haste = radio, downlink, budget_w, haste

    def __missing__(self, level: float) -> tuple[float, float]:
        channel = self._radio.channel(self._downlink, from_db(level * _LEVEL_DB), 0.0, self._budget_w)
        return self.setdefault(level, _rate_and_cost(self._radio, channel, self._haste))


_by_level = lru_cache(maxsize=256)(_Levels)


def _rate_and_cost(radio: RadioModel, channel: Channel, haste: float) -> tuple[float, float]:
    price_w = haste * radio.transmitter_of(channel).fixed_power_w
    power_w = channel.cap_w if haste == FLAT_OUT else radio.best_power_w(channel, price_w)
    rate_bps = radio.rate_bps(channel, power_w)
    return rate_bps, radio.draw_w(power_w, channel) / rate_bps if rate_bps else math.inf
