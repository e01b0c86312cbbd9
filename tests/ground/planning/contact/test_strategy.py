"""What a real planner under contact routing tells the satellites and the operator."""

import pytest
from msgspec import Raw
from pytest import approx

from common.protocol.codec import encode
from common.protocol.messages import Boot, Routed
from common.protocol.packets import Help, Plan, Queued, RouteRequest, Scarce, Telemetry
from tests.ground.planning.console import Console
from tests.ground.planning.contact.rig import IMAGER, PLAIN, SCENE, config_of, link, scene, scenes

ONE_SCENE_PASS = link("A-GS", 500, 510)


def planner_of(*links, **keys):
    return Console(Boot("planner", Raw(encode(config_of(*links, **keys)))))


def ask(planner, *tasks, holder=None, **parts):
    """Request a route for each task, and acknowledge the plans."""
    for task in tasks:
        sender = holder or task.source
        request = RouteRequest(task, planner.status(sender), bits=sum(parts.values()) or None, parts=parts)
        planner.give(sender, request)
        planner.acknowledge_all()


def routes(planner, satellite="A"):
    return {route.task: route for plan in planner.plans(satellite)[-1:] for route in plan.routes}


def starts_s(planner, satellite="A"):
    """When each task's first reserved slot begins, in a satellite's latest plan."""
    return {task: round(one.ways[0].hops[0].start_s, 2) for task, one in routes(planner, satellite).items()}


def test_a_source_is_quoted_its_help_and_the_helper_is_told_its_job():
    planner = planner_of("A-B", link("B-GS", rate_bps=2e6), **IMAGER)
    ask(planner, scene())
    job = routes(planner, "B")["T"]
    assert routes(planner)["T"].help == Help(("B",), approx(200 + 187.5), approx(39.56))
    assert (job.job_s, job.job_bits, job.help) == (approx((2.01, 27.06)), SCENE, None)
    assert [report.path for report in planner.said(Routed)] == [("A", "B", "GS")]
    planner.give("A", Telemetry(planner.status("A"), done_with="T"))
    assert routes(planner) == routes(planner, "B") == {}


@pytest.mark.parametrize(("declared", "job_s"), [({}, (0, 25.05)), ({"A": PLAIN}, None)])
def test_a_job_gets_a_slot_only_from_a_replan_and_only_if_its_source_takes_prices(declared, job_s):
    planner = planner_of(policy="always-edge", declared=declared)
    ask(planner, scene("Low", 40))
    assert routes(planner)["Low"].job_s is None
    ask(planner, scene("High", priority=2))
    assert routes(planner)["Low"].job_s == approx(job_s)


def test_a_task_that_a_replan_leaves_out_is_told_and_gets_the_slot_once_that_is_given_back():
    planner = planner_of(ONE_SCENE_PASS, policy="always-cloud")
    ask(planner, scene("Low"), scene("High", priority=2))
    assert (starts_s(planner), planner.said(Queued, "A")[-1].task) == ({"High": 500}, "Low")
    assert not planner.said(Scarce, "A")
    planner.advance(100)
    planner.give("A", Telemetry(planner.status("A"), done_with="High"))
    assert starts_s(planner) == {"Low": 500}


@pytest.mark.parametrize(("parts", "is_news"), [({}, False), ({"raw": SCENE}, False), ({"raw": 8}, True)])
def test_a_repeated_request_for_data_that_is_known_to_wait_starts_no_search(parts, is_news):
    planner = planner_of(ONE_SCENE_PASS, policy="always-cloud")
    ask(planner, scene("High", priority=2), scene("Low"))
    planner.outputs.clear()
    ask(planner, scene("Low"), **parts)
    assert planner.said(Queued, "A")[-1].known
    assert (len(planner.outputs) > 1) is is_news


@pytest.mark.parametrize(("after_s", "raw_bits", "is_news"), [(500, SCENE, False), (501, SCENE, True)])
def test_a_holder_with_slots_for_one_part_keeps_them_when_it_asks_for_the_other(after_s, raw_bits, is_news):
    planner = planner_of("A-B", link("B-GS", 500, 505))
    ask(planner, scene(), holder="B", processed=1e7, raw=raw_bits)
    planner.advance(after_s)
    plans = len(planner.plans("B"))
    ask(planner, scene(), holder="B", processed=1e7, raw=raw_bits)
    assert (len(planner.plans("B")) > plans) is is_news


def test_a_satellite_in_safe_mode_loses_the_slots_that_it_has_not_confirmed_until_it_is_back():
    planner = planner_of(link("A-GS", 500))
    ask(planner, scene("Confirmed"))
    planner.give("A", RouteRequest(scene("New"), planner.status("A")))
    for _ in range(2):
        planner.give("A", Telemetry(planner.status("A", mode="safe")))
    assert starts_s(planner) == {"Confirmed": 500}
    planner.give("A", Telemetry(planner.status("A")))
    assert starts_s(planner) == {"Confirmed": 500, "New": 510}


def test_a_job_is_booked_after_the_work_that_its_satellite_began_by_itself():
    planner = planner_of(policy="always-edge")
    planner.advance(10)
    planner.give("A", RouteRequest(scene(), planner.status("A", unplanned_work_s=30)))
    assert starts_s(planner) == {"T": 65.05}


@pytest.mark.parametrize(
    ("keys", "plan_s", "start_s"),
    [
        ({"reach": "always", "processing": "anywhere"}, 10, 10),
        ({"reach": "contacts"}, 10, 10.21),
        ({"reach": "contacts", "processing": "anywhere", "agent": {"ack_timeout_s": 1}}, 10.1, 10.31),
        ({"reach": "contacts", "processing": "anywhere", "agent": {"ack_timeout_s": 0.1}}, 10.05, 10.26),
    ],
)
def test_a_slot_allows_for_the_uplinks_delay_and_helping_waits_for_all_requests(keys, plan_s, start_s):
    planner = planner_of(**keys)
    planner.advance(10)
    planner.give("A", RouteRequest(scene(), planner.status("A", clock_s=9.8)))
    planner.advance(0.1)
    assert (planner.times_s(Plan, "A")[0], starts_s(planner)) == (approx(plan_s), {"T": start_s})


def test_the_satellites_in_reach_that_take_prices_are_told_of_a_shortage():
    links = (link("A-GS", 0, 15), "B-GS", link("C-GS", 500), "D-GS")
    planner = planner_of(*links, reach="contacts", declared={"D": PLAIN}, policy="always-cloud")
    ask(planner, *scenes(2))
    assert [planner.said(Scarce, name) for name in "ABCD"] == [[Scarce(995)], [Scarce(995)], [], []]


def test_a_replan_that_could_reach_nobody_is_made_up_for_when_a_holder_is_heard():
    planner = planner_of(link("A-GS", 100, 102), ONE_SCENE_PASS, reach="contacts", policy="always-cloud")
    ask(planner, scene("Low"), scene("High", priority=2))
    planner.advance(100)
    planner.give("A", Telemetry(planner.status("A")))
    assert list(routes(planner)) == ["Low"]
    planner.advance(0.5)
    assert list(routes(planner)) == ["High"]
