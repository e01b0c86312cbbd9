import math

import pytest

import sim
from common.errors import InputError
from tests.support import chain, drawn

LONG = (2183, 2183, 3000, 2183, 900)
SMALL_SKY = {"constellation": {"planes": 2, "per_plane": 3}, "traffic": {"count": 3}}


def run(scenario, policy, mode="inproc", **options):
    result = sim.run(scenario, policy=policy, mode=mode, **options)
    assert not result.violations
    return result


@pytest.mark.parametrize(
    ("mode", "routing"), [("processes", "greedy"), ("processes", "energy"), ("realtime", "greedy")]
)
def test_every_policy_does_in_other_modes_what_it_does_in_process(mode, routing):
    policies = ["always-cloud", "always-edge", "max-power", "store-and-forward", "adaptive"]
    links = {f"S{n}-R{n}": 2183 for n in range(5)} | {f"R{n}-GS": 900 for n in range(5)} | {"S3-GS": 1400}
    scenario = drawn(links, [f"S{n}" for n in range(5)], routing=routing)
    scenario["traffic"] = {"size_bits": 1.2e5, "deadline_s": 1}  # short, for the wall clock
    own = [f"S{n},R{n}={policy}" for n, policy in enumerate(policies)]
    here, there = run(scenario, own), run(scenario, own, mode)
    assert [task.decision for task in there.tasks] == ["cloud", "edge", "cloud", "cloud", "split"]
    assert there.summary.delivered == 5
    assert there.digest == here.digest


def test_always_cloud_offloads_where_the_edge_is_cheaper():
    (task,) = run(chain(*LONG), "always-cloud").tasks
    assert (task.decision, task.energy_j) == ("cloud", pytest.approx(0.1057211, rel=1e-6))


def test_always_edge_processes_where_the_cloud_is_cheaper():
    (task,) = run(chain(600), "always-edge").tasks
    expected_j = 0.004260781 / 4 + 885e6 * 1e-27 * 250e6**2
    assert (task.decision, task.energy_j) == ("edge", pytest.approx(expected_j, rel=1e-6))
    assert run(chain(600, task={"deadline_s": 2}), "always-edge").tasks[0].status == "infeasible"


def test_max_power_sends_at_each_cap_and_still_decides():
    (task,) = run(chain(*LONG, satellites={"S2": {"power_budget_w": 3}}), "max-power").tasks
    assert (task.decision, task.powers_w) == ("edge", [10, 10, 3, 10, 10])
    (task,) = run(chain(600), "max-power").tasks
    radio_w = 5 + (1 + math.pi / 4) * 10
    assert task.decision == "cloud"
    assert task.energy_j == pytest.approx(radio_w * 1.2e6 / task.hops[0].rate_bps)


@pytest.mark.parametrize("mode", ["inproc", "processes"])
def test_store_and_forward_waits_for_its_own_pass(mode):
    tasks = run(SMALL_SKY, "store-and-forward", mode).tasks
    assert all(task.arrived and len(task.route) == 2 for task in tasks)
    assert any(task.status == "late" and task.latency_s > 60 for task in tasks)


def test_store_and_forward_takes_no_relay_even_if_that_strands_it():
    assert run(chain(2183, 900), "store-and-forward").tasks[0].status == "pending"


def test_greedy_strands_a_task_that_exact_serves():
    scenario = drawn({"A-R": 1000, "B-R": 1500, "R-GS": 900, "A-Q": 2000, "Q-GS": 900}, ["A", "B"])
    greedy, exact = (run(scenario, "sat2c", routing=routing).tasks for routing in ("greedy", "exact"))
    assert [(task.status, task.route) for task in greedy] == [
        ("delivered", ["A", "R", "GS"]),
        ("unroutable", []),
    ]
    assert [task.route for task in exact] == [["A", "Q", "GS"], ["B", "R", "GS"]]


def test_a_misspelt_policy_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'adaptive'"):
        run(chain(600), "adaptiv")
