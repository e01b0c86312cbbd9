"""Works out why a task got no route, in a run whose tasks do not wait."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

from sim.engine.accounting.causes.paths import PathFinder
from sim.model.mission.mission import Mission
from sim.model.results.model import Cause, TaskResult

# The links of an instant are looked for over this long.
_INSTANT_S = 1e-3


class Refusals:
    """Judges an unroutable task by the routes that the other tasks were given."""

    def __init__(self, mission: Mission, tasks: Sequence[TaskResult], finder: PathFinder) -> None:
        self._mission = mission
        self._finder = finder
        self._antennas = dict(zip(mission.network.stations, mission.network.antennas, strict=True))
        self._releases = {(task.source, task.release_s) for task in tasks}
        self._routed_over: dict[str, list[TaskResult]] = defaultdict(list)
        for task in tasks:
            for node in task.route:
                self._routed_over[node].append(task)
        self._are_all_full = cache(self._find_whether_all_are_full)

    def cause_of(self, task: TaskResult) -> tuple[Cause, str]:
        """Return why a task got no route, as a cause and the node on its shortest route where that arose."""
        mission = self._mission
        now_s = task.release_s
        uses_relays = mission.policies[mission.policy_of(task.source)].uses_relays
        paths = self._finder.paths(task.source, 0.0, now_s, now_s + _INSTANT_S, uses_relays)
        if not paths.downlinks:
            cause: Cause = "contact" if paths.is_complete else "airtime"
            return cause, task.source
        *satellites, station = paths.route
        taken = [one for one in satellites if self._is_taken(one, task)]
        lacks_antenna = task.source not in taken and self._is_full(station, now_s)
        if lacks_antenna and (not taken or self._are_all_full(now_s)):
            return "antenna", station
        return ("airtime", taken[0]) if taken else ("contact", task.source)

    def _is_taken(self, satellite: str, task: TaskResult) -> bool:
        """Return whether C1 kept a task from a satellite, which had another's route or a task of its own."""
        if self._mission.settings.planner.share_relays:
            return False
        has_own_task = satellite != task.source and (satellite, task.release_s) in self._releases
        return has_own_task or any(one.id != task.id for one in self._routed(satellite, task.release_s))

    def _is_full(self, station: str, now_s: float) -> bool:
        """Return whether as many satellites were routed to a station at a time as it has antennas."""
        antennas = self._antennas[station]
        if antennas is None:
            return False
        senders = {task.route[-2] for task in self._routed(station, now_s)}
        return len(senders) >= antennas

    def _find_whether_all_are_full(self, now_s: float) -> bool:
        """Return whether every station that sees a satellite had all of its antennas taken."""
        network = self._mission.network
        links = network.snapshot(now_s if self._mission.moving else 0.0)
        in_view = set(links.b[links.b >= links.satellites].tolist())
        return all(self._is_full(network.names[station], now_s) for station in in_view)

    def _routed(self, node: str, now_s: float) -> list[TaskResult]:
        """Return the tasks routed over a node that had been released and were not yet overdue at a time."""
        return [one for one in self._routed_over[node] if one.release_s <= now_s <= one.due_s]
