"""One run of a mission, in any mode."""

import math
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Self, get_args

from common.collector import collecting_seldom
from common.errors import InputError
from common.logs import log
from common.protocol.packets import PLANNER
from sim.engine.accounting.outcome import conclude
from sim.engine.harness import Harness
from sim.engine.interfaces import Fleet, Observer
from sim.model.mission.advice import advice_for
from sim.model.mission.injection import Injection
from sim.model.mission.mission import Mission
from sim.model.results.model import Mode, Result
from sim.model.results.products import Products
from sim.runtime.launch.cores import core_factories
from sim.runtime.launch.local import LocalFleet
from sim.runtime.launch.processes import ProcessFleet, launch
from sim.runtime.outside.attach import announce_commands, choose_groups
from sim.runtime.outside.fitting import check_mission_fits
from sim.runtime.outside.fleet import MixedFleet
from sim.runtime.outside.gateway import Gateway, open_gateway
from sim.runtime.realtime import RealTime

_MAX_WAIT_S = 1e6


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


class Emulation:
    """The nodes, the harness and whoever watches, from entering it until it has finished or is left."""

    def __init__(
        self,
        mission: Mission,
        how: Launch,
        observers: Sequence[Observer] = (),
        products: Products | None = None,
        recording: Path | None = None,
        compact: bool = False,
        telemetry: str | int | None = None,
    ) -> None:
        _validate(how)
        if compact and recording is None:
            raise InputError("--compact needs --record, which names the recording")
        self.mission, self.products = mission, products or Products(mission)
        self._how, self._observers = how, list(observers)
        self._recording, self._compact, self._telemetry = recording, compact, telemetry
        self._watchers, self._nodes = ExitStack(), ExitStack()
        self._harness: Harness | None = None
        self._real_time: RealTime | None = None
        self._processes = 0
        self._result: Result | None = None
        self._is_open = False

    @property
    def harness(self) -> Harness:
        if self._harness is None:
            raise InputError("the run has not begun: use the session in a `with` statement")
        return self._harness

    def __enter__(self) -> Self:
        if self._harness is not None:
            raise InputError("a session runs once")
        for advice in advice_for(self.mission):
            log("warning", f"{self.mission.scenario.label}: {advice}")
        with ExitStack() as watchers:
            self._attach_watchers(watchers)
            fleet = self._start_nodes(watchers.enter_context(self._nodes))
            self._harness = Harness(self.mission, fleet, self._observers, self.products.keep)
            self._watchers, self._is_open = watchers.pop_all(), True
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._is_open = False
        self._watchers.__exit__(kind, error, trace)

    def step(self, until_s: float) -> bool:
        """Run the next instant, if there is one by then."""
        clock, pace = self.harness.world.clock, self._resume()
        # At first this only boots the planner, and finds out whether the run goes on.
        if not self.harness.advance(-math.inf, pace) or clock.next_s() > until_s:
            return False
        self.harness.advance(max(clock.next_s(), clock.now_s), pace)
        return True

    @collecting_seldom()
    def run_to(self, time_s: float) -> bool:
        """False once nothing is left to happen before the run's end."""
        pace = self._resume()
        return self.harness.advance(time_s, pace, may_idle=time_s < math.inf)

    def inject(self, injection: Injection) -> str:
        self.run_to(injection.time_s)
        added = self.harness.inject(injection)
        self.mission = self.harness.world.mission
        if injection.task:
            self.products.expect(self.mission.orders[-1].task)
        for observer in self._observers:
            observer.injected(injection)
        self.run_to(injection.time_s)
        return added

    @collecting_seldom()
    def finish(self) -> Result:
        if self._result is None:
            self.harness.run(self._resume())
            self._is_open = False
            self._nodes.close()
            timing = self._real_time.timing() if self._real_time else None
            result = conclude(
                self.harness.world, self.products.described, self._how.mode, self._processes, timing
            )
            for observer in self._observers:
                observer.ended(result)
            self._result = result
        return self._result

    def _resume(self) -> Callable[[float], None] | None:
        clock = self.harness.world.clock
        if not self._is_open:
            raise InputError("the run is over")
        return self._real_time.resume(clock.now_s) if self._real_time else None

    def _attach_watchers(self, stack: ExitStack) -> None:
        """The stream and the recorder are imported on use, so that a plain run does not load them."""
        if self._telemetry is not None:
            from sim.runtime.telemetry.stream import stream_to

            self._observers.append(stack.enter_context(stream_to(str(self._telemetry), self.mission)))
        if self._recording is not None:
            from sim.runtime.recording.recorder import recording_to

            recorder = recording_to(
                self._recording, self.mission, self._how.mode, self.products, self._compact
            )
            self._observers.append(stack.enter_context(recorder))

    def _start_nodes(self, stack: ExitStack) -> Fleet:
        mission, how = self.mission, self._how
        gateway = _open_gateway(stack, mission, how) if how.external else None
        inside = stack.enter_context(emulated_fleet(mission, how, gateway.registry.nodes if gateway else ()))
        fleet: Fleet = inside
        self._processes = inside.processes
        if gateway:
            gateway.check = inside.check
            gateway.await_nodes(how.wait_s)
            check_mission_fits(mission, gateway.registry.holders)
            for node, instance in gateway.registry.holders.items():
                if node != PLANNER:
                    self.mission = self.mission.with_declared(node, instance.hello.features)
            fleet = MixedFleet(inside, gateway, how.timeout_s)
            self._processes += len(gateway.registry.sessions)
        if how.mode == "realtime":
            fleet = self._real_time = RealTime(
                fleet, how.speed, gateway.serve if gateway else _sleeper(inside.check)
            )
        return fleet


