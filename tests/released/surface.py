"""The public surface as plain data, in the form of surface.json."""

import inspect
from importlib import import_module

import msgspec.inspect
import typer


def resolve(dotted):
    module, _, name = dotted.rpartition(".")
    return getattr(import_module(module), name)


def parameters(function):
    """As text: `name`, `name=default`, and a leading `*` for one that is given by keyword only."""
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class
        return []
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + _default(p)
        for p in listed
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def _default(parameter):
    if parameter.default is parameter.empty:
        return ""
    return "=<function>" if callable(parameter.default) else f"={parameter.default!r}"


def json_keys(kind):
    """Every dotted path of keys in a type's JSON."""
    return sorted(set(_paths(msgspec.inspect.type_info(kind), "")))


def _paths(info, prefix):
    if getattr(info, "tag_field", None):
        yield prefix + info.tag_field
    for field in getattr(info, "fields", ()):
        yield prefix + field.encode_name
        yield from _paths(field.type, f"{prefix}{field.encode_name}.")
    inner = [getattr(info, name, None) for name in ("type", "item_type", "value_type")]
    for part in (*filter(None, inner), *getattr(info, "types", ())):
        yield from _paths(part, prefix)


def commands(app):
    """Each command's flags and arguments, with their defaults."""
    return {
        name: {
            flag if parameter.param_type_name == "option" else f"argument {place}": {
                "required": parameter.required,
                "default": None if parameter.default is None else str(parameter.default),
            }
            for place, parameter in enumerate(command.params)
            for flag in parameter.opts
        }
        for name, command in typer.main.get_command(app).commands.items()
    }
