"""One run of a mission, in any mode."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from common.errors import InputError
from sim.engine.harness import Harness
from sim.engine.interfaces import Observer
from sim.engine.outcome import conclude
from sim.launch.cores import core_factories
from sim.launch.local import LocalFleet
from sim.launch.processes import ProcessFleet, launch
from sim.mission.mission import Mission
from sim.results.model import Mode, Result
from sim.results.products import Products


@dataclass(frozen=True)
class Launch:
    """How the nodes run. `timeout_s` is the wall-clock time after which a silent node counts as hung."""

    mode: Mode = "processes"
    workers: int | None = None
    timeout_s: float = 20.0
    speed: float = 1.0
    external: tuple[str, ...] = ()
    listen: tuple[str, ...] = ()
    wait_s: float = 120.0
    keys: Path | None = None
    insecure: bool = False


def emulate(
    mission: Mission, how: Launch, observers: Sequence[Observer] = (), products: Products | None = None
) -> Result:
    products = products or Products(mission)
    with _fleet(mission, how) as fleet:
        harness = Harness(mission, fleet, observers, products.keep)
        harness.run()
    return conclude(harness.world, products.described, how.mode, fleet.processes)


def _fleet(mission: Mission, how: Launch) -> AbstractContextManager[LocalFleet | ProcessFleet]:
    if how.workers is not None and how.workers < 1:
        raise InputError(f"workers must be 1 or more, not {how.workers}")
    if how.mode == "inproc":
        return nullcontext(LocalFleet(core_factories(mission.runs_user_code)))
    if how.mode == "processes":
        return launch(mission.network.satellites, how.workers, mission.runs_user_code, how.timeout_s)
    raise InputError(f"unknown mode {how.mode!r}")