def emulate(
    mission: Mission,
    how: Launch,
    observers: Sequence[Observer] = (),
    products: Products | None = None,
    recording: Path | None = None,
    compact: bool = False,
    telemetry: str | int | None = None,
) -> Result:
    with Emulation(mission, how, observers, products, recording, compact, telemetry) as emulation:
        return emulation.finish()


def check_wait(flag: str, wait_s: float) -> None:
    if not 0 < wait_s <= _MAX_WAIT_S:
        raise InputError(f"{flag} must be above 0 and at most {_MAX_WAIT_S:,.0f} seconds, not {wait_s:g}")


def _validate(how: Launch) -> None:
    if how.mode not in get_args(Mode):
        raise InputError(f"unknown mode {how.mode!r}")
    if how.workers is not None and how.workers < 1:
        raise InputError(f"workers must be 1 or more, not {how.workers}")
    check_wait("--timeout", how.timeout_s)
    check_wait("--wait", how.wait_s)
    if not 0 < how.speed < math.inf:
        raise InputError(f"--speed must be a number above 0, not {how.speed:g}")
    if how.speed != 1 and how.mode != "realtime":
        raise InputError("--speed needs --mode realtime")
    if not how.external and (how.listen or how.keys or how.insecure):
        raise InputError("--listen, --keys and --insecure need --external, which names the nodes to admit")


def _open_gateway(stack: ExitStack, mission: Mission, how: Launch) -> Gateway:
    groups = choose_groups(how.external, mission.network.satellites, mission.network.stations)
    nodes = [node for group in groups for node in group]
    gateway = stack.enter_context(open_gateway(nodes, how.listen, how.keys, how.insecure))
    announce_commands(gateway, groups, how.wait_s, mission.runs_user_code)
    return gateway


def emulated_fleet(
    mission: Mission, how: Launch, outside: Collection[str] = ()
) -> AbstractContextManager[LocalFleet | ProcessFleet]:
    if how.mode == "inproc":
        return nullcontext(LocalFleet(core_factories(mission.runs_user_code)))
    if main := [name for name in mission.policies if name.startswith("__main__:")]:
        raise InputError(f"another process cannot import {main[0]}: move it to a module, or use mode inproc")
    return launch(mission, outside, how.workers, how.timeout_s)


def _sleeper(check: Callable[[], None]) -> Callable[[float], None]:
    def sleep(duration_s: float) -> None:
        check()
        time.sleep(duration_s)

    return sleep
