"""Storing a core's state on a disk that may be full."""

from common.node.core import Reaction, is_due
from common.node.storage import Storage

_RETRY_S = 1.0


class StateKeeper:
    """Stores what each step writes. What the disk refuses is kept in memory, and tried again each second.

    While the keeper `is_behind`, the node must acknowledge nothing, since a reset would lose it.
    """

    def __init__(self, storage: Storage, node: str) -> None:
        self._storage = storage
        self._node = node
        self._unstored: dict[str, bytes | None] = {}
        self._retry_at_s = 0.0
        self.is_behind = False

    def store(self, reaction: Reaction, now_s: float) -> None:
        """Store a step's writes. If that fails, add a note and the time of the next try to its reaction."""
        if self.is_behind:
            self._unstored.update(reaction.writes)
            if is_due(self._retry_at_s, now_s):
                self._retry(reaction, now_s)
        elif reaction.writes:
            try:
                self._storage.write(self._node, reaction.writes)
            except OSError as error:
                self._unstored = dict(reaction.writes)
                self._retry_at_s = now_s + _RETRY_S
                self.is_behind = True
                reaction.note("disk", f"{error}; nothing is acknowledged until it can be stored")
        if self.is_behind:
            reaction.wake_by(self._retry_at_s)

    def _retry(self, reaction: Reaction, now_s: float) -> None:
        """Try each change by itself. Erasures go first, because they make room for the rest."""
        self._retry_at_s = now_s + _RETRY_S
        for key, value in sorted(self._unstored.items(), key=lambda change: change[1] is not None):
            try:
                self._storage.write(self._node, {key: value})
            except OSError:
                continue
            del self._unstored[key]
        if not self._unstored:
            self.is_behind = False
            reaction.note("recovered", "all state is on the disk again")
