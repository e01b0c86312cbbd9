"""Custody: the data that this satellite answers for until the next hop has taken it."""

from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto

from msgspec import Struct
from msgspec.structs import replace

from common.limits import MAX_TASKS
from common.protocol.codec import decode_as
from common.protocol.fragments import Fragment, checksum, join
from common.protocol.packets import Hops, Part, Task
from common.protocol.ranges import Ranges, size_bits, union, whole
from common.recent import Recent
from flight.step import Agenda, StepContext

_KEY_PREFIX = "task/"
_REMEMBERED_TRANSFERS = 1024

# A task, one of its parts, and the links that this copy has crossed.
BundleKey = tuple[str, Part, int]


class Stage(Enum):
    UNDECIDED = "undecided"
    UNPROCESSED = "unprocessed"
    READY = "ready"


class Change(Enum):
    CAPTURED = auto()
    RECEIVED = auto()
    DECIDED = auto()
    PAUSED = auto()
    PROCESSED = auto()
    UNAFFORDABLE = auto()
    REDIRECTED = auto()
    TAKEN = auto()
    RELEASED = auto()


# From a stage, or from nothing, a change leaves bundles in these stages, or none at all.
TRANSITIONS: dict[tuple[Stage | None, Change], set[Stage]] = {
    (None, Change.CAPTURED): {Stage.UNDECIDED},
    (None, Change.RECEIVED): {Stage.READY},
    (Stage.UNDECIDED, Change.DECIDED): {Stage.UNPROCESSED, Stage.READY},  # a split leaves one of each
    (Stage.UNPROCESSED, Change.PAUSED): {Stage.UNPROCESSED},
    (Stage.UNPROCESSED, Change.PROCESSED): {Stage.READY},
    (Stage.UNPROCESSED, Change.UNAFFORDABLE): {Stage.UNDECIDED},
    (Stage.READY, Change.RECEIVED): {Stage.READY},  # another fragment joins it
    (Stage.READY, Change.REDIRECTED): {Stage.READY},
    (Stage.READY, Change.TAKEN): {Stage.READY},  # what the next hop has not taken stays
    **{(stage, Change.RELEASED): set() for stage in Stage},
}


class Bundle(Struct, frozen=True, omit_defaults=True):
    """What the satellite holds of one part of a task. Most fields mean what they do in a `Data` packet.

    It holds `ranges`, or the whole part where those are None. `processed_bits` were done before a pause,
    and a slowed processor must be through by `ready_by_s`. What came `in_fragments` may follow its detour so.
    `turn` is the task's place in the order in which tasks came on board.
    """

    task: Task
    stage: Stage
    part: Part
    share: float
    bits: float
    arrive_by_s: float
    payload: bytes = b""
    hop: int = 0
    frequency_hz: float = 0.0
    price_w: float | None = None
    expected_s: float | None = None
    detour: Hops = ()
    ranges: Ranges | None = None
    sha256: bytes = b""
    processed_bits: float = 0.0
    ready_by_s: float | None = None
    in_fragments: bool = False
    turn: int = 0

    @property
    def key(self) -> BundleKey:
        return self.task.id, self.part, self.hop

    @property
    def urgency(self) -> tuple[float, int, BundleKey]:
        """The earliest deadline goes first, and among equals the task that came first, as in the planner."""
        return self.task.due_s, self.turn, self.key

    @property
    def fragment(self) -> Fragment:
        return Fragment(self.ranges or whole(self.bits), self.payload)

    @property
    def held_bits(self) -> float:
        return size_bits(self.ranges) if self.ranges else self.bits

    def holding(self, fragment: Fragment) -> "tuple[Bundle, ...]":
        """The same bundle with other contents, or none if those are empty."""
        ranges = None if fragment.ranges == whole(self.bits) else fragment.ranges
        return (replace(self, ranges=ranges, payload=fragment.payload),) if fragment.ranges else ()


def stored_tasks(stored: Mapping[str, bytes]) -> list[str]:
    return [key.removeprefix(_KEY_PREFIX) for key in stored if key.startswith(_KEY_PREFIX)]


