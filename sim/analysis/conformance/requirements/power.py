"""Requirements on the power of a hop, and on its caps."""

import struct

from msgspec.structs import replace

from common.physics.battery import BatteryModel
from common.physics.radio import Band
from common.protocol.messages import Wake
from common.protocol.packets import Data, Hops
from sim.analysis.conformance.dialects import Dialect
from sim.analysis.conformance.expectations import as_relay, as_source, price_edge, require_best
from sim.analysis.conformance.script import ConformanceScript
from sim.analysis.conformance.verdicts import require

# Such a link would be cheaper with more power than any cap allows.
_WEAK_PER_W = (0.004, 0.008)


def optimal_power(script: ConformanceScript) -> str:
    used_w = []
    for role, count, fade in (("source", 2, 1), ("source", 2, 0.5), ("relay", 1, 1), ("relay", 3, 0.5)):
        script.begin(f"as {role}{', on a link weaker than planned' * (fade < 1)}")
        hops = script.route(count)
        script.link(replace(hops[0], gain_per_w=fade * hops[0].gain_per_w))
        used_w.append(_power_w(script, role, hops))

    script.begin("on a link so strong that it needs less than a watt")
    _power_w(script, "relay", script.route(gain_per_w=script.draw.number(1e4, 1e5)))

    script.begin("on a second attempt, over a link that has improved")
    hops = script.serve()
    script.hold()
    script.link(replace(hops[0], gain_per_w=4 * hops[0].gain_per_w))
    require_best(script, script.expect(Data, len(script.outputs)), hops)
    return f"{_watts(used_w)} as source and relay, on links as planned and weaker"


def power_budget(script: ConformanceScript) -> str:
    used_w = []
    for role in ("source", "source of a product", "relay", "relay of a product"):
        script.begin(f"as {role} on a small budget", power_budget_w=_rounds_up(script.draw.number(3, 5)))
        used_w.append(_power_w(script, role, script.route(gain_per_w=script.draw.number(*_WEAK_PER_W))))
    for role in ("source", "relay"):
        script.begin(f"as {role}, with less supply than it had at its boot")
        hops = script.route(gain_per_w=script.draw.number(*_WEAK_PER_W))
        script.switch_on()
        script.supply_w = script.draw.number(3, 5)
        _power_w(script, role, hops)

    script.begin("with more supply than the planner expected")
    _power_w(script, "relay", script.route(budget_w=1.0))

    script.begin("with no supply")
    script.agent.dialect = Dialect()  # which leaves a supply of 0 out
    script.serve()
    script.hold()
    _require_outage_survived(script, 0.0, None)
    return f"{_watts(used_w)} on budgets that bind, less the processor's share only for its own product"


def amplifier(script: ConformanceScript) -> str:
    used_w = []
    for role, count, downlink_w in (("source", 2, 13), ("relay", 2, 6), ("relay", 1, 13), ("source", 1, 6)):
        script.begin(f"as {role}, on a weak {'downlink' if count == 1 else 'crosslink'}")
        radio = script.config.radio
        isl = Band(radio.isl.bandwidth_hz, _rounds_up(radio.isl.max_power_w))
        downlink = Band(radio.downlink.bandwidth_hz, _rounds_up(downlink_w + script.draw.number(0, 1)))
        script.configure(radio=replace(radio, isl=isl, downlink=downlink))
        used_w.append(
            _power_w(script, role, script.route(count, gain_per_w=script.draw.number(*_WEAK_PER_W)))
        )
    return f"{_watts(used_w)}, each its band's maximum, on links that would be cheaper with more"


def battery(script: ConformanceScript) -> str:
    number = script.draw.number
    model = BatteryModel(number(9e4, 1e5), number(1e4, 2e4), number(4e4, 6e4))
    for role, share in (("source", number(0.3, 0.6)), ("relay", number(0.3, 0.6)), ("relay", 1.4)):
        script.begin(
            f"as {role}, charged to {share:.0%} of full power", battery=model, power_budget_w=number(6, 8)
        )
        hops, script.charge_j = script.route(gain_per_w=number(*_WEAK_PER_W)), model.full_power_j
        script.switch_on()
        script.charge_j = model.reserve_j + share * (model.full_power_j - model.reserve_j)
        _power_w(script, role, hops)
    for charge_j in (model.reserve_j / 2, 0.0):
        script.begin(f"with {charge_j:.0f} J, which is below its reserve", battery=model)
        script.charge_j = model.capacity_j
        script.serve()
        script.hold()
        _require_outage_survived(script, script.supply_w, charge_j)
    return "its budget followed the charge, and it kept its data while that was below the reserve"


def changed_plans(script: ConformanceScript) -> str:
    for change in ("a weaker link", "a longer link", "a smaller budget", "a late start"):
        script.begin(f"with urgent data and {change} than planned")
        hops = script.serve(3)
        data, own = script.urgent_data(hops, 3.0), hops[0]
        if change == "a weaker link":
            script.link(replace(own, gain_per_w=0.8 * own.gain_per_w))
        elif change == "a longer link":
            script.link(replace(own, gain_per_w=0.95 * own.gain_per_w, distance_m=own.distance_m + 3e4))
        elif change == "a smaller budget":
            script.supply_w = 0.7 * script.config.radio.best_power_w(script.channels(hops)[0], 3.0)
        else:
            script.wait(script.hops_s(hops, data.bits, 3.0) - script.hops_s(hops, data.bits, 8.0))
        as_relay(script, hops, data)
    return "it found the price anew when the gain, distance, budget or time was not as planned"


def _power_w(script: ConformanceScript, role: str, hops: Hops) -> float:
    if role.startswith("relay"):
        script.install(script.plan(hops))
        data = script.data(part="processed", hop=0) if "product" in role else script.data()
        return as_relay(script, hops, data).power_w or 0.0
    task = script.task()
    if "product" in role:
        price_edge(script, task, hops, 0.8)
    else:  # so that the cloud is cheaper on a weak link too
        task = replace(task, reduction=1.0)
    return as_source(script, task, hops, "processed" if "product" in role else "raw").power_w or 0.0


def _require_outage_survived(script: ConformanceScript, supply_w: float, charge_j: float | None) -> None:
    """Require that the agent keeps its data while it has no power, and sends it afterwards."""
    before = script.supply_w, script.charge_j
    script.supply_w, script.charge_j = supply_w, charge_j
    script.wait(3 * script.config.retries.timeout_s)
    told_w = script.status().budget_w
    require(told_w == 0, f"its status gave budget_w {told_w:g}, not 0")
    script.supply_w, script.charge_j = before
    script.give(Wake())
    require(script.flushed(), "it did not send its data once the power was back")


def _rounds_up(power_w: float) -> float:
    """Return a power near this one that a float 32 would put over its cap."""
    single: float = struct.unpack("f", struct.pack("f", power_w))[0]
    return single * (1 - 2e-8)


def _watts(powers_w: list[float]) -> str:
    return ", ".join(f"{power_w:.4g} W" for power_w in powers_w)
