"""Jobs on a Dask cluster. Its scheduler gives a lost worker's jobs to another."""

import logging
import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib.metadata import version
from itertools import islice
from typing import Any

from common import logs
from common.errors import EmulationError, InputError

_CONNECT_TIMEOUT_S = 5.0
# Enough to keep a large cluster busy, without holding every job in the scheduler's memory.
_MAX_SUBMITTED = 2048


def map_on_cluster(
    function: Callable[[Any], Any], jobs: Sequence[Any], address: str
) -> Generator[Any, None, None]:
    with _quiet_dask(), _connect(address) as client:
        from distributed import KilledWorker

        if not client.nthreads():
            logs.log("warning", "the scheduler has no workers yet; waiting for one", scheduler=address)
        release = version("sat2c")
        # As bytes, or Dask would search each job for tasks of its own.
        futures = (client.submit(_run, release, pickle.dumps((function, job)), pure=False) for job in jobs)
        submitted = deque(islice(futures, _MAX_SUBMITTED))
        while submitted:
            try:
                outcome = submitted.popleft().result()
            except KilledWorker:
                raise EmulationError(f"every worker of {address} that took one job died of it") from None
            except CancelledError:
                raise EmulationError(f"lost the Dask scheduler at {address}") from None
            submitted.extend(islice(futures, 1))
            yield outcome


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Silence Dask's client, which logs tracebacks for failures that we report in one line."""

    def only_when_debugging(_: logging.LogRecord) -> bool:
        return logs.enabled("debug")

    logger = logging.getLogger("distributed.client")
    logger.addFilter(only_when_debugging)
    try:
        yield
    finally:
        logger.removeFilter(only_when_debugging)


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install Sat2C with its extra, as in pip install '.[dask]'"
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    client: Any = distributed.Client
    try:
        return client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there") from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"--scheduler {address}: not an address that Dask can use: {error}") from None


def _run(release: str, call: bytes) -> Any:
    own = version("sat2c")
    if own != release:
        raise InputError(f"a Dask worker has sat2c {own}, and this is {release}; install the same on both")
    function, job = pickle.loads(call)
    return function(job)
