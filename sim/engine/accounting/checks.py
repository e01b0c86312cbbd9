"""The constraints, checked on what nodes do. Each method is one invariant."""

import math
from collections import defaultdict
from itertools import pairwise

from common.limits import CHUNK_BITS
from common.physics.allocation import TIME_TOLERANCE_S
from common.protocol.packets import Data, Plan
from common.protocol.ranges import size_bits, union
from sim.engine.accounting.event_log import EventLog
from sim.engine.accounting.ledger import Account, Ledger
from sim.engine.clock import Clock
from sim.model.mission.mission import Mission
from sim.model.results.model import Violation

_TOLERANCE_FACTOR = 1 + 1e-9


class Checks:
    """Follows the routes that the planner gives out and the work that nodes do, and flags violations."""

    def __init__(self, mission: Mission, clock: Clock, events: EventLog, ledger: Ledger) -> None:
        self._violations: dict[tuple[str, str, str], Violation] = {}
        self._may_have_forgotten: set[str] = set()
        self._mission = mission
        self._clock = clock
        self._events = events
        self._ledger = ledger
        self._exclusive = not mission.settings.planner.share_relays
        self._antennas = dict(zip(mission.network.stations, mission.network.antennas, strict=True))
        self._finished: set[str] = set()
        # By task: its newest route's version, that route's next hops, and every hop that it was ever given.
        self._versions: dict[str, int] = {}
        self._in_force: dict[str, dict[str, str]] = {}
        self._issued: dict[str, set[tuple[str, str]]] = defaultdict(set)
        # By satellite: the tasks that are routed over it, and those that wait there for a first route.
        self._users: dict[str, dict[str, None]] = defaultdict(dict)
        self._unplanned: dict[str, dict[str, None]] = defaultdict(dict)
        # By station: the satellites whose routes end there.
        self._heard: dict[str, dict[str, None]] = defaultdict(dict)

    @property
    def violations(self) -> list[Violation]:
        return list(self._violations.values())

    def next_hops(self, satellite: str) -> list[tuple[str, str]]:
        """Return each task that is routed over a satellite, with its next hop from there."""
        return [(task, self._in_force[task][satellite]) for task in self._users.get(satellite, ())]

    def announced(self, task: str, source: str) -> None:
        """Note that the planner has been told of a task, which occupies its source until it has a route."""
        self._unplanned[source][task] = None

    def restarted(self, node: str) -> None:
        """Note that a node has been reset.

        An outside agent may have lost its data by that, so its storage is no longer checked.
        """
        if node in self._mission.declared:
            self._may_have_forgotten.add(node)

    def withdrawn(self, task: str) -> None:
        """Note that a task's route is no longer in force."""
        for satellite in self._in_force.pop(task, ()):
            self._users[satellite].pop(task, None)

    def left(self, task: str, satellite: str) -> None:
        """Take a satellite off a task's route, once it has told the planner that it is done with the task.

        This applies only under contact routing, and only if no data of the task still needs the satellite.
        More of the task may come by a contact table, but that data does not occupy the route.
        """
        if self._mission.timed and task in self._users[satellite] and not self._still_needs(task, satellite):
            del self._users[satellite][task]

    def finished(self, task: str, source: str) -> None:
        """Note that a task is down or given up, so that it occupies no satellite any more."""
        self.withdrawn(task)
        self._finished.add(task)
        self._issued.pop(task, None)
        self._unplanned[source].pop(task, None)

    def plan(self, satellite: str, plan: Plan) -> None:
        """Put in force the routes for the instant in a plan for a satellite, and check them for C1 and C3."""
        for route in plan.routes:
            if route.task in self._finished or route.ways:  # a slot is checked as it is used
                continue
            path = [satellite] + [hop.to for hop in route.hops]
            fallback = [satellite] + [hop.to for hop in route.fallback]
            self._issued[route.task].update(pairwise(path), pairwise(fallback))
            self._unplanned[satellite].pop(route.task, None)
            if route.version > self._versions.get(route.task, -1):
                self.withdrawn(route.task)
                self._versions[route.task] = route.version
                self._in_force[route.task] = {}
            if route.version == self._versions[route.task] and route.task in self._in_force:
                self._put_in_force(route.task, path)

    def transmission(self, account: Account, satellite: str, to: str, data: Data) -> None:
        """Check a frame of data that a satellite begins to send, and flag each rule that it breaks.

        A frame that leaves its plan must not go to an occupied satellite (C1). The sender must have had the
        data (C2). A product must have been processed, no bits may be left out, and a file's bytes must be its
        own.
        """
        task = account.order.task
        is_off_plan = task.id not in self._finished and (satellite, to) not in self._issued[task.id]
        if self._exclusive and is_off_plan and not self._mission.timed:
            other = self._other_occupant(to, task.id, counts_waiting=True)
            if other:
                self.flag("C1", satellite, task.id, f"left its plan for {to}, which task {other} holds")
        if not account.has_had(satellite, data):
            self.flag("C2", satellite, task.id, "sent data that did not come to it from the source")
        owed_bits = data.share * task.size_bits
        if data.part == "processed":
            if not _has_been_processed(account, satellite, data):
                self.flag("data", satellite, task.id, "sent as processed what its processor never worked on")
            owed_bits = 0.0 if task.processor else owed_bits / task.reduction
        if data.bits * _TOLERANCE_FACTOR < owed_bits:
            self.flag("data", satellite, task.id, f"sent {data.bits:g} bits of {owed_bits:g}")
        if account.order.payload and not _is_true_to_its_file(account.order.payload, data):
            self.flag("data", satellite, task.id, "sent other bytes than those of its file")

    def storage(self, satellite: str, task: str) -> None:
        """Flag a violation if a satellite now holds more bits than its store has room for."""
        stored_bits = self._ledger.stored_bits[satellite]
        room_bits = self._mission.storage_bits(satellite)
        if stored_bits > room_bits * _TOLERANCE_FACTOR and satellite not in self._may_have_forgotten:
            self.flag("storage", satellite, task, f"held {stored_bits:g} bits in a store of {room_bits:g}")

    def one_task_at_a_time(self, satellite: str, task: str, other: str | None) -> None:
        """Flag C1 if a satellite begins work on a task while it is working on the task `other`."""
        if self._exclusive and other not in (None, task):
            self.flag("C1", satellite, task, f"worked on it and on task {other} at once")

    def power_budget(self, satellite: str, task: str, used_w: float, budget_w: float) -> None:
        """Flag C4 if a satellite uses more power than its budget."""
        if used_w > budget_w * _TOLERANCE_FACTOR:
            self.flag("C4", satellite, task, f"used {used_w:.6g} W of a budget of {budget_w:.6g} W")

    def amplifier_limit(self, satellite: str, task: str, power_w: float, max_power_w: float) -> None:
        """Flag C5 if a satellite radiates more than its amplifier can."""
        if power_w > max_power_w * _TOLERANCE_FACTOR:
            self.flag(
                "C5", satellite, task, f"sent at {power_w:.6g} W, over the maximum of {max_power_w:g} W"
            )

    def processor_clock(self, satellite: str, task: str, frequency_hz: float) -> None:
        """Flag a violation if a satellite processes without a processor, or at a clock out of its range."""
        cpu = self._mission.physics_of(satellite).cpu
        in_range = (
            cpu.min_frequency_hz / _TOLERANCE_FACTOR
            <= frequency_hz
            <= cpu.max_frequency_hz * _TOLERANCE_FACTOR
        )
        if not self._mission.has_processor(satellite):
            self.flag("cpu", satellite, task, "processed it, and has no processor")
        elif not in_range and frequency_hz != cpu.frequency_hz:
            self.flag("cpu", satellite, task, f"ran its processor at {frequency_hz:g} Hz, out of its range")

    def delivery(self, station: str, account: Account) -> None:
        """Flag a task that is delivered a second time, or that is late (C6) in a run without waiting."""
        task = account.order.task
        if account.delivered_s is not None:
            self.flag("once", station, task.id, "was delivered a second time")
        elif self._clock.now_s > task.due_s + TIME_TOLERANCE_S and not self._mission.waiting:
            self.flag("C6", station, task.id, f"arrived {self._clock.now_s - task.due_s:.6g} s late")

    def flag(self, constraint: str, node: str, task: str, text: str) -> None:
        """Record a violation, once for each constraint, node and task."""
        if (constraint, node, task) not in self._violations:
            self._violations[constraint, node, task] = Violation(
                constraint, self._clock.now_s, node, task, text
            )
            self._events.add("violation", f"{constraint}: {text}", node, task)

    def _put_in_force(self, task: str, path: list[str]) -> None:
        """Record a path as a task's route from its first satellite on, and check C1, C3 and the antennas."""
        if path[-1] not in self._antennas:
            self.flag("C3", path[0], task, f"its route ends at {path[-1]}, which is no station")
            return
        account = self._ledger.accounts.get(task)
        next_hops = self._in_force[task]
        for node, to in pairwise(path):
            if self._exclusive and node not in next_hops:
                # A task that comes to a satellite after the route was made has to wait its turn.
                is_new_relay = not (account and account.has_visited(node))
                other = self._other_occupant(node, task, counts_waiting=is_new_relay)
                if other:
                    self.flag("C1", node, task, f"is on its route while task {other} holds it")
            next_hops[node] = to
            self._users[node][task] = None
        antennas = self._antennas[path[-1]]
        if antennas is not None:
            self._check_antennas(task, path[-2], path[-1], antennas)

    def _check_antennas(self, task: str, satellite: str, station: str, antennas: int) -> None:
        """Note that a satellite is routed to a station, and flag it if the station has too few antennas."""
        heard = self._heard[station]
        heard[satellite] = None
        if len(heard) <= antennas:
            return
        for sender in list(heard):
            if not any(
                to == station and self._still_needs(other, sender) for other, to in self.next_hops(sender)
            ):
                del heard[sender]
        if len(heard) > antennas:
            self.flag("antennas", station, task, f"more routes end here than its {antennas}")

    def _other_occupant(self, satellite: str, task: str, counts_waiting: bool) -> str | None:
        """Return a task other than this one that occupies a satellite, or None if there is none.

        A task occupies the satellites that its route still needs. With `counts_waiting`, a task that waits
        for its first route occupies its source too.
        """
        for other in self._users[satellite]:
            if other != task and self._still_needs(other, satellite):
                return other
        if counts_waiting:
            for other in self._unplanned[satellite]:
                if other != task:
                    return other
        return None

    def _still_needs(self, task: str, satellite: str) -> bool:
        """Return whether data of a task is at a satellite, or still has that satellite ahead on its route."""
        account = self._ledger.accounts.get(task)
        next_hops = self._in_force[task]
        if account is None or not account.has_visited(satellite):
            return True
        for node in account.holders():
            for _ in next_hops:  # follow the route from this holder, for at most its length
                if node == satellite:
                    return True
                node = next_hops.get(node, "")
        return False


