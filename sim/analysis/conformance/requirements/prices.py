"""Requirements on `prices`, for an agent whose hello names them and `schedules`."""

from typing import Any, NamedTuple

from msgspec.structs import replace

from common.protocol.messages import GaveUp, NewTask, Process
from common.protocol.packets import Data, Hops, Part, Plan, Price, Task, Telemetry, TimedRoute
from sim.analysis.conformance.expectations import price_edge, weigh
from sim.analysis.conformance.requirements import declared
from sim.analysis.conformance.requirements.schedules import (
    require_departure,
    require_request,
    schedule,
    with_slots,
)
from sim.analysis.conformance.script import OTHER_TASK, ConformanceScript
from sim.analysis.conformance.verdicts import only_if, require

_PUNCTUAL_S = 1e-3
_DEPARTURE_IN_S = 100.0
_NEW_TASK = "T100"


class _Source(NamedTuple):
    """A task that the agent has just been given, and the slots that either of its parts may have."""

    task: Task
    hops: Hops
    raw_j: float
    job_s: float

    def way(self, part: Part, reserved: bool) -> TimedRoute:
        bits = self.task.size_bits / (self.task.reduction if part == "processed" else 1)
        return TimedRoute(part, bits, tuple(replace(hop, reserved=reserved) for hop in self.hops))


def choice(script: ConformanceScript) -> str:
    dearer: tuple[tuple[Part, float], ...] = (("processed", 1.5), ("raw", 0.6))
    for room, edge_ratio in dearer:
        source = _as_source(script, f"with room for the {room} part, which takes more energy", edge_ratio)
        # The price alone is too small to turn the choice.
        script.install(_with_room(script, source, room))
        _require_part(script, source, room)

    for price_ratio, part in ((1.0, "processed"), (0.2, "raw")):
        source = _as_source(script, f"with two quotes, of which the {part} one costs less at its price", 1.5)
        prices = {"raw": Price(price_ratio * source.raw_j, "airtime", source.hops[-1].to)}
        quotes = source.way("raw", reserved=False), source.way("processed", reserved=False)
        script.install(schedule(script, *quotes, prices=prices))
        script.wait(source.job_s + 1)
        require_request(script, {way.part: way.bits for way in quotes if way.part == part})
    return "it took the part that had room, and otherwise the one of the least priced cost"


def job_slots(script: ConformanceScript) -> str:
    for is_moved in (False, True):
        source = _as_source(script, "with a job slot that is moved" if is_moved else "with a job slot", 0.6)
        start_s = script.now_s + script.draw.number(5, 15)
        script.install(_with_room(script, source, "processed", start_s))
        if is_moved:
            script.wait(1.0)
            start_s += 10
            script.install(_with_room(script, source, "processed", start_s))
        late_s = script.expect(Process, within_s=30.0).time_s - start_s
        require(abs(late_s) < _PUNCTUAL_S, f"it started its job {late_s:+.3g} s from the start of `job_s`")
        _require_part(script, source, "processed")
    return "it started each job at the start of its slot"


def deciding_again(script: ConformanceScript) -> str:
    changes: tuple[tuple[Part, Part], ...] = (("raw", "processed"), ("processed", "raw"))
    for first, then in changes:
        source = _as_source(script, f"when room moves from the {first} part to the {then} one", 1.2)
        script.install(_with_room(script, source, first, script.now_s + 10))
        script.wait(2.0)
        script.install(_with_room(script, source, then, script.now_s + 10))
        _require_part(script, source, then)
    return "it changed its choice when a new schedule reserved the other part"


def slots_taken_back(script: ConformanceScript) -> str:
    for is_named in (True, False):
        _begin(script, f"as a relay, with a whole plan that drops {'its' if is_named else 'another'} task")
        hops = with_slots(script, script.route(), 30.0)
        data = script.hand(script.data(detour=hops))
        dropped = data.task.id if is_named else script.task(OTHER_TASK).id
        script.install(replace(script.plan(None), dropped=(dropped,)))
        if is_named:
            script.wait(hops[0].end_s - script.now_s)
            require(not script.said(Data), "it sent data in a slot that the plan had taken back")
            require_request(script, {"raw": data.bits})
        else:
            require_departure(script, hops)
    return "it gave up the slots that a plan took back, kept the data, and asked for others"


