"""Finds the rows of the mix that a scenario's own keys rule out."""

from collections.abc import Iterator

from sim.analysis.stress.document import Document
from sim.analysis.stress.mix import MIX
from sim.model.mission.mission import Mission
from sim.model.scenario.settings import Settings
from sim.model.scenario.types import as_plain


def kept_as_stated(mission: Mission) -> list[str]:
    """Return the rows that would change a key which is overridden, or set to other than its default."""
    document, defaults = mission.scenario.document(), as_plain(Settings())
    stated = set(_departures(document, defaults))
    stated |= {
        ("tasks", *key)
        for task in document["tasks"]
        for key in _departures(task, defaults["traffic"] | {"release_s": 0})
    }
    stated |= {("tasks", "several")} if len(document["tasks"]) > 1 else set()
    stated.discard(("tasks",))
    for key in mission.scenario.overridden:
        stated.add(tuple(part for part in key if isinstance(part, str)))
    stated = {key[:1] + key[2:] if key[0] == "satellites" else key for key in stated}
    return [row.name for row in MIX if any(_overlap(own, key) for own in row.keys for key in stated)]


def _overlap(dotted: str, key: tuple[str, ...]) -> bool:
    """Return whether two keys are the same, or one is a table that holds the other."""
    own = tuple(dotted.split("."))
    return key[: len(own)] == own[: len(key)]


def _departures(table: Document, defaults: Document) -> Iterator[tuple[str, ...]]:
    """Yield the path of each key that differs from its default."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from ((key, *rest) for rest in _departures(value, defaults.get(key, {})))
        elif value != defaults.get(key):
            yield (key,)
