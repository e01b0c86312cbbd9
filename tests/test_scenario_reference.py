"""The tables of docs/scenarios.md have exactly the keys and the defaults of the source.

A table's heading names the scenario tables that it describes. A default is a TOML value in backquotes, or a
word of `WORDS`.
"""

import re
import tomllib

import msgspec
from msgspec import inspect

from sim.model.scenario.faults import FAULT_KINDS
from sim.model.scenario.settings import Settings
from tests.support import ROOT

WORDS = {"required": msgspec.NODEFAULT, "unset": None, "all": list(FAULT_KINDS)}
TOP_LEVEL = "Top level"
# A satellite's own tables take the keys of the fleet's, which the page lists once.
REPEATS_THE_FLEET = "satellites.NAME"


def defaults_in_source(node, table=""):
    """Yield the table, the name and the default of every key under a type."""
    if isinstance(node, inspect.StructType):
        for field in node.fields:
            yield table, field.name, default_of(field)
            if table != REPEATS_THE_FLEET:
                yield from defaults_in_source(field.type, f"{table}.{field.name}".lstrip("."))
    elif isinstance(node, inspect.UnionType):
        for member in node.types:
            yield from defaults_in_source(member, table)
    elif isinstance(node, inspect.VarTupleType):
        yield from defaults_in_source(node.item_type, table)
    elif isinstance(node, inspect.DictType):
        yield from defaults_in_source(node.value_type, f"{table}.NAME")


def default_of(field):
    default = field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
    if isinstance(default, msgspec.Struct):
        return {} if default == type(default)() else default
    return list(default) if isinstance(default, tuple) else default


def defaults_on_page(text):
    """Yield the table, the name and the default of every key that the page lists."""
    for lines in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        heading, _, *rows = (line.strip("| ").split(" | ") for line in lines.splitlines())
        for column in range(1, len(heading) - 1):
            tables = tables_in(heading[0] if heading[column] == "Default" else heading[column])
            for row in rows:
                keys, defaults = re.findall(r"`(.*?)`", row[0]), defaults_in(row[column])
                if len(defaults) == 1:
                    defaults *= len(keys)
                for key, default in zip(keys, defaults, strict=True):
                    yield from ((table, key, default) for table in tables)


def tables_in(cell):
    tables = [""] if cell == TOP_LEVEL else re.findall(r"`\[+([\w.]+)\]+`", cell)
    assert tables, f"the heading {cell!r} names no table"
    return tables


def defaults_in(cell):
    return [
        WORDS[word] if word else tomllib.loads(f"value = {value}")["value"]
        for value, word in re.findall(r"`(.*?)`|(\w+)", cell)
    ]


def by_key(entries):
    defaults = {}
    for table, name, default in entries:
        key = f"{table}.{name}".lstrip(".")
        assert key not in defaults, f"{key} is listed twice"
        defaults[key] = default, isinstance(default, bool)  # or `false` would pass for 0
    return defaults


def test_the_page_lists_every_key_with_its_default_and_no_other():
    page = (ROOT / "docs" / "scenarios.md").read_text("utf-8")
    assert by_key(defaults_on_page(page)) == by_key(defaults_in_source(inspect.type_info(Settings)))
