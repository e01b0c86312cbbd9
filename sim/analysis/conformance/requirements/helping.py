"""Requirements on `helping`, for an agent whose hello also names the three parts that it builds on."""

from typing import Any, NamedTuple

from msgspec.structs import replace

from common.protocol.messages import NewTask, Process
from common.protocol.packets import Custody, Data, Help, Hops, TimedRoute
from sim.analysis.conformance.expectations import price_edge, require_near, weigh
from sim.analysis.conformance.requirements import declared
from sim.analysis.conformance.requirements.schedules import (
    require_departure,
    require_request,
    schedule,
    with_slots,
)
from sim.analysis.conformance.script import PREVIOUS, ConformanceScript
from sim.analysis.conformance.verdicts import only_if, require

_PUNCTUAL_S = 1e-3
_JOB_IN_S = 10.0


class _Stop(NamedTuple):
    """Raw data that is to come, when its job is to start, and the slots of its product."""

    raw: Data
    start_s: float
    hops: Hops


def job(script: ConformanceScript) -> str:
    for is_range in (False, True):
        _begin(script, f"as the helper for {'a range' if is_range else 'all'} of a task")
        raw, start_s, hops = _install_stop(script, is_range)
        script.answers(PREVIOUS, raw, Custody)
        order = script.expect(Process, within_s=2 * _JOB_IN_S)
        late_s = order.time_s - start_s
        require(abs(late_s) < _PUNCTUAL_S, f"it started its job {late_s:+.3g} s from the start of `job_s`")
        require_near(order.message.bits, raw.chunk_bits, "its job's bits")
        sent, reduction = require_departure(script, hops).message, raw.task.reduction
        require(
            (sent.part, sent.hop, sent.share) == ("processed", 0, 1),
            "it sent no product of hop 0 and share 1",
        )
        require_near(sent.bits, raw.bits / reduction, "its product's bits")
        first, end = (bit / reduction // 1 for bit in raw.range) if is_range else (0.0, sent.bits)
        require(
            sent.range == (first, end), f"it sent bits {sent.range} of the product, and made {(first, end)}"
        )
    return "it processed the raw data that came for its job, and sent that data's product"


def refusal(script: ConformanceScript) -> str:
    for has_processor in (False, True):
        case = "whose budget does not cover its processor" if has_processor else "that has no processor"
        _begin(script, f"as a helper {case}", has_processor=has_processor)
        if has_processor:
            cpu = replace(script.config.cpu, static_power_w=script.config.power_budget_w)
            script.configure(cpu=cpu)
        verdict = script.answer_to(_install_stop(script, is_range=False).raw).verdict
        require(verdict == "refused", f"it answered {verdict!r} to work that it cannot do")

    _begin(script, "as a helper whose job is taken back before it starts")
    raw = script.hand(_install_stop(script, is_range=False).raw)
    script.install(script.plan(None))
    require_request(script, {"raw": raw.bits})
    script.wait(2 * _JOB_IN_S)
    require(not script.said(Process), "it ran a job that the plan had taken back")
    return "it refused work that it could not do, and sought a route for data whose job was taken back"


def choice(script: ConformanceScript) -> str:
    for is_cheaper in (True, False):
        _begin(script, f"as a source whose helper costs {'less' if is_cheaper else 'more'} than its own job")
        task, hops = script.task(), with_slots(script, script.route(), _JOB_IN_S)
        price_edge(script, task, hops, 3.0)
        raw_j = weigh(script, task, hops, "raw").energy_j
        inbound = (replace(hops[0], to_helper=True),)
        later = tuple(
            replace(hop, reserved=False) for hop in with_slots(script, hops, task.due_s - script.now_s - 100)
        )
        quote = Help((hops[0].to,), raw_j * (0.1 if is_cheaper else 10), task.due_s - 1)
        script.give(NewTask(task))
        ways = (
            TimedRoute("raw", task.size_bits, inbound),
            TimedRoute("processed", task.size_bits / task.reduction, later),
        )
        script.install(schedule(script, *ways, help=quote))
        script.wait(1.0)
        require(
            bool(script.said(Process)) != is_cheaper,
            f"it chose {'its own job' if is_cheaper else 'the helper'}",
        )
        if is_cheaper:
            require(
                require_departure(script, inbound).message.part == "raw", "it sent its helper no raw data"
            )
    return "it sent its raw data to a helper where that cost less than its own job"


def _begin(script: ConformanceScript, case: str, **config: Any) -> None:
    declared.begin(script, "helping", case, timed=True, keep_late=True, **config)
    for feature in ("fragments", "schedules", "prices"):
        only_if(feature in script.config.features, f"it does not declare {feature!r}")


def _install_stop(script: ConformanceScript, is_range: bool) -> _Stop:
    """Give the agent the schedule of a helper, for all of a task or for its middle third."""
    third, cpu = 8 * script.draw.bits(), script.config.cpu
    raw = script.data(bits=3 * third, fragment=(third, third) if is_range else None)
    start_s, job_s = script.now_s + _JOB_IN_S, cpu.time_s(raw.chunk_bits, cpu.frequency_hz)
    hops = with_slots(script, script.route(), _JOB_IN_S + job_s + 1)
    way = TimedRoute("processed", raw.chunk_bits / raw.task.reduction, hops)
    script.install(schedule(script, way, job_s=(start_s, start_s + job_s), job_bits=raw.chunk_bits))
    return _Stop(raw, start_s, hops)
