"""The timetable: by which timed route each range of the data in custody is to leave."""

from collections.abc import Mapping

from msgspec import Struct

from common.limits import MAX_PIECES
from common.protocol.codec import decode_as
from common.protocol.packets import Hops, Part, Route
from common.protocol.ranges import Ranges, first_bits, minus, overlap, union
from flight.routes.departure import Departure
from flight.step import StepContext

_KEY_PREFIX = "timetable/"


class _Entry(Struct):
    """The departures of one part, by start. They take account of the planner's routes up to `version`.

    `has_sequel` is true if the part needed more than MAX_PIECES, so that the rest needs another schedule.
    """

    version: int = 0
    departures: list[Departure] = []
    has_sequel: bool = False


_EMPTY = _Entry()


class Timetable:
    """The timed departures of every part on board, whether a schedule, the data or the table gave them."""

    def __init__(self, stored: Mapping[str, bytes]) -> None:
        self._tasks = {
            key.removeprefix(_KEY_PREFIX): decode_as(dict[Part, _Entry], value)
            for key, value in stored.items()
            if key.startswith(_KEY_PREFIX)
        }

    def __contains__(self, task: str) -> bool:
        return task in self._tasks

    def departures(self, task: str, part: Part, ranges: Ranges, now_s: float) -> list[Departure]:
        """Return the departures still to come for any of these ranges, in order, each cut to the ranges."""
        coming = []
        for departure in self._entry(task, part).departures:
            if departure.last_start_s <= now_s:
                continue
            if departure.ranges == ranges:
                coming.append(departure)
            elif common := overlap(departure.ranges, ranges):
                coming.append(Departure(common, departure.hops))
        return coming

    def is_behind(self, route: Route, part: Part) -> bool:
        """Return whether a route has slots for the part that are not yet in the timetable."""
        return route.version > self._entry(route.task, part).version and bool(route.reserved(part))

    def has_sequel(self, task: str, part: Part) -> bool:
        """Return whether a part needed more pieces than one schedule has, so that another must follow."""
        return self._entry(task, part).has_sequel

    def adopt(self, step: StepContext, route: Route, part: Part, ranges: Ranges) -> None:
        """Replace a part's departures by a schedule's timed routes, and share out `ranges` among those.

        The routes are filled in order of their starts, and the last also takes any bits that were not planned
        for. A helper keeps the departures of other ranges, and gives no departure to raw data that it is to
        process.
        """
        timed_routes = sorted(route.reserved(part), key=lambda timed: timed.hops[0].start_s)
        old = self._entry(route.task, part).departures if route.job_bits else []
        departures = [Departure(minus(one.ranges, ranges), one.hops) for one in old]
        keeps_rest = route.job_bits is not None and part == "raw"
        for timed in timed_routes:
            takes_rest = timed is timed_routes[-1] and len(timed_routes) < MAX_PIECES and not keeps_rest
            taken = ranges if takes_rest else first_bits(ranges, timed.bits)
            departures.append(Departure(taken, timed.hops))
            ranges = minus(ranges, taken)
        has_sequel = bool(ranges) and not keeps_rest
        self._put(step, route.task, part, route.version, departures, has_sequel)

    def add(self, step: StepContext, task: str, part: Part, new: Departure, version: int | None) -> None:
        """Add a departure for a part, and take the departure's ranges away from the part's other departures.

        A schedule of `version` or older will not override the new departure. None keeps the part's version.
        """
        version = self._entry(task, part).version if version is None else version
        ranges = new.ranges
        others = []
        for old in self._entry(task, part).departures:
            if old.hops == new.hops:
                ranges = union(ranges, old.ranges)
            elif old.last_start_s > step.now_s:
                others.append(Departure(minus(old.ranges, new.ranges), old.hops))
        self._put(step, task, part, version, [*others, Departure(ranges, new.hops)])

    def give_up(self, step: StepContext, task: str, part: Part, hops: Hops) -> None:
        """Remove a part's departure that goes by these hops."""
        entry = self._entry(task, part)
        if entry is not _EMPTY:
            others = [departure for departure in entry.departures if departure.hops != hops]
            self._put(step, task, part, entry.version, others)

    def forget(self, step: StepContext, task: str) -> None:
        """Remove all of a task's departures, from memory and from storage."""
        if self._tasks.pop(task, None):
            step.erase(_KEY_PREFIX + task)

    def _entry(self, task: str, part: Part) -> _Entry:
        """Return the timetable's entry for one part of a task, or an empty entry if it has none."""
        parts = self._tasks.get(task)
        return parts.get(part, _EMPTY) if parts else _EMPTY

    def _put(
        self,
        step: StepContext,
        task: str,
        part: Part,
        version: int,
        departures: list[Departure],
        has_sequel: bool = False,
    ) -> None:
        """Replace and store a part's departures, sorted by start and without the empty ones.

        Data that has no departure then asks for a route, unless the part `has_sequel`.
        """
        departures = [departure for departure in departures if departure.ranges]
        if len(departures) > 1:
            departures.sort(key=lambda departure: departure.start_s)
        parts = self._tasks.setdefault(task, {})
        parts[part] = _Entry(version, departures, has_sequel)
        step.store(_KEY_PREFIX + task, parts)
