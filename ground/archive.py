"""The archive: what the stations have taken of each task, and how far that has been processed."""

from collections.abc import Callable, Iterable

from msgspec import Struct
from msgspec.structs import replace

from common.payload import Processor
from common.protocol.fragments import Fragment, checksum, join
from common.protocol.identity import describe_clash, identity_of
from common.protocol.packets import Data, Part, Task
from common.protocol.ranges import Ranges, is_covered, size_bits, union, whole

_ALL = 1 - 1e-12


class Entry(Struct):
    """What has come down of one task.

    Each part has the ranges `held`, in so many stored `fragments`, and one of the `hashes` once it is whole.
    `unfinished` has a frame, without its payload, of each whole part that has yet to give its product.
    `clashing` satellites have sent another task under the same id.
    """

    task: Task
    held: dict[Part, Ranges] = {}
    fragments: dict[Part, int] = {}
    hashes: dict[Part, bytes] = {}
    unfinished: dict[Part, Data] = {}
    landed_share: float = 0.0
    finished_share: float = 0.0
    clashing: list[str] = []

    @property
    def has_landed(self) -> bool:
        return self.landed_share >= _ALL

    @property
    def is_finished(self) -> bool:
        return self.finished_share >= _ALL

    def clash_with(self, data: Data) -> str:
        """Return the error for data that has this task's id and is another's, or else nothing."""
        first = identity_of(self.task)
        has_other_bytes = self.hashes.get(data.part, data.sha256) != data.sha256
        if has_other_bytes or identity_of(data.task) != first:
            return describe_clash(data.task, first)
        return ""


class Archive:
    """The stations' common store, since fragments and copies of one task may land at different stations.

    This one is in memory. A subclass that keeps it elsewhere overrides the methods from `entry` on, and
    raises OSError for what it cannot store. Saving an entry is the step that makes a change count.
    """

    def __init__(
        self, find_processor: Callable[[str], Processor], keep_product: Callable[[str, bytes], None]
    ) -> None:
        self.find_processor = find_processor
        self._keep_product = keep_product
        self._entries: dict[str, Entry] = {}
        self._fragments: dict[tuple[str, Part], list[Fragment]] = {}

    def held(self, task: str, part: Part) -> Ranges:
        entry = self.entry(task)
        return entry.held.get(part, ()) if entry else ()

    def add(self, data: Data, fragment: Fragment) -> bytes | None:
        """Keep a fragment. Return the part's payload if the part is now whole and its hash is right."""
        entry, part = self.entry(data.task.id) or Entry(data.task), data.part
        self._save_fragment(entry, part, fragment)
        entry.fragments[part] = entry.fragments.get(part, 0) + 1
        entry.held[part] = union(entry.held.get(part, ()), fragment.ranges)
        if entry.held[part] != whole(data.bits):
            self._save_entry(entry)
            return None
        payload = self.payload(entry, part)
        is_stripped = data.task.processor and not payload and data.bits > 1
        if is_stripped or checksum(payload) != data.sha256:
            self._erase_fragments(entry, part)
            del entry.held[part], entry.fragments[part]
            self._save_entry(entry)
            return None
        entry.hashes[part] = data.sha256
        entry.unfinished[part] = replace(data, payload=b"")
        entry.landed_share += data.share
        self._open_duty(data.task.id)
        self._save_entry(entry)
        return payload

    def land_in_both_parts(self, data: Data) -> Data | None:
        """Count a task as down if helpers have made the product of all that has not come down raw.

        Return a frame that stands for the raw ranges then, which are still to be processed.
        """
        task, entry = data.task, self.entry(data.task.id)
        if entry is None or entry.has_landed or len(entry.held) < 2 or task.processor or data.share < 1:
            return None
        if not is_covered(entry.held["raw"], entry.held["processed"], task.size_bits, task.reduction):
            return None
        rest = entry.unfinished["raw"] = replace(
            data, part="raw", bits=size_bits(entry.held["raw"]), fragment=None
        )
        entry.landed_share = 1.0
        self._open_duty(task.id)
        self._save_entry(entry)
        return rest

    def payload(self, entry: Entry, part: Part) -> bytes:
        """Return the bytes of a whole part that is not yet finished."""
        return join(*self._load_fragments(entry, part)).payload

    def finish(self, data: Data, product: bytes | None) -> bool:
        """Count a part as processed, and return whether that completes its task.

        `product` is None if the processor has failed.
        """
        entry = self.entry(data.task.id) or Entry(data.task)
        was_finished = entry.is_finished
        entry.finished_share += data.share
        entry.unfinished.pop(data.part, None)
        completes = entry.is_finished and not was_finished
        if completes and data.task.processor and product is not None:
            self._save_product(data.task, product)
        self._save_entry(entry)
        self.tidy(entry)
        return completes

    def tidy(self, entry: Entry) -> bool:
        """Erase the fragments of a task's finished parts, and release a product that is complete.

        It does no harm to repeat this. Return whether a product was still to be released.
        """
        for part in entry.hashes.keys() - entry.unfinished.keys():
            self._erase_fragments(entry, part)
        return entry.is_finished and self._release_product(entry.task)

    def note_clash(self, entry: Entry, sender: str) -> None:
        if sender not in entry.clashing:
            entry.clashing.append(sender)
            self._save_entry(entry)

    def entry(self, task: str) -> Entry | None:
        return self._entries.get(task)

    def duties(self) -> Iterable[str]:
        """Return the tasks that a station had yet to process or to report when it last stopped."""
        return ()

    def close_duty(self, task: str) -> None:
        """Note that a station has processed a task, and that the planner has its receipt."""

    def _open_duty(self, task: str) -> None:
        """Note that a station is about to complete a part, and must then see the task through."""

    def _save_entry(self, entry: Entry) -> None:
        self._entries[entry.task.id] = entry

    def _save_fragment(self, entry: Entry, part: Part, fragment: Fragment) -> None:
        self._fragments.setdefault((entry.task.id, part), []).append(fragment)

    def _load_fragments(self, entry: Entry, part: Part) -> list[Fragment]:
        return self._fragments[entry.task.id, part]

    def _erase_fragments(self, entry: Entry, part: Part) -> None:
        self._fragments.pop((entry.task.id, part), None)

    def _save_product(self, task: Task, product: bytes) -> None:
        self._keep_product(task.id, product)

    def _release_product(self, task: Task) -> bool:
        """Show users a product that was saved out of their sight, and return whether there was one."""
        return False
