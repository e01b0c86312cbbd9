"""Where each release's files lie, and how the tests read them."""

import json
from pathlib import Path

FIRST = Path(__file__).parent
SECOND = FIRST / "0.2"
RELEASES = {"0.1": FIRST, "0.2": SECOND}


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def numbers_in(value, place=()):
    """Each number in a JSON value, by its path of keys."""
    if isinstance(value, dict | list):
        parts = value.items() if isinstance(value, dict) else enumerate(value)
        return {at: number for key, part in parts for at, number in numbers_in(part, (*place, key)).items()}
    return {place: value} if isinstance(value, int | float) else {}


def keys_in(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys_in(item, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {path for key, item in items for path in (prefix + key, *keys_in(item, f"{prefix}{key}."))}


def released(*patterns):
    """The files of every release that match a pattern."""
    return [
        path for folder in RELEASES.values() for pattern in patterns for path in sorted(folder.glob(pattern))
    ]


def label(path):
    """A test's id for one of those files."""
    return str(path.relative_to(FIRST))
