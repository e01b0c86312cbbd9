"""Packets: what satellites, stations and the planner say to each other.

Times are seconds since the start of the scenario.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct

from common.limits import CHUNK_BITS, CHUNK_BYTES, MAX_CHUNKS, MAX_ROUTE_HOPS
from common.physics.radio import Band, Channel, RadioModel
from common.protocol.ranges import Range, Ranges
from common.quantities import Count, Fraction, Instant, Name, NonNegative, Positive

PLANNER = "planner"

Part = Literal["raw", "processed"]
# How a source can send a task: raw to the ground, as its own product, or raw to helpers.
Choice = Literal["raw", "processed", "helped"]
Shortage = Literal["airtime", "antenna", "processor", "storage", "charge"]
PowerMode = Literal["nominal", "low", "safe"]
ChunkIndex = Annotated[int, Meta(ge=0, lt=MAX_CHUNKS)]
Chunk = Annotated[bytes, Meta(max_length=CHUNK_BYTES)]


class Task(Struct, frozen=True, omit_defaults=True):
    """An image to deliver. A task that carries a real file names its processor.

    `priority` is what the task is worth if it is on time.
    """

    id: Name
    source: Name
    size_bits: Positive
    reduction: Annotated[float, Meta(ge=1, le=1e100)]
    due_s: Instant
    processor: str = ""
    priority: Positive = 1.0

    @property
    def urgency(self) -> tuple[float, float]:
        """The task's rank in a queue: the highest priority first, and among equals the earliest deadline."""
        return -self.priority, self.due_s


class Hop(Struct, frozen=True, omit_defaults=True):
    """A hop as the planner expects it. `budget_w` is the sender's.

    The last hop is the downlink, unless it leads `to_helper`: a satellite that is to process the data.

    `storage_bits` is the receiver's, where that is less than the task. `rate_bps` is a link's fixed rate, and
    `band` the sender's, in a fleet whose radios differ. A timed hop is open from `start_s` to `end_s`, which
    are a slot if it is `reserved`.
    """

    to: Name
    gain_per_w: Positive
    distance_m: NonNegative
    budget_w: NonNegative
    storage_bits: Positive | None = None
    rate_bps: Positive | None = None
    band: Band | None = None
    start_s: Instant = 0.0
    end_s: Instant = 0.0
    reserved: bool = False
    to_helper: bool = False

    @property
    def is_timed(self) -> bool:
        return self.end_s > 0


Hops = Annotated[tuple[Hop, ...], Meta(max_length=MAX_ROUTE_HOPS)]


def planned_channels(radio: RadioModel, hops: Sequence[Hop]) -> list[Channel]:
    downlink = 0 if hops and hops[-1].to_helper else len(hops)
    return [
        radio.channel(
            number == downlink, hop.gain_per_w, hop.distance_m, hop.budget_w, hop.rate_bps, hop.band
        )
        for number, hop in enumerate(hops, start=1)
    ]


TimedHops = Annotated[tuple[Hop, ...], Meta(min_length=1, max_length=MAX_ROUTE_HOPS)]


class TimedRoute(Struct, frozen=True):
    """Timed hops for so many bits of a part. Unless they are reserved, they are a quote to choose by."""

    part: Part
    bits: Positive
    hops: TimedHops

    @property
    def choice(self) -> Choice:
        return "helped" if self.hops[-1].to_helper else self.part


class Help(Struct, frozen=True):
    """A task's helpers, what their jobs and their products' way down cost, and when the last arrives."""

    helpers: tuple[Name, ...]
    energy_j: NonNegative
    arrive_s: Instant


class Price(Struct, frozen=True):
    """What one choice would cost other tasks, in joules, because `kind` is short at `node`."""

    cost_j: NonNegative
    kind: Shortage
    node: Name


