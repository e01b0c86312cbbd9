"""Starting all the nodes of a run, wherever they live."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from typing import NamedTuple

from common.errors import InputError
from sim.engine.interfaces import Fleet
from sim.model.mission.mission import Mission
from sim.runtime.launch.cores import core_factories
from sim.runtime.launch.local import LocalFleet
from sim.runtime.launch.options import Launch
from sim.runtime.launch.processes import ProcessFleet, launch
from sim.runtime.outside.attach import choose_groups
from sim.runtime.outside.attachment import Attachment, attached
from sim.runtime.outside.fleet import MixedFleet
from sim.runtime.realtime import RealTime


class StartedNodes(NamedTuple):
    """A fleet that is ready for its first step. Its `mission` has what the outside agents declared."""

    mission: Mission
    fleet: Fleet
    processes: int = 1
    real_time: RealTime | None = None


@contextmanager
def started_nodes(
    mission: Mission, how: Launch, attachment: Attachment | None = None
) -> Iterator[StartedNodes]:
    """Start the emulated nodes, wait for the outside ones, and end them all afterwards.

    A caller that holds programs to a recording brings their `attachment`. It outlasts the run, and a restart
    of one of its programs ends the run.
    """
    allows_restarts = attachment is None
    with ExitStack() as stack:
        if how.external and attachment is None:
            groups = choose_groups(how.external, mission.network)
            attachment = stack.enter_context(attached(groups, how, mission.runs_user_code))
        inside = stack.enter_context(_emulated_fleet(mission, how, attachment.nodes if attachment else ()))
        fleet: Fleet = inside
        processes = inside.processes
        pause: Callable[[float], object] = partial(_sleep, inside.check)
        if attachment:
            stack.enter_context(attachment.also_checking(inside.check))
            attachment.begin_run()
            mission = attachment.declared_in(mission)
            fleet = MixedFleet(inside, attachment, allows_restarts)
            processes += attachment.processes
            pause = attachment.gateway.serve
        real_time = RealTime(fleet, how.speed, pause) if how.mode == "realtime" else None
        yield StartedNodes(mission, real_time or fleet, processes, real_time)


def _emulated_fleet(
    mission: Mission, how: Launch, outside: Collection[str]
) -> AbstractContextManager[LocalFleet | ProcessFleet]:
    if how.mode == "inproc":
        return nullcontext(LocalFleet(core_factories(mission.runs_user_code)))
    for policy in mission.policies:
        if policy.startswith("__main__:"):
            raise InputError(
                f"another process cannot import {policy}: move it to a module, or use mode inproc"
            )
    return launch(mission, outside, how.workers, how.timeout_s)


def _sleep(check: Callable[[], None], duration_s: float) -> None:
    check()
    time.sleep(duration_s)
