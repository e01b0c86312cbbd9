"""Shows progress on standard error, for work that takes long enough to need it."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich.console import RenderableType

from common import logs
from sim.engine.interfaces import Observer
from sim.interface.terminal.console import console
from sim.interface.terminal.live import status_line, status_panel
from sim.interface.terminal.status import Status
from sim.model.mission.mission import Mission
from sim.runtime.emulate import Launch

_QUIET_S = 1.0
_FRAME_S = 0.2
_PLAIN_EVERY_S = 5.0


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts work done. A terminal gets a bar, and a pipe a line now and then."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TextColumn(label, markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    bar, began_s = Progress(*columns, console=console(stderr=True)), time.monotonic()
    job = bar.add_task(label, total=total)

    def line() -> str:
        return f"{label}: {bar.tasks[0].completed:,.0f} of {total:,}"

    with _shown(lambda: time.monotonic() - began_s, bar.get_renderable, line):
        yield lambda count: bar.advance(job, count)


@contextmanager
def watch(mission: Mission, how: Launch) -> Iterator[Observer]:
    """Yield the observer that feeds the live view. It counts from the first step, after any invitation."""
    status = Status(mission, how)
    with _shown(lambda: status.elapsed_s, lambda: status_panel(status), lambda: status_line(status)):
        yield status


@contextmanager
def _shown(
    elapsed_s: Callable[[], float], panel: Callable[[], RenderableType], line: Callable[[], str]
) -> Iterator[None]:
    """Show a panel or lines while the block runs. A thread draws, so the view moves on if the work waits."""
    ended = threading.Event()

    def draw() -> None:
        while elapsed_s() < _QUIET_S:
            if ended.wait(_FRAME_S):
                return
        from rich.live import Live

        out = console(stderr=True)
        with Live(console=out, auto_refresh=False, transient=True, redirect_stdout=False) as live:
            while not ended.wait(_FRAME_S):
                live.update(panel(), refresh=True)

    def write_lines() -> None:
        with suppress(OSError):  # the reader has gone
            while not ended.wait(_PLAIN_EVERY_S):
                if elapsed_s() and logs.settings()[1] == "text":  # JSON logs stay JSON
                    print(f"{line()}\n", end="", file=sys.stderr, flush=True)

    is_screen = sys.stderr.isatty() and not console(stderr=True).is_dumb_terminal
    thread = threading.Thread(target=draw if is_screen else write_lines, name="progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
