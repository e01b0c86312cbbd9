"""Chooses the one cause of each task that is not on time."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from sim.engine.accounting.causes.faults import fault_in_the_way, overriding_fault
from sim.engine.accounting.causes.loads import Load, Loads
from sim.engine.accounting.causes.prospects import Prospect, Prospector
from sim.engine.accounting.causes.refusals import Refusals
from sim.engine.accounting.ledger import Account
from sim.engine.faults import Incident
from sim.engine.world import World
from sim.model.results.model import Cause, TaskResult, Transmission
from sim.model.results.units import duration
from sim.model.results.usage import Usage

# A resource is full at this load. It is below 1, since margins and gaps leave time that nobody can use.
_FULL = 0.85
# Where nothing is full, a load of the first size goes before a low battery, and one of the second before a
# pass that the task missed.
_NEARLY_FULL, _BUSY = 0.7, 0.5
# Other tasks are to blame only if they took at least this share of a resource.
_NOTABLE = 0.05
# A planner spares a battery for the coming eclipse, so its charge counts for so long after the deadline.
_ECLIPSE_S = 2400.0
# When every prospect is ruled out, the obstacle that is the first here is the nearest miss.
_OBSTACLES: tuple[Cause, ...] = ("contact", "airtime", "deadline", "charge")


class Verdict(NamedTuple):
    """A task's cause, the node where it arose, and a clause that says so. The clause may be empty."""

    cause: Cause
    node: str
    text: str = ""


