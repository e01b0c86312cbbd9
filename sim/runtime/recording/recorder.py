"""What of a run goes into its recording."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import msgspec
from msgspec import Struct

from common.logs import log
from common.protocol.codec import encode
from common.protocol.messages import PROTOCOL_VERSION
from sim.engine.interfaces import Exchange, Observer
from sim.model.mission.injection import Injection
from sim.model.mission.mission import Mission
from sim.model.results.model import Event, Mode, Result
from sim.model.results.products import Products
from sim.runtime.recording import format as names
from sim.runtime.recording import foxglove
from sim.runtime.recording.destination import Destination
from sim.runtime.recording.format import CompactExchange, Manifest, Restart, StoredExchange, protocol_fields
from sim.runtime.recording.pieces import Cutter
from sim.runtime.recording.schemas import schema_for
from sim.runtime.recording.writer import FlushingWriter
from sim.runtime.telemetry.definition import Notice, Position, Record, Sample
from sim.runtime.telemetry.sampler import Sampler, start_unix_ns

# A cut loses the chunk that it falls in, so chunks are small.
_CHUNK_BYTES = 32 * 2**10
_LARGE_BYTES = 20e6
# A product that was made on the ground is no part of any step, and a replay makes it again.
_COMPACT_PRODUCT_BYTES = 4 * 2**20


@contextmanager
def recording_to(
    path: Path, mission: Mission, mode: Mode, products: Products, compact: bool, external: Sequence[str]
) -> Iterator["Recorder"]:
    """Record a run. Only one that neither breaks nor fails its expectations replaces a file at `path`."""
    writer = FlushingWriter(Destination(path, mission.scenario), _CHUNK_BYTES)
    recorder = Recorder(writer, mission, products, compact)
    try:
        recorder.begin(mode, external)
        yield recorder
        writer.finish(is_accepted=recorder.has_passed)
    except BaseException:
        writer.abandon(is_worth_keeping=recorder.has_steps)
        raise
    if not compact and writer.size_bytes > _LARGE_BYTES and any(order.payload for order in mission.orders):
        advice = "the recording is large; --compact stores a file's bytes once, not twice for each hop"
        log("warning", advice, file=str(path), size_mb=round(writer.size_bytes / 1e6))


class Recorder(Observer):
    def __init__(self, writer: FlushingWriter, mission: Mission, products: Products, compact: bool) -> None:
        self.has_steps, self.has_passed = False, True
        self._products = products
        self._attached: set[str] = set()
        self._injections = 0
        self._writer = writer
        self._scenario = mission.scenario
        self._start_unix_ns = start_unix_ns(mission)
        self._sampler = Sampler(mission, self._sampled)
        self._cutter = Cutter(lambda piece: self._publish(names.PIECES_TOPIC, piece)) if compact else None
        self._restarted: Restart | None = None
        self._now_ns = 0

    def begin(self, mode: Mode, external: Sequence[str]) -> None:
        scenario, release = self._scenario, version("sat2c")
        label = scenario.label.encode(errors="backslashreplace").decode()  # a path may be any bytes
        document = names.stored_scenario(scenario)
        manifest = Manifest(
            label, mode, document, protocol_fields(), tuple(external), scenario.reads_newer_columns
        )
        own_format = names.COMPACT_FORMAT if self._cutter else names.RECORDING_FORMAT
        versions = {"format": str(own_format), "protocol": str(PROTOCOL_VERSION), "release": release}
        self._writer.start(f"sat2c {release}", names.METADATA, versions)
        self._attach_files()
        # Last, so that a file which has the manifest has all that it refers to.
        self._writer.attach(0, names.MANIFEST, "application/json", msgspec.json.encode(manifest))
        if not self._cutter:
            self._writer.open_channel(names.WIRE_TOPIC, "msgpack")

    def exchanged(self, exchange: Exchange) -> None:
        time_s, node, step, answer = exchange.time_s, exchange.node, exchange.step_wire, exchange.answer
        self._advance(time_s)
        self.has_steps = True
        restarted, self._restarted = self._restarted, None
        if self._cutter:
            packed = self._cutter.pack_message(step), self._cutter.pack_message(answer.wire)
            self._publish(names.WIRE_TOPIC, CompactExchange(time_s, node, *packed, answer.delay_s, restarted))
        else:
            stored = StoredExchange(time_s, node, step, answer.wire, answer.delay_s, restarted)
            self._writer.add(names.WIRE_TOPIC, self._now_ns, encode(stored))
        self._sampler.exchanged(exchange)

    def restarted(self, kept_state: bool) -> None:
        self._restarted = "with state" if kept_state else "without state"

    def happened(self, event: Event) -> None:
        self._advance(event.time_s)
        self._publish(names.EVENTS_TOPIC, event)
        self._sampler.happened(event)

    def injected(self, injection: Injection) -> None:
        self._advance(injection.time_s)
        self._attach_files()
        name, self._injections = f"{names.INJECTION_PREFIX}{self._injections}.json", self._injections + 1
        self._writer.attach(self._now_ns, name, "application/json", msgspec.json.encode(injection))

    def ended(self, result: Result) -> None:
        self.has_passed = result.passed
        self._advance(result.summary.end_s)
        room_bytes = _COMPACT_PRODUCT_BYTES
        for task, content in self._products.contents.items():
            size_bytes = self._cutter.new_bytes(content) if self._cutter else 0
            if size_bytes <= room_bytes:
                room_bytes -= size_bytes
                self._attach(names.PRODUCT_PREFIX + task, content)
        self._publish(names.RESULT_TOPIC, result)

    def _advance(self, time_s: float) -> None:
        """Move the recording's time on. Positions that are due go first, to keep the file in order."""
        self._sampler.advance(time_s)
        self._now_ns = round(time_s * 1e9)

    def _sampled(self, time_s: float, node: str, record: Record) -> None:
        self._now_ns = round(time_s * 1e9)
        unix_ns = self._start_unix_ns + self._now_ns
        match record:
            case Sample():
                self._publish(names.TELEMETRY_PREFIX + node, record)
            case Position():
                self._publish(names.POSITION_PREFIX + node, foxglove.location_fix(unix_ns, node, record))
            case Notice():
                self._publish(names.LOG_TOPIC, foxglove.log_entry(unix_ns, node, record))

    def _attach_files(self) -> None:
        for name, content in self._scenario.files.contents.items():
            if name not in self._attached:
                self._attached.add(name)
                self._attach(names.FILE_PREFIX + name, content)

    def _attach(self, name: str, content: bytes) -> None:
        if self._cutter:
            packed = msgspec.json.encode(self._cutter.pack_file(content))
            self._writer.attach(self._now_ns, name, "application/json", packed)
        else:
            self._writer.attach(self._now_ns, name, "application/octet-stream", content)

    def _publish(self, topic: str, value: Struct) -> None:
        if topic not in self._writer.channels:
            self._writer.open_channel(topic, "json", schema_for(value))
        self._writer.add(topic, self._now_ns, msgspec.json.encode(value))