def dropped_tasks(script: ConformanceScript) -> str:
    # Whether it may evict, the new task's priority, whether the first task is late, and the task to go.
    for evicts, priority, is_late, victim in (
        (False, 9.0, False, "new"),
        (True, 9.0, False, "cheap"),
        (True, 2.0, False, "new"),
        (True, 2.0, True, "late"),
    ):
        case = f"full, {'with' if evicts else 'without'} `evicts`, and given a task of priority {priority:g}"
        _begin(script, case + (" while one is late" if is_late else ""), evicts=evicts)
        first, second = replace(script.task(), priority=5.0), replace(script.task(OTHER_TASK), priority=2.0)
        first = replace(first, due_s=script.now_s + 0.5) if is_late else first
        new = replace(script.task(_NEW_TASK, bits=min(first.size_bits, second.size_bits)), priority=priority)
        script.configure(storage_bits=first.size_bits + second.size_bits)
        script.give(NewTask(first))
        script.give(NewTask(second))
        script.wait(1.0)
        script.give(NewTask(new))
        script.wait(0.0)
        gone = {"new": new, "cheap": second, "late": first}[victim]
        _require_drop(script, gone, "lost" if gone is new else "evicted")
    return "it evicted only late or less valuable data, and told the planner of each task that it dropped"


def _begin(script: ConformanceScript, case: str, **config: Any) -> None:
    declared.begin(script, "prices", case, timed=True, keep_late=True, **config)
    only_if("schedules" in script.config.features, "it does not declare 'schedules'")


def _as_source(script: ConformanceScript, case: str, edge_ratio: float) -> _Source:
    """Start a case with a new task whose edge takes `edge_ratio` times the energy of its cloud."""
    _begin(script, case)
    task, hops = script.task(), with_slots(script, script.route(), _DEPARTURE_IN_S)
    price_edge(script, task, hops, edge_ratio)
    script.give(NewTask(task))
    cpu = script.config.cpu
    raw_j = weigh(script, task, hops, "raw").energy_j
    return _Source(task, hops, raw_j, cpu.time_s(task.size_bits, cpu.frequency_hz))


def _with_room(script: ConformanceScript, source: _Source, part: Part, job_at_s: float | None = None) -> Plan:
    """Return a schedule that reserves one part, and quotes the other at a small price."""
    other: Part = "processed" if part == "raw" else "raw"
    price = Price(0.01 * source.raw_j, "airtime" if other == "raw" else "processor", script.node)
    job_s = (job_at_s, job_at_s + source.job_s) if job_at_s and part == "processed" else None
    ways = source.way(part, reserved=True), source.way(other, reserved=False)
    return schedule(script, *ways, prices={other: price}, job_s=job_s)


def _require_part(script: ConformanceScript, source: _Source, part: str) -> None:
    """Require that a part leaves in its slot, and that the processor ran only for a product."""
    script.wait(_DEPARTURE_IN_S, until=lambda: script.said(Process))
    is_processed = bool(script.said(Process))
    require(is_processed == (part == "processed"), f"it chose the {'edge' if is_processed else 'cloud'}")
    sent = require_departure(script, source.hops).message
    require(sent.part == part, f"it sent the {sent.part} part, and the {part} one has room")


def _require_drop(script: ConformanceScript, task: Task, status: str) -> None:
    given_up = [(one.message.task, one.message.status) for one in script.said(GaveUp)]
    require(
        given_up == [(task.id, status)], f"it gave up {given_up}, and should give up {task.id} as {status}"
    )
    told = [one.message.done_with for one in script.said(Telemetry) if one.message.dropped]
    require(told == [task.id], f"it told the planner that it had dropped {told}, and it dropped {task.id}")
