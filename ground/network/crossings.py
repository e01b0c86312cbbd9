"""Finds when smooth functions of time cross zero, such as a satellite's height over each station's mask.

A function may turn at most once in two steps. A value that is NaN counts as below zero.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ground.network.base import Flags, Floats, Indices

# Gives the values of some functions at some times. The two arguments broadcast against each other.
Margins = Callable[[Indices, Floats], Floats]

_SECTIONS = 8
_SECTION_ENDS = np.arange(_SECTIONS + 1) / _SECTIONS
_PRECISION_S = 1e-6
_SECANT_ROUNDS = 10
# After a secant step this short, the error that is left is far below the precision.
_SETTLED_S = 1e-5


class Brackets(NamedTuple):
    """Intervals in each of which one function crosses zero once. If it `sets`, it goes below zero."""

    functions: Indices
    low_s: Floats
    high_s: Floats
    sets: Flags

    def where(self, keep: Flags) -> "Brackets":
        return Brackets(self.functions[keep], self.low_s[keep], self.high_s[keep], self.sets[keep])

    @staticmethod
    def joined(parts: "list[Brackets]") -> "Brackets":
        return Brackets(*map(np.concatenate, zip(*parts, strict=True)))


class Scan:
    """Even steps from `from_s` to `until_s`. `times_s` has one more step beyond each end."""

    def __init__(self, from_s: float, until_s: float, longest_step_s: float) -> None:
        steps = max(1, math.ceil((until_s - from_s) / longest_step_s))
        self._from_s, self._until_s = from_s, until_s
        self._step_s = (until_s - from_s) / steps
        self.times_s: Floats = from_s + self._step_s * np.arange(-1, steps + 2)
        self.times_s[-2] = until_s

    def brackets(self, margins: Margins, values: Floats) -> Brackets:
        """Bracket every crossing. `values` has a row for each of `times_s` and a column for each function."""
        up = values >= 0
        samples, functions = _places(up[1:-2] != up[2:-1])
        samples += 1
        plain = Brackets(functions, self.times_s[samples], self.times_s[samples + 1], up[samples, functions])
        return Brackets.joined([plain, *self._between_samples(margins, values)])

    def _between_samples(self, margins: Margins, values: Floats) -> list[Brackets]:
        """Bracket both ends of each span or gap that falls between two samples.

        Where a function turns near zero, a parabola through three samples says when to look at it.
        """
        slopes = values[1:] - values[:-1]
        samples, functions = _places(slopes[:-1] * slopes[1:] <= 0)
        before, here, after = (values[samples + offset, functions] for offset in range(3))
        bend = before - 2 * here + after
        near_zero = (here * bend > 0) & (np.abs(here) < np.abs(bend))
        if not near_zero.any():
            return []
        functions, was_up = functions[near_zero], here[near_zero] >= 0
        shift_s = self._step_s * (before - after)[near_zero] / (2 * bend[near_zero])
        turn_s = self.times_s[samples[near_zero] + 1] + shift_s
        crosses = (margins(functions, turn_s) >= 0) != was_up
        crosses &= (self._from_s < turn_s) & (turn_s < self._until_s)
        turn_s, functions, was_up = turn_s[crosses], functions[crosses], was_up[crosses]
        left_s = self.times_s[self.times_s.searchsorted(turn_s) - 1]
        return [
            Brackets(functions, left_s, turn_s, was_up),
            Brackets(functions, turn_s, left_s + self._step_s, ~was_up),
        ]


def crossings_s(margins: Margins, brackets: Brackets) -> Floats:
    """Narrow each bracket to a microsecond, and return the first instant of the function's new state.

    The brackets are first narrowed round an estimate, which takes few evaluations of the functions. Only if
    that misses a crossing are the functions evaluated at every cut.
    """
    if not len(brackets.functions):
        return brackets.high_s

    def has_crossed(times_s: Floats) -> Flags:
        crossed: Flags = (margins(brackets.functions[:, None], times_s) >= 0) != brackets.sets[:, None]
        return crossed

    estimates_s = _estimates_s(margins, brackets)[:, None]
    low_s, high_s = _narrowed(brackets, lambda times_s: times_s >= estimates_s)
    at_low, at_high = has_crossed(np.column_stack([low_s, high_s])).T
    if at_low.any() or not at_high.all():
        _, high_s = _narrowed(brackets, has_crossed)
    return high_s


def _estimates_s(margins: Margins, brackets: Brackets) -> Floats:
    """Estimate each crossing by the secant method. An estimate stays within its bracket."""
    functions, low_s, high_s, _ = brackets
    before_s, latest_s = low_s, high_s
    before = margins(functions, before_s)
    for _round in range(_SECANT_ROUNDS):
        latest = margins(functions, latest_s)
        change = latest - before
        share = np.divide(latest, change, out=np.zeros(len(change)), where=np.abs(change) > 0)
        moves_s = share * (before_s - latest_s)
        before_s, before = latest_s, latest
        latest_s = np.fmin(np.fmax(latest_s + moves_s, low_s), high_s)
        if np.abs(moves_s).max() < _SETTLED_S:
            break
    return latest_s


def _narrowed(brackets: Brackets, has_crossed: Callable[[Floats], Flags]) -> tuple[Floats, Floats]:
    """Cut each bracket into sections and keep the first that has crossed, until all are a microsecond wide.

    `has_crossed` takes a row of times for each bracket.
    """
    _, low_s, high_s, _ = brackets
    first_cuts = np.arange(len(low_s)) * (_SECTIONS + 1)
    crossed = np.ones((len(low_s), _SECTIONS), np.bool_)  # the last cut is the bracket's end
    while (widths_s := high_s - low_s).max() > _PRECISION_S:
        cuts_s = low_s[:, None] + widths_s[:, None] * _SECTION_ENDS
        crossed[:, :-1] = has_crossed(cuts_s[:, 1:-1])
        last_before = first_cuts + crossed.argmax(axis=1)
        low_s, high_s = cuts_s.take(last_before), cuts_s.take(last_before + 1)
    return low_s, high_s


def spans(
    margins: Margins, count: int, from_s: float, until_s: float, step_s: float
) -> list[tuple[float, float, int]]:
    """Find the spans in which each of `count` functions is at or above zero.

    Each is a start, an end and a function, and they come in order of start.
    """
    scan = Scan(from_s, until_s, step_s)
    values = margins(np.arange(count), scan.times_s[:, None])
    brackets = scan.brackets(margins, values)
    times_s = crossings_s(margins, brackets)
    crossings = zip(times_s.tolist(), brackets.functions.tolist(), brackets.sets.tolist(), strict=True)
    starts_s = dict.fromkeys(np.flatnonzero(values[1] >= 0).tolist(), from_s)
    found = []
    for time_s, function, sets in sorted(crossings):
        if not sets:
            starts_s.setdefault(function, time_s)
        elif function in starts_s:
            found.append((starts_s.pop(function), time_s, function))
    return sorted(found + [(start_s, until_s, function) for function, start_s in starts_s.items()])


def _places(flags: Flags) -> tuple[Indices, Indices]:
    """Return the row and the column of each true flag, much sooner than `nonzero` does for a table."""
    return np.divmod(flags.ravel().nonzero()[0], max(flags.shape[1], 1))
