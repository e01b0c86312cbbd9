"""What the protocol makes of a task or of data, worked out beside the agent and compared with what it did."""

import math
from typing import NamedTuple

from msgspec.structs import replace

from common.physics.allocation import TIME_TOLERANCE_S, Allocation, allocate, at_price
from common.physics.placement import at_edge, in_cloud
from common.protocol.messages import GaveUp, Process
from common.protocol.packets import Data, Hops, Part, Task
from sim.analysis.conformance.script import ConformanceScript
from sim.analysis.conformance.verdicts import require
from sim.engine.solo_world import Output

# Loose enough for single precision and a modest solver. Energy is flat about its optimum.
POWER_TOLERANCE = 0.01
_PRICE_ROUNDING = 1e-7  # a price may be a float 32


class Choice(NamedTuple):
    """The cost of the edge or the cloud at one price.

    `time_s` runs until the product is ready at a station.
    """

    energy_j: float
    time_s: float
    processor_j: float


def weigh(script: ConformanceScript, task: Task, hops: Hops, part: Part, price_w: float = 0.0) -> Choice:
    cpu = script.config.cpu
    place = (
        in_cloud(cpu, task.size_bits)
        if part == "raw"
        else at_edge(cpu, task.size_bits, task.reduction, cpu.frequency_hz)
    )
    way = at_price(script.config.radio, script.channels(hops, place.reserved_w), place.sent_bits, price_w)
    return Choice(way.energy_j + place.energy_j, way.time_s + place.processing_s, place.energy_j)


def price_edge(
    script: ConformanceScript, task: Task, hops: Hops, ratio: float, cloud_price_w: float = 0.0
) -> None:
    """Set the cycles that a bit takes, so that the edge costs `ratio` times what the cloud does."""
    edge, cpu = weigh(script, task, hops, "processed"), script.config.cpu
    wanted_j = (
        ratio * weigh(script, task, hops, "raw", cloud_price_w).energy_j - edge.energy_j + edge.processor_j
    )
    assert wanted_j > 0
    script.configure(cpu=replace(cpu, cycles_per_bit=cpu.cycles_per_bit * wanted_j / edge.processor_j))


def as_source(
    script: ConformanceScript, task: Task, hops: Hops, part: Part, in_time: bool = True
) -> Output[Data]:
    """Give the agent a task and a route, and require that it sends this part rightly."""
    script.originate(task, hops)
    return require_sourced(script, task, hops, part, in_time)


def require_sourced(
    script: ConformanceScript, task: Task, hops: Hops, part: Part, in_time: bool = True
) -> Output[Data]:
    """Require that the agent sends this part of its task, as the protocol's table for a source has it."""
    cpu, bits = script.config.cpu, task.size_bits
    edge_s = cpu.time_s(bits, cpu.frequency_hz)
    script.wait(edge_s + 10, until=lambda: script.said(Data) or script.said(GaveUp))
    require(not script.said(GaveUp), "it gave up a task that it should send")
    sent, jobs = script.expect(Data, within_s=0.0), script.said(Process)
    require(sent.message.part == part, f"it chose the {'edge' if part == 'raw' else 'cloud'}")
    if part == "raw":
        require(not jobs, "it ran its processor for a task that it sent raw")
        due = Data(task, part, 1.0, bits, 0, task.due_s - cpu.ground_time_s(bits), 0.0)
    else:
        worked_bits = sum(job.message.bits for job in jobs)
        require(math.isclose(worked_bits, bits), f"it processed {worked_bits:.0f} bits of {bits:.0f}")
        require(all(job.message.task == task.id for job in jobs), "it processed under another task's name")
        require(script.processing is None, "it sent its product before the processor had finished")
        clock_hz = jobs[0].message.frequency_hz
        is_usual = math.isclose(clock_hz, cpu.frequency_hz, rel_tol=1e-6)
        require(is_usual, f"it processed at {clock_hz:g} Hz, and its clock is {cpu.frequency_hz:g} Hz")
        due = Data(task, part, 1.0, bits / task.reduction, 0, task.due_s, 0.0)
    require_fields(sent.message, due)
    require_best(script, sent, hops, cpu.power_w(cpu.frequency_hz) if jobs else 0.0, in_time)
    return sent


def as_relay(
    script: ConformanceScript, hops: Hops, data: Data | None = None, in_time: bool = True
) -> Output[Data]:
    """Give the agent data, and require that it passes that on rightly."""
    data = data or script.data()
    sent = script.relay(data)
    require_fields(sent.message, replace(data, hop=data.hop + 1))
    require_best(script, sent, hops, 0.0, in_time)
    return sent


def require_fields(data: Data, due: Data) -> None:
    for field in ("task", "part", "hop", "share", "bits", "arrive_by_s"):
        got, wanted = getattr(data, field), getattr(due, field)
        is_number = isinstance(wanted, float)
        holds = math.isclose(got, wanted, rel_tol=1e-15, abs_tol=1e-9) if is_number else got == wanted
        require(holds, f"it sent {field} {got}, not {wanted}")


def require_best(
    script: ConformanceScript, sent: Output[Data], hops: Hops, reserved_w: float = 0.0, in_time: bool = True
) -> None:
    """Require the first hop, the best power for it, and a price at which the later hops find theirs."""
    require(sent.to == hops[0].to, f"it sent data to {sent.to!r}, and its route says {hops[0].to!r}")
    radio, data, channels = script.config.radio, sent.message, script.channels(hops, reserved_w)
    available_s = data.arrive_by_s - sent.time_s
    best = allocate(radio, channels, data.bits, available_s)
    if not best.meets(available_s):
        require(not in_time, "it waited until the data could no longer be in time")
        best = at_price(radio, channels, data.bits, 0.0)
    require_near(sent.power_w or 0.0, best.powers_w[0], "its power")
    _require_price(data, at_price(radio, channels, data.bits, data.price_w), best, available_s, in_time)


def require_near(power_w: float, best_w: float, what: str) -> None:
    evidence = f"{what} is {power_w:.6g} W, and the optimum is {best_w:.6g} W"
    require(math.isclose(power_w, best_w, rel_tol=POWER_TOLERANCE), evidence)


def _require_price(
    data: Data, priced: Allocation, best: Allocation, available_s: float, in_time: bool
) -> None:
    at = f"at its price of {data.price_w:.7g} W"
    for number, powers_w in enumerate(zip(priced.powers_w, best.powers_w, strict=True), start=1):
        require_near(*powers_w, f"{at} the power of hop {number}")
    late_s = priced.time_s - available_s
    allowed_s = TIME_TOLERANCE_S + 4 * math.ulp(data.arrive_by_s) + _PRICE_ROUNDING * available_s
    require(not in_time or late_s <= allowed_s, f"{at} the data is {late_s:.3g} s late")
