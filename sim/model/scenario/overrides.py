"""Changes a scenario from the command line, before it is checked."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from common.errors import InputError
from sim.model.scenario.places import Key, parse_key, show_key


def parse_value(text: str) -> Any:
    """Parse a TOML value, or return the text itself, so that strings need no quotes in a shell."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not (equals and parse_key(key)):
            raise InputError(f"--set {assignment}: write it as KEY=VALUE, such as cpu.frequency_hz=1e8")
        overrides[key.strip()] = parse_value(value.strip())
    return overrides


def _policy_overrides(choices: Iterable[str]) -> dict[str, str]:
    """Turn `--policy` into keys. `NAME` sets the scenario's policy, and `S1,S2=NAME` those satellites'."""
    overrides: dict[str, str] = {}
    for choice in choices:
        satellites, _, policy = choice.rpartition("=")
        keys = [show_key(("satellites", name.strip(), "policy")) for name in satellites.split(",") if name]
        overrides |= dict.fromkeys(keys or ["policy"], policy.strip())
    return overrides


def apply_overrides(document: dict[str, Any], overrides: Mapping[str, Any]) -> list[Key]:
    """Set each dotted key in the document, and return the keys that were set."""
    return [_assign(document, text, value) for text, value in overrides.items()]


def _assign(document: dict[str, Any], text: str, value: Any) -> Key:
    parts = list(parse_key(text))
    if not parts:
        raise InputError(f"--set {text!r}: that is not a key")
    holder: Any = document
    for depth, part in enumerate(parts):
        if isinstance(holder, list):
            if not (str(part).isdecimal() and int(part) < len(holder)):
                raise InputError(f"--set {text}: {show_key(parts[:depth])} has {len(holder)} entries, from 0")
            part = parts[depth] = int(part)
        elif not isinstance(holder, dict) or isinstance(part, int):
            raise InputError(f"--set {text}: {show_key(parts[:depth])} has no part {part!r}")
        if depth == len(parts) - 1:
            holder[part] = value
            break
        if isinstance(holder, dict) and holder.get(part) is None:
            holder[part] = {}
        holder = holder[part]
    return tuple(parts)


def collect_overrides(
    settings: Mapping[str, Any] | None = None,
    policy: str | Iterable[str] | None = None,
    routing: str | None = None,
    seed: int | None = None,
) -> dict[str, Any]:
    """Return all overrides by dotted key. `policy`, `routing` and `seed` are short ways to set keys."""
    chosen = {key: value for key, value in (("routing", routing), ("seed", seed)) if value is not None}
    policies = _policy_overrides([policy] if isinstance(policy, str) else policy or ())
    return {**(settings or {}), **policies, **chosen}
