"""The lines in which a program of a flat-sat tells the operator what it does."""

import json
import os
import queue
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from common import logs
from common.protocol.messages import Decided, GaveUp, Note, Report, Routed, Waiting
from common.recent import Recent

_MAX_QUEUED_LINES = 10_000
_REMEMBERED_LINES = 256
_REPEAT_AFTER_S = 30.0
_FLUSH_S = 1.0
_ERROR_NOTES = ("clash", "disk")


class Console:
    """Prints progress on standard output and errors on standard error, but no line twice in a short time.

    A thread does the writing, so that a terminal that is paused, closed or full never holds up the node.
    """

    def __init__(self, name: str, now_s: Callable[[], float]) -> None:
        self._name = name
        self._now_s = now_s
        self._lines: queue.Queue[tuple[int, bytes] | None] = queue.Queue()
        self._said_s: Recent[tuple[str, str], float] = Recent(_REMEMBERED_LINES)
        self._writer = threading.Thread(target=self._write_lines, daemon=True)

    def __enter__(self) -> Self:
        self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._lines.put(None)
        self._writer.join(_FLUSH_S)

    def say(self, text: str, task: str = "") -> None:
        self._print(sys.stdout.fileno(), "info", text, task)

    def complain(self, text: str, task: str = "", is_news: bool = False) -> None:
        """Print an error. One that `is_news` is printed even if it has just been."""
        if is_news:
            self._said_s.pop((task, text), None)
        self._print(sys.stderr.fileno(), "error", text, task)

    def report(self, report: Report) -> None:
        """Print what a core has reported. A station announces its own deliveries, since it knows the file."""
        match report:
            case Decided(task, _, chosen) if chosen and chosen.helpers:
                self.say(f"will be processed by {', '.join(chosen.helpers)}", task)
            case Decided(task, _, chosen) if chosen:
                where = "on board" if chosen.edge_share else "on the ground"
                self.say(f"will be processed {where}", task)
            case Routed(task, path):
                self.say(f"routed over {' > '.join(path)}", task)
            case Waiting(task, reason):
                self.say(f"waits: {reason}", task)
            case GaveUp(task, _, reason):
                self.complain(f"given up: {reason}", task)
            case Note(kind, text, task) if kind in _ERROR_NOTES:
                self.complain(text, task)
            case Note(kind, text, task):
                self.say(f"{kind}: {text}", task)

    def _print(self, descriptor: int, level: logs.Level, text: str, task: str) -> None:
        now_s, said_s = self._now_s(), self._said_s.get((task, text))
        if (
            said_s is not None and now_s < said_s + _REPEAT_AFTER_S
        ) or self._lines.qsize() > _MAX_QUEUED_LINES:
            return
        self._said_s[task, text] = now_s
        if logs.settings()[1] == "json":
            fields = {"level": level, "time_s": now_s, "node": self._name, "task": task, "event": text}
            line = json.dumps(fields)
        else:
            subject = f"{task}: " if task else ""
            mark = "error: " if level == "error" else ""
            line = logs.printable(f"{now_s:8.2f} s  {self._name:<8} {mark}{subject}{text}").replace(
                "\n", "\\n"
            )
        self._lines.put((descriptor, f"{line}\n".encode(errors="backslashreplace")))

    def _write_lines(self) -> None:
        while line := self._lines.get():
            with suppress(OSError):
                os.write(*line)
