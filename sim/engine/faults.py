"""The faults in force, and what they do to links, frames, power and clocks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b

from common.physics.link import from_db
from common.protocol.packets import PLANNER
from sim.model.scenario.faults import Fault

# The kinds that stop a node.
_OUTAGES = ("reboot", "hang", "death", "planner-down", "planner-restart")
# A repeated frame arrives up to this long after the first.
_REPEAT_AFTER_S = 0.01


def stopped_by(fault: Fault) -> str | None:
    """Return the node that a fault stops, if it stops one."""
    return (fault.satellite or PLANNER) if fault.kind in _OUTAGES else None


@dataclass(eq=False)
class Incident:
    """One fault's course through a run, with the tasks that it touched."""

    id: str
    fault: Fault
    started: bool = False
    end_s: float | None = None
    tasks: dict[str, None] = field(default_factory=dict)

    @property
    def node(self) -> str | None:
        """The satellite or the planner that the fault strikes, or None if it strikes neither."""
        return PLANNER if self.fault.kind.startswith("planner") else self.fault.satellite

    @property
    def target(self) -> list[str]:
        """The names of what the fault strikes: a link's two ends, or one node. It is empty for every link."""
        return list(self.fault.link or filter(None, (self.node, self.fault.station)))

    def begin(self) -> None:
        self.started = True

    def end(self, now_s: float) -> None:
        self.end_s = now_s

    def covers(self, a: str, b: str) -> bool:
        """Return whether a fault on frames applies between these nodes.

        Without a link it applies anywhere.
        """
        link = self.fault.link
        return link is None or link in ((a, b), (b, a))

    def touch(self, tasks: Iterable[str]) -> None:
        """Note that the fault has affected these tasks."""
        for task in tasks:
            self.tasks[task] = None

    def __str__(self) -> str:
        target = "–".join(self.target) or "every link"
        return f"{self.id} ({self.fault.kind}, {target}, at {self.fault.at_s:g} s)"


class Faults:
    """Every incident of a run. `active` has those in force."""

    def __init__(self, seed: int) -> None:
        self.incidents: list[Incident] = []
        self.are_expected = False
        self.active: list[Incident] = []
        self._seed = seed
        self._index_active()
        self._frames: dict[tuple[str, str, str], int] = {}  # how many of each kind a link has carried

    def add(self, fault: Fault) -> Incident:
        """Register a fault as a new incident that has not begun, and return the incident."""
        self.incidents.append(Incident(f"F{len(self.incidents)}", fault))
        return self.incidents[-1]

    def expect(self) -> None:
        """Note that a fault is on the clock, so that frames are counted from now on."""
        self.are_expected = True

    def begin(self, incident: Incident) -> None:
        """Put an incident in force."""
        incident.begin()
        self.active.append(incident)
        self._index_active()

    def end(self, incident: Incident, now_s: float) -> None:
        """Take an incident out of force, and note when it ended."""
        incident.end(now_s)
        self.active.remove(incident)
        self._index_active()

    def at_node(self, node: str) -> Sequence[Incident]:
        """Return the active incidents that afflict a node itself."""
        return self._at_nodes.get(node, ())

    def has_stopped(self, node: str) -> bool:
        """Return whether a fault in force has stopped a node."""
        return node in self._at_nodes and any(stopped_by(one.fault) for one in self._at_nodes[node])

    @property
    def on_any_link(self) -> bool:
        """Whether any fault in force weakens or cuts a link or a station."""
        return bool(self._on_links)

    def on_link(self, a: str, b: str) -> Sequence[Incident]:
        """Return the active incidents that weaken or cut the link between two nodes."""
        if a not in self._link_ends and b not in self._link_ends:
            return ()
        return [
            one for one in self._on_links if one.fault.link in ((a, b), (b, a)) or one.fault.station in (a, b)
        ]

    def on_any_link_to(self, nodes: Iterable[str]) -> bool:
        """Return whether a faulty link ends at any of these nodes."""
        return not self._link_ends.isdisjoint(nodes)

    def transparency(self, a: str, b: str) -> float:
        """Return the share of a link's gain that faults leave."""
        share = 1.0
        for incident in self.on_link(a, b):
            share *= 0.0 if incident.fault.loss_db is None else from_db(-incident.fault.loss_db)
        return share

    def supply_w(self, satellite: str, nominal_w: float) -> float:
        """Return a satellite's supply: its nominal budget, or less while a power cut is in force."""
        if satellite not in self._at_nodes:
            return nominal_w
        cuts_w = (incident.fault.budget_w for incident in self.at_node(satellite))
        return min([nominal_w, *(cut_w for cut_w in cuts_w if cut_w is not None)])

    def clock_offset_s(self, node: str) -> float:
        """Return how far the faults in force put a node's clock ahead of the true time."""
        if node not in self._at_nodes:
            return 0.0
        return sum((incident.fault.offset_s or 0.0 for incident in self.at_node(node)), 0.0)

    def disturb(
        self, sender: str, to: str, frame: bytes, kind: str, tasks: list[str]
    ) -> list[tuple[float, bytes]]:
        """Apply the faults on frames to one frame, and return each copy that arrives with its extra delay.

        A fault may lose, repeat, damage or delay the frame, and then touches the `tasks`. Its draw depends
        only on the link, the kind of packet and how many went before it, so two policies meet the same luck.
        """
        copies = [(0.0, frame)]
        stream = (sender, to, kind)
        self._frames[stream] = number = self._frames.get(stream, 0) + 1
        for incident in self._on_frames:
            fault = incident.fault
            if not (copies and incident.covers(sender, to)):
                continue
            chance, spread = _two_draws((self._seed, fault.kind, fault.at_s, sender, to, kind, number))
            if fault.probability is not None and chance >= fault.probability:
                continue
            incident.touch(tasks)
            late_s, copy = copies[0]
            if fault.kind == "frame-loss":
                copies = []
            elif fault.kind == "frame-repeat":
                copies.append((late_s + _REPEAT_AFTER_S * spread, copy))
            elif fault.kind == "frame-corrupt":
                damaged = bytearray(copy)
                bit = int(spread * 8 * len(copy))
                damaged[bit // 8] ^= 1 << bit % 8
                copies[0] = (late_s, bytes(damaged))
            elif fault.kind == "frame-reorder":  # each frame has its own delay, so later ones overtake
                copies[0] = (late_s + (fault.delay_s or 0.0) * spread, copy)
            else:
                copies[0] = (late_s + (fault.delay_s or 0.0), copy)
        return copies

    def _index_active(self) -> None:
        """Index the active incidents by what they afflict, since every step asks that."""
        self._on_frames = [one for one in self.active if one.fault.kind.startswith("frame")]
        self._on_links = [one for one in self.active if one.fault.kind.startswith(("link", "station"))]
        self._link_ends = {node for one in self._on_links for node in one.target}
        self._at_nodes: dict[str, list[Incident]] = {}
        for incident in self.active:
            if incident.node:
                self._at_nodes.setdefault(incident.node, []).append(incident)


def _two_draws(name: tuple[object, ...]) -> tuple[float, float]:
    """Return two numbers from 0 to 1 that depend on the name alone."""
    digest = blake2b(repr(name).encode(), digest_size=8).digest()
    return int.from_bytes(digest[:4]) / 2**32, int.from_bytes(digest[4:]) / 2**32
