"""The telemetry, defined once. Packets, their dictionary and a recording's schemas are all made from this.

A field's name ends in its unit. Add new fields last, where an older dictionary passes over them.
A field of `Sample` that has the name of a sensor reading is filled in by itself.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from common.protocol.packets import PowerMode

Severity = Literal["info", "warning", "error"]


class Sample(Struct):
    """What a satellite measures and does, and the housekeeping that it last sent to the planner."""

    supply_w: Annotated[float, Meta(description="What the processor and the radio may take together")] = 0.0
    charge_j: Annotated[float | None, Meta(description="The battery's charge")] = None
    links_up: Annotated[int, Meta(description="How many links are up")] = 0
    transmit_power_w: Annotated[float, Meta(description="The radiated power of the data on the air")] = 0.0
    cpu_frequency_hz: Annotated[float, Meta(description="The processor's clock while it works")] = 0.0
    mode: Annotated[PowerMode | None, Meta(description="The power mode")] = None
    budget_w: Annotated[float | None, Meta(description="The power that the agent allows itself")] = None
    stored_bits: Annotated[float | None, Meta(description="The data in custody")] = None
    plan_version: Annotated[int | None, Meta(description="The version of the active plan")] = None
    temperature_c: Annotated[float | None, Meta(description="The temperature of the thermal node")] = None


class Position(Struct):
    """Where a satellite or a station is, by WGS-84."""

    latitude_deg: Annotated[float, Meta(description="Geodetic latitude")]
    longitude_deg: Annotated[float, Meta(description="Longitude, east of Greenwich")]
    altitude_m: Annotated[float, Meta(description="Height above the ellipsoid")]


class Notice(Struct):
    """An event of the run."""

    severity: Annotated[Severity, Meta(description="How much it matters")]
    kind: Annotated[str, Meta(description="The kind of event")]
    task: Annotated[str, Meta(description="The task that it concerns, if any")]
    text: Annotated[str, Meta(description="What happened")]


Record = Sample | Position | Notice

APIDS: dict[type[Record], int] = {Sample: 100, Position: 101, Notice: 102}
