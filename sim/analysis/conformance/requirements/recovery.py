"""Requirements on a hop that fails: trying again, and asking the planner."""

from itertools import pairwise

from msgspec.structs import replace

from common.physics.link import flight_time_s
from common.protocol.config import Retries
from common.protocol.messages import NewTask, Wake
from common.protocol.packets import PLANNER, Custody, Data, Hop, Queued, RouteRequest, Task
from sim.analysis.conformance.expectations import require_fields, require_sourced
from sim.analysis.conformance.script import NEXT, OTHER, OTHER_TASK, PREVIOUS, TASK, ConformanceScript
from sim.analysis.conformance.verdicts import require

ASK_WITHIN_S = 30.0 + 1e-3
# For an agent that keeps time in ticks.
_TICK_S = 0.15


def retries(script: ConformanceScript) -> str:
    # The flight and the airtime are long, so that leaving either out shows.
    attempts = script.draw.random.randint(3, 6)
    script.begin(retries=Retries(script.draw.number(1, 2), attempts))
    script.next_hop_listens = False
    hop = script.serve(distance_m=script.draw.number(6e7, 7e7))[0]
    data = script.hand(script.data(bits=2e8 + script.draw.bits()))
    _require_attempts(script, hop, data, 0)

    script.case, before = "on a newer route by the same hop", len(script.outputs)
    script.serve(distance_m=hop.distance_m)
    _require_attempts(script, hop, data, before)

    script.begin("with one attempt", retries=Retries(script.draw.number(1, 2), 1))
    script.next_hop_listens = False
    _require_attempts(script, script.serve()[0], script.hand(), 0)

    script.begin("after a task that took two attempts")
    hops = script.serve()
    script.hold()
    script.expect(Data, len(script.outputs))
    script.finish_sending()
    script.tell(NEXT, Custody(script.draw.name_prefix + TASK, "raw", 1, "taken"))
    script.install(script.plan(hops, OTHER_TASK))
    before = len(script.outputs)
    _require_attempts(script, hops[0], script.hand(script.data(OTHER_TASK)), before)
    return f"it tried a silent hop {attempts} times, a round trip and a time-out apart, then asked"


def alarms(script: ConformanceScript) -> str:
    for disturbance in (
        "an idle wake",
        "a damaged frame",
        "a plan that begins later",
        "a wake that comes early",
    ):
        script.begin(f"after {disturbance}")
        hop = script.serve()[0]
        script.hold()
        due_s, before = script.now_s + _patience_s(script, hop), len(script.outputs)
        script.wait(due_s - script.now_s - (5e-8 if "early" in disturbance else 0.2))
        if "frame" in disturbance:
            script.tell(PREVIOUS, b"noise")
        elif "plan" in disturbance:
            script.install(replace(script.plan(None), valid_from_s=script.now_s + 5))
        else:
            script.give(Wake())
        late_s = script.expect(Data, before).time_s - due_s
        require(-1e-6 <= late_s <= _TICK_S, f"its second attempt came {late_s:+.3g} s from its time")
    return "it kept its alarm through other steps, and acted on it no sooner than was due"


def route_requests(script: ConformanceScript) -> str:
    script.begin("with its next hop's link down")
    hops = script.serve()
    data = script.hold()
    del script.links[hops[0].to]
    _require_request(script, data.task, hops[0].to, 0)
    script.tell(PREVIOUS, Queued(data.task.id, script.version))  # which only the planner may say
    _require_persistence(script, 200.0)
    require(len(script.flushed()) == 1, "it did not send the data once when a route came")
    before = len(script.outputs)
    script.wait(ASK_WITHIN_S)
    require(not script.said(RouteRequest, before), "it went on asking for data that had gone")

    script.begin("with a link that goes under its burst")
    hops = script.serve()
    data = script.relay(script.data(bits=2e8)).message
    script.wait(0.01)
    del script.links[hops[0].to]
    script.cut()
    _require_request(script, data.task, hops[0].to, 0)
    require(script.flushed(), "it took a burst that was cut for one that had arrived")

    script.begin("with its failed route again, in a newer plan")
    hops = script.route()
    plan = script.plan(hops)
    script.install(plan)
    _require_request(script, script.hold().task, hops[0].to, 0)
    before = len(script.outputs)
    script.install(replace(script.plan(None), routes=plan.routes))
    script.expect(RouteRequest, before, ASK_WITHIN_S)
    asked = script.outputs.index(script.said(RouteRequest, before)[0], before)
    require(len(script.said(Data, before)) == len(script.said(Data, asked)), "it tried the failed hop again")

    script.begin("with a plan that takes its route away")
    script.serve()
    data = script.hold()
    script.install(script.plan(None))
    _require_request(script, data.task, None, 0)
    require(script.flushed(), "it lost the data")
    return "it kept its data, named the hop that failed, and asked until a newer route came"


