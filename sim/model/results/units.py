"""Writes figures as people read them."""

_PREFIXES = ((1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"))
_LARGE_PREFIXES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"))


def with_unit(value: float | None, unit: str) -> str:
    """Write a value with four digits and an SI prefix, as in `26.49 nJ/bit`."""
    if value is None:
        return "–"
    prefixes = _LARGE_PREFIXES + _PREFIXES if unit.startswith("bit") else _PREFIXES
    size = abs(value) or 1.0  # zero takes no prefix
    scale, prefix = next(((scale, prefix) for scale, prefix in prefixes if size >= scale), _PREFIXES[-1])
    scaled = value / scale
    return f"{scaled:,.0f} {prefix}{unit}" if abs(scaled) >= 999.95 else f"{scaled:#.4g} {prefix}{unit}"


def duration(time_s: float) -> str:
    """Write a length of time roughly, as in `79.5 min`."""
    if time_s >= 2 * 3600:
        return f"{time_s / 3600:,.1f} h"
    if time_s >= 2 * 60:
        return f"{time_s / 60:.3g} min"
    return f"{time_s:.3g} s"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in `1 task` or `1,200 tasks`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def amount(value: float) -> str:
    """Write a sum of priorities, with decimals only where they matter."""
    return f"{value:,.0f}" if value >= 1e4 else f"{value:,.5g}"


def percent(share: float | None) -> str:
    """Write a share as a percentage. Only a share of 1 is 100%, so that rounding hides no failures."""
    if share is None:
        return "–"
    return f"{share if share >= 1 else min(share, 0.999):.1%}"
