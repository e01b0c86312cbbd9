"""Reading the sheets of an xlsx workbook, as the text that their cells would have in a CSV file."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from itertools import islice
from operator import itemgetter
from typing import Any

import openpyxl
from openpyxl.utils.cell import range_boundaries

from common.errors import InputError
from sim.model.files.archives import MAX_UNPACKED_BYTES, zip_parts
from sim.model.files.notation import unambiguous
from sim.model.files.text import MAX_TOKENS, one_line

_MERGED = re.compile(rb"mergeCell ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_MAX_ROWS = 2**20  # Excel's own limit

NumberedRow = tuple[int, list[str]]


class Workbook:
    """An open xlsx workbook. `sheets` holds the titles of the sheets that are not hidden."""

    def __init__(self, content: bytes, label: str) -> None:
        self._label, self._parts = label, zip_parts(content, label)
        markup = [part for name, part in self._parts.items() if "/media/" not in name]
        if any(b"<!DOCTYPE" in part.replace(b"\0", b"") for part in markup):
            raise InputError(f"{label}: a workbook with a DOCTYPE in it is refused")
        if sum(part.count(b"<") for part in markup) > MAX_TOKENS:
            raise InputError(f"{label}: more tags than the limit of {MAX_TOKENS:,}")
        # openpyxl would unpack without bound a part that lies about its size, so it gets the checked parts.
        self._checked = io.BytesIO()
        with self._valid():
            with zipfile.ZipFile(self._checked, "w") as archive:
                for name, part in self._parts.items():
                    archive.writestr(zipfile.ZipInfo(name), part)
            self._book = self._open(results=True)
            self.sheets = [str(one.title) for one in self._book.worksheets if one.sheet_state == "visible"]

    def records(self, title: str, most: int | None = None) -> list[NumberedRow]:
        """Return the first `most` rows that are not empty, without their trailing empty cells."""
        with self._valid():
            markup = self._parts[self._book[title]._worksheet_path]
            rows = self._merged(self._texts(title, bool(_FORMULA.search(markup))), markup)
            return list(islice(self._filled(rows), most))

    def _open(self, results: bool) -> Any:
        return openpyxl.load_workbook(self._checked, read_only=True, data_only=results, keep_links=False)

    def _texts(self, title: str, has_formulas: bool) -> Iterator[NumberedRow]:
        """Yield the rows that the sheet stores.

        A formula that was never calculated stays a formula, so that it cannot pass for an empty cell.
        """
        sheet = self._book[title]
        sheet.reset_dimensions()  # some programs state them wrongly
        if not has_formulas:
            for number, values in self._stored(sheet.values):
                yield number, list(map(_text, values))
            return
        formulas = self._open(results=False)[title]
        formulas.reset_dimensions()
        both = zip(self._stored(sheet.rows), self._stored(formulas.values), strict=True)
        for (number, cells), (_, sources) in both:
            values = [
                source if cell.value is None and cell.data_type == "n" else cell.value
                for cell, source in zip(cells, sources, strict=True)
            ]
            yield number, list(map(_text, values))

    def _stored(self, rows: Iterator[Any]) -> Iterator[tuple[int, Any]]:
        """Number the rows, and drop the empty ones, of which openpyxl may make up a million."""
        yield from filter(itemgetter(1), enumerate(islice(rows, _MAX_ROWS), start=1))
        if next(rows, None) is not None:
            raise self._too_large()

    def _merged(self, rows: Iterator[NumberedRow], markup: bytes) -> Iterator[NumberedRow]:
        """Repeat a cell that is merged downwards in each of its rows."""
        bottoms: dict[int, dict[int, int]] = defaultdict(dict)
        for reference in _MERGED.findall(markup):
            left, top, _, bottom = range_boundaries(reference.decode())
            bottoms[top][left - 1] = bottom
        merges: dict[int, tuple[str, int]] = {}  # by column: the text, and the last row that it fills
        for number, cells in rows:
            merges = {at: (text, last) for at, (text, last) in merges.items() if last >= number}
            if any(cells):
                for at, (text, _) in merges.items():
                    cells += [""] * (at + 1 - len(cells))
                    cells[at] = text
            for at, last in bottoms.get(number, {}).items():
                if at < len(cells):
                    merges[at] = cells[at], last
            yield number, cells

    def _too_large(self) -> InputError:
        limits = f"{_MAX_ROWS:,} rows, {MAX_TOKENS:,} cells or {MAX_UNPACKED_BYTES // 2**20} MiB of text"
        return InputError(f"{self._label}: a sheet is larger than the limit of {limits}")

    def _filled(self, rows: Iterator[NumberedRow]) -> Iterator[NumberedRow]:
        """Yield the rows that hold any text.

        A few bytes can name a far cell, or repeat a long text, so the result has limits of its own.
        """
        cells_left, chars_left = MAX_TOKENS, MAX_UNPACKED_BYTES
        for number, cells in rows:
            cells_left, chars_left = cells_left - len(cells), chars_left - sum(map(len, cells))
            if min(cells_left, chars_left) < 0:
                raise self._too_large()
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield number, list(map(one_line, cells))

    @contextmanager
    def _valid(self) -> Iterator[None]:
        """Turn whatever openpyxl raises into an InputError that calls the workbook not valid."""
        try:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no data
                yield
        except InputError:
            raise
        except Exception as error:  # openpyxl lets through whatever its parsers raise
            raise InputError(
                f"{self._label}: not a valid xlsx workbook: {one_line(str(error))[:200]}"
            ) from None


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case float():
            return unambiguous(value)
        case date() | time():
            return value.isoformat()
        case timedelta():
            return f"{unambiguous(value.total_seconds())} s"
    return str(value)
