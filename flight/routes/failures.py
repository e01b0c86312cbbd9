"""The satellite's one memory of the hops that have failed it."""

import math

from msgspec import Struct

from common.backoff import FAILED_PEER


class FailedRoute(Struct, frozen=True):
    """A task's route of this `version`, which failed at the hop to `peer`.

    `on_fallback` says that the task has since switched to that route's fallback.
    """

    version: int
    peer: str
    on_fallback: bool = False


class Failures:
    """Remembers each task's failed route, the faded links that it has shunned, and the peers to avoid."""

    def __init__(self) -> None:
        self._routes: dict[str, FailedRoute] = {}
        self._faded: dict[str, set[str]] = {}
        # For each peer, this has since when it has been failing, and until when it is avoided.
        self._peers: dict[str, tuple[float, float]] = {}

    def route_of(self, task: str, version: int) -> FailedRoute | None:
        """Return the record of a task's failed route, or None if none failed at this `version` or later."""
        failed = self._routes.get(task)
        return failed if failed and version <= failed.version else None

    def has_shunned_fade(self, task: str, peer: str) -> bool:
        """Return whether a task has already given up the link to a peer once because of a fade."""
        return peer in self._faded.get(task, ())

    def avoided_until_s(self, peer: str) -> float:
        """Return from when a contact table's routes over a peer may be used again."""
        _, until_s = self._peers.get(peer, (0.0, 0.0))
        return until_s

    def add(self, task: str, version: int, peer: str, now_s: float) -> None:
        """Remember that a task's route has failed at a peer, and avoid that peer for a while.

        The longer the peer has kept failing, the longer it is avoided.
        """
        self._routes[task] = FailedRoute(version, peer)
        since_s, until_s = self._peers.get(peer, (now_s, -math.inf))
        if now_s > until_s + FAILED_PEER.first_s:
            since_s = now_s
        self._peers[peer] = (since_s, now_s + FAILED_PEER.limit_s(now_s - since_s))

    def shun_fade(self, task: str, peer: str) -> None:
        """Remember that a task has given up the link to a peer because of a fade."""
        self._faded.setdefault(task, set()).add(peer)

    def use_fallback(self, task: str) -> None:
        """Note that a task whose route has failed now goes by that route's fallback."""
        failed = self._routes[task]
        self._routes[task] = FailedRoute(failed.version, failed.peer, on_fallback=True)

    def forgive_route(self, task: str) -> None:
        """Forget that a task's route has failed, so that the route can be tried again."""
        self._routes.pop(task, None)

    def forget(self, task: str) -> None:
        """Forget a task's failed route, and the faded links that it has shunned."""
        self._routes.pop(task, None)
        self._faded.pop(task, None)
