"""Opening a recording. That imports no code which it names."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from mcap.records import Attachment, Channel, McapRecord, Message, Metadata

from common.errors import InputError, ProtocolError
from common.limits import MAX_FILE_BYTES, MAX_PRODUCT_BYTES
from common.protocol.codec import decode_as
from common.protocol.messages import PROTOCOL_VERSION, Boot, Step
from common.protocol.packets import PLANNER
from ground.network.spec import Catalogue
from sim.model.mission.injection import Injection
from sim.model.mission.mission import Mission
from sim.model.mission.resolve import resolve_mission
from sim.model.results.model import Result
from sim.model.scenario.load import Files, Scenario, build_scenario
from sim.runtime.recording import format as names
from sim.runtime.recording.container import MAGIC, CutError, DamageError, read_records
from sim.runtime.recording.format import COMPACT_FORMAT, CompactExchange, Manifest, StoredExchange
from sim.runtime.recording.pieces import Joiner, Packed, Piece
from sim.runtime.recording.playback import play_back

# The keys of a scenario that shape its catalogue of satellites.
_CATALOGUE_KEYS = ("constellation", "relays", "start", "duration_s")

Part = TypeVar("Part")


class _Declarations(msgspec.Struct):
    declared: dict[str, tuple[str, ...]] = {}


class _Orbits(msgspec.Struct):
    catalogue: Catalogue | None = None


class _Network(msgspec.Struct):
    network: _Orbits


class Recording:
    """A recording that is open for reading. Opening checks the whole file, and `exchanges` streams its steps.

    A recording is `cut` if its run or its file ended early. `end_s` is the time of its last step.
    `products` holds the products that were small enough to keep, by task.
    `stepped` has the nodes that got any step.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.format = 0
        self.release = ""
        self.cut = False
        self.steps = 0
        self.end_s = 0.0
        self.stepped: set[str] = set()
        self._with_outside_effects: dict[str, None] = {}
        self.result_json: bytes | None = None
        self._joiner = Joiner()
        attachments: dict[str, bytes] = {}
        try:
            for topic, record in self._records():
                if isinstance(record, Attachment):
                    attachments[record.name] = self._content(record)
                elif isinstance(record, Message) and topic == names.PIECES_TOPIC:
                    with self._reading(f"a message on {topic}"):
                        self._joiner.add(msgspec.json.decode(record.data, type=Piece))
                elif isinstance(record, Message) and topic == names.WIRE_TOPIC:
                    exchange = self._stored_exchange(record)
                    self.steps, self.end_s = self.steps + 1, exchange.time_s
                    self.stepped.add(exchange.node)
                    if exchange.delay_s > 0 or exchange.restarted is not None:
                        self._with_outside_effects[exchange.node] = None
                elif isinstance(record, Message) and topic == names.RESULT_TOPIC:
                    self.result_json = record.data
        except CutError:
            self.cut = True
        self.cut |= self.result_json is None
        if names.MANIFEST not in attachments:
            raise InputError(f"{self.path}: the recording is cut before the end of its scenario")
        with self._reading(names.MANIFEST):
            self.manifest = msgspec.json.decode(attachments[names.MANIFEST], type=Manifest)
        with self._reading("what was injected"):
            injected = _under(names.INJECTION_PREFIX, attachments).values()
            self._injections = [msgspec.json.decode(one, type=Injection) for one in injected]
        self._files = _under(names.FILE_PREFIX, attachments)
        self.products = _under(names.PRODUCT_PREFIX, attachments)

    @property
    def has_outside_effects(self) -> bool:
        """Whether an outside program took time to answer, or was started again."""
        return bool(self._with_outside_effects)

    def external(self) -> list[str]:
        """Return the nodes that outside programs flew. An older recording shows only those that stood out."""
        return list(self.manifest.external or {**self.declared(), **self._with_outside_effects})

    def scenario(self, overrides: Mapping[str, Any] | None = None, allow_code: bool = False) -> Scenario:
        document, files = self.manifest.scenario, Files(None, dict(self._files))
        scenario = build_scenario(str(self.path), document, files, overrides, allow_code)
        if self.manifest.reads_newer_columns:
            return scenario
        return dataclasses.replace(scenario, reads_newer_columns=False, catalogue=self._catalogue(scenario))

    def _catalogue(self, scenario: Scenario) -> Catalogue | None:
        """Return the satellites that the run flew, unless the scenario's overrides may have changed them."""
        constellation = scenario.settings.constellation
        if not (constellation and constellation.elements):
            return None
        if any(key[0] in _CATALOGUE_KEYS for key in scenario.overridden if key):
            return None
        config = self._planner_config(_Network)
        return config.network.catalogue if config else None

    def mission(self, scenario: Scenario) -> Mission:
        """Resolve a scenario, with what was injected into the run and what its outside agents declared."""
        mission = replace(resolve_mission(scenario), declared=self.declared())
        for injection in self._injections:
            mission = mission.with_injection(injection)
        return mission

    def stored_result(self) -> Result | None:
        """Return the result that the run itself claimed, if it came to its end."""
        with self._reading("its result"):
            return None if self.result_json is None else msgspec.json.decode(self.result_json, type=Result)

    def result(self, allow_code: bool = False) -> Result:
        """Return the run's result. A cut recording has none, so its answers are played into the harness.

        Only that needs `allow_code`, and only where the scenario names code.
        """
        with suppress(InputError):  # it may lack a field that results have gained since
            if stored := self.stored_result():
                return stored
        mission = self.mission(self.scenario(allow_code=allow_code))
        if "changed" not in self.manifest.fields:  # its nodes had none of the optional parts
            mission = replace(mission, declared=dict.fromkeys([PLANNER, *mission.network.satellites], ()))
        until_s = self.end_s if self.result_json is None else None
        result, products = play_back(mission, self.exchanges(), self.manifest.mode, until_s)
        self.products = products | self.products
        return msgspec.structs.replace(result, scenario=self.manifest.label)

    def declared(self) -> dict[str, tuple[str, ...]]:
        """Return the features of each outside agent that lacked any, as the planner's boot has them."""
        config = self._planner_config(_Declarations)
        return config.declared if config else {}

    def _planner_config(self, part: type[Part]) -> Part | None:
        """Return a part of the configuration in the planner's boot, which is a run's first step."""
        with self._reading("the planner's boot"):
            for exchange in islice(self.exchanges(), 1):
                boot = decode_as(Step, exchange.step).event
                if isinstance(boot, Boot):
                    return decode_as(part, boot.config)
        return None

    def exchanges(self) -> Iterator[StoredExchange]:
        """Yield every node's steps and replies, in the order of the run."""
        with suppress(CutError):
            left = self.steps  # a run may still be adding to the file
            for topic, record in self._records():
                if not left:
                    return
                if isinstance(record, Message) and topic == names.WIRE_TOPIC:
                    left -= 1
                    yield self._exchange(record)

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{self.path}: the recording is damaged: {cause}")

    def _stored_exchange(self, message: Message) -> StoredExchange | CompactExchange:
        """Decode and check an exchange, without joining its pieces."""
        with self._reading(f"a message on {names.WIRE_TOPIC}"):
            if self.format < COMPACT_FORMAT:
                return decode_as(StoredExchange, message.data)
            stored = msgspec.json.decode(message.data, type=CompactExchange)
            self._joiner.check(stored.step)
            self._joiner.check(stored.reply)
            return stored

    def _exchange(self, message: Message) -> StoredExchange:
        stored = self._stored_exchange(message)
        if isinstance(stored, StoredExchange):
            return stored
        step, reply = self._joiner.join(stored.step), self._joiner.join(stored.reply)
        return StoredExchange(stored.time_s, stored.node, step, reply, stored.delay_s, stored.restarted)

    def _content(self, attachment: Attachment) -> bytes:
        is_file = attachment.name.startswith((names.FILE_PREFIX, names.PRODUCT_PREFIX))
        if self.format < COMPACT_FORMAT or not is_file:
            return attachment.data
        limit_bytes = MAX_FILE_BYTES if attachment.name.startswith(names.FILE_PREFIX) else MAX_PRODUCT_BYTES
        with self._reading(attachment.name):
            return self._joiner.join_file(msgspec.json.decode(attachment.data, type=Packed), limit_bytes)

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except (ProtocolError, ValueError, RecursionError) as error:
            raise self.damaged(f"{what}: {error}") from None

    def _records(self) -> Iterator[tuple[str, McapRecord]]:
        """Yield each record, with its topic if it is a message."""
        topics: dict[int, str] = {}
        try:
            with self.path.open("rb") as file:
                start = file.read(len(MAGIC))
                if start != MAGIC:
                    cause = "not an MCAP file" if start else "empty"
                    raise InputError(f"{self.path}: not a recording: it is {cause}")
                records = read_records(file)
                self._check_versions(next(records, None))
                for record in records:
                    if isinstance(record, Channel):
                        topics[record.id] = record.topic
                    yield topics.get(record.channel_id, "") if isinstance(record, Message) else "", record
        except OSError as error:
            raise InputError(f"{self.path}: cannot read it: {error.strerror or error}") from None
        except DamageError as error:
            raise self.damaged(str(error)) from None

    def _check_versions(self, first: McapRecord | None) -> None:
        if not (isinstance(first, Metadata) and first.name == names.METADATA):
            raise InputError(f"{self.path}: not a recording: it is an MCAP file that Sat2C did not write")
        for key, newest in (("format", COMPACT_FORMAT), ("protocol", PROTOCOL_VERSION)):
            found = first.metadata.get(key, "")
            if not (found.isdecimal() and len(found) < 10):
                raise self.damaged(f"its {key} version is {found!r}")
            if int(found) > newest:
                release = first.metadata.get("release", "of an unknown release")
                raise InputError(
                    f"{self.path}: the recording has {key} {found}, from Sat2C {release}, which is newer "
                    f"than this release reads ({key} {newest}); upgrade Sat2C"
                )
        self.format, self.release = int(first.metadata["format"]), first.metadata.get("release", "")


def _under(prefix: str, attachments: Mapping[str, bytes]) -> dict[str, bytes]:
    return {name.removeprefix(prefix): data for name, data in attachments.items() if name.startswith(prefix)}
