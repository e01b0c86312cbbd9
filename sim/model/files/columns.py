"""Working out what a table's headings mean: the column, its unit, and whether one only looks like it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W_]+")
# Words that add nothing to the heading of a quantity, as in "Site height above sea level in m".
_FILLER = re.compile(
    r"(?i)in|of|station|site|gs|target|task|decimal|geodetic|wgs|84|wgs84"
    r"|above|mean|sea|level|asl|msl|amsl|ellipsoid|ellipsoidal"
)
_GLUED_UNIT = re.compile(r"(.{3,}?)((?:deg)?[ne]|deg|degrees|k?m|ft|bits?|bytes|utc|(?<!lat)(?<!ude)s)")
_ABOUT_A_VALUE = re.compile(r"accuracy|error|uncertain|sigma|resolution|depth|\brate\b")
# The scale that a heading such as "Priority (1-10)" ends in.
_SCALE = re.compile(r"[(\[] ?\d+ ?(-|–|to|\.\.) ?\d+ ?[)\]]$")
_MIN_MISSPELT_CHARS = 6


def units(scales: Mapping[str, float]) -> dict[str, float]:
    """Return the scale of each spelling of some units.

    Each key of `scales` lists one unit's spellings, with spaces between them. Its value is that unit's size
    in the column's own unit.
    """
    return {spelling: scale for spellings, scale in scales.items() for spelling in spellings.split()}


@dataclass(frozen=True)
class Column:
    """The ways in which one column may be headed.

    `headings` lists them besides the column's own name, the best first. Any of them may end in one of
    `units`. If the column is absent, an unknown heading is refused when its words match `resembles`.
    With `may_name_scale`, a heading may end in a range in brackets. A heading that names no column in any
    of these ways is this one's if its words match `pattern`.
    """

    headings: str = ""
    units: Mapping[str, float] = field(default_factory=dict)
    resembles: str = ""
    may_name_scale: bool = False
    pattern: str = ""

    def scale(self, unit: str) -> float | None:
        """Return a unit's size in the column's own unit, or None if it is unknown.

        Letter case counts only for a unit that is listed with capitals, as MB and Mb are.
        """
        return self.units.get(unit.replace("/", ""), self.units.get(squash(unit)))


class Match(NamedTuple):
    """The index of a heading that names a column, with any unit that it gives and that unit's scale."""

    at: int
    unit: str
    scale: float


@dataclass(frozen=True)
class Layout:
    """What one row of headings means.

    A column has a match for each unit that it is given in, the best first. `unused` holds the indices of the
    other headings.
    """

    columns: "Columns"
    headings: Sequence[str]
    matches: Mapping[str, Sequence[Match]]
    unused: Sequence[int]

    @property
    def missing(self) -> list[str]:
        """The required columns that no heading names."""
        return [column for column in self.columns.required if column not in self.matches]


class Columns:
    """The columns that one kind of table may have. Case, spaces and punctuation in a heading do not count.

    Headings that lack a required column are tried as the columns of `otherwise`.
    """

    def __init__(
        self, columns: Mapping[str, Column], required: Sequence[str], otherwise: "Columns | None" = None
    ) -> None:
        self.by_name = columns
        self.required = required
        self._otherwise = otherwise
        self._ranks = {
            name: {squash(one): rank for rank, one in enumerate([name, *column.headings.split()])}
            for name, column in columns.items()
        }
        self.layout = lru_cache(maxsize=64)(self._layout)
        self.resembled = lru_cache(maxsize=1024)(self._resembled)
        self._meaning = lru_cache(maxsize=1024)(self._look_up)

    def _layout(self, headings: tuple[str, ...]) -> Layout:
        """Match headings to columns.

        Of two headings for one column, one that names its unit wins, and then the one that the column lists
        first.
        """
        known = []
        for at, heading in enumerate(headings):
            if meaning := self._meaning(heading):
                name, rank, unit = meaning
                known.append((not unit, rank, Match(at, unit, self.by_name[name].scale(unit) or 1.0), name))
        matches: dict[str, list[Match]] = {}
        for *_, match, name in sorted(known):
            if all(rival.scale != match.scale for rival in matches.setdefault(name, [])):
                matches[name].append(match)
        used = {match.at for rivals in matches.values() for match in rivals}
        layout = Layout(self, headings, matches, [at for at in range(len(headings)) if at not in used])
        if self._otherwise and layout.missing and not self._otherwise.layout(headings).missing:
            return self._otherwise.layout(headings)
        return layout

    def _look_up(self, heading: str) -> tuple[str, int, str] | None:
        """Return a heading's column, its rank among that column's headings and its unit, or None."""
        parts, key = words(heading), squash(heading)
        for name, ranks in self._ranks.items():
            if key in ranks:
                unit = "".join(parts[-1:]) if len(key) > 1 else ""  # "bytes" is its own unit
                return name, ranks[key], unit if self.by_name[name].scale(unit) else ""
        unscaled = squash(_SCALE.sub("", heading))
        for name, ranks in self._ranks.items():
            if self.by_name[name].may_name_scale and unscaled in ranks:
                return name, len(ranks) + ranks[unscaled], ""
        parts = [part for part in parts if not _FILLER.fullmatch(part)]
        splits = [(squash("".join(parts[:cut])), "".join(parts[cut:])) for cut in range(len(parts), 0, -1)]
        glued = _GLUED_UNIT.fullmatch(key)
        if glued and len(parts) == 1:
            splits.append((glued[1], glued[2]))
        for stem, unit in splits:
            for name, column in self.by_name.items():
                if column.units and stem in self._ranks[name] and (not unit or column.scale(unit)):
                    return name, len(self._ranks[name]) + self._ranks[name][stem], unit
        spaced = " ".join(words(heading)).casefold()
        for name, column in self.by_name.items():
            if column.pattern and not is_note(heading) and re.search(column.pattern, spaced):
                return name, 2 * len(self._ranks[name]), ""
        return None

    def _resembled(self, heading: str) -> list[str]:
        """Return the columns that an unused heading might be meant for."""
        spaced = " ".join(words(heading)).casefold()
        if is_note(heading):
            return []
        # "Height error" is no height, and "bit rate" is no size, though it may be a rate.
        about = _ABOUT_A_VALUE.findall(spaced)
        return [
            name
            for name, column in self.by_name.items()
            if column.resembles
            and all(word in name for word in about)
            and (re.search(column.resembles, spaced) or self._misspells(heading, name))
        ]

    def _misspells(self, heading: str, name: str) -> bool:
        key = squash(heading)
        if len(key) < _MIN_MISSPELT_CHARS or self._meaning(heading):
            return False
        return bool(get_close_matches(key, [one for one in self._ranks[name] if one[0] == key[0]], 1, 0.85))


def is_note(heading: str) -> bool:
    return squash(heading).startswith(("note", "comment", "remark"))


def words(heading: str) -> list[str]:
    """Split a heading into words, at punctuation and at the capitals of camelCase."""
    return _WORD.findall(re.sub("[°º]", " deg ", heading[:100]))


def squash(heading: str) -> str:
    """Return a heading's letters and digits alone, in lower case."""
    return "".join(filter(str.isalnum, heading.casefold().replace("°", "deg").replace("º", "deg")))
