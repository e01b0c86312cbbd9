"""Messages: a step carries one event to a node, and the reply carries its actions back."""

from typing import Literal

from msgspec import Raw, Struct

from common.protocol.packets import Chunk, Price, Task
from common.quantities import Celsius, Count, Fraction, Instant, Name, NonNegative, Positive

PROTOCOL_VERSION = 1

Role = Literal["agent", "planner", "station"]
Decision = Literal["edge", "cloud", "split"]


class _Tagged(Struct, frozen=True, omit_defaults=True, tag_field="type"):
    pass


class LinkReading(Struct, frozen=True, omit_defaults=True):
    gain_per_w: Positive
    distance_m: NonNegative
    rate_bps: Positive | None = None


class Sensors(Struct, frozen=True, omit_defaults=True):
    """What a satellite measures now: each link that is up, by peer, and its power supply.

    `sent_bits` is how far the radio has come with the frame on the air.
    """

    links: dict[Name, LinkReading] = {}
    supply_w: NonNegative = 0.0
    charge_j: NonNegative | None = None
    sent_bits: NonNegative = 0.0
    temperature_c: Celsius | None = None


# Events: what happens to a node.


class Boot(_Tagged, frozen=True, tag="boot"):
    """Start afresh with this configuration. After a reset, stored state is picked up again."""

    role: Role
    config: Raw
    reset: bool = False


class Wake(_Tagged, frozen=True, tag="wake"):
    """The time that the node asked for has come."""


class Changed(_Tagged, frozen=True, tag="changed"):
    """A link or the budget has changed under a running job, or the awaited budget is there."""


class Capture(_Tagged, frozen=True, tag="capture"):
    """The next bytes of a task's file, ahead of its `NewTask`."""

    task: Name
    payload: Chunk


class NewTask(_Tagged, frozen=True, tag="new_task"):
    """The source now holds the task's data. The planner, which programmed it, hears this too."""

    task: Task


class Receive(_Tagged, frozen=True, tag="receive"):
    """With `bits`, the burst was cut, and only so many of the frame's bits arrived."""

    sender: Name
    frame: bytes
    bits: NonNegative | None = None


class Sent(_Tagged, frozen=True, tag="sent"):
    """The radio has ended a `Transmit`.

    `bits` is None if the whole frame left. Otherwise the frame was cut off after that many bits, which may
    be zero.
    """

    bits: NonNegative | None = None


class Processed(_Tagged, frozen=True, tag="processed"):
    """The processor has finished, or has paused after `bits`."""

    task: Name
    bits: NonNegative | None = None


Event = Boot | Wake | Changed | Capture | NewTask | Receive | Sent | Processed


# Actions: what a node does. The harness meters these.


class Transmit(_Tagged, frozen=True, tag="transmit"):
    """Radiate a frame of data at `power_w`."""

    to: Name
    frame: bytes
    power_w: Positive


class Retune(_Tagged, frozen=True, tag="retune"):
    """Send the rest of the frame on the air at `power_w`, and cut it off once `bits` of it have left."""

    power_w: Positive
    bits: NonNegative | None = None


class Send(_Tagged, frozen=True, tag="send"):
    """Send a frame of control traffic, which counts as overhead."""

    to: Name
    frame: bytes


class Process(_Tagged, frozen=True, tag="process"):
    task: Name
    bits: Positive
    frequency_hz: Positive


class Pause(_Tagged, frozen=True, tag="pause"):
    """Stop the processor. What it has done stays done."""


class ArmWatchdog(_Tagged, frozen=True, tag="arm_watchdog"):
    """Have the hardware reset this node once it has been unresponsive for `timeout_s`."""

    timeout_s: Positive


# Reports: what a node tells the operator. They explain a result and never change a metered figure.


