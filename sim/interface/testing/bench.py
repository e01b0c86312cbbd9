"""One real agent, with the test in the part of the planner and of every neighbour."""

import asyncio
import math
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from msgspec.structs import replace

from common.errors import InputError
from common.protocol.config import FEATURES
from common.protocol.messages import Changed, Event, NewTask, Send, Transmit, Wake
from common.protocol.packets import PLANNER, Data, Hop, Packet, Part, Task
from flight import Policy
from ground.routing import CONTACT
from sim.engine.configs import agent_config
from sim.engine.interfaces import Answer
from sim.engine.solo_script import SoloScript, custody_taken, data_from_source
from sim.engine.solo_world import Output
from sim.model.mission.opening import gather_overrides, open_mission
from sim.runtime.launch.cores import core_factories
from sim.runtime.launch.local import LocalFleet

__all__ = ["Bench", "Output"]

M = TypeVar("M")

_NAME = "SAT"
_PATIENCE_S = 60.0


class _Raising(LocalFleet):
    """A fleet that raises a node's own exception, so that a test shows the policy's traceback."""

    def exchange(self, node: str, step: bytes) -> Answer:
        answer = super().exchange(node, step)
        if answer.exception:
            raise answer.exception
        return answer


class Bench:
    """One real agent, called SAT, in a world that the test controls.

    `overrides` takes dotted scenario keys, as `--set` does. `features` names the optional parts of the
    protocol that the agent may use. By default it has none, so that a test need not answer its offers.
    Time stands still unless `advance`, `expect`, `expect_no` or `wait_for` moves it.
    """

    def __init__(
        self,
        policy: str | type[Policy] | None = None,
        overrides: Mapping[str, Any] | None = None,
        features: str | Collection[str] = (),
    ) -> None:
        features = _checked_features(features)
        network = {"stations": ["GS"], "links": [{"a": _NAME, "b": "GS", "distance_km": 600}]}
        scenario: dict[str, Any] = {"network": network, "tasks": [{"source": _NAME}]}
        if "schedules" in features:  # under no other routing does an agent keep to slots
            scenario["routing"] = CONTACT
        mission = open_mission(scenario, gather_overrides(overrides, policy))
        self._mission = mission.with_declared(_NAME, features)
        config, battery = agent_config(self._mission, _NAME), mission.battery_of(_NAME)
        self._script = SoloScript(config, _Raising(core_factories(mission.runs_user_code)))
        if battery and config.battery:
            self._script.charge_j = battery.charge * config.battery.capacity_j
        # The outputs that `expect` has returned, by their identity.
        self._taken: set[int] = set()
        self._script.restart(reset=False)

    @property
    def now_s(self) -> float:
        return self._script.now_s

    @property
    def outputs(self) -> list[Output[object]]:
        """All that the agent has done, in order."""
        return self._script.outputs

    def give_plan(self, hops_km: Mapping[str, float], task: str = "T0", valid_s: float = 3600.0) -> None:
        """Give a route to a station, as each next node and the distance to it. Its first link comes up."""
        if not hops_km:
            raise ValueError("a route needs at least one hop")
        names = list(hops_km)
        self._script.stations.add(names[-1])
        senders = [_NAME, *names[:-1]]
        hops = tuple(self._hop(sender, to, hops_km[to]) for sender, to in zip(senders, names, strict=True))
        self._script.link(hops[0])
        self.give(self._script.next_plan(task, hops, valid_s))

    def give_task(
        self,
        task: str = "T0",
        size_bits: float | None = None,
        reduction: float | None = None,
        deadline_s: float | None = None,
    ) -> None:
        """Make the agent a task's source. What is left out comes from `[traffic]`."""
        self._script.give(NewTask(self._task(task, _NAME, size_bits, reduction, deadline_s)))

    def give_data(
        self,
        task: str = "T0",
        sender: str = "S0",
        part: Part = "raw",
        bits: float | None = None,
        deadline_s: float | None = None,
        price_w: float = 0.0,
    ) -> None:
        """Give a frame to relay, straight from its source. It must reach the station within `deadline_s`."""
        data = data_from_source(
            self._task(task, sender, bits if part == "raw" else None, None, deadline_s), part
        )
        self.give(replace(data, bits=bits or data.bits, price_w=price_w), sender)

    def give(self, packet: Packet | bytes, sender: str = PLANNER) -> None:
        """Give any packet, or bytes as the frame itself."""
        self._script.tell(sender, packet)

    def give_event(self, event: Event) -> None:
        """Give any event of the protocol, such as the `Capture` of a file's chunk."""
        self._script.give(event)

    def acknowledge(self, sent: Output[Data]) -> None:
        """Have the next hop take custody of data. Without this the agent tries again."""
        self.give(custody_taken(sent.message), sent.to or "")

    def set_link(self, peer: str, distance_km: float | None) -> None:
        """Change what the agent measures from its next step on. None takes the link down."""
        if distance_km is None:
            self._script.links.pop(peer, None)
        else:
            self._script.link(self._hop(_NAME, peer, distance_km))

    def set_charge(self, charge_j: float) -> None:
        """Change the battery's charge that the agent measures from its next step on."""
        if self._script.charge_j is None:
            raise ValueError(
                "the satellite has no battery: give it one with the override battery.capacity_wh"
            )
        self._script.charge_j = charge_j

    def set_supply(self, supply_w: float) -> None:
        """Change the power supply, and wake the agent. One that may retune is told of it, as in a run."""
        self._script.supply_w = supply_w
        self._script.give(Changed() if self._mission.has(_NAME, "retune") else Wake())

    def reboot(self) -> None:
        """Reset the agent, which keeps only what it stored."""
        self._script.restart(reset=True)

    def advance(self, duration_s: float) -> None:
        self._script.wait(_finite(duration_s))

    def expect(self, kind: type[M], within_s: float = _PATIENCE_S) -> Output[M]:
        """Take the earliest output of this kind that is not taken yet. Time moves on until there is one."""
        __tracebackhide__ = True
        found = self._take_within(kind, within_s)
        if found is None:
            raise self._missing(kind, within_s)
        return found

    def expect_no(self, kind: type[object], for_s: float = _PATIENCE_S) -> None:
        """Move time on, and fail if there is an output of this kind that is not taken yet."""
        __tracebackhide__ = True
        found = self._take_within(kind, for_s)
        if found is not None:
            raise AssertionError(f"expected no {kind.__name__}, but the agent gave {found}")

    async def wait_for(self, kind: type[M], within_s: float = _PATIENCE_S) -> Output[M]:
        """Do as `expect` does, but give other coroutines a turn before each instant, to feed the agent."""
        __tracebackhide__ = True
        for _ in self._script.instants(_finite(within_s)):
            await asyncio.sleep(0)
            if self._first_untaken(kind):
                return self.expect(kind, 0.0)
        raise self._missing(kind, within_s)

    def _take_within(self, kind: type[M], within_s: float) -> Output[M] | None:
        self._script.wait(_finite(within_s), until=lambda: self._first_untaken(kind))
        found = self._first_untaken(kind)
        if found:
            self._taken.add(id(found))
        return found

    def _first_untaken(self, kind: type[M]) -> Output[M] | None:
        if kind in (Transmit, Send):  # or `expect_no` would pass whatever the agent sent
            raise TypeError(f"ask for the packet, such as Data, in place of {kind.__name__}")
        return next((output for output in self._script.said(kind) if id(output) not in self._taken), None)

    def _missing(self, kind: type, within_s: float) -> AssertionError:
        latest = "".join(f"\n  {output.time_s:g} s: {output.message}" for output in self.outputs[-10:])
        return AssertionError(f"no {kind.__name__} within {within_s:g} s; the agent's last outputs:{latest}")

    def _hop(self, sender: str, to: str, distance_km: float) -> Hop:
        distance_m = 1e3 * distance_km
        gain_per_w = self._mission.physics.gain_per_w(to in self._script.stations, distance_m)
        return Hop(to, gain_per_w, distance_m, self._mission.power_budget_w(sender))

    def _task(
        self,
        task: str,
        source: str,
        size_bits: float | None,
        reduction: float | None,
        deadline_s: float | None,
    ) -> Task:
        traffic = self._mission.settings.traffic
        due_s = self.now_s + (traffic.deadline_s if deadline_s is None else deadline_s)
        size_bits = traffic.size_bits if size_bits is None else size_bits
        return Task(task, source, size_bits, traffic.reduction if reduction is None else reduction, due_s)


def _checked_features(features: str | Collection[str]) -> list[str]:
    names = [features] if isinstance(features, str) else list(features)
    for name in names:
        if name not in FEATURES:
            raise InputError(f"unknown feature {name!r}; the features are {', '.join(FEATURES)}")
    return names


def _finite(duration_s: float) -> float:
    if not 0 <= duration_s < math.inf:
        raise ValueError(f"time moves on by a finite number of seconds, not {duration_s}")
    return duration_s
