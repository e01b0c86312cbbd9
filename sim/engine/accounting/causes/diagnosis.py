"""Chooses the one cause of each task that is not on time."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from sim.engine.accounting.causes.faults import fault_in_the_way, overriding_fault
from sim.engine.accounting.causes.loads import ResourceLoad, ResourceLoads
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
# Where nothing is full, a resource at this load is blamed before a low battery is.
_NEARLY_FULL = 0.7
# Where nothing is full, a resource at this load is blamed before a pass that the task missed is.
_BUSY = 0.5
# Other tasks are to blame only if they took at least this share of a resource.
_NOTABLE = 0.05
# A planner spares a battery for the coming eclipse, so its charge counts for so long after the deadline.
_ECLIPSE_S = 2400.0
# When every prospect is ruled out, the cause is the first of these obstacles that any prospect met.
_OBSTACLES: tuple[Cause, ...] = ("contact", "airtime", "deadline", "charge")


class Verdict(NamedTuple):
    """A task's cause, the node where it arose, and a clause that says so. The clause may be empty."""

    cause: Cause
    node: str
    text: str = ""


class Diagnosis:
    """Finds the causes of the tasks that are not on time, in a run as it stands now.

    `all_tasks` gives the result of every task, and is called only if other tasks may be to blame.
    """

    def __init__(self, world: World, all_tasks: Callable[[], Sequence[TaskResult]]) -> None:
        self._world = world
        self._mission = world.mission
        self._all_tasks = all_tasks

    def verdict(self, task: TaskResult, account: Account, is_abandoned: bool) -> Verdict:
        """Return the cause for which a task is not on time, and the node where that arose.

        The task `is_abandoned` if its holder has dropped it without a report.
        """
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
    def _loads(self) -> ResourceLoads:
        return ResourceLoads(self._world, self._usage)

    @cached_property
    def _prospector(self) -> Prospector:
        return Prospector(self._mission, self._usage)

    @cached_property
    def _refusals(self) -> Refusals:
        return Refusals(self._mission, self._tasks, self._prospector.finder)

    def _may_yet_be_on_time(self, task: TaskResult) -> bool:
        """Return whether a task is not due yet, in a run in which something can still happen to it."""
        return task.due_s > self._world.clock.now_s and not self._has_run_out

    @cached_property
    def _has_run_out(self) -> bool:
        """Whether a run without `duration_s` has stopped because nothing more can happen to any task."""
        mission = self._mission
        return mission.settings.duration_s is None and self._world.clock.next_s() > mission.horizon_s

    def _why_held_up(self, task: TaskResult, was_told_to_wait: bool) -> Verdict:
        """Return the verdict on a task that was neither lost nor refused, but is late or still on its way.

        The search goes back from where the task was when it fell due, and blames the first full resource that
        the task needed. If none was full, it blames in this order: an obstacle that the task would have met
        alone, a fault, a resource that was nearly full, a missed pass, the busiest resource, and the
        deadline.
        """
        loads = list(self._loads_on_the_ground(task))
        prospects: list[Prospect] = []
        for stay in self._prospector.stays(task):
            if any(map(_is_full, loads)):
                break
            from_this_stay = self._prospector.prospects(task, stay)
            prospects += from_this_stay
            for prospect in from_this_stay:
                if not prospect.obstacle:
                    loads += self._loads_on(task, prospect)
        full = next(filter(_is_full, loads), None)
        is_source_processor = full is not None and full.cause == "processor" and full.node == task.source
        if full is None or is_source_processor or not self._mission.has_processor(task.source):
            verdict = self._helpers_verdict(task)
            if verdict:
                return verdict
        if full:
            return _load_verdict(full)
        possible = [one for one in prospects if not one.obstacle]
        if not possible:
            from_first_stay = [one for one in prospects if one.stay == prospects[-1].stay]
            return _obstacle_verdict(from_first_stay)
        if incident := fault_in_the_way(self._world.faults.incidents, task, possible):
            return _fault_verdict(task, incident)
        shared = [load for load in loads if load.taken >= _NOTABLE]
        busiest = max(shared, key=lambda load: load.total, default=None)
        if nearest := self._nearest_to_full(task, possible, busiest):
            return _load_verdict(nearest)
        from_last_stay = [one for one in prospects if one.stay == prospects[0].stay]
        if all(one.obstacle in ("contact", "airtime") for one in from_last_stay):
            return _obstacle_verdict(from_last_stay)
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
        if self._mission.settings.planner.processing != "anywhere":
            return helpers
        for task in self._tasks:
            others = (name for name in task.processed_at if name != task.source)
            helpers[task.source] |= {
                name: None for name in others if not self._mission.network.is_station(name)
            }
        return helpers

    def _helpers_verdict(self, task: TaskResult) -> Verdict | None:
        """Return a verdict that blames the processors of a source's helpers, if most were nearly full.

        Return None if they were not, or if the task's source has had no helpers.
        """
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
        self, task: TaskResult, possible: list[Prospect], busiest: ResourceLoad | None
    ) -> ResourceLoad | None:
        """Return the load to blame where no resource was full, or None if there is none.

        In order of preference, that is a relay's store that was too small, the `busiest` resource if it was
        nearly full, a low battery on the task's way, and the `busiest` resource if it was at least busy.
        """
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
        low_battery = next(filter(None, batteries), None)
        if low_battery:
            return low_battery
        return busiest if busiest and busiest.total >= _BUSY else None

    def _why_infeasible(self, task: TaskResult) -> Verdict:
        """Return the verdict on a task that its source refused as infeasible.

        The cause is charge if the source had power for no option, the processor if that was full, and
        otherwise the deadline.
        """
        if not task.options:
            return Verdict("charge", task.source)
        cpu = self._mission.physics_of(task.source).cpu
        job_s = cpu.time_s(task.size_bits, cpu.frequency_hz)
        if job_s < task.deadline_s and any(option.edge_share for option in task.options):
            load = self._loads.of_processor(task, task.source, job_s, task.release_s, task.due_s)
            if _is_full(load):
                return _load_verdict(load)
        return Verdict("deadline", task.source)

    def _loads_on_the_ground(self, task: TaskResult) -> Iterator[ResourceLoad]:
        """Yield the load on the station's processors, if all of the raw data was there in time for them."""
        stations = self._world.stations
        bursts = [one for one in task.timeline if isinstance(one, Transmission) and one.to in stations]
        raw = [one for one in bursts if one.part == "raw"]
        if raw and sum(one.bits for one in raw) >= (1 - (task.edge_share or 0.0)) * task.size_bits * 0.999:
            landed_s = raw[-1].end_s
            if landed_s + self._mission.physics.cpu.ground_time_s(task.size_bits) < task.due_s:
                yield self._loads.of_ground(task, raw[-1].to, landed_s, task.due_s)

    def _loads_on(self, task: TaskResult, prospect: Prospect) -> Iterator[ResourceLoad]:
        """Yield the load on each resource that a prospect needs: processor, downlinks, hops and station.

        If several are full, the first is the cause.
        """
        loads = self._loads
        stay = prospect.stay
        downlinks = prospect.paths.downlinks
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


