"""Every agent and the planner in a process of its own, or agents sharing workers."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager

from common.protocol.packets import PLANNER
from sim.engine.faults import stopped_by
from sim.engine.interfaces import Answer
from sim.model.mission.mission import Mission
from sim.runtime.launch.hub import Hub
from sim.runtime.launch.workers import Workers, share_out

# Starting Python and importing scipy on a busy machine can take longer than any step.
_MIN_START_TIMEOUT_S = 30.0


class ProcessFleet:
    """A fleet of worker processes. A fault kills the process of a `mortal` node that has its own."""

    def __init__(self, workers: Workers, hub: Hub, timeout_s: float, mortal: Collection[str]) -> None:
        self.processes = len(workers.groups)
        self._workers = workers
        self._hub = hub
        self._timeout_s = timeout_s
        # A shared worker is not killed for one agent: there, a boot replaces the core from stored state.
        # Nor is one whose state is in memory, which only an injected fault can stop.
        self._alone = {
            group[0]: worker
            for worker, group in enumerate(workers.groups)
            if len(group) == 1 and group[0] in mortal
        }

    def start(self, workers: Sequence[int]) -> None:
        for worker in workers:
            self._workers.start(worker)
        nodes = [node for worker in workers for node in self._workers.groups[worker]]
        self._hub.await_nodes(nodes, max(self._timeout_s, _MIN_START_TIMEOUT_S))

    def exchange(self, node: str, step: bytes) -> Answer:
        return Answer(self._hub.exchange(node, step, self._timeout_s))

    def power_off(self, node: str) -> None:
        if node in self._alone:
            self._workers.kill(self._alone[node])
            self._hub.forget(node)

    def power_on(self, node: str) -> None:
        if node in self._alone:
            self.start([self._alone[node]])

    def check(self) -> None:
        """Raise if a process has died."""
        self._hub.check_alarm()


@contextmanager
def launch(
    mission: Mission, outside: Collection[str], workers: int | None, timeout_s: float
) -> Iterator[ProcessFleet]:
    """Start every node that is not `outside`."""
    satellites = [name for name in mission.network.satellites if name not in outside]
    groups = share_out(satellites, workers)
    if PLANNER not in outside:
        groups.insert(0, [PLANNER])
    mortal = {node for fault in mission.faults if (node := stopped_by(fault))}
    with (
        closing(Workers(groups, mortal, mission.runs_user_code)) as pool,
        closing(Hub(pool.endpoint, pool.fd, pool.raise_for_deaths)) as hub,
    ):
        fleet = ProcessFleet(pool, hub, timeout_s, mortal)
        fleet.start(range(len(groups)))
        yield fleet
        fleet.check()
