"""What the three programs share: one message and an exit status for every failure."""

import gc
import io
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NoReturn, TextIO

from common import logs
from common.collector import THRESHOLDS
from common.errors import InputError, Sat2CError

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

LOG_LEVEL_HELP = "The least severe log entry to show."
LOG_FORMAT_HELP = "Logs for people, or as JSON lines."
ALLOW_CODE_HELP = "Import the module:Name code that a scenario or recording names."

# The matrices are small, so a library's threads would only spin and take the nodes' cores.
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def run_program(program: str, work: Callable[[], object]) -> None:
    """Do a program's work, and turn any expected failure or signal into one message and an exit status."""
    tune_process()
    try:
        with _unwinding_on_sigterm():
            _run(program, work)
    except _Terminated:
        sys.exit(128 + signal.SIGTERM)


def _run(program: str, work: Callable[[], object]) -> None:
    _watch_standard_output()
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            # JSON is UTF-8 in any locale. Only a terminal has a say.
            reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        try:
            work()
        finally:
            sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _discard(sys.stdout)
        sys.exit(128 + signal.SIGPIPE)
    except (Sat2CError, OSError) as error:
        if isinstance(error, _StandardOutputError):
            _discard(sys.stdout)
        print_error(program, error)
        sys.exit(error.exit_status if isinstance(error, Sat2CError) else Sat2CError.exit_status)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)


class _StandardOutputError(InputError):
    pass


class _StandardOutput(io.FileIO):
    """The file behind standard output, which names itself when a write fails, as on a full disk."""

    def write(self, content: "ReadableBuffer", /) -> int:
        try:
            return super().write(content)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise _StandardOutputError(f"cannot write to standard output: {error.strerror}") from None


def _watch_standard_output() -> None:
    """Put standard output on a buffered file that names itself in errors.

    It gets a buffer even under `python -u`, whose stream drops the rest of a write that is cut short.
    """
    original = sys.stdout
    if original is sys.__stdout__ and isinstance(original, io.TextIOWrapper):
        original.flush()
        buffer = io.BufferedWriter(_StandardOutput(original.fileno(), "w", closefd=False))
        by_line = original.line_buffering or original.write_through
        sys.stdout = io.TextIOWrapper(buffer, original.encoding, line_buffering=by_line)


def _discard(stream: TextIO) -> None:
    """Send the rest of a stream nowhere, or Python would try it again on exit and change the exit status."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def print_error(program: str, error: Exception, place: str = "") -> None:
    """Print an error as one message, in the logs' format. At the level `debug`, the traceback comes first."""
    try:
        if logs.settings()[1] == "json":
            logs.log("error", f"{place}{error}")
            return
        if logs.enabled("debug"):
            traceback.print_exception(error)
        print(logs.printable(f"{program}: {place}{error}"), file=sys.stderr)
    except OSError:  # standard error is on the full disk too, so only the exit status can tell
        _discard(sys.stderr)


def tune_process() -> None:
    """Set the thread counts and the garbage collector of a process of our own. Call it before numpy loads."""
    for name in _THREAD_SETTINGS:
        os.environ.setdefault(name, "1")
    gc.set_threshold(*THRESHOLDS)


class _Terminated(BaseException):
    """What SIGTERM raises, so that children are ended and files closed. A SystemExit could be a policy's."""


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Have SIGTERM raise `_Terminated`, even where another exception replaces that or Python drops it."""
    was_signalled, report_unraisable = False, sys.unraisablehook

    def terminate(*_: object) -> NoReturn:
        nonlocal was_signalled
        was_signalled = True
        raise _Terminated

    def on_unraisable(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_type is not _Terminated:
            report_unraisable(dropped)
            return
        again = threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGTERM))  # once the finalizer is over
        again.daemon = True
        again.start()

    sys.unraisablehook, handler = on_unraisable, signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    except Exception:
        if was_signalled:
            raise _Terminated from None
        raise
    finally:
        signal.signal(signal.SIGTERM, handler)
        sys.unraisablehook = report_unraisable


def exit_at_once_on_sigterm() -> None:
    """Have SIGTERM end a program that has nothing to unwind.

    An event loop would only log an exception from the signal, and go on.
    """

    def terminate(*_: object) -> NoReturn:
        with suppress(Exception):
            sys.stdout.flush()
        os._exit(128 + signal.SIGTERM)

    signal.signal(signal.SIGTERM, terminate)
