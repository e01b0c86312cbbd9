"""Names a place in a scenario, by its dotted key and by the line that set it."""

import re
from collections import Counter
from collections.abc import Sequence

Key = tuple[str | int, ...]

_PART = re.compile(r"""\[(\d+)\]|"([^"]*)"|'([^']*)'|([^.\[\]"']+)""")
_HEADER = re.compile(r"\s*(\[\[?)([^\[\]#=,]+)\]\]?\s*(#.*)?$")
_ASSIGNMENT = re.compile(r"""\s*((?:[\w\-. ]|"[^"]*"|'[^']*')+)=""")


def parse_key(text: str) -> Key:
    """Split a key such as `tasks[0].source`, `tasks.0.source` or `satellites."A.1".policy`."""
    parts = (
        int(index) if index else double or single or bare.strip()
        for index, double, single, bare in _PART.findall(text)
    )
    return tuple(part for part in parts if part != "")


def show_key(key: Sequence[str | int]) -> str:
    parts = (
        f"[{part}]"
        if isinstance(part, int)
        else f".{part}"
        if re.fullmatch(r"[\w-]+", part)
        else f'."{part}"'
        for part in key
    )
    return "".join(parts).removeprefix(".")


def line_of(text: str, key: Key) -> int | None:
    """Return the line that sets a key, or the nearest table around it. tomllib keeps no positions."""
    table: Key = ()
    entries: Counter[Key] = Counter()
    best_length, best_line = 0, None
    for number, line in enumerate(text.split("\n"), start=1):
        if header := _HEADER.match(line):
            table = parse_key(header[2])
            if header[1] == "[[":
                entries[table] += 1
                table = (*table, entries[table] - 1)
            here = table
        elif assignment := _ASSIGNMENT.match(line):
            here = table + parse_key(assignment[1])
        else:
            continue
        shared = min(len(here), len(key))
        if here[:shared] == key[:shared] and shared > best_length:
            best_length, best_line = shared, number
    return best_line
