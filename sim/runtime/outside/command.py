"""Running the command that starts someone's agent, and ending it however this process ends."""

import os
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from common.errors import InputError
from common.node.groups import describe_group
from sim.runtime.launch.options import Launch
from sim.runtime.outside.gateway import Gateway

_GRACE_S = 1
_LAST_WORDS_S = 0.05
# A process that is killed runs no code, but its pipes close. The guard reads a process group from one, and
# ends that group if the pipe closes before a second line has come.
_GUARD = f"read group && ! read done && kill -TERM -$group && sleep {_GRACE_S} && kill -KILL -$group"


class Program:
    """A command that flies these `nodes`, run in a process group of its own."""

    def __init__(self, words: Sequence[str], nodes: Sequence[str], gateway: Gateway) -> None:
        self.nodes = nodes
        self._words, self._gateway = words, gateway
        self._life = ExitStack()
        self._start()

    @property
    def is_running(self) -> bool:
        return self.process.poll() is None

    @property
    def has_failed(self) -> bool:
        """Whether it has ended with an error. One that succeeds may have left its agent running elsewhere."""
        return bool(self.process.poll()) and not self._may_exit

    def describe_failure(self) -> str:
        text = f"{describe_group(self.nodes)}: its command ended with status {self.process.returncode}"
        refusal = self._gateway.registry.last_refusal
        return f"{text}; refused: {refusal}" if refusal else text

    def allow_exit(self) -> None:
        """Take no exit for a failure, until the program is started again."""
        self._may_exit = True

    def restart(self) -> None:
        """Kill the program, as a loss of power would, and run its command again. The gateway forgets it."""
        self.allow_exit()
        if self.is_running:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self._life.close()
        self._gateway.serve(_LAST_WORDS_S)
        self._gateway.forget(self.nodes)
        self._gateway.parted.clear()
        self._start()

    def end(self) -> None:
        """End the process group. A program that has said bye gets a moment to exit by itself."""
        with self._life:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(_GRACE_S if self._gateway.parted else 0.0)
            if self.process.returncode != 0:
                self._gateway.forget(self.nodes)  # nobody will be left to say bye to

    def _start(self) -> None:
        self.process = self._life.enter_context(_guarded(self._words))
        self._may_exit = False


@contextmanager
def started_programs(how: Launch, gateway: Gateway) -> Iterator[list[Program]]:
    """Run the command once for each of the gateway's nodes, or once for them all if it has no `{id}`.

    `{id}` and `{endpoint}` are filled in, and `{device}` with a pseudo-terminal that the gateway then serves.
    Programs take the listeners in order, and the last listener takes the rest.
    """
    text, nodes = " ".join(how.command), list(gateway.registry.nodes)
    endpoints = [str(listener.endpoint) for listener in gateway.listeners]
    groups = [[node] for node in nodes] if "{id}" in text else [nodes]
    with ExitStack() as stack:
        programs = []
        for number, group in enumerate(groups):
            endpoint = endpoints[min(number, len(endpoints) - 1)]
            device = gateway.add_terminal() if "{device}" in text else ""
            words = [
                word.replace("{endpoint}", endpoint).replace("{device}", device).replace("{id}", group[0])
                for word in how.command
            ]
            programs.append(Program(words, group, gateway))
            stack.callback(programs[-1].end)
        yield programs


def advice_on(how: Launch) -> str:
    """Return what to add to an error if the command cannot know where to attach."""
    text = " ".join(how.command)
    if not how.command or how.listen or "{endpoint}" in text or "{device}" in text:
        return ""
    return "; the command has no {endpoint} or {device} to tell it where to attach"


@contextmanager
def _guarded(words: Sequence[str]) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a command in a process group that is ended afterwards, even if this process is killed."""
    nowhere = subprocess.DEVNULL
    with subprocess.Popen(
        ["/bin/sh", "-c", _GUARD],
        stdin=subprocess.PIPE,
        stdout=nowhere,
        stderr=nowhere,
        start_new_session=True,
    ) as guard:
        assert guard.stdin
        try:
            process = subprocess.Popen(words, stdin=nowhere, stdout=2, start_new_session=True)
        except OSError as error:
            raise InputError(f"cannot start {words[0]!r}: {error.strerror}") from None
        try:
            os.write(guard.stdin.fileno(), b"%d\n" % process.pid)
            yield process
        finally:
            for number, grace_s in ((signal.SIGTERM, _GRACE_S), (signal.SIGKILL, None)):
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, number)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(grace_s)
            with suppress(BrokenPipeError):
                os.write(guard.stdin.fileno(), b"\n")
