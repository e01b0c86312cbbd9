"""How a task could still have been on time, from each satellite at which it waited."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from common.protocol.packets import Part
from sim.engine.accounting.causes.paths import Opening, PathFinder, Paths
from sim.model.mission.mission import Mission
from sim.model.results.model import Cause, Computation, TaskResult, Transmission
from sim.model.results.usage import Usage

# A store that holds less than this share of a task has only what rounding left.
_CRUMB = 1e-9


class Stay(NamedTuple):
    """A task's wait at the satellite `node` from `from_s` on, which was to send it as one of `parts`."""

    node: str
    from_s: float
    parts: tuple[Part, ...]
    is_processed: bool = False


class Prospect(NamedTuple):
    """One way in which a task could have gone on from a stay.

    The task is processed for `processing_s`, and its `bits` must then be down by `down_by_s`. `obstacle` is
    what would rule that out even if no other task existed.
    """

    stay: Stay
    part: Part
    bits: float
    processing_s: float
    down_by_s: float
    paths: Paths
    obstacle: Cause | None

    @property
    def ready_s(self) -> float:
        """When the data would have been ready to send."""
        return self.stay.from_s + self.processing_s


class Prospector:
    """Finds a task's stays, and the prospects from each."""

    def __init__(self, mission: Mission, usage: Usage) -> None:
        self._mission = mission
        self._usage = usage
        self.finder = PathFinder(mission)

    def stays(self, task: TaskResult) -> Iterator[Stay]:
        """Yield the places from which a task could have gone on, the latest first.

        Those are any relay that had most of the task when it fell due, the source from when it had the
        product, and the source from the task's release.
        """
        done = [span for span in task.timeline if span.end_s <= task.due_s]
        held_bits: dict[str, float] = defaultdict(float)
        for node, time_s, bits in self._usage.storage_changes(task):
            if time_s <= task.due_s:
                held_bits[node] += bits
        holder = max(held_bits, key=held_bits.__getitem__, default=task.source)
        if holder != task.source and held_bits[holder] > _CRUMB * task.size_bits:
            last = [span for span in done if isinstance(span, Transmission) and span.to == holder][-1]
            yield Stay(holder, last.end_s, (last.part,), is_processed=last.part == "processed")
        computed = [span for span in done if isinstance(span, Computation) and span.node == task.source]
        if sum(span.bits for span in computed) >= task.size_bits * (1 - _CRUMB):
            yield Stay(task.source, computed[-1].end_s, ("processed",), is_processed=True)
        parts = self._mission.policies[self._mission.policy_of(task.source)].parts
        yield Stay(
            task.source, task.release_s, parts if self._mission.has_processor(task.source) else ("raw",)
        )

    def prospects(self, task: TaskResult, stay: Stay) -> list[Prospect]:
        """Return a prospect for each part that a task could have sent from a stay, the product first."""
        return [self._prospect(task, stay, part) for part in sorted(stay.parts)]

    def hops(self, task: TaskResult, prospect: Prospect) -> Iterator[list[Opening]]:
        """Yield the openings of each hop on a prospect's quickest route, and on the task's given route."""
        # The quickest route's downlink is left out, since all the downlinks are judged together.
        pairs = [*pairwise(prospect.paths.route[:-1]), *pairwise(_given_route(task, prospect))]
        for sender, receiver in dict.fromkeys(pairs):
            is_downlink = self._mission.network.is_station(receiver)
            openings = self.finder.openings(sender, prospect.ready_s, prospect.down_by_s, is_downlink)
            if not is_downlink:
                openings = [one for one in openings if one.receiver == receiver]
            if openings:
                yield openings

    def satellites(self, task: TaskResult, prospect: Prospect) -> list[str]:
        """Return a prospect's holder, and the relays on its quickest route and the task's given route."""
        nodes = dict.fromkeys(prospect.paths.route + _given_route(task, prospect))
        return [node for node in nodes if not self._mission.network.is_station(node)]

    def _prospect(self, task: TaskResult, stay: Stay, part: Part) -> Prospect:
        """Return the prospect of sending a task from a stay as one part, with its paths and any obstacle."""
        mission = self._mission
        policy = mission.policies[mission.policy_of(task.source)]
        cpu = mission.physics_of(stay.node).cpu
        bits = task.size_bits
        processing_s = 0.0
        down_by_s = task.due_s
        lacks_power = False
        if part == "raw":
            down_by_s -= mission.physics.cpu.ground_time_s(bits)
        else:
            bits /= task.real_reduction or task.reduction
            if not stay.is_processed:
                fastest_hz = cpu.max_frequency_hz if policy.varies_clock else cpu.frequency_hz
                slowest_hz = cpu.min_frequency_hz if policy.varies_clock else cpu.frequency_hz
                processing_s = cpu.time_s(task.size_bits, fastest_hz)
                lacks_power = cpu.power_w(slowest_hz) >= mission.power_budget_w(stay.node)
        ready_s = stay.from_s + processing_s
        paths = self.finder.paths(stay.node, bits, ready_s, down_by_s, policy.uses_relays)
        prospect = Prospect(stay, part, bits, processing_s, down_by_s, paths, obstacle=None)
        return prospect._replace(obstacle="charge" if lacks_power else self._obstacle(task, prospect))

    def _obstacle(self, task: TaskResult, prospect: Prospect) -> Cause | None:
        """Return what rules a prospect out even for a task that is alone, or None if nothing does.

        That is "contact" if no pass comes in time, "airtime" if the passes are too short, and "deadline" if
        the processing and the sending take too long in any case.
        """
        paths = prospect.paths
        left_s = prospect.down_by_s - prospect.ready_s
        if left_s <= 0:
            return "deadline"
        if not paths.is_complete or paths.capacity_bits() >= prospect.bits:
            return None
        if not paths.downlinks:
            # Either no link leads to the ground, or the crosslinks take too long.
            uses_relays = self._mission.policies[self._mission.policy_of(task.source)].uses_relays
            instant = self.finder.paths(
                prospect.stay.node, 0.0, prospect.ready_s, prospect.down_by_s, uses_relays
            )
            return "deadline" if instant.downlinks else "contact"
        # Passes are too short if they end before the deadline does.
        if all(one.end_s < prospect.down_by_s for one in paths.downlinks):
            return "airtime"
        needed_s = prospect.bits / max(one.rate_bps for one in paths.downlinks)
        return "contact" if paths.must_wait and needed_s < left_s else "deadline"


def _given_route(task: TaskResult, prospect: Prospect) -> list[str]:
    """Return the rest of the route that a task took or was planned to take, from where it stayed."""
    node = prospect.stay.node
    return task.route[task.route.index(node) :] if node in task.route else []
