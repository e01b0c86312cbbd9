"""Requirements on plans. Where the data goes shows which plan is active."""

import math

from msgspec.structs import replace

from common.physics.battery import BatteryModel
from common.protocol.messages import NewTask
from common.protocol.packets import Data, Plan, RouteRequest
from sim.analysis.conformance.script import NEXT, OTHER, OTHER_TASK, TASK, ConformanceScript
from sim.analysis.conformance.verdicts import require


def require_route(script: ConformanceScript, peer: str, when: str, task: str = TASK) -> None:
    to, due = script.relay(script.data(task)).to, script.draw.name_prefix + peer
    require(to == due, f"{when} it sent data to {to!r}, and the active plan says {due!r}")


def require_no_route(script: ConformanceScript, when: str, task: str = TASK) -> None:
    """Require that the agent refuses a task's data, or takes it and asks for a route."""
    before = len(script.outputs)
    verdict = script.answer_to(script.data(task)).verdict
    script.wait(1.0)
    require(not script.said(Data, before), f"{when} it still sent data that way")
    if verdict != "refused":
        require(verdict == "taken", f"{when} it answered {verdict!r} to data")
        script.expect(RouteRequest, before, within_s=30)


def valid_plan(script: ConformanceScript) -> str:
    script.begin()
    script.serve(via=OTHER)
    script.version += script.draw.random.randint(1, 300)
    plan = script.plan(script.route(), version=script.draw.first_version + 1)
    reported = script.install(replace(plan, valid_from_s=0.0)).status.plan_version
    require(reported == plan.version, f"having accepted version {plan.version}, its status gave {reported}")
    require_route(script, NEXT, "after a newer plan")

    for successor in ("an empty plan", "a plan for another task"):
        script.begin(share_relays=True)
        script.serve()
        script.install(script.plan(None if "empty" in successor else script.route(via=OTHER), OTHER_TASK))
        require_no_route(script, f"after {successor} had replaced its route")
    return "it accepted newer plans, and each replaced the one before whole"


def stale_plans(script: ConformanceScript) -> str:
    script.begin()
    script.version += 4
    script.serve()
    newer, active = script.plan(script.route(via=OTHER)), script.version - 1
    stale = {
        "an older version": replace(newer, version=active - 1),
        "other routes under the active version": replace(newer, version=active),
        "an expired plan": replace(newer, valid_from_s=script.now_s - 9, valid_until_s=script.now_s - 1),
        "a plan that ends now": replace(newer, valid_from_s=script.now_s - 9, valid_until_s=script.now_s),
    }
    _require_refused(script, stale)
    require_route(script, NEXT, "after stale plans")

    script.begin("with a plan staged")
    script.serve()
    between, staged = script.plan(script.route(via=OTHER)), script.plan(None)
    script.install(replace(staged, valid_from_s=script.now_s + 50))
    require(not script.offer(between).accepted, "it accepted a version below the staged one")

    script.begin("once its plan had ended")
    older = script.plan(script.route())
    script.install(replace(script.plan(None), valid_until_s=script.now_s + 1))
    script.wait(2.0)
    require(not script.offer(older).accepted, "it accepted an older version")
    return f"it refused {', '.join(stale)}"


def repeated_plan(script: ConformanceScript) -> str:
    for start_s in (0.0, 5.0):
        script.begin("with a staged plan" if start_s else "")
        plan = replace(script.plan(script.route()), valid_from_s=script.now_s + start_s)
        script.install(plan)
        script.wait(1.0)
        require(script.offer(plan).accepted, "it refused a repeat, so a lost plan_ack could not be made good")
        script.wait(start_s)
        require_route(script, NEXT, "after a repeated plan")
    return "it accepted the same plan twice, active or staged"


def invalid_plans(script: ConformanceScript) -> str:
    script.begin()
    script.serve()
    active, (first, second, last) = script.version, script.route(3, via=OTHER)
    other, soon_s = (first, second, last), script.now_s + 9
    invalid = {
        "a route without hops": script.plan(()),
        "a route through itself": script.plan((first, replace(second, to=script.node), last)),
        "a route that begins at itself": script.plan((replace(first, to=script.node), last)),
        "a route that ends at itself": script.plan((first, replace(last, to=script.node))),
        "a loop": script.plan((first, second, first, last)),
        "a loop further on": script.plan((first, second, last, second)),
        "a reversed window": replace(script.plan(other), valid_from_s=soon_s, valid_until_s=soon_s - 1),
        "an empty window": replace(script.plan(other), valid_from_s=soon_s, valid_until_s=soon_s),
        "two routes (C1)": script.plan_for_both(other, other),
    }
    _require_refused(script, invalid)
    script.wait(10.0)
    require_route(script, NEXT, "after invalid plans")
    script.case, script.version = "after refusing higher versions", active
    script.serve()

    script.begin("with share_relays", share_relays=True)
    script.serve()
    one = script.plan(script.route(via=OTHER))
    shared = {
        "two routes for one task": replace(one, routes=(*one.routes, replace(one.routes[0], hops=other))),
        "a loop in its second route": script.plan_for_both(other, (*other, other[0])),
    }
    _require_refused(script, shared)
    return f"it refused {len(invalid) + len(shared)} kinds of invalid plan, and each changed nothing"


