"""Reads the presets of named hardware, and lays a table's keys over a preset's or the fleet's."""

import tomllib
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal

import msgspec
from msgspec import Struct

from common.errors import InputError, suggestion
from common.logs import log
from sim.model.scenario.hardware import RIVALS, Cpu, Crosslink, Downlink
from sim.model.scenario.places import Key, parse_key, show_key
from sim.model.scenario.types import as_plain

_DEFAULTS: dict[Key, Struct] = {
    ("cpu",): Cpu(),
    ("radio", "isl"): Crosslink(),
    ("radio", "downlink"): Downlink(),
}
_STATION_KEYS = ("receiving_dish_m", "noise_temperature_k", "noise_figure_db")


class Preset(Struct, frozen=True, forbid_unknown_fields=True):
    """A named processor or radio. Each of its figures has a value and a note."""

    made_for: Literal["cpu", "downlink", "isl"]
    about: str
    sources: list[str]
    published: dict[str, tuple[float | str, str]]
    assumed: dict[str, tuple[float | str, str]]

    def keys_for(self, table: Key) -> dict[str, Any]:
        """Return the preset's keys for one table.

        Between satellites, a downlink's radio is heard by its own antenna, and not by a station's.
        """
        keys = {key: value for key, (value, _) in (self.published | self.assumed).items()}
        if self.made_for == "downlink" and table[-1] == "isl":
            keys = {key: value for key, value in keys.items() if key not in _STATION_KEYS}
            keys["receiving_gain_dbi"] = keys["sending_gain_dbi"]
        return keys


@cache
def presets() -> dict[str, Preset]:
    text = Path(__file__).with_name("presets.toml").read_text("utf-8")
    return msgspec.convert(tomllib.loads(text), dict[str, Preset])


def make_way_for_presets(document: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Where an override names a preset, drop the keys that only repeat what the table had without them.

    A bundled scenario spells out the paper's values, and a recording every value. Neither is a choice.
    """
    named = {key[:-1] for key in map(parse_key, overrides) if key[-1:] == ("preset",)}
    for place, kind, table in _tables(document):
        if place in named:
            before = _fitting(kind).get(str(table.get("preset")))
            for key, value in (as_plain(_DEFAULTS[kind]) | (before.keys_for(kind) if before else {})).items():
                if table.get(key) == value:
                    del table[key]


def lay_hardware(document: dict[str, Any], error: Callable[[Key, str], InputError]) -> None:
    """Lay each table over its preset, and then each satellite's over the fleet's."""
    for place, kind, table in _tables(document):
        name = table.get("preset")
        if isinstance(name, str):
            known = _fitting(kind)
            if name not in known:
                what = "processor" if kind == ("cpu",) else "radio"
                cause = f"unknown {what} {name!r} (known: {', '.join(known)}){suggestion(name, known)}"
                raise error((*place, "preset"), cause)
            figures = known[name].keys_for(kind)
            if undone := _undoing(table, figures, as_plain(_DEFAULTS[kind])):
                keys = f"the paper's {', '.join(undone)} beside the preset {name!r}"
                verb = "overrides" if len(undone) == 1 else "override"
                log("warning", f"{show_key(place)}: {keys} {verb} it")
            table.update(_with_keys(figures, table))
    for own in _satellites(document).values():
        for key in own.keys() & {"battery", "cpu", "radio"}:
            own[key] = _laid_over(document.get(key), own[key])


def _undoing(table: dict[str, Any], figures: dict[str, Any], defaults: dict[str, Any]) -> list[str]:
    """Return the keys that undo a preset, and were probably copied from the paper's scenario by mistake."""
    kept = _with_keys(figures, {key: value for key, value in table.items() if value != defaults.get(key)})
    return [
        key
        for key, value in table.items()
        if value == defaults.get(key)
        and any(
            _with_keys(kept, {key: value}).get(figure, table.get(figure)) != kept[figure] for figure in kept
        )
    ]


def _fitting(kind: Key) -> dict[str, Preset]:
    return {name: one for name, one in presets().items() if (one.made_for == "cpu") == (kind == ("cpu",))}


def _satellites(document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    tables = document.get("satellites")
    return {k: own for k, own in tables.items() if isinstance(own, dict)} if isinstance(tables, dict) else {}


def _tables(document: dict[str, Any]) -> Iterator[tuple[Key, Key, dict[str, Any]]]:
    """Yield each table that may name a preset, with its place and its kind. None has been checked yet."""
    holders: dict[Key, Any] = {(): document}
    holders |= {("satellites", name): own for name, own in _satellites(document).items()}
    for place, holder in holders.items():
        for kind in _DEFAULTS:
            table = holder
            for part in kind:
                table = table.get(part) if isinstance(table, dict) else None
            if isinstance(table, dict):
                yield (*place, *kind), kind, table


def _laid_over(common: Any, own: Any) -> Any:
    """Lay a satellite's table over the fleet's. One with a preset is other hardware, and takes nothing."""
    if not (isinstance(common, dict) and isinstance(own, dict)) or own.get("preset"):
        return own
    return _with_keys(common, {key: _laid_over(common.get(key), value) for key, value in own.items()})


def _with_keys(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    """Merge two tables. A key above also displaces those below that say the same thing another way."""
    displaced = {rival for key in above.keys() & RIVALS for rival in RIVALS[key]}
    displaced |= {key for key, rivals in RIVALS.items() if above.keys() & rivals}
    return {key: value for key, value in below.items() if key not in displaced} | above
