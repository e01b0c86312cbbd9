"""Joining the pieces of a pass, and parting them by the gaps that ION needs.

A pass is a series of contacts from one sender to one receiver, each of which begins as the last one ends.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

from msgspec.structs import replace

from common.logs import log
from ground.network.contacts import Contact
from sim.model.files.plans.plan import BY_START

# The highest rate over the lowest, in pieces that are joined.
_SPREADS = (1.0, 1.05, 1.075, 1.1, 1.15, 1.25, 1.5, 2.0, 4.0, math.inf)
# These shares of the volume are under 3%, since rounding a pass to whole seconds costs a little too.
_MAX_GAP_SHARE = 0.02
_MAX_LOST_SHARE = 0.025

Pass = Sequence[Contact]
Join = Callable[[Pass], Contact]


def passes(contacts: Iterable[Contact]) -> list[Pass]:
    """Group contacts, which come in order of their start, into passes."""
    found: list[Pass] = []
    latest: dict[tuple[str, str], list[Contact]] = {}
    for contact in contacts:
        pair = contact.sender, contact.receiver
        if pair not in latest or latest[pair][-1].end_s != contact.start_s:
            latest[pair] = []
            found.append(latest[pair])
        latest[pair].append(contact)
    return found


def at_lowest_rate(pieces: Pass) -> Contact:
    """Join pieces into one contact, whose rate the link has at every instant."""
    return _spanning(pieces, min(map(_rate_bps, pieces)))


def at_mean_rate(pieces: Pass) -> Contact:
    """Join pieces into one contact that carries as many bits as they do."""
    rates_bps = set(map(_rate_bps, pieces))
    if len(rates_bps) == 1:  # a division could round it
        return _spanning(pieces, rates_bps.pop())
    return _spanning(pieces, _volume_bits(pieces) / (pieces[-1].end_s - pieces[0].start_s))


def joined(pieces: Pass, spread: float, join: Join = at_lowest_rate) -> list[Contact]:
    """Join neighbouring pieces for as long as their highest rate is within `spread` times their lowest."""
    groups: list[list[Contact]] = [[]]
    lowest_bps = highest_bps = _rate_bps(pieces[0])
    for piece in pieces:
        rate_bps = _rate_bps(piece)
        lowest_bps, highest_bps = min(lowest_bps, rate_bps), max(highest_bps, rate_bps)
        if highest_bps > spread * lowest_bps:
            groups.append([])
            lowest_bps = highest_bps = rate_bps
        groups[-1].append(piece)
    return [join(group) for group in groups]


def with_gaps(contacts: Sequence[Contact]) -> list[Contact]:
    """Return the contacts by start, with a second between those of a pass, at under 3% of their volume."""
    every_pass = passes(contacts)
    parted = [piece for pieces in every_pass for piece in _best_parted(pieces, at_lowest_rate)]
    if _volume_bits(parted) < (1 - _MAX_LOST_SHARE) * _volume_bits(contacts):
        log("info", "to keep the plan's volume, pieces that are joined take their mean rate")
        parted = [piece for pieces in every_pass for piece in _best_parted(pieces, at_mean_rate)]
    return sorted(parted, key=BY_START)


def _best_parted(pieces: Pass, join: Join) -> list[Contact]:
    """Part one pass by gaps that are cheap enough. The widest spread leaves no gap, so one always fits."""
    if len(pieces) == 1:
        return list(pieces)
    options = []
    for spread in _SPREADS:
        touching = joined(pieces, spread, join)
        parted = _parted(touching)
        if _volume_bits(parted) >= (1 - _MAX_GAP_SHARE) * _volume_bits(touching):
            options.append(parted)
        if len(touching) == 1:
            break
    # Mean rates lose no volume but stray from the link's rate, so there the finest pieces are the best.
    return options[0] if join is at_mean_rate else max(options, key=_volume_bits)


def _parted(touching: Pass) -> list[Contact]:
    """Take a second from the slower side of each cut."""
    pieces = [replace(piece) for piece in touching]
    for earlier, later in pairwise(pieces):
        if _rate_bps(earlier) < _rate_bps(later):
            earlier.end_s = math.ceil(later.start_s) - 1.0
        else:
            earlier.end_s = float(math.floor(later.start_s))
        later.start_s = earlier.end_s + 1
    return [piece for piece in pieces if piece.start_s < piece.end_s]


def _spanning(pieces: Pass, rate_bps: float) -> Contact:
    distances_m = [piece.distance_m or 0.0 for piece in pieces]
    middle_m = (min(distances_m) + max(distances_m)) / 2
    return replace(pieces[0], end_s=pieces[-1].end_s, distance_m=middle_m, rate_bps=rate_bps)


def _volume_bits(contacts: Iterable[Contact]) -> float:
    return sum(_rate_bps(contact) * (contact.end_s - contact.start_s) for contact in contacts)


def _rate_bps(contact: Contact) -> float:
    return contact.rate_bps or 0.0
