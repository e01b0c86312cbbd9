"""The stations' processors. Where a station has only so many, the earliest deadline goes first."""

import math
from collections import defaultdict
from functools import partial

from common.physics.allocation import TIME_TOLERANCE_S
from common.protocol.messages import Processed
from common.queues import PriorityQueue
from sim.engine.activities import Processing
from sim.engine.medium import Deliver
from sim.engine.world import World


class GroundProcessors:
    """Runs the jobs of every station."""

    def __init__(self, world: World, deliver: Deliver) -> None:
        self._world = world
        self._deliver = deliver
        self._count = world.mission.settings.ground.processors or math.inf
        self._running: dict[str, dict[Processing, None]] = defaultdict(dict)
        # Each job is ranked by whether it is known to be late, and then by its deadline.
        self._queues: dict[str, PriorityQueue[Processing]] = defaultdict(PriorityQueue)

    def is_busy(self) -> bool:
        """Return whether any station is running a job."""
        return any(self._running.values())

    def add(self, job: Processing) -> None:
        """Start a job, or queue it if all of its station's processors are busy."""
        if len(self._running[job.span.node]) < self._count:
            self._start(job)
        else:
            self._queues[job.span.node].put(job, (False, job.account.order.task.due_s))

    def abort_all(self) -> None:
        """Stop every running job, and enter what it has done in the ledger."""
        now_s = self._world.clock.now_s
        for jobs in self._running.values():
            for job in jobs:
                job.settle(now_s)
                self._world.ledger.add_computation(job.account, job.close(now_s))
        self._running.clear()

    def _take_next(self, station: str) -> Processing | None:
        """Take the next job off a station's queue. Under contact routing, jobs that must be late go last."""
        queue = self._queues[station]
        now_s = self._world.clock.now_s
        while job := queue.first():
            is_known_late, due_s = queue.least()
            end_s = now_s + self._world.mission.physics.cpu.ground_time_s(job.bits)
            if is_known_late or end_s <= due_s + TIME_TOLERANCE_S or not self._world.mission.timed:
                queue.discard(job)
                return job
            queue.put(job, (True, due_s))
        return None

    def _start(self, job: Processing) -> None:
        """Begin a job on one of its station's processors, and schedule its end."""
        job.start_at_station(self._world.clock.now_s, self._world.mission.physics.cpu)
        self._running[job.span.node][job] = None
        job.schedule_end(self._world.clock, partial(self._finish, job))

    def _finish(self, job: Processing) -> None:
        """Enter a finished job in the ledger, start the station's next job, and tell the station."""
        station = job.span.node
        now_s = self._world.clock.now_s
        job.settle(now_s, finished=True)
        del self._running[station][job]
        self._world.ledger.add_computation(job.account, job.close(now_s))
        if following := self._take_next(station):
            self._start(following)
        self._deliver(station, Processed(job.task), [job.task])
