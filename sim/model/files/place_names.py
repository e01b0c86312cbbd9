"""Finding the names of places in a list that heads them in its own way, as in "Main Port Name"."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from sim.model.files.columns import is_note, words
from sim.model.files.row import Row

_MAX_FOUND_NAME_CHARS = 80  # which leaves room for a count, and for a task's number
_PLACE_KINDS = re.compile(
    r"(sea ?|air)?port|harbou?r|facility|town|city|place|site|station|target|aoi|poi|area|feature|teleport"
)
_NAME_WORDS = re.compile(r"\b(name|nameascii|nam|nom|nombre|nome|naam|navn|namn)\b|(?<!file)(?<!user)name$")
# Headings that name something other than the place.
_OTHER_NAMES = re.compile(
    r"\b(alt|alternat\w*|other|old|former|country|state|province|region|county|continent|ocean|water|admin|"
    r"file|image|band|owner|operator|provider|network|user|contact|host|layer|sat|satellite|type|"
    r"authority|company)(name)?\b"
)
_WORD = re.compile(r"[^\W\d_]{2}")

# The cells of each unused column, by its heading.
Unused = dict[str, list[str]]


def find_headed_names(rows: Sequence[Row]) -> None:
    """Put in the cell `found_name` a name whose heading says that it is one, or names a kind of place."""
    _take_names(rows, _headed)


def find_any_names(rows: Sequence[Row]) -> None:
    """Do as `find_headed_names`, or else take the first column of words that tells all the rows apart."""
    if any("id" in row.layout.matches for row in rows):
        find_headed_names(rows)
    else:
        _take_names(rows, lambda unused: _headed(unused) + _telling_apart(unused, len(rows)))


def _take_names(rows: Sequence[Row], choose: Callable[[Unused], list[str]]) -> None:
    """Name each row that has no name from the first of the chosen columns that it has."""
    nameless = [row for row in rows if "name" not in row.layout.matches]
    unused: Unused = defaultdict(list)
    for row in nameless:
        for at in row.layout.unused:
            unused[row.layout.headings[at]].append(row.texts[at])
    chosen = choose({heading: texts for heading, texts in unused.items() if not is_note(heading)})
    for row in nameless:
        places = {row.layout.headings[at]: at for at in reversed(row.layout.unused)}
        found = next((places[heading] for heading in chosen if heading in places), None)
        if found is not None:
            row.layout = replace(row.layout, unused=[at for at in row.layout.unused if at != found])
            if row.texts[found]:
                row.cells["found_name"] = row.texts[found][:_MAX_FOUND_NAME_CHARS]


def _headed(unused: Unused) -> list[str]:
    own = [heading for heading in unused if not _OTHER_NAMES.search(_spaced(heading))]
    names = [heading for heading in own if _NAME_WORDS.search(_spaced(heading))]
    of_places = [heading for heading in names if _PLACE_KINDS.search(_spaced(heading))]
    # "Area" may as well head a size.
    kinds = [
        one for one in own if _PLACE_KINDS.fullmatch(_spaced(one)) and any(map(_WORD.search, unused[one]))
    ]
    return [*of_places, *names, *kinds]


def _telling_apart(unused: Unused, count: int) -> list[str]:
    return [
        heading
        for heading, texts in unused.items()
        if len(set(texts)) == count
        and all(map(_WORD.search, texts))
        and (_NAME_WORDS.search(_spaced(heading)) or not _OTHER_NAMES.search(_spaced(heading)))
    ]


def _spaced(heading: str) -> str:
    return " ".join(words(heading)).casefold()


def distinct_names(rows: Sequence[Row], names: Sequence[str]) -> list[str]:
    """Return the names, where one that is shared gains its row's id.

    Without an id, a name from a heading that we chose gains its row's count. Any other is left to clash.
    """
    uses = Counter(names)
    distinct = []
    for count, (row, name) in enumerate(zip(rows, names, strict=True), start=1):
        tag = row.cells.get("id", str(count) if "found_name" in row.cells else name)
        distinct.append(f"{name} ({tag})" if uses[name] > 1 and tag != name else name)
    return distinct
