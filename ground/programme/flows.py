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
        self.group, self.resources = group, resources
        self.admitted: dict[LotClass, dict[Form, int]] = {}
        self.class_rows: list[int] = []
        self.moves: list[Move] = []
        self.works: list[Work] = []
        self._problem, self._model, self._stations = problem, model, stations
        self._stocks: dict[tuple[Stream, str], Balance] = defaultdict(lambda: Balance(model, exact=True))
        # What has landed, or has been processed, ahead of its deadline. Own work is counted by holder.
        self._ahead: dict[tuple[Stream, str], Balance] = defaultdict(lambda: Balance(model, exact=False))
        self._live: dict[tuple[Stream, str], set[int]] = defaultdict(set)
        for one in classes:
            self._admit(one)
        channels: dict[int, list[Channel]] = defaultdict(list)
        for channel in resources.possible_channels():
            channels[channel[2]].append(channel)
        for (stream, holder), live in self._live.items():
            for interval in sorted(live):
                if stream.form in (Form.WORK, Form.SHARED_WORK):
                    self._add_work(stream, holder, interval)
                if stream.form is not Form.WORK:
                    self._add_moves(stream, channels[interval])
        self._close()

    def _admit(self, one: LotClass) -> None:
        model, lot = self._model, one.sample
        amount, columns = one.bits / model.unit_bits, self.admitted.setdefault(one, {})
        for form in lot.forms:
            last = one.raw_last if form is Form.RAW else one.last
            if last < one.first:
                continue
            delay_s = _SHARING_DELAY * (lot.due_s - lot.release_s) if form is Form.SHARED_WORK else 0.0
            column = columns[form] = model.column(
                self._most_share(one, form) * amount, value=one.value / amount, delay_s=delay_s
            )
            stream, window = one.stream(form), range(one.first, last + 1)
            counted = (stream, lot.holder if form is Form.WORK else "")
            self._stocks[stream, lot.holder].feed(one.first, column)
            self._ahead[counted].drain(last, column)
            self._live[counted].update(window)
            if form is Form.RAW:
                self._stations.expect(max(self._problem.lots[place].due_s for place in one.places), column)
            elif form is not Form.PRODUCT:
                self._ahead[stream.products, ""].drain(last, column, 1 / one.reduction)
                self._live[stream.products, ""].update(window)
        if len(columns) > 1:
            self.class_rows.append(model.linear.row(amount))
            for column in columns.values():
                model.linear.add(self.class_rows[-1], column, 1.0)
        if self.resources.can_fill(lot.holder):
            self._store_on_arrival(one)

    def _most_share(self, one: LotClass, form: Form) -> float:
        """Return the share of a class that its processor could get through, if each lot had it to itself."""
        if form is not Form.WORK or self.group.is_exact:
            return 1.0
        cpu = self._problem.config.physics_of(one.sample.holder).cpu
        is_varied = one.sample.holder in self._problem.config.slowing
        rate_bps = 1 / cpu.time_s(1.0, max(cpu.frequency_hz, cpu.max_frequency_hz * is_varied))
        lots = [self._problem.lots[place] for place in one.places]
        return sum(min(lot.bits, rate_bps * (lot.due_s - lot.release_s)) for lot in lots) / one.bits

    def _store_on_arrival(self, one: LotClass) -> None:
        """A class needs room as it comes, and what is not admitted of it may stay for a time."""
        lot, columns = one.sample, self.admitted[one].values()
        kept = range(one.first, self.group.interval_until(lot.kept_until_s) + 1)
        self.resources.keep(lot.holder, kept, one.bits)
        for column in columns:
            self.resources.store(lot.holder, kept, column, -1.0)
            if lot.release_s <= self.group.cuts_s[one.first] or not self._problem.accuracy.optimistic:
                self.resources.store(lot.holder, [one.first], column)

    def _add_work(self, stream: Stream, holder: str, interval: int) -> None:
        helpers = (
            [name for name in self.group.satellites if name in self._problem.helpers] if not holder else []
        )
        for satellite in [holder] if holder else helpers:
            for column, clock in self.resources.process(satellite, interval):
                self._stocks[stream, satellite].drain(interval, column)
                self._stocks[stream.products, satellite].feed(interval, column, 1 / stream.reduction)
                self._ahead[stream, holder].feed(interval, column)
                self.works.append(Work(stream, satellite, interval, clock, column))

    def _add_moves(self, stream: Stream, channels: Sequence[Channel]) -> None:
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
            (self._ahead[stream, ""] if is_downlink else self._stocks[stream, to]).feed(interval, column)
            if is_downlink and to != GROUND and stream.form is Form.RAW:
                self._stations.land(to, self.group.cuts_s[interval], column)
            self.moves.append(Move(stream, channel, column))

    def _close(self) -> None:
        for (_, satellite), stock in self._stocks.items():
            can_fill = self.resources.can_fill(satellite)
            for column, after, before in stock.close(every_interval=can_fill):
                if can_fill:
                    self.resources.store(satellite, range(after + 1, before + 1), column)
        for ahead in self._ahead.values():
            ahead.close()
        self.resources.close()
