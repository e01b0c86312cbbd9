"""The program of one satellite of a flat-sat."""

import asyncio
import shutil
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from common.flatsat.config import read_node_config
from common.flatsat.program import Options, Program, operate, run_together
from common.node.storage import DiskStorage
from common.node.worker_processor import WorkerProcessor
from common.payload import load_processor
from common.plugins import is_user_code
from common.protocol.messages import Wake
from flight.onboard.computer import FlightComputer
from flight.onboard.flatsat.config import SatelliteNode
from flight.onboard.flatsat.inbox import Inbox
from flight.onboard.flatsat.radio import ContactRadio
from flight.onboard.hardware import Hardware
from flight.onboard.realtime.watchdog import ProcessWatchdog

# This much of the disk is left for plans and routes, without which no data could leave.
_RESERVE_BYTES = 256 * 2**10
_DISK_CHECK_S = 1.0


class _BenchSupply:
    """A `PowerSupply` that always gives the whole budget."""

    def __init__(self, supply_w: float) -> None:
        self._supply_w = supply_w

    def supply_w(self) -> float:
        return self._supply_w

    def charge_j(self) -> None:
        return None


def fly_satellite(options: Options) -> NoReturn:
    """Fly the satellite of a configuration file, until a signal ends the program."""
    operate(read_node_config(options.config, {"agent": SatelliteNode}), options, _fly)


async def _fly(program: Program[SatelliteNode]) -> None:
    """Build a satellite's devices and flight computer, and run them with its inbox until cancelled."""
    config = program.config
    events = program.events
    allow_code = program.options.allow_code
    state = program.subfolder("state")
    radio = ContactRadio(program)
    _check_processor(config.traffic.processor, allow_code)
    # The file is there while the program runs, so one that is left over shows that it was killed.
    running = state / "running"
    was_reset = running.exists()
    async with WorkerProcessor(events.post, allow_code, program.folder / "failed") as processor:
        with ProcessWatchdog() as watchdog:
            hardware = Hardware(
                clock=events,
                radio=radio,
                supply=_BenchSupply(config.agent.power_budget_w),
                processor=processor,
                watchdog=watchdog,
                storage=DiskStorage(state),
                report=program.console.report,
                free_bits=lambda: _free_bits(state),
                max_frame_bytes=config.max_frame_bytes,
            )
            computer = FlightComputer(config.agent, hardware, allow_code)
            with suppress(OSError):  # a full disk must not keep the satellite from sending what it holds
                running.touch()
            computer.start(reset=was_reset)
            inbox = Inbox(program, computer)
            program.console.say("running again" if was_reset else "running")
            try:
                await run_together(
                    events.run(computer.handle),
                    inbox.watch(),
                    radio.announce_changes(),
                    _watch_disk(program, state),
                )
            except asyncio.CancelledError:
                running.unlink(missing_ok=True)
                raise


def _check_processor(name: str, allow_code: bool) -> None:
    """Raise an error at the start if a processor is user code that is not allowed or cannot be loaded.

    The error would otherwise show only once a file had failed on that processor.
    """
    if is_user_code(name):
        load_processor(name, allow_code)


def _free_bits(folder: Path) -> float:
    """Return how much more data the disk has room for. A record needs twice its size while it is replaced."""
    return 8.0 * (max(shutil.disk_usage(folder).free - _RESERVE_BYTES, 0) // 2)


async def _watch_disk(program: Program[SatelliteNode], folder: Path) -> NoReturn:
    """Say when the disk is full. Wake the agent when there is more room, which senders may be waiting for."""
    before_bits = _free_bits(folder)
    while True:
        free_bits = _free_bits(folder)
        if not free_bits:
            program.console.complain(f"the disk of {folder} is full, so custody is refused")
        elif free_bits > 2 * before_bits:
            program.events.post(Wake())
        before_bits = free_bits
        await asyncio.sleep(_DISK_CHECK_S)
