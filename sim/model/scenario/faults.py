"""The keys that describe faults."""

from typing import Annotated, Literal, get_args

from msgspec import Meta

from sim.model.scenario.types import Decibels, Moment, Name, NonNegative, Seconds, Several, Share, Table

FaultKind = Literal[
    "link-out",
    "link-fade",
    "frame-loss",
    "frame-repeat",
    "frame-delay",
    "frame-reorder",
    "frame-corrupt",
    "station-out",
    "reboot",
    "hang",
    "death",
    "power-cut",
    "planner-down",
    "planner-restart",
    "clock-offset",
]
FAULT_KINDS: tuple[FaultKind, ...] = get_args(FaultKind)

# For each kind, the keys that it needs and those that it may have, besides `at_s`.
_FRAMES = ("duration_s", "link", "probability")
FAULT_KEYS: dict[FaultKind, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "link-out": (("link",), ("duration_s",)),
    "link-fade": (("link", "loss_db"), ("duration_s",)),
    "frame-loss": ((), _FRAMES),
    "frame-repeat": ((), _FRAMES),
    "frame-delay": (("delay_s",), _FRAMES),
    "frame-reorder": (("delay_s",), _FRAMES),
    "frame-corrupt": ((), _FRAMES),
    "station-out": (("station",), ("duration_s",)),
    "reboot": (("satellite",), ("duration_s",)),
    "hang": (("satellite",), ()),
    "death": (("satellite",), ()),
    "power-cut": (("satellite", "budget_w"), ("duration_s",)),
    "planner-down": ((), ("duration_s",)),
    "planner-restart": ((), ("duration_s",)),
    "clock-offset": (("satellite", "offset_s"), ("duration_s",)),
}


class Fault(Table, frozen=True):
    """One fault. Without `duration_s` it lasts for good, though a reboot or a restart takes a second."""

    kind: FaultKind
    at_s: Moment = 0.0
    duration_s: Seconds | None = None
    satellite: Name | None = None
    station: Name | None = None
    link: tuple[Name, Name] | None = None
    probability: Share | None = None
    loss_db: Decibels | None = None
    delay_s: Seconds | None = None
    budget_w: NonNegative | None = None
    offset_s: Annotated[float, Meta(ge=-1e6, le=1e6, description="a number from -1e6 to 1e6")] | None = None


class RandomFaults(Table, frozen=True):
    count: Several = 5
    kinds: Annotated[
        tuple[FaultKind, ...], Meta(min_length=1, description=f"a list out of {', '.join(FAULT_KINDS)}")
    ] = FAULT_KINDS
    max_duration_s: Seconds = 8.0
