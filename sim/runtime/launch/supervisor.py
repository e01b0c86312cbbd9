"""The process that forks every node's process from one preloaded image, and outlives none of them.

It takes one JSON object a line on standard input: its settings, then orders to start or kill a worker.
It reports each exit on standard output. When its input ends, because the launcher has finished or has
been killed, it kills the workers and removes the run's folder.
"""

import asyncio
import gc
import json
import os
import select
import shutil
import signal
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from common import logs
from common.cli import tune_process
from common.node.host import NodeHost
from common.node.shell import serve
from common.node.storage import DiskStorage, MemoryStorage
from common.protocol.packets import PLANNER
from common.transport.zmq_link import WorkerLink
from ground.boot import load_planner
from sim.runtime.launch.cores import core_factories
from sim.runtime.launch.lines import LineReader


class Supervisor:
    def __init__(self) -> None:
        self._orders = LineReader(os.dup(0))
        self._reports = os.dup(1)
        # What a user's policy prints or reads must not reach either channel.
        os.dup2(2, 1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        self._lifeline, self._lifeline_end = os.pipe()
        self._signals, self._signals_end = os.pipe()
        os.set_blocking(self._signals_end, False)
        signal.set_wakeup_fd(self._signals_end, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
        self._settings: dict[str, Any] = {}
        self._pids: dict[int, int] = {}

    def run(self) -> None:
        try:
            while not self._orders.ended:
                ready, _, _ = select.select([self._orders.fd, self._signals], [], [])
                if self._signals in ready:
                    os.read(self._signals, 4096)
                    self._reap()
                if self._orders.fd in ready:
                    for order in self._orders.read():
                        self._obey(order)
        except BrokenPipeError:
            pass
        finally:
            for pid in self._pids.values():
                os.kill(pid, signal.SIGKILL)
            for pid in self._pids.values():
                os.waitpid(pid, 0)
            if self._settings:
                shutil.rmtree(self._settings["folder"], ignore_errors=True)

    def _obey(self, order: dict[str, Any]) -> None:
        if "folder" in order:
            self._settings = order
            sys.path[:] = order["path"]
            logs.configure(*order["logs"])
            gc.freeze()  # or each worker's collector would copy the shared pages
        elif "start" in order:
            try:
                pid = os.fork()
            except OSError as error:
                self._report(order["start"], f"could not start: {error.strerror}")
                return
            if pid == 0:
                self._work(order["nodes"])
            self._pids[order["start"]] = pid
        elif order["kill"] in self._pids:
            victim = self._pids.pop(order["kill"])
            os.kill(victim, signal.SIGKILL)
            os.waitpid(victim, 0)

    def _reap(self) -> None:
        """Report each worker that has ended without being killed on order."""
        while self._pids:
            ended_pid, wait_status = os.waitpid(-1, os.WNOHANG)
            if not ended_pid:
                return
            worker = next(worker for worker, pid in self._pids.items() if pid == ended_pid)
            del self._pids[worker]
            status = os.waitstatus_to_exitcode(wait_status)
            cause = (
                f"{signal.strsignal(-status)}, signal {-status}" if status < 0 else f"exit status {status}"
            )
            self._report(worker, f"died ({cause})")

    def _report(self, worker: int, fate: str) -> None:
        os.write(self._reports, json.dumps({"worker": worker, "fate": fate}).encode() + b"\n")

    def _work(self, nodes: list[str]) -> NoReturn:
        """Serve these nodes in a freshly forked worker, and exit."""
        status = 1
        try:
            signal.set_wakeup_fd(-1)
            for number in (signal.SIGCHLD, signal.SIGTERM):
                signal.signal(number, signal.SIG_DFL)
            for fd in (self._orders.fd, self._reports, self._lifeline_end, self._signals, self._signals_end):
                os.close(fd)
            with suppress(OSError):  # Linux shows this name in ps and top
                Path("/proc/self/comm").write_text(f"sat2c:{nodes[0]}", encoding="utf-8")
            if PLANNER in nodes:
                load_planner()  # while the agents are still connecting
            asyncio.run(self._serve(nodes))
            status = 0
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(status)

    def _end_with_supervisor(self) -> NoReturn:
        os.read(self._lifeline, 1)
        os._exit(1)

    async def _serve(self, nodes: list[str]) -> None:
        threading.Thread(target=self._end_with_supervisor, daemon=True).start()
        # Only a process that a fault will kill needs its state to outlive it.
        mortal = not set(nodes).isdisjoint(self._settings["mortal"])
        storage = DiskStorage(Path(self._settings["folder"]), durable=False) if mortal else MemoryStorage()
        host = NodeHost(core_factories(self._settings["allow_code"]), storage)
        await serve(WorkerLink(self._settings["endpoint"]), host, nodes)


if __name__ == "__main__":
    tune_process()
    Supervisor().run()
