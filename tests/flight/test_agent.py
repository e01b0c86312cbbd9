"""One agent on the bench: custody, its mode, and its processor."""

import pytest
from msgspec.structs import replace

from common.errors import InputError
from common.protocol.messages import Decided, Process
from common.protocol.packets import Custody, Data, Hop, Plan, Route, Telemetry
from flight.agent import Agent
from sim.engine.configs import agent_config
from sim.model.mission.opening import open_mission
from sim.testing import Bench

SHARED = {"planner.share_relays": True, "duration_s": 3600}
# The paper's task on the paper's processor: 1.2e6 bits of 737.5 cycles each, at 250 MHz.
PROCESSING_S = 3.54


def plan_downlinks(bench, tasks):
    """One plan that sends each task straight down."""
    bench.give_plan({"GS": 900}, task="other")
    routes = tuple(Route(task, 2, 3600.0, (Hop("GS", 5.6, 900e3, 20.0),)) for task in tasks)
    bench.give(Plan(2, bench.now_s, 3600.0, routes))


def mode_at(bench, supply_w):
    """The last that the planner has heard."""
    bench.set_supply(supply_w)
    reports = [output.message for output in bench.outputs if isinstance(output.message, Telemetry)]
    return reports[-1].status.mode if reports else "nominal"


def verdict_on(bench, task):
    bench.give_data(task)
    return bench.expect(Custody, within_s=0).message.verdict


@pytest.mark.parametrize("reboot", [False, True])
def test_custody_is_served_earliest_deadline_first(reboot):
    bench, deadlines_s = Bench(overrides=SHARED), {"B": 30, "D": 20, "A": 40, "C": 10}
    for task, deadline_s in deadlines_s.items():
        bench.give_data(task, deadline_s=deadline_s)
    if reboot:
        bench.reboot()
    plan_downlinks(bench, deadlines_s)
    assert [bench.expect(Data).message.task.id for _ in deadlines_s] == ["C", "D", "B", "A"]


def test_safe_mode_ends_above_the_supply_at_which_it_begins():
    bench = Bench()
    supplies_w = (0.3, 0.19, 0.3, 0.39, 0.41, 0.3, 20)  # of 20 W: it begins below 1%, and ends at 2%
    modes = ["low", "safe", "safe", "safe", "low", "low", "nominal"]
    assert [mode_at(bench, supply_w) for supply_w in supplies_w] == modes


def test_unplanned_data_is_refused_while_another_task_is_awaited():
    bench = Bench()
    bench.give_plan({"GS": 900}, task="planned")
    assert (verdict_on(bench, "unplanned"), verdict_on(bench, "planned")) == ("refused", "taken")


def test_unplanned_data_is_refused_while_another_task_is_held():
    bench = Bench()
    assert (verdict_on(bench, "first"), verdict_on(bench, "second")) == ("taken", "refused")


def test_unplanned_data_is_taken_once_the_planned_task_has_gone():
    bench = Bench()
    bench.give_plan({"GS": 900}, task="planned")
    assert verdict_on(bench, "planned") == "taken"
    bench.acknowledge(bench.expect(Data))
    assert verdict_on(bench, "unplanned") == "taken"


def test_unplanned_data_is_taken_where_relays_are_shared():
    bench = Bench(overrides=SHARED)
    bench.give_plan({"GS": 900}, task="planned")
    assert (verdict_on(bench, "first"), verdict_on(bench, "second")) == ("taken", "taken")


@pytest.mark.parametrize("wrong", [{"hop": 0}, {"hop": 2}, {"part": "processed"}, {"task": "T1"}])
def test_only_the_acknowledgement_of_what_was_sent_ends_custody(wrong):
    bench = Bench()
    bench.give_plan({"S2": 2000, "GS": 900})
    bench.give_data("T0")
    assert bench.expect(Data).message.hop == 1
    bench.give(replace(Custody("T0", "raw", 1, "taken"), **wrong), "S2")
    bench.acknowledge(bench.expect(Data))
    bench.expect_no(Data)


def test_the_processor_takes_one_task_at_a_time_by_deadline():
    bench = Bench("always-edge", SHARED)
    plan_downlinks(bench, "ABC")
    for task, deadline_s in {"A": 50, "B": 40, "C": 30}.items():
        bench.give_task(task, deadline_s=deadline_s)
    starts = [bench.expect(Process) for _ in range(3)]
    assert [start.message.task for start in starts] == ["A", "C", "B"]
    assert [start.time_s for start in starts] == pytest.approx([0, PROCESSING_S, 2 * PROCESSING_S])


def test_a_decision_counts_the_wait_for_the_processor():
    bench = Bench("always-edge", SHARED)
    plan_downlinks(bench, "ABC")
    bench.give_task("A", deadline_s=50)
    bench.advance(1)
    bench.give_task("B", deadline_s=50)
    bench.give_task("C", deadline_s=50)
    latencies_s = [bench.expect(Decided).message.chosen.latency_s for _ in range(3)]
    assert latencies_s == pytest.approx([PROCESSING_S, 2 * PROCESSING_S - 1, 3 * PROCESSING_S - 1], abs=0.01)


def test_an_agent_imports_no_policy_of_a_user_unless_it_is_allowed_to():
    config = replace(agent_config(open_mission("chain", {}), "S0"), policy="flight.policies.base:Policy")
    with pytest.raises(InputError, match="allow-code"):
        Agent(config, {})
