"""Which tasks a full store drops for a new one."""

import pytest

from flight.data.eviction import evictions_for
from tests.flight.rig import Parts, job, raw, scene

SPLIT = scene("split", size_bits=1600, priority=1.5)
# These take 5,600 bits, which leaves 400 of the store free.
HELD = [
    raw(scene("equal", priority=2)),
    raw(scene("later", 900)),
    raw(scene("sooner", 800)),
    raw(SPLIT, bits=1000),
    job(SPLIT, bits=600),
    raw(scene("late", 5, priority=9)),
    raw(scene("pinned", priority=0.1)),
]


@pytest.mark.parametrize(("bits", "count"), [(400, 0), (401, 1), (1200, 1), (2801, 3), (4400, 4), (4401, 0)])
def test_late_tasks_go_first_and_then_the_least_valuable_but_only_if_that_makes_room(bits, count):
    new, custody = scene("new", size_bits=bits, priority=2), Parts(*HELD, storage_bits=6000).custody
    reports = evictions_for(new, custody, lambda task: task.id == "late", lambda task: task == "pinned")
    assert [report.task for report in reports] == ["late", "split", "sooner", "later"][:count]
    assert all(one.reason.endswith("it was late" if one.task == "late" else "below 2") for one in reports)
