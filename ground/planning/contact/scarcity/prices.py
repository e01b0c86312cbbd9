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
# A tariff prefers the product if the programme processes this share of a class. The share is under a half
# because a processor's idle time cannot be had back.
_WORK_SHARE = 0.3
_CHOICES: dict[Form, Choice] = {Form.RAW: "raw", Form.WORK: "processed", Form.SHARED_WORK: "helped"}


class Tariff(NamedTuple):
    """What one more bit of a task costs by each choice, in energy and in what it takes from others.

    `limits` has the dearest limit that each choice runs into. `preferred` is the part to book for a new task.
    """

    j_per_bit: Mapping[Choice, float]
    limits: Mapping[Choice, Limit]
    preferred: Choice

    def short_of_room(self, holder: str) -> "Tariff":
        """Return a copy of this tariff that prefers the product, for a holder with no room for raw data."""
        return Tariff(self.j_per_bit, {**self.limits, "raw": Limit("storage", holder)}, "processed")

    def price(self, proposal: Proposal, size_bits: float) -> Price:
        """Return a proposal's price: what it costs other tasks beyond its own energy, and the limit to blame.

        The price is rounded to two digits, since versions of the solver differ in the last ones.
        """
        choice = proposal.choice
        if choice == "raw":
            usual_limit = Limit("airtime", proposal.bookings[0].path[-1])
        elif proposal.stops:
            usual_limit = Limit("processor", proposal.stops[0].job.node)
        else:
            usual_limit = Limit("processor", proposal.candidate.shipment.holder)
        limit = self.limits.get(choice, usual_limit)
        cost_j = self.j_per_bit.get(choice, 0.0) * size_bits - proposal.energy_j
        is_notable = cost_j > _NOTABLE * proposal.energy_j
        return Price(float(f"{cost_j:.2g}") if is_notable else 0.0, limit.kind, limit.node)


class Terms(NamedTuple):
    """What goes with a schedule to a source that has yet to choose: a quote, and any prices."""

    quotes: list[TimedRoute]
    prices: dict[Choice, Price]


def terms_of(taken: Proposal, other: Proposal | None, tariff: Tariff | None, size_bits: float) -> Terms:
    """Return the terms for a source: a quote for the `other` proposal, and the prices of both proposals.

    The `taken` proposal is reserved, and so needs no quote.
    """
    quotes = []
    prices = {}
    if other:
        for booking in other.bookings:
            hops = tuple(replace(hop, reserved=False) for hop in booking.hops)
            quotes.append(TimedRoute(other.part, booking.bits, hops))
    if tariff:
        price = tariff.price(taken, size_bits)
        if price.cost_j:
            prices[taken.choice] = price
        if other:
            prices[other.choice] = tariff.price(other, size_bits)
    return Terms(quotes, prices)


class Prices:
    """The limits that a solved programme finds scarce, and the tariffs that follow from them.

    `of_class` has the tariff of each class of lots, and `standing` the tariff for each holder's next tasks.
    """

    def __init__(self, programme: Programme, solution: Solution) -> None:
        rents = programme.rents(solution)
        self.scarce = {
            limit: rent for limit, rent in rents.items() if rent > _NOTABLE_RENT * solution.energy_j
        }
        self.lacking_charge = {limit.node for limit in self.scarce if limit.kind == "charge"}
        self.busy = {node for kind, node in self.scarce if kind in ("processor", "storage", "charge")}
        self.of_class: dict[LotClass, Tariff] = {}
        self.standing: dict[str, Tariff] = {}
        self._priced_by_forecast: set[str] = set()
        row_prices = solution.optimum.row_prices.copy()
        for flows in programme.flows:
            row_prices[flows.class_rows] = 0.0
        model = programme.model
        self._j_per_bit = model.linear.charged(row_prices) * solution.unit_j / model.unit_bits
        self._amounts = solution.optimum.amounts
        if self.scarce:
            for flows in programme.flows:
                self._add_tariffs(flows)

    def _add_tariffs(self, flows: Flows) -> None:
        """Work out the tariff of each class in one group, and pick each holder's standing tariff."""
        stations = {contact.receiver for contact in flows.group.downlinks}
        limits: dict[str, dict[Choice, Limit]] = {}
        # The classes come in order of release. The first that is only expected is most like the next task.
        for lot_class, columns in flows.admitted.items():
            holder = lot_class.sample.holder
            if Form.PRODUCT in columns or not columns:
                continue
            if holder not in limits:
                limits[holder] = self._dearest_limits(holder, flows, stations)
            j_per_bit = {_CHOICES[form]: self._j_per_bit.item(column) for form, column in columns.items()}
            amounts = {form: self._amounts.item(column) for form, column in columns.items()}
            worked = sum(amount for form, amount in amounts.items() if form is not Form.RAW)
            is_processed = worked > _WORK_SHARE * sum(amounts.values())
            tariff = Tariff(j_per_bit, limits[holder], "processed" if is_processed else "raw")
            self.of_class[lot_class] = tariff
            if lot_class.first == 0 or holder not in self._priced_by_forecast:
                self.standing[holder] = tariff
            if lot_class.first > 0:
                self._priced_by_forecast.add(holder)

    def _dearest_limits(self, holder: str, flows: Flows, stations: set[str]) -> dict[Choice, Limit]:
        """Return the dearest limit that each of a holder's parts runs into."""
        dearest: dict[Choice, Limit] = {}
        for limit in sorted(self.scarce, key=lambda limit: self.scarce[limit]):  # a dearer one overwrites
            if limit.node == holder and limit.kind in ("processor", "charge"):
                dearest["processed"] = limit
            is_on_the_way = limit.node in flows.group.satellites and limit.kind in ("airtime", "charge")
            if limit.node in stations or is_on_the_way or limit == ("storage", holder):
                dearest["raw"] = limit
        return dearest
