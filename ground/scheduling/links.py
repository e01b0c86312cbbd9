"""Contacts as the scheduler reads them: cut into stretches, each with one rate and one cost."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from common.physics.link import NEAREST_M, from_db, spreading
from common.physics.radio import Channel, RadioModel
from ground.config import PlannerConfig
from ground.forecast import Forecast
from ground.network.base import Floats, Indices, Network
from ground.network.contacts import Contact
from ground.network.orbiting import OrbitingNetwork
from ground.routing.capacity import fastest_downlink_bps, longest_pass_s, nearest_station_m

# A haste is a price of time, in multiples of a radio's fixed draw.
THRIFTY = 0.0  # every hop sends at the power that costs least for each bit
FLAT_OUT = math.inf  # every hop sends at its cap
HASTES = (THRIFTY, 4.0, 32.0, FLAT_OUT)

# Links in orbit are worked out in blocks of this length.
_BLOCK_S = 900.0
# A link in orbit is sampled at least this often.
_STEP_S = 8.0
# A stretch has the lowest gain within it, rounded down to a multiple of this, so a slot is never too short.
_LEVEL_DB = 0.1
_EDGE_S = 0.05  # kept free at each end of a contact in orbit
# A link drops the stretches that are over once it has more than this many of them.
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
        """The lists that describe the stretches, in the order in which `extend` takes them."""
        return (
            self.starts_s,
            self.ends_s,
            self.rates_bps,
            self.costs_j_per_bit,
            self.distances_m,
            self.margins_db,
        )

    def contact_s(self, time_s: float) -> tuple[float, float]:
        """Return the start and the end of the contact around a time at which the link is up."""
        if self._contacts_s is None:
            # A time that both ends one stretch and starts the next is no edge of a contact.
            self._contacts_s = sorted(set(self.starts_s) ^ set(self.ends_s))
        end = bisect_right(self._contacts_s, time_s)
        return self._contacts_s[end - 1], self._contacts_s[end]

    def volume_bits(self, from_s: float, until_s: float) -> float:
        """Return what the link can carry between two times."""
        return sum(
            (min(self.ends_s[stretch], until_s) - max(self.starts_s[stretch], from_s))
            * self.rates_bps[stretch]
            for stretch in range(bisect_right(self.ends_s, from_s), bisect_left(self.starts_s, until_s))
        )

    def is_up(self, from_s: float, until_s: float) -> bool:
        """Return whether the link is up without a break from one time to another.

        A `from_s` before the link's first stretch counts as the start of that stretch.
        """
        stretch = bisect_right(self.ends_s, from_s)
        if stretch == len(self.ends_s) or (stretch > 0 and self.starts_s[stretch] > from_s):
            return False
        return self.contact_s(self.starts_s[stretch])[1] >= until_s

    def extend(self, columns: Iterable[list[float]]) -> None:
        """Add later stretches, which come as one list for each of `columns`."""
        self._contacts_s = None
        for column, values in zip(self.columns, columns, strict=True):
            column += values

    def forget_before(self, time_s: float) -> None:
        """Drop the stretches that ended before a time, if there are enough of them to be worth it."""
        stale = bisect_right(self.ends_s, time_s)
        if stale > _STALE_STRETCHES:
            self._contacts_s = None
            for column in self.columns:
                del column[:stale]


@dataclass(slots=True)
class _Known:
    """One sender's downlinks or crosslinks by peer, as far ahead as they have been worked out."""

    until_s: float
    links: dict[str, Link] = field(default_factory=dict)


class _Span(Struct, frozen=True):
    """An interval in which a sender's link in orbit to a peer can be used."""

    peer: str
    start_s: float
    end_s: float


class _Samples(NamedTuple):
    """The sample times of several spans, laid end to end in one array.

    `spans` has the number of each sample's span, and `lasts` the place of each span's last sample.
    """

    times_s: Floats
    spans: Indices
    lasts: Indices


