"""Comparing two values field by field, numbers within a tolerance."""

import math
from collections.abc import Collection, Iterator, Mapping
from hashlib import sha256
from typing import Any, NamedTuple

from msgspec import Struct

from common.errors import InputError
from common.protocol.codec import packet_in
from common.protocol.messages import Boot, Crash, Decided, GaveUp, Routed, Waiting
from common.protocol.packets import Data, Packet, PlanAck
from sim.runtime.recording.format import kind_of

# Fields that are no behaviour: prose, a solver's account of itself, a hash, and what the scenario sets.
_PASSED_OVER: dict[type, tuple[str, ...]] = {
    Boot: ("config",),
    Crash: ("reason",),
    Data: ("sha256",),
    GaveUp: ("reason",),
    PlanAck: ("reason",),
    Routed: ("lower_bound_j_per_bit", "gap", "saved_j"),
    Waiting: ("reason",),
}
# Near zero no relative tolerance holds, so this share of the tolerance is allowed outright.
_FLOOR = 1e-6


class Mismatch(NamedTuple):
    field: str
    old: Any
    new: Any


def open_frame(frame: bytes) -> Packet | str:
    """Return a frame's packet. All corrupt frames count as alike, since a length decides which bit flips."""
    return packet_in(frame) or "a corrupt frame"


class Comparer:
    """Compares values. `known` has each kind's fields at the time of the recording, and no others count."""

    def __init__(self, tolerance: float, known: Mapping[str, Collection[str]]) -> None:
        if not 0 <= tolerance < 1:
            raise InputError(f"the tolerance must be at least 0 and below 1, not {tolerance}")
        self.tolerance = tolerance
        self.known = known

    def close(self, old: float, new: float) -> bool:
        return math.isclose(old, new, rel_tol=self.tolerance, abs_tol=self.tolerance * _FLOOR)

    def first(self, old: object, new: object, path: str = "") -> Mismatch | None:
        """Return the first field in which two values differ, named from `path` on."""
        if isinstance(old, float) and isinstance(new, float):
            return None if self.close(old, new) else Mismatch(path, old, new)
        if old == new:
            return None
        parts = self._parts(old, new, path)
        if parts is None:
            return Mismatch(path, brief(old), brief(new))
        return next(filter(None, (self.first(*part) for part in parts)), None)

    def _parts(self, old: object, new: object, path: str) -> Iterator[tuple[object, object, str]] | None:
        """Return the pairs to compare in place of two values, or None where they differ as a whole."""
        if isinstance(old, Struct) and isinstance(new, Struct) and type(old) is type(new):
            return self._fields(old, new, path)
        if isinstance(old, dict) and isinstance(new, dict):
            return ((old.get(key), new.get(key), _join(path, key)) for key in old | new)
        if isinstance(old, list | tuple) and isinstance(new, list | tuple):
            is_route = all(isinstance(item, str) for item in old)
            if len(old) == len(new) and not is_route:
                return ((a, b, f"{path}[{n}]") for n, (a, b) in enumerate(zip(old, new, strict=True)))
        return None

    def _fields(self, old: Struct, new: Struct, path: str) -> Iterator[tuple[object, object, str]]:
        known = self.known.get(kind_of(type(old)), old.__struct_fields__)
        ignored = _PASSED_OVER.get(type(old), ())
        if isinstance(old, Decided) and isinstance(new, Decided):
            yield decision_of(old), decision_of(new), _join(path, "decision")
        # A frame comes last: its expected arrival follows from the power, and the cause is to be named.
        for name in sorted(old.__struct_fields__, key=lambda name: name == "frame"):
            if name not in known or name in ignored:
                continue
            a, b = getattr(old, name), getattr(new, name)
            if name == "frame":
                a, b = open_frame(a), open_frame(b)
            elif name == "payload" and isinstance(old, Data) and old.part == "processed":
                a, b = f"{len(a):,} bytes", f"{len(b):,} bytes"  # a product's bytes may hold any rounding
            yield a, b, _join(path, name)


def decision_of(decided: Decided) -> str | None:
    return decided.chosen.decision if decided.chosen else None


def brief(value: object) -> Any:
    """Return a value as JSON can hold it, and short enough to print."""
    if isinstance(value, Struct):
        return kind_of(type(value))
    if isinstance(value, bytes):
        return f"{len(value):,} bytes, SHA-256 {sha256(value).hexdigest()[:12]}"
    if isinstance(value, list | tuple):
        return [getattr(item, "to", None) or brief(item) for item in value]
    return value


def _join(path: str, name: str) -> str:
    return f"{path}.{name}" if path else name
