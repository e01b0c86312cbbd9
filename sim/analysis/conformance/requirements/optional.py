"""Requirements on fallbacks, the clock and radio modes. An agent shows whether it has each."""

import math

from msgspec.structs import replace

from common.physics.allocation import allocate
from common.physics.modcod import useful_modes
from common.protocol.packets import PLANNER, ClockSync, Data, RouteRequest
from sim.analysis.conformance.expectations import POWER_TOLERANCE, as_relay, require_best
from sim.analysis.conformance.requirements.plans import require_no_route
from sim.analysis.conformance.requirements.recovery import ASK_WITHIN_S
from sim.analysis.conformance.script import NEXT, OTHER, OTHER_TASK, ConformanceScript
from sim.analysis.conformance.verdicts import CrashedError, only_if, require


def fallbacks(script: ConformanceScript) -> str:
    script.begin("with its link down, and the planner silent")
    fallback = script.route(3, via=OTHER)
    script.install(script.plan(script.route(), fallback=fallback))
    del script.links[NEXT]
    script.hand()
    script.wait(3 * ASK_WITHIN_S, until=lambda: script.said(Data))
    only_if(script.said(Data), "it takes no fallbacks")
    sent, requests = script.said(Data)[0], len(script.said(RouteRequest))
    require(requests >= 2, f"it went by the fallback after {requests} requests, not two")
    require(sent.message.detour == fallback[1:], "its detour is not the fallback's later hops")
    require_best(script, sent, fallback)

    for count in (3, 1):
        script.begin("given a detour" if count > 1 else "given the last hop of a detour")
        detour = script.route(count, via=OTHER)
        sent = as_relay(script, detour, script.data(detour=detour))
        require(sent.message.detour == detour[1:], "it did not pass on the rest of the detour")

    script.begin("given a detour while it serves another task")
    script.serve()
    script.hold()
    verdict = script.answer_to(script.data(OTHER_TASK, detour=script.route(via=OTHER))).verdict
    require(verdict == "refused", f"it answered {verdict!r}")
    return "it went by its fallback after two requests, and followed a detour only when free"


def clock(script: ConformanceScript) -> str:
    for sign in (-1, 1):
        script.begin(f"with its clock {'ahead' if sign > 0 else 'behind'}")
        script.offset_s = sign * script.draw.number(20, 60)
        told_s = _synchronised_s(script, trip_s=script.draw.number(1, 3))
        only_if(
            sign > 0 or abs(told_s - script.now_s - script.offset_s) > 1e-3, "it does not correct its clock"
        )
        require(abs(told_s - script.now_s) < 1e-3, f"a clock_sync left it {told_s - script.now_s:+.3g} s out")
        script.serve()
        script.hold()
        waited_s = (
            -script.now_s + script.expect(Data, len(script.outputs)).time_s - script.config.retries.timeout_s
        )
        require(0 <= waited_s < 0.2, f"once corrected, its alarm was {waited_s:+.3g} s out")
        script.install(script.plan(script.route(), OTHER_TASK, expires_s=script.now_s + 1))
        script.wait(2.0)
        require_no_route(script, "after a route had ended by the corrected time", OTHER_TASK)

    for case, offset_s, trip_s in (
        ("less than the round trip", 1.5, 2.0),
        ("a negative round trip", 30.0, -2.0),
    ):
        script.begin(f"with a clock_sync that shows {case}")
        script.offset_s = offset_s
        require(abs(_synchronised_s(script, trip_s) - script.now_s - offset_s) < 1e-3, "it changed its clock")
    return "it corrected its clock by half the round trip, and only where that is sure to help"


def modes(script: ConformanceScript) -> str:
    for case in ("a strong link", "a weak link", "a small budget", "a tight deadline"):
        script.begin(f"with modes and {case}")
        radio = replace(script.config.radio, modes=useful_modes(False, 1.0)[::4])
        script.configure(radio=radio)
        try:
            script.switch_on()
        except CrashedError:
            require(case == "a strong link", "it crashed on modes that it had taken before")
            return "it has no modes, and answered their boot with a crash"
        gain_per_w = {"a strong link": 30.0, "a weak link": 0.4}.get(case, 2.0) * script.draw.number(0.9, 1.1)
        hops, data = script.serve(1, gain_per_w=gain_per_w), script.data()
        best_w = radio.best_power_w(script.channels(hops)[0])
        if case == "a small budget":
            script.supply_w = 0.9 * best_w
        elif case == "a tight deadline":
            data = replace(
                data, arrive_by_s=script.now_s + script.hops_s(hops, data.bits) - 1e-5, expected_s=0.0
            )
        power_w, (own,) = script.relay(data).power_w or 0.0, script.channels(hops)
        mode = radio.mode_for(power_w * gain_per_w)
        least_w = mode.snr / gain_per_w if mode else math.inf
        require(mode, f"its {power_w:.6g} W reaches no mode")
        is_least = power_w <= least_w * (1 + POWER_TOLERANCE)
        require(is_least, f"it sent at {power_w:.6g} W, and {least_w:.6g} W reaches the same mode")
        best = allocate(radio, [own], data.bits, data.arrive_by_s - script.now_s)
        airtime_s = radio.airtime_s(own, power_w, data.bits)
        is_in_time = case != "a tight deadline" or least_w > best_w
        require(is_in_time, "it kept to the cheapest mode, which is too slow for the deadline")
        is_cheap = radio.draw_w(least_w) * airtime_s <= best.energy_j * (1 + POWER_TOLERANCE)
        require(is_cheap, f"it sent at {power_w:.6g} W, and the best mode takes {best.powers_w[0]:.6g} W")
    return "it used the least power of the cheapest mode that is in time"


def _synchronised_s(script: ConformanceScript, trip_s: float) -> float:
    """Return the agent's time after a clock_sync that was this long on the way."""
    script.tell(PLANNER, ClockSync(script.now_s + script.offset_s - trip_s, script.now_s - trip_s / 2))
    return script.status().clock_s
