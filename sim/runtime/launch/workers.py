"""The launcher's side of the supervisor: which nodes share a process, and starting and ending those."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from common import logs
from common.errors import EmulationError
from sim.runtime.launch.lines import LineReader

MAX_OWN_PROCESSES = 256
_SPARE_FILES = 40
# A socket's path holds 103 characters on macOS and 107 on Linux.
_MAX_SOCKET_PATH_BYTES = 103
_SOCKET_NAME = "hub"
_prepared: "list[subprocess.Popen[bytes]]" = []


def share_out(satellites: Sequence[str], workers: int | None) -> list[list[str]]:
    """Return the satellites of each process: one each, unless there are too many or `workers` is given."""
    if workers is None:
        workers = len(satellites) if len(satellites) <= MAX_OWN_PROCESSES else os.cpu_count() or 1
    workers = min(workers, len(satellites))
    room = _room_for_connections(workers)
    if room < workers:
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        if room < 1:
            raise EmulationError(f"the open-file limit of {limit} is too low: raise it with `ulimit -n 1024`")
        logs.log(
            "warning", "the open-file limit is low, so agents share processes", limit=limit, workers=room
        )
        workers = room
    return [list(satellites[first::workers]) for first in range(workers)]


def _room_for_connections(wanted: int) -> int:
    """Raise the open-file limit if need be, and return how many connections it allows."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    reserved = len(list(Path("/dev/fd").iterdir())) + _SPARE_FILES
    if soft != resource.RLIM_INFINITY and soft < reserved + wanted:
        soft = reserved + wanted if hard == resource.RLIM_INFINITY else min(hard, reserved + wanted)
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    return wanted if soft == resource.RLIM_INFINITY else soft - reserved


def _private_folder() -> Path:
    """Make a folder for the run's socket and stored state, which only its owner can enter."""
    for parent in (None, "/tmp", "/var/tmp"):
        with suppress(OSError):
            folder = Path(tempfile.mkdtemp(prefix="sat2c-", dir=parent))
            if len(os.fsencode(folder / _SOCKET_NAME)) <= _MAX_SOCKET_PATH_BYTES:
                return folder
            folder.rmdir()
    raise EmulationError("no temporary folder has a path short enough for a socket: set TMPDIR to one")


@contextmanager
def prepared_supervisor() -> Iterator[None]:
    """Start the next run's supervisor early, so that it loads on another core while this process does."""
    _prepared.append(_spawn_supervisor())
    try:
        yield
    finally:
        while _prepared:
            with _prepared.pop() as unused:
                unused.kill()


def _spawn_supervisor() -> "subprocess.Popen[bytes]":
    # Its own session keeps Ctrl-C from the workers, and -P keeps the working folder's modules out.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "sim.runtime.launch.supervisor"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
        bufsize=0,
        env=os.environ | {"PYTHONPATH": _python_path()},
    )


class Workers:
    """The worker processes, numbered by their place in `groups`. `mortal` nodes keep their state on disk."""

    def __init__(self, groups: Sequence[Sequence[str]], mortal: Collection[str], allow_code: bool) -> None:
        self.groups = groups
        self._folder = _private_folder()
        self.endpoint = f"ipc://{self._folder / _SOCKET_NAME}"
        self._supervisor = _prepared.pop() if _prepared else _spawn_supervisor()
        assert self._supervisor.stdout
        self._reports = LineReader(self._supervisor.stdout.fileno())
        self.fd = self._reports.fd
        self._order(
            folder=str(self._folder),
            endpoint=self.endpoint,
            path=sys.path,
            logs=logs.settings(),
            mortal=list(mortal),
            allow_code=allow_code,
        )

    def start(self, worker: int) -> None:
        self._order(start=worker, nodes=self.groups[worker])

    def kill(self, worker: int) -> None:
        self._order(kill=worker)

    def raise_for_deaths(self) -> None:
        """Raise EmulationError for a death that nobody ordered. Call this when `fd` is readable."""
        for report in self._reports.read():
            first, *others = self.groups[report["worker"]]
            company = f" and {len(others)} other agents" if others else ""
            raise EmulationError(f"the process of {first}{company} {report['fate']}")
        if self._reports.ended:
            raise EmulationError("the process that supervises the agents has ended")

    def close(self) -> None:
        supervisor = self._supervisor
        assert supervisor.stdin and supervisor.stdout
        supervisor.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            supervisor.wait(timeout=5)
        if supervisor.returncode != 0:
            with suppress(ProcessLookupError):
                os.killpg(supervisor.pid, signal.SIGKILL)
            supervisor.wait()
        supervisor.stdout.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _order(self, **order: object) -> None:
        assert self._supervisor.stdin
        line = json.dumps(order).encode() + b"\n"
        with suppress(BrokenPipeError):  # its end shows on `fd`
            while line:
                line = line[self._supervisor.stdin.write(line) :]


def _python_path() -> str:
    """Return a path on which the supervisor imports this very copy of the package, installed or not."""
    root = str(Path(__file__).parents[3])
    installed = Path(root).name in ("site-packages", "dist-packages")
    return os.pathsep.join(filter(None, ["" if installed else root, os.environ.get("PYTHONPATH")]))
