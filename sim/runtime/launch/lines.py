"""JSON lines from a pipe, without blocking on half of one."""

import json
import os
from typing import Any


class LineReader:
    def __init__(self, fd: int) -> None:
        self.fd = fd
        self.ended = False
        self._unfinished = b""

    def read(self) -> list[dict[str, Any]]:
        """Return the whole lines that have come. Call this when the pipe is readable."""
        received = os.read(self.fd, 1 << 16)
        self.ended = not received
        *lines, self._unfinished = (self._unfinished + received).split(b"\n")
        return [json.loads(line) for line in lines]
