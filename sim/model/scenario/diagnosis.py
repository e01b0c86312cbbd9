"""Finds which key is wrong in a scenario that msgspec has refused, and says why."""

from collections.abc import Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import msgspec

from common.errors import suggestion
from sim.model.scenario.places import Key, show_key

_PLAIN = {str: "text in quotes", bool: "true or false", tuple: "a list", dict: "a table"}


def diagnose(value: Any, kind: Any, key: Key = ()) -> tuple[Key, str] | None:
    """Return the first wrong place within `value` and its cause, or None if it is a valid `kind`."""
    try:
        msgspec.convert(value, kind)
        return None
    except msgspec.ValidationError:
        pass
    options = [k for k in get_args(kind) if k is not NoneType] if _is_union(kind) else [kind]
    for option in options:
        if _is_table(option) and isinstance(value, dict):
            return _diagnose_table(value, option, key)
        if get_origin(option) is dict and isinstance(value, dict):
            key_kind, item_kind = get_args(option)
            for name, item in value.items():
                if found := diagnose(name, key_kind, (*key, name)) or diagnose(item, item_kind, (*key, name)):
                    return found
        if get_origin(option) is tuple and get_args(option)[-1] is ... and isinstance(value, list | tuple):
            found_in_items = (diagnose(item, get_args(option)[0], (*key, i)) for i, item in enumerate(value))
            return next(filter(None, found_in_items), None)
    hint = ""
    if get_origin(options[0]) is Literal and isinstance(value, str):
        hint = suggestion(value, get_args(options[0]))
    if get_origin(options[0]) is tuple and isinstance(value, dict):
        hint = f"; write [[{show_key(key)}]], with two brackets"
    shown = str(value).lower() if isinstance(value, bool) else repr(value)
    shown = shown if len(shown) <= 60 else shown[:57] + "..."
    return key, f"must be {' or '.join(map(_describe, options))}, not {shown}{hint}"


def _diagnose_table(table: dict[str, Any], kind: Any, key: Key) -> tuple[Key, str] | None:
    fields = {field.name: field for field in msgspec.structs.fields(kind)}
    for name in table:
        if name not in fields:
            return (*key, name), f"unknown key{_hint(name, list(fields))}"
    for name, field in fields.items():
        if name not in table and field.required:
            return key, f"needs the key {name!r}"
        if name in table and (found := diagnose(table[name], field.type, (*key, name))):
            return found
    return None


def _hint(name: str, siblings: list[str]) -> str:
    """Suggest what an unknown key meant: the same key in another table, a near sibling, or else all."""
    from sim.model.scenario.settings import Settings

    homes = [show_key(key) for key in _all_keys(Settings, ()) if key[-1] == name]
    if homes == [name]:
        return " here; it goes above the first table"
    if homes:
        return f" here; did you mean {' or '.join(map(repr, homes[:3]))}?"
    return suggestion(name, siblings) or f" (known here: {', '.join(siblings)})"


def _all_keys(kind: Any, key: Key) -> Iterator[Key]:
    for field in msgspec.structs.fields(kind):
        yield (*key, field.name)
        for option in filter(_is_table, get_args(field.type) if _is_union(field.type) else [field.type]):
            yield from _all_keys(option, (*key, field.name))


def _describe(kind: Any) -> str:
    origin = get_origin(kind)
    if origin is Annotated:
        return str(get_args(kind)[1].description)
    if origin is Literal:
        return "one of " + ", ".join(map(repr, get_args(kind)))
    if origin is tuple and get_args(kind)[-1] is not ...:
        return f"a list of {len(get_args(kind))} values"
    return _PLAIN.get(origin or kind, "a table")


def _is_union(kind: Any) -> bool:
    return get_origin(kind) in (Union, UnionType)


def _is_table(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, msgspec.Struct)
