"""Every node in this process, on the same wire bytes as in any other mode."""

from collections.abc import Mapping

from common.errors import describe_crash
from common.node.core import CoreFactory
from common.node.host import NodeHost
from common.node.storage import MemoryStorage
from common.protocol.codec import decode_as, encode
from common.protocol.messages import Crash, Role, Step
from sim.engine.interfaces import Answer


class LocalFleet:
    processes = 1

    def __init__(self, factories: Mapping[Role, CoreFactory]) -> None:
        self.storage = MemoryStorage()
        self._host = NodeHost(factories, self.storage)

    def exchange(self, node: str, step: bytes) -> Answer:
        try:
            return Answer(self._host.answer(decode_as(Step, step)))
        except (Exception, SystemExit) as error:
            return Answer(encode(Crash(node, describe_crash(error))), exception=error)

    def power_off(self, node: str) -> None:
        """Do nothing, since the next boot replaces the node's core."""

    def power_on(self, node: str) -> None:
        """Do nothing, since there is no process to start."""

    def check(self) -> None:
        """Do nothing, since no node can die between its steps."""
