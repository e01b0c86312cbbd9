"""A satellite's clock and queue of events, and the instrument's way into that queue."""

import re
import secrets
from collections.abc import Iterator

from common.errors import InputError
from common.limits import CHUNK_BYTES, MAX_FILE_BYTES, MAX_NAME_CHARS
from common.node.event_loop import EventLoop
from common.protocol.messages import Capture, NewTask
from common.protocol.packets import Task

_RANDOM_BYTES = 6
_SATELLITE_BYTES = 30


class Runtime(EventLoop):
    """A `Clock` that counts from `epoch_unix_s`, and the queue of events. Make it inside a running loop."""

    def capture(self, task: Task, content: bytes = b"") -> None:
        """Queue a new task from the instrument, with its file if it has one."""
        if len(content) > MAX_FILE_BYTES:
            raise InputError(f"the file of {task.id} is over the limit of {MAX_FILE_BYTES // 2**20} MiB")
        for event in capture_events(task, content):
            self.post(event)


def capture_events(task: Task, content: bytes) -> Iterator[Capture | NewTask]:
    """Yield the events that give an agent a new task and its file."""
    for start in range(0, len(content), CHUNK_BYTES):
        yield Capture(task.id, content[start : start + CHUNK_BYTES])
    yield NewTask(task)


def new_task_id(satellite: str, label: str = "") -> str:
    """Return an id that no other task has, on any satellite or after any reset. It is a valid file name.

    It has the satellite's name, 48 random bits, and as much of the end of `label` as fits. A counter would
    start again on a satellite that has lost its storage.
    """
    start = _plain(satellite).lstrip(b".-")[:_SATELLITE_BYTES].decode(errors="ignore")
    unique = f"{start}-{secrets.token_hex(_RANDOM_BYTES)}"
    room_bytes = MAX_NAME_CHARS - len(unique.encode()) - 1
    end = _plain(label)[-room_bytes:].decode(errors="ignore")
    return f"{unique}-{end}" if end else unique


def _plain(text: str) -> bytes:
    """Return text as bytes, with an underscore for each character that is unsafe in a file name."""
    return re.sub(r"[^\w.+-]", "_", text).encode()
