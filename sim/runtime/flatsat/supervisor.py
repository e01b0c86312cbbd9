"""Keeping a flat-sat's programs running."""

import signal
import subprocess
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Self

from common.backoff import RESTART
from common.errors import InputError
from common.flatsat.console import Console
from common.node.children import child_environment

# A program that has run for this long did not fail as it started.
_STEADY_S = 10.0
_STOP_S = 3.0


class _Child:
    """One node's program, which is running or waits to be started."""

    def __init__(self, command: list[str]) -> None:
        self.command = command
        self.process: subprocess.Popen[bytes] | None = None
        self.start_s = 0.0
        self.early_failures = 0


class Supervisor:
    """Starts each node's command, and starts it again when it ends. Leaving its `with` stops them all.

    The programs are in sessions of their own, so that Ctrl-C reaches only this process. If this process is
    killed outright, the system kills them too.
    """

    def __init__(self, commands: Mapping[str, list[str]], console: Console) -> None:
        self._children = {node: _Child(command) for node, command in commands.items()}
        self._console = console

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        running = [child.process for child in self._children.values() if child.process]
        try:
            for process in running:
                process.terminate()
            give_up_s = time.monotonic() + _STOP_S
            for process in running:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(max(give_up_s - time.monotonic(), 0.0))
        finally:
            for process in running:
                process.kill()
                process.wait()

    def look_after(self) -> None:
        """Notice the programs that have ended, and start those that are due."""
        for node, child in self._children.items():
            if child.process and child.process.poll() is not None:
                self._on_exit(node, child, child.process.returncode)
            if child.process is None and child.start_s <= time.monotonic():
                self._start(node, child)

    def _start(self, node: str, child: _Child) -> None:
        child.start_s = time.monotonic()
        try:
            child.process = subprocess.Popen(
                child.command, stdin=subprocess.DEVNULL, env=child_environment(), start_new_session=True
            )
        except OSError as error:
            self._postpone(node, child, f"could not start: {error.strerror}")

    def _on_exit(self, node: str, child: _Child, status: int) -> None:
        child.process = None
        if status == InputError.exit_status:
            raise InputError(f"{node} cannot run, for the reason that it has printed")
        if status < 0 or time.monotonic() > child.start_s + _STEADY_S:
            child.early_failures = 0
        fate = f"died ({signal.strsignal(-status)})" if status < 0 else f"ended with status {status}"
        self._postpone(node, child, fate)

    def _postpone(self, node: str, child: _Child, fate: str) -> None:
        pause_s = RESTART.pause_s(child.early_failures)
        child.start_s = time.monotonic() + pause_s
        child.early_failures += 1
        self._console.complain(f"{node} {fate}, and starts again in {pause_s:g} s", is_news=True)
