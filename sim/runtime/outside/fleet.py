"""A fleet in which outside programs run some of the nodes."""

import time

from sim.engine.interfaces import Answer, Fleet, Pending
from sim.runtime.outside.attachment import Attachment
from sim.runtime.outside.question import Question

_ATTEND_EVERY_S = 0.1


class MixedFleet:
    """Gives each step to an outside program, or to the fleet of the emulated nodes.

    A scenario's fault does not end an outside program. There, a boot replaces the node's core.
    """

    def __init__(self, inside: Fleet, attachment: Attachment, allows_restarts: bool) -> None:
        self.gateway = attachment.gateway
        self.outside = frozenset(attachment.nodes)
        self._inside = inside
        self._answer = attachment.answer if allows_restarts else attachment.answer_without_restart
        self._timeout_s = attachment.timeout_s
        self._attended_s = time.monotonic()

    def exchange(self, node: str, step: bytes) -> Answer | Pending:
        if node in self.outside:
            return Answer(self._answer(node, step))
        if time.monotonic() - self._attended_s > _ATTEND_EVERY_S:  # a newcomer is owed an answer meanwhile
            self.gateway.serve(0.0)
            self._attended_s = time.monotonic()
        return self._inside.exchange(node, step)

    def ask(self, node: str, step: bytes, due_s: float) -> Question:
        """Have a step sent to an outside program at `due_s`, and return at once."""
        return self.gateway.ask(node, step, self._timeout_s, due_s)

    def power_off(self, node: str) -> None:
        if node not in self.outside:
            self._inside.power_off(node)

    def power_on(self, node: str) -> None:
        if node not in self.outside:
            self._inside.power_on(node)
