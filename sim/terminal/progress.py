"""Progress on standard error, for work that takes long enough to need it."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sim.engine.interfaces import Observer
from sim.launch.emulate import Launch
from sim.mission.mission import Mission
from sim.results.model import Event
from sim.terminal.console import console

_PLAIN_EVERY_S = 5.0


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that counts work done. A terminal gets a bar, and a pipe a line now and then."""
    if sys.stderr.isatty():
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

        columns = (TextColumn(label, markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        with Progress(*columns, console=console(stderr=True), transient=True, redirect_stdout=False) as bar:
            job = bar.add_task(label, total=total)
            yield lambda count: bar.advance(job, count)
        return
    done, shown_s = 0, time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, shown_s
        done += count
        if time.monotonic() - shown_s >= _PLAIN_EVERY_S:
            shown_s = time.monotonic()
            print(f"{label}: {done:,} of {total:,}", file=sys.stderr, flush=True)

    yield advance


class _TaskCounter(Observer):
    def __init__(self, advance: Callable[[int], None]) -> None:
        self._advance = advance

    def happened(self, event: Event) -> None:
        if event.kind in ("delivered", "late", "unroutable", "infeasible", "lost"):
            self._advance(1)


@contextmanager
def watch(mission: Mission, how: Launch) -> Iterator[Observer]:
    with progress(f"Tasks ({how.mode})", len(mission.orders)) as advance:
        yield _TaskCounter(advance)
