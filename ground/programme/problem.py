"""What the programme is asked: the data to deliver, what is taken already, and how finely to work."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from common.protocol.packets import Shortage
from ground.config import PlannerConfig
from ground.network.base import Network
from ground.scheduling.calendars import Calendars
from ground.scheduling.charge import Charges
from ground.scheduling.search import Restrictions


class TooLargeError(Exception):
    """The problem is beyond the size that the programme takes. The message says how."""


class Form(Enum):
    """The forms in which a task's data can travel."""

    RAW = "raw"  # to be processed on the ground
    WORK = "work"  # raw, and to be processed by its holder
    SHARED_WORK = "shared work"  # raw, and to be processed by any helper
    PRODUCT = "product"


class Limit(NamedTuple):
    """One thing that can run short, at one node."""

    kind: Shortage
    node: str


class Lot(NamedTuple):
    """Data that a holder has from `release_s`. It is worth `value` if it is all down by `due_s`.

    Raw data must be down by `raw_due_s`, which leaves time to process it. A `direct` lot takes no relay.
    Whatever is not delivered takes up the holder's storage until `kept_until_s`.
    """

    holder: str
    forms: tuple[Form, ...]
    bits: float
    reduction: float
    value: float
    release_s: float
    due_s: float
    raw_due_s: float
    direct: bool = False
    kept_until_s: float = 0.0


class Accuracy(NamedTuple):
    """How a problem is approximated. An `optimistic` programme errs upwards wherever it approximates.

    It is coarsened to about `columns` variables. Links in orbit are sampled every `step_s` or less often.
    """

    optimistic: bool
    columns: int
    step_s: float
    most_satellite_hours: float


@dataclass(frozen=True)
class Problem:
    """Lots to deliver from `from_s` on, with what the calendars and the batteries have left.

    The `helpers` are the satellites that take shared work. A store's headroom is room that is kept free for
    tasks that nobody foresees, if that costs only energy.
    """

    config: PlannerConfig
    network: Network
    lots: Sequence[Lot]
    from_s: float
    calendars: Calendars
    charges: Charges
    restrictions: Restrictions
    accuracy: Accuracy
    helpers: Collection[str] = ()
    headrooms_bits: Mapping[str, float] = field(default_factory=dict)
