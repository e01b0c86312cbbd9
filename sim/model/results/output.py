"""Writes commands' files. Each is checked before the work, and replaced whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from common.errors import InputError
from sim.model.results.guard import OverwriteGuard

_INPUT_SUFFIXES = (".toml", ".mcap", ".py")


class Output:
    """A file that is written at a command's end, and whose path is checked at once.

    `kind` names it in errors. `guard` knows the command's other files.
    """

    def __init__(self, path: str | os.PathLike[str], kind: str, guard: OverwriteGuard | None = None) -> None:
        self.path = Path(path)
        self._kind = kind
        if guard:
            guard.claim(path, kind)
        with writing(self.path, kind):
            target = _target(self.path)
            if {self.path.suffix.lower(), target.suffix.lower()}.intersection(_INPUT_SUFFIXES):
                raise OSError("that is a name for a scenario, a recording or code")
            if not _is_stream(self.path):
                with _draft_of(target, b"", is_private=False):
                    pass

    def write(self, content: bytes) -> None:
        write_whole({self.path: content}, self._kind)


def write_whole(files: Mapping[Path, bytes], kind: str, is_private: bool = False) -> None:
    """Write a draft beside each file, and replace the files only once every draft is on the disk.

    `kind` names the files in errors. Only their owner may read private ones.
    """
    with ExitStack() as stack:
        drafts = {}
        for path, content in files.items():
            with writing(path, kind):
                if _is_stream(path):
                    path.write_bytes(content)
                else:
                    drafts[path] = stack.enter_context(_draft_of(_target(path), content, is_private))
        for path, draft in drafts.items():
            with writing(path, kind):
                draft.replace(_target(path))


@contextmanager
def writing(path: Path, kind: str) -> Iterator[None]:
    """Turn a failure to write into an error that names the file."""
    try:
        yield
    except FileExistsError as error:
        raise InputError(f"{path}: cannot write the {kind}: {error.filename} is not a folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot write the {kind}: {error.strerror or error}") from None


def _target(path: Path) -> Path:
    """Return the file to replace. A link stays, and the file that it leads to is replaced."""
    return Path(os.path.realpath(path))


def _is_stream(path: Path) -> bool:
    """Return whether a path is a pipe or a device, such as /dev/stdout, which must not be replaced."""
    return path.is_fifo() or path.is_char_device()


@contextmanager
def _draft_of(target: Path, content: bytes, is_private: bool) -> Iterator[Path]:
    if target.exists() and not target.is_file():
        raise OSError("it is not a regular file")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError("it is read-only")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.parent / f".sat2c-{secrets.token_hex(4)}.tmp"
    draft.touch(mode=0o600 if is_private else 0o666, exist_ok=False)
    try:
        with draft.open("wb") as file:
            if target.exists() and not is_private:
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        yield draft
    finally:
        draft.unlink(missing_ok=True)
