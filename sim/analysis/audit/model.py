"""What an audit finds. `sat2c audit --json` prints exactly this; docs/audit.md describes it."""

import math
from typing import Literal

import msgspec
from msgspec import Struct

from sim.analysis.audit.tolerances import ROUNDING

AUDIT_FORMAT = 1

Check = Literal[
    "link",
    "capacity",
    "antennas",
    "power",
    "heat",
    "storage",
    "arrival",
    "bytes",
    "delivery",
    "timeline",
    "energy",
    "slowness",
    "distance",
    "battery",
    "temperature",
]


class Breach(Struct, frozen=True):
    check: Check
    time_s: float
    node: str
    task: str
    text: str

    def __str__(self) -> str:
        return f"at {self.time_s:.9g} s, {self.node}, task {self.task}: {self.text}"


class Audit(Struct, frozen=True):
    """The verdict on one run. It had so many `frames` of data, and `computations` on board."""

    format: int
    recording: str
    passed: bool
    cut: bool
    end_s: float
    frames: int
    computations: int
    breaches: list[Breach]

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()

    def __str__(self) -> str:
        verdict = _counted(len(self.breaches), "breach", "breaches") if self.breaches else "no breach"
        frames = _counted(self.frames, "frame", "frames")
        computations = _counted(self.computations, "computation", "computations")
        lines = [f"{self.recording}: {verdict} in {frames} and {computations}."]
        if self.cut:
            lines.append(f"  It is cut at {self.end_s:.6g} s. What it has was checked.")
        return "\n".join([*lines, *(f"  {breach.check}: {breach}" for breach in self.breaches)])


class Breaches:
    """Collects the first breach of each check by a node and a task. A file's frames would repeat it."""

    def __init__(self) -> None:
        self._found: dict[tuple[Check, str, str], Breach] = {}

    def add(self, check: Check, time_s: float, node: str, task: str, text: str) -> None:
        self._found.setdefault((check, node, task), Breach(check, time_s, node, task, text))

    def in_order(self) -> list[Breach]:
        return sorted(self._found.values(), key=lambda breach: breach.time_s)


def between(least: float, most: float) -> str:
    """Two bounds as a breach's text gives them: as one number if they are the same."""
    if math.isclose(least, most, rel_tol=2 * ROUNDING):
        return f"{most:.9g}"
    return f"{least:.9g} to {most:.9g}"


def _counted(count: int, singular: str, plural: str) -> str:
    return f"{count:,} {singular if count == 1 else plural}"
