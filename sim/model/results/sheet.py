"""Writes a run's tasks as CSV. The report page exports these same lines."""

import csv
import io
from collections.abc import Iterable
from typing import Any

from common.logs import printable
from sim.model.results.model import Result, TaskResult

_COLUMNS = (
    *("id", "source", "status", "decision", "edge_share", "route", "powers_w", "energy_j", "latency_s"),
    *("release_s", "deadline_s", "size_bits", "reduction", "faults", "reason", "priority", "cause"),
)
_SEPARATORS = {"route": " > ", "powers_w": " ", "faults": " "}


def tasks_csv(result: Result) -> bytes:
    return (header_line() + "".join(map(task_line, result.tasks))).encode()


def header_line() -> str:
    return csv_line(_COLUMNS)


def task_line(task: TaskResult) -> str:
    cells = {column: getattr(task, column) for column in _COLUMNS}
    cells |= {column: separator.join(map(str, cells[column])) for column, separator in _SEPARATORS.items()}
    return csv_line(cells.values())


def csv_line(cells: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(inert(printable(cell)) if isinstance(cell, str) else cell for cell in cells)
    first, comma, rest = line.getvalue().partition(",")
    if first.startswith(("#", "%", "//")):  # without quotes, the row would be read back as a comment
        first = f'"{first}"'
    return first + comma + rest


def inert(cell: Any) -> Any:
    """Put a quote in front of text that a spreadsheet would take for a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
