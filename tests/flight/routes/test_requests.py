"""When a satellite asks the planner for routes, and when it stops."""

import pytest

from common.protocol.codec import unpack_frame
from common.protocol.packets import Queued, RouteRequest
from tests.flight.rig import Parts, Satellite, at, scene, schedule, slot, table


def askers(parts, now_s, names):
    """Let some tasks ask, and return those whose requests are sent."""
    step = at(now_s)
    parts.requests.review(step)
    for name in names:
        parts.requests.ask(step, scene(name))
    return "".join(unpack_frame(action.frame).task.id for action in step.actions)


def asking(names, **settings):
    parts = Parts(**settings)
    assert askers(parts, 10, names) == names
    return parts


def queue(parts, now_s, names, **fields):
    for name in names:
        parts.requests.on_queued(at(now_s), Queued(name, 0, **fields))


def test_the_planner_counts_as_silent_once_the_second_request_is_overdue():
    parts = asking("A")
    assert not parts.requests.is_unanswered(at(99), "A")
    assert [askers(parts, now_s, "A") for now_s in (10.9, 11)] == ["", "A"]
    assert [parts.requests.is_unanswered(at(now_s), "A") for now_s in (12.9, 13)] == [False, True]
    parts.requests.pause("A")
    assert not parts.requests.is_unanswered(at(99), "A")
    assert [askers(parts, now_s, "A") for now_s in (11.5, 12.4, 12.5)] == ["A", "", "A"]


def test_after_six_requests_one_task_asks_for_all_until_the_planner_is_heard():
    parts = asking("ABC")
    assert [askers(parts, now_s, "ABC") for now_s in range(20, 80, 10)] == ["ABC"] * 5 + ["A"]
    parts.agenda.take(at(999))
    parts.requests.forget("A")
    assert (parts.agenda.take(at(0)), askers(parts, 80, "BC")) == (["B"], "B")
    parts.requests.on_planner_heard()
    assert askers(parts, 81, "BC") == "C"


@pytest.mark.parametrize(("contacts", "pause_s"), [(None, 600), (table(), 30)])
@pytest.mark.parametrize(("known", "again"), [(True, ""), (False, "B")])
def test_one_queued_task_reminds_the_planner_after_doubling_pauses(contacts, pause_s, known, again):
    parts = asking("AB", table=contacts)
    assert parts.requests.next_reminder_s() is None
    queue(parts, 12, "A")
    queue(parts, 15, "B")
    parts.requests.pause("A")
    assert [askers(parts, now_s, "AB") for now_s in (11.9 + pause_s, 12 + pause_s)] == ["", "A"]
    queue(parts, 13 + pause_s, "A", known=known)
    assert (askers(parts, 14 + pause_s, "AB"), parts.requests.next_reminder_s()) == (again, 12 + 3 * pause_s)


def test_queued_tasks_ask_again_for_a_staged_plan_or_once_another_goes_by_the_table():
    parts = asking("ABCD")
    queue(parts, 10, "ABC")
    parts.requests.on_staged("A")
    parts.requests.on_staged("D")
    assert askers(parts, 10, "ABCD") == "A"
    parts.requests.go_by_table("B")
    assert askers(parts, 10, "ACD") == "C"


@pytest.mark.parametrize(
    ("job_bits", "due_s", "slot_s", "requests"),
    [(800, 13, 74.1, 1), (800, 13, 74, 0), (800, 14, 74.1, 0), (None, 13, 74.1, 0)],
)
def test_a_helpers_own_late_product_asks_if_it_would_wait_over_a_minute(job_bits, due_s, slot_s, requests):
    satellite = Satellite(policy="always-edge").until(10)
    satellite.capture(scene(due_s=due_s))
    helping = schedule(slot("processed", 500), task="other", job_bits=job_bits)
    satellite.plan(helping, schedule(slot("processed", 200, 100), slot("processed", slot_s, 100)))
    assert satellite.until(14).times_s(RouteRequest) == [14] * requests
