"""Nothing that the planner sends is longer than a frame may be."""

from itertools import pairwise

from msgspec import Raw
from msgspec.structs import replace

from common.limits import MAX_FRAME_BYTES
from common.protocol.codec import encode, pack_frame
from common.protocol.messages import Boot
from common.protocol.packets import ContactTable, Telemetry
from ground.planning import route_tables
from sim.engine.configs import planner_config
from sim.model.mission.opening import open_mission
from tests.ground.planning.console import Console
from tests.support import drawn

NAMES = [f"{number:02}".ljust(90, "x") for number in range(30)]
HEAD = NAMES[0]
LINE = {f"{a}-{b}": 900 for a, b in pairwise([*NAMES, "GS"])}


def planner_of(scenario, features=None):
    config = planner_config(open_mission(scenario | {"routing": "contact", "duration_s": 6000}, {}))
    if features:
        config = replace(config, declared={HEAD: features})
    return Console(Boot("planner", Raw(encode(config))))


def backlog(features=None):
    """The console decodes every frame, which fails for one that is too long."""
    planner = planner_of(drawn(LINE, [HEAD], planner={"share_relays": True}), features)
    planner.announce(HEAD, *(f"T{number}" for number in range(120)), deadline_s=5000)
    planner.acknowledge_all()
    return planner


def told(plans):
    return {route.task for plan in plans for route in plan.routes}


def test_schedules_that_no_frame_can_hold_go_in_pages():
    plans = backlog().plans(HEAD)
    assert sum(len(pack_frame(plan)) for plan in plans) > MAX_FRAME_BYTES
    assert len(told(plans)) == 120


def test_an_agent_of_whole_plans_gets_the_rest_as_the_first_tasks_come_down():
    planner = backlog(features=("fragments", "retune", "schedules"))
    first = told(planner.plans(HEAD)[-1:])
    assert 60 < len(first) < 120 and "T0" in first
    for task in first:
        planner.deliver(task)
    planner.acknowledge_all()
    assert told(planner.plans(HEAD)[-1:]) >= {f"T{number}" for number in range(120)} - first


def test_one_schedule_of_many_pieces_is_cut_to_a_frame(monkeypatch):
    scenario = drawn(LINE, [HEAD], agent={"storage_bits": 1e4}, satellites={HEAD: {"storage_bits": 1e9}})
    monkeypatch.setattr(route_tables, "_PAGE_BYTES", 30_000)
    planner = planner_of(scenario | {"policy": "always-cloud"})
    planner.announce(HEAD, "T0", deadline_s=5000, size_bits=1e5)
    planner.advance(0)
    (route,) = planner.plans(HEAD)[-1].routes
    assert 24_000 < len(encode(route)) <= 30_000
    assert sum(way.bits for way in route.ways) < 1e5


def test_a_contact_table_that_no_frame_can_hold_ends_sooner():
    scenario = drawn(LINE, [HEAD], planner={"reach": "contacts"})
    first, *others = scenario["network"]["links"]
    windows = [first | {"start_s": 20 * number, "end_s": 20 * number + 10} for number in range(200)]
    scenario["network"]["links"] = windows + others
    planner = planner_of(scenario)
    planner.give(HEAD, Telemetry(planner.status(HEAD), wants_table=True))
    (table,) = planner.said(ContactTable, HEAD)
    assert 100 < len(table.ways) < 200
    assert table.renew_s < table.ways[-1][0].start_s
