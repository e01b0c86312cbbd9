"""Custody: the data that this satellite answers for until the next hop has taken it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto

from msgspec import Struct
from msgspec.structs import replace

from common.limits import MAX_TASKS
from common.protocol.codec import decode_as
from common.protocol.fragments import Fragment, checksum, join
from common.protocol.identity import Identity, find_clash, identity_of
from common.protocol.packets import Hops, Part, Task
from common.protocol.ranges import Ranges, size_bits, union, whole
from common.recent import Recent
from flight.step import Agenda, StepContext

_KEY_PREFIX = "task/"
_REMEMBERED_TRANSFERS = 1024

# A task, one of its parts, and the links that this copy has crossed.
BundleKey = tuple[str, Part, int]


class Stage(Enum):
    """How far a bundle has come: it awaits the choice, awaits the processor, or can be sent."""

    UNDECIDED = "undecided"
    UNPROCESSED = "unprocessed"
    READY = "ready"


class Change(Enum):
    """What can happen to a bundle."""

    CAPTURED = auto()
    RECEIVED = auto()
    DECIDED = auto()
    PAUSED = auto()
    PROCESSED = auto()
    UNAFFORDABLE = auto()
    RECONSIDERED = auto()
    TAKEN_ON = auto()
    GIVEN_BACK = auto()
    REDIRECTED = auto()
    TAKEN = auto()
    RELEASED = auto()


# The stages in which a change may leave a bundle, by the stage that it had. None stands for a new bundle.
TRANSITIONS: dict[tuple[Stage | None, Change], set[Stage]] = {
    (None, Change.CAPTURED): {Stage.UNDECIDED},
    (None, Change.RECEIVED): {Stage.READY},
    (Stage.UNDECIDED, Change.DECIDED): {Stage.UNPROCESSED, Stage.READY},  # a split leaves one of each
    (Stage.UNPROCESSED, Change.PAUSED): {Stage.UNPROCESSED},
    (Stage.UNPROCESSED, Change.PROCESSED): {Stage.READY},
    (Stage.UNPROCESSED, Change.UNAFFORDABLE): {Stage.UNDECIDED},
    (Stage.UNPROCESSED, Change.RECONSIDERED): {Stage.UNDECIDED},
    (Stage.READY, Change.RECONSIDERED): {Stage.UNDECIDED},  # only raw data, and none of it has left
    (Stage.READY, Change.TAKEN_ON): {Stage.READY, Stage.UNPROCESSED},  # raw data becomes a helper's job
    (Stage.UNPROCESSED, Change.GIVEN_BACK): {Stage.READY},
    (Stage.READY, Change.RECEIVED): {Stage.READY},  # another fragment joins it
    (Stage.READY, Change.REDIRECTED): {Stage.READY},
    (Stage.READY, Change.TAKEN): {Stage.READY},  # what the next hop has not taken stays
    **{(stage, Change.RELEASED): set() for stage in Stage},
}


class Bundle(Struct, frozen=True, omit_defaults=True):
    """What the satellite holds of one part of a task. Most fields mean what they do in a `Data` packet.

    It holds `ranges`, or the whole part where those are None. `processed_bits` were done before a pause.
    A job whose clock is slowed must be done by `ready_by_s`. Only data that came `in_fragments` may follow
    its detour in fragments.
    `turn` is the task's place in the order in which tasks came on board.

    A helper's job has in `made_of` the raw ranges that it took on, each with the links that it had crossed.
    Raw data that is `for_ground` has been refused any helper.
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
    made_of: tuple[tuple[int, Ranges], ...] = ()
    for_ground: bool = False

    @property
    def key(self) -> BundleKey:
        return self.task.id, self.part, self.hop

    @property
    def urgency(self) -> tuple[tuple[float, float], int, BundleKey]:
        """The bundle's rank in a queue: its task's, and then by order of arrival, as in the planner."""
        return self.task.urgency, self.turn, self.key

    @property
    def fragment(self) -> Fragment:
        return Fragment(self.ranges_held, self.payload)

    @property
    def held_bits(self) -> float:
        return size_bits(self.ranges) if self.ranges else self.bits

    @property
    def ranges_held(self) -> Ranges:
        return self.ranges or whole(self.bits)

    @property
    def is_whole_scene(self) -> bool:
        """Whether this is all of a task at its source, as the instrument gave it."""
        is_product = self.part == "processed" and self.stage is Stage.READY
        return self.hop == 0 and self.share == 1 and self.ranges is None and not (is_product or self.made_of)

    @property
    def is_slowed(self) -> bool:
        return self.ready_by_s is not None

    def with_contents(self, fragment: Fragment) -> "tuple[Bundle, ...]":
        """Return this bundle with other contents, or no bundle if those are empty."""
        ranges = None if fragment.ranges == whole(self.bits) else fragment.ranges
        return (replace(self, ranges=ranges, payload=fragment.payload),) if fragment.ranges else ()


def stored_bundles(stored: Mapping[str, bytes]) -> dict[str, list[Bundle]]:
    """Read each task's bundles out of a satellite's storage."""
    return {
        key.removeprefix(_KEY_PREFIX): [_hashed(bundle) for bundle in decode_as(list[Bundle], value)]
        for key, value in stored.items()
        if key.startswith(_KEY_PREFIX)
    }


