"""A run that a script steps, inspects and disturbs."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from common.errors import InputError
from common.protocol.messages import LinkReading
from sim.engine.accounting.outcome import task_results
from sim.engine.harness import SatelliteState
from sim.model.mission.injection import Injection, fault_from, task_from
from sim.model.mission.opening import PolicyChoice, ScenarioSource, gather_overrides, open_mission
from sim.model.mission.tasks import require_satellite
from sim.model.results.guard import OverwriteGuard, inputs_of
from sim.model.results.model import Event, Mode, Result, TaskResult
from sim.model.results.products import Products
from sim.runtime.emulate import Emulation, Launch

_PathLike = str | os.PathLike[str]


class Session:
    """Entering it starts the nodes. Leaving it ends them, and the run too, wherever that stands."""

    def __init__(
        self,
        scenario: ScenarioSource,
        *,
        mode: Mode = "processes",
        policy: PolicyChoice = None,
        routing: str | None = None,
        seed: int | None = None,
        overrides: Mapping[str, Any] | None = None,
        workers: int | None = None,
        timeout_s: float = Launch.timeout_s,
        speed: float = Launch.speed,
        external: str | Sequence[str] = (),
        listen: str | Sequence[str] = (),
        wait_s: float = Launch.wait_s,
        keys: _PathLike | None = None,
        products: _PathLike | None = None,
        record: _PathLike | None = None,
        compact: bool = False,
        telemetry: str | int | None = None,
        allow_code: bool = False,
    ) -> None:
        mission = open_mission(scenario, gather_overrides(overrides, policy, routing, seed), allow_code)
        folder, recording, keys_folder = (
            None if path is None else Path(path) for path in (products, record, keys)
        )
        self.guard = OverwriteGuard(inputs_of(mission))
        for path, kind in ((recording, "recording"), (folder, "products")):
            if path:
                self.guard.claim(path, kind)
        outside = tuple(name.strip() for names in _listed(external) for name in names.split(","))
        how = Launch(mode, workers, timeout_s, speed, outside, _listed(listen), wait_s, keys_folder)
        self.emulation = Emulation(
            mission, how, (), Products(mission, folder, self.guard), recording, compact, telemetry
        )
        self._exit = ExitStack()

    def __enter__(self) -> Self:
        self._exit.enter_context(self.emulation)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._exit.__exit__(kind, error, trace)

    @property
    def now_s(self) -> float:
        return self.emulation.harness.world.clock.now_s

    def step(self) -> bool:
        """Run the next instant at which anything happens. False if there is none before the run's end."""
        return self.emulation.step(math.inf)

    def run(
        self, until: float | Callable[[Self], object] | None = None, *, within_s: float = math.inf
    ) -> bool:
        """Run to a time, until a condition holds, or to the end. False if the end or `within_s` is first."""
        if math.isnan(within_s):
            raise InputError("within_s must be a number of seconds, not nan")
        limit_s = self.now_s + within_s
        if until is None:
            goes_on = self.emulation.run_to(limit_s)
            duration_s = self.emulation.mission.settings.duration_s
            return not goes_on and (duration_s is None or limit_s >= duration_s)
        if callable(until):
            while not until(self):
                if not self.emulation.step(limit_s):
                    self.emulation.run_to(limit_s)
                    return bool(until(self))
            return True
        if not until >= self.now_s:
            raise InputError(f"time cannot go back from {self.now_s:g} s to {until:g} s")
        self.emulation.run_to(min(until, limit_s))
        return self.now_s >= until

    def finish(self) -> Result:
        """Run to the end."""
        return self.emulation.finish()

    @property
    def tasks(self) -> list[TaskResult]:
        """As they stand now. A job that is under way is not in a timeline yet."""
        return task_results(self.emulation.harness.world, self.emulation.products.described)

    def task(self, task_id: str) -> TaskResult:
        world = self.emulation.harness.world
        if task_id not in world.ledger.accounts:
            raise InputError(f"there is no task {task_id!r}")
        return task_results(world, self.emulation.products.described, task_id)[0]

    @property
    def events(self) -> list[Event]:
        return list(self.emulation.harness.world.events.kept)

    def satellite(self, name: str) -> SatelliteState:
        return self.emulation.harness.state_of(self._known(name))

    def links(self, satellite: str) -> dict[str, LinkReading]:
        """Those that are up now, by peer."""
        return dict(self.emulation.harness.world.links(self._known(satellite)))

    def inject_fault(self, kind: str, **keys: Any) -> str:
        """Takes the keys of a scenario's fault, and returns its id. Without `at_s` it begins now."""
        mission = self.emulation.mission
        fault = fault_from(mission.scenario, {"kind": kind, "at_s": self.now_s} | keys)
        return self.emulation.inject(Injection(self.now_s, fault=fault))

    def inject_task(self, source: str | int, **keys: Any) -> str:
        """Takes the keys of a scenario's task, and returns its id. Without `release_s` it is released now."""
        mission = self.emulation.mission
        task = task_from(mission.scenario, {"source": source, "release_s": self.now_s} | keys)
        return self.emulation.inject(Injection(self.now_s, task=task))

    def _known(self, satellite: str) -> str:
        require_satellite(self.emulation.mission.scenario, self.emulation.mission.network, (), satellite)
        return satellite


def _listed(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)
