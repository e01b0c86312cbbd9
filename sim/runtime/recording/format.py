"""The names and records that make an MCAP file a recording."""

from typing import Any, Literal

import msgspec
from msgspec import Struct

from common.protocol.messages import Message
from common.protocol.packets import Packet
from common.quantities import Name, NonNegative
from sim.engine.interfaces import Answer, Exchange
from sim.model.results.model import Mode
from sim.model.scenario.load import Scenario
from sim.runtime.recording.pieces import Packed

RECORDING_FORMAT = 1  # the default
COMPACT_FORMAT = 2

METADATA = "sat2c"

FILE_PREFIX = "files/"
MANIFEST = "manifest.json"
INJECTION_PREFIX = "injections/"
PRODUCT_PREFIX = "products/"

WIRE_TOPIC = "/wire"
PIECES_TOPIC = "/pieces"
EVENTS_TOPIC = "/events"
LOG_TOPIC = "/log"
POSITION_PREFIX = "/position/"
TELEMETRY_PREFIX = "/telemetry/"
RESULT_TOPIC = "/result"

# The tables and keys of a scenario that release 0.2 lacks, with their defaults. These must never change.
_NEWER_DEFAULTS = (
    ("traffic", "priority", 1.0),
    ("agent", "when_full", "refuse"),
    ("planner", "processing", "source"),
)

Restart = Literal["with state", "without state"]


class Manifest(Struct, frozen=True, omit_defaults=True):
    """What was run, and how.

    `fields` lists the protocol as it was, so that a replay can pass over what was added since. `external`
    lists the nodes that outside programs flew. `reads_newer_columns` is as in `Scenario`. Releases 0.1
    and 0.2 wrote neither of the two.
    """

    label: str
    mode: Mode
    scenario: dict[str, Any]
    fields: dict[str, list[str]]
    external: tuple[Name, ...] = ()
    reads_newer_columns: bool = False


class StoredExchange(Struct, frozen=True, omit_defaults=True):
    """One step and its reply as wire bytes, at the true time. `delay_s` is zero except in real time.

    `restarted` marks the boot of an outside program that someone started again.
    """

    time_s: NonNegative
    node: Name
    step: bytes
    reply: bytes
    delay_s: NonNegative = 0.0
    restarted: Restart | None = None

    def decoded(self) -> Exchange:
        """Return the exchange as observers take it. A damaged step raises ProtocolError."""
        return Exchange.of(self.time_s, self.step, Answer(self.reply, self.delay_s))


class CompactExchange(Struct, frozen=True, omit_defaults=True):
    """An exchange as format 2 stores it."""

    time_s: NonNegative
    node: Name
    step: Packed
    reply: Packed
    delay_s: NonNegative = 0.0
    restarted: Restart | None = None


def stored_scenario(scenario: Scenario) -> dict[str, Any]:
    """Return every setting, but for the newer keys at their defaults, which release 0.2 would refuse."""
    document = scenario.document()
    for table, key, default in _NEWER_DEFAULTS:
        if document[table].get(key) == default:
            del document[table][key]
    return document


def kind_of(struct: type[Struct]) -> str:
    """Return a message's or packet's `type` on the wire, or the name of a part that has none."""
    return str(struct.__struct_config__.tag or struct.__name__)


def protocol_fields() -> dict[str, list[str]]:
    """Return the fields of every message, packet and part of today's protocol, by kind."""
    fields: dict[str, list[str]] = {}
    pending = list(msgspec.inspect.multi_type_info([Message, Packet]))
    while pending:
        info = pending.pop()
        match info:
            case msgspec.inspect.StructType():
                fields[kind_of(info.cls)] = [field.name for field in info.fields]
                pending += [field.type for field in info.fields]
            case msgspec.inspect.UnionType():
                pending += info.types
            case msgspec.inspect.CollectionType():
                pending.append(info.item_type)
            case msgspec.inspect.DictType():
                pending.append(info.value_type)
    return dict(sorted(fields.items()))
