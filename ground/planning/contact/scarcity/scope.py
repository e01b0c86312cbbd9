"""Which satellites a replan covers, so that the programme of a large fleet stays small."""

from collections.abc import Sequence
from dataclasses import replace as amend

from ground.network.base import Network
from ground.planning.contact.helpers import Helpers
from ground.scheduling.scheduler import SMALL_FLEET
from ground.scheduling.schedules import Schedule, Schedules
from ground.scheduling.search import Restrictions

# Beyond this many satellites with data or bookings, the planner books in turn.
MOST_SATELLITES = 200


class Scope:
    """Finds the satellites that are involved in a replan, and closes the others."""

    def __init__(self, network: Network, schedules: Schedules, helpers: Helpers) -> None:
        self._network = network
        self._schedules = schedules
        self._helpers = helpers

    def involved(
        self, schedules: Sequence[Schedule], waiting: Sequence[Schedule], restrictions: Restrictions
    ) -> set[str]:
        """Return the satellites that hold data, that are booked, or that a waiting task would like."""
        involved = {one.shipment.holder for one in schedules}
        if self._network.has_crosslinks:
            bookings = [booking for one in schedules for booking in (*one.bookings, *one.underway)]
            if len(self._network.satellites) > SMALL_FLEET and len(involved) <= MOST_SATELLITES:
                for schedule in {one.shipment.holder: one for one in waiting}.values():
                    bookings += self._schedules.could_fit(schedule.shipment, restrictions) or []
                    if schedule.may_be_helped:
                        near = self._helpers.near(
                            schedule.shipment.holder, schedule.shipment.due_s, restrictions
                        )
                        involved.update(name for name, _ in near)
            involved.update(sender for booking in bookings for sender in booking.path[:-1])
        return involved

    def among(self, restrictions: Restrictions, involved: set[str]) -> Restrictions:
        """Close all but the involved satellites of a large fleet, so that the programme stays small."""
        satellites = self._network.satellites
        if len(satellites) <= SMALL_FLEET or not self._network.has_crosslinks:
            return restrictions
        return amend(restrictions, closed={*restrictions.closed, *(set(satellites) - involved)})
