"""Sets of a part's bits, as sorted, disjoint and half-open ranges."""

from collections.abc import Iterable
from itertools import chain
from typing import Annotated

from msgspec import Meta

from common.limits import MAX_CHUNKS
from common.quantities import NonNegative

Range = tuple[NonNegative, NonNegative]
Ranges = Annotated[tuple[Range, ...], Meta(max_length=MAX_CHUNKS)]


def whole(bits: float) -> Ranges:
    return ((0.0, bits),)


def size_bits(ranges: Ranges) -> float:
    bits = 0.0
    for start, end in ranges:
        bits += end - start
    return bits


def union(*sets: Iterable[Range]) -> Ranges:
    """Return the bits that are in any of the sets, which need not be sorted or disjoint."""
    joined: list[Range] = []
    for start, end in sorted(chain(*sets)):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        elif start < end:
            joined.append((start, end))
    return tuple(joined)


def minus(ranges: Ranges, gone: Ranges) -> Ranges:
    """Return the bits of `ranges` that are not in `gone`."""
    if not gone:
        return ranges
    left, first = [], 0
    for start, end in ranges:
        while first < len(gone) and gone[first][0] < end:
            if gone[first][0] > start:
                left.append((start, gone[first][0]))
            start = max(start, gone[first][1])
            if start >= end:
                break
            first += 1
        if start < end:
            left.append((start, end))
    return tuple(left)


def overlap(a: Ranges, b: Ranges) -> Ranges:
    return minus(a, minus(a, b))


def first_bits(ranges: Ranges, bits: float) -> Ranges:
    """Return the lowest bits, and at most this many. A cut falls between bytes."""
    taken = []
    for start, end in ranges:
        if end - start > bits:
            if bits >= 8:
                taken.append((start, start + bits // 8 * 8))
            break
        taken.append((start, end))
        bits -= end - start
    return tuple(taken)


def product_ranges(raw: Ranges, size_bits: float, reduction: float) -> Ranges:
    """Return the ranges of a counted task's product that some ranges of its raw data make.

    They meet at whole bits, so that the products of adjoining ranges leave no gap whatever the rounding.
    """

    def place(bit: float) -> float:
        return size_bits / reduction if bit >= size_bits else bit / reduction // 1

    return union((place(start), place(end)) for start, end in raw)


def is_covered(raw: Ranges, product: Ranges, size_bits: float, reduction: float) -> bool:
    """Return whether every bit of a counted task is in its raw ranges, or has its product in the others."""
    return union(product_ranges(raw, size_bits, reduction), product) == whole(size_bits / reduction)
