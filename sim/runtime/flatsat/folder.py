"""A flat-sat's folder, and the record by which a later start goes on where the last one stopped."""

import os
import secrets
import time
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from common.errors import InputError
from common.protocol.packets import PLANNER
from common.text import file_name_for
from common.versioned import Versioned, read_versioned
from sim.model.mission.mission import Mission
from sim.model.results.output import write_whole, writing

RECORD_FORMAT = 1
ARCHIVE, ARCHIVE_STATE = "archive", "archive-state"

_RECORD = "flatsat.json"
_CONFIG = "config.json"
# The record is touched more often than this, so no program ran later than this after its last change.
_MARGIN_S = 1.0


class Design(Struct, frozen=True):
    """The parts of a scenario on which stored state depends, and which a later start must not change."""

    satellites: list[str]
    stations: list[str]
    routing: str
    reach: str


class Record(Versioned, frozen=True):
    """What a flat-sat keeps from one start to the next. Its nodes have the ports from `first_port` on."""

    name: str
    design: Design
    epoch_unix_s: float
    first_port: int
    has_external_nodes: bool


class FlatSatFolder:
    """Knows where each of a flat-sat's files is, and reads and writes its record."""

    def __init__(self, path: Path, mission: Mission) -> None:
        network, settings = mission.network, mission.settings
        self.path = path
        self.nodes = [PLANNER, *network.names]  # the planner takes longest to start
        self._design = Design(network.satellites, network.stations, settings.routing, settings.planner.reach)
        owners = dict.fromkeys((ARCHIVE, ARCHIVE_STATE, _RECORD), "the flat-sat itself")
        for node in self.nodes:
            owner = owners.setdefault(file_name_for(node), repr(node))
            if owner != repr(node):
                raise mission.scenario.error(
                    (), f"{node!r} needs another name, since {owner} has its folder's"
                )

    def of(self, node: str) -> Path:
        return self.path / file_name_for(node)

    def config_of(self, node: str) -> Path:
        return self.of(node) / _CONFIG

    def make(self) -> None:
        with writing(self.path, "flat-sat"):
            self.path.mkdir(parents=True, exist_ok=True)

    def make_subfolders(self) -> None:
        """Make the folders that users look into, before any program has started."""
        inboxes = [self.of(satellite) / "inbox" for satellite in self._design.satellites]
        for path in (self.path / ARCHIVE, *map(self.of, self.nodes), *inboxes):
            with writing(path, "flat-sat"):
                path.mkdir(exist_ok=True)

    def read_record(self) -> Record | None:
        """Return the record of the last start, or None if there was none. Refuse another flat-sat's."""
        path = self.path / _RECORD
        if not path.exists():
            for config in map(self.config_of, self.nodes):
                if config.exists():
                    raise InputError(f"{config} would be overwritten, and {self.path} has no {_RECORD}")
            return None
        record = read_versioned(path, Record, RECORD_FORMAT, "the record of a flat-sat")
        for field in Design.__struct_fields__:
            if getattr(record.design, field) != getattr(self._design, field):
                raise InputError(
                    f"{self.path} holds a flat-sat that differs from this scenario in its {field}; "
                    "give that one's scenario, or another --dir"
                )
        return record

    def write_record(self, last: Record | None, first_port: int, has_external_nodes: bool) -> Record:
        """Record a start. The scenario's time goes on from where it stopped.

        It has not stopped if nodes run elsewhere, since those keep the epoch that they were given.
        """
        if last is None:
            epoch_unix_s = time.time()
        elif last.has_external_nodes and has_external_nodes:
            epoch_unix_s = last.epoch_unix_s
        else:
            epoch_unix_s = last.epoch_unix_s + max(time.time() - self._last_ran_unix_s(), 0.0)
        name = last.name if last else secrets.token_hex(8)
        record = Record(RECORD_FORMAT, name, self._design, epoch_unix_s, first_port, has_external_nodes)
        write_whole({self.path / _RECORD: as_json(record)}, "record")
        return record

    def note_running(self) -> None:
        """Touch the record, whose time of change tells the next start how far the scenario has come."""
        with suppress(OSError):
            os.utime(self.path / _RECORD)

    def _last_ran_unix_s(self) -> float:
        """Return a time after which no program has stored anything, even one that was started by hand."""
        paths = [self.path / _RECORD, *(self.of(node) / "state" for node in self.nodes)]
        return max(path.stat().st_mtime for path in paths if path.exists()) + _MARGIN_S


def as_json(value: Struct) -> bytes:
    return msgspec.json.format(msgspec.json.encode(value)) + b"\n"
