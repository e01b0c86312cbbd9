"""What a source's policy is told of a task, and what the agent makes of its choice."""

import pytest
from msgspec.structs import replace
from pytest import approx

from common.protocol.messages import Option, Process
from common.protocol.packets import Data, Help, Route, RouteRequest
from flight.policies.base import Policy
from tests.flight.rig import FOREVER_S, Satellite, hop, quote, scene, schedule, slot

DIRECT = Route("T", 1, FOREVER_S, (hop(),))


def deciding(*routes):
    """Return a satellite that has got some routes and a scene at 10 s."""
    satellite = Satellite(timed=bool(routes[0].ways)).until(10)
    satellite.plan(*routes)
    satellite.capture(scene())
    return satellite


def test_the_policy_sees_a_schedule_counted_from_now_and_at_the_present_budget(monkeypatch):
    jobs, ways = [], (quote("raw", 20, 600, budget_w=1), quote("raw", 40, 200), slot("processed", 70))
    monkeypatch.setattr(Policy, "decide", lambda _, job, options: jobs.append(job))
    deciding(schedule(*ways, job_s=(35, 60)))
    assert (jobs[0].available_s, jobs[0].cpu_wait_s, jobs[0].ready_within_s) == (990, 25, 50)
    seen = [(one.share, one.slots_s, one.channels[0].cap_w) for one in jobs[0].itineraries["raw"]]
    assert seen == [(0.75, [(10, 16)], 4), (0.25, [(30, 32)], 4)]


def test_a_split_makes_two_parts_that_are_due_the_margin_early(monkeypatch):
    monkeypatch.setattr(Policy, "decide", lambda *_: Option(0.25, 1000.0, 0.0, 0.0, True, margin_s=7.0))
    parts = [(one.share, one.bits, one.arrive_by_s) for one in deciding(DIRECT).until(30).messages(Data)]
    assert parts == [(0.75, 600, 1000 - 7 - 0.75), (0.25, 50, 1000 - 7)]


@pytest.mark.parametrize(
    ("ready_by_s", "latency_s", "window_s"), [(None, 975, 24), (None, 999, 16), (30, 975, 20), (12, 975, 16)]
)
def test_a_slowed_job_may_use_its_slack_within_its_route(monkeypatch, ready_by_s, latency_s, window_s):
    """The job takes 16 s at its own clock. It speeds up to get a second job of 4 s into its window too."""
    monkeypatch.setattr(Policy, "decide", lambda *_: Option(1.0, 250.0, 0.0, latency_s, True, margin_s=7.0))
    satellite = deciding(replace(DIRECT, ready_by_s=ready_by_s), replace(DIRECT, task="next"))
    satellite.capture(scene("next", 2000))
    clocks_hz = [order.frequency_hz for order in satellite.until(10).messages(Process)]
    assert clocks_hz == approx([250, 1000 * 8 / window_s])


@pytest.mark.parametrize(("help_j", "peers", "requests"), [(10.0, ["H"], []), (99.0, [], [True])])
def test_raw_data_goes_to_its_helper_or_asks_for_the_ground_if_help_is_turned_down(help_j, peers, requests):
    ways = slot("raw", 20, 800, to="H", rate_bps=200), quote("raw", 50)
    satellite = deciding(schedule(*ways, help=Help(("H",), help_j, 90.0))).until(12)
    assert [request.for_ground for request in satellite.messages(RouteRequest)] == requests
    assert ([one.to for one in satellite.until(30).said(Data)], satellite.jobs()) == (peers, [])
