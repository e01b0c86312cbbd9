"""Booking the programme's answer in whole tasks, so that rounding costs the least valuable of them."""

import math
from collections.abc import Callable, Collection, Sequence

from ground.planning.contact.scarcity.allotment import Allotment
from ground.planning.contact.scarcity.claims import Claim, Claims
from ground.planning.contact.scarcity.rebooking import Rebooker

# A function that gives the claims' allotments. Booking uses up their flows, so each attempt needs new ones.
Deal = Callable[[], list[Allotment]]

# A second attempt is made only if it might gain this share of the booked value.
_NOTABLE_GAIN = 0.01


def book_best(
    claims: Sequence[Claim],
    deal: Deal,
    busy: Collection[str],
    new_rebooker: Callable[[], Rebooker],
    claim_maker: Claims,
) -> Rebooker:
    """Book the claims by their allotments, and return the rebooker whose bookings stand.

    Rounding may promise the same room twice. If a claim loses that room although less valuable claims are
    booked, a second attempt books it before all others. The attempt that is worth more stands.
    """

    def attempt(favoured: Collection[Claim]) -> Rebooker:
        rebooker = new_rebooker()
        rebooker.book(claims, deal(), busy, favoured)
        return rebooker

    first = attempt(favoured=())
    least_value = min((claim.lot.value for claim in first.proposals), default=math.inf)
    allotted = (allotment.claim for allotment in deal())
    losers = [claim for claim in allotted if claim not in first.proposals and claim.lot.value > least_value]
    if sum(claim.lot.value - least_value for claim in losers) <= _NOTABLE_GAIN * first.booked_value:
        return first
    claim_maker.take_back_again(first.stops)
    second = attempt(favoured=losers)
    if second.booked_value >= first.booked_value:
        return second
    claim_maker.take_back_again(second.stops)
    return attempt(favoured=())
