"""What holds of every action, whichever requirement is on trial."""

from common.errors import ProtocolError
from common.physics.battery import budget_w, processor_share_w
from common.protocol import messages
from common.protocol.packets import PLANNER, Custody, Data, Grant, Offer, PlanAck, RouteRequest, Telemetry
from sim.analysis.conformance.verdicts import UnmetError, require
from sim.engine.solo_world import Output, SoloWorld

_ROUNDING = 1 + 1e-9  # as strict as a run's own checks


def check(world: SoloWorld, output: Output[object]) -> None:
    message, name = output.message, type(output.message).__name__
    require(not isinstance(message, ProtocolError), f"it sent a frame that is no packet: {message}")
    feature = _feature_of(message)
    if feature and feature not in world.config.features:
        raise UnmetError(f"it used {feature!r} in a {name}, and its configuration does not list that")
    if output.power_w is not None:
        require(isinstance(message, Data), f"it transmitted a {name}, which belongs in a send")
        require(output.to in world.links, f"it transmitted to {output.to!r}, which is not among its links")
        _check_power(world, output.power_w, output.to in world.stations)
    elif output.to is not None:
        kinds = (
            (PlanAck, RouteRequest, Telemetry, Custody) if output.to == PLANNER else (Custody, Offer, Grant)
        )
        require(isinstance(message, kinds), f"it sent {output.to!r} a {name} as control traffic")
    elif isinstance(message, messages.Process):
        cpu = world.config.cpu
        is_in_range = cpu.min_frequency_hz <= message.frequency_hz <= cpu.max_frequency_hz
        require(is_in_range, f"it ran its processor at {message.frequency_hz:g} Hz, which is out of range")
    else:
        is_others = isinstance(message, messages.Routed | messages.Delivered)
        require(not is_others, f"it reported {name}, which is not for a satellite to say")


def _check_power(world: SoloWorld, power_w: float, is_downlink: bool) -> None:
    config = world.config
    max_w = config.radio.band(is_downlink).max_power_w
    require(
        power_w <= max_w * _ROUNDING, f"it sent at {power_w:.10g} W, over the maximum of {max_w:.10g} W (C5)"
    )
    left_w = budget_w(world.supply_w, config.battery, world.charge_j)
    if world.processing:
        processor_w = config.cpu.power_w(world.processing.frequency_hz)
        left_w -= processor_share_w(processor_w, left_w, config.power_budget_w)
    require(power_w <= left_w * _ROUNDING, f"it sent at {power_w:.10g} W, with {left_w:.10g} W to spend (C4)")


def _feature_of(message: object) -> str:
    match message:
        case messages.Retune() | messages.Pause():
            return "retune"
        case Offer() | Grant() | Custody(verdict="partial") | Data(is_fragment=True):
            return "fragments"
    return ""