class Option(Struct, frozen=True):
    """One way to handle a task. Where it is not `feasible`, the figures are those of its fastest form.

    Where something that it needs is short, it has a `price`, and `priced_j` is that and its energy together.
    An option with `helpers` has those satellites do the processing.
    """

    edge_share: Fraction
    frequency_hz: Positive
    energy_j: NonNegative
    latency_s: NonNegative
    feasible: bool
    price_w: NonNegative = 0.0
    margin_s: NonNegative = 0.0
    price: Price | None = None
    priced_j: NonNegative | None = None
    helpers: tuple[Name, ...] = ()

    @property
    def cost_j(self) -> float:
        """The option's priced cost, which is its energy where nothing is short."""
        return self.energy_j if self.priced_j is None else self.priced_j

    @property
    def decision(self) -> Decision:
        return decision_for(self.edge_share)


def decision_for(edge_share: float) -> Decision:
    return "cloud" if edge_share == 0 else "edge" if edge_share == 1 else "split"


class Decided(_Tagged, frozen=True, tag="decided"):
    task: Name
    options: tuple[Option, ...]
    chosen: Option | None = None


class Wait(Struct, frozen=True):
    """Data is to stay `at` a satellite for its slot `to` the next node."""

    at: Name
    to: Name
    from_s: Instant
    until_s: Instant


class Routed(_Tagged, frozen=True, tag="routed"):
    """`lower_bound_j_per_bit` and `gap` speak of all tasks routed together, where the routing proves them.

    `saved_j` is what a schedule's `waits` save against the first way that was free.
    """

    task: Name
    path: tuple[Name, ...]
    lower_bound_j_per_bit: NonNegative | None = None
    gap: NonNegative | None = None
    waits: tuple[Wait, ...] = ()
    saved_j: NonNegative | None = None


class Waiting(_Tagged, frozen=True, tag="waiting"):
    """From the planner, this also says that the task holds no route."""

    task: Name
    reason: str


class GaveUp(_Tagged, frozen=True, tag="gave_up"):
    task: Name
    status: Literal["unroutable", "infeasible", "lost", "evicted"]
    reason: str


class Delivered(_Tagged, frozen=True, tag="delivered"):
    task: Name


class Note(_Tagged, frozen=True, tag="note"):
    kind: Name
    text: str
    task: str = ""


Report = Decided | Routed | Waiting | GaveUp | Delivered | Note
Action = Transmit | Retune | Send | Process | Pause | ArmWatchdog | Report


# The session between the harness and a process that hosts one node or several.

# An outside program says hello again whenever it has sent nothing for this long.
HELLO_EVERY_S = 0.5


class Hello(_Tagged, frozen=True, tag="hello"):
    """`instance` differs after every start, which tells a restart from a reconnection.

    A program that `keeps_state` finds what it stored after a restart.
    """

    versions: tuple[Count, ...]
    nodes: tuple[Name, ...]
    instance: Name
    keeps_state: bool = False
    max_message_bytes: Count | None = None
    features: tuple[str, ...] = ()


class Welcome(_Tagged, frozen=True, tag="welcome"):
    version: Count


class Refuse(_Tagged, frozen=True, tag="refuse"):
    reason: str


class Step(_Tagged, frozen=True, tag="step"):
    """`sequence` counts each node's steps. A repeated step gets the same reply and changes nothing."""

    node: Name
    sequence: Count
    time_s: Instant
    event: Event
    sensors: Sensors = Sensors()


class Reply(_Tagged, frozen=True, tag="reply"):
    """`wake_at_s` and `wake_at_budget_w` replace whatever the node asked to be woken for before."""

    node: Name
    sequence: Count
    actions: list[Action] = []
    wake_at_s: Instant | None = None
    wake_at_budget_w: Positive | None = None


class Crash(_Tagged, frozen=True, tag="crash"):
    """In place of a reply: the node's logic failed."""

    node: Name
    reason: str


class Bye(_Tagged, frozen=True, tag="bye"):
    """The run is over. The node says it back, and may exit."""


Message = Hello | Welcome | Refuse | Step | Reply | Crash | Bye
