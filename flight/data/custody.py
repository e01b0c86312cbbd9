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

# A bundle's key is its task's id, its part, and the number of links that this copy has crossed.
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

    The bundle holds `ranges`, or the whole part where that is None. `turn` is the task's place in the order
    in which tasks came on board. Only data that came `in_fragments` may follow its detour in fragments. The
    `detour` is empty for data that came with a timed route, since the timetable keeps those hops.

    A job had `processed_bits` done before it was paused. A job whose clock is slowed must be done by
    `ready_by_s`. A helper's job lists in `made_of` the raw ranges that it took on, each with the number of
    links that it had crossed. Raw data that is `for_ground` must go to a station, and to no helper.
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
        """The bundle's rank in a queue: by its task's urgency and then its arrival, as in the planner."""
        return self.task.urgency, self.turn, self.key

    @property
    def fragment(self) -> Fragment:
        """The ranges that the bundle holds, together with their bytes."""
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
        """Whether this is a job for which a clock below the usual one was chosen."""
        return self.ready_by_s is not None

    def with_contents(self, fragment: Fragment) -> "tuple[Bundle, ...]":
        """Return a tuple of one copy of this bundle that holds `fragment`, or of none if that is empty."""
        if not fragment.ranges:
            return ()
        ranges = None if fragment.ranges == whole(self.bits) else fragment.ranges
        return (replace(self, ranges=ranges, payload=fragment.payload),)


def stored_bundles(stored: Mapping[str, bytes]) -> dict[str, list[Bundle]]:
    """Read each task's bundles out of a satellite's storage."""
    return {
        key.removeprefix(_KEY_PREFIX): [_with_checksum(bundle) for bundle in decode_as(list[Bundle], value)]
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
        self._last_arrival_number = max((bundle.turn for bundle in self), default=0)
        for bundle in self:
            self._remember(bundle)

    def __iter__(self) -> Iterator[Bundle]:
        return (bundle for bundles in self._tasks.values() for bundle in bundles)

    @property
    def tasks(self) -> int:
        """How many tasks have data on board."""
        return len(self._tasks)

    def by_task(self) -> Iterator[Sequence[Bundle]]:
        """Yield the bundles on board, in one group for each task."""
        return iter(self._tasks.values())

    def of(self, task: str) -> Sequence[Bundle]:
        """Return a task's bundles on board, which may be none."""
        return self._tasks.get(task, ())

    def find(self, key: BundleKey) -> Bundle | None:
        """Return the undecided or ready bundle that has a key, or None if there is none.

        A job is never returned, since it may share its key with an earlier product. `job_of` finds a job.
        """
        task, part, hop = key
        for bundle in self._tasks.get(task, ()):
            if bundle.part == part and bundle.hop == hop and bundle.stage is not Stage.UNPROCESSED:
                return bundle
        return None

    def job_of(self, task: str) -> Bundle | None:
        """Return the bundle of a task that awaits the processor or is on it, or None if there is none."""
        for bundle in self._tasks.get(task, ()):
            if bundle.stage is Stage.UNPROCESSED:
                return bundle
        return None

    def holds_only(self, task: str) -> bool:
        """Return whether no data of any other task is on board."""
        return all(held == task for held in self._tasks)

    def room_bits(self) -> float:
        """Return how many more bits the store and the disk can take, which is none at the limit of tasks."""
        if len(self._tasks) >= MAX_TASKS:
            return 0.0
        return max(min(self._capacity_bits - self.stored_bits, self.free_bits), 0.0)

    def clash_with(self, task: Task) -> str:
        """Return an error text if a different task with this task's id is or was on board, or else ""."""
        held = self._tasks.get(task.id)
        first = identity_of(held[0].task) if held else self._identities.get(task.id)
        return find_clash(task, first)

    def seen(self, task: str, part: Part, hop: int) -> Ranges:
        """Return the ranges of a part that have been on board after crossing `hop` links or more.

        Those ranges would be repeats if they came again. A copy that has crossed more links than any before
        is no repeat: a new route has brought it back.
        """
        copies = self._seen.get((task, part))
        return union(*(ranges for crossed, ranges in copies.items() if crossed >= hop)) if copies else ()

    def receive(self, step: StepContext, arrived: Bundle) -> None:
        """Take into custody data that has arrived from another satellite.

        The data joins any bundle that has crossed as many links. Its ranges are removed from copies that have
        crossed fewer, which are left from an earlier visit.
        """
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
        """Replace the bundle `old` by the bundles `new`, store the task's record, and put it on the agenda.

        `old` is None for data that has just come, and `new` is empty for data that has gone. Bundles that
        were `merged` into the new ones are removed in the same write. The change must be one of
        `TRANSITIONS`.
        """
        task = (old or new[0]).task.id
        allowed = TRANSITIONS[old.stage if old else None, change]
        before = self.of(task)
        bundles = [bundle for bundle in before if bundle is not old]
        assert old is None or len(bundles) < len(before), f"{task} has changed meanwhile"
        turn = before[0].turn if before else self._next_arrival_number()
        added_bits = 0.0
        for bundle in merged:
            bundles.remove(bundle)
            added_bits -= bundle.held_bits
        for bundle in new:
            assert bundle.stage in allowed, f"{change.name} cannot leave {task} so"
            added_bits += bundle.held_bits
            bundles.append(_with_checksum(bundle if bundle.turn == turn else replace(bundle, turn=turn)))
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

    def _next_arrival_number(self) -> int:
        self._last_arrival_number += 1
        return self._last_arrival_number

    def _remember(self, bundle: Bundle) -> None:
        """Record a bundle's ranges and its task's identity, so that repeats and clashes can be told later.

        A helper's job is recorded as the raw ranges that it was made of.
        """
        key: tuple[str, Part] = (bundle.task.id, "raw" if bundle.made_of else bundle.part)
        copies = self._seen.pop(key, {})
        for hop, ranges in bundle.made_of or [(bundle.hop, bundle.ranges_held)]:
            copies[hop] = union(copies.get(hop, ()), ranges)
        self._seen[key] = copies
        self._identities.pop(bundle.task.id, None)
        self._identities[bundle.task.id] = identity_of(bundle.task)


def _with_checksum(bundle: Bundle) -> Bundle:
    """Return a bundle with its file's hash filled in, if it is ready to leave and has no hash yet.

    The hash must be taken while the whole part is on board.
    """
    needs_hash = bundle.payload and not bundle.sha256 and bundle.stage is Stage.READY
    return replace(bundle, sha256=checksum(bundle.payload)) if needs_hash else bundle
