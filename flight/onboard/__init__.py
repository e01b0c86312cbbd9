"""The agent on a flight computer. A port to real hardware implements these interfaces and nothing else."""

from flight.onboard.computer import FlightComputer
from flight.onboard.hardware import Clock, Hardware, PowerSupply, Processor, Radio, Watchdog

__all__ = ["Clock", "FlightComputer", "Hardware", "PowerSupply", "Processor", "Radio", "Watchdog"]
