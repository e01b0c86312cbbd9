"""`sat2c bound` against closed forms, an exact programme of the tests' own, and real runs."""

import copy
import json
import random

import pytest
import tomli_w
from pytest import approx

import sim
from common import InputError
from flight.policies import POLICIES
from ground.programme.linear import LinearProgramme, SolverError
from sim.analysis.bound import problem
from sim.model.results.shortfalls import describe_no_contact
from tests.scarcity.fluid import fluid_bound
from tests.scarcity.scenarios import DRAW_W, drawn, in_orbit, link, one_pass, over, quick_bound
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


def test_tasks_with_no_contact_in_time_are_told_beside_the_limits(tmp_path):
    """Three tasks fall due before the pass, and two come after it. The other thirty overfill it."""
    early = {"source": "S0", "deadline_s": 1000}
    after = {"source": "S0", "release_s": 1100, "deadline_s": 300}
    path, page = tmp_path / "pass.toml", tmp_path / "page.html"
    path.write_text(tomli_w.dumps(one_pass(tasks=[{"source": "S0"}] * 30 + [early] * 3 + [after] * 2)))
    printed = sat2c_here("bound", path).stdout
    flown = sat2c_here("run", path, "--mode", "inproc", "--bound", "--report", page).stdout
    for said in (printed, flown, page.read_text()):
        assert 0 < said.index("No contact comes in time for 5 tasks,") < said.index("passes over GS are full")
        assert "Look at the passes and the deadlines" in said
        assert "the run ends before" not in said


def test_tasks_with_no_contact_are_weighed_by_priority_and_the_end_of_the_run_is_named():
    tasks = [
        {"source": "S0"},
        {"source": "S0", "deadline_s": 500, "priority": 3},
        {"source": "S0", "release_s": 1200, "priority": 4},
    ]
    bound = sim.bound(one_pass(tasks=tasks))
    assert (bound.value, bound.no_contact_tasks, bound.no_contact_value) == (1, 2, 7)
    assert "2 tasks with a value of 7," in describe_no_contact(bound)
    assert "For 1 task with no contact, the run ends before the deadline" in " ".join(bound.notes)
    assert describe_no_contact(sim.bound(one_pass())) == ""


@pytest.mark.parametrize("columns", [18_000, 150], ids=["fine", "coarse"])
@pytest.mark.parametrize(("policy", "reached"), [("sat2c", 2), ("store-and-forward", 1)])
def test_a_contact_counts_only_if_the_data_can_get_to_it(monkeypatch, columns, policy, reached):
    """A meets the relay R before R's pass. B meets it afterwards, and C meets only A, once A has left R."""
    monkeypatch.setattr(problem, "_COLUMNS_WITH_CROSSLINKS", (columns, 0, columns))
    links = [link("A", "R", 0, 12), link("C", "A", 13, 20), link("B", "R", 1101, 1200)]
    tasks = [{"source": name} for name in "ABCR"] + [{"source": "A", "release_s": 12}]
    scenario = one_pass(network=over(*links, link("R", "GS", 1000, 1100)), tasks=tasks)
    bound = sim.bound(scenario, policy=policy)
    assert (bound.value, bound.no_contact_tasks) == (approx(reached), 5 - reached)


@pytest.mark.parametrize("seed", range(5))
def test_the_tasks_with_no_contact_are_those_that_a_flood_would_not_deliver(seed):
    draw = random.Random(seed)
    pairs = [("A", "B"), ("B", "C"), ("C", "D"), ("D", "A"), ("D", "E"), ("A", "GS"), ("E", "GS")]
    links = [link(a, b, 100 * slot, 100 * slot + 100) for a, b in pairs for slot in draw.sample(range(14), 4)]
    tasks = [
        {"source": draw.choice("ABCDE"), "release_s": 100 * draw.randrange(9), "priority": 2**number}
        | {"deadline_s": 100 * draw.randint(1, 6)}
        for number in range(16)
    ]

    def lands(task):
        holders = {task["source"]}
        for time_s in range(task["release_s"], task["release_s"] + task["deadline_s"], 100):
            up = [{one["a"], one["b"]} for one in links if one["start_s"] == time_s]
            for _ in pairs:
                holders = holders.union(*(ends for ends in up if ends & holders))
        return "GS" in holders

    stranded = sum(task["priority"] for task in tasks if not lands(task))
    assert 0 < stranded == quick_bound(one_pass(network=over(*links), tasks=tasks)).no_contact_value


def test_a_bound_says_when_it_uses_the_default_stations(tmp_path):
    (sites := tmp_path / "sites.csv").write_text("name,latitude_deg,longitude_deg\nSvalbard,78.23,15.41\n")
    fleet = {"constellation": {"planes": 1, "per_plane": 3, "terminals": 0}, "traffic": {"count": 1}}
    scenarios = (fleet, fleet | {"ground": {"stations": str(sites)}}, one_pass(count=1))
    assert ["26 KSAT sites" in " ".join(sim.bound(one).notes) for one in scenarios] == [True, False, False]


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
        for one in scenario["network"]["links"]:
            one["rate_bps"] *= 1.1 if one["b"] == limit.node else 1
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
    assert "At most 19.9 of 30 tasks can be on time under the policy sat2c" in said
    assert "To deliver that much takes at least " in said and "for about" not in said
    assert "grouped by kind" in said and "Look at the passes" not in said
    assert "Some passes over GS are full. A tenth more rate in them would put 1 more scene on time" in said
    assert "ignores faults, weather and heat" in said
    found = json.loads(sat2c_here("bound", path, "--json").stdout)
    assert {"kind", "node", "gain", "saving_j"} <= found["limits"][0].keys()