class Route(Struct, frozen=True, omit_defaults=True):
    """The way from the plan's satellite to a station, and another to take if the planner falls silent.

    A `whole` route has a satellite that takes no fragments. A source that slows its processor should have its
    product by `ready_by_s`, since the planner vouches for no way after that. A schedule has `ways` in place
    of `hops`. Where something is short, it has each choice's `prices` too, and in `job_s` the start and the
    end of the processor's time that is reserved for the product.

    A source whose ways lead to helpers is quoted their `help`. A helper is to process `job_bits` of raw data.
    """

    task: Name
    version: Count
    expires_s: Instant
    hops: Hops
    fallback: Hops = ()
    whole: bool = False
    ready_by_s: Instant | None = None
    ways: tuple[TimedRoute, ...] = ()
    prices: dict[Choice, Price] = {}
    job_s: tuple[Instant, Instant] | None = None
    help: Help | None = None
    job_bits: Positive | None = None

    def reserved(self, part: Part) -> list[TimedRoute]:
        return [way for way in self.ways if way.part == part and way.hops[0].reserved]


class Status(Struct, frozen=True, omit_defaults=True):
    """A satellite's housekeeping. It rides on everything that the satellite tells the planner.

    `unplanned_work_s` is how long its processor still needs for jobs of which the planner does not know.
    """

    clock_s: Instant
    mode: PowerMode
    budget_w: NonNegative
    plan_version: Count
    stored_bits: NonNegative = 0.0
    malformed: Count = 0
    charge_j: NonNegative | None = None
    unplanned_work_s: Positive | None = None


class _Packet(Struct, frozen=True, omit_defaults=True, tag_field="type"):
    pass


class Plan(_Packet, frozen=True, tag="plan"):
    """Every route that one satellite serves. It replaces the previous plan whole.

    With `base` it is incremental: it has only the routes that are new since that version, or `dropped`.
    """

    version: Count
    valid_from_s: Instant
    valid_until_s: Instant
    routes: tuple[Route, ...]
    base: Count | None = None
    dropped: tuple[Name, ...] = ()


class PlanAck(_Packet, frozen=True, tag="plan_ack"):
    version: Count
    accepted: bool
    status: Status
    reason: str = ""


class Telemetry(_Packet, frozen=True, tag="telemetry"):
    """The sender has nothing of the task `done_with` left to send, or nothing until `ready_s`.

    A task that it has `dropped` for want of room is over.
    """

    status: Status
    done_with: str = ""
    ready_s: Instant | None = None
    wants_table: bool = False
    dropped: bool = False


class RouteRequest(_Packet, frozen=True, tag="route_request"):
    """The sender holds data and has no way on. `unreachable` is the next hop that failed it, if any.

    `restored` is one whose link is back. `bits` is how much is ready to go, once the source has
    decided, and that may be `fragmented`. `parts` divides it up, for a schedule. Raw data that is
    `for_ground` is to have no helper.
    """

    task: Task
    status: Status
    unreachable: str = ""
    cause: str = ""
    restored: str = ""
    bits: Positive | None = None
    fragmented: bool = False
    parts: dict[Part, Positive] = {}
    for_ground: bool = False


class Share(Struct, frozen=True, array_like=True):
    """The bits that a satellite can expect to send on the table's timed route of this `place`.

    Where other satellites want the station's antennas too, it has a turn from `turn_s[0]` to `turn_s[1]`.
    """

    place: Count
    bits: NonNegative
    turn_s: tuple[Instant, Instant] | None = None


class Sunlight(Struct, frozen=True):
    """What a satellite's array gives and its idle load takes, and the start and the end of each eclipse."""

    solar_w: NonNegative
    idle_w: NonNegative
    eclipses_s: tuple[tuple[Instant, Instant], ...]


class ContactTable(_Packet, frozen=True, tag="contact_table"):
    """A satellite's coming contacts in order, each with the hops beyond it. None of them is reserved.

    From `renew_s` it should ask for a new one. By its `shares` and its `sunlight`, a satellite prices its own
    choices when something runs short. Where the stations' processors are limited, it can count on
    `ground_processors` of them.
    """

    made_s: Instant
    ways: tuple[TimedHops, ...]
    renew_s: Instant | None = None
    saves_energy: bool = False
    shares: tuple[Share, ...] = ()
    sunlight: Sunlight | None = None
    ground_processors: Positive | None = None


