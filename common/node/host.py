"""The host of cores, which turns a step into its reply. Every mode and transport goes through it."""

from collections.abc import Mapping

from common.errors import ProtocolError
from common.node.core import Core, CoreFactory
from common.node.storage import MemoryStorage, Storage
from common.protocol.codec import encode
from common.protocol.messages import Boot, Reply, Role, Step


class NodeHost:
    """Boots the cores of one process, steps them, and stores their state."""

    def __init__(self, factories: Mapping[Role, CoreFactory], storage: Storage) -> None:
        self._factories = factories
        self._storage = storage
        self.keeps_state = not isinstance(storage, MemoryStorage)
        self._cores: dict[str, Core] = {}
        self._last_replies: dict[str, tuple[int, bytes]] = {}

    def answer(self, step: Step) -> bytes:
        """Give a step to its node, and return the reply's bytes. A repeated step gets the same reply."""
        last = self._last_replies.get(step.node)
        # A first boot may come from a new run, which counts from 1 again. Repeating one does no harm.
        is_first_boot = isinstance(step.event, Boot) and not step.event.reset
        if last and last[0] == step.sequence and not is_first_boot:
            return last[1]
        if isinstance(step.event, Boot):
            self._boot(step.node, step.event)
        if step.node not in self._cores:
            raise ProtocolError(f"{step.node} got a step before its boot")
        reaction = self._cores[step.node].step(step.time_s, step.event, step.sensors)
        if reaction.writes:
            self._storage.write(step.node, reaction.writes)
        wake = reaction.wake_at_s, reaction.wake_at_budget_w
        wire = encode(Reply(step.node, step.sequence, reaction.actions, *wake))
        self._last_replies[step.node] = (step.sequence, wire)
        return wire

    def _boot(self, node: str, boot: Boot) -> None:
        if boot.role not in self._factories:
            raise ProtocolError(f"this process cannot be the {boot.role} {node}")
        stored = self._storage.load(node)
        if not boot.reset:
            self._storage.write(node, dict.fromkeys(stored))
            stored = {}
        # Sorted, so that a core restores in the same order from any storage.
        self._cores[node] = self._factories[boot.role](boot, dict(sorted(stored.items())))
