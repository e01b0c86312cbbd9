"""One group's flows: what is admitted of each class, and how each stream moves, waits and is processed."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ground.programme.classes import LotClass, Stream
from ground.programme.grid import Group
from ground.programme.model import Balance, Model
from ground.programme.problem import Form, Problem
from ground.programme.resources import GROUND, Channel, Clock, Resources
from ground.programme.stations import Stations

# Shared work counts as delayed by this share of its time, so that a holder's own work stays its own.
_SHARING_DELAY = 0.05


class Move(NamedTuple):
    """The column of a stream's bits on a channel."""

    stream: Stream
    channel: Channel
    column: int


class Work(NamedTuple):
    """The column of a stream's bits that a satellite processes in an interval, at one clock."""

    stream: Stream
    satellite: str
    interval: int
    clock: Clock
    column: int


class Flows:
    """Adds a group's flows to the model. `admitted` has the column of each class in each of its forms."""

    def __init__(
        self,
        problem: Problem,
        model: Model,
        group: Group,
        classes: Sequence[LotClass],
        resources: Resources,
        stations: Stations,
    ) -> None:
        self.group = group
        self.resources = resources
        self.admitted: dict[LotClass, dict[Form, int]] = {}
        self.class_rows: list[int] = []
        self.moves: list[Move] = []
        self.works: list[Work] = []
        self._problem = problem
        self._model = model
        self._stations = stations
        # What each satellite holds of each stream.
        self._stocks: dict[tuple[Stream, str], Balance] = defaultdict(lambda: Balance(model, exact=True))
        # What has landed, or has been processed, ahead of its deadline. Own work is counted by holder.
        self._ahead: dict[tuple[Stream, str], Balance] = defaultdict(lambda: Balance(model, exact=False))
        # The intervals in which each stream has any data.
        self._live: dict[tuple[Stream, str], set[int]] = defaultdict(set)
        for lot_class in classes:
            self._admit(lot_class)
        channels: dict[int, list[Channel]] = defaultdict(list)
        for channel in resources.possible_channels():
            _, _, interval = channel
            channels[interval].append(channel)
        for (stream, holder), live in self._live.items():
            for interval in sorted(live):
                if stream.form in (Form.WORK, Form.SHARED_WORK):
                    self._add_work(stream, holder, interval)
                if stream.form is not Form.WORK:
                    self._add_moves(stream, channels[interval])
        self._close()

    def _admit(self, lot_class: LotClass) -> None:
        """Add a column for the amount of a class that is delivered in each form that it can take.

        The amount enters its holder's stock when the class is released, and must have landed by its deadline.
        """
        model = self._model
        lot = lot_class.sample
        amount = lot_class.bits / model.unit_bits
        columns = self.admitted.setdefault(lot_class, {})
        for form in lot.forms:
            last = lot_class.raw_last if form is Form.RAW else lot_class.last
            if last < lot_class.first:
                continue
            delay_s = _SHARING_DELAY * (lot.due_s - lot.release_s) if form is Form.SHARED_WORK else 0.0
            column = columns[form] = model.column(
                self._most_share(lot_class, form) * amount, value=lot_class.value / amount, delay_s=delay_s
            )
            stream = lot_class.stream(form)
            window = range(lot_class.first, last + 1)
            counted = (stream, lot.holder if form is Form.WORK else "")
            self._stocks[stream, lot.holder].feed(lot_class.first, column)
            self._ahead[counted].drain(last, column)
            self._live[counted].update(window)
            if form is Form.RAW:
                self._stations.expect(
                    max(self._problem.lots[place].due_s for place in lot_class.places), column
                )
            elif form is not Form.PRODUCT:
                self._ahead[stream.products, ""].drain(last, column, 1 / lot_class.reduction)
                self._live[stream.products, ""].update(window)
        if len(columns) > 1:
            self.class_rows.append(model.linear.row(amount))
            for column in columns.values():
                model.linear.add(self.class_rows[-1], column, 1.0)
        if self.resources.can_fill(lot.holder):
            self._store_on_arrival(lot_class)

    def _most_share(self, lot_class: LotClass, form: Form) -> float:
        """Return the largest share of a class that can be delivered in a form.

        That is all of it, except for its holder's own work on a coarse grid. Each lot then counts only for
        what the processor could get through between that lot's release and its deadline.
        """
        if form is not Form.WORK or self.group.is_exact:
            return 1.0
        cpu = self._problem.config.physics_of(lot_class.sample.holder).cpu
        fastest_hz = cpu.frequency_hz
        if lot_class.sample.holder in self._problem.config.slowing:
            fastest_hz = max(cpu.frequency_hz, cpu.max_frequency_hz)
        rate_bps = 1 / cpu.time_s(1.0, fastest_hz)
        lots = [self._problem.lots[place] for place in lot_class.places]
        return sum(min(lot.bits, rate_bps * (lot.due_s - lot.release_s)) for lot in lots) / lot_class.bits

    def _store_on_arrival(self, lot_class: LotClass) -> None:
        """Count a class against its holder's storage when it is released.

        Whatever is not admitted of the class stays in the store for as long as its lots are kept.
        """
        lot = lot_class.sample
        columns = self.admitted[lot_class].values()
        kept = range(lot_class.first, self.group.interval_until(lot.kept_until_s) + 1)
        self.resources.keep(lot.holder, kept, lot_class.bits)
        for column in columns:
            self.resources.store(lot.holder, kept, column, -1.0)
            if lot.release_s <= self.group.cuts_s[lot_class.first] or not self._problem.accuracy.optimistic:
                self.resources.store(lot.holder, [lot_class.first], column)

    def _add_work(self, stream: Stream, holder: str, interval: int) -> None:
        """Add the columns that turn a stream's raw data into products in one interval.

        The work is done by the `holder`, or by any of the group's helpers if no holder is named.
        """
        if holder:
            workers = [holder]
        else:
            workers = [name for name in self.group.satellites if name in self._problem.helpers]
        for satellite in workers:
            for column, clock in self.resources.process(satellite, interval):
                self._stocks[stream, satellite].drain(interval, column)
                self._stocks[stream.products, satellite].feed(interval, column, 1 / stream.reduction)
                self._ahead[stream, holder].feed(interval, column)
                self.works.append(Work(stream, satellite, interval, clock, column))

    def _add_moves(self, stream: Stream, channels: Sequence[Channel]) -> None:
        """Add a column for a stream's bits on each of these channels that the stream may take."""
        for channel in channels:
            sender, to, interval = channel
            is_downlink = to == GROUND or self._problem.network.is_station(to)
            if stream.holder and not (is_downlink and sender == stream.holder):
                continue
            if is_downlink and stream.form is Form.SHARED_WORK:
                continue
            column = self._model.column()
            self.resources.carry(channel, column)
            self._stocks[stream, sender].drain(interval, column)
            destination = self._ahead[stream, ""] if is_downlink else self._stocks[stream, to]
            destination.feed(interval, column)
            if is_downlink and to != GROUND and stream.form is Form.RAW:
                self._stations.land(to, self.group.cuts_s[interval], column)
            self.moves.append(Move(stream, channel, column))

    def _close(self) -> None:
        """Add the rows of all the stocks, deadlines and resources, once every column is known."""
        for (_, satellite), stock in self._stocks.items():
            can_fill = self.resources.can_fill(satellite)
            for column, after, before in stock.close(every_interval=can_fill):
                if can_fill:
                    self.resources.store(satellite, range(after + 1, before + 1), column)
        for ahead in self._ahead.values():
            ahead.close()
        self.resources.close()
