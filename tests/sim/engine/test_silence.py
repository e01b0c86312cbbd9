"""A task is said to be dropped only where its holder has stopped working."""

import sim
from tests.support import drawn


def test_scenes_that_queue_for_a_busy_processor_are_still_on_board():
    scenario = drawn({"S0-GS": 900}, ["S0"] * 8, duration_s=260, policy="always-edge")
    scenario["network"]["links"][0]["rate_bps"] = 1e6
    scenario |= {
        "cpu": {"preset": "raspberry-pi-4b"},
        "agent": {"storage_bits": 4e12},
        "planner": {"share_relays": True},
        "traffic": {"size_bits": 2e9, "reduction": 1000, "deadline_s": 900},
    }
    pending = [task for task in sim.run(scenario, mode="inproc").tasks if task.status == "pending"]
    assert len(pending) == 6
    assert all(task.reason.startswith("still on board S0") for task in pending)


def test_a_relay_that_gets_more_pieces_after_asking_for_a_route_has_dropped_nothing():
    large = {"size_bits": 1e10, "reduction": 1}
    tasks = [{"source": "S1", "deadline_s": 1800} | large, "S1", {"source": "S0"} | large]
    scenario = drawn({"S0-GS": 2000, "S0-S1": 2000}, tasks, duration_s=900, planner={"share_relays": True})
    scenario["agent"] = {"storage_bits": 1e12}
    downlink, crosslink = scenario["network"]["links"]
    downlink |= {"rate_bps": 1e8, "start_s": 108, "end_s": 170}
    crosslink["rate_bps"] = 1e8
    # The pass ends while the first task is still coming in from S1.
    assert sim.run(scenario, mode="inproc").tasks[0].reason.startswith("still on board S0")
