"""Requirements on `retune` and `incremental`, for an agent whose hello names them."""

from typing import Any

from msgspec.structs import replace

from common.limits import ROUTE_HOLD_S
from common.protocol.config import FEATURES
from common.protocol.messages import Changed, Process, Retune
from common.protocol.packets import Plan, Telemetry
from sim.analysis.conformance.expectations import price_edge, require_near
from sim.analysis.conformance.requirements.plans import require_no_route, require_route
from sim.analysis.conformance.script import NEXT, OTHER, OTHER_TASK, TASK, ConformanceScript
from sim.analysis.conformance.verdicts import only_if, require


def begin(script: ConformanceScript, feature: str, case: str, **config: Any) -> None:
    """Start a case in which the agent may use all that it has declared. Skip it without this feature."""
    declared = script.agent.hello.features
    only_if(feature in declared, f"it does not declare {feature!r}")
    script.begin(case, features=tuple(name for name in FEATURES if name in declared), **config)


def retune(script: ConformanceScript) -> str:
    for change in ("a weaker link", "a stronger link", "a smaller budget"):
        begin(script, "retune", f"with {change} under its burst")
        hops = script.serve(1)
        first_w = script.relay(script.data(bits=2e9)).power_w or 0.0
        script.wait(0.1)
        if change == "a smaller budget":
            script.supply_w = first_w / 2
        else:
            script.link(replace(hops[0], gain_per_w=hops[0].gain_per_w * (0.3 if "weaker" in change else 5)))
        script.give(Changed())
        power_w = script.expect(Retune, within_s=0.0).message.power_w
        require(power_w <= script.budget_w * (1 + 1e-9), f"it retuned to {power_w:.10g} W, over its budget")
        require_near(power_w, script.config.radio.best_power_w(script.channels(hops)[0]), "its new power")

    begin(script, "retune", "with keep_late, and a long job", keep_late=True, storage_bits=1e11)
    task, hops = script.task(bits=9e10), script.route()
    price_edge(script, task, hops, 0.8)
    script.originate(task, hops)
    job = script.expect(Process)
    job_s = script.config.cpu.time_s(job.message.bits, job.message.frequency_hz)
    assert job_s > ROUTE_HOLD_S
    told_s = [told.message.ready_s for told in script.said(Telemetry) if told.message.done_with == TASK]
    is_told = any(ready_s and abs(ready_s - job.time_s - job_s) < 1 for ready_s in told_s)
    require(is_told, f"it did not tell the planner that its product would be ready in {job_s:.0f} s")

    begin(script, "retune", "with an urgent task after a long job has begun", keep_late=True)
    task, hops = script.task(bits=2e9), script.route()
    price_edge(script, task, hops, 0.8)
    script.originate(task, hops)
    script.wait(1.0)
    script.install(script.plan(hops, OTHER_TASK))
    data = script.data(OTHER_TASK)
    script.answer_to(
        replace(data, task=replace(data.task, due_s=script.now_s + 9), arrive_by_s=script.now_s + 8)
    )
    script.wait(0.1)
    jobs = script.said(Process)
    if len(jobs) > 1:
        left_bits = task.size_bits - 1 / script.config.cpu.time_s(1.0, jobs[0].message.frequency_hz)
        is_rest = abs(jobs[1].message.bits - left_bits) < 1e-3 * left_bits
        require(is_rest, f"after a pause it processed {jobs[1].message.bits:.0f} bits, not {left_bits:.0f}")
    return "it retuned its burst to the link and the budget, and told the planner of a long job"


def incremental(script: ConformanceScript) -> str:
    def addition(task: str, **fields: Any) -> Plan:
        base = script.version
        return replace(script.plan(script.route(via=OTHER), task), **{"base": base} | fields)

    begin(script, "incremental", "", share_relays=True)
    script.serve()
    active = script.version
    require(
        not script.offer(addition(OTHER_TASK, base=active + 1)).accepted, "it accepted a base that it lacks"
    )
    script.install(addition(OTHER_TASK, base=active))
    script.install(addition("T2", base=active))
    require_route(script, NEXT, "after plans that added other routes")
    script.wait(1.0)
    require_route(script, OTHER, "after a plan that added the route", OTHER_TASK)

    for change in ("replaced", "dropped", "ended", "extended"):
        begin(script, "incremental", "", share_relays=True)
        script.install(replace(script.plan(script.route()), valid_until_s=script.now_s + 5))
        dropped = (TASK,) if change == "dropped" else ()
        plan = addition(TASK if change == "replaced" else OTHER_TASK, dropped=dropped)
        script.install(replace(plan, valid_until_s=script.now_s + 1) if change == "ended" else plan)
        script.wait(6.0 if change == "extended" else 2.0)
        when = f"after an incremental plan had {change} its route"
        if change in ("dropped", "ended"):
            require_no_route(script, when)
        else:
            require_route(script, OTHER if change == "replaced" else NEXT, when)
    return "it kept, added, replaced and dropped routes, and refused a base that it lacks"
