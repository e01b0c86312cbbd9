"""Reading tables as spreadsheets save them: a workbook, or text with any separator, titles and comments."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from common.errors import InputError
from common.logs import log
from sim.model.files.archives import is_zip
from sim.model.files.columns import Columns, Layout, squash
from sim.model.files.notation import Style
from sim.model.files.row import Row
from sim.model.files.text import MAX_TOKENS, one_line, quoted, read_text

_SEPARATORS = ",;\t|"
_MAX_TITLE_ROWS = 50
_MAX_HEADING_CHARS = 2**16
# A spreadsheet's errors, such as #N/A, begin like comments.
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)|//|%")
# Sat2C and other programs put a quote before text that a spreadsheet would take for a formula.
_FORMULA_GUARD = re.compile(r"^' ?(?=[=+@-])")
_SERIAL_NUMBER = re.compile(r"#\d")

IsEntry = Callable[[Row], bool]


class _Record(NamedTuple):
    """A row that is not empty, without its trailing empty cells."""

    number: int
    cells: list[str]
    is_comment: bool


class _Heading(NamedTuple):
    """A row that may be the headings. Of several, the one with the highest `score` is."""

    score: tuple[int, bool, int]
    number: int
    layout: Layout


def read_table(
    source: bytes | str, label: str, columns: Columns, max_rows: int, is_entry: IsEntry
) -> list[Row]:
    """Return the rows of a table, whose headings are found near its top.

    Sorting may have left a row above the headings. `is_entry` tells such a row from a title.
    """
    if isinstance(source, bytes) and is_zip(source):
        return _read_workbook(source, label, columns, max_rows, is_entry)
    text = source if isinstance(source, str) else read_text(source, label)
    if not text.strip():
        raise InputError(f"{label}: the file is empty")
    separator, heading = _find_separator(text, label, columns)
    if text.count(separator) > MAX_TOKENS:
        raise InputError(f"{label}: more cells than the limit of {MAX_TOKENS:,}")
    records = _records(text, label, separator, whole=True)
    return _rows(records, heading, label, separator, max_rows, is_entry)


def has_headings(text: str, columns: Columns) -> bool:
    """Return whether a row near the top of the text names at least two of the columns."""
    try:
        _, heading = _find_separator(text, "", columns)
    except InputError:
        return False
    return len(heading.layout.matches) >= 2


def _find_separator(text: str, label: str, columns: Columns) -> tuple[str, _Heading]:
    """Return the separator that gives the best row of headings, and that row."""
    top = text[:_MAX_HEADING_CHARS]
    headings = {one: _find_heading(_records(top, label, one), columns) for one in _SEPARATORS}
    return max(headings.items(), key=lambda entry: entry[1].score)


def _read_workbook(
    content: bytes, label: str, columns: Columns, max_rows: int, is_entry: IsEntry
) -> list[Row]:
    """Return the rows of the first sheet that has the required columns."""
    from sim.model.files.workbook import Workbook  # openpyxl is slow to import

    book = Workbook(content, label)

    def records(title: str, most: int | None = None) -> Iterator[_Record]:
        for number, cells in book.records(title, most):
            yield _Record(number, cells, bool(_COMMENT.match(next(filter(None, cells), ""))))

    headings = {title: _find_heading(records(title, _MAX_TITLE_ROWS), columns) for title in book.sheets}
    fit = [title for title, heading in headings.items() if heading.score[0] == len(columns.required)]
    if not headings:
        raise InputError(f"{label}: every sheet is hidden")
    title, *others = fit or [max(headings, key=lambda one: headings[one].score)]
    if others:
        log(
            "warning",
            f"{label}: sheet {quoted(title)} is read, and not {', '.join(map(quoted, others[:20]))}",
        )
    return _rows(records(title), headings[title], f"{label}, sheet {quoted(title)}", "", max_rows, is_entry)


def _find_heading(records: Iterable[_Record], columns: Columns) -> _Heading:
    """Return the row near the top that names the most columns. Failing any other, a comment will do."""
    best = _Heading((0, False, 0), 0, columns.layout(()))
    for number, cells, is_comment in islice(records, _MAX_TITLE_ROWS):
        layout = columns.layout(tuple(cells))
        score = (len(columns.required) - len(layout.missing), not is_comment, len(layout.matches))
        if layout.matches and (score > best.score or (is_comment and score == best.score)):
            best = _Heading(score, number, layout)
    return best


def _rows(
    records: Iterable[_Record],
    heading: _Heading,
    label: str,
    separator: str,
    max_rows: int,
    is_entry: IsEntry,
) -> list[Row]:
    """Turn records into rows under their headings. `separator` is empty for a workbook."""
    line = "line" if separator else "row"
    layout = _checked(heading, f"{label}, {line} {heading.number}" if heading.number else label)
    width, headings = len(layout.headings), layout.headings
    above, below = [], list[_Record]()
    for record in _uncommented(records, layout, f"{label}, {line}"):
        is_first_below = not below and record.number > heading.number
        with_units = _with_units(layout, record.cells) if is_first_below else None
        if record.number < heading.number:
            above.append(record)
        elif record.number == heading.number or tuple(record.cells) == headings or _is_rule(record.cells):
            continue
        elif with_units:
            layout = with_units
        elif separator and len(record.cells) > width:
            raise InputError(
                f"{label}, line {record.number}: {len(record.cells)} cells under {width} headings; "
                f"put quotes round a cell that holds {separator!r}"
            )
        elif len(below) == max_rows:
            raise InputError(f"{label}: more rows than the limit of {max_rows:,}")
        else:
            below.append(record)

    def row(record: _Record) -> Row:
        cells = [_FORMULA_GUARD.sub("", cell) if cell.startswith("'") else cell for cell in record.cells]
        return Row(f"{label}, {line} {record.number}", layout, cells)

    strays = [stray for stray in map(row, above) if _is_stray(stray, is_entry)]
    rows = strays + [row(record) for record in sorted(below) if any(record.cells[:width])]
    if not rows:
        raise InputError(f"{label}: no rows under the headings on {line} {heading.number}")
    if len(rows) > max_rows:
        raise InputError(f"{label}: more rows than the limit of {max_rows:,}")
    style = Style.of([cell for one in rows for cell in one.cells.values()], "," if separator == ";" else ".")
    for one in rows:
        one.style = style
    return rows


def _checked(heading: _Heading, place: str) -> Layout:
    layout = heading.layout
    if layout.missing:
        hint = "" if heading.number else f" in its first {_MAX_TITLE_ROWS} rows"
        raise InputError(f"{place}: found no column headed {' or '.join(layout.missing)}{hint}")
    keys = list(map(squash, layout.headings))
    for match in chain.from_iterable(layout.matches.values()):
        if keys.count(keys[match.at]) > 1:
            raise InputError(f"{place}: two columns are headed {quoted(layout.headings[match.at])}")
    return layout


def _uncommented(records: Iterable[_Record], layout: Layout, place: str) -> Iterator[_Record]:
    """Yield the records that are no comments.

    `#7` is a name, unless other rows begin with bare numbers, which makes it a 7 that was commented out.
    """
    first = next(at for at, heading in enumerate(layout.headings) if heading)
    names_rows = all(layout.matches[column][0].at != first for column in layout.columns.required)
    numbered, leads = [], set()
    for record in records:
        lead = record.cells[first] if first < len(record.cells) else ""
        if not record.is_comment or not any(record.cells[: first + 1]):
            if any(record.cells[first + 1 :]) and tuple(record.cells) != layout.headings:
                leads.add("number" if lead[:1].isdigit() else "name")
            yield record
        elif names_rows and _SERIAL_NUMBER.match(lead) and any(record.cells[first + 1 :]):
            numbered.append(record)
    if numbered and "number" not in leads:
        if leads:
            name = quoted(numbered[0].cells[first])
            log(
                "warning",
                f"{place} {numbered[0].number}: {name} is read as a name; a comment needs a space after #",
            )
        yield from numbered


def _is_rule(cells: list[str]) -> bool:
    """Return whether a row is all dashes, as under the headings of a table in Markdown."""
    return not "".join(cells).strip("-=:")


def _with_units(layout: Layout, cells: list[str]) -> Layout | None:
    """Return the layout with the units that a row under the headings gives, or None if it is no such row."""
    if len(cells) > len(layout.headings) or any(character.isdigit() for character in "".join(cells)):
        return None
    units = [*(cell.strip("-") for cell in cells), *[""] * (len(layout.headings) - len(cells))]
    merged = layout.columns.layout(
        tuple(f"{a} {b}".strip() for a, b in zip(layout.headings, units, strict=True))
    )
    has_units = any(units[rivals[0].at] and rivals[0].unit for rivals in merged.matches.values())
    return merged if has_units and len(merged.unused) <= len(layout.unused) else None


def _is_stray(row: Row, is_entry: IsEntry) -> bool:
    """Return whether a row above the headings is an entry, and warn of one that only looks like it."""
    if not row.cells.keys() >= set(row.layout.columns.required):
        return False
    if is_entry(row):
        return True
    if len(row.cells) > 1:
        log("warning", f"{row.place}: skipped as a title, since it is above the headings and is no valid row")
    return False


def _records(text: str, label: str, separator: str, whole: bool = False) -> Iterator[_Record]:
    """Yield the rows of a text that are not empty. Only in the `whole` text must every quote be closed."""
    lines = enumerate((found[0] for found in re.finditer(r".*\n", text + "\n")), start=1)
    for number, line in lines:
        bare = line.lstrip(f" {separator}")
        if not bare.strip():
            continue
        is_comment = bool(_COMMENT.match(bare.partition(separator)[0].strip()))
        # A quoted cell may run over several lines, but a quote in a comment opens nothing.
        rest = iter(()) if is_comment else (later for _, later in lines)
        ended = iter(["\n"])
        try:
            record = next(csv.reader(chain([line], rest, ended), delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{label}, line {number}: not a table: {error}") from None
        if whole and not is_comment and next(ended, None) is None:
            raise InputError(f"{label}, line {number}: a quote is never closed")
        cells = list(map(one_line, record))
        while cells and not cells[-1]:
            cells.pop()
        filled = [cell for cell in cells if cell]
        if filled:
            # A spreadsheet puts quotes round a comment, but so does a writer round the name "#north".
            in_quotes = _COMMENT.match(filled[0]) and (len(filled) == 1 or " " in filled[0][:3])
            yield _Record(number, cells, is_comment or bool(in_quotes))
