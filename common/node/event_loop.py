"""The wall clock and the queue of events of a node that runs without the harness."""

import asyncio
import time
from collections.abc import Callable
from typing import NoReturn

from common.node.work import DeviceEvent
from common.protocol.messages import Wake


class EventLoop:
    """A clock that counts from `epoch_unix_s`, and one queue of events. Make it inside a running loop.

    It reads the system's date only once, so that setting the date does not disturb a timer.
    """

    def __init__(self, epoch_unix_s: float) -> None:
        self._loop = asyncio.get_running_loop()
        self._offset_s = time.time() - epoch_unix_s - self._loop.time()
        self._events: asyncio.Queue[DeviceEvent] = asyncio.Queue()
        self._alarm: asyncio.TimerHandle | None = None

    def now_s(self) -> float:
        return self._loop.time() + self._offset_s

    def call_at(self, time_s: float, callback: Callable[[], object]) -> asyncio.TimerHandle:
        """Call a function once this clock shows that time."""
        return self._loop.call_at(time_s - self._offset_s, callback)

    def set_alarm(self, time_s: float | None) -> None:
        """Queue a `Wake` at that time, in place of any earlier alarm. None clears the alarm."""
        if self._alarm:
            self._alarm.cancel()
        self._alarm = None if time_s is None else self.call_at(time_s, lambda: self.post(Wake()))

    def post(self, event: DeviceEvent) -> None:
        """Queue a device's event. Another thread must call this through the loop's `call_soon_threadsafe`."""
        self._events.put_nowait(event)

    async def run(self, handle: Callable[[DeviceEvent], None]) -> NoReturn:
        """Hand over each event in turn, until cancelled or until `handle` raises.

        Devices run only once the queue is empty. So the queue stays short, and a flood waits in its socket.
        """
        try:
            while True:
                handle(await self._events.get())
        finally:
            self.set_alarm(None)
