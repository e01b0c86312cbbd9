"""What an agent is told when it boots."""

from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

from common.physics.battery import BatteryModel
from common.physics.cpu import CpuModel
from common.physics.radio import RadioModel
from common.physics.thermal import ThermalModel
from common.protocol.packets import ContactTable
from common.quantities import Name, NonNegative, Positive

# The optional parts of the protocol that an agent declares in its hello.
Feature = Literal["fragments", "retune", "incremental", "schedules", "prices", "helping"]
FEATURES: tuple[Feature, ...] = get_args(Feature)


class Retries(Struct, frozen=True):
    """How long to wait for an acknowledgement, beyond the round trip, and how often to try."""

    timeout_s: Positive
    attempts: Annotated[int, Meta(ge=1, le=1000)]


class AgentConfig(Struct, frozen=True):
    """An agent's hardware, policy and rules.

    With `keep_late`, data that cannot meet its deadline is still delivered. `share_relays` lifts C1.
    `features` are the optional parts that the agent has declared and the harness knows. In a `timed` run,
    data travels by schedules. With a `table`, the planner is reached only over real links.
    An agent that `evicts` makes room for a new task by dropping late or less valuable data.
    """

    policy: str
    radio: RadioModel
    cpu: CpuModel
    retries: Retries
    power_budget_w: Positive
    storage_bits: Positive
    margin_s: NonNegative
    watchdog_s: Positive
    keep_late: bool
    share_relays: bool
    battery: BatteryModel | None
    name: Name
    features: tuple[str, ...] = ()
    thermal: ThermalModel | None = None
    timed: bool = False
    table: ContactTable | None = None
    evicts: bool = False
    has_processor: bool = True
