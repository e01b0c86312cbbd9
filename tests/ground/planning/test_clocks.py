"""A clock that is wrong is no delay, and a real delay is no wrong clock."""

import pytest

import sim
from tests.support import chain, drawn

ON_THE_GROUND = {"routing": "contact", "planner": {"reach": "contacts"}}


def offset(satellite, offset_s, **keys):
    return {"kind": "clock-offset", "satellite": satellite, "offset_s": offset_s, **keys}


@pytest.mark.parametrize("offset_s", [-600, -60, -3, 3])
def test_a_source_with_a_wrong_clock_is_on_time(offset_s):
    scenario = chain(2183, 900, task={"release_s": 1000}, faults=[offset("S0", offset_s)], **ON_THE_GROUND)
    (task,) = sim.run(scenario, mode="inproc").tasks
    assert task.status == "delivered" and task.latency_s < 1.5


@pytest.mark.parametrize("reach", ["always", "contacts"])
@pytest.mark.parametrize("offset_s", [-600, -25])
def test_a_relay_with_a_slow_clock_does_not_keep_the_data_waiting(offset_s, reach):
    scenario = chain(2183, 2183, 900, task={"release_s": 1000}, faults=[offset("S1", offset_s)])
    (task,) = sim.run(scenario, mode="inproc", routing="contact", overrides={"planner.reach": reach}).tasks
    assert task.status == "delivered" and task.latency_s < 1.5


def test_one_slow_clock_does_not_keep_an_urgent_task_of_another_satellite_from_its_slot():
    tasks = [
        {"source": "A", "release_s": 990, "deadline_s": 100, "size_bits": 1e3},
        {"source": "B", "release_s": 1000, "deadline_s": 500, "size_bits": 1e8},
        {"source": "B", "release_s": 1010, "deadline_s": 20, "size_bits": 5e6},
    ]
    scenario = drawn({"A-GS": 900, "B-GS": 900}, tasks, faults=[offset("A", -600)], **ON_THE_GROUND)
    scenario["network"]["links"][1]["rate_bps"] = 1e6
    result = sim.run(scenario, mode="inproc", policy="always-cloud")
    assert [task.status for task in result.tasks] == ["delivered"] * 3


@pytest.mark.parametrize("offset_s", [0, -60, 60])
def test_a_distant_satellite_gets_its_plan_before_its_slot(offset_s):
    light_s = 0.9e6 / 299_792.458
    scenario = chain(0.9e6, task={"release_s": 1000, "deadline_s": 200}, **ON_THE_GROUND)
    scenario["network"]["links"][0]["rate_bps"] = 1e6
    scenario |= {"faults": [offset("S0", offset_s)] if offset_s else [], "agent": {"ack_timeout_s": 8}}
    result = sim.run(scenario, mode="inproc", policy="always-cloud")
    assert result.tasks[0].latency_s == pytest.approx(3 * light_s + 1.2 + 0.885, abs=0.1)
