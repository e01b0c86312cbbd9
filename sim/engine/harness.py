"""The wiring of one run: tasks and faults go on the clock, and each node's actions go to the world."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import partial

from msgspec import Struct

from common.protocol import messages
from common.protocol.fragments import chunk_count, chunk_of
from common.protocol.packets import PLANNER
from sim.engine.accounting.ledger import Account
from sim.engine.accounting.reports import Reports
from sim.engine.budget_alarms import BudgetAlarms
from sim.engine.clock import Phase
from sim.engine.configs import NodeConfigs
from sim.engine.faults import Incident, stopped_by
from sim.engine.interfaces import Fleet, Observer, Surroundings
from sim.engine.medium import Medium
from sim.engine.meter import Meter
from sim.engine.nodes import Nodes
from sim.engine.stations import WithStations
from sim.engine.world import World
from sim.model.mission.injection import Injection
from sim.model.mission.mission import Mission

_RESTART_S = 1.0
_NO_SENSORS = messages.Sensors()


class SatelliteState(Struct, frozen=True):
    """The true state of a satellite now. It has data of `tasks`, and works on `sending` and `processing`."""

    name: str
    is_up: bool
    budget_w: float
    charge_j: float | None
    tasks: list[str]
    sending: str | None
    sending_to: str | None
    power_w: float
    processing: str | None


class Harness(Surroundings):
    """Runs a mission on a fleet of nodes.

    `keep_product` gets each task's product as a station finishes it.
    """

    def __init__(
        self,
        mission: Mission,
        fleet: Fleet,
        observers: Sequence[Observer],
        keep_product: Callable[[str, bytes], None],
    ) -> None:
        self.world = world = World(mission, observers)
        self._nodes = Nodes(world.clock, WithStations(fleet, mission, keep_product), self, world.observers)
        self._medium = Medium(world, self._deliver)
        self._meter = Meter(world, self._medium, self._deliver)
        self._budget_alarms = BudgetAlarms(world, self._meter.tell_of_change)
        self._reports = Reports(world)
        # An instrument keeps its image until the satellite's computer is back.
        self._held_back: dict[str, list[Account]] = defaultdict(list)
        self._horizon_s = mission.horizon_s
        self._configs = NodeConfigs(mission)
        self._schedule_mission()

    def inject(self, injection: Injection) -> str:
        """Add a script's fault or task to the run and to the world's mission, and return its id."""
        world = self.world
        world.mission = world.mission.with_injection(injection)
        self._horizon_s = max(self._horizon_s, world.mission.horizon_s)
        return self._schedule_injection(injection)

    def run(self, pace: Callable[[float], None] | None = None) -> None:
        """Run the mission from now to its end. Any `pace` is called before each event, with its time."""
        self.advance(math.inf, pace)
        self.finish(pace)

    def advance(
        self, until_s: float, pace: Callable[[float], None] | None = None, may_idle: bool = False
    ) -> bool:
        """Run every event that is due by `until_s`, and return whether any is left before the run's end.

        With `may_idle` the clock moves on to `until_s` even without events, though not past `duration_s`.
        """
        clock = self.world.clock
        self._nodes.ensure_booted(PLANNER)
        if may_idle and self.world.mission.settings.duration_s is None:
            self._horizon_s = max(self._horizon_s, until_s)
        while True:
            clock.run(min(until_s, self._horizon_s), pace)
            goes_on = clock.next_s() <= self._horizon_s
            if goes_on or not self._extend_horizon():
                break
        if may_idle:
            self._idle_until(min(until_s, self._horizon_s), pace)
        return goes_on

    def finish(self, pace: Callable[[float], None] | None = None) -> None:
        """End the run, and cut off the activities under way.

        If no event is left before `duration_s`, the clock first moves on to that time.
        """
        clock = self.world.clock
        duration_s = self.world.mission.settings.duration_s
        if duration_s is not None and clock.next_s() > duration_s:
            self._idle_until(duration_s, pace)
        self._meter.abort_all()

    def state_of(self, satellite: str) -> SatelliteState:
        """Return a satellite's true state now: its power, the tasks that it holds, and its work."""
        world = self.world
        sending, processing = self._meter.activities_of(satellite)
        return SatelliteState(
            name=satellite,
            is_up=not world.faults.has_stopped(satellite),
            budget_w=world.budget_w(satellite),
            charge_j=world.batteries.charge_j(satellite, world.clock.now_s),
            tasks=list(world.ledger.tasks_at(satellite)),
            sending=sending.task if sending else None,
            sending_to=sending.action.to if sending else None,
            power_w=sending.power_w if sending else 0.0,
            processing=processing.task if processing else None,
        )

    def boot(self, node: str, reset: bool) -> messages.Boot:
        """Return the event that starts a node now, with its configuration."""
        return self._configs.boot(node, reset, self.world.clock.now_s)

    def sensors(self, node: str) -> messages.Sensors:
        """Return what a satellite measures now. The planner and the stations measure nothing."""
        if node == PLANNER or node in self.world.stations:
            return _NO_SENSORS
        return self.world.sensors(node, self._meter.sent_bits(node))

    def clock_offset_s(self, node: str) -> float:
        return self.world.faults.clock_offset_s(node)

    def perform(self, node: str, action: messages.Action) -> None:
        """Pass one action of a node to the medium or the meter, or else take it as a report."""
        match action:
            case messages.Send():
                self._medium.send(node, action)
            case messages.Transmit() if node != PLANNER:
                self._meter.transmit(node, action)
            case messages.Process() if node != PLANNER:
                self._meter.process(node, action)
            case messages.Retune():
                self._meter.retune(node, action)
            case messages.Pause():
                self._meter.pause(node)
            case _:
                self._reports.take(node, action)

    def watch_budget(self, node: str, budget_w: float | None) -> None:
        """Set a satellite's alarm for a power budget, or clear it with None."""
        self._budget_alarms.set(node, None if node == PLANNER else budget_w)

    def restarted(self, node: str, kept_state: bool, awaited: Collection[str]) -> None:
        """Log that someone restarted a node's program, stop the node's work, and enter what it has lost.

        The `awaited` tasks have not reached the node yet, so they are not lost with its state.
        """
        self.world.events.add("down", "its program ended", node)
        self.world.events.add("up", f"started again, {'with' if kept_state else 'without'} its state", node)
        self._meter.abort(node)
        if not kept_state:
            self.world.ledger.wiped(node, awaited)
        self.world.ledger.reset(node)

    def _idle_until(self, time_s: float, pace: Callable[[float], None] | None) -> None:
        """Move the clock on to a later time without any event, at the pace of the run."""
        if time_s > self.world.clock.now_s:
            if pace:
                pace(time_s)
            self.world.clock.idle_until(time_s)

    def _schedule_mission(self) -> None:
        """Put the mission's faults and tasks on the clock. Recorded injections come in at their times."""
        mission = self.world.mission
        injected_faults = len([one for one in mission.injections if one.fault is not None])
        injected_tasks = len([one for one in mission.injections if one.task is not None])
        for fault in mission.faults[: len(mission.faults) - injected_faults]:
            self._schedule_fault(self.world.faults.add(fault))
        orders = mission.orders[: len(mission.orders) - injected_tasks]
        accounts = [self.world.ledger.open_account(order) for order in orders]
        releases_s = [order.release_s for order in orders]
        self.world.clock.at_each(releases_s, lambda place: self._release(accounts[place]), Phase.RELEASE)
        for injection in mission.injections:
            self._schedule_injection(injection)

    def _schedule_injection(self, injection: Injection) -> str:
        """Register a script's fault or task, have it scheduled at the injection's time, and return its id."""
        world = self.world
        if injection.fault:
            incident = world.faults.add(injection.fault)
            world.clock.at(injection.time_s, partial(self._schedule_fault, incident), Phase.INJECTION)
            return incident.id
        order = world.mission.orders[len(world.ledger.accounts)]  # the first that has no account yet
        account = world.ledger.open_account(order)
        world.clock.at(injection.time_s, partial(self._schedule_task, account), Phase.INJECTION)
        return order.task.id

    def _schedule_fault(self, incident: Incident) -> None:
        """Put the beginning of a fault on the clock."""
        self.world.faults.expect()
        self.world.clock.at(incident.fault.at_s, partial(self._begin_fault, incident), Phase.FAULT)

    def _schedule_task(self, account: Account) -> None:
        """Put the release of a task on the clock."""
        self.world.clock.at(account.order.release_s, partial(self._release, account))

    def _extend_horizon(self) -> bool:
        """Postpone the end of a run without `duration_s` if work can still finish. Return whether it did."""
        world = self.world
        next_s = world.clock.next_s()
        if world.mission.settings.duration_s is not None or next_s == math.inf:
            return False
        is_charging = (
            self._budget_alarms.any_can_ring() and not world.mission.moving and world.ledger.holders()
        )
        horizon_s = world.ledger.progress_s + world.mission.settling_s
        if self._meter.is_making_progress() or is_charging:
            horizon_s = next_s + _RESTART_S
        if horizon_s <= self._horizon_s:
            return False
        self._horizon_s = horizon_s
        return True

    def _release(self, account: Account) -> None:
        """Start a task: tell the planner, if that is always in reach, and give the data to the source."""
        task = account.order.task
        self.world.ledger.released(account)
        self.world.events.add(
            "released", f"{task.size_bits:g} bits, due at {task.due_s:g} s", task.source, task.id
        )
        if self.world.mission.settings.planner.reach == "always":
            if not (self.world.faults.has_stopped(PLANNER) or self.world.mission.timed):
                self.world.checks.announced(task.id, task.source)
            self._deliver(PLANNER, messages.NewTask(task), [task.id])
        self._give_to_source(account)

    def _give_to_source(self, account: Account) -> None:
        """Give a task and its file to its source.

        A source that is down does not hear them, although its fault touches the task. It is given them again
        when it is back.
        """
        task = account.order.task
        payload = account.order.payload
        if self.world.faults.has_stopped(task.source):
            self._held_back[task.source].append(account)
        if payload:
            for index in range(chunk_count(payload)):
                self._deliver(task.source, messages.Capture(task.id, chunk_of(payload, index)), [])
        self._deliver(task.source, messages.NewTask(task), [task.id])

    def _deliver(self, node: str, event: messages.Event, tasks: list[str]) -> None:
        """Give a node an event, after noting which faults meet the `tasks` that the event concerns."""
        if self.world.faults.active:
            self._note_faults_met(node, tasks)
        self._nodes.deliver(node, event)

    def _note_faults_met(self, node: str, tasks: list[str]) -> None:
        """Note that some tasks have met the faults on a node.

        Any of those tasks, or of the node's own, whose next hop from the node is faulty has met that fault
        too.
        """
        world = self.world
        for incident in world.faults.at_node(node):
            incident.touch(tasks)
        if not world.faults.on_any_link:
            return
        for task, peer in world.checks.next_hops(node):
            if task in tasks or task in world.ledger.tasks_at(node):
                for incident in world.faults.on_link(node, peer):
                    incident.touch([task])

    def _begin_fault(self, incident: Incident) -> None:
        """Put a fault in force, stop the node that it stops, and schedule its end."""
        world = self.world
        fault = incident.fault
        duration_s = fault.duration_s
        if incident.node:
            incident.touch(world.ledger.tasks_at(incident.node))
        if node := stopped_by(fault):
            if fault.kind == "hang":
                duration_s = self._nodes.watchdog_s(node)
            elif fault.kind in ("reboot", "planner-restart"):
                duration_s = duration_s or _RESTART_S
            incident.touch(self._meter.cut_frames_to(node))
            if self._nodes.stop(node):
                world.events.add("down", "stopped", node)
            self._meter.abort(node)
            self._budget_alarms.set(node, None)
        world.faults.begin(incident)
        world.events.add("fault", f"{incident} begins", incident.node or "")
        self._meter.follow_change()
        if duration_s is not None:
            world.clock.at(world.clock.now_s + duration_s, partial(self._end_fault, incident), Phase.FAULT)

    def _end_fault(self, incident: Incident) -> None:
        """Lift a fault, tell the satellites that gain by that, and start the node that it stopped."""
        world = self.world
        world.faults.end(incident, world.clock.now_s)
        cause = ", as the watchdog resets the satellite" if incident.fault.kind == "hang" else ""
        world.events.add("fault", f"{incident} ends{cause}", incident.node or "")
        self._meter.follow_change()
        if incident.fault.kind == "power-cut" and incident.node:
            self._budget_alarms.check(incident.node)
        if incident.fault.kind in ("link-out", "station-out"):
            self._tell_holders_of_link(incident)
        if node := stopped_by(incident.fault):
            if self._nodes.start(node):
                world.events.add("up", "started again", node)
                world.checks.restarted(node)
                world.ledger.reset(node)
                self._nodes.boot(node, reset=True)
            for account in self._held_back.pop(node, ()):
                self._give_to_source(account)

    def _tell_holders_of_link(self, outage: Incident) -> None:
        """Send `changed` to each holder that can use the link or the station whose outage has just ended."""
        ends = outage.target
        for holder in self.world.ledger.holders():
            may_be_concerned = outage.fault.station or holder in ends
            if may_be_concerned and {holder, *self.world.links(holder)}.issuperset(ends):
                self._meter.tell_of_change(holder)