def _has_been_processed(account: Account, satellite: str, data: Data) -> bool:
    """Return whether enough processing has been metered to account for a frame of a product."""
    task = account.order.task
    if not account.is_helping(satellite if data.hop == 0 else task.source):
        return account.processed_bits * _TOLERANCE_FACTOR >= data.share * task.size_bits
    if data.hop:  # it came from a helper, whose own frame was checked
        return True
    sent = union(account.sent.get((data.part, satellite, 0), ()), [data.range])
    # Each range may begin up to one bit of the product early.
    owed_bits = task.size_bits if task.processor else (size_bits(sent) - len(sent)) * task.reduction
    return account.worked_bits.get(satellite, 0.0) * _TOLERANCE_FACTOR >= owed_bits


def _is_true_to_its_file(file: bytes, data: Data) -> bool:
    """Return whether a frame of a task that has a file carries the right bytes.

    A product's bytes are not known here, so only their number is checked.
    """
    start, end = data.range
    if not data.payload:
        return data.part == "processed" and data.bits <= 1
    is_chunk = data.chunks == math.ceil(data.bits / CHUNK_BITS) and end == min(start + CHUNK_BITS, data.bits)
    if not (data.is_fragment or is_chunk):
        return False
    return data.part == "processed" or data.payload == file[int(start) // 8 : int(end) // 8]
