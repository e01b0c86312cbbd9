"""Devices that fly the agent without the harness, on asyncio and the wall clock. See docs/onboard.md."""

from common.node.worker_processor import WorkerProcessor
from flight.onboard.realtime.configuration import read_configuration
from flight.onboard.realtime.radio import UdpRadio
from flight.onboard.realtime.runtime import Runtime, new_task_id
from flight.onboard.realtime.watchdog import ProcessWatchdog

__all__ = ["ProcessWatchdog", "Runtime", "UdpRadio", "WorkerProcessor", "new_task_id", "read_configuration"]
