r"""Groups of nodes as text: `S3,S10..S19`. A backslash makes the next character part of a name."""

import re
from collections.abc import Iterable

from common.errors import InputError
from common.limits import MAX_NAME_CHARS, MAX_SATELLITES

_ITEM = re.compile(r"(?:\\.|[^,])+", re.DOTALL)
_RANGE = re.compile(r"(.*?)([0-9]{1,9})\.\.(?:\1)?([0-9]{1,9})")
_NUMBERED = re.compile(r"(.*?)([0-9]{1,9})")
_SPECIAL = re.compile(r"[\\,]|(?<=\.)\.|^\s|\s$")


def expand_group(text: str) -> list[str]:
    """Return the names that a list of names and ranges stands for, each once."""
    names: dict[str, None] = {}
    for item in _ITEM.findall(text):
        item = re.sub(r"(?<![\\\s])\s+$", "", item.lstrip())
        if len(item) > 4 * MAX_NAME_CHARS:
            raise InputError(f"a node's name has at most {MAX_NAME_CHARS} characters")
        names.update((_unescape(name), None) for name in _expand_range(item) if name)
        if len(names) > MAX_SATELLITES:
            raise InputError(f"{text!r} names more than the limit of {MAX_SATELLITES:,} nodes")
    if not names or max(map(len, names)) > MAX_NAME_CHARS:
        raise InputError(f"{text!r} is not a name of 1 to {MAX_NAME_CHARS} characters, a list or a range")
    return list(names)


def describe_group(names: Iterable[str]) -> str:
    """Return the short text that `expand_group` turns back into these names."""
    runs: list[list[str]] = []
    for name in names:
        name = _SPECIAL.sub(r"\\\g<0>", name)
        if runs and name == _successor(runs[-1][-1]):
            runs[-1].append(name)
        else:
            runs.append([name])
    return ",".join(f"{run[0]}..{run[-1]}" if len(run) > 2 else ",".join(run) for run in runs)


def _expand_range(item: str) -> list[str]:
    found = _RANGE.fullmatch(item)
    if not found:
        return [item]
    stem, first, last = found.groups()
    if not 0 <= int(last) - int(first) < MAX_SATELLITES:
        raise InputError(f"the range {item!r} must count upwards, over at most {MAX_SATELLITES:,} nodes")
    return [f"{stem}{number:0{len(first)}}" for number in range(int(first), int(last) + 1)]


def _successor(name: str) -> str | None:
    """Return the name with the next number, or None if a range could not go on from this name."""
    found = _NUMBERED.fullmatch(name)
    if not found or found[1][-1:].isdigit() or found[2] == "9" * 9:
        return None
    return f"{found[1]}{int(found[2]) + 1:0{len(found[2])}}"


def _unescape(name: str) -> str:
    return re.sub(r"\\(.)", r"\1", name, flags=re.DOTALL)