class CustodyStore:
    """A task's bundles share one stored record, so that a split is written whole or not at all."""

    def __init__(self, capacity_bits: float, stored: Mapping[str, bytes], agenda: Agenda) -> None:
        self._capacity_bits = capacity_bits
        self._agenda = agenda
        self._tasks: dict[str, list[Bundle]] = {}
        self._seen: Recent[tuple[str, Part], dict[int, Ranges]] = Recent(_REMEMBERED_TRANSFERS)
        for task in stored_tasks(stored):
            self._tasks[task] = [_hashed(one) for one in decode_as(list[Bundle], stored[_KEY_PREFIX + task])]
            agenda.mark(task)
        self.stored_bits = sum((bundle.held_bits for bundle in self), 0.0)
        self._last_turn = max((bundle.turn for bundle in self), default=0)
        for bundle in self:
            self._note(bundle)

    def __iter__(self) -> Iterator[Bundle]:
        return (bundle for bundles in self._tasks.values() for bundle in bundles)

    def of(self, task: str) -> Sequence[Bundle]:
        return self._tasks.get(task, ())

    def find(self, key: BundleKey) -> Bundle | None:
        for bundle in self._tasks.get(key[0], ()):
            if bundle.part == key[1] and bundle.hop == key[2]:
                return bundle
        return None

    def holds_only(self, task: str) -> bool:
        return len(self._tasks) == (task in self._tasks)

    def room_bits(self) -> float:
        return max(self._capacity_bits - self.stored_bits, 0.0) if len(self._tasks) < MAX_TASKS else 0.0

    def seen(self, task: str, part: Part, hop: int) -> Ranges:
        """What has been here, at least this far along. A new route may bring a later copy back."""
        copies = self._seen.get((task, part))
        return union(*(ranges for crossed, ranges in copies.items() if crossed >= hop)) if copies else ()

    def receive(self, step: StepContext, arrived: Bundle) -> None:
        """It joins what came by as many hops, and replaces what of it is still here from an earlier visit."""
        for older in self.of(arrived.task.id):
            if older.stage is Stage.READY and older.part == arrived.part and older.hop < arrived.hop:
                left = older.fragment.without(arrived.fragment.ranges)
                self.change(step, Change.TAKEN, older, *older.holding(left))
        held = self.find(arrived.key)
        joined = arrived.holding(join(held.fragment, arrived.fragment)) if held else (arrived,)
        self.change(step, Change.RECEIVED, held, *joined)

    def change(self, step: StepContext, change: Change, old: Bundle | None, *new: Bundle) -> None:
        task = (old or new[0]).task.id
        allowed = TRANSITIONS[old.stage if old else None, change]
        assert all(bundle.stage in allowed for bundle in new), f"{change.name} cannot leave {task} so"
        bundles = [bundle for bundle in self.of(task) if bundle is not old]
        assert len(bundles) == len(self.of(task)) - (old is not None), f"{task} has changed meanwhile"
        self.stored_bits += sum(bundle.held_bits for bundle in new) - (old.held_bits if old else 0.0)
        if change in (Change.CAPTURED, Change.RECEIVED):
            self._note(new[0])
        turn = self._turn_of(task)
        if bundles := [*bundles, *(_hashed(replace(bundle, turn=turn)) for bundle in new)]:
            self._tasks[task] = bundles
            step.store(_KEY_PREFIX + task, bundles)
        else:
            del self._tasks[task]
            step.erase(_KEY_PREFIX + task)
        self.stored_bits = max(self.stored_bits, 0.0) if self._tasks else 0.0  # rounding must not build up
        self._agenda.mark(task)

    def _turn_of(self, task: str) -> int:
        if task in self._tasks:
            return self._tasks[task][0].turn
        self._last_turn += 1
        return self._last_turn

    def _note(self, bundle: Bundle) -> None:
        copies = self._seen.pop((bundle.task.id, bundle.part), {})
        copies[bundle.hop] = union(copies.get(bundle.hop, ()), bundle.fragment.ranges)
        self._seen[bundle.task.id, bundle.part] = copies


def _hashed(bundle: Bundle) -> Bundle:
    """The hash is of the whole part, so it is taken before any of that leaves."""
    is_owed = bundle.payload and not bundle.sha256 and bundle.stage is Stage.READY
    return replace(bundle, sha256=checksum(bundle.payload)) if is_owed else bundle
