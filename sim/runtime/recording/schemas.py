"""JSON schemas that hold for every message, in the small part of the language that viewers read.

Lichtblick drops a channel whose `properties` use `$ref` or `anyOf`, and its older releases one with a list
of types. So a field that may be null is declared under `patternProperties`, which only validators read.
"""

from functools import cache
from typing import Any

import msgspec
from msgspec import Struct

from sim.model.results.model import Result
from sim.runtime.recording import foxglove
from sim.runtime.telemetry.definition import Sample
from sim.runtime.telemetry.sampler import READINGS

_Schema = dict[str, Any]


def schema_for(first: Struct) -> tuple[str, bytes]:
    """Return the name and the schema of the channel that begins with this message."""
    if isinstance(first, Sample):  # a sensor that a satellite has, it has for good
        fitted = [name for name in READINGS if getattr(first, name) is not None]
        return _schema(Sample, tuple(name for name in fitted if getattr(Sample(), name) is None))
    return _schema(type(first), ())


@cache
def _schema(struct: type[Struct], never_null: tuple[str, ...]) -> tuple[str, bytes]:
    (root,), definitions = msgspec.json.schema_components([struct], ref_template="{name}")

    def simplify(schema: _Schema) -> _Schema:
        schema = definitions[schema["$ref"]] if "$ref" in schema else schema
        simple = {key: schema[key] for key in ("type", "contentEncoding") if key in schema}
        if "enum" in schema:
            simple["type"] = "string"
        if "items" in schema:
            simple["items"] = simplify(schema["items"])
        for name, field in schema.get("properties", {}).items():
            choice = field | field.get("anyOf", [field])[0]
            # A result's parts are of several shapes each, and docs/results.md describes them.
            if struct is Result and ("$ref" in choice or choice.get("type") in ("array", "object")):
                continue
            own = simplify(choice)
            if "anyOf" in field and name not in never_null:
                own["type"] = [own["type"], "null"]
                simple.setdefault("patternProperties", {})[f"^{name}$"] = own
            else:
                simple.setdefault("properties", {})[name] = own
        return simple

    package = "foxglove" if struct.__module__ == foxglove.__name__ else "sat2c"
    # Viewers keep one schema for each name.
    name = "_with_".join([f"{package}.{struct.__name__}", *never_null])
    return name, msgspec.json.encode(simplify(root))
