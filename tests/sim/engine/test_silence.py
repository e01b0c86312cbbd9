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
