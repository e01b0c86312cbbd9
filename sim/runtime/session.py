"""A run from its start to its result. A script may step, inspect and disturb it on the way."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from common.collector import collecting_seldom
from common.errors import InputError
from common.logs import log
from common.protocol.messages import LinkReading
from sim.engine.accounting.outcome import conclude, task_results
from sim.engine.harness import Harness, SatelliteState
from sim.engine.interfaces import Fleet, Observer
from sim.engine.world import World
from sim.model.mission.advice import advice_for
from sim.model.mission.injection import Injection, fault_from, task_from
from sim.model.mission.mission import Mission
from sim.model.mission.opening import PolicyChoice, ScenarioSource, gather_overrides, open_mission
from sim.model.mission.tasks import require_satellite
from sim.model.results.guard import OverwriteGuard, inputs_of
from sim.model.results.model import Event, Mode, Result, TaskResult
from sim.model.results.products import Products
from sim.runtime.launch.options import TIMEOUT_S, WAIT_S, Command, Launch
from sim.runtime.launch.start import StartedNodes, started_nodes
from sim.runtime.outside.attach import outside_nodes
from sim.runtime.outside.attachment import Attachment

_PathLike = str | os.PathLike[str]
# Called with the time of each event before that event happens.
Pace = Callable[[float], None]


@dataclass(frozen=True)
class _Setup:
    """The arguments of `Session.of`."""

    mission: Mission
    how: Launch
    observers: Sequence[Observer]
    products: Products
    recording: Path | None = None
    compact: bool = False
    telemetry: str | int | None = None
    fleet: Fleet | None = None
    attachment: Attachment | None = None
    pace: Pace | None = None


class Session:
    """One run of a scenario. Entering it starts the nodes. Leaving it ends them, and the run as it stands."""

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
        timeout_s: float = TIMEOUT_S,
        speed: float = 1.0,
        external: str | Sequence[str] = (),
        listen: str | Sequence[str] = (),
        command: Command | None = None,
        wait_s: float = WAIT_S,
        keys: _PathLike | None = None,
        products: _PathLike | None = None,
        record: _PathLike | None = None,
        compact: bool = False,
        telemetry: str | int | None = None,
        allow_code: bool = False,
    ) -> None:
        mission = open_mission(scenario, gather_overrides(overrides, policy, routing, seed), allow_code)
        folder = None if products is None else Path(products)
        recording = None if record is None else Path(record)
        self.guard = OverwriteGuard(inputs_of(mission))
        for path, kind in ((recording, "recording"), (folder, "products")):
            if path:
                self.guard.claim(path, kind)
        how = Launch.of(
            mode, workers=workers, timeout_s=timeout_s, speed=speed, external=external, listen=listen,
            wait_s=wait_s, keys=keys, command=command,
        )  # fmt: skip
        kept = Products(mission, folder, self.guard)
        self._prepare(_Setup(mission, how, (), kept, recording, compact, telemetry))

    @classmethod
    def of(
        cls,
        mission: Mission,
        how: Launch,
        observers: Sequence[Observer] = (),
        *,
        products: Products | None = None,
        recording: Path | None = None,
        compact: bool = False,
        telemetry: str | int | None = None,
        fleet: Fleet | None = None,
        attachment: Attachment | None = None,
        pace: Pace | None = None,
    ) -> Self:
        """Make a session of a mission that is resolved already. This is for Sat2C's own commands.

        Given a `fleet`, the session starts no node. Given an `attachment`, it starts only the emulated ones.
        `pace` may end the run by raising.
        """
        products = products or Products(mission)
        session = cls.__new__(cls)
        session._prepare(
            _Setup(mission, how, observers, products, recording, compact, telemetry, fleet, attachment, pace)
        )
        return session

    def _prepare(self, setup: _Setup) -> None:
        setup.how.validate()
        if setup.compact and setup.recording is None:
            raise InputError("--compact needs --record, which names the recording")
        self.products = setup.products
        self._setup = setup
        self._observers = list(setup.observers)
        # The nodes end before the result is made, and the recorder and the stream after it.
        self._end_nodes, self._end_all = ExitStack(), ExitStack()
        self._started: Harness | None = None
        self._result: Result | None = None
        self._is_open = False

    def __enter__(self) -> Self:
        if self._started is not None:
            raise InputError("a session runs once")
        setup = self._setup
        with ExitStack() as watchers:
            if setup.fleet is None:
                for advice in advice_for(setup.mission):
                    log("warning", f"{setup.mission.scenario.label}: {advice}")
            self._attach_watchers(watchers)
            watchers.enter_context(self._end_nodes)
            if setup.fleet is None:
                starting = started_nodes(setup.mission, setup.how, setup.attachment)
                self._nodes = self._end_nodes.enter_context(starting)
            else:
                self._nodes = StartedNodes(setup.mission, setup.fleet)
            self._started = Harness(
                self._nodes.mission, self._nodes.fleet, self._observers, self.products.keep
            )
            self._end_all, self._is_open = watchers.pop_all(), True
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._is_open = False
        self._end_all.__exit__(kind, error, trace)

    @property
    def world(self) -> World:
        return self._harness.world

    @property
    def mission(self) -> Mission:
        """The mission as it stands, with what outside agents have declared and scripts have injected."""
        return self.world.mission

    @property
    def now_s(self) -> float:
        return self.world.clock.now_s

    def step(self) -> bool:
        """Run the next instant at which anything happens. Return False if there is none before the end."""
        return self._step(math.inf)

    def run(
        self, until: float | Callable[[Self], object] | None = None, *, within_s: float = math.inf
    ) -> bool:
        """Run to a time, until a condition holds, or to the end.

        Return False if `within_s` runs out first, or the run ends before `until`.
        """
        if math.isnan(within_s):
            raise InputError("within_s must be a number of seconds, not nan")
        limit_s = self.now_s + within_s
        if until is None:
            goes_on = self._run_to(limit_s)
            duration_s = self.mission.settings.duration_s
            return not goes_on and (duration_s is None or limit_s >= duration_s)
        if callable(until):
            while not until(self):
                if not self._step(limit_s):
                    self._run_to(limit_s)
                    return bool(until(self))
            return True
        if not until >= self.now_s:
            raise InputError(f"time cannot go back from {self.now_s:g} s to {until:g} s")
        self._run_to(min(until, limit_s))
        return self.now_s >= until

    @collecting_seldom()
    def finish(self) -> Result:
        """Run to the end, end the nodes, and return the result."""
        if self._result is None:
            self._harness.run(self._resume())
            self._is_open = False
            self._end_nodes.close()
            result = self.result_so_far()
            for observer in self._observers:
                observer.ended(result)
            self._result = result
        return self._result

    def result_so_far(self) -> Result:
        """Return the result as it stands. The tasks that are under way are pending in it."""
        world, nodes = self.world, self._nodes
        timing = nodes.real_time.timing() if nodes.real_time else None
        return conclude(world, self.products.described, self._setup.how.mode, nodes.processes, timing)

    @property
    def tasks(self) -> list[TaskResult]:
        """The tasks as they stand now. A job that is under way is not in a timeline yet."""
        return task_results(self.world, self.products.described)

    def task(self, task_id: str) -> TaskResult:
        if task_id not in self.world.ledger.accounts:
            raise InputError(f"there is no task {task_id!r}")
        return task_results(self.world, self.products.described, task_id)[0]

    @property
    def events(self) -> list[Event]:
        return list(self.world.events.kept)

    def satellite(self, name: str) -> SatelliteState:
        self._require_satellite(name)
        return self._harness.state_of(name)

    def links(self, satellite: str) -> dict[str, LinkReading]:
        """Return a satellite's links that are up now, by peer."""
        self._require_satellite(satellite)
        return dict(self.world.links(satellite))

    def inject_fault(self, kind: str, **keys: Any) -> str:
        """Add a fault with a scenario's keys, and return its id. Without `at_s` it begins now."""
        fault = fault_from(self.mission.scenario, {"kind": kind, "at_s": self.now_s} | keys)
        return self._inject(Injection(self.now_s, fault=fault))

    def inject_task(self, source: str | int, **keys: Any) -> str:
        """Add a task with a scenario's keys, and return its id. Without `release_s` it is released now."""
        task = task_from(self.mission.scenario, {"source": source, "release_s": self.now_s} | keys)
        return self._inject(Injection(self.now_s, task=task))

    @property
    def _harness(self) -> Harness:
        if self._started is None:
            raise InputError("the run has not begun: use the session in a `with` statement")
        return self._started

    def _attach_watchers(self, stack: ExitStack) -> None:
        """Open the telemetry stream and the recorder. A plain run does not even import them."""
        setup = self._setup
        if setup.telemetry is not None:
            from sim.runtime.telemetry.stream import stream_to

            self._observers.append(stack.enter_context(stream_to(str(setup.telemetry), setup.mission)))
        if setup.recording is not None:
            from sim.runtime.recording.recorder import recording_to

            outside = outside_nodes(setup.how.external, setup.mission.network)
            recorder = recording_to(
                setup.recording, setup.mission, setup.how.mode, self.products, setup.compact, outside
            )
            self._observers.append(stack.enter_context(recorder))

    def _resume(self) -> Pace | None:
        """Return the pace at which the run goes on, after a script has held it up."""
        now_s = self.now_s
        if not self._is_open:
            raise InputError("the run is over")
        real_time = self._nodes.real_time
        return real_time.resume(now_s) if real_time else self._setup.pace

    def _step(self, until_s: float) -> bool:
        """Run the next instant, and return False if there is none by `until_s`."""
        clock, pace = self.world.clock, self._resume()
        # At first this only boots the planner, and finds out whether the run goes on.
        if not self._harness.advance(-math.inf, pace) or clock.next_s() > until_s:
            return False
        self._harness.advance(max(clock.next_s(), clock.now_s), pace)
        return True

    @collecting_seldom()
    def _run_to(self, time_s: float) -> bool:
        """Run all that is due by a time, and return whether anything is left before the run's end."""
        return self._harness.advance(time_s, self._resume(), may_idle=time_s < math.inf)

    def _inject(self, injection: Injection) -> str:
        self._run_to(injection.time_s)
        added = self._harness.inject(injection)
        if injection.task:
            self.products.expect(self.mission.orders[-1].task)
        for observer in self._observers:
            observer.injected(injection)
        self._run_to(injection.time_s)
        return added

    def _require_satellite(self, name: str) -> None:
        mission = self._setup.mission
        require_satellite(mission.scenario, mission.network, (), name)
