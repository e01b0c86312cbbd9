"""The check of storage. A satellite must have stored each bit that it used, since that bit last came."""

from collections import defaultdict
from typing import NamedTuple

from sim.analysis.audit.bits import Bits
from sim.analysis.audit.hardware import FleetHardware
from sim.analysis.audit.model import Breaches
from sim.analysis.audit.tolerances import ROUNDING


class _Entry(NamedTuple):
    time_s: float
    task: str
    part: str
    start: float
    end: float
    is_use: bool


class Stores:
    """Lists when bits came to each satellite, and when it sent or processed them.

    No acknowledgement and no status is believed, so data that is never used is not counted.
    """

    def __init__(self) -> None:
        self._entries: dict[str, list[_Entry]] = defaultdict(list)
        self._in_a_burst: dict[tuple[str, str, str], list[tuple[float, float]]] = defaultdict(list)

    def came(
        self, time_s: float, node: str, task: str, part: str, bits: tuple[float, float], more: bool = False
    ) -> None:
        """Note that bits came. While `more` of their burst follows, they need no room yet."""
        self._in_a_burst[node, task, part].append(bits)
        if not more:
            self._take(time_s, node, task, part)

    def used(self, time_s: float, node: str, task: str, part: str, bits: tuple[float, float]) -> None:
        self._take(time_s, node, task, part)
        self._entries[node].append(_Entry(time_s, task, part, *bits, is_use=True))

    def check(self, hardware: FleetHardware, breaches: Breaches) -> None:
        """Check that what each satellite held at its fullest fits its storage.

        This goes backwards in time, so that a use makes bits needed and their arrival frees them.
        """
        for node, entries in self._entries.items():
            needed: dict[tuple[str, str], Bits] = defaultdict(Bits)
            held_bits, most_bits, fullest = 0.0, 0.0, entries[0]
            for entry in reversed(entries):
                if not entry.is_use and held_bits >= most_bits:
                    most_bits, fullest = held_bits, entry
                bits = needed[entry.task, entry.part]
                held_bits -= bits.count
                bits.mark(entry.start, entry.end, entry.is_use)
                held_bits += bits.count
            room_bits = hardware.of(node).storage_bits
            if most_bits > room_bits * (1 + ROUNDING):
                text = f"held {most_bits:.6g} bits that it used later, in a store of {room_bits:.6g}"
                breaches.add("storage", fullest.time_s, node, fullest.task, text)

    def _take(self, time_s: float, node: str, task: str, part: str) -> None:
        for bits in self._in_a_burst.pop((node, task, part), ()):
            self._entries[node].append(_Entry(time_s, task, part, *bits, is_use=False))
