"""A run's tasks as CSV. The report page exports these same lines."""

import csv
import io
from collections.abc import Iterable

from common.logs import printable
from sim.results.model import Result, TaskResult
from sim.study.result import _inert

_COLUMNS = (
    *("id", "source", "status", "decision", "edge_share", "route", "powers_w", "energy_j", "latency_s"),
    *("release_s", "deadline_s", "size_bits", "reduction", "faults", "reason"),
)
_SEPARATORS = {"route": " > ", "powers_w": " ", "faults": " "}


def tasks_csv(result: Result) -> bytes:
    return (header_line() + "".join(map(task_line, result.tasks))).encode()


def header_line() -> str:
    return _line(_COLUMNS)


def task_line(task: TaskResult) -> str:
    cells = {column: getattr(task, column) for column in _COLUMNS}
    cells |= {column: separator.join(map(str, cells[column])) for column, separator in _SEPARATORS.items()}
    return _line(cells.values())


def _line(cells: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(_inert(printable(cell)) if isinstance(cell, str) else cell for cell in cells)
    return line.getvalue()