class Diagnosis:
    """Judges the tasks of a run as it stands now. `all_tasks` is called only if other tasks matter."""

    def __init__(self, world: World, all_tasks: Callable[[], Sequence[TaskResult]]) -> None:
        self._world = world
        self._mission = world.mission
        self._all_tasks = all_tasks

    def verdict(self, task: TaskResult, account: Account, is_abandoned: bool) -> Verdict:
        """Judge a task that is not on time. It `is_abandoned` if its holder has dropped it in silence."""
        holder = min(account.holders(), default=task.source)
        if account.is_evicted:
            return Verdict("evicted", account.given_up_by)
        if task.status == "lost" and account.gave_up and not (task.timeline or account.decided):
            return Verdict("storage", holder)  # its source refused it before doing anything with it
        if task.status == "lost" or is_abandoned:
            return Verdict("fault", holder)
        if task.status == "pending" and self._may_yet_be_on_time(task):
            is_released = task.release_s <= self._world.clock.now_s
            return Verdict("not_due", holder, f"it is due at {duration(task.due_s)}" if is_released else "")
        if incident := overriding_fault(self._world.faults.incidents, task, account.holders()):
            return _fault_verdict(task, incident)
        if task.status == "unroutable":
            return Verdict(*self._refusals.cause_of(task))
        if task.status == "infeasible":
            return self._why_infeasible(task)
        return self._why_held_up(task, was_told_to_wait=bool(account.first_obstacle))

    @cached_property
    def _tasks(self) -> Sequence[TaskResult]:
        return self._all_tasks()

    @cached_property
    def _usage(self) -> Usage:
        return Usage(self._tasks, self._world.stations)

    @cached_property
    def _loads(self) -> Loads:
        return Loads(self._world, self._usage)

    @cached_property
    def _prospector(self) -> Prospector:
        return Prospector(self._mission, self._usage)

    @cached_property
    def _refusals(self) -> Refusals:
        return Refusals(self._mission, self._tasks, self._prospector.finder)

    def _may_yet_be_on_time(self, task: TaskResult) -> bool:
        return task.due_s > self._world.clock.now_s and not self._has_run_out

    @cached_property
    def _has_run_out(self) -> bool:
        """Whether a run without `duration_s` has stopped because nothing more can happen to any task."""
        mission = self._mission
        return mission.settings.duration_s is None and self._world.clock.next_s() > mission.horizon_s

    def _why_held_up(self, task: TaskResult, was_told_to_wait: bool) -> Verdict:
        """Go back from where the task was when it fell due, until something that it needed was full."""
        loads = list(self._loads_on_the_ground(task))
        prospects: list[Prospect] = []
        for stay in self._prospector.stays(task):
            if any(map(_is_full, loads)):
                break
            own = self._prospector.prospects(task, stay)
            prospects += own
            loads += [load for one in own if not one.obstacle for load in self._loads_on(task, one)]
        full = next(filter(_is_full, loads), None)
        is_own_limit = full is not None and full.cause == "processor" and full.node == task.source
        if (is_own_limit or not self._mission.has_processor(task.source) or not full) and (
            verdict := self._helpers_verdict(task)
        ):
            return verdict
        if full:
            return _load_verdict(full)
        possible = [one for one in prospects if not one.obstacle]
        if not possible:
            return _obstacle_verdict([one for one in prospects if one.stay == prospects[-1].stay])
        if incident := fault_in_the_way(self._world.faults.incidents, task, possible):
            return _fault_verdict(task, incident)
        shared = [load for load in loads if load.taken >= _NOTABLE]
        busiest = max(shared, key=lambda load: load.total, default=None)
        if nearest := self._nearest_to_full(task, possible, busiest):
            return _load_verdict(nearest)
        last = [one for one in prospects if one.stay == prospects[0].stay]
        if all(one.obstacle in ("contact", "airtime") for one in last):
            return _obstacle_verdict(last)
        if busiest:
            return _load_verdict(busiest)
        if all(one.paths.must_wait for one in possible):
            return Verdict("contact", task.source, "its pass came too late")
        # Under C1 a route holds its relays even while they are idle, which no load shows.
        if was_told_to_wait and len(self._tasks) > 1:
            return Verdict("airtime", task.source)
        return Verdict("deadline", task.source)

    @cached_property
    def _helpers(self) -> dict[str, dict[str, None]]:
        """The other satellites that have processed any of each source's tasks."""
        helpers: dict[str, dict[str, None]] = defaultdict(dict)
        for task in self._tasks if self._mission.settings.planner.processing == "anywhere" else ():
            others = (name for name in task.processed_at if name != task.source)
            helpers[task.source] |= {
                name: None for name in others if not self._mission.network.is_station(name)
            }
        return helpers

    def _helpers_verdict(self, task: TaskResult) -> Verdict | None:
        """Blame the processors of a source's helpers, if most of them had little room for a task."""
        loads = []
        for name in self._helpers[task.source]:
            cpu = self._mission.physics_of(name).cpu
            job_s = cpu.time_s(task.size_bits, cpu.frequency_hz)
            loads.append(self._loads.of_processor(task, name, job_s, task.release_s, task.due_s))
        full = [load for load in loads if load.cause == "processor" and load.total >= _NEARLY_FULL]
        if 2 * len(full) <= len(loads):
            return None
        if self._mission.has_processor(task.source):
            return Verdict(
                "processor", task.source, f"the processors of {task.source} and its helpers were full"
            )
        return Verdict("processor", full[0].node, f"the processors of {task.source}'s helpers were full")

    def _nearest_to_full(
        self, task: TaskResult, possible: list[Prospect], busiest: Load | None
    ) -> Load | None:
        """Return a small store, a busy resource or a low battery that was in a task's way, in that order."""
        satellites: dict[str, None] = {}
        for prospect in possible:
            holder, *relays = self._prospector.satellites(task, prospect)
            satellites |= dict.fromkeys([holder, *relays])
            for relay in relays:
                store = self._loads.of_store(relay, prospect.bits, prospect.ready_s, prospect.down_by_s)
                if store.total > 1:
                    return store
        if busiest and busiest.total >= _NEARLY_FULL:
            return busiest
        until_s = task.due_s + _ECLIPSE_S
        batteries = (self._loads.of_battery(satellite, task.release_s, until_s) for satellite in satellites)
        return next(filter(None, batteries), busiest if busiest and busiest.total >= _BUSY else None)

    def _why_infeasible(self, task: TaskResult) -> Verdict:
        """Judge a task that its source refused, which goes by its own processor and power alone."""
        if not task.options:
            return Verdict("charge", task.source)
        cpu = self._mission.physics_of(task.source).cpu
        job_s = cpu.time_s(task.size_bits, cpu.frequency_hz)
        if job_s < task.deadline_s and any(option.edge_share for option in task.options):
            load = self._loads.of_processor(task, task.source, job_s, task.release_s, task.due_s)
            if _is_full(load):
                return _load_verdict(load)
        return Verdict("deadline", task.source)

    def _loads_on_the_ground(self, task: TaskResult) -> Iterator[Load]:
        """Yield the load on the station's processors, if all of the raw data was there in time for them."""
        stations = self._world.stations
        bursts = [one for one in task.timeline if isinstance(one, Transmission) and one.to in stations]
        raw = [one for one in bursts if one.part == "raw"]
        if raw and sum(one.bits for one in raw) >= (1 - (task.edge_share or 0.0)) * task.size_bits * 0.999:
            landed_s = raw[-1].end_s
            if landed_s + self._mission.physics.cpu.ground_time_s(task.size_bits) < task.due_s:
                yield self._loads.of_ground(task, raw[-1].to, landed_s, task.due_s)

    def _loads_on(self, task: TaskResult, prospect: Prospect) -> Iterator[Load]:
        """Yield the load on each thing that a prospect needs. If several are full, the first is the cause."""
        loads, stay, downlinks = self._loads, prospect.stay, prospect.paths.downlinks
        if prospect.processing_s:
            last_chance_s = max((one.end_s for one in downlinks), default=prospect.down_by_s)
            yield loads.of_processor(task, stay.node, prospect.processing_s, stay.from_s, last_chance_s)
        if downlinks:
            yield loads.of_links(task, stay.node, prospect.bits, downlinks)
        for openings in self._prospector.hops(task, prospect):
            yield loads.of_links(task, stay.node, prospect.bits, openings)
        if prospect.part == "raw" and downlinks and self._mission.settings.ground.processors:
            at_stations = (loads.of_ground(task, one.receiver, one.start_s, task.due_s) for one in downlinks)
            yield min(at_stations, key=lambda load: load.total)


def _is_full(load: Load) -> bool:
    return load.total >= _FULL and load.taken >= _NOTABLE


def _fault_verdict(task: TaskResult, incident: Incident) -> Verdict:
    node = incident.target[0] if incident.target else task.source
    return Verdict("fault", node, "" if str(incident) in task.reason else f"fault {incident} was in its way")


def _load_verdict(load: Load) -> Verdict:
    lacks = {
        "airtime": "airtime went to other tasks",
        "antenna": "antennas were taken by other satellites",
        "processor": "processor was full",
        "storage": "storage had too little room",
        "charge": f"battery had run down at {duration(load.since_s)}",
    }
    return Verdict(load.cause, load.node, f"{load.node}'s {lacks[load.cause]}")


def _obstacle_verdict(prospects: Sequence[Prospect]) -> Verdict:
    """Judge a task by a stay from which it could not have been on time, even with nothing in its way."""
    node, obstacles = prospects[0].stay.node, {one.obstacle for one in prospects}
    cause = next(cause for cause in _OBSTACLES if cause in obstacles)
    texts = {
        "contact": f"no pass could take it down from {node} in time",
        "airtime": f"the passes that it could reach from {node} had too little airtime for it",
        "deadline": "it takes longer than its deadline even on its own",
        "charge": f"{node}'s power budget does not cover its processor",
    }
    return Verdict(cause, node, texts[cause])
