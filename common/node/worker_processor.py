"""A processor that runs each job in a new process, so that its node goes on and a crash costs one task."""

import asyncio
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE
from typing import Self

from common import logs
from common.node import worker
from common.node.children import child_command, child_environment
from common.node.storage import flush_folder, replace_file
from common.node.throttled import ThrottledWarning
from common.node.work import Failed, Finished, Work
from common.text import file_name_for

# A worker that is ended by one of these signals has not failed, so its job is started again.
_ENDINGS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_ENDED_STATUSES = {-number for number in _ENDINGS} | {128 + number for number in _ENDINGS}
_ATTEMPTS = 5
_RETRY_WRITE_S = 2.0


class WorkerProcessor:
    """A `PayloadProcessor` that works as fast as the computer does. Leaving its `async with` ends any work.

    With a `failed_folder`, it puts the file of a job that fails there, before it raises `Failed`.
    """

    def __init__(
        self,
        post: Callable[[Finished | Failed], None],
        allow_code: bool = False,
        failed_folder: Path | None = None,
    ) -> None:
        self._post = post
        self._flags = [worker.ALLOW_CODE] if allow_code else []
        self._failed_folder = failed_folder
        self._jobs: set[asyncio.Task[None]] = set()
        self._cores = asyncio.Semaphore(max(os.cpu_count() or 1, 2))
        self._unkept = ThrottledWarning(
            "cannot keep the file of a failed job, which therefore stays in custody"
        )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for job in self._jobs:
            job.cancel()
        await asyncio.gather(*self._jobs, return_exceptions=True)

    def process_payload(self, work: Work) -> None:
        job = asyncio.create_task(self._work(work))
        self._jobs.add(job)
        job.add_done_callback(self._jobs.discard)

    async def _work(self, work: Work) -> None:
        if not work.payload:
            self._post(Finished(work.task, b""))
            return
        async with self._cores:
            outcome = await self._outcome(work)
        if isinstance(outcome, Failed) and self._failed_folder:
            path = self._failed_folder / file_name_for(work.task)
            await self._keep(path, work.payload)
            outcome = Failed(work.task, f"{outcome.reason}; its file is now {path}")
        self._post(outcome)

    async def _outcome(self, work: Work) -> Finished | Failed:
        for _ in range(_ATTEMPTS):
            try:
                status, output = await self._run_worker(work)
            except (OSError, ValueError) as error:
                return Failed(work.task, f"the processor {work.processor!r} did not start: {error}")
            if status not in _ENDED_STATUSES:
                break
        # The status alone would take a processor that ends its process quietly for one with no product.
        if status == 0 and output.startswith(worker.PRODUCT):
            return Finished(work.task, output.removeprefix(worker.PRODUCT))
        if status == 0 and output.startswith(worker.FAILURE):
            return Failed(work.task, output.removeprefix(worker.FAILURE).decode(errors="replace"))
        return Failed(work.task, f"the processor {work.processor!r} died, with status {status}")

    async def _run_worker(self, work: Work) -> tuple[int | None, bytes]:
        """Give a job's file to a new process, and return that one's exit status and output."""
        command = child_command(worker.__name__, work.processor, *logs.settings(), *self._flags)
        child = await asyncio.create_subprocess_exec(
            *command, stdin=PIPE, stdout=PIPE, env=child_environment()
        )
        try:
            output, _ = await child.communicate(work.payload)
        except asyncio.CancelledError:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()
            raise
        return child.returncode, output

    async def _keep(self, path: Path, content: bytes) -> None:
        """Write a file, however long that takes on a full disk."""
        while True:
            try:
                path.parent.mkdir(exist_ok=True)
                replace_file(path, content)
                flush_folder(path.parent)
                return
            except OSError as error:
                self._unkept.add(f"{path}: {error.strerror}")
                await asyncio.sleep(_RETRY_WRITE_S)
