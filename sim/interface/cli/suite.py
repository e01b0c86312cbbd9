"""Taking a command through several files: each is judged, whatever became of the one before."""

import json
import os
import sys
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

from common.cli import print_error
from common.errors import InputError, Sat2CError
from common.logs import printable
from sim.interface.cli.junit import Case, junit_xml
from sim.model.results.guard import OverwriteGuard
from sim.model.results.output import Output


class Verdict(NamedTuple):
    """The verdict on one file. `text` goes into the JUnit file, and `show` prints for a person."""

    passed: bool
    text: str
    to_json: Callable[[], str]
    show: Callable[[], None]


class Suite:
    """The files that one command judges.

    A folder stands for its files that end in `suffix`. A name in `reserved` is never a folder.
    """

    def __init__(
        self, command: str, names: Sequence[str], suffix: str, reserved: Collection[str] = ()
    ) -> None:
        self._command = command
        folders = {name for name in names if name not in reserved and os.path.isdir(name)}  # noqa: PTH112
        expanded = (_files_in(name, suffix) if name in folders else [name] for name in names)
        self.files = list(dict.fromkeys(file for files in expanded for file in files))
        # By what was asked, so that a script gets the same shape however many files a folder holds.
        self.is_single = len(names) == 1 and not folders
        self.guard = OverwriteGuard(self.files)

    def protect_keys(self, folder: Path | None) -> None:
        """Refuse any output that would overwrite a file of `sat2c keys`."""
        if folder:
            self.guard.protect([*folder.glob("*.key"), *folder.glob("*.toml")])

    def own_path(self, given: Path | None, file: str, suffix: str = "") -> Path | None:
        """Return where one file's output goes. With several files, `given` is a folder for them all."""
        if given is None or self.is_single:
            return given
        if given.suffix == ".mcap" or given.is_file():
            raise InputError(f"{given}: with several scenarios, name a folder for their output")
        stem = Path(file).stem
        if twins := [other for other in self.files if other != file and Path(other).stem == stem]:
            raise InputError(f"{file} and {twins[0]} would both write {given / (stem + suffix)}")
        return given / (stem + suffix)

    def run(self, judge: Callable[[str], Verdict], as_json: bool, junit: Path | None) -> int:
        """Judge and show every file, and return the worst exit status."""
        junit_file = junit and Output(junit, "JUnit file", self.guard)
        cases, documents = [], []
        for file in self.files:
            began_s = time.perf_counter()
            try:
                # What a user's policy prints must not end up in the result.
                with redirect_stdout(sys.stderr):
                    verdict = judge(file)
            except Sat2CError as error:
                cases.append(Case(file, error.exit_status, str(error), time.perf_counter() - began_s))
                documents.append(json.dumps({"file": file, "error": str(error)}))
                place = "" if self.is_single or str(error).startswith(file) else f"{file}: "
                print_error("sat2c", error, place)
                continue
            cases.append(Case(file, int(not verdict.passed), verdict.text, time.perf_counter() - began_s))
            if not as_json:
                verdict.show()
            elif self.is_single:
                print(verdict.to_json())
            else:
                documents.append(verdict.to_json())
        if not self.is_single:
            print(f"[{','.join(documents)}]" if as_json else _summary(cases))
        if junit_file:
            junit_file.write(junit_xml(f"sat2c.{self._command}", cases))
        return max(case.status for case in cases)


def _files_in(folder: str, suffix: str) -> list[str]:
    try:
        paths = sorted(Path(folder).iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot read it: {error.strerror}") from None
    files = [
        str(path)
        for path in paths
        if path.suffix.lower() == suffix and not path.name.startswith(".") and path.name != "pyproject.toml"
    ]
    if not files:
        raise InputError(f"{folder}: the folder holds no {suffix} file")
    return files


def _summary(cases: Sequence[Case]) -> str:
    failed = [case for case in cases if case.status]
    lines = [f"{'FAILED' if case.status == 1 else 'ERROR '} {printable(case.name)}" for case in failed]
    return "\n".join(["", *lines, f"{len(cases) - len(failed):,} of {len(cases):,} passed."])
