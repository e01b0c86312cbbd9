"""The checks and limits that hold for every form of elements."""

from common.errors import InputError
from sim.model.files.elements.identity import ElementSet

# More than a run's satellites, so that a filter can pick them from a whole catalogue.
MAX_ELEMENT_SETS = 100_000

# Type 0 is the usual one, and 2 and 3 name SGP4 and SDP4. Others would give wrong positions and no error.
SGP4_EPHEMERIS_TYPES = ("0", "2", "3")

_RANGES = {
    "revolutions_per_day": ("mean motion", 0.01, 100),
    "eccentricity": ("eccentricity", 0, 0.9999999),
    "inclination_deg": ("inclination", 0, 180),
    "node_deg": ("ascending node", -360, 360),
    "perigee_deg": ("argument of perigee", -360, 360),
    "anomaly_deg": ("mean anomaly", -360, 360),
    "bstar": ("drag term", -1000, 1000),
}
_FIRST_EPOCH_UNIX_S, _LAST_EPOCH_UNIX_S = -410_227_200, 7_258_118_400


def checked(elements: ElementSet, place: str) -> ElementSet:
    """Return the elements, or raise InputError for one that is out of range."""
    for field, (title, low, high) in _RANGES.items():
        value = getattr(elements, field)
        if not low <= value <= high:
            raise InputError(f"{place}: the {title} must be from {low} to {high}, not {value:g}")
    check_epoch(elements.epoch_unix_s, place)
    return elements


def check_epoch(unix_s: float, place: str) -> None:
    if not _FIRST_EPOCH_UNIX_S <= unix_s < _LAST_EPOCH_UNIX_S:
        raise InputError(f"{place}: the epoch must be in the years 1957 to 2199")


def check_count(count: int, label: str) -> None:
    if count > MAX_ELEMENT_SETS:
        raise InputError(f"{label}: more element sets than the limit of {MAX_ELEMENT_SETS:,}")
