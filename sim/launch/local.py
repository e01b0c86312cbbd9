"""Every node in this process, on the same wire bytes as in any other mode."""

from collections.abc import Mapping

from common.errors import EmulationError
from common.node.core import CoreFactory
from common.node.host import NodeHost, describe_crash
from common.node.storage import MemoryStorage
from common.protocol.codec import decode_as
from common.protocol.messages import Role, Step
from sim.engine.interfaces import Answer


class LocalFleet:
    processes = 1

    def __init__(self, factories: Mapping[Role, CoreFactory]) -> None:
        self._host = NodeHost(factories, MemoryStorage())

    def exchange(self, node: str, step: bytes) -> Answer:
        message = decode_as(Step, step)
        try:
            return Answer(self._host.answer(message))
        except Exception as error:
            raise EmulationError(
                f"{node} crashed at {message.time_s:g} s: {describe_crash(error)}"
            ) from error

    def power_off(self, node: str) -> None:
        """Nothing to end: the next boot replaces the node's core."""

    def power_on(self, node: str) -> None:
        """Nothing to start."""

    def check(self) -> None:
        """Nothing can die between steps."""
