"""Hardware keys that contradict each other, or that would have no effect."""

from collections.abc import Iterator
from itertools import chain

from sim.model.mission.physics import clock_range_hz, modes_of, resolve_thermal
from sim.model.scenario.hardware import RIVALS, Cpu, Crosslink, Radio
from sim.model.scenario.load import Scenario
from sim.model.scenario.places import Key
from sim.model.scenario.presets import presets
from sim.model.scenario.settings import Satellite, Settings

# Far beyond any modem, so it is a slip of units.
_MAX_BITS_PER_HZ = 20

Objections = Iterator[tuple[Key, str]]


def check_hardware(scenario: Scenario, key: Key, own: Satellite) -> None:
    """Refuse the first key of a processor or a radio that is at odds with the others."""
    settings = scenario.settings
    found = chain(_cpu(own.cpu, settings) if own.cpu else (), _radio(own.radio) if own.radio else ())
    for place, cause in found:
        raise scenario.error((*key, *place), cause)
    thermal = resolve_thermal(settings, own.cpu or settings.cpu)
    if thermal and not thermal.sustained_share(thermal.idle_w, 1.0):
        cause = "is below where ambient_c, idle_w and cpu.idle_w alone take the satellite"
        raise scenario.error(("thermal", "throttle_c"), cause)


def _is_given(table: Cpu | Crosslink, key: str) -> bool:
    """Return whether a key has other than its default, since a recording spells out every default."""
    return hasattr(table, key) and getattr(table, key) != getattr(type(table)(), key)


def _rivals(place: Key, table: Cpu | Crosslink) -> Objections:
    """Object to each key that is given beside another which says the same in other terms."""
    for key, rivals in RIVALS.items():
        for rival in rivals:
            if _is_given(table, key) and _is_given(table, rival):
                yield (*place, rival), f"contradicts {key}; give one or the other"


def _cpu(cpu: Cpu, settings: Settings) -> Objections:
    yield from _rivals(("cpu",), cpu)
    min_hz, max_hz = clock_range_hz(cpu)
    if min_hz > max_hz:
        yield ("cpu", "min_frequency_hz"), f"is above the maximum of {max_hz:g}"
    if cpu.busy_w is not None and cpu.busy_w <= cpu.idle_w:
        yield ("cpu", "busy_w"), f"{cpu.busy_w:g} W must be above idle_w, which is {cpu.idle_w:g} W"
    for key in ("ground_speedup", "ground_throughput_bps"):
        if _is_given(cpu, key) and getattr(cpu, key) != getattr(settings.cpu, key):
            yield ("cpu", key), "the stations are the same for all satellites, so set it in [cpu]"


def _radio(radio: Radio) -> Objections:
    bands = {"isl": radio.isl, "downlink": radio.downlink}
    for name, band in bands.items():
        yield from _band(("radio", name), radio, band)
    if radio.modes == "shannon":
        if radio.margin_db and not any(modes_of(radio, band) for band in bands.values()):
            yield ("radio", "margin_db"), "a link margin needs radio.modes to be a DVB standard"
        if radio.roll_off and not any(modes_of(radio, band) for band in bands.values() if not band.rate_bps):
            yield ("radio", "roll_off"), "needs radio.modes to be a DVB standard"


def _band(place: Key, radio: Radio, band: Crosslink) -> Objections:
    yield from _rivals(place, band)
    if band.dc_power_w is not None and band.dc_power_w <= band.max_power_w:
        cause = f"{band.dc_power_w:g} W must be above the {band.max_power_w:g} W that max_power_w radiates"
        yield (*place, "dc_power_w"), cause
    if band.rate_bps is None:
        # A preset's own figure may be left over, once a key beside it has changed the kind of radio.
        figures = presets()[band.preset].keys_for(place) if band.preset else {}
        if _is_given(band, "eb_n0_db") and band.eb_n0_db != figures.get("eb_n0_db"):
            yield (*place, "eb_n0_db"), "needs rate_bps"
        if (band.modes or radio.modes) == "shannon":
            for key in ("margin_db", "roll_off", "max_rate_bps"):
                if getattr(band, key) and getattr(band, key) != figures.get(key):
                    yield (*place, key), "needs modes to be a DVB standard"
    elif band.rate_bps > _MAX_BITS_PER_HZ * band.bandwidth_hz:
        yield (*place, "rate_bps"), f"does not fit in bandwidth_hz, which is {band.bandwidth_hz:g}"
