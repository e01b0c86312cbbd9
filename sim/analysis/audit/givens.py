"""All that the audit takes from a mission.

The audit never imports the mission, so the type checker refuses any use of a value that is not listed here.
"""

from collections.abc import Sequence
from typing import Protocol

from common.protocol.packets import Task
from ground.network.base import Network
from sim.model.scenario.faults import Fault
from sim.model.scenario.settings import Settings


class Order(Protocol):
    """A task, when its source captures it, and the file that it carries, if any."""

    @property
    def task(self) -> Task: ...

    @property
    def release_s(self) -> float: ...

    @property
    def payload(self) -> bytes: ...


class Givens(Protocol):
    @property
    def settings(self) -> Settings:
        """The scenario's keys, with its presets spelt out."""

    @property
    def orders(self) -> Sequence[Order]: ...

    @property
    def faults(self) -> Sequence[Fault]:
        """The faults that the scenario schedules, that its seed draws and that a script injects."""

    @property
    def network(self) -> Network:
        """The nodes' names and positions, how terminals are paired, and the links that a file gives."""

    @property
    def moving(self) -> bool:
        """False if the geometry is frozen at the start."""
