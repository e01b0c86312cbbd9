"""Choosing which band of an image to search. Water is darkest in the near infrared."""

import re
from collections.abc import Sequence

from common.errors import InputError

Band = str | int

# Best first. B8 and B8A are Sentinel-2's.
_NEAR_INFRARED = ("nir", "nearinfrared", "nearir", "nir1", "b8", "nir8", "b8a")
_MAX_LISTED = 20
_MAX_NAME_CHARS = 60


def find_band(band: Band, names: Sequence[str]) -> int:
    """Return the index of a band that is given by its name, or by its number from 1. A name may be empty."""
    if re.fullmatch(r"[0-9]{1,5}", str(band)):
        places = [int(band) - 1] if 1 <= int(band) <= len(names) else []
    elif list(names) == [""]:
        places = [0]
    else:
        places = [place for place, name in enumerate(names) if name and name == band]
        places = places or _called(str(band), names)
    if not places and _plain(str(band)) == "nir":
        infrared = near_infrared(names)
        places = [] if infrared is None else [infrared]
    if len(places) != 1:
        cause = "more than one band" if places else "no band"
        raise InputError(f"the image has {cause} {band!r}; its bands are {listed(names)}")
    return places[0]


def near_infrared(names: Sequence[str]) -> int | None:
    """Return the index of the band whose name best says near infrared, or None."""
    return next((place for name in _NEAR_INFRARED for place in _called(name, names)), None)


def listed(names: Sequence[str]) -> str:
    """Return the bands' numbers and names, for a message."""
    shown = [
        f"{n} {name[:_MAX_NAME_CHARS]!r}" if name else str(n) for n, name in enumerate(names[:_MAX_LISTED], 1)
    ]
    if len(names) > _MAX_LISTED:
        shown.append("...")
    return ", ".join(shown)


def _called(wanted: str, names: Sequence[str]) -> list[int]:
    """Return the indices of the bands whose name is `wanted`, or has it as a word or a phrase."""
    return [place for place, name in enumerate(names) if _plain(wanted) in _spellings(name)]


def _spellings(name: str) -> set[str]:
    """Return a whole name, and each phrase and word of it, as in `B8, central wavelength 842 nm`."""
    return set(map(_plain, [name, *re.split(r"[(),]", name), *re.split(r"[\W_]+", name)])) - {""}


def _plain(name: str) -> str:
    """Return a name without case, punctuation or leading zeros, so that B08, b8 and B-8 are one."""
    return re.sub(r"[\W_]|(?<![0-9])0+(?=[0-9])", "", name.casefold())