def staged_plan(script: ConformanceScript) -> str:
    for wait_s, peer in ((4.99, NEXT), (5.0, OTHER)):
        script.begin()
        script.serve()
        script.install(replace(script.plan(script.route(via=OTHER)), valid_from_s=script.now_s + 5))
        script.wait(wait_s)
        require_route(script, peer, f"{wait_s:g} s after a plan that begins in 5 s")

    script.begin("with a task that waits for a staged plan")
    script.give(NewTask(script.task()))
    start_s = script.now_s + script.draw.number(1.2, 1.9)
    script.install(replace(script.plan(script.route()), valid_from_s=start_s))
    late_s = script.expect(Data, within_s=40).time_s - start_s
    require(-1e-6 <= late_s <= 0.15, f"it sent the data {late_s:+.3g} s from the plan's start")

    script.begin()
    script.install(replace(script.plan(script.route(via=OTHER)), valid_from_s=script.now_s + 5))
    script.serve()
    script.wait(6.0)
    require_route(script, NEXT, "after a newer plan had overtaken a staged one")
    return "a plan that begins later took over then, and not before"


def expiry(script: ConformanceScript) -> str:
    for what in ("route", "plan"):
        for wait_s in (4.99, 5.0):
            script.begin()
            plan, end_s = script.plan(script.route()), script.now_s + 5
            route = replace(plan.routes[0], expires_s=end_s)
            script.install(
                replace(plan, routes=(route,)) if what == "route" else replace(plan, valid_until_s=end_s)
            )
            script.wait(wait_s)
            if wait_s < 5:
                require_route(script, NEXT, f"just before its {what} ends")
            else:
                require_no_route(script, f"at the instant that its {what} ended")

    script.begin("with a route that ends between two attempts")
    script.install(script.plan(script.route(), expires_s=script.now_s + script.config.retries.timeout_s / 2))
    script.hold()
    script.expect(RouteRequest, within_s=35)
    require(len(script.said(Data)) == 1, "it used the route after its end")
    require(script.flushed(), "it lost the data")

    script.begin("as a source")
    script.install(script.plan(script.route(), expires_s=script.now_s + 1))
    script.wait(2.0)
    script.give(NewTask(script.task()))
    script.wait(2.0)
    require(not script.said(Data), "it used a route after its end")
    return "it used a route until that or its plan ended, and not from then on"


def status(script: ConformanceScript) -> str:
    script.begin(battery=BatteryModel(9e4, 1e4, 5e4))
    script.charge_j = 5e4
    first = script.status().plan_version
    require(first == 0, f"before any plan its status gave plan_version {first}")
    script.serve()
    active, script.supply_w, script.charge_j = (
        script.version,
        0.9 * script.supply_w,
        script.draw.number(4e4, 4.5e4),
    )
    script.wait(script.draw.number(1, 9))
    told = script.install(replace(script.plan(None), valid_from_s=script.now_s + 50)).status
    require(told.plan_version == active, f"its status gave plan_version {told.plan_version}, a staged one")
    require(math.isclose(told.clock_s, script.now_s, abs_tol=1e-6), f"its status gave clock_s {told.clock_s}")
    is_budget = math.isclose(told.budget_w, script.budget_w, rel_tol=1e-6)
    require(is_budget, f"its status gave budget_w {told.budget_w:.6g}, not {script.budget_w:.6g}")
    is_charge = told.charge_j is None or math.isclose(told.charge_j, script.charge_j, rel_tol=1e-6)
    require(is_charge, f"its status gave charge_j {told.charge_j}, not {script.charge_j}")
    return "its status gave its time, its budget and its active plan"


def _require_refused(script: ConformanceScript, plans: dict[str, Plan]) -> None:
    active = script.status().plan_version
    for flaw, plan in plans.items():
        ack = script.offer(plan)
        require(not ack.accepted, f"it accepted {flaw}")
        require(ack.status.plan_version == active, f"refusing {flaw} changed its plan_version")
