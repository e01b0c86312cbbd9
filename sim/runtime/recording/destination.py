"""Where a recording is written, so that a failed run destroys nothing."""

import os
from pathlib import Path
from typing import BinaryIO

from common.errors import InputError
from common.logs import log
from sim.model.results.guard import OverwriteGuard
from sim.model.scenario.load import Scenario
from sim.runtime.recording.container import MAGIC

_MAX_DRAFTS = 1000


class Destination:
    """A recording's file. A new one is written in place, and one that exists is replaced only by `accept`."""

    def __init__(self, path: Path, scenario: Scenario) -> None:
        self.path = path
        self._target = Path(os.path.realpath(path))
        if path.suffix == ".toml":
            raise InputError(f"{path}: a scenario is no place for a recording; name a .mcap file")
        OverwriteGuard(scenario.input_paths()).claim(path, "recording")
        try:
            if self._target.exists() and not self._target.is_file():
                raise InputError(f"{path}: cannot write the recording: it is not a regular file")
            if self._target.exists() and not MAGIC.startswith(_first_bytes(self._target)):
                raise InputError(f"{path}: cannot write the recording: a file of another kind is there")
            self._target.parent.mkdir(parents=True, exist_ok=True)
            self._draft, self.file = self._create()
        except OSError as error:
            raise self.error(error) from None

    def error(self, cause: OSError) -> InputError:
        return InputError(f"{self.path}: cannot write the recording: {cause.strerror}")

    def accept(self) -> None:
        self._draft.replace(self._target)

    def set_aside(self) -> None:
        """Leave the draft beside an old recording, and say so."""
        if self._draft != self._target:
            log(
                "warning",
                "the run failed, so the old recording stays",
                old=str(self.path),
                new=str(self._draft),
            )

    def discard(self) -> None:
        self._draft.unlink(missing_ok=True)

    def _create(self) -> tuple[Path, BinaryIO]:
        for suffix in ("", ".new", *(f".new{number}" for number in range(2, _MAX_DRAFTS))):
            draft = self._target.with_name(self._target.name + suffix)
            try:
                return draft, draft.open("xb")
            except FileExistsError:
                continue
        raise InputError(f"{self.path}: too many recordings of failed runs lie beside it; delete some")


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(MAGIC))
