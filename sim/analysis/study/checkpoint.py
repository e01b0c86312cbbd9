"""Keeps the batches that a study has finished in its folder until it ends, so that it can resume."""

from contextlib import suppress
from pathlib import Path

import msgspec

from common.errors import InputError
from sim.analysis.study.batch import BatchMoments
from sim.analysis.study.fingerprint import release
from sim.model.results.output import writing

CHECKPOINT_FORMAT = 1
CHECKPOINT_NAME = "checkpoint.jsonl"


class _Versioned(msgspec.Struct):
    format: int


class _Line(_Versioned):
    batch: str
    sums: BatchMoments
    release: str = ""


class Checkpoint:
    """A file with one line for each finished batch, which is named by its inputs.

    A line that is damaged or from another study is passed over. `finished` has the batches of this release,
    and `inherited` has those of another, whose results this one may have corrected.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / CHECKPOINT_NAME
        self.finished: dict[str, BatchMoments] = {}
        self.inherited: dict[str, BatchMoments] = {}
        self._release = release()
        with writing(self._path, "checkpoint"):
            folder.mkdir(parents=True, exist_ok=True)
            with self._path.open("a+b") as file:
                file.seek(0)
                for text in file:
                    with suppress(msgspec.DecodeError, UnicodeDecodeError):
                        self._read(text)

    def add(self, batch: str, sums: BatchMoments) -> None:
        # The newline comes first, to end a line that a kill cut short.
        with writing(self._path, "checkpoint"), self._path.open("ab") as file:
            file.write(b"\n" + msgspec.json.encode(_Line(CHECKPOINT_FORMAT, batch, sums, self._release)))

    def remove(self) -> None:
        with writing(self._path, "checkpoint"):
            self._path.unlink(missing_ok=True)

    def _read(self, text: bytes) -> None:
        found = msgspec.json.decode(text, type=_Versioned).format
        if found > CHECKPOINT_FORMAT:
            raise InputError(f"{self._path}: this release reads format {CHECKPOINT_FORMAT}, not {found}")
        line = msgspec.json.decode(text, type=_Line)
        batches = self.finished if line.release == self._release else self.inherited
        batches[line.batch] = line.sums