def waiting_source(script: ConformanceScript) -> str:
    script.begin("with no plan")
    task = script.task()
    script.give(NewTask(task))
    allowed_s = script.now_s + 2 * script.config.retries.timeout_s
    early_s = allowed_s - _require_request(script, task, None, 0)
    require(early_s <= 1e-6, f"it asked {early_s:.3g} s before its plan was overdue")
    _require_persistence(script, 65.0)
    hops = script.route()
    script.install(script.plan(hops))
    require_sourced(script, task, hops, "raw")

    script.begin("with its first link down")
    task, hops = script.task(), script.route()
    del script.links[NEXT]
    script.originate(task, hops)
    _require_request(script, task, None, 0)
    script.tell(PLANNER, Queued(task.id, script.version))
    script.wait(5.0)
    hops = script.route(via=OTHER)
    script.install(script.plan(hops))
    require_sourced(script, task, hops, "raw")

    script.begin("with a second task before the first has a route")
    script.give(NewTask(script.task()))
    script.give(NewTask(script.task(OTHER_TASK)))
    for name in (OTHER_TASK, TASK):
        require(len(script.flushed(name)) == 1, f"it did not send {name} once when its route came")
    return "it allowed its plan time, then asked, and kept its tasks until routes came"


def _patience_s(script: ConformanceScript, hop: Hop) -> float:
    return 2 * flight_time_s(hop.distance_m) + script.config.retries.timeout_s


def _require_attempts(script: ConformanceScript, hop: Hop, data: Data, since: int) -> None:
    """Require every attempt when it is due, and no more until two requests have gone unanswered."""
    attempts, earlier = script.config.retries.attempts, len(script.said(Data)) - len(script.said(Data, since))
    script.wait(
        60.0, until=lambda: script.said(RouteRequest, since) or len(script.said(Data, since)) > attempts
    )
    frames = script.said(Data, since)
    require(len(frames) == attempts, f"it tried a silent hop {len(frames)} times, not {attempts}")
    for frame, sent_s in zip(frames[1:], script.sent_s[earlier:], strict=False):
        require_fields(frame.message, replace(data, hop=data.hop + 1))
        waited_s, due_s = frame.time_s - sent_s, _patience_s(script, hop)
        is_timely = due_s - 1e-6 <= waited_s <= due_s + _TICK_S
        require(is_timely, f"it tried again {waited_s:.6g} s after `sent`, not {due_s:.6g} s")
    asked_s = _require_request(script, data.task, hop.to, since)
    is_patient = (
        len(script.sent_s) == earlier + attempts
        and asked_s >= script.sent_s[-1] + _patience_s(script, hop) - 1e-6
    )
    require(is_patient, "it gave up the hop before its last attempt could be answered")
    script.wait(ASK_WITHIN_S, until=lambda: len(script.said(RouteRequest, since)) > 1)
    require(len(script.said(Data, since)) == attempts, "it tried the failed hop again after one request")


def _require_request(script: ConformanceScript, task: Task, unreachable: str | None, since: int) -> float:
    """Require a route request for the task, and return when the agent first sent it."""
    request = script.expect(RouteRequest, since, within_s=ASK_WITHIN_S + 10)
    require(request.message.task == task, f"it asked for a route for {request.message.task}, not {task}")
    named = request.message.unreachable
    require(unreachable in (None, named), f"its request gave {named!r} as unreachable, not {unreachable!r}")
    return request.time_s


def _require_persistence(script: ConformanceScript, duration_s: float) -> None:
    script.wait(duration_s)
    times_s = [*(request.time_s for request in script.said(RouteRequest)), script.now_s]
    pause_s = max(later - earlier for earlier, later in pairwise(times_s))
    require(pause_s <= ASK_WITHIN_S, f"with the planner silent, it went {pause_s:.3g} s without asking")
