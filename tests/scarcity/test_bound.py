"""`sat2c bound` against closed forms, an exact programme of the tests' own, and real runs."""

import copy
import json

import pytest
import tomli_w
from pytest import approx

import sim
from common import InputError
from flight.policies import POLICIES
from ground.programme.linear import LinearProgramme, SolverError
from sim.analysis.bound import problem
from tests.scarcity.fluid import fluid_bound
from tests.scarcity.scenarios import DRAW_W, drawn, in_orbit, one_pass, quick_bound
from tests.support import sat2c_here


def test_the_bound_of_one_pass_has_its_closed_form():
    """Eleven scenes can be processed by the end of the pass, and their products leave room for 8.9 raw."""
    bound = sim.bound(one_pass())
    assert (bound.value, bound.offered) == (approx(19.9), 30)
    assert bound.energy_j == approx(100 * DRAW_W + 1100 * 5)
    gains = {(limit.kind, limit.node): limit.gain for limit in bound.limits}
    assert gains == {("airtime", "GS"): approx(1.0), ("processor", "S0"): approx(0.99)}


@pytest.mark.parametrize(("policy", "value"), [("always-cloud", 10), ("always-edge", 11)])
def test_the_bound_honours_what_the_policy_can_do(policy, value):
    assert sim.bound(one_pass(), policy=policy).value == approx(value)


def test_under_c1_the_processor_stops_for_the_radio():
    assert sim.bound(one_pass(planner={})).value == approx(19.0)


def test_a_budget_that_cannot_feed_the_radio_beside_the_processor_lowers_the_bound():
    assert 19.0 < sim.bound(one_pass(agent={"storage_bits": 1e12, "power_budget_w": 11})).value < 19.6


def test_a_low_battery_lowers_the_budget_and_so_the_bound():
    """It is a quarter of the way from its reserve to full power, so the radio has 5 of its 10 W."""
    battery = {"capacity_wh": 1e4, "charge": 0.3, "solar_w": 12, "idle_w": 12}
    assert sim.bound(one_pass(battery=battery), policy="always-cloud").value == approx(5.0, rel=1e-3)


def test_a_battery_that_the_idle_load_drains_has_only_what_is_left_by_the_pass():
    battery = {"capacity_wh": 1, "solar_w": 0, "idle_w": 2, "reserve": 0.2, "full_power": 0.2001}
    left_j = 0.8 * 3600 - 2 * 1000
    assert sim.bound(one_pass(battery=battery), policy="always-cloud").value == approx(left_j / DRAW_W / 10)


def test_a_station_processes_only_so_much():
    cpu = {"throughput_bps": 1e6, "busy_w": 5, "ground_throughput_bps": 1e6}
    bound = sim.bound(one_pass(cpu=cpu, ground={"processors": 1}), policy="always-cloud")
    assert bound.value == approx(4.0)
    assert [(limit.kind, limit.node, limit.gain) for limit in bound.limits] == [
        ("processor", "GS", approx(0.4))
    ]


def test_priorities_choose_what_goes_down():
    tasks = [{"source": "S0", "priority": priority} for priority in range(1, 31)]
    assert sim.bound(one_pass(tasks=tasks), policy="always-cloud").value == approx(sum(range(21, 31)))


def test_nothing_is_short_at_a_light_load():
    bound = sim.bound(one_pass(count=3))
    assert (bound.value, bound.energy_j, bound.limits) == (3, approx(30 * DRAW_W), [])


def test_a_scenario_in_which_nothing_can_arrive_has_a_bound_of_zero():
    bound = sim.bound(one_pass(tasks=[{"source": "S0", "deadline_s": 500}]))
    assert (bound.value, bound.energy_j, bound.limits) == (0, 0, [])


def test_the_papers_instant_has_the_energy_of_its_cheapest_routes():
    scenario = {"traffic": {"count": 1}}
    bound, run = sim.bound(scenario), sim.run(scenario, mode="inproc", routing="energy")
    assert (bound.value, bound.energy_j) == (1, approx(run.summary.energy_j, rel=0.02))


@pytest.mark.parametrize(
    ("seed", "keys"),
    [
        (5, {"tasks": 100, "ring": False}),
        (2, {"tasks": 100, "ring": False}),
        (7, {"tasks": 60, "ring": False}),
        (2, {"tasks": 16, "ring": True, "satellites": 3}),
        (3, {"tasks": 16, "ring": True, "satellites": 3}),
    ],
)
def test_the_bound_is_that_of_the_exact_programme(seed, keys):
    scenario = drawn(seed, **keys)
    bound, (value, energy_j) = quick_bound(scenario), fluid_bound(scenario)
    assert value < bound.offered
    assert (bound.value, bound.energy_j) == (approx(value, rel=0.005), approx(energy_j, rel=0.02))


def test_in_orbit_the_bound_is_within_one_per_cent_of_a_finely_sampled_programme(tmp_path):
    scenario = in_orbit(5, tmp_path, tasks=30, satellites=3)
    bound, (value, energy_j) = sim.bound(scenario), fluid_bound(scenario)
    assert value < 0.9 * bound.offered
    assert (bound.value, bound.energy_j) == (approx(value, rel=0.01), approx(energy_j, rel=0.03))


def test_a_coarser_programme_gives_no_less_and_says_that_it_is_coarse(monkeypatch):
    scenario = drawn(0, tasks=100, ring=False)
    fine = quick_bound(scenario)
    monkeypatch.setattr(problem, "_COLUMNS_WITHOUT", (600, 0, 600))
    coarse = quick_bound(scenario)
    assert fine.value < coarse.value < 1.2 * fine.value
    assert ["coarsened" in " ".join(one.notes) for one in (fine, coarse)] == [False, True]


