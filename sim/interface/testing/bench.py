"""One real agent, with the test in the part of the planner and of every neighbour."""

import asyncio
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any, TypeVar, cast

from common.protocol.codec import pack_frame
from common.protocol.messages import LinkReading, NewTask, Receive, Send, Transmit, Wake
from common.protocol.packets import PLANNER, Custody, Data, Hop, Packet, Part, Plan, Route, Task
from flight import Policy
from sim.engine.configs import agent_config
from sim.engine.interfaces import Answer
from sim.engine.rig import Output, Rig
from sim.model.mission.opening import gather_overrides, open_mission
from sim.runtime.launch.cores import core_factories
from sim.runtime.launch.local import LocalFleet

__all__ = ["Bench", "Output"]

M = TypeVar("M")

_NAME = "SAT"
_PATIENCE_S = 60.0


class _Raising(LocalFleet):
    """A test wants the policy's own exception."""

    def exchange(self, node: str, step: bytes) -> Answer:
        answer = super().exchange(node, step)
        if answer.exception:
            raise answer.exception
        return answer


class Bench:
    """The satellite is called SAT. `overrides` takes dotted scenario keys, as `--set` does.

    Time stands still unless `advance`, `expect`, `expect_no` or `wait_for` moves it.
    """

    def __init__(
        self, policy: str | type[Policy] | None = None, overrides: Mapping[str, Any] | None = None
    ) -> None:
        network = {"stations": ["GS"], "links": [{"a": _NAME, "b": "GS", "distance_km": 600}]}
        scenario = {"network": network, "tasks": [{"source": _NAME}]}
        self._mission = open_mission(scenario, gather_overrides(overrides, policy))
        self._mission = self._mission.with_declared(
            _NAME, ()
        )  # the test answers for every neighbour, and offers would burden it
        config, battery = agent_config(self._mission, _NAME), self._mission.battery_of(_NAME)
        self._rig = Rig(config, _Raising(core_factories(self._mission.runs_user_code)))
        if battery and config.battery:
            self._rig.charge_j = battery.charge * config.battery.capacity_j
        self._versions = count(1)
        self._taken: set[int] = set()
        self._rig.restart(reset=False)

    @property
    def now_s(self) -> float:
        return self._rig.clock.now_s

    @property
    def outputs(self) -> list[Output[object]]:
        """All that the agent has done, in order."""
        return self._rig.outputs

    def give_plan(self, hops_km: Mapping[str, float], task: str = "T0", valid_s: float = 3600.0) -> None:
        """A route, as each next node and the distance to it, up to a station. Its first link comes up."""
        if not hops_km:
            raise ValueError("a route needs at least one hop")
        first, station = next(iter(hops_km)), next(reversed(list(hops_km)))
        self._rig.stations.add(station)
        hops = []
        for sender, (to, distance_km) in zip([_NAME, *hops_km], hops_km.items(), strict=False):
            link = self._reading(to, distance_km)
            hops.append(Hop(to, link.gain_per_w, link.distance_m, self._mission.power_budget_w(sender)))
        self._rig.links[first] = self._reading(first, hops_km[first])
        version, until_s = next(self._versions), self.now_s + valid_s
        self.give(Plan(version, self.now_s, until_s, (Route(task, version, until_s, tuple(hops)),)))

    def give_task(
        self,
        task: str = "T0",
        size_bits: float | None = None,
        reduction: float | None = None,
        deadline_s: float | None = None,
    ) -> None:
        """Make the agent a task's source. What is left out comes from `[traffic]`."""
        self._rig.give(NewTask(self._task(task, _NAME, size_bits, reduction, deadline_s)))

    def give_data(
        self,
        task: str = "T0",
        sender: str = "S0",
        part: Part = "raw",
        bits: float | None = None,
        deadline_s: float | None = None,
        price_w: float = 0.0,
    ) -> None:
        """A frame to relay, straight from its source. It must reach the station within `deadline_s`."""
        whole = self._task(task, sender, bits if part == "raw" else None, None, deadline_s)
        bits = bits or whole.size_bits / (1 if part == "raw" else whole.reduction)
        self.give(Data(whole, part, 1.0, bits, 0, whole.due_s, price_w), sender)

    def give(self, packet: Packet | bytes, sender: str = PLANNER) -> None:
        """Any packet, or bytes as the frame itself."""
        self._rig.give(Receive(sender, packet if isinstance(packet, bytes) else pack_frame(packet)))

    def acknowledge(self, sent: Output[Data]) -> None:
        """The next hop takes custody. Without this the agent tries again."""
        data = sent.message
        self.give(Custody(data.task.id, data.part, data.hop, "taken"), sent.to or "")

    def set_link(self, peer: str, distance_km: float | None) -> None:
        """Change what the agent measures from its next step on. None takes the link down."""
        if distance_km is None:
            self._rig.links.pop(peer, None)
        else:
            self._rig.links[peer] = self._reading(peer, distance_km)

    def set_supply(self, supply_w: float) -> None:
        self._rig.supply_w = supply_w
        self._rig.give(Wake())

    def reboot(self) -> None:
        """The agent keeps only what it stored."""
        self._rig.restart(reset=True)

    def advance(self, duration_s: float) -> None:
        for _ in self._instants(duration_s):
            pass

    def expect(self, kind: type[M], within_s: float = _PATIENCE_S) -> Output[M]:
        """The earliest output of this kind that has not been taken yet. Time moves on until there is one."""
        __tracebackhide__ = True
        for _ in self._instants(within_s):
            if found := self._take(kind):
                return found
        raise self._missing(kind, within_s)

    def expect_no(self, kind: type[object], for_s: float = _PATIENCE_S) -> None:
        __tracebackhide__ = True
        for _ in self._instants(for_s):
            if found := self._take(kind):
                raise AssertionError(f"expected no {kind.__name__}, but the agent gave {found}")

    async def wait_for(self, kind: type[M], within_s: float = _PATIENCE_S) -> Output[M]:
        """As `expect`, but other coroutines get a turn before each instant, and may feed the agent."""
        __tracebackhide__ = True
        for _ in self._instants(within_s):
            await asyncio.sleep(0)
            if found := self._take(kind):
                return found
        raise self._missing(kind, within_s)

    def _instants(self, duration_s: float) -> Iterator[None]:
        if not 0 <= duration_s < float("inf"):
            raise ValueError(f"time moves on by a finite number of seconds, not {duration_s}")
        return self._rig.instants(duration_s)

    def _take(self, kind: type[M]) -> Output[M] | None:
        if kind in (Transmit, Send):  # or `expect_no` would pass whatever the agent sent
            raise TypeError(f"ask for the packet, such as Data, in place of {kind.__name__}")
        for index, output in enumerate(self.outputs):
            if index not in self._taken and isinstance(output.message, kind):
                self._taken.add(index)
                return cast(Output[M], output)
        return None

    def _missing(self, kind: type, within_s: float) -> AssertionError:
        latest = "".join(f"\n  {output.time_s:g} s: {output.message}" for output in self.outputs[-10:])
        return AssertionError(f"no {kind.__name__} within {within_s:g} s; the agent's last outputs:{latest}")

    def _reading(self, peer: str, distance_km: float) -> LinkReading:
        distance_m = 1e3 * distance_km
        return LinkReading(
            self._mission.physics.gain_per_w(peer in self._rig.stations, distance_m), distance_m
        )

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
