"""The satellite's one memory of the hops that have failed it."""

import math

from msgspec import Struct

from common.backoff import FAILED_PEER


class FailedRoute(Struct, frozen=True):
    """A task gave up its route of this `version` at the hop to `peer`, and may be `on_fallback` since."""

    version: int
    peer: str
    on_fallback: bool = False


class Failures:
    """Remembers each task's failed route, the faded links that it has shunned, and the peers to avoid."""

    def __init__(self) -> None:
        self._routes: dict[str, FailedRoute] = {}
        self._faded: dict[str, set[str]] = {}
        self._peers: dict[str, tuple[float, float]] = {}  # failing since, and avoided until

    def route_of(self, task: str, version: int) -> FailedRoute | None:
        """Return a task's failure, unless its route of `version` is newer than the one that failed."""
        failed = self._routes.get(task)
        return failed if failed and version <= failed.version else None

    def has_shunned_fade(self, task: str, peer: str) -> bool:
        return peer in self._faded.get(task, ())

    def avoided_until_s(self, peer: str) -> float:
        """Return from when a contact table's routes over a peer may be used again."""
        return self._peers[peer][1] if peer in self._peers else 0.0

    def add(self, task: str, version: int, peer: str, now_s: float) -> None:
        self._routes[task] = FailedRoute(version, peer)
        since_s, until_s = self._peers.get(peer, (now_s, -math.inf))
        if now_s > until_s + FAILED_PEER.first_s:
            since_s = now_s
        self._peers[peer] = (since_s, now_s + FAILED_PEER.limit_s(now_s - since_s))

    def shun_fade(self, task: str, peer: str) -> None:
        self._faded.setdefault(task, set()).add(peer)

    def use_fallback(self, task: str) -> None:
        failed = self._routes[task]
        self._routes[task] = FailedRoute(failed.version, failed.peer, on_fallback=True)

    def forgive_route(self, task: str) -> None:
        self._routes.pop(task, None)

    def forget(self, task: str) -> None:
        self._routes.pop(task, None)
        self._faded.pop(task, None)
