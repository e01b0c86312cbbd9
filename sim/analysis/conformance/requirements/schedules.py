"""Requirements on `schedules`, for an agent whose hello names them."""

from typing import Any

from msgspec.structs import replace

from common.physics.allocation import allocate
from common.physics.link import flight_time_s
from common.protocol.messages import NewTask, Process
from common.protocol.packets import (
    PLANNER,
    ContactTable,
    Custody,
    Data,
    Hops,
    Plan,
    RouteRequest,
    Telemetry,
    TimedRoute,
)
from common.protocol.ranges import whole
from sim.analysis.conformance.expectations import price_edge, require_near
from sim.analysis.conformance.requirements import declared
from sim.analysis.conformance.script import NEXT, OTHER, OTHER_TASK, PREVIOUS, TASK, ConformanceScript
from sim.analysis.conformance.verdicts import require
from sim.engine.solo_world import Output

_PUNCTUAL_S = 1e-3
_SLOT_S = 20.0


def slots(script: ConformanceScript) -> str:
    _begin(script, "as a relay that serves another task")
    script.install(script.plan(script.route(via=OTHER), OTHER_TASK))
    hops = with_slots(script, script.route(3), 7.0)
    script.hand(script.data(detour=hops))
    require_departure(script, hops)

    _begin(script, "with a slot that is too short for its thriftiest power")
    own, last = with_slots(script, script.route(), 7.0)
    data, channels = script.data(bits=1e8), script.channels((own, last))[:1]
    radio, channel = script.config.radio, channels[0]
    slot_s = radio.airtime_s(channel, (radio.best_power_w(channel) + channel.cap_w) / 2, data.bits)
    hops = (replace(own, end_s=own.start_s + slot_s), last)
    script.hand(replace(data, detour=hops))
    best = allocate(radio, channels, data.bits, slot_s + flight_time_s(own.distance_m))
    require_near(require_departure(script, hops).power_w or 0.0, best.powers_w[0], "its power")

    _begin(script, "with a slot whose link is down")
    hops = with_slots(script, script.route(), 3.0)
    data = script.hand(script.data(detour=hops))
    del script.links[hops[0].to]
    require_request(script, {"raw": data.bits})

    _as_source(script)
    return "it kept data for its slots, fitted its bursts to them, and asked for those that it lacked"


def _as_source(script: ConformanceScript) -> None:
    _begin(script, "as a source whose schedule is replaced by one of two timed routes")
    third = 8 * script.draw.bits()
    task = script.task(bits=3 * third)
    old, first, second = (
        with_slots(script, script.route(via=via), s) for via, s in ((NEXT, 5), (OTHER, 9), (NEXT, 60))
    )
    looped = schedule(script, TimedRoute("raw", third, (*old, old[0])))
    require(not script.offer(looped).accepted, "it accepted a timed route that names a node twice")
    script.give(NewTask(task))
    script.install(schedule(script, TimedRoute("raw", task.size_bits, old)))
    script.wait(1.0)
    plan = schedule(script, TimedRoute("raw", third, second), TimedRoute("raw", third, first))
    script.install(replace(plan, routes=(*plan.routes, replace(plan.routes[0], task=OTHER_TASK))))
    for hops, bits in ((first, third), (second, 2 * third)):
        start, end = require_departure(script, hops, len(script.outputs)).message.range
        require(end - start == bits, f"it sent {end - start:.0f} bits by a timed route for {bits:.0f}")
        script.finish_sending()
        script.tell(hops[0].to, Custody(task.id, "raw", 0, "partial", held=whole(end), offset_bits=start))

    _begin(script, "as a source whose quote for the edge is the cheaper")
    task, hops = script.task(), with_slots(script, script.route(), 100.0)
    price_edge(script, task, hops, 0.6)
    product_bits = task.size_bits / task.reduction
    quote = TimedRoute("processed", product_bits, tuple(replace(hop, reserved=False) for hop in hops))
    script.give(NewTask(task))
    script.install(schedule(script, TimedRoute("raw", task.size_bits, hops), quote))
    script.expect(Process)
    script.wait(100.0, until=lambda: not script.processing)
    require_request(script, {"processed": product_bits})


def tables(script: ConformanceScript) -> str:
    for sender, age_s in ((PLANNER, 1.0), (PLANNER, -1.0), (PREVIOUS, 1.0)):
        _begin(script, f"out of reach, with a table from {sender!r} that is {age_s:+g} s after its own")
        old, later, new = (_open(script, via, s) for via, s in ((NEXT, 30.0), (OTHER, 80.0), (OTHER, 50.0)))
        script.configure(table=ContactTable(script.now_s + 1, (old, later)))
        script.tell(sender, ContactTable(script.now_s + 1 + age_s, (new,)))
        script.hand()
        require_departure(script, new if sender == PLANNER and age_s > 0 else old)

    _begin(script, "in reach of a planner that is silent")
    hops = tuple(replace(hop, start_s=script.now_s, end_s=script.now_s + 1e3) for hop in script.route())
    script.configure(table=ContactTable(script.now_s, (hops,), script.now_s + 100, saves_energy=True))
    script.give(NewTask(script.task()))
    script.expect(RouteRequest, within_s=0.0)
    sent = script.expect(Data, within_s=200.0)
    require(sent.to == hops[0].to, f"it sent data to {sent.to!r}, and its table says {hops[0].to!r}")
    script.wait(101.0)
    script.hand(script.data(OTHER_TASK))
    require(any(one.message.wants_table for one in script.said(Telemetry)), "it did not ask for a new table")
    return "it asked the planner where it could, went by its newest table where not, and asked for another"


def _begin(script: ConformanceScript, case: str) -> None:
    declared.begin(script, "schedules", case, timed=True, keep_late=True)


def with_slots(script: ConformanceScript, hops: Hops, in_s: float) -> Hops:
    """Return the hops with one slot after another, from `in_s` after now."""
    starts_s = (script.now_s + in_s + place * _SLOT_S for place in range(len(hops)))
    return tuple(
        replace(hop, start_s=start_s, end_s=start_s + _SLOT_S, reserved=True)
        for hop, start_s in zip(hops, starts_s, strict=True)
    )


def _open(script: ConformanceScript, via: str, in_s: float) -> Hops:
    return tuple(replace(hop, reserved=False) for hop in with_slots(script, script.route(via=via), in_s))


def schedule(script: ConformanceScript, *ways: TimedRoute, **route: Any) -> Plan:
    return script.plan((), TASK, ways=ways, **route)


def require_departure(script: ConformanceScript, hops: Hops, since: int = 0) -> Output[Data]:
    own = hops[0]
    sent = script.expect(Data, since, own.end_s - script.now_s)
    require(sent.to == own.to, f"it sent data to {sent.to!r}, and its timed route says {own.to!r}")
    late_s = sent.time_s - own.start_s
    require(abs(late_s) < _PUNCTUAL_S, f"it sent {late_s:+.3g} s from the start of its hop")
    require(sent.message.detour == hops[1:], "it did not send the later hops as `detour`")
    return sent


def require_request(script: ConformanceScript, parts: dict[str, float]) -> None:
    script.wait(10.0, until=lambda: any(one.message.parts for one in script.said(RouteRequest)))
    asked = [one.message.parts for one in script.said(RouteRequest)]
    require(parts in asked, f"it sent no route_request whose `parts` are {parts}")