class CustodyStore:
    """The bundles on board, and a memory of what has passed through.

    A task's bundles share one stored record, so that a split is written whole or not at all.
    """

    def __init__(self, capacity_bits: float, stored: Mapping[str, bytes], agenda: Agenda) -> None:
        self._capacity_bits = capacity_bits
        self._agenda = agenda
        self._tasks = stored_bundles(stored)
        self._seen: Recent[tuple[str, Part], dict[int, Ranges]] = Recent(_REMEMBERED_TRANSFERS)
        self._identities: Recent[str, Identity] = Recent(_REMEMBERED_TRANSFERS)
        self.free_bits = math.inf  # what the disk has room for
        for task in self._tasks:
            agenda.mark(task)
        self.stored_bits = sum((bundle.held_bits for bundle in self), 0.0)
        self._last_turn = max((bundle.turn for bundle in self), default=0)
        for bundle in self:
            self._remember(bundle)

    def __iter__(self) -> Iterator[Bundle]:
        return (bundle for bundles in self._tasks.values() for bundle in bundles)

    @property
    def tasks(self) -> int:
        """How many tasks have data on board."""
        return len(self._tasks)

    def by_task(self) -> Iterator[Sequence[Bundle]]:
        return iter(self._tasks.values())

    def of(self, task: str) -> Sequence[Bundle]:
        return self._tasks.get(task, ())

    def find(self, key: BundleKey) -> Bundle | None:
        """Return the bundle of a key. A job is not found so, since an earlier product may have its key."""
        for bundle in self._tasks.get(key[0], ()):
            if bundle.part == key[1] and bundle.hop == key[2] and bundle.stage is not Stage.UNPROCESSED:
                return bundle
        return None

    def job_of(self, task: str) -> Bundle | None:
        for bundle in self._tasks.get(task, ()):
            if bundle.stage is Stage.UNPROCESSED:
                return bundle
        return None

    def holds_only(self, task: str) -> bool:
        """Return whether no data of any other task is on board."""
        return all(held == task for held in self._tasks)

    def room_bits(self) -> float:
        if len(self._tasks) >= MAX_TASKS:
            return 0.0
        return max(min(self._capacity_bits - self.stored_bits, self.free_bits), 0.0)

    def clash_with(self, task: Task) -> str:
        """Return the error for a task that has the id of another that is or was on board, or else nothing."""
        held = self._tasks.get(task.id)
        first = identity_of(held[0].task) if held else self._identities.get(task.id)
        return find_clash(task, first)

    def seen(self, task: str, part: Part, hop: int) -> Ranges:
        """Return the ranges that have been here after `hop` links or more. Those would be repeats.

        A copy that has crossed more links than any before is no repeat: a new route has brought it back.
        """
        copies = self._seen.get((task, part))
        return union(*(ranges for crossed, ranges in copies.items() if crossed >= hop)) if copies else ()

    def receive(self, step: StepContext, arrived: Bundle) -> None:
        """Merge data with the bundle of the same hop count, and remove it from copies with fewer hops."""
        for older in self.of(arrived.task.id):
            if older.stage is Stage.READY and older.part == arrived.part and older.hop < arrived.hop:
                left = older.fragment.without(arrived.ranges_held)
                self.change(step, Change.TAKEN, older, *older.with_contents(left))
        held = self.find(arrived.key)
        joined = arrived.with_contents(join(held.fragment, arrived.fragment)) if held else (arrived,)
        self.change(step, Change.RECEIVED, held, *joined)

    def change(
        self,
        step: StepContext,
        change: Change,
        old: Bundle | None,
        *new: Bundle,
        merged: Sequence[Bundle] = (),
    ) -> None:
        """Replace a bundle by others, store the task's record, and mark the task for a look.

        Bundles that are `merged` into the new ones go in the same write.
        """
        task = (old or new[0]).task.id
        allowed, before = TRANSITIONS[old.stage if old else None, change], self.of(task)
        bundles = [bundle for bundle in before if bundle is not old]
        assert old is None or len(bundles) < len(before), f"{task} has changed meanwhile"
        turn, added_bits = before[0].turn if before else self._next_turn(), 0.0
        for bundle in merged:
            bundles.remove(bundle)
            added_bits -= bundle.held_bits
        for bundle in new:
            assert bundle.stage in allowed, f"{change.name} cannot leave {task} so"
            added_bits += bundle.held_bits
            bundles.append(_hashed(bundle if bundle.turn == turn else replace(bundle, turn=turn)))
        self.stored_bits += added_bits - (old.held_bits if old else 0.0)
        if change is Change.CAPTURED or change is Change.RECEIVED:
            self._remember(new[0])
        if bundles:
            self._tasks[task] = bundles
            step.store(_KEY_PREFIX + task, bundles)
        else:
            del self._tasks[task]
            step.erase(_KEY_PREFIX + task)
        if self.stored_bits < 0 or not self._tasks:  # rounding must not build up
            self.stored_bits = 0.0
        self._agenda.mark(task)

    def _next_turn(self) -> int:
        self._last_turn += 1
        return self._last_turn

    def _remember(self, bundle: Bundle) -> None:
        key: tuple[str, Part] = (bundle.task.id, "raw" if bundle.made_of else bundle.part)
        copies = self._seen.pop(key, {})
        for hop, ranges in bundle.made_of or [(bundle.hop, bundle.ranges_held)]:
            copies[hop] = union(copies.get(hop, ()), ranges)
        self._seen[key] = copies
        self._identities.pop(bundle.task.id, None)
        self._identities[bundle.task.id] = identity_of(bundle.task)


def _hashed(bundle: Bundle) -> Bundle:
    """Give a file that is ready to leave its hash, which must be taken while the whole part is here."""
    needs_hash = bundle.payload and not bundle.sha256 and bundle.stage is Stage.READY
    return replace(bundle, sha256=checksum(bundle.payload)) if needs_hash else bundle
