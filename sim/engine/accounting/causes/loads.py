"""Measures how full each resource that a task needed was, while the task could have used it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from sim.engine.accounting.causes.charge import ChargeHistory
from sim.engine.accounting.causes.paths import Opening
from sim.engine.world import World
from sim.model.results.model import Cause, Computation, TaskResult, Transmission
from sim.model.results.usage import Span, Usage


class ResourceLoad(NamedTuple):
    """The share of a resource that other work had `taken` from a task, and the share that the task `needed`.

    The resource is the one that `cause` names, at `node`. For a battery, `since_s` is when it ran low.
    """

    cause: Cause
    node: str
    taken: float
    needed: float
    since_s: float = 0.0

    @property
    def total(self) -> float:
        """The share that other work and the task need together. Above 1, they do not both fit."""
        return self.taken + self.needed


def _charge_history(world: World, satellite: str) -> ChargeHistory | None:
    """Return a satellite's charge so far, or None if it has no battery."""
    model = world.batteries.model(satellite)
    if model is None:
        return None
    samples = world.batteries.samples(satellite, world.clock.now_s)
    return ChargeHistory(model, world.mission.power_budget_w(satellite), *samples)


class ResourceLoads:
    """Measures the load on a resource for any task of a run. A task's own work does not count as taken."""

    def __init__(self, world: World, usage: Usage) -> None:
        self._mission = mission = world.mission
        self._usage = usage
        self._antennas = dict(zip(mission.network.stations, mission.network.antennas, strict=True))
        self._battery = cache(lambda satellite: _charge_history(world, satellite))

    def of_processor(
        self, task: TaskResult, node: str, job_s: float, from_s: float, until_s: float
    ) -> ResourceLoad:
        """Return the load on a satellite's processor in an interval, for a task whose job takes `job_s`.

        If a low battery held the processor back more than other jobs did, return a full load on the charge.
        """
        length_s = until_s - from_s
        # A job that heat slowed down has lost the extra time too.
        own_s = min(_time_within_s(_computations(task, node), from_s, until_s), job_s)
        taken = (self._usage.processors(node).within_s(from_s, until_s) - own_s) / length_s
        load = ResourceLoad("processor", node, taken, job_s / length_s)
        battery = self._battery(node)
        cpu = self._mission.physics_of(node).cpu
        if battery is None:
            return load
        power_w = cpu.power_w(cpu.frequency_hz)
        level_j = battery.needed_j(power_w, cpu.energy_j(task.size_bits, cpu.frequency_hz))
        # A battery that is low at the last chance has paid for all the work that it can.
        is_spent = battery.share_below(level_j, until_s - job_s, until_s) > 0.5
        low_share = battery.share_below(level_j, from_s, until_s)
        if low_share >= 0.5 or (is_spent and taken < 1 - low_share):
            since_s = battery.fell_below_s(level_j, from_s, until_s) or 0.0
            return ResourceLoad("charge", node, 1.0, load.needed, since_s)
        return load

    def of_ground(self, task: TaskResult, station: str, from_s: float, until_s: float) -> ResourceLoad:
        """Return the load on a station's processors in an interval. Only time when all are busy is taken."""
        count = self._mission.settings.ground.processors
        length_s = until_s - from_s
        full_s = self._usage.processors(station, count).within_s(from_s, until_s) if count else 0.0
        taken_s = max(full_s - _time_within_s(_computations(task, station), from_s, until_s), 0.0)
        job_s = self._mission.physics.cpu.ground_time_s(task.size_bits)
        return ResourceLoad("processor", station, taken_s / length_s, job_s / length_s)

    def of_links(
        self, task: TaskResult, holder: str, bits: float, openings: Sequence[Opening]
    ) -> ResourceLoad:
        """Return the load on some contacts together, for a task that has so many bits to send over them.

        The load's cause is whichever took the most of the contacts: charge, airtime, antennas or a processor.
        Its node is the holder if that lost any of them so, and else the node that lost the most.
        """
        taken_bits: dict[Cause, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for opening in openings:
            for cause, node, time_s in self._losses(task, bits, opening):
                taken_bits[cause][node] += time_s * opening.rate_bps
        totals_bits = {cause: sum(by_node.values()) for cause, by_node in taken_bits.items()}
        cause = max(totals_bits, key=totals_bits.__getitem__)
        by_node = taken_bits[cause]
        node = holder if by_node.get(holder) else max(by_node, key=by_node.__getitem__)
        all_bits = sum(opening.bits for opening in openings)
        load = ResourceLoad(cause, node, sum(totals_bits.values()) / all_bits, bits / all_bits)
        battery = self._battery(node) if cause == "charge" else None
        if battery is None:
            return load
        own = [one for one in openings if one.sender == node]
        level_j = max(self._sending_level_j(battery, bits, one) for one in own)
        from_s = min(one.start_s for one in own)
        until_s = max(one.end_s for one in own)
        return load._replace(since_s=battery.fell_below_s(level_j, from_s, until_s) or 0.0)

    def of_store(self, relay: str, bits: float, from_s: float, until_s: float) -> ResourceLoad:
        """Return the load on a relay's store at its fullest in an interval, for a task of so many bits."""
        holdings = self._usage.holdings.get(relay)
        room_bits = self._mission.storage_bits(relay)
        held_bits = holdings.most_bits(from_s, until_s) if holdings else 0.0
        return ResourceLoad("storage", relay, held_bits / room_bits, bits / room_bits)

    def of_battery(self, satellite: str, from_s: float, until_s: float) -> ResourceLoad | None:
        """Return a full load if a battery was ever too low for the whole budget in an interval, or None."""
        battery = self._battery(satellite)
        if battery is None:
            return None
        level_j = battery.needed_j(self._mission.power_budget_w(satellite), 0.0)
        since_s = battery.fell_below_s(level_j, from_s, until_s)
        return None if since_s is None else ResourceLoad("charge", satellite, 1.0, 0.0, since_s)

    def _losses(self, task: TaskResult, bits: float, opening: Opening) -> list[tuple[Cause, str, float]]:
        """Return how many seconds of a contact a task lost to each cause, as a cause, a node and a time."""
        sender, receiver, start_s, end_s, _ = opening
        usage = self._usage
        left_s = end_s - start_s
        losses: list[tuple[Cause, str, float]] = []
        if battery := self._battery(sender):
            low = battery.share_below(self._sending_level_j(battery, bits, opening), start_s, end_s)
            losses.append(("charge", sender, low * left_s))
        own_bursts = (one for one in task.timeline if isinstance(one, Transmission) and one.node == sender)
        sending_s = usage.radio(sender).within_s(start_s, end_s) - _time_within_s(own_bursts, start_s, end_s)
        losses.append(("airtime", sender, sending_s))
        if antennas := self._antennas.get(receiver):
            full_s = usage.antennas(receiver, antennas).within_s(start_s, end_s)
            losses.append(
                ("antenna", receiver, full_s - usage.link(sender, receiver).within_s(start_s, end_s))
            )
        if not self._mission.settings.planner.share_relays:  # under C1, a job keeps the radio from others
            busy_s = usage.processors(sender).within_s(start_s, end_s)
            losses.append(
                ("processor", sender, busy_s - _time_within_s(_computations(task, sender), start_s, end_s))
            )
        # The losses may overlap, so each counts only for the time that those before it have left.
        for place, (cause, node, time_s) in enumerate(losses):
            counted_s = min(max(time_s, 0.0), left_s)
            losses[place] = (cause, node, counted_s)
            left_s -= counted_s
        return losses

    def _sending_level_j(self, battery: ChargeHistory, bits: float, opening: Opening) -> float:
        """Return the charge that a contact's sender needs in order to send so many bits over it.

        A budget of half of the full power is enough, since a link still does most of its work at that.
        """
        radio = self._mission.physics_of(opening.sender).radio
        band = radio.band(opening.receiver in self._antennas)
        power_w = min(band.max_power_w, self._mission.power_budget_w(opening.sender))
        channel = radio.channel(opening.receiver in self._antennas, 0.0, 0.0, power_w)
        airtime_s = min(bits / opening.rate_bps, opening.end_s - opening.start_s)
        return battery.needed_j(power_w / 2, radio.draw_w(power_w, channel) * airtime_s)


def _computations(task: TaskResult, node: str) -> list[Computation]:
    """Return the entries of a task's timeline in which a node processed it."""
    return [span for span in task.timeline if isinstance(span, Computation) and span.node == node]


def _time_within_s(spans: Iterable[Span], from_s: float, until_s: float) -> float:
    """Return the total time for which some entries of a timeline overlap an interval."""
    return sum(max(min(span.end_s, until_s) - max(span.start_s, from_s), 0.0) for span in spans)