def eased(scenario, limit):
    """Return the scenario with a tenth more of a limit, by its own keys."""
    scenario = copy.deepcopy(scenario)
    if limit.kind == "airtime":
        for link in scenario["network"]["links"]:
            link["rate_bps"] *= 1.1 if link["b"] == limit.node else 1
    elif limit.kind == "processor":
        faster = {key: 1.1 * scenario["cpu"][key] for key in ("throughput_bps", "busy_w")}
        scenario["satellites"] = {limit.node: {"cpu": faster}}
    elif limit.kind == "charge":
        larger = {key: 1.1 * scenario["battery"][key] for key in ("capacity_wh", "solar_w")}
        scenario["satellites"] = {limit.node: {"battery": larger}}
    elif limit.kind == "storage":
        scenario["satellites"] = {limit.node: {"storage_bits": 1.1 * scenario["agent"]["storage_bits"]}}
    return scenario


def test_each_gain_is_what_easing_the_scenario_itself_brings():
    scenario = drawn(0, 3, ["processor", "storage"], tasks=40, satellites=3, ring=False, steady=True)
    scenario["agent"]["storage_bits"] = 4 * scenario["traffic"]["size_bits"]
    bound = sim.bound(scenario)
    limits = [limit for limit in bound.limits if limit.kind != "antenna"]
    assert {limit.kind for limit in limits} == {"airtime", "processor", "storage"}
    for limit in limits:
        assert limit.gain == approx(quick_bound(eased(scenario, limit)).value - bound.value, abs=1e-3)


def test_where_batteries_are_weak_they_come_first_with_the_gain_of_a_larger_one():
    scenario = drawn(13, 3, ["charge"], tasks=40, satellites=3, ring=False)
    bound = sim.bound(scenario)
    first = bound.limits[0]
    assert first.kind == "charge"
    assert first.gain == approx(quick_bound(eased(scenario, first)).value - bound.value, rel=0.02)


def test_a_deadline_that_all_but_meets_another_cut_does_not_trip_the_solver():
    tasks = [{"source": "S0", "deadline_s": 1050}, {"source": "S0", "deadline_s": 1050 + 2e-13}]
    assert sim.bound(one_pass(tasks=tasks)).value == 2


def test_a_second_satellite_over_one_antenna_makes_that_the_limit():
    scenario = one_pass(ground={"antennas": 1}, tasks=[{"source": "S0"}, {"source": "S1"}] * 15)
    scenario["network"]["links"].append(scenario["network"]["links"][0] | {"a": "S1"})
    bound = sim.bound(scenario, policy="always-cloud")
    assert bound.value == approx(10)
    assert {limit.kind: limit.gain for limit in bound.limits} == {"antenna": approx(1), "airtime": approx(1)}


def test_where_all_is_delivered_a_limit_is_what_costs_energy():
    """Fifteen scenes need 5.56 to be processed. With a tenth more rate, 4.44 do."""
    (limit,) = sim.bound(one_pass(count=15)).limits
    assert (limit.kind, limit.gain) == ("airtime", 0)
    assert limit.saving_j == approx((5 - 4) / 0.9 * 500 - 10 * DRAW_W)


@pytest.mark.parametrize("policy", POLICIES)
def test_no_run_exceeds_the_bound(policy):
    for seed, routing in enumerate(["contact", "exact"], start=list(POLICIES).index(policy) * 2):
        scenario = drawn(seed, tasks=12, satellites=3, ring=seed % 3 == 0) | {"routing": routing}
        result = sim.run(scenario, mode="inproc", policy=policy)
        assert not result.violations
        assert result.summary.value <= quick_bound(scenario, policy=policy).value + 1e-6


def test_a_bound_of_one_instant_says_that_moving_satellites_can_beat_it():
    scenario = {
        "constellation": {"planes": 1, "per_plane": 3, "terminals": 0},
        "traffic": {"deadline_s": 6000},
    }
    frozen, moving = quick_bound(scenario), quick_bound(scenario | {"routing": "contact"})
    assert frozen.value < moving.value
    assert ["frozen" in " ".join(bound.notes) for bound in (frozen, moving)] == [True, False]


def test_a_minute_gain_is_not_given_as_a_number():
    (first, *_) = sim.bound(
        one_pass(traffic={"size_bits": 1e11, "deadline_s": 1400}), policy="always-cloud"
    ).limits
    assert first.gain == approx(0.001) and "less than a hundredth of a scene" in first.text


def test_a_fleet_beyond_the_limit_is_refused_before_any_work():
    shell = {"planes": 72, "per_plane": 22}
    with pytest.raises(InputError, match="over the limit of 4,000 satellite-hours with crosslinks"):
        sim.bound({"constellation": shell, "duration_s": 86_400, "traffic": {"count": 100}})


def test_a_programme_without_an_optimum_is_an_error():
    linear = LinearProgramme()
    linear.add(linear.row(-1.0), linear.column(), 1.0)
    with pytest.raises(SolverError):
        linear.minimise([1.0])


def test_the_command_prints_sentences_or_json(tmp_path):
    path = tmp_path / "pass.toml"
    path.write_text(tomli_w.dumps(one_pass()))
    said = sat2c_here("bound", path).stdout
    assert "At most 19.9 of 30 tasks can be on time" in said
    assert "The passes over GS are full. A tenth more rate in them would put 1 more scene on time" in said
    assert "ignores faults, weather and heat" in said
    found = json.loads(sat2c_here("bound", path, "--json").stdout)
    assert {"kind", "node", "gain", "saving_j"} <= found["limits"][0].keys()
