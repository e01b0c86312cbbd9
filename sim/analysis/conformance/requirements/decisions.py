"""Requirements on a source's choice of edge or cloud."""

from msgspec.structs import replace

from common.protocol.messages import NewTask, Process
from common.protocol.packets import Data, Hops, Part, Task
from sim.analysis.conformance.expectations import as_relay, as_source, price_edge, require_sourced, weigh
from sim.analysis.conformance.script import ConformanceScript
from sim.analysis.conformance.verdicts import require

# The options lie this close, so that no term of the energy can be left out unseen.
_MARGIN = 0.015
_AT_THE_CAPS_W = 1e9
_HOPS = {1: "one hop", 3: "three hops", 5: "five hops"}


def cloud(script: ConformanceScript) -> str:
    for count in (1, 3):
        script.begin(f"over {_HOPS[count]}, with the cloud {_MARGIN:.1%} cheaper")
        task, hops = script.task(), script.route(count)
        price_edge(script, task, hops, 1 + _MARGIN)
        as_source(script, task, hops, "raw")

    script.begin("with the edge cheaper, and just too slow")
    task, hops = _with_a_thrifty_processor(script)
    as_source(script, _due_in(script, task, _fastest_s(script, task, hops, "processed") - 1e-4), hops, "raw")
    return "it sent raw data where that is cheaper, and where only that is in time"


def edge(script: ConformanceScript) -> str:
    for count in (1, 5):
        script.begin(f"over {_HOPS[count]}, with the edge {_MARGIN:.1%} cheaper")
        task, hops = script.task(), script.route(count)
        price_edge(script, task, hops, 1 - _MARGIN)
        as_source(script, task, hops, "processed")

    for keep_late in (False, True):
        script.begin("with the cloud cheaper, and just too slow", keep_late=keep_late)
        task, hops = _with_a_slow_station(script)
        as_source(
            script, _due_in(script, task, _fastest_s(script, task, hops, "raw") - 1e-4), hops, "processed"
        )

    script.begin("with the cloud dearer only for its haste")
    task, hops = _with_a_slow_station(script)
    price_w = script.draw.number(25, 40)
    price_edge(script, task, hops, 1 - _MARGIN, price_w)
    as_source(
        script, _due_in(script, task, weigh(script, task, hops, "raw", price_w).time_s), hops, "processed"
    )
    return "it processed on board where that is cheaper, and where only that is in time"


def tight_deadline(script: ConformanceScript) -> str:
    script.begin("as a source of raw data, whose plan takes a while")
    task, hops = script.task(), script.route(3)
    delay_s = script.config.retries.timeout_s
    task = _due_in(script, task, delay_s + weigh(script, task, hops, "raw", script.draw.number(4, 9)).time_s)
    script.give(NewTask(task))
    script.wait(delay_s)
    script.install(script.plan(hops))
    sent = require_sourced(script, task, hops, "raw")

    script.begin("as a source of a product")
    task, hops = _with_a_thrifty_processor(script)
    in_s = weigh(script, task, hops, "processed", script.draw.number(4, 9)).time_s
    as_source(script, _due_in(script, task, in_s), hops, "processed")

    script.begin("as a source, with later hops at their caps")
    task, (own, relay, weak, last) = script.task(), script.route(4)
    hops = (own, replace(relay, budget_w=1.5), replace(weak, gain_per_w=0.1), replace(last, gain_per_w=0.1))
    as_source(script, _due_in(script, task, weigh(script, task, hops, "raw", 9).time_s), hops, "raw")

    script.begin("as a source, with barely time at full power")
    task, hops = script.task(), script.route(1, gain_per_w=script.draw.number(2e3, 4e3))
    as_source(script, _due_in(script, task, weigh(script, task, hops, "raw", 160).time_s), hops, "raw")

    for count in (1, 3):
        script.begin(f"as a relay with {_HOPS[count]} to go")
        hops = script.serve(count)
        as_relay(script, hops, script.urgent_data(hops, script.draw.number(4, 9)))
    return f"it found the least price that is in time, such as {sent.message.price_w:.7g} W, in 6 cases"


def impossible_deadline(script: ConformanceScript) -> str:
    for case in ("just too short", "too short for a later hop's budget", "past"):
        script.begin(f"with a deadline that is {case}")
        task, hops = script.task(), script.route(3)
        in_s = -1.0 if case == "past" else _fastest_s(script, task, hops, "raw") - 1e-5
        if "budget" in case:
            in_s, hops = in_s + 1e-4, (hops[0], replace(hops[1], budget_w=1.0), hops[2])
        script.originate(_due_in(script, task, in_s), hops)
        script.wait(10.0)
        require(
            not script.said(Data) and not script.said(Process),
            "it spent energy on a task that cannot be in time",
        )
    return "it spent nothing on tasks that no option delivers in time"


def late_data(script: ConformanceScript) -> str:
    cases: tuple[tuple[Part, float, float], ...] = (("raw", 1.1, 1e-3), ("processed", 0.9, -1.0))
    for part, ratio, in_s in cases:
        script.begin("with keep_late, and a task that cannot be in time", keep_late=True)
        task, hops = script.task(), script.route(3)
        price_edge(script, task, hops, ratio)
        as_source(script, _due_in(script, task, in_s), hops, part, in_time=False)
    for in_s in (1e-3, -1.0):
        script.begin("as a relay of data that cannot be in time")
        hops = script.serve()
        data = script.data(arrive_by_s=script.now_s + in_s, price_w=9.0, expected_s=script.now_s - 2)
        as_relay(script, hops, data, in_time=False)
    return "it sent late data without haste: its own with keep_late, and that of others always"


def _due_in(script: ConformanceScript, task: Task, in_s: float) -> Task:
    return replace(task, due_s=script.now_s + in_s)


def _fastest_s(script: ConformanceScript, task: Task, hops: Hops, part: Part) -> float:
    return weigh(script, task, hops, part, _AT_THE_CAPS_W).time_s


def _with_a_thrifty_processor(script: ConformanceScript) -> tuple[Task, Hops]:
    """Return a task and a route for which the edge is cheaper at any price, and far slower."""
    cpu = script.config.cpu
    script.configure(
        cpu=replace(cpu, static_power_w=0.0, capacitance_j_per_hz2=cpu.capacitance_j_per_hz2 / 1e3)
    )
    return script.task(), script.route(3)


def _with_a_slow_station(script: ConformanceScript) -> tuple[Task, Hops]:
    """Return a task and a route for which the edge is faster."""
    cpu = script.config.cpu
    script.configure(cpu=replace(cpu, ground_frequency_hz=cpu.frequency_hz / 2))
    return script.task(), script.route(3)
