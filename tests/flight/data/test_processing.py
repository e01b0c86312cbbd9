"""The processor's queue: its order, its backlog, its clock and its products."""

import pytest
from pytest import approx

from common.protocol.messages import Pause, Process, Processed
from flight.data.custody import Stage
from tests.flight.rig import THERMAL, Parts, at, job, raw, scene

CANNOT_PAUSE = {"features": ()}
SLOWED = {"frequency_hz": 250.0, "ready_by_s": 30.0}


def queue_of(*jobs, running=None, slots_s={}, **settings):  # noqa: B006
    """Return a queue at 10 s. The job `running` has started then, and the others wait."""
    parts = Parts(*filter(None, [running, *jobs]), **settings)
    queue = parts.processor
    for bundle in parts.custody:
        queue.put(at(10), bundle, slots_s.get(bundle.task.id))
        if running and not queue.running:
            queue.start(at(10), bundle, bundle.frequency_hz)
    return queue


def test_jobs_go_by_the_ends_of_their_slots_and_then_by_urgency():
    jobs = [job(scene(name, due_s)) for name, due_s in zip("ABCDEF", (90, 80, 999, 999, 999, 9), strict=True)]
    queue = queue_of(*jobs, slots_s={"C": (5, 40), "D": (10, 30), "F": (11, 20)})
    queue.put_unplanned(at(10), jobs[4])
    order = ""
    while first := queue.first():
        order += first.task.id
        queue.forget(first.task.id)
    assert (order, queue.backlog_s(at(10)), queue.is_idle(), queue.has_any_slot()) == ("EDCBA", 0, True, True)


@pytest.mark.parametrize(
    ("fields", "put", "slot_s", "pauses"),
    [
        ({}, scene("new", 999), None, True),
        ({}, scene("new", 1001), None, False),
        (SLOWED, scene("new", 1001), None, True),
        ({}, scene("new", 999), (13, 50), False),
        ({}, scene(), (13, 50), True),
        ({}, scene(), (12, 50), False),
        (SLOWED, scene(), (12, 50), True),
    ],
)
def test_a_job_is_paused_once_for_a_better_job_or_a_changed_slot(fields, put, slot_s, pauses):
    queue, step = queue_of(running=job(scene(), **fields)), at(12)
    queue.put(step, queue.running if put.id == "T" else job(put), slot_s)
    assert step.actions == [Pause()] * pauses
    queue.pause(step)
    assert step.actions == [Pause()]


@pytest.mark.parametrize(("settings", "backlog_s"), [({}, 2.5 + 3 + 4), (CANNOT_PAUSE, 2.5 + 3 + 16)])
def test_the_backlog_counts_what_is_left_and_a_slowed_job_at_the_clock_that_it_will_have(settings, backlog_s):
    waiting = job(scene("A"), processed_bits=200), job(scene("B"), **SLOWED), job(scene("gone"))
    queue = queue_of(*waiting, running=job(scene(), processed_bits=100), **settings)
    queue.discard("gone")
    assert (queue.backlog_s(at(11)), queue.backlog_bits(at(11))) == approx((backlog_s, 200 * backlog_s))
    assert queue.backlog_s(at(99)) == approx(backlog_s - 2.5)
    assert (queue.ready_in_s(at(11), queue.running), queue.power_w) == approx((2.5, 20))


def test_only_unplanned_jobs_are_reported_as_unplanned_work():
    jobs = job(scene("A"), processed_bits=200), job(scene("B")), job(scene("C"), bits=100)
    queue = queue_of(*jobs, slots_s={"B": (5, 20)})
    assert queue.unplanned_s(at(10)) == 0
    queue.put_unplanned(at(10), jobs[0])
    queue.put_unplanned(at(10), jobs[2])
    assert queue.unplanned_s(at(10)) == 3.5


@pytest.mark.parametrize(
    ("due_s", "settings", "temperature_c", "wait_s"),
    [
        (899, {}, None, 0),
        (900, {}, 50, 7),
        (899, CANNOT_PAUSE, None, 7),
        (899, {"slots_s": {"A": (5, 50)}}, None, 7),
        (900, {"thermal": THERMAL}, 50, 7 + (7 + 2)),
    ],
)
def test_a_new_job_waits_for_the_backlog_and_heat(due_s, settings, temperature_c, wait_s):
    queue = queue_of(job(scene("A", 900)), running=job(scene()), **settings)
    assert queue.wait_s(at(11, temperature_c=temperature_c), scene("new", due_s), 400) == approx(wait_s)


@pytest.mark.parametrize(
    ("now_s", "settings", "frequency_hz"),
    [
        (-20, {}, 250),
        (14, {}, 500),
        (23, {}, 1000),
        (23, CANNOT_PAUSE, 250),
        (14, {"slots_s": {"T": (5, 24)}}, 400 / 0.999),
    ],
)
def test_a_slowed_job_speeds_up_for_the_whole_queue_or_for_its_own_slot(now_s, settings, frequency_hz):
    slowed = job(scene(), **SLOWED)
    queue = queue_of(slowed, job(scene("A")), **settings)
    assert queue.frequency_hz(at(now_s), slowed) == approx(frequency_hz)


@pytest.mark.parametrize(
    ("fields", "now_s", "airtime_s", "other_due_s", "gives_way"),
    [
        ({}, 10, 18, 99, True),
        ({}, 10, 18.1, 99, False),
        ({}, 10, 18.1, 49, True),
        ({}, 45.5, 3, 99, False),
        ({}, 46, 3, 99, True),
        (SLOWED, 10, 8.1, 99, False),
    ],
)
def test_an_urgent_job_gives_way_only_with_slack(fields, now_s, airtime_s, other_due_s, gives_way):
    own, other = job(scene(due_s=50), **fields), raw(scene("other", other_due_s))
    assert queue_of(own).yields_to(at(now_s), own, other, airtime_s) == gives_way
    assert not queue_of(own, **CANNOT_PAUSE).yields_to(at(now_s), own, other, airtime_s)


def test_a_paused_job_goes_on_where_it_was_and_its_product_frees_its_slot():
    parts, step = Parts(job(scene(), processed_bits=100)), at(0)
    queue = parts.processor
    for done_bits in (300, 400):
        queue.put(step, parts.custody.job_of("T"), (0, 9))
        queue.start(step, queue.first(), 500)
        queue.on_processed(step, Processed("another"))
        assert queue.has_any_slot() and not queue.is_idle()
        queue.on_processed(step, Processed("T", done_bits))
    assert step.actions == [Process("T", 700, 500), Process("T", 400, 500)]
    (product,) = parts.custody
    assert (product.stage, product.bits, product.frequency_hz) == (Stage.READY, 200, 500)
    assert (queue.power_w, queue.has_any_slot()) == (0, False)
