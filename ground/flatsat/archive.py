"""The archive on disk, which outlives the stations' programs and is shared by all of them."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from common.errors import InputError, StorageError
from common.node.storage import DiskStorage, flush_folder, replace_file
from common.payload import load_processor, product_suffix
from common.protocol.codec import decode_as, encode
from common.protocol.fragments import Fragment
from common.protocol.packets import Part, Task
from common.text import file_name_for
from ground.archive import Archive, Entry

# These are owners of keys in the storage. A station owns its duties, under a name that differs from both.
_ENTRIES, _FRAGMENTS = "entries", "fragments"


class DiskArchive(Archive):
    """One station's view of the archive. The caller holds the lock of `state` during each of its steps.

    A product is written into `state` first. It moves into `products` only after its entry says that it is
    finished. So it appears there whole and once, wherever a station is killed.
    """

    def __init__(self, products: Path, state: Path, station: str) -> None:
        super().__init__(load_processor, lambda task, product: None)
        if products.stat().st_dev != state.stat().st_dev:
            raise InputError(
                f"{products} and {state} must be on one file system, since products move between them"
            )
        self._products = products
        self._state = state
        self._storage = DiskStorage(state)
        self._duties = f"duties of {station}"

    def product_path(self, task: Task) -> Path:
        return self._products / (file_name_for(task.id) + product_suffix(task.processor))

    def entry(self, task: str) -> Entry | None:
        stored = self._storage.read(_ENTRIES, task)
        return None if stored is None else decode_as(Entry, stored)

    def duties(self) -> Iterable[str]:
        return sorted(self._storage.load(self._duties))

    def close_duty(self, task: str) -> None:
        with suppress(OSError):  # a duty that is left over only costs a receipt at the next start
            self._storage.write(self._duties, {task: None})

    def _open_duty(self, task: str) -> None:
        self._storage.write(self._duties, {task: b""})

    def _save_entry(self, entry: Entry) -> None:
        self._storage.write(_ENTRIES, {entry.task.id: encode(entry)})

    def _save_fragment(self, entry: Entry, part: Part, fragment: Fragment) -> None:
        key = _fragment_key(entry, part, entry.fragments.get(part, 0))
        self._storage.write(_FRAGMENTS, {key: encode(fragment)})

    def _load_fragments(self, entry: Entry, part: Part) -> list[Fragment]:
        stored = (self._storage.read(_FRAGMENTS, key) for key in _fragment_keys(entry, part))
        return [decode_as(Fragment, value) for value in stored if value is not None]

    def _erase_fragments(self, entry: Entry, part: Part) -> None:
        self._storage.write(_FRAGMENTS, dict.fromkeys(_fragment_keys(entry, part)))

    def _save_product(self, task: Task, product: bytes) -> None:
        try:
            replace_file(self._hidden_path(task), product)
        except OSError as error:
            raise StorageError(f"{self._state}: cannot write the product: {error.strerror}") from None

    def _release_product(self, task: Task) -> bool:
        hidden = self._hidden_path(task)
        if not hidden.exists():
            return False
        self._products.mkdir(exist_ok=True)  # a user may have taken the whole folder away
        hidden.rename(self.product_path(task))
        flush_folder(self._products)
        return True

    def _hidden_path(self, task: Task) -> Path:
        return self._state / f"{file_name_for(task.id)}.product"


def _fragment_key(entry: Entry, part: Part, number: int) -> str:
    return f"{number}/{part}/{entry.task.id}"


def _fragment_keys(entry: Entry, part: Part) -> list[str]:
    return [_fragment_key(entry, part, number) for number in range(entry.fragments.get(part, 0))]
