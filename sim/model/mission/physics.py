"""From a scenario's hardware keys to the models that nodes and harness share."""

import math

from msgspec.structs import asdict, replace

from common.physics.battery import BatteryModel
from common.physics.cpu import CpuModel
from common.physics.link import LinkBudget, dish_for_m
from common.physics.modcod import at_most, fixed_mode, useful_modes
from common.physics.radio import Band, Mode, RadioModel, Transmitter
from common.physics.thermal import ThermalModel
from ground.routing.problem import Physics
from sim.model.scenario.hardware import Battery, Cpu, Crosslink, Radio
from sim.model.scenario.load import Scenario
from sim.model.scenario.settings import Settings

J_PER_WH = 3600.0
_DEFAULT_MIN_FREQUENCY_HZ = 50e6
# A data sheet gives watts at one clock only, so none of them is known to fall with it.
_NO_CAPACITANCE_J_PER_HZ2 = 1e-60


def resolve_physics(
    scenario: Scenario, own_cpu: Cpu | None = None, own_radio: Radio | None = None
) -> Physics:
    """Return the fleet's physics, or that of a satellite with hardware of its own."""
    radio, cpu = own_radio or scenario.settings.radio, _cpu(scenario.settings.cpu)
    if own_cpu:  # the stations are the same for all
        ground_bps, cpu = cpu.ground_frequency_hz / cpu.cycles_per_bit, _cpu(own_cpu)
        cpu = replace(cpu, ground_frequency_hz=ground_bps * cpu.cycles_per_bit)
    loading = radio.amplifier_loading
    if loading is None:
        loading = math.pi * radio.amplifier_efficiency / 4
    shared = Transmitter(
        radio.fixed_power_w, 1 + loading / radio.amplifier_efficiency, modes_of(radio, Crosslink())
    )
    isl, downlink = (_band(radio, band, shared) for band in (radio.isl, radio.downlink))
    model = RadioModel(shared.fixed_power_w, shared.power_slope, isl, downlink, shared.modes)
    return Physics(_link_budget(radio.isl), _link_budget(radio.downlink), model, cpu)


def resolve_thermal(settings: Settings, cpu: Cpu) -> ThermalModel | None:
    thermal = settings.thermal
    if thermal is None:
        return None
    model = ThermalModel(**{key: value for key, value in asdict(thermal).items() if key != "initial_c"})
    return replace(model, idle_w=model.idle_w + cpu.idle_w)


def battery_model(battery: Battery) -> BatteryModel:
    capacity_j = battery.capacity_wh * J_PER_WH
    return BatteryModel(capacity_j, battery.reserve * capacity_j, battery.full_power * capacity_j)


def modes_of(radio: Radio, band: Crosslink) -> tuple[Mode, ...]:
    """Return a band's modes of modulation and coding. There are none at the Shannon rate."""
    margin_db = radio.margin_db if band.margin_db is None else band.margin_db
    if band.rate_bps is not None:
        return (fixed_mode(band.rate_bps / band.bandwidth_hz, band.eb_n0_db, margin_db),)
    standard = band.modes or radio.modes
    if standard == "shannon":
        return ()
    roll_off = radio.roll_off if band.roll_off is None else band.roll_off
    modes = useful_modes(standard == "dvb-s2x", margin_db, roll_off)
    return at_most(modes, band.max_rate_bps / band.bandwidth_hz) if band.max_rate_bps else modes


def clock_range_hz(cpu: Cpu) -> tuple[float, float]:
    max_hz = cpu.max_frequency_hz or max(cpu.frequency_hz, cpu.min_frequency_hz or 0.0)
    return cpu.min_frequency_hz or min(_DEFAULT_MIN_FREQUENCY_HZ, max_hz), max_hz


def _band(radio: Radio, band: Crosslink, shared: Transmitter) -> Band:
    """Return a band's model. A radio that is given by its DC draw has one setting, and the rest is heat."""
    own = replace(shared, modes=modes_of(radio, band))
    if band.dc_power_w is not None:
        own = Transmitter(band.dc_power_w - band.max_power_w, 1.0, own.modes, constant_power=True)
    return Band(band.bandwidth_hz, band.max_power_w, None if own == shared else own)


def _link_budget(link: Crosslink) -> LinkBudget:
    keys = {key: getattr(link, key) for key in LinkBudget.__struct_fields__}
    for end, gain_dbi in (("sending", link.sending_gain_dbi), ("receiving", link.receiving_gain_dbi)):
        if gain_dbi is not None:
            keys[f"{end}_dish_m"] = dish_for_m(gain_dbi, link.carrier_hz, link.dish_efficiency)
    return LinkBudget(**keys)


def _cpu(cpu: Cpu) -> CpuModel:
    """Return a processor's model. A job costs what it adds to `idle_w`, which the battery always pays."""
    min_hz, max_hz = clock_range_hz(cpu)
    cycles_per_bit = max_hz / cpu.throughput_bps if cpu.throughput_bps else cpu.cycles_per_bit
    ground_hz = cpu.ground_throughput_bps and cpu.ground_throughput_bps * cycles_per_bit
    return CpuModel(
        frequency_hz=cpu.frequency_hz,
        min_frequency_hz=min_hz,
        max_frequency_hz=max_hz,
        ground_frequency_hz=ground_hz or cpu.ground_speedup * cpu.frequency_hz,
        cycles_per_bit=cycles_per_bit,
        capacitance_j_per_hz2=_NO_CAPACITANCE_J_PER_HZ2 if cpu.busy_w else cpu.capacitance_j_per_hz2,
        static_power_w=cpu.busy_w - cpu.idle_w if cpu.busy_w else cpu.static_power_w,
    )
