"""The keys that describe a satellite's radio, processor and power. Defaults are the paper's."""

from typing import Annotated, Literal

from msgspec import Meta

from sim.model.scenario.types import Celsius, Decibels, Efficiency, NonNegative, Positive, Share, Table

Modes = Literal["shannon", "dvb-s2", "dvb-s2x"]
Gain = Annotated[float, Meta(ge=-30, le=150, description="a gain from -30 to 150 dBi")]

# A data sheet's key, and those that it stands in for.
RIVALS = {
    "throughput_bps": ("cycles_per_bit",),
    "busy_w": ("static_power_w", "capacitance_j_per_hz2"),
    "ground_throughput_bps": ("ground_speedup",),
    "sending_gain_dbi": ("sending_dish_m",),
    "receiving_gain_dbi": ("receiving_dish_m",),
    "rate_bps": ("modes", "roll_off", "max_rate_bps"),
}


class Crosslink(Table, frozen=True):
    """The band between satellites. `modes`, `margin_db` and `roll_off` default to those of `[radio]`."""

    carrier_hz: Positive = 26e9
    bandwidth_hz: Positive = 500e6
    max_power_w: Positive = 10.0
    sending_dish_m: Positive = 0.26
    receiving_dish_m: Positive = 0.26
    dish_efficiency: Efficiency = 0.55
    pointing_loss_db: Decibels = 0.3
    noise_temperature_k: Positive = 290.0
    noise_figure_db: Decibels = 2.0
    preset: str | None = None
    sending_gain_dbi: Gain | None = None
    receiving_gain_dbi: Gain | None = None
    dc_power_w: Positive | None = None
    rate_bps: Positive | None = None
    eb_n0_db: Decibels = 4.0
    modes: Modes | None = None
    margin_db: Decibels | None = None
    roll_off: Share | None = None
    max_rate_bps: Positive | None = None


class Downlink(Crosslink, frozen=True):
    carrier_hz: Positive = 20e9
    receiving_dish_m: Positive = 0.33
    noise_temperature_k: Positive = 50.0
    noise_figure_db: Decibels = 1.5


class Radio(Table, frozen=True):
    fixed_power_w: Positive = 5.0
    amplifier_efficiency: Efficiency = 0.65
    amplifier_loading: NonNegative | None = None
    modes: Modes = "shannon"
    margin_db: Decibels = 0.0
    isl: Crosslink = Crosslink()
    downlink: Downlink = Downlink()
    roll_off: Share = 0.0


class Cpu(Table, frozen=True):
    frequency_hz: Positive = 250e6
    min_frequency_hz: Positive | None = None
    max_frequency_hz: Positive | None = None
    ground_speedup: Positive = 4.0
    cycles_per_bit: Positive = 737.5
    capacitance_j_per_hz2: Annotated[
        float, Meta(ge=1e-60, le=1, description="a number above zero, from 1e-60 to 1")
    ] = 1e-27
    static_power_w: NonNegative = 0.0
    preset: str | None = None
    throughput_bps: Positive | None = None
    busy_w: Positive | None = None
    idle_w: NonNegative = 0.0
    ground_throughput_bps: Positive | None = None
    present: bool | None = None


class Battery(Table, frozen=True):
    """A battery and its loads. `charge`, `reserve` and `full_power` are shares of the capacity."""

    capacity_wh: Positive = 40.0
    charge: Share = 1.0
    solar_w: NonNegative = 30.0
    idle_w: NonNegative = 12.0
    reserve: Share = 0.2
    full_power: Share = 0.6


class Thermal(Table, frozen=True):
    """A satellite as one thermal node. The defaults are near those of a 10 W module on a small satellite."""

    capacity_j_per_k: Positive = 300.0
    resistance_k_per_w: Positive = 4.0
    ambient_c: Celsius = 10.0
    initial_c: Celsius = 20.0
    throttle_c: Celsius = 85.0
    idle_w: NonNegative = 2.0
    sun_w: NonNegative = 5.0
