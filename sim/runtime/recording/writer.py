"""An MCAP file on its way to disk."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mcap.writer import Writer

from sim.runtime.recording.destination import Destination

_FLUSH_EVERY_S = 0.25


class FlushingWriter:
    """Writes an MCAP file. A thread flushes it, so that the last steps reach the disk even in a hang."""

    def __init__(self, destination: Destination, chunk_bytes: int) -> None:
        self._destination = destination
        self._writer = Writer(destination.file, chunk_size=chunk_bytes, enable_data_crcs=True)
        self._schemas: dict[tuple[str, bytes], int] = {}
        self._lock = threading.Lock()
        self._failure: OSError | None = None
        self._closing = threading.Event()
        self.channels: dict[str, int] = {}
        self.size_bytes = 0

    def start(self, library: str, name: str, metadata: dict[str, str]) -> None:
        with self._writing() as writer:
            writer.start(library=library)
            writer.add_metadata(name, metadata)
        threading.Thread(target=self._keep_flushing, name="recorder", daemon=True).start()

    def attach(self, time_ns: int, name: str, media_type: str, content: bytes) -> None:
        """Write an attachment after every message so far, and so after whatever it refers to."""
        with self._writing() as writer:
            writer.flush()  # type: ignore[no-untyped-call]
            writer.add_attachment(time_ns, time_ns, name, media_type, content)

    def open_channel(self, topic: str, encoding: str, json_schema: tuple[str, bytes] | None = None) -> None:
        """Register a topic. `json_schema` is a schema's name and its document."""
        with self._writing() as writer:
            if json_schema and json_schema not in self._schemas:
                name, document = json_schema
                self._schemas[json_schema] = writer.register_schema(name, "jsonschema", document)
            schema_id = self._schemas[json_schema] if json_schema else 0
            self.channels[topic] = writer.register_channel(topic, encoding, schema_id)

    def add(self, topic: str, time_ns: int, message: bytes) -> None:
        with self._writing() as writer:
            writer.add_message(self.channels[topic], time_ns, message, time_ns)

    def finish(self, is_accepted: bool) -> None:
        with self._writing():
            self._close()
            if is_accepted:
                self._destination.accept()
            else:
                self._destination.set_aside()

    def abandon(self, is_worth_keeping: bool) -> None:
        """Leave what there is as a valid file, if that can still be done."""
        with self._lock, suppress(OSError):
            if not self._closing.is_set():
                self._close()
        if is_worth_keeping:
            self._destination.set_aside()
        else:
            self._destination.discard()

    def _close(self) -> None:
        self._closing.set()
        with self._destination.file as file:
            if not self._failure:
                self._writer.finish()  # type: ignore[no-untyped-call]
                file.flush()
                os.fsync(file.fileno())
                self.size_bytes = file.tell()

    @contextmanager
    def _writing(self) -> Iterator[Writer]:
        """Lend the writer under the lock. After one failure of the disk, every later write raises too."""
        with self._lock:
            if self._failure is None:
                try:
                    yield self._writer
                    return
                except OSError as error:
                    self._failure = error
                except BaseException:
                    # An interrupt may have split a record. Left unclosed, the file reads as cut there.
                    self._closing.set()
                    raise
            raise self._destination.error(self._failure)

    def _keep_flushing(self) -> None:
        while not self._closing.wait(_FLUSH_EVERY_S):
            with self._lock:
                if self._closing.is_set() or self._failure:
                    return
                try:
                    self._writer.flush()  # type: ignore[no-untyped-call]
                except OSError as error:
                    self._failure = error
