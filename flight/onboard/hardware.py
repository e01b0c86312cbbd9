"""The interfaces through which the agent reaches a satellite's devices.

No call may block. A device reports back later, with an event.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

from common.node.storage import Storage
from common.node.work import DeviceEvent, Failed, Finished, Work
from common.protocol.messages import LinkReading, Report

__all__ = [
    "Clock",
    "DeviceEvent",
    "Failed",
    "Finished",
    "Hardware",
    "JobControl",
    "PayloadProcessor",
    "PowerSupply",
    "Processor",
    "Radio",
    "Watchdog",
    "Work",
]


class Clock(Protocol):
    """The satellite's clock, which has one alarm."""

    def now_s(self) -> float:
        """Return the seconds since the mission's epoch."""

    def set_alarm(self, time_s: float | None) -> None:
        """Raise `Wake` at that time, in place of any earlier alarm. None clears the alarm."""


class Radio(Protocol):
    """The satellite's radio. It raises `Receive` for each frame that comes in."""

    def links(self) -> dict[str, LinkReading]:
        """Return the links that are up now, by peer."""

    def transmit(self, to: str, frame: bytes, power_w: float) -> None:
        """Radiate a frame of data at this power, and raise `Sent` after its last bit."""

    def send(self, to: str, frame: bytes) -> None:
        """Send a control frame to a peer or the planner, at a power of the radio's choice."""


class PowerSupply(Protocol):
    def supply_w(self) -> float:
        """Return the power that the processor and the radiated signal may take together."""

    def charge_j(self) -> float | None:
        """Return the battery's charge, or None if there is no battery."""


class Processor(Protocol):
    """A processor that only takes the time. The agent then makes the product, and does nothing meanwhile."""

    def process(self, task: str, bits: float, frequency_hz: float) -> None:
        """Work on a task at this clock, and raise `Processed` when it is done."""


@runtime_checkable
class PayloadProcessor(Protocol):
    """A processor that is given a task's file, and makes the product itself."""

    def process_payload(self, work: Work) -> None:
        """Make the product and raise `Finished` with it, or else raise `Failed`."""


class Watchdog(Protocol):
    def arm(self, timeout_s: float) -> None:
        """Reset the computer once the loop that hands it events has been stuck for this long."""


class JobControl(Protocol):
    """The controls of hardware that can steer its running jobs.

    Such hardware raises `Changed` when a link or the power supply changes abruptly.
    """

    def sent_bits(self) -> float:
        """Return how much of the frame on the air has left."""

    def retune(self, power_w: float, bits: float | None) -> None:
        """Radiate the rest of the frame at this power. Stop once any `bits` have left, and raise `Sent`."""

    def pause(self) -> None:
        """Stop the processor, and raise `Processed` with the bits that are done."""

    def set_budget_alarm(self, budget_w: float | None) -> None:
        """Raise `Changed` once the budget has risen to this, in place of any earlier such alarm."""


class Hardware(NamedTuple):
    """All the devices of one satellite.

    `report` takes the agent's explanations to the operator. The feature `retune` needs `control`.
    `free_bits` says how much more data the disk has room for. The agent cuts files so that their frames are
    at most `max_frame_bytes` long. While `ids_may_clash`, the agent describes the task in each offer, so that
    the next hop can tell it from another of the same id. Only the harness can rule that out.
    """

    clock: Clock
    radio: Radio
    supply: PowerSupply
    processor: PayloadProcessor | Processor
    watchdog: Watchdog
    storage: Storage
    report: Callable[[Report], None]
    control: JobControl | None = None
    temperature_c: Callable[[], float | None] = lambda: None
    free_bits: Callable[[], float] = lambda: math.inf
    max_frame_bytes: int | None = None
    ids_may_clash: bool = True
