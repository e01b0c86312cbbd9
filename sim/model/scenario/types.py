"""The kinds of value in a scenario. Each description completes the sentence "it must be ..."."""

import json
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from common.limits import MAX_DURATION_S, MAX_NAME_CHARS, MAX_SATELLITES, MAX_TASKS

Positive = Annotated[float, Meta(ge=1e-9, le=1e15, description="a number above zero, from 1e-9 to 1e15")]
NonNegative = Annotated[float, Meta(ge=0, le=1e15, description="a number from 0 to 1e15")]
Share = Annotated[float, Meta(ge=0, le=1, description="a number from 0 to 1")]
Efficiency = Annotated[float, Meta(ge=1e-9, le=1, description="a number above 0 and at most 1")]
Decibels = Annotated[float, Meta(ge=0, le=100, description="a number of decibels from 0 to 100")]
Reduction = Annotated[float, Meta(ge=1, le=1e9, description="a number from 1 to 1e9")]
Elevation = Annotated[float, Meta(ge=0, lt=90, description="an angle from 0 to below 90")]
Inclination = Annotated[float, Meta(ge=0, le=180, description="an angle from 0 to 180")]
Latitude = Annotated[float, Meta(ge=-90, le=90, description="a latitude from -90 to 90")]
Longitude = Annotated[float, Meta(ge=-180, le=360, description="a longitude from -180 to 360")]
Celsius = Annotated[float, Meta(ge=-273, le=1000, description="a temperature from -273 to 1,000 °C")]
Seconds = Annotated[
    float, Meta(ge=1e-9, le=MAX_DURATION_S, description="a number of seconds above zero, a year at most")
]
Moment = Annotated[float, Meta(ge=0, le=MAX_DURATION_S, description="a number of seconds from 0 to a year")]
Whole = Annotated[int, Meta(ge=0, le=2**53, description="a whole number, zero or more")]
Several = Annotated[int, Meta(ge=1, le=1000, description="a whole number from 1 to 1,000")]
SatelliteCount = Annotated[
    int,
    Meta(ge=1, le=MAX_SATELLITES, description=f"a whole number from 1 to the limit of {MAX_SATELLITES:,}"),
]
TaskCount = Annotated[
    int, Meta(ge=1, le=MAX_TASKS, description=f"a whole number from 1 to the limit of {MAX_TASKS:,}")
]
Name = Annotated[
    str,
    Meta(min_length=1, max_length=MAX_NAME_CHARS, description=f"text of 1 to {MAX_NAME_CHARS} characters"),
]


class Table(Struct, frozen=True, forbid_unknown_fields=True):
    pass


def as_plain(value: object) -> Any:
    """Return tables, or lists of them, as plain data that TOML can hold, which rules out None."""
    return json.loads(
        msgspec.json.encode(value),
        object_hook=lambda table: {k: v for k, v in table.items() if v is not None},
    )
