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
        """Return the satellites that a replan must cover: the holders, and all that are booked to send.

        In a large fleet, that includes the relays and the helpers that a waiting task would use if the fleet
        were idle.
        """
        involved = {schedule.shipment.holder for schedule in schedules}
        if not self._network.has_crosslinks:
            return involved
        bookings = [booking for schedule in schedules for booking in (*schedule.bookings, *schedule.underway)]
        if len(self._network.satellites) > SMALL_FLEET and len(involved) <= MOST_SATELLITES:
            last_waiting_at = {schedule.shipment.holder: schedule for schedule in waiting}
            for holder, schedule in last_waiting_at.items():
                bookings += self._schedules.could_fit(schedule.shipment, restrictions) or []
                if schedule.may_be_helped:
                    near = self._helpers.near(holder, schedule.shipment.due_s, restrictions)
                    involved.update(name for name, _ in near)
        involved.update(sender for booking in bookings for sender in booking.path[:-1])
        return involved

    def among(self, restrictions: Restrictions, involved: set[str]) -> Restrictions:
        """Return restrictions that close all but the involved satellites of a large fleet with crosslinks."""
        satellites = self._network.satellites
        if len(satellites) <= SMALL_FLEET or not self._network.has_crosslinks:
            return restrictions
        return amend(restrictions, closed={*restrictions.closed, *(set(satellites) - involved)})