def _is_full(load: ResourceLoad) -> bool:
    """Return whether a resource was full, with other tasks taking a notable share of it."""
    return load.total >= _FULL and load.taken >= _NOTABLE


def _fault_verdict(task: TaskResult, incident: Incident) -> Verdict:
    """Return a verdict that blames a fault. Its clause is empty if the task's reason names the fault."""
    node = incident.target[0] if incident.target else task.source
    return Verdict("fault", node, "" if str(incident) in task.reason else f"fault {incident} was in its way")


def _load_verdict(load: ResourceLoad) -> Verdict:
    """Return a verdict that blames a load's resource, with a clause that says what ran short."""
    lacks = {
        "airtime": "airtime went to other tasks",
        "antenna": "antennas were taken by other satellites",
        "processor": "processor was full",
        "storage": "storage had too little room",
        "charge": f"battery had run down at {duration(load.since_s)}",
    }
    return Verdict(load.cause, load.node, f"{load.node}'s {lacks[load.cause]}")


def _obstacle_verdict(prospects: Sequence[Prospect]) -> Verdict:
    """Return a verdict that blames what ruled out all of one stay's prospects, even for a task alone."""
    node = prospects[0].stay.node
    obstacles = {one.obstacle for one in prospects}
    cause = next(cause for cause in _OBSTACLES if cause in obstacles)
    texts = {
        "contact": f"no pass could take it down from {node} in time",
        "airtime": f"the passes that it could reach from {node} had too little airtime for it",
        "deadline": "it takes longer than its deadline even on its own",
        "charge": f"{node}'s power budget does not cover its processor",
    }
    return Verdict(cause, node, texts[cause])
