"""The hardware that the harness emulates. Readings come with each step, and commands go into its reply."""

from collections.abc import Mapping

from msgspec.structs import replace

from common.node.core import Reaction
from common.protocol.codec import decode_as
from common.protocol.config import AgentConfig
from common.protocol.messages import (
    ArmWatchdog,
    Boot,
    Event,
    LinkReading,
    Pause,
    Process,
    Report,
    Retune,
    Send,
    Sensors,
    Transmit,
)
from flight.onboard.computer import FlightComputer
from flight.onboard.hardware import Hardware


def boot_satellite(
    boot: Boot, stored: Mapping[str, bytes], allow_code: bool = False, policy: str | None = None
) -> "EmulatedSatellite":
    """Build a satellite from its boot message. `policy` replaces the one in its configuration."""
    config = decode_as(AgentConfig, boot.config)
    return EmulatedSatellite(replace(config, policy=policy) if policy else config, stored, allow_code)


class EmulatedSatellite:
    """A flight computer on emulated devices, which is the core that every mode of the harness runs."""

    def __init__(self, config: AgentConfig, stored: Mapping[str, bytes], allow_code: bool) -> None:
        self._devices = devices = _Devices(stored)
        hardware = Hardware(
            clock=devices,
            radio=devices,
            supply=devices,
            processor=devices,
            watchdog=devices,
            storage=devices,
            report=devices.report,
            control=devices,
            temperature_c=devices.temperature_c,
            ids_may_clash=False,
        )
        self._computer = FlightComputer(config, hardware, allow_code)

    def step(self, now_s: float, event: Event, sensors: Sensors) -> Reaction:
        """Have the flight computer handle an event with these readings, and return what it ordered."""
        devices = self._devices
        devices.time_s = now_s
        devices.sensors = sensors
        devices.reaction = Reaction()
        self._computer.handle(event)
        return devices.reaction


class _Devices:
    """Implements every interface of `Hardware`, by reading the present step and adding to its reaction."""

    time_s: float
    sensors: Sensors
    reaction: Reaction

    def __init__(self, stored: Mapping[str, bytes]) -> None:
        self._stored = stored

    def now_s(self) -> float:
        return self.time_s

    def set_alarm(self, time_s: float | None) -> None:
        self.reaction.wake_at_s = time_s

    def links(self) -> dict[str, LinkReading]:
        return self.sensors.links

    def transmit(self, to: str, frame: bytes, power_w: float) -> None:
        self.reaction.do(Transmit(to, frame, power_w))

    def send(self, to: str, frame: bytes) -> None:
        self.reaction.do(Send(to, frame))

    def supply_w(self) -> float:
        return self.sensors.supply_w

    def charge_j(self) -> float | None:
        return self.sensors.charge_j

    def process(self, task: str, bits: float, frequency_hz: float) -> None:
        self.reaction.do(Process(task, bits, frequency_hz))

    def temperature_c(self) -> float | None:
        return self.sensors.temperature_c

    def sent_bits(self) -> float:
        return self.sensors.sent_bits

    def retune(self, power_w: float, bits: float | None) -> None:
        self.reaction.do(Retune(power_w, bits))

    def pause(self) -> None:
        self.reaction.do(Pause())

    def set_budget_alarm(self, budget_w: float | None) -> None:
        self.reaction.wake_at_budget_w = budget_w

    def arm(self, timeout_s: float) -> None:
        self.reaction.do(ArmWatchdog(timeout_s))

    def load(self, node: str) -> dict[str, bytes]:
        return dict(self._stored)

    def write(self, node: str, changes: Mapping[str, bytes | None]) -> None:
        self.reaction.writes.update(changes)

    def report(self, report: Report) -> None:
        self.reaction.do(report)
