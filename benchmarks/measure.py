"""What every benchmark shares: its rows, and how it times things."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

SAT2C = str(Path(sys.executable).with_name("sat2c"))


class Row(NamedTuple):
    """`met` is None where the job could not run, and `measured` then says why."""

    job: str
    target: str
    measured: str
    met: bool | None


def median_s(work: Callable[[], object], repeats: int = 5) -> float:
    times_s = []
    for _ in range(repeats):
        began_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - began_s)
    return median(times_s)


def command_s(*arguments: str, repeats: int = 3) -> float:
    """From the start of `sat2c` to its exit."""
    return median_s(lambda: subprocess.run([SAT2C, *arguments], check=True, capture_output=True), repeats)


def walker(planes: int, per_plane: int, tasks: int) -> dict[str, Any]:
    """A scenario on a delta constellation like Starlink's first shell."""
    shell = {"pattern": "delta", "altitude_km": 550, "inclination_deg": 53, "phasing": 1}
    return {"constellation": shell | {"planes": planes, "per_plane": per_plane}, "traffic": {"count": tasks}}
