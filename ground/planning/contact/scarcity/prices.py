"""The prices that stand between two replans, and the terms on which a source is left to choose."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace

from common.protocol.packets import Choice, Price, TimedRoute
from ground.planning.contact.proposals import Proposal
from ground.programme.classes import LotClass
from ground.programme.flows import Flows
from ground.programme.problem import Form, Limit
from ground.programme.programme import Programme, Solution

# A price below this share of an option's energy may be no more than the solver's preference for haste.
_NOTABLE = 0.05
# A limit is scarce if a tenth more of it would save this share of the energy.
_NOTABLE_RENT = 1e-3
# New tasks are processed if the programme processes this share of their like, since idle time cannot be had
# back.
_WORK_SHARE = 0.3
_CHOICES: dict[Form, Choice] = {Form.RAW: "raw", Form.WORK: "processed", Form.SHARED_WORK: "helped"}


class Tariff(NamedTuple):
    """What one more bit of a task costs by each choice, in energy and in what it takes from others.

    `limits` has what is shortest for each, and `preferred` the part that the programme mostly had land.
    """

    j_per_bit: Mapping[Choice, float]
    limits: Mapping[Choice, Limit]
    preferred: Choice

    def short_of_room(self, holder: str) -> "Tariff":
        """Return this tariff as it is for a task that would lie in its holder's headroom if it stayed raw."""
        return Tariff(self.j_per_bit, {**self.limits, "raw": Limit("storage", holder)}, "processed")

    def price(self, proposal: Proposal, size_bits: float) -> Price:
        """Return what a proposal costs beyond its energy, rounded since solvers differ in the last digits."""
        choice, worker = (
            proposal.choice,
            proposal.stops[0].job.node if proposal.stops else proposal.candidate.shipment.holder,
        )
        cost_j = self.j_per_bit.get(choice, 0.0) * size_bits - proposal.energy_j
        usual = (
            Limit("airtime", proposal.bookings[0].path[-1]) if choice == "raw" else Limit("processor", worker)
        )
        return Price(
            float(f"{cost_j:.2g}") if cost_j > _NOTABLE * proposal.energy_j else 0.0,
            *self.limits.get(choice, usual),
        )


class Terms(NamedTuple):
    """What goes with a schedule to a source that has yet to choose: a quote, and any prices."""

    quotes: list[TimedRoute]
    prices: dict[Choice, Price]


def terms_of(taken: Proposal, other: Proposal | None, tariff: Tariff | None, size_bits: float) -> Terms:
    """Return the terms for a proposal that is reserved, beside another that is only quoted."""
    quotes, prices = [], {}
    if other:
        for booking in other.bookings:
            hops = tuple(replace(hop, reserved=False) for hop in booking.hops)
            quotes.append(TimedRoute(other.part, booking.bits, hops))
    if tariff:
        if (price := tariff.price(taken, size_bits)).cost_j:
            prices[taken.choice] = price
        if other:
            prices[other.choice] = tariff.price(other, size_bits)
    return Terms(quotes, prices)


class Prices:
    """The tariff of each class of a solved programme, and the one for each holder's next tasks."""

    def __init__(self, programme: Programme, solution: Solution) -> None:
        rents = programme.rents(solution)
        self.scarce = {
            limit: rent for limit, rent in rents.items() if rent > _NOTABLE_RENT * solution.energy_j
        }
        self.lacking_charge = {limit.node for limit in self.scarce if limit.kind == "charge"}
        self.busy = {node for kind, node in self.scarce if kind in ("processor", "storage", "charge")}
        self.of_class: dict[LotClass, Tariff] = {}
        self.standing: dict[str, Tariff] = {}
        self._foreseen: set[str] = set()
        row_prices = solution.optimum.row_prices.copy()
        for flows in programme.flows:
            row_prices[flows.class_rows] = 0.0
        marginals = programme.model.linear.charged(row_prices) * solution.unit_j / programme.model.unit_bits
        self._j_per_bit, self._amounts = marginals, solution.optimum.amounts
        for flows in programme.flows if self.scarce else ():
            self._add_group(flows)

    def _add_group(self, flows: Flows) -> None:
        stations = {contact.receiver for contact in flows.group.downlinks}
        limits: dict[str, dict[Choice, Limit]] = {}
        # The classes come in order of release. The first that is only expected is most like the next task.
        for lot_class, columns in flows.admitted.items():
            holder = lot_class.sample.holder
            if Form.PRODUCT in columns or not columns:
                continue
            if holder not in limits:
                limits[holder] = self._shortest(holder, flows, stations)
            j_per_bit = {_CHOICES[form]: self._j_per_bit.item(column) for form, column in columns.items()}
            amounts = {form: self._amounts.item(column) for form, column in columns.items()}
            worked = sum(amount for form, amount in amounts.items() if form is not Form.RAW)
            is_processed = worked > _WORK_SHARE * sum(amounts.values())
            tariff = self.of_class[lot_class] = Tariff(
                j_per_bit, limits[holder], "processed" if is_processed else "raw"
            )
            if lot_class.first == 0 or holder not in self._foreseen:
                self.standing[holder] = tariff
            if lot_class.first > 0:
                self._foreseen.add(holder)

    def _shortest(self, holder: str, flows: Flows, stations: set[str]) -> dict[Choice, Limit]:
        """Return the dearest limit that each of a holder's parts runs into."""
        shortest: dict[Choice, Limit] = {}
        for limit in sorted(self.scarce, key=self.scarce.__getitem__):
            if limit.node == holder and limit.kind in ("processor", "charge"):
                shortest["processed"] = limit
            is_on_the_way = limit.node in flows.group.satellites and limit.kind in ("airtime", "charge")
            if limit.node in stations or is_on_the_way or limit == ("storage", holder):
                shortest["raw"] = limit
        return shortest
