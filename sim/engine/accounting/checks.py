"""The constraints, checked on what nodes do. Each method is one invariant."""

import math
from collections import defaultdict
from itertools import chain, pairwise

from common.limits import CHUNK_BITS
from common.physics.allocation import TIME_TOLERANCE_S
from common.protocol.packets import Data, Plan, Route
from sim.engine.accounting.event_log import EventLog
from sim.engine.accounting.ledger import Account, Ledger
from sim.engine.clock import Clock
from sim.model.mission.mission import Mission
from sim.model.results.model import Violation

_ROUNDING = 1 + 1e-9


class Checks:
    def __init__(self, mission: Mission, clock: Clock, events: EventLog, ledger: Ledger) -> None:
        self._violations: dict[tuple[str, str, str], Violation] = {}
        self.may_have_forgotten: set[str] = set()  # outside agents whose data a reset may have taken
        self._mission = mission
        self._clock = clock
        self._events = events
        self._ledger = ledger
        self._exclusive = not mission.settings.planner.share_relays
        self._versions: dict[str, int] = {}
        self._finished: set[str] = set()
        self._in_force: dict[str, dict[str, str]] = {}
        self._users: dict[str, dict[str, None]] = defaultdict(dict)
        self._heard: dict[str, dict[str, None]] = defaultdict(dict)
        self._issued: dict[str, set[tuple[str, str]]] = defaultdict(set)
        self._unplanned: dict[str, dict[str, None]] = defaultdict(dict)

    @property
    def violations(self) -> list[Violation]:
        return list(self._violations.values())

    def next_hops(self, satellite: str) -> list[tuple[str, str]]:
        """Each task that is routed over the satellite, and where to."""
        return [(task, self._in_force[task][satellite]) for task in self._users.get(satellite, ())]

    def announced(self, task: str, source: str) -> None:
        self._unplanned[source][task] = None

    def withdrawn(self, task: str) -> None:
        for satellite in self._in_force.pop(task, ()):
            self._users[satellite].pop(task, None)

    def left(self, task: str, satellite: str) -> None:
        """The satellite has told the planner that it is done with the task's route.

        More of the task may still come to it by a contact table, and that data does not hold the route.
        """
        if self._mission.timed and task in self._users[satellite] and not self._needs(task, satellite):
            del self._users[satellite][task]

    def finished(self, task: str, source: str) -> None:
        self.withdrawn(task)
        self._finished.add(task)
        self._issued.pop(task, None)
        self._unplanned[source].pop(task, None)

    def plan(self, satellite: str, plan: Plan) -> None:
        """C1 and C3, on each route as it leaves the planner."""
        for route in plan.routes:
            if route.task in self._finished or route.ways:  # a slot is checked as it is used
                continue
            for hops in (route.hops, route.fallback):
                self._issued[route.task].update(pairwise([satellite, *(hop.to for hop in hops)]))
            self._unplanned[satellite].pop(route.task, None)
            if route.version > self._versions.get(route.task, -1):
                self.withdrawn(route.task)
                self._versions[route.task], self._in_force[route.task] = route.version, {}
            if route.version == self._versions[route.task] and route.task in self._in_force:
                self._enter(satellite, route)

    def transmission(self, account: Account, satellite: str, to: str, data: Data) -> None:
        """C1 off the plan, C2, and that no data is left out."""
        task = account.order.task
        is_off_plan = task.id not in self._finished and (satellite, to) not in self._issued[task.id]
        if (
            self._exclusive
            and is_off_plan
            and not self._mission.timed
            and (other := self._claimant(to, task.id, sources=True))
        ):
            self.flag("C1", satellite, task.id, f"left its plan for {to}, which task {other} holds")
        if not account.has_had(satellite, data):
            self.flag("C2", satellite, task.id, "sent data that did not come to it from the source")
        owed_bits = data.share * task.size_bits
        if data.part == "processed":
            if account.processed_bits * _ROUNDING < owed_bits:
                self.flag("data", satellite, task.id, "sent as processed what its processor never worked on")
            owed_bits = 0.0 if task.processor else owed_bits / task.reduction
        if data.bits * _ROUNDING < owed_bits:
            self.flag("data", satellite, task.id, f"sent {data.bits:g} bits of {owed_bits:g}")
        if account.order.payload and not _is_true_to_its_file(account.order.payload, data):
            self.flag("data", satellite, task.id, "sent other bytes than those of its file")

    def storage(self, satellite: str, task: str) -> None:
        stored_bits, room_bits = self._ledger.stored_bits[satellite], self._mission.storage_bits(satellite)
        if stored_bits > room_bits * _ROUNDING and satellite not in self.may_have_forgotten:
            self.flag("storage", satellite, task, f"held {stored_bits:g} bits in a store of {room_bits:g}")

    def one_task_at_a_time(self, satellite: str, task: str, other: str | None) -> None:
        if self._exclusive and other not in (None, task):
            self.flag("C1", satellite, task, f"worked on it and on task {other} at once")

    def power_budget(self, satellite: str, task: str, used_w: float, budget_w: float) -> None:
        if used_w > budget_w * _ROUNDING:
            self.flag("C4", satellite, task, f"used {used_w:.6g} W of a budget of {budget_w:.6g} W")

    def amplifier(self, satellite: str, task: str, power_w: float, max_power_w: float) -> None:
        if power_w > max_power_w * _ROUNDING:
            self.flag(
                "C5", satellite, task, f"sent at {power_w:.6g} W, over the maximum of {max_power_w:g} W"
            )

    def processor_clock(self, satellite: str, task: str, frequency_hz: float) -> None:
        cpu = self._mission.physics_of(satellite).cpu
        in_range = cpu.min_frequency_hz / _ROUNDING <= frequency_hz <= cpu.max_frequency_hz * _ROUNDING
        if not in_range and frequency_hz != cpu.frequency_hz:
            self.flag("cpu", satellite, task, f"ran its processor at {frequency_hz:g} Hz, out of its range")

    def delivery(self, station: str, account: Account) -> None:
        """Exactly once, and C6. Where late data is kept, being late is a status and breaks no rule."""
        task = account.order.task
        if account.delivered_s is not None:
            self.flag("once", station, task.id, "was delivered a second time")
        elif self._clock.now_s > task.due_s + TIME_TOLERANCE_S and not self._mission.waiting:
            self.flag("C6", station, task.id, f"arrived {self._clock.now_s - task.due_s:.6g} s late")

    def flag(self, constraint: str, node: str, task: str, text: str) -> None:
        if (constraint, node, task) not in self._violations:
            self._violations[constraint, node, task] = Violation(
                constraint, self._clock.now_s, node, task, text
            )
            self._events.add("violation", f"{constraint}: {text}", node, task)

    def _enter(self, satellite: str, route: Route) -> None:
        network, next_hops = self._mission.network, self._in_force[route.task]
        path = [satellite, *(hop.to for hop in route.hops)]
        if path[-1] not in network.stations:
            self.flag("C3", satellite, route.task, f"its route ends at {path[-1]}, which is no station")
            return
        account = self._ledger.accounts.get(route.task)
        for node, to in pairwise(path):
            # A task that comes to a satellite after the route was made has to wait its turn.
            is_new_relay = node not in next_hops and not (account and account.has_visited(node))
            is_new_user = self._exclusive and node not in next_hops
            if is_new_user and (other := self._claimant(node, route.task, sources=is_new_relay)):
                self.flag("C1", node, route.task, f"is on its route while task {other} holds it")
            next_hops[node], self._users[node][route.task] = to, None
        antennas = network.antennas[network.index[path[-1]] - len(network.satellites)]
        if antennas is not None:
            heard = self._heard[path[-1]]
            heard[path[-2]] = None
            for sender in list(heard) if len(heard) > antennas else ():
                if not any(
                    to == path[-1] and self._needs(task, sender) for task, to in self.next_hops(sender)
                ):
                    del heard[sender]
            if len(heard) > antennas:
                self.flag("antennas", path[-1], route.task, f"more routes end here than its {antennas}")

    def _claimant(self, satellite: str, task: str, sources: bool) -> str | None:
        """Another task that holds the satellite, by its route or, with `sources`, by waiting there."""
        routed = (other for other in self._users[satellite] if self._needs(other, satellite))
        return next(
            (
                other
                for other in chain(routed, self._unplanned[satellite] if sources else ())
                if other != task
            ),
            None,
        )

    def _needs(self, task: str, satellite: str) -> bool:
        """Whether data of the task is at the satellite, or still has it ahead on its route."""
        account, next_hops = self._ledger.accounts.get(task), self._in_force[task]
        if account is None or not account.has_visited(satellite):
            return True
        for node in account.holders():
            for _ in next_hops:
                if node == satellite:
                    return True
                node = next_hops.get(node, "")
        return False


def _is_true_to_its_file(file: bytes, data: Data) -> bool:
    """A product's bytes are not known here, but it must have as many as it claims."""
    start, end = data.range
    if not data.payload:
        return data.part == "processed" and data.bits <= 1
    fits = data.is_fragment or data.chunks == math.ceil(data.bits / CHUNK_BITS)
    fits &= data.is_fragment or end == min(start + CHUNK_BITS, data.bits)
    return fits and (data.part == "processed" or data.payload == file[int(start) // 8 : int(end) // 8])
