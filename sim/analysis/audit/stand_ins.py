"""Lets the audit open a recording without importing the policies, routers and processors that it names."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from common.plugins import is_user_code
from common.protocol.codec import decode_as
from common.protocol.messages import Boot, Step
from sim.model.scenario.places import Key, show_key

_BUNDLED = {"policy": "sat2c", "processor": "compress", "routing": "exact"}


class _PlannerBoot(Struct):
    moving: bool = False


def stand_ins(value: Any, key: Key = ()) -> Iterator[tuple[str, str]]:
    """Overrides that put a bundled name wherever a scenario has a user's code."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from stand_ins(item, (*key, name))
    elif isinstance(value, list):
        for place, item in enumerate(value):
            yield from stand_ins(item, (*key, place))
    elif isinstance(value, str) and key[-1] in _BUNDLED and is_user_code(value):
        yield show_key(key), _BUNDLED[str(key[-1])]


def was_moving(first_step: bytes) -> bool:
    """Whether the satellites moved, as the planner's boot says.

    A user's policy that waits for its own pass sets them moving, and its stand-in would not.
    """
    boot = decode_as(Step, first_step).event
    return isinstance(boot, Boot) and decode_as(_PlannerBoot, boot.config).moving
