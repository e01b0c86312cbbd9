"""Turning the programme's fluid into whole tasks: each claim's form, its job, and the links for its data."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ground.planning.contact.proposals import Work
from ground.planning.contact.scarcity.claims import Claim
from ground.programme.classes import LotClass, Stream
from ground.programme.flows import Flows
from ground.programme.problem import Form
from ground.programme.programme import Programme, Solution
from ground.programme.resources import GROUND, Channel

# A flow below this share of the mean lot is the solver's rounding.
_TRACE = 1e-6
# A slowed job takes this share of the time that the programme gives it, since a product cannot leave
# unfinished.
_SLOWED_SHARE = 0.99


class Leg(NamedTuple):
    """A link on which the programme sends data between two times, at a haste."""

    sender: str
    to: str
    from_s: float
    until_s: float
    haste: float


class Piece(NamedTuple):
    """So many bits of a claim, and the legs that take them to a station."""

    bits: float
    legs: tuple[Leg, ...]


class Allotment(NamedTuple):
    """The form in which a claim is to be on time, and the dealer of the flows that it may take."""

    claim: Claim
    form: Form
    lot_class: LotClass
    dealer: "Dealer"


@dataclass(eq=False)
class _Quota:
    """The bits of a flow in an interval that are not yet dealt, on a `channel`, a `leg` or a processor."""

    interval: int
    bits: float
    channel: Channel | None = None
    leg: Leg | None = None
    s_per_bit: float = 0.0
    j_per_bit: float = 0.0


class Dealer:
    """Deals one group's flows out to its claims, first come first served in the order of their deadlines."""

    def __init__(self, programme: Programme, solution: Solution, flows: Flows) -> None:
        self._problem, self._flows, self._group = programme.layout.problem, flows, flows.group
        self._bits = (solution.optimum.amounts * programme.model.unit_bits).tolist()
        self._trace_bits = _TRACE * programme.model.unit_bits
        self._moves: dict[tuple[Stream, str], list[_Quota]] = defaultdict(list)
        self._works: dict[tuple[Stream, str], list[_Quota]] = defaultdict(list)
        self._worked_bits: dict[tuple[str, int], float] = defaultdict(float)
        self._legs: dict[Channel, list[_Quota]] = {}
        for stream, channel, column in flows.moves:
            if self._bits[column] > self._trace_bits:
                self._moves[stream, channel[0]].append(_Quota(channel[2], self._bits[column], channel))
        for stream, satellite, interval, clock, column in flows.works:
            if self._bits[column] > self._trace_bits:
                quota = _Quota(interval, self._bits[column], None, None, 1 / clock.rate_bps, clock.j_per_bit)
                self._works[stream, satellite].append(quota)
                self._worked_bits[satellite, interval] += quota.bits

    def pieces(
        self, allotment: Allotment, form: Form, holder: str, bits: float, ready_s: float
    ) -> list[Piece]:
        """Take the earliest flows that lead so many bits of a form from a holder to the ground."""
        stream = allotment.lot_class.stream(form)
        return list(self._pieces(stream, holder, bits, self._group.interval_from(ready_s)))

    def allot(self, claims: Sequence[Claim]) -> Iterator[Allotment]:
        """Give each claim a form or none. What rounding leaves over or borrows goes to later classes."""
        credits_bits: dict[tuple[str, Form], float] = defaultdict(float)
        for lot_class in sorted(self._flows.admitted, key=lambda one: (one.last, -one.value / one.bits)):
            own = [claims[place] for place in lot_class.places if place < len(claims)]
            own.sort(key=lambda claim: (not claim.before.bookings, claim.lot.due_s))
            holder, known = lot_class.sample.holder, sum(claim.lot.bits for claim in own) / lot_class.bits
            admitted_bits = {
                form: known * self._bits[column] for form, column in self._flows.admitted[lot_class].items()
            }
            for form, bits in admitted_bits.items():
                credits_bits[holder, form] += bits
            is_whole = sum(admitted_bits.values()) > (1 - 1e-6) * known * lot_class.bits
            forms = [form for form, bits in admitted_bits.items() if bits > self._trace_bits]
            for claim in own if forms else ():
                if is_whole or sum(credits_bits[holder, form] for form in forms) >= claim.lot.bits / 2:
                    form = self._form_for(claim, {form: credits_bits[holder, form] for form in forms})
                    credits_bits[holder, form] -= claim.lot.bits
                    yield Allotment(claim, form, lot_class, self)

    def _form_for(self, claim: Claim, credits_bits: dict[Form, float]) -> Form:
        """Return the form that a claim had while that has credit, or else the form with the most."""
        had = Form.RAW if claim.before.shipment.part == "raw" else Form.WORK
        had = Form.SHARED_WORK if claim.before.feeds_helpers else had
        if claim.before.bookings and credits_bits.get(had, 0.0) >= claim.lot.bits:
            return had
        return max(credits_bits, key=credits_bits.__getitem__)

    def helpers(self, allotment: Allotment) -> dict[str, float]:
        """Return how many bits of an allotment's stream are left for each helper to process."""
        stream = allotment.lot_class.stream(allotment.form)
        left_bits = {
            name: sum(quota.bits for quota in self._works.get((stream, name), ()))
            for name in self._group.satellites
        }
        return {name: bits for name, bits in left_bits.items() if bits > self._trace_bits}

    def work(self, allotment: Allotment, satellite: str, bits: float) -> Work:
        """Take a satellite's earliest processing for so many bits. Any rest has the usual clock."""
        cpu, cuts_s = self._problem.config.physics_of(satellite).cpu, self._group.cuts_s
        quotas = self._works[allotment.lot_class.stream(allotment.form), satellite]
        left_bits, length_s, energy_j, paced_s = bits, 0.0, 0.0, cuts_s[0]
        while quotas and left_bits > 0:
            quota, taken_bits = quotas[0], min(left_bits, quotas[0].bits)
            left_bits, quota.bits = left_bits - taken_bits, quota.bits - taken_bits
            length_s += taken_bits * quota.s_per_bit
            energy_j += taken_bits * quota.j_per_bit
            left_share = quota.bits / self._worked_bits[satellite, quota.interval]
            paced_s = cuts_s[quota.interval + 1] - left_share * self._group.length_s(quota.interval)
            if quota.bits <= self._trace_bits:
                del quotas[0]
        length_s += cpu.time_s(left_bits, cpu.frequency_hz)
        if satellite in self._problem.config.slowing:
            length_s = max(_SLOWED_SHARE * length_s, cpu.time_s(bits, cpu.frequency_hz))
        is_paced = satellite in self._flows.resources.tight_batteries
        return Work(
            length_s, energy_j + cpu.energy_j(left_bits, cpu.frequency_hz), paced_s if is_paced else 0.0
        )

    def _pieces(self, stream: Stream, holder: str, bits: float, interval: int) -> Iterator[Piece]:
        """Follow a stream's earliest flows from a holder to the ground, until so many bits are taken."""
        while bits > self._trace_bits and (path := self._path(stream, holder, interval)):
            quotas = [quota for pair in path for quota in pair]
            taken_bits = min(bits, *(quota.bits for quota in quotas))
            bits -= taken_bits
            for quota in quotas:
                quota.bits -= taken_bits
            legs: list[Leg] = []
            for _, on_leg in path:
                assert on_leg.leg
                senders = [leg.sender for leg in legs]
                if on_leg.leg.sender in senders:  # the data has come round, and may as well have waited
                    del legs[senders.index(on_leg.leg.sender) :]
                legs.append(on_leg.leg)
            yield Piece(taken_bits, tuple(legs))

    def _path(self, stream: Stream, node: str, interval: int) -> list[tuple[_Quota, _Quota]] | None:
        """Return the earliest flows from a satellite to a station, each with a leg that carries it."""
        path: list[tuple[_Quota, _Quota]] = []
        while True:
            used = [move for move, _ in path]
            move = self._first(self._moves[stream, node], interval, used)
            if move is None or move.channel is None:
                return None
            if (on_leg := self._first(self._legs_of(move.channel), interval, [])) is None:
                move.bits = 0.0
                continue
            path.append((move, on_leg))
            _, node, interval = move.channel
            if node == GROUND or self._problem.network.is_station(node):
                return path

    def _first(self, quotas: list[_Quota], interval: int, used: Sequence[_Quota]) -> _Quota | None:
        """Return the first quota from an interval on that has bits left."""
        while quotas and quotas[0].bits <= self._trace_bits:
            del quotas[0]
        for quota in quotas:
            if quota.interval >= interval and quota.bits > self._trace_bits and quota not in used:
                return quota
        return None

    def _legs_of(self, channel: Channel) -> list[_Quota]:
        """Return the bits that a channel carries to each peer in each turn, in order of time."""
        if channel not in self._legs:
            by_turn: dict[tuple[str, int, float], _Quota] = {}
            for opening, setting, column in self._flows.resources.airings[channel]:
                if self._bits[column] > self._trace_bits:
                    quota = by_turn.setdefault(
                        (opening.to, opening.turn, opening.rises_s), _Quota(channel[2], 0.0)
                    )
                    leg = quota.leg or Leg(opening.sender, opening.to, math.inf, 0.0, 0.0)
                    from_s, until_s = min(leg.from_s, opening.start_s), max(leg.until_s, opening.end_s)
                    quota.leg = Leg(leg.sender, leg.to, from_s, until_s, max(leg.haste, setting.haste))
                    quota.bits += self._bits[column]
            self._legs[channel] = sorted(
                by_turn.values(), key=lambda quota: (quota.leg and quota.leg.from_s) or 0.0
            )
        return self._legs[channel]
