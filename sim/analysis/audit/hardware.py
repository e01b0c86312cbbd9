"""Each satellite's equipment, worked out from the scenario's keys. A data sheet's figures are as stated."""

from fnmatch import fnmatchcase
from functools import cached_property

from sim.analysis.audit.givens import Givens
from sim.analysis.audit.radio import Band
from sim.model.scenario.hardware import Cpu
from sim.model.scenario.settings import Satellite, Settings


class Processor:
    def __init__(self, keys: Cpu) -> None:
        self.idle_w = keys.idle_w
        self._keys = keys
        top_hz = keys.max_frequency_hz or max(keys.frequency_hz, keys.min_frequency_hz or 0.0)
        self.fastest_hz = max(top_hz, keys.frequency_hz)
        self._bits_per_cycle = (
            keys.throughput_bps / top_hz if keys.throughput_bps else 1 / keys.cycles_per_bit
        )

    def rate_bps(self, frequency_hz: float) -> float:
        return self._bits_per_cycle * frequency_hz

    def draw_w(self, frequency_hz: float) -> float:
        """What a job adds to the idle draw."""
        keys = self._keys
        if keys.busy_w:
            return keys.busy_w - keys.idle_w
        return keys.static_power_w + keys.capacitance_j_per_hz2 * frequency_hz**3


def ground_bps(keys: Cpu) -> float:
    """The rate of a station's processor."""
    return keys.ground_throughput_bps or keys.ground_speedup * Processor(keys).rate_bps(keys.frequency_hz)


class Hardware:
    """The fleet's equipment, with some tables of `[satellites]` laid over it in order."""

    def __init__(self, settings: Settings, tables: list[Satellite]) -> None:
        self.supply_w = settings.agent.power_budget_w
        self.storage_bits = settings.agent.storage_bits
        self.battery = settings.battery
        self._radio, cpu = settings.radio, settings.cpu
        for table in tables:
            self.supply_w = table.power_budget_w or self.supply_w
            self.storage_bits = table.storage_bits or self.storage_bits
            self.battery = table.battery or self.battery
            self._radio = table.radio or self._radio
            cpu = table.cpu or cpu
        self.processor = Processor(cpu)

    @cached_property
    def crosslink(self) -> Band:
        return Band(self._radio, self._radio.isl)

    @cached_property
    def downlink(self) -> Band:
        return Band(self._radio, self._radio.downlink)


class FleetHardware:
    """Finds each satellite's hardware. Satellites to which the same tables apply share one object."""

    def __init__(self, givens: Givens) -> None:
        self._settings = givens.settings
        self._patterns = [name for name in givens.settings.satellites if name not in givens.network.index]
        tables = givens.settings.satellites.values()
        self.has_batteries = bool(givens.settings.battery) or any(table.battery for table in tables)
        self._by_tables: dict[tuple[str, ...], Hardware] = {}

    def of(self, satellite: str) -> Hardware:
        """The satellite's hardware. Its own table wins, and then the last pattern that matches it."""
        tables = self._settings.satellites
        # Only `*` and `?` are wildcards in a pattern.
        names = tuple(name for name in self._patterns if fnmatchcase(satellite, name.replace("[", "[[]")))
        if satellite in tables:
            names += (satellite,)
        if names not in self._by_tables:
            self._by_tables[names] = Hardware(self._settings, [tables[name] for name in names])
        return self._by_tables[names]
