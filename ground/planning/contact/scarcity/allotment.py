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
    """The bits of one flow in one interval that are not yet dealt to any claim.

    The flow is on a `channel`, or on a `leg`, or else in a processor that takes `s_per_bit` and `j_per_bit`.
    """

    interval: int
    bits: float
    channel: Channel | None = None
    leg: Leg | None = None
    s_per_bit: float = 0.0
    j_per_bit: float = 0.0


class Dealer:
    """Deals one group's flows out to its claims, first come first served in the order of their deadlines."""

    def __init__(self, programme: Programme, solution: Solution, flows: Flows) -> None:
        self._problem = programme.layout.problem
        self._flows = flows
        self._group = flows.group
        # The bits that the solution gives each column.
        self._bits = (solution.optimum.amounts * programme.model.unit_bits).tolist()
        self._trace_bits = _TRACE * programme.model.unit_bits
        self._moves: dict[tuple[Stream, str], list[_Quota]] = defaultdict(list)
        self._works: dict[tuple[Stream, str], list[_Quota]] = defaultdict(list)
        self._worked_bits: dict[tuple[str, int], float] = defaultdict(float)
        self._legs: dict[Channel, list[_Quota]] = {}
        for stream, channel, column in flows.moves:
            if self._bits[column] > self._trace_bits:
                sender, _, interval = channel
                self._moves[stream, sender].append(_Quota(interval, self._bits[column], channel))
        for stream, satellite, interval, clock, column in flows.works:
            if self._bits[column] > self._trace_bits:
                quota = _Quota(
                    interval, self._bits[column], s_per_bit=1 / clock.rate_bps, j_per_bit=clock.j_per_bit
                )
                self._works[stream, satellite].append(quota)
                self._worked_bits[satellite, interval] += quota.bits

    def pieces(
        self, allotment: Allotment, form: Form, holder: str, bits: float, ready_s: float
    ) -> list[Piece]:
        """Use up the earliest flows that lead so many bits from a holder to the ground, and return them.

        The pieces cover fewer bits if the flows run out.
        """
        stream = allotment.lot_class.stream(form)
        return list(self._take_pieces(stream, holder, bits, self._group.interval_from(ready_s)))

    def allot(self, claims: Sequence[Claim]) -> Iterator[Allotment]:
        """Yield an allotment for each claim that the programme's answer has room for as a whole.

        The bits that the programme admits of a class are a credit for its holder in each form. A claim is
        allotted if the credit covers half of it. What is left over or overdrawn passes to later classes.
        """
        credits_bits: dict[tuple[str, Form], float] = defaultdict(float)
        admitted = self._flows.admitted
        for lot_class in sorted(
            admitted, key=lambda lot_class: (lot_class.last, -lot_class.value / lot_class.bits)
        ):
            # The lots beyond the claims are those of expected tasks, which get no credit.
            members = [claims[place] for place in lot_class.places if place < len(claims)]
            members.sort(key=lambda claim: (not claim.before.bookings, claim.lot.due_s))
            holder = lot_class.sample.holder
            claimed_share = sum(claim.lot.bits for claim in members) / lot_class.bits
            admitted_bits = {
                form: claimed_share * self._bits[column] for form, column in admitted[lot_class].items()
            }
            for form, bits in admitted_bits.items():
                credits_bits[holder, form] += bits
            is_all_admitted = sum(admitted_bits.values()) > (1 - 1e-6) * claimed_share * lot_class.bits
            forms = [form for form, bits in admitted_bits.items() if bits > self._trace_bits]
            if not forms:
                continue
            for claim in members:
                credits_by_form = {form: credits_bits[holder, form] for form in forms}
                if is_all_admitted or sum(credits_by_form.values()) >= claim.lot.bits / 2:
                    form = self._choose_form(claim, credits_by_form)
                    credits_bits[holder, form] -= claim.lot.bits
                    yield Allotment(claim, form, lot_class, self)

    def _choose_form(self, claim: Claim, credits_bits: dict[Form, float]) -> Form:
        """Return the form in which a claim was booked if its credit covers the claim, or else the richest."""
        if claim.before.feeds_helpers:
            old_form = Form.SHARED_WORK
        elif claim.before.shipment.part == "raw":
            old_form = Form.RAW
        else:
            old_form = Form.WORK
        if claim.before.bookings and credits_bits.get(old_form, 0.0) >= claim.lot.bits:
            return old_form
        return max(credits_bits, key=lambda form: credits_bits[form])

    def helpers(self, allotment: Allotment) -> dict[str, float]:
        """Return how many bits of an allotment's stream are left for each helper to process."""
        stream = allotment.lot_class.stream(allotment.form)
        left_bits = {
            name: sum(quota.bits for quota in self._works.get((stream, name), ()))
            for name in self._group.satellites
        }
        return {name: bits for name, bits in left_bits.items() if bits > self._trace_bits}

    def work(self, allotment: Allotment, satellite: str, bits: float) -> Work:
        """Use up a satellite's earliest processing for so many bits, and return its time and its energy.

        Any bits for which the programme has no processing left are taken to run at the usual clock.
        """
        cpu = self._problem.config.physics_of(satellite).cpu
        cuts_s = self._group.cuts_s
        quotas = self._works[allotment.lot_class.stream(allotment.form), satellite]
        left_bits = bits
        length_s = 0.0
        energy_j = 0.0
        paced_s = cuts_s[0]
        while quotas and left_bits > 0:
            quota = quotas[0]
            taken_bits = min(left_bits, quota.bits)
            left_bits -= taken_bits
            quota.bits -= taken_bits
            length_s += taken_bits * quota.s_per_bit
            energy_j += taken_bits * quota.j_per_bit
            left_share = quota.bits / self._worked_bits[satellite, quota.interval]
            paced_s = cuts_s[quota.interval + 1] - left_share * self._group.length_s(quota.interval)
            if quota.bits <= self._trace_bits:
                del quotas[0]
        length_s += cpu.time_s(left_bits, cpu.frequency_hz)
        energy_j += cpu.energy_j(left_bits, cpu.frequency_hz)
        if satellite in self._problem.config.slowing:
            length_s = max(_SLOWED_SHARE * length_s, cpu.time_s(bits, cpu.frequency_hz))
        is_paced = satellite in self._flows.resources.tight_batteries
        return Work(length_s, energy_j, paced_s if is_paced else 0.0)

    def _take_pieces(self, stream: Stream, holder: str, bits: float, interval: int) -> Iterator[Piece]:
        """Yield a piece for each of a stream's earliest paths to the ground, until so many bits are taken."""
        while bits > self._trace_bits:
            path = self._earliest_path(stream, holder, interval)
            if not path:
                return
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

    def _earliest_path(self, stream: Stream, node: str, interval: int) -> list[tuple[_Quota, _Quota]] | None:
        """Return a stream's earliest path from a satellite to a station, or None if its flows have run out.

        Each hop of the path is a pair of quotas: the stream's flow on a channel, and a leg that carries it.
        """
        path: list[tuple[_Quota, _Quota]] = []
        while True:
            used = [move for move, _ in path]
            move = self._first_quota(self._moves[stream, node], interval, used)
            if move is None or move.channel is None:
                return None
            on_leg = self._first_quota(self._legs_of(move.channel), interval, used=[])
            if on_leg is None:
                move.bits = 0.0
                continue
            path.append((move, on_leg))
            _, node, interval = move.channel
            if node == GROUND or self._problem.network.is_station(node):
                return path

    def _first_quota(self, quotas: list[_Quota], interval: int, used: Sequence[_Quota]) -> _Quota | None:
        """Return the first quota from an interval on that has bits left and is not among the `used`."""
        while quotas and quotas[0].bits <= self._trace_bits:
            del quotas[0]
        for quota in quotas:
            if quota.interval >= interval and quota.bits > self._trace_bits and quota not in used:
                return quota
        return None

    def _legs_of(self, channel: Channel) -> list[_Quota]:
        """Return a channel's legs as quotas, in order of time. Each is one turn of one contact."""
        if channel not in self._legs:
            _, _, interval = channel
            by_turn: dict[tuple[str, int, float], _Quota] = {}
            for opening, setting, column in self._flows.resources.airings[channel]:
                if self._bits[column] > self._trace_bits:
                    key = (opening.to, opening.turn, opening.rises_s)
                    quota = by_turn.setdefault(key, _Quota(interval, 0.0))
                    leg = quota.leg or Leg(
                        opening.sender, opening.to, from_s=math.inf, until_s=0.0, haste=0.0
                    )
                    from_s = min(leg.from_s, opening.start_s)
                    until_s = max(leg.until_s, opening.end_s)
                    quota.leg = Leg(leg.sender, leg.to, from_s, until_s, max(leg.haste, setting.haste))
                    quota.bits += self._bits[column]
            self._legs[channel] = sorted(
                by_turn.values(), key=lambda quota: quota.leg.from_s if quota.leg else 0.0
            )
        return self._legs[channel]
