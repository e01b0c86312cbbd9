"""How often Python's garbage collector runs."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# A run makes many objects and few cycles, so at Python's default the collector mostly works in vain.
# It looks at the new objects once there are 20,000, and at the older ones once in 50 of those times.
THRESHOLDS = (20_000, 50)


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Collect garbage as seldom as our own programs do, and then give a user's process its setting back."""
    before = gc.get_threshold()
    if not 0 < before[0] < THRESHOLDS[0]:  # zero turns the collector off
        yield
        return
    gc.set_threshold(*THRESHOLDS)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def collect_recent() -> None:
    """Free a short run that has just ended.

    This is the cheapest moment: none of its objects is still in use, and the next run can reuse their memory.
    """
    gc.collect(generation=1)
