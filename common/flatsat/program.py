"""What every program of a flat-sat does around its core: starting, keeping its links, and stopping."""

import asyncio
import os
import signal
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, Generic, NamedTuple, NoReturn

from common.errors import InputError
from common.flatsat.config import C, check_exposure, read_node_config
from common.flatsat.console import Console
from common.flatsat.links import Links
from common.flatsat.lock import claimed
from common.flatsat.windows import Windows
from common.node.event_loop import EventLoop
from common.transport.keys import NodeKey, read_key_file

_RENEWAL_CHECK_S = 60.0


class Options(NamedTuple):
    """The flags of a program: its configuration file, and what the user allows it."""

    config: Path
    key: Path | None
    insecure: bool
    allow_code: bool


class Program(Generic[C]):
    """A running program's configuration, clock, console and links. Its files are beside its configuration."""

    def __init__(self, config: C, options: Options, key: NodeKey | None) -> None:
        self.config = config
        self.options = options
        self.folder = options.config.parent
        self.events = EventLoop(config.epoch_unix_s)
        self.console = Console(config.name, self.events.now_s)
        self.links = Links(config, key, self.events, self.console)

    def subfolder(self, name: str) -> Path:
        """Return a folder by its path from the configuration's, and make it if it is not there."""
        path = Path(os.path.normpath(self.folder / name))  # ".." is the flat-sat's folder, even from a link
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot make this folder: {error.strerror}") from None
        return path

    async def renew_windows(self) -> NoReturn:
        """Read the configuration again as its windows run out, since `sat2c flatsat` extends them."""
        until_s = self.config.windows_until_s
        while True:
            if until_s is None or self.events.now_s() < until_s - 2 * _RENEWAL_CHECK_S:
                await asyncio.sleep(_RENEWAL_CHECK_S)
                continue
            try:
                config = read_node_config(self.options.config, {self.config.own.role: type(self.config)})
            except InputError as error:
                self.console.complain(str(error))
            else:
                if config.windows_until_s != until_s:
                    self.links.windows, until_s = Windows(config.windows), config.windows_until_s
                    continue
                self.console.complain(
                    f"the links in {self.options.config} end at {until_s:,.0f} s; "
                    "replace it with the one that `sat2c flatsat` has written since"
                )
            await asyncio.sleep(_RENEWAL_CHECK_S)


def operate(config: C, options: Options, work: Callable[[Program[C]], Coroutine[Any, Any, None]]) -> NoReturn:
    """Run a node's `work` until a signal ends the program, which then exits as the shell would report."""
    check_exposure(config.nodes, options.insecure)
    key = _read_key(config.own.public_key, options)
    with claimed(options.config.parent, f"{config.name} is running already"):
        ending = asyncio.run(_operate(config, options, key, work))
    raise SystemExit(128 + ending)


async def _operate(
    config: C, options: Options, key: NodeKey | None, work: Callable[[Program[C]], Coroutine[Any, Any, None]]
) -> int:
    """Return the number of the signal that has ended the work."""
    loop, program = asyncio.get_running_loop(), Program(config, options, key)
    ended, endings = asyncio.Event(), list[int]()

    def end(number: int) -> None:
        endings.append(number)
        ended.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, end, number)
    with program.console:
        async with program.links.open():
            await run_together(work(program), program.links.receive(), program.renew_windows(), ended.wait())
        if program.links.dropped:
            program.console.say(f"dropped {program.links.dropped:,} damaged or foreign datagrams in all")
    return endings[0]


async def run_together(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Run coroutines until one of them ends, then cancel the others. An error is raised as it is."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome


def _read_key(public_key: str | None, options: Options) -> NodeKey | None:
    if public_key is None:
        if options.key:
            raise InputError(f"{options.config}: its flat-sat runs without --keys, so it takes no --key")
        return None
    if options.key is None:
        raise InputError(f"{options.config}: its flat-sat runs with --keys, so give this node's with --key")
    key = read_key_file(options.key, NodeKey, "a node's key")
    if key.public_key != public_key:
        raise InputError(f"{options.key}: it is not the key that {options.config} gives for this node")
    return key