class Queued(_Packet, frozen=True, tag="queued"):
    """The planner has the request made under `plan_version`, and will send a plan when it can.

    A `hopeless` task could not be on time even with the fleet to itself.
    """

    task: Name
    plan_version: Count
    known: bool = False
    hopeless: bool = False


class Scarce(_Packet, frozen=True, tag="scarce"):
    """Something is short until `until_s`, so a satellite should leave its routes to the planner."""

    until_s: Instant


class Release(_Packet, frozen=True, tag="release"):
    """The task is over, so any copy of it can go."""

    task: Name


class ClockSync(_Packet, frozen=True, tag="clock_sync"):
    """The planner's time on receiving a status stamped `echo_s`."""

    echo_s: Instant
    time_s: Instant


class Receipt(_Packet, frozen=True, tag="receipt"):
    """A station tells the planner that a task is down, until it answers with a release.

    `about` tells the task from another that has the same id.
    """

    task: Name
    about: Task | None = None


class Data(_Packet, frozen=True, tag="data"):
    """One frame of one part of a task: a chunk of its file, or counted bits with no payload.

    The part stands for `share` of the task, is `bits` long and has crossed `hop` links so far. With
    a `fragment`, which is an offset and a length in bits, a receiver may take it without the rest.
    """

    task: Task
    part: Part
    share: Fraction
    bits: Positive
    hop: Count
    arrive_by_s: Instant
    price_w: NonNegative
    expected_s: Instant | None = None
    chunk: ChunkIndex = 0
    chunks: Annotated[int, Meta(ge=1, le=MAX_CHUNKS)] = 1
    more: bool = False
    payload: Chunk = b""
    sha256: bytes = b""
    detour: Hops = ()
    fragment: tuple[NonNegative, Positive] | None = None

    def __post_init__(self) -> None:
        if self.chunk >= self.chunks:
            raise ValueError(f"chunk {self.chunk} of only {self.chunks}")
        if self.fragment and self.range[1] > self.bits:
            raise ValueError(f"a fragment that ends at bit {self.range[1]:g} of only {self.bits:g}")

    @property
    def is_fragment(self) -> bool:
        return self.fragment is not None

    @property
    def range(self) -> Range:
        start = self.fragment[0] if self.fragment else self.chunk * CHUNK_BITS
        return start, start + self.chunk_bits

    @property
    def chunk_bits(self) -> float:
        return 8.0 * len(self.payload) if self.payload else self.fragment[1] if self.fragment else self.bits


class Custody(_Packet, frozen=True, tag="custody"):
    """The answer to data: the part is taken whole, or in the ranges `held`; chunks are missing; or not now.

    `offset_bits` is that of the fragment answered. Where the link has gone, a copy travels through the
    planner, to `sender`.
    """

    task: Name
    part: Part
    hop: Count
    verdict: Literal["taken", "partial", "missing", "refused"]
    missing: tuple[ChunkIndex, ...] = ()
    held: Ranges = ()
    offset_bits: NonNegative = 0.0
    sender: str = ""


class Offer(_Packet, frozen=True, tag="offer"):
    """Asks what the receiver has of a part, and for room for `length_bits` over the next `within_s`.

    `about` tells the task from another that has the same id.
    """

    task: Name
    part: Part
    hop: Count
    length_bits: Positive
    within_s: NonNegative
    about: Task | None = None


class Grant(_Packet, frozen=True, tag="grant"):
    """The answer to an offer. Where there is no room, another follows once there is."""

    task: Name
    part: Part
    hop: Count
    room_bits: NonNegative
    held: Ranges = ()


Control = (
    Plan | PlanAck | Telemetry | RouteRequest | Queued | Scarce | Release | ClockSync | Receipt | ContactTable
)
Packet = Control | Data | Custody | Offer | Grant
