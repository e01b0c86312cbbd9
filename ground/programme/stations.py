"""The rows that all groups share: the stations' antennas, and the queues at their processors."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence

from ground.programme.grid import Group, with_cuts
from ground.programme.model import Balance, Model
from ground.programme.openings import Airtime, Opening
from ground.programme.problem import Limit, Problem

# The stations' time gets one cut for every so many columns that the programme may have.
_COLUMNS_PER_CUT = 100


class Stations:
    """The ground segment. Its processors `have_queues` only if raw data could come faster than they work."""

    def __init__(self, problem: Problem, model: Model, groups: Sequence[Group], airtime: Airtime) -> None:
        self._problem = problem
        self._model = model
        self._turns = airtime.turns
        self._antenna_rows: dict[tuple[str, int], int] = {}
        self._rate_bps = 1 / problem.config.physics.cpu.ground_time_s(1.0)
        self.have_queues = self._can_queue(airtime)
        self._queues: dict[str, Balance] = defaultdict(lambda: Balance(model, exact=True))
        self._processed = Balance(model, exact=False)
        self._cuts_s = self._cut(groups) if self.have_queues else []

    def hear(self, opening: Opening, column: int, airtime_s: float) -> None:
        """Have each unit of a downlink's column take `airtime_s` of its station's antennas, if contested."""
        turns = self._turns.get(opening.to)
        antenna_s = turns.antenna_s[opening.turn] if turns else None
        if antenna_s is None:
            return
        key = (opening.to, opening.turn)
        if key not in self._antenna_rows:
            self._antenna_rows[key] = self._model.limit_row(Limit("antenna", opening.to), antenna_s)
            self._model.time_rows.append(self._antenna_rows[key])
        self._model.linear.add(self._antenna_rows[key], column, airtime_s)

    def land(self, station: str, time_s: float, column: int) -> None:
        """Have a column's raw bits join a station's queue, from a time on."""
        self._queues[station].feed(max(bisect_right(self._cuts_s, time_s) - 1, 0), column)

    def expect(self, due_s: float, column: int) -> None:
        """Require a column's raw bits to be processed by a time."""
        if self.have_queues:
            self._processed.drain(min(bisect_left(self._cuts_s, due_s), len(self._cuts_s) - 1) - 1, column)

    def close(self) -> None:
        """Add the columns and rows by which each station's processors work off its queue of raw data."""
        for station, queue in self._queues.items():
            processors = self._problem.calendars.processors[station]
            for interval in range(len(self._cuts_s) - 1):
                free_s = sum(
                    processor.free_s(*self._cuts_s[interval : interval + 2]) for processor in processors
                )
                most_amount = free_s * self._rate_bps / self._model.unit_bits
                column = self._model.limit_column(Limit("processor", station), most_amount)
                queue.drain(interval, column)
                self._processed.feed(interval, column)
            queue.close()
        self._processed.close()

    def _can_queue(self, airtime: Airtime) -> bool:
        """Return whether a station could receive raw data faster than its processors can work."""
        problem = self._problem
        processors = problem.config.ground_processors
        if not processors:
            return False
        openings = [
            opening
            for openings in airtime.of_group.values()
            for opening in openings
            if problem.network.is_station(opening.to)
        ]
        senders = len({opening.sender for opening in openings})
        at_once = max(min(count or senders, senders) for count in problem.network.antennas)
        fastest_bps = max((opening.settings[-1].rate_bps for opening in openings), default=0.0)
        return at_once * fastest_bps > processors * self._rate_bps

    def _cut(self, groups: Sequence[Group]) -> list[float]:
        """Return the bounds of the intervals for the stations' processors.

        Time is cut where each station first gets data, and at as many deadlines and passes as there is room
        for.
        """
        lots = self._problem.lots
        from_s = min(group.cuts_s[0] for group in groups)
        until_s = max(lot.due_s for lot in lots)
        firsts_s: dict[str, float] = {}
        times_s = {lot.due_s for lot in lots}
        for group in groups:
            for contact in group.downlinks:
                start_s = group.cuts_s[group.interval_from(contact.start_s)]
                firsts_s[contact.receiver] = min(firsts_s.get(contact.receiver, until_s), start_s)
                times_s.add(start_s)
        cuts_s = sorted({from_s, until_s, *firsts_s.values()})
        wanted_s = sorted(time_s for time_s in times_s - set(cuts_s) if from_s < time_s < until_s)
        return with_cuts(cuts_s, wanted_s, min(self._problem.accuracy.columns // _COLUMNS_PER_CUT, 500))
