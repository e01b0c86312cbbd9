"""A node's non-volatile memory: keys and values that survive a reset."""

import os
from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from typing import Protocol

from msgspec import Struct

from common.errors import InputError, ProtocolError, StorageError
from common.logs import log
from common.protocol.codec import decode_as, encode, with_crc, without_crc

STATE_FORMAT = 1


class Storage(Protocol):
    def load(self, node: str) -> dict[str, bytes]: ...

    def write(self, node: str, changes: Mapping[str, bytes | None]) -> None:
        """Store each value, or erase the key where it is None."""


class MemoryStorage:
    def __init__(self) -> None:
        self._nodes: dict[str, dict[str, bytes]] = {}

    def load(self, node: str) -> dict[str, bytes]:
        return dict(self._nodes.get(node, {}))

    def write(self, node: str, changes: Mapping[str, bytes | None]) -> None:
        values = self._nodes.setdefault(node, {})
        for key, value in changes.items():
            if value is None:
                values.pop(key, None)
            else:
                values[key] = value


class _Header(Struct):
    format: int


class _Record(_Header):
    key: str
    value: bytes


class DiskStorage:
    """One file a key, replaced by renaming, so a kill leaves the old value or the new one.

    `durable` also flushes each write to the medium, which a real power cut needs and a killed process
    does not.
    """

    def __init__(self, folder: Path, durable: bool = True) -> None:
        self._folder = folder
        self._durable = durable

    def load(self, node: str) -> dict[str, bytes]:
        values = {}
        for path in self._folder.glob(f"{_file_name(node)}-*.state"):
            if record := _read_or_set_aside(path):
                values[record.key] = record.value
        return values

    def read(self, node: str, key: str) -> bytes | None:
        """Return the value of one key, or None if it has none."""
        try:
            record = _read_or_set_aside(self._path(node, key))
        except FileNotFoundError:
            return None
        return record.value if record else None

    def write(self, node: str, changes: Mapping[str, bytes | None]) -> None:
        """Store each value, or erase the key where it is None. A failure raises StorageError."""
        try:
            for key, value in changes.items():
                if value is None:
                    self._path(node, key).unlink(missing_ok=True)
                else:
                    content = with_crc(encode(_Record(STATE_FORMAT, key, value)))
                    replace_file(self._path(node, key), content, self._durable)
            if self._durable and changes:
                flush_folder(self._folder)
        except OSError as error:
            failure = StorageError(f"{self._folder}: cannot store state there: {error.strerror}")
            failure.errno = error.errno
            raise failure from None

    def _path(self, node: str, key: str) -> Path:
        return self._folder / f"{_file_name(node)}-{_file_name(key)}.state"


def replace_file(path: Path, content: bytes, durable: bool = True) -> None:
    """Write a draft and rename it, so that the file is whole at every instant. A failure leaves no draft."""
    draft = path.with_suffix(".draft")
    try:
        with draft.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        draft.unlink(missing_ok=True)
        raise


def flush_folder(folder: Path) -> None:
    """Make the latest renamings in a folder survive a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _read_or_set_aside(path: Path) -> _Record | None:
    try:
        return _read(path)
    except ProtocolError as error:
        kept = path.replace(path.with_suffix(".damaged"))
        log("warning", "stored state is damaged and was set aside", file=str(kept), cause=str(error))
        return None


def _read(path: Path) -> _Record:
    body = without_crc(path.read_bytes())
    found = decode_as(_Header, body).format
    if found != STATE_FORMAT:
        raise InputError(f"{path}: state format {found} is not one that this release reads ({STATE_FORMAT})")
    return decode_as(_Record, body)


def _file_name(name: str) -> str:
    """Names may hold any character, and file systems may ignore case."""
    return sha256(name.encode()).hexdigest()[:24]
