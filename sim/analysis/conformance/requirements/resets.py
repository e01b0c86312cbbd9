"""Requirements on what a boot forgets, and on what a reset does not."""

from collections.abc import Callable

from msgspec.structs import replace

from common.protocol.messages import ArmWatchdog, NewTask, Process
from common.protocol.packets import PLANNER, Custody, Data, Release, RouteRequest
from sim.analysis.conformance.expectations import price_edge, require_fields
from sim.analysis.conformance.requirements.plans import require_route
from sim.analysis.conformance.script import NEXT, OTHER, TASK, ConformanceScript
from sim.analysis.conformance.verdicts import only_if, require


def fresh_boot(script: ConformanceScript) -> str:
    for then_reset in (False, True):
        script.begin("after a boot, and then a reset" if then_reset else "after a boot")
        script.version += 5
        script.serve()
        script.install(replace(script.plan(script.route(via=OTHER)), valid_from_s=script.now_s + 1))
        data = script.data()
        script.relay(data)
        script.restart(reset=False)
        if then_reset:
            script.restart(reset=True)
        script.version, before = 0, len(script.outputs)
        script.serve()
        script.wait(3.0)
        require(
            not script.said(Data, before) and not script.said(RouteRequest, before),
            "it still had its old data",
        )
        require(script.relay(data).to == NEXT, "it went by a plan from before")
    for armed in script.said(ArmWatchdog):
        is_as_told = abs(armed.message.timeout_s - script.config.watchdog_s) < 1e-3
        require(is_as_told, f"it armed its watchdog for {armed.message.timeout_s:g} s, not for watchdog_s")
    return "a boot made it forget its plans, its custody and what it had seen"


def reset(script: ConformanceScript) -> str:
    if not script.agent.hello.keeps_state:
        script.begin("after a reset")
        script.serve()
        script.hold()
        script.restart(reset=True)
        keeps = script.status().plan_version == script.version and script.flushed()
        only_if(keeps, "it does not say keeps_state, and a reset loses its data")
    require_state_kept(script, lambda: None, "after a reset")

    script.begin("after a reset with a plan staged")
    script.serve()
    script.install(replace(script.plan(script.route(via=OTHER)), valid_from_s=script.now_s + 5))
    script.restart(reset=True)
    script.wait(6.0)
    require_route(script, OTHER, "once that had begun")

    for doing in ("awaiting a route", "processing"):
        script.begin(f"as a source, after two resets while {doing}")
        task, hops = script.task(), script.route()
        price_edge(script, task, hops, 0.8)
        script.give(NewTask(task))
        if doing == "processing":
            script.install(script.plan(hops))
            script.expect(Process)
        script.restart(reset=True)
        script.restart(reset=True)
        require(script.flushed(), "it lost its task")

    for end in (Custody(TASK, "raw", 1, "taken"), Release(TASK)):
        script.begin("after a reset")
        script.serve()
        script.hold()
        script.tell(PLANNER if isinstance(end, Release) else NEXT, end)
        before = len(script.outputs)
        script.restart(reset=True)
        require(not (script.flushed() or script.said(Data, before)), "it sent data that it had let go of")
    return "its plans, its custody and its own tasks outlived a reset, and what it had let go of did not"


def require_state_kept(script: ConformanceScript, interrupt: Callable[[], None], case: str) -> None:
    """Require that the plan and the data outlast an interruption just after the reply that says `taken`."""
    script.begin(case)
    script.serve()
    script.next_hop_listens = False
    data = script.hand(script.data(hop=2, share=0.5))
    interrupt()
    before, script.next_hop_listens = len(script.outputs), True
    script.restart(reset=True)
    version = script.status().plan_version
    require(
        version == script.version, f"its plan was version {version}, and it had accepted {script.version}"
    )
    script.wait(10.0, until=lambda: script.said(Data, before))
    require(script.said(Data, before), "it did not send the data that it had taken")
    require_fields(script.said(Data, before)[0].message, replace(data, hop=3))
    script.hand(data)
    script.wait(5.0)
    require(len(script.said(Data, before)) == 1, "it passed on a repeat of the data that it held")
