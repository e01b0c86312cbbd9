"""A flat-sat that delivers 50 files over a link that sets and rises, while its programs are killed."""

import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import Row
from tests.sim.runtime.flatsat.bench import blinking, kill_trial

FILES, KILLS_EACH, MEAN_GAP_S = 50, 4, 0.6
TRIALS = {
    "`exact` routing": ["--routing", "exact"],
    "`contact` routing": ["--routing", "contact"],
    "`contact` routing, a relayed planner and 256-byte frames": [
        *("--routing", "contact", "--set", "planner.reach=contacts", "--max-frame-bytes", "256")
    ],
}


def rows() -> Iterator[Row]:
    for seed, (name, flags) in enumerate(TRIALS.items()):
        began_s = time.monotonic()
        with TemporaryDirectory() as folder:
            flatsat = kill_trial(Path(folder), seed, FILES, KILLS_EACH, MEAN_GAP_S, blinking(4, 2), flags)
        once = sum(flatsat.arrived[content] == 1 for content in flatsat.sent)
        job = f"{FILES} files through a flat-sat with {5 * KILLS_EACH} kills, under {name}"
        measured = f"{once} once, in {time.monotonic() - began_s:.0f} s"
        yield Row(job, "each arrives once", measured, flatsat.arrived == flatsat.sent)
