"""The inbox, a folder whose files become the satellite's tasks."""

import asyncio
import fcntl
import os
import signal
import stat
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from common.flatsat.program import Program
from common.limits import MAX_FILE_BYTES
from common.node.storage import flush_folder
from common.protocol.packets import Task
from flight.onboard.computer import FlightComputer
from flight.onboard.flatsat.config import SatelliteNode
from flight.onboard.realtime.runtime import capture_events, new_task_id

# The inbox is looked at this often.
_LOOK_S = 0.1

# A file's inode, size and time of last change.
_Version = tuple[int, int, int]


class Inbox:
    """Turns each file into exactly one task, even if the program is killed at any step.

    A file is first *claimed*: it moves to the folder `taking`, under a name that fixes its task's id and
    release time. The claim is deleted once the agent has stored the task. A claim that a restart finds gives
    the same task again, which every node knows for a repeat.
    """

    def __init__(self, program: Program[SatelliteNode], computer: FlightComputer) -> None:
        self._config = program.config
        self._events = program.events
        self._console = program.console
        self._computer = computer
        self._folder = program.subfolder("inbox")
        self._taking = program.subfolder("taking")
        self._versions: dict[str, _Version] = {}
        self._refusals: dict[str, str] = {}
        self._unstored: set[Path] = set()  # the claims of tasks that the agent holds only in memory

    async def watch(self) -> NoReturn:
        """Take the files that come, oldest first, until cancelled."""
        while True:
            try:
                self._hand_over_claims()
                for path in self._settled_files():
                    await self._take(path)
                    await asyncio.sleep(0)
            except OSError as error:
                self._console.complain(f"{error.filename or self._folder}: {error.strerror}")
            await asyncio.sleep(_LOOK_S)

    def _settled_files(self) -> list[Path]:
        """Return the inbox's files that have not changed since the last look, the oldest first.

        Hidden files are left out, since they may be drafts.
        """
        self._folder.mkdir(exist_ok=True)  # a user may have taken the whole folder away
        before = self._versions
        self._versions = {}
        for name in os.listdir(self._folder):  # noqa: PTH208
            if not name.startswith("."):
                with suppress(FileNotFoundError):
                    self._versions[name] = _version_of((self._folder / name).lstat())
        self._refusals = {name: text for name, text in self._refusals.items() if name in self._versions}
        names = [name for name, version in self._versions.items() if before.get(name) == version]
        return [
            self._folder / name for name in sorted(names, key=lambda name: (self._versions[name][2], name))
        ]

    async def _take(self, path: Path) -> None:
        """Claim a file once the store has room for it, or else say once why it stays in the inbox.

        The later files wait behind it, so that small ones cannot keep a large one out for ever.
        """
        task_id = new_task_id(self._config.name, path.name)
        try:
            while True:
                status = path.lstat()
                if not self._is_complete(path, status):
                    return
                if refusal := self._why_not(status):
                    break
                now_s = self._events.now_s()
                if self._computer.has_room_for(self._task(task_id, now_s, status.st_size)):
                    claim = path.rename(self._taking / f"{now_s:.3f}_{task_id}")
                    flush_folder(self._taking)
                    self._hand_over(claim)
                    return
                self._console.say(f"the store is full, so the files in {self._folder} wait for room")
                await asyncio.sleep(_LOOK_S)
                self._hand_over_claims()
        except FileNotFoundError:
            return
        except OSError as error:
            refusal = str(error.strerror)
        if self._refusals.get(path.name) != refusal:
            self._refusals[path.name] = refusal
            self._console.complain(f"{path} stays in the inbox: {refusal}")

    def _is_complete(self, path: Path, status: os.stat_result) -> bool:
        """Return whether a file is as it was at the last look, and no program is writing to it."""
        if _version_of(status) != self._versions[path.name]:
            return False
        return not (stat.S_ISREG(status.st_mode) and _is_being_written(path))

    def _why_not(self, status: os.stat_result) -> str:
        """Return why a file cannot be a task now, or else nothing."""
        size_bits = 8.0 * status.st_size
        if not stat.S_ISREG(status.st_mode):
            return "it is not a regular file"
        if not size_bits:
            return "it is empty"
        if status.st_size > MAX_FILE_BYTES:
            return f"it is over the limit of {MAX_FILE_BYTES // 2**20} MiB"
        if size_bits > self._config.agent.storage_bits:
            return f"it is larger than agent.storage_bits = {self._config.agent.storage_bits:g}"
        if size_bits > self._computer.free_bits():
            return "the disk has no room for it yet"
        return ""

    def _hand_over_claims(self) -> None:
        """Try again to give the agent the task of every claim that is still in the folder `taking`."""
        for claim in sorted(self._taking.iterdir()):
            self._hand_over(claim)

    def _hand_over(self, claim: Path) -> None:
        """Give the agent a claim's task if it has room, and delete the claim once that task is stored."""
        if claim not in self._unstored:
            task = self._task_of(claim)
            if task is None:
                self._console.complain(f"{claim} is no file that the inbox has taken; move it away")
                return
            if not self._computer.holds(task.id) and self._computer.has_room_for(task):
                for event in capture_events(task, claim.read_bytes()):
                    self._computer.handle(event)
            if not self._computer.holds(task.id):
                return
            size_bytes = int(task.size_bits / 8)
            self._console.say(
                f"taken from the inbox: {size_bytes:,} bytes, due at {task.due_s:.2f} s", task.id
            )
            self._unstored.add(claim)
        if self._computer.has_stored_all:
            claim.unlink()
            self._unstored.remove(claim)

    def _task_of(self, claim: Path) -> Task | None:
        """Return the task that a claim stands for, or None if the file is no claim."""
        release, _, task_id = claim.name.partition("_")
        size_bytes = claim.stat().st_size
        try:
            release_s = float(release)
        except ValueError:
            return None
        if not (task_id and 0 < size_bytes <= MAX_FILE_BYTES):
            return None
        return self._task(task_id, release_s, size_bytes)

    def _task(self, task_id: str, release_s: float, size_bytes: int) -> Task:
        """Return the task for a file of this size, with the settings that the inbox gives every file."""
        name = self._config.name
        traffic = self._config.traffic
        due_s = release_s + traffic.deadline_s
        return Task(
            task_id, name, 8.0 * size_bytes, traffic.reduction, due_s, traffic.processor, traffic.priority
        )


def _version_of(status: os.stat_result) -> _Version:
    """Return the facts about a file that change whenever it is written to or replaced."""
    return status.st_ino, status.st_size, status.st_ctime_ns


def _is_being_written(path: Path) -> bool:
    """Return whether a program has a file open for writing, as `cp` has.

    Linux grants no lease on such a file. Where it grants none at all, as on another user's, the answer is no.
    """
    with path.open("rb") as file:
        try:
            # A writer that opens the file meanwhile would otherwise end this program with SIGIO.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False
