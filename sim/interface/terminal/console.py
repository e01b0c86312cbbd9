"""Makes consoles, tables and cells in which users' text stays text."""

import sys

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from common.logs import printable


def console(stderr: bool = False) -> Console:
    """Return a console. If its output is piped, that is plain and never wraps."""
    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    width = None if is_terminal else 10_000
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def cell(text: str, style: str = "") -> Text:
    return Text(printable(text).replace("\n", "\\n"), style=style)


def table(*headers: str, numeric: tuple[str, ...] = ()) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        is_number = header in numeric
        justify: JustifyMethod = "right" if is_number else "left"
        grid.add_column(cell(header), justify=justify, no_wrap=is_number, overflow="fold")
    return grid
