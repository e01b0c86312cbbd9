"""Reading the values in a row, in the units and the style of its table."""

import math
import re
from collections.abc import Callable, Mapping, Sequence

from common.errors import InputError
from sim.model.files.columns import Columns, Layout, Match
from sim.model.files.notation import PLAIN, Style, parse_degrees, parse_flag, parse_number, parse_unix_s
from sim.model.files.text import one_line, quoted

_WITH_UNIT = re.compile(r"(.*[\d.]) ?([A-Za-z]+(?:/[a-z]+)?)")
_BEGINS_AS_A_VALUE = re.compile(r"[^\w]{0,3}\d|[\[{].*\d|[A-Za-z]{3,9}\W+\d.*\d\d:\d\d")


class Row:
    """One row of a table, or one record of JSON or XML.

    `place` names the file and the line. `texts` holds every cell, and `cells` holds by column those that are
    not empty.
    """

    __slots__ = ("cells", "layout", "place", "style", "texts")

    def __init__(self, place: str, layout: Layout, texts: Sequence[str], style: Style = PLAIN) -> None:
        self.place, self.layout, self.style = place, layout, style
        self.texts = texts = [*texts, *[""] * (len(layout.headings) - len(texts))]
        self.cells = {
            column: texts[match.at]
            for column, rivals in layout.matches.items()
            for match in reversed(rivals)
            if texts[match.at]
        }

    @classmethod
    def of(cls, place: str, columns: Columns, record: Mapping[str, object], style: Style = PLAIN) -> "Row":
        """Make a row of a record from JSON or XML, so that it is read by the same rules as a table's."""
        texts = ["" if value is None else one_line(str(value)) for value in record.values()]
        return cls(place, columns.layout(tuple(record)), texts, style)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def number(self, column: str) -> float:
        """Return a column's number in its own unit, from the unit that the cell or the heading names."""
        return self.value(column, lambda text, match: self.quantity(column, text, match))

    def has_unit(self, column: str) -> bool:
        """Return whether the column's heading or its cell names a unit."""
        return any(match.unit for match in self.layout.matches[column]) or self.cells[column][-1].isalpha()

    def degrees(self, column: str, hemispheres: str = "") -> float:
        def parse(text: str, match: Match) -> float:
            if match.scale < 0 and any(side in text.upper() for side in hemispheres):
                return parse_degrees(text, hemispheres)
            return match.scale * parse_degrees(text, hemispheres)

        return self.value(column, parse)

    def unix_s(self, column: str) -> float:
        return self.value(column, lambda text, _: parse_unix_s(text, self.style.date_order))

    def flag(self, column: str) -> bool:
        return bool(self.value(column, lambda text, _: parse_flag(text)))

    def quantity(self, column: str, text: str, match: Match) -> float:
        """Parse one cell's number and any unit after it, or raise ValueError."""
        scale, kind = match.scale, self.layout.columns.by_name[column]
        own = _WITH_UNIT.fullmatch(text) if kind.units and text[-1].isalpha() else None
        if own:
            own_scale = kind.scale(own[2])
            if own_scale is None:
                raise ValueError(
                    f"is not a number in a known unit, such as {', '.join(list(kind.units)[:4])}"
                )
            text, scale = own[1], own_scale
        number = parse_number(text, self.style.marks, self.style.presumed_mark)
        # Rounded, so that 0.07 MB is 560,000 bits to the last digit.
        return number if scale == 1 else float(f"{scale * number:.15g}")

    def value(self, column: str, parse: Callable[[str, Match], float]) -> float:
        """Return a column's value as `parse` reads it. A column that is given in two units must agree.

        `parse` raises ValueError with the cause, which becomes an InputError that names the row.
        """
        if column not in self.cells:
            raise self.error(f"{column} is missing")
        found: list[tuple[float, int]] = []
        for match in self.layout.matches[column]:
            text = self.texts[match.at]
            if not text:
                continue
            try:
                found.append((parse(text, match), match.at))
            except ValueError as error:
                raise self.error(f"{column} {quoted(text)} {error}") from None
            if len(found) > 1 and not agree(found[0][0], found[-1][0]):
                one, other = (quoted(self.layout.headings[at]) for _, at in (found[0], found[-1]))
                raise self.error(f"has both {one} and {other}, and they differ")
        return found[0][0]

    def refuse_lookalikes(self) -> None:
        """Refuse a value that would be passed over, if its heading looks like that of an absent column."""
        layout = self.layout
        for at in layout.unused:
            heading, text = layout.headings[at], self.texts[at]
            if not text:
                continue
            for column in layout.columns.resembled(heading):
                if (
                    column in layout.matches
                    or not _BEGINS_AS_A_VALUE.match(text)
                    or self._repeats(heading, text)
                ):
                    continue
                raise self.error(
                    f"{quoted(heading)} is not read, but looks like {column}, which changes the result; "
                    f"head it {column} to use it, or {quoted('note ' + heading)} to pass over it"
                )

    def _repeats(self, heading: str, text: str) -> bool:
        """Return whether a cell is a second copy of a column that is read."""
        twins = self.layout.columns.layout((heading,)).matches.keys() & self.cells.keys()
        try:
            return any(agree(parse_number(text, self.style.marks), self.number(column)) for column in twins)
        except ValueError:
            return False


def agree(one: float, other: float) -> bool:
    """Return whether two values are the same but for rounding."""
    return math.isclose(one, other, rel_tol=0.01, abs_tol=0.5)