class Links:
    """Every satellite's links, worked out when they are first asked for, a block of time at once."""

    def __init__(self, config: PlannerConfig, network: Network) -> None:
        self.now_s = 0.0
        self.forecast = Forecast(config, network)
        self.orbits = network if isinstance(network, OrbitingNetwork) else None
        self._config = config
        self._network = network
        self._known: dict[tuple[str, bool, float, float], _Known] = {}
        # A source's two parts have different budgets, which often leave its amplifier the same cap.
        self._stretches = lru_cache(maxsize=2)(self._cut_into_stretches)

    def advance(self, now_s: float) -> None:
        self.now_s = now_s

    def of(
        self, sender: str, until_s: float, haste: float, budget_w: float, direct: bool = False
    ) -> Iterator[Link]:
        """Yield a sender's downlinks, and its crosslinks unless `direct`, worked out up to `until_s`.

        Their rates and costs are those of the given haste and power budget.
        """
        for downlink in (True, False):
            if direct and not downlink:
                return
            key = (sender, downlink, haste, budget_w)
            known = self._known.get(key)
            if known is None or known.until_s < self.now_s:
                from_s = self.now_s // _BLOCK_S * _BLOCK_S if self.orbits else 0.0
                known = self._known[key] = _Known(from_s)
            if known.until_s < until_s:
                block_end_s = math.ceil(until_s / _BLOCK_S) * _BLOCK_S if self.orbits else math.inf
                self._extend(known, block_end_s, sender, downlink, haste, budget_w)
            yield from known.links.values()

    @cached_property
    def least_downlink_j_per_bit(self) -> float:
        """A lower bound on the energy for each bit of any route to the ground."""
        if self.orbits is None:
            return 0.0
        height_m = nearest_station_m(self.orbits, self.now_s)
        costs = []
        for physics in (self._config.physics, *self._config.own_physics.values()):
            gain_per_w = physics.gain_per_w(downlink=True, distance_m=height_m)
            channel = physics.radio.channel(
                downlink=True, gain_per_w=gain_per_w, distance_m=0.0, budget_w=math.inf
            )
            _, cost_j_per_bit = rate_and_cost(physics.radio, channel, THRIFTY)
            costs.append(cost_j_per_bit)
        return min((cost for cost in costs if math.isfinite(cost)), default=0.0)

    @cached_property
    def fastest_downlink_bps(self) -> float:
        return fastest_downlink_bps(self._network, [self._config.physics, *self._config.own_physics.values()])

    @cached_property
    def most_bits_a_pass(self) -> float:
        """An upper bound on the bits that any downlink carries in one pass."""
        return self.fastest_downlink_bps * longest_pass_s(self.orbits) if self.orbits else math.inf

    def _extend(
        self, known: _Known, until_s: float, sender: str, downlink: bool, haste: float, budget_w: float
    ) -> None:
        """Work out a sender's downlinks or crosslinks up to `until_s`, and add them to `known`."""
        from_s = known.until_s
        known.until_s = until_s
        contacts = list(self._network.contacts(sender, from_s, until_s, downlink))
        for peer in dict.fromkeys(contact.receiver for contact in contacts):
            if peer not in known.links:
                known.links[peer] = Link(sender, peer, downlink, budget_w)
            known.links[peer].forget_before(self.now_s)
        if self.orbits is None:
            for contact in contacts:
                self._add_steady(known.links[contact.receiver], contact, haste)
            return
        spans = [_usable_span(contact, from_s, until_s) for contact in contacts]
        spans = [span for span in spans if span.start_s < span.end_s]
        if spans:
            self._add_in_orbit(known, tuple(spans), sender, downlink, haste, budget_w)

    def _add_steady(self, link: Link, contact: Contact, haste: float) -> None:
        """Add a contact of a drawn network to its link, as one stretch."""
        physics = self._config.physics_of(link.sender)
        distance_m = contact.distance_m or 0.0
        gain_per_w = physics.reading(link.is_downlink, distance_m, contact.rate_bps).gain_per_w
        channel = physics.radio.channel(link.is_downlink, gain_per_w, 0.0, link.budget_w, contact.rate_bps)
        rate_bps, j_per_bit = rate_and_cost(physics.radio, channel, haste)
        stretch = (contact.start_s, contact.end_s, rate_bps, j_per_bit, distance_m, 0.0)
        if rate_bps:
            link.extend([value] for value in stretch)

    def _add_in_orbit(
        self,
        known: _Known,
        spans: tuple[_Span, ...],
        sender: str,
        downlink: bool,
        haste: float,
        budget_w: float,
    ) -> None:
        """Cut a sender's spans in one band into stretches, and add those to their links."""
        cap_w = min(self._config.physics_of(sender).radio.band(downlink).max_power_w, budget_w)
        for span, columns in zip(spans, self._stretches(spans, sender, downlink, haste, cap_w), strict=True):
            known.links[span.peer].extend(columns)

    def _cut_into_stretches(
        self, spans: tuple[_Span, ...], sender: str, downlink: bool, haste: float, cap_w: float
    ) -> list[list[list[float]]]:
        """Sample a sender's spans in orbit, and join the samples of equal rate and cost into stretches.

        Return the stretches of each span, as one list for each of `Link.columns`.
        """
        orbits = self.orbits
        assert orbits
        physics = self._config.physics_of(sender)
        samples = _samples_of(spans)
        peers = np.array([orbits.index[span.peer] for span in spans])[samples.spans]
        distances_m = np.fmax(orbits.distances_m(sender, peers, samples.times_s), NEAREST_M)
        margins_db = self._margins_db(sender, peers, samples.times_s) if downlink else np.zeros(len(peers))
        gains_per_w = physics.gain_per_w(downlink, NEAREST_M) * spreading(NEAREST_M, distances_m)
        levels = _levels_of(physics.radio, downlink, cap_w, haste)
        rates_bps, costs_j_per_bit = levels.between(10 * np.log10(gains_per_w) - margins_db)
        rates_bps[samples.lasts] = 0.0  # the step from one span to the next carries nothing

        begins, ends = _steady_runs(rates_bps, costs_j_per_bit)
        typical_m = (distances_m[begins] + distances_m[(begins + ends) // 2] + distances_m[ends]) / 3
        columns = (
            samples.times_s[begins].tolist(),
            samples.times_s[ends].tolist(),
            rates_bps[begins].tolist(),
            costs_j_per_bit[begins].tolist(),
            typical_m.tolist(),
            margins_db[begins].tolist(),
        )
        bounds = [0, *begins.searchsorted(samples.lasts).tolist()]
        return [[column[first:after] for column in columns] for first, after in pairwise(bounds)]

    def _margins_db(self, sender: str, stations: Indices, times_s: Floats) -> Floats:
        """Return the margin for weather on a sender's downlink, for each pair of a station and a time."""
        margins_db = np.zeros(len(times_s))
        if self._config.availability:
            for station in np.unique(stations).tolist():
                is_to_station = stations == station
                margins_db[is_to_station] = self.forecast.margins_db(
                    sender, self._network.names[station], times_s[is_to_station]
                )
        return margins_db


def _usable_span(contact: Contact, from_s: float, until_s: float) -> _Span:
    """Return the part of a contact between two times, less a margin where the link rises or sets."""
    start_s = from_s if contact.start_s <= from_s else contact.start_s + _EDGE_S
    end_s = until_s if contact.end_s >= until_s else contact.end_s - _EDGE_S
    return _Span(contact.receiver, start_s, end_s)


def _samples_of(spans: tuple[_Span, ...]) -> _Samples:
    """Return sample times for all these spans, in even steps with both ends of each span included.

    The samples share one array, since that is quicker than one array for each span.
    """
    starts_s = np.array([span.start_s for span in spans])
    ends_s = np.array([span.end_s for span in spans])
    lengths_s = ends_s - starts_s
    steps = np.ceil(lengths_s / _STEP_S).astype(np.int64)
    owners = np.arange(len(spans)).repeat(steps + 1)
    lasts = (steps + 1).cumsum() - 1
    places = np.arange(len(owners)) - (lasts - steps)[owners]
    times_s = starts_s[owners] + places * (lengths_s / steps)[owners]
    times_s[lasts] = ends_s  # whatever the rounding
    return _Samples(times_s, owners, lasts)


def _steady_runs(rates_bps: Floats, costs_j_per_bit: Floats) -> tuple[Indices, Indices]:
    """Return the first and the last sample of each run of steps with one cost and one rate above zero.

    Each sample has the rate and the cost of the step that follows it, and the last has no rate.
    """
    differs = np.ones(len(rates_bps), np.bool_)
    differs[1:] = (rates_bps[1:] != rates_bps[:-1]) | (costs_j_per_bit[1:] != costs_j_per_bit[:-1])
    changes = differs.nonzero()[0]
    begins, ends = changes[:-1], changes[1:]
    carries = rates_bps[begins] > 0
    return begins[carries], ends[carries]


class _Levels(dict[int, tuple[float, float]]):
    """A band's rate and cost at each level of gain, worked out when first asked for."""

    def __init__(self, radio: RadioModel, downlink: bool, budget_w: float, haste: float) -> None:
        self._radio = radio
        self._downlink = downlink
        self._budget_w = budget_w
        self._haste = haste

    def between(self, gains_db: Floats) -> tuple[Floats, Floats]:
        """Return the rates and the costs of the steps between successive samples of a link's gain.

        A step has the lower of its two gains. A zero follows the last step, so each sample has an entry.
        """
        levels = np.floor(np.minimum(gains_db[:-1], gains_db[1:]) / _LEVEL_DB).astype(np.int64).tolist()
        pairs = [*map(self.__getitem__, levels), (0.0, 0.0)]
        numbers = np.fromiter(chain.from_iterable(pairs), np.float64, 2 * len(pairs))
        return numbers[0::2], numbers[1::2]

    def __missing__(self, level: int) -> tuple[float, float]:
        channel = self._radio.channel(self._downlink, from_db(level * _LEVEL_DB), 0.0, self._budget_w)
        return self.setdefault(level, rate_and_cost(self._radio, channel, self._haste))


_levels_of = lru_cache(maxsize=256)(_Levels)


def rate_and_cost(radio: RadioModel, channel: Channel, haste: float) -> tuple[float, float]:
    """Return a channel's rate and its energy for each bit, at the power that a haste gives it."""
    price_w = haste * radio.transmitter_of(channel).fixed_power_w
    power_w = channel.cap_w if haste == FLAT_OUT else radio.best_power_w(channel, price_w)
    rate_bps = radio.rate_bps(channel, power_w)
    return rate_bps, radio.draw_w(power_w, channel) / rate_bps if rate_bps else math.inf
