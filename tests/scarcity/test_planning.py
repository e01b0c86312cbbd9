"""Whole runs under scarcity, against answers that are worked out by hand or by the exact programme."""

from collections import Counter

import pytest
from pytest import approx

import sim
from ground.network.orbiting import OrbitingNetwork
from ground.planning.contact.scarcity import replanner
from ground.programme.linear import LinearProgramme, SolverError
from sim.model.results.shortfalls import shortfalls_of
from tests.scarcity.figures import figures_of, yardstick_of
from tests.scarcity.fluid import fluid_bound, without_foresight
from tests.scarcity.scenarios import DRAW_W, REACHES, congested, drawn, fly, in_orbit, link, over, quick_bound

either_reach = pytest.mark.parametrize("reach", REACHES)
RAW_J = 10 * DRAW_W


def missed_out_of_reach(reason):
    """Run a test under either reach, where a satellite on its own is known to miss the right answer."""
    known = pytest.param("contacts", marks=pytest.mark.xfail(reason=reason, strict=True))
    return pytest.mark.parametrize("reach", ["always", known])


def on_time(result):
    return [task.id for task in result.tasks if task.status == "delivered"]


def decisions(result):
    return Counter(task.decision for task in result.tasks if task.status == "delivered")


def scenes(count, name="T", **keys):
    return [{"id": f"{name}{n}", "source": "S0"} | keys for n in range(count)]


def bursts(task):
    return [span for span in task.timeline if hasattr(span, "to")]


def notes(result, kind):
    return [event.text for event in result.events if event.kind == kind]


@either_reach
def test_just_enough_scenes_are_processed_for_all_to_fit_the_pass(reach):
    """Eight raw scenes and 22 products take 102 of the pass's 105 s. Nine and 21 would take 111 s."""
    result = fly(congested(), reach)
    assert decisions(result) == {"cloud": 8, "edge": 22}
    assert result.summary.energy_j == approx(10.2 * RAW_J + 22 * 300, rel=1e-3)


@either_reach
def test_the_pass_and_the_processor_are_both_filled(reach):
    """Nine jobs of 120 s end before the pass does, and their products leave 96 s for raw scenes."""
    scenario = congested()
    scenario["cpu"]["throughput_bps"] = 1e8 / 120
    result = fly(scenario, reach)
    assert decisions(result) == {"cloud": 9, "edge": 9}
    assert result.summary.causes == {"processor": 12}


@either_reach
def test_scenes_are_processed_to_fit_a_store_that_holds_four_raw(reach):
    scenario = congested(tasks=[{"source": "S0", "release_s": 60 * n} for n in range(9)], duration_s=2500)
    scenario["agent"]["storage_bits"] = 4e8
    assert fly(scenario, reach).summary.value == 9
    assert fly(scenario, reach, policy="always-cloud").summary.causes == {"storage": 5}


@either_reach
def test_the_pass_goes_to_the_highest_priorities(reach):
    tasks = [{"source": "S0", "priority": 7 * n % 30 + 1} for n in range(30)]
    result = fly(congested(tasks=tasks), reach, policy="always-cloud")
    assert result.summary.value == sum(range(21, 31))
    assert result.summary.causes == {"airtime": 20}


@either_reach
def test_the_processor_goes_to_the_highest_priorities(reach):
    scenario = congested(tasks=[{"source": "S0", "priority": 7 * n % 20 + 1} for n in range(20)])
    scenario["cpu"]["throughput_bps"] = 1e8 / 120
    assert fly(scenario, reach, policy="always-edge").summary.value == sum(range(12, 21))


def battery_for(energy_j):
    """Return a battery without sunlight that has so much above its reserve."""
    return {
        "capacity_wh": energy_j / 0.8 / 3600,
        "solar_w": 0,
        "idle_w": 0,
        "reserve": 0.2,
        "full_power": 0.21,
    }


@either_reach
def test_no_work_takes_a_battery_to_its_reserve(reach):
    result = fly(congested(count=10, battery=battery_for(5.5 * RAW_J)), reach)
    assert decisions(result) == {"cloud": 5}
    assert result.summary.causes == {"charge": 5}
    assert result.batteries["S0"].ran_out_s is None


@missed_out_of_reach("triage does not know a relay's charge")
def test_data_goes_round_a_relay_whose_battery_cannot_pay_for_it(reach):
    links = [link("S0", relay, 0, 900, distance_km=km) for relay, km in (("R1", 1000), ("R2", 1200))]
    links += [link(relay, "GS", 1000, 1105) for relay in ("R1", "R2")]
    scenario = congested(count=12, network=over(*links), battery=battery_for(100 * RAW_J))
    scenario["satellites"] = {"R1": {"battery": battery_for(3.5 * RAW_J)}}
    result = fly(scenario, reach, policy="always-cloud")
    assert result.summary.value == 12
    assert result.batteries["R1"].ran_out_s is None


@either_reach
def test_an_urgent_task_that_is_released_after_the_pass_was_booked_gets_through(reach):
    urgent = scenes(3, "U", release_s=990, deadline_s=200, priority=10)
    result = fly(congested(tasks=scenes(20) + urgent), reach, policy="always-cloud")
    assert result.summary.value == 3 * 10 + 7


def test_an_urgent_task_gets_past_data_that_already_waits_at_the_relay():
    links = [link("S0", "R", 0, 200), link("S1", "R", 600, 800), link("R", "GS", 1000, 1105)]
    urgent = scenes(3, "U", source="S1", release_s=500, deadline_s=700, priority=10)
    result = fly(congested(tasks=scenes(10) + urgent, network=over(*links)), policy="always-cloud")
    assert all(bursts(task)[0].end_s < 500 for task in result.tasks[:10])
    assert result.summary.value == 3 * 10 + 7


@either_reach
def test_late_data_takes_only_the_airtime_that_is_left(reach):
    """The late scenes are worth more and came first. Seven on time leave room for three of them."""
    tasks = scenes(6, "L", deadline_s=500, priority=5) + scenes(7, release_s=900, deadline_s=500)
    result = fly(congested(tasks=tasks), reach, policy="always-cloud")
    assert on_time(result) == [f"T{n}" for n in range(7)]
    assert Counter(task.status for task in result.tasks[:6]) == {"late": 3, "pending": 3}


@either_reach
def test_a_full_store_evicts_late_data_and_then_the_lowest_priority(reach):
    tasks = [
        {"id": "mid", "priority": 3},
        {"id": "low", "priority": 2},
        {"id": "late", "priority": 9, "deadline_s": 50},
        {"id": "first", "priority": 5, "release_s": 100},
        {"id": "second", "priority": 5, "release_s": 200},
        {"id": "equal", "priority": 3, "release_s": 300},
    ]
    agent = {"storage_bits": 3e8, "when_full": "evict"}
    scenario = congested(tasks=[task | {"source": "S0"} for task in tasks], agent=agent)
    result = fly(scenario, reach, policy="always-cloud")
    lost = {task.id: task for task in result.tasks if task.status == "lost"}
    assert {name: (task.cause, task.given_up_s) for name, task in lost.items()} == {
        "late": ("evicted", 100),
        "low": ("evicted", 200),
        "equal": ("storage", 300),
    }
    assert lost["late"].reason == "S0 dropped it to make room for first: it was late"
    assert lost["low"].reason == "S0 dropped it to make room for second: its priority is 2, below 5"
    evicted = shortfalls_of(result.tasks)[0]
    assert evicted.amount == "2 tasks, 200.0 Mbit (1 of lower priority, 1 already late)"
    assert result.summary.value == 13


@either_reach
def test_a_scene_that_no_pass_can_carry_in_time_is_evicted_before_its_deadline(reach):
    """The first pass is at 1,000 s. The store holds two scenes, and all have the same priority."""
    tasks = scenes(1, "hopeless", deadline_s=900) + scenes(1) + scenes(2, "new", release_s=100)
    tasks += scenes(12, "other", source="S1")
    network = over(link("S0", "GS", 1000, 1105), link("S1", "GS", 1200, 1305))
    scenario = congested(tasks=tasks, network=network, agent={"when_full": "evict", "storage_bits": 1e12})
    scenario["satellites"] = {"S0": {"storage_bits": 2e8}}
    result = fly(scenario, reach, policy="always-cloud")
    assert [task.cause for task in result.tasks[:4]] == ["evicted", None, None, "storage"]


@pytest.mark.parametrize("others", [0, 12], ids=["booked as late data", "left waiting"])
def test_a_hopeless_scene_is_evicted_at_a_source_that_has_had_plans_before(others):
    """The store holds two scenes. Other scenes fill a second pass, so that late data is left waiting."""
    tasks = scenes(1) + scenes(1, "hopeless", release_s=50, deadline_s=800) + scenes(1, "new", release_s=100)
    tasks += scenes(others, "other", source="S1")
    network = over(link("S0", "GS", 1000, 1105), link("S1", "GS", 1200, 1305))
    scenario = congested(tasks=tasks, network=network, agent={"when_full": "evict", "storage_bits": 1e12})
    scenario["satellites"] = {"S0": {"storage_bits": 2e8}}
    result = fly(scenario, policy="always-cloud")
    assert [task.cause for task in result.tasks[:3]] == [None, "evicted", None]


def test_a_satellite_with_a_backlog_leaves_another_its_turn():
    """S0's twelve scenes fit its two passes. S1 has only the end of the first, which holds its three."""
    links = [link("S0", "GS", 1000, 1100), link("S1", "GS", 1040, 1100), link("S0", "GS", 1200, 1300)]
    tasks = scenes(12) + scenes(3, "U", source="S1")
    scenario = congested(tasks=tasks, network=over(*links), ground={"antennas": 1})
    assert fly(scenario, "contacts", policy="always-cloud").summary.value == 15


@either_reach
def test_charge_is_kept_for_the_urgent_tasks_that_keep_coming(reach):
    """The battery pays for twelve scenes. Ten are urgent, and each comes after two routine ones."""
    tasks = [{"source": "S0", "release_s": 100 * n, "priority": 10 if n % 3 == 2 else 1} for n in range(30)]
    network = over(*(link("S0", "GS", start_s, start_s + 100) for start_s in range(900, 5000, 600)))
    scenario = congested(tasks=tasks, network=network, duration_s=5000, battery=battery_for(12.5 * RAW_J))
    scenario["traffic"]["deadline_s"] = 2000
    result = fly(scenario, reach, policy="always-cloud")
    assert sum(task.priority == 10 for task in result.tasks if task.status == "delivered") >= 9


def test_a_ring_that_is_often_out_of_reach_does_nearly_as_well_as_one_that_never_is():
    scenario = drawn(0, tasks=80, satellites=5)
    always, contacts = (fly(scenario, reach).summary.value for reach in REACHES)
    assert contacts >= 0.92 * always


@either_reach
def test_raw_data_on_board_is_processed_after_all_when_its_pass_fills(reach):
    """The first ten fit raw. The last three do not shrink, so three of the ten must make room."""
    assert decisions(fly(congested(count=10), reach)) == {"cloud": 10}
    scenario = congested(tasks=scenes(10) + scenes(3, "U", release_s=500, reduction=1))
    result = fly(scenario, reach)
    assert result.summary.value == 13
    if reach == "always":  # on its own, a satellite also makes room for the tasks that it expects
        assert Counter(task.decision for task in result.tasks[:10]) == {"cloud": 7, "edge": 3}
    assert decisions(fly(scenario, reach, policy="always-cloud")) == {"cloud": 10}


def test_the_planner_knows_the_queue_at_a_stations_processor():
    """The station takes 90 s for a scene, so it has four of them done in time."""
    scenario = congested(count=10, ground={"processors": 1})
    scenario["cpu"]["ground_throughput_bps"] = 1e8 / 90
    assert decisions(fly(scenario)) == {"cloud": 4, "edge": 6}


@either_reach
def test_adaptive_shares_the_processor_and_spends_less_than_sat2c(reach):
    """All four jobs fit before the pass at the slowest clock, where a cycle costs a 25th of the usual."""
    scenario = {
        "routing": "contact",
        "duration_s": 2000,
        "tasks": [{"source": "S0", "release_s": 15 * n} for n in range(4)],
        "network": over({"a": "S0", "b": "GS", "distance_km": 800, "start_s": 1400, "end_s": 1600}),
        "traffic": {"size_bits": 2e7, "reduction": 10, "deadline_s": 1700},
    }
    usual, adaptive = (fly(scenario, reach, policy=policy) for policy in ("sat2c", "adaptive"))
    assert (usual.summary.value, decisions(adaptive)) == (4, {"edge": 4})
    slowest_j = 4 * 2e7 * 737.5 * 1e-27 * 50e6**2
    assert adaptive.summary.energy_j == approx(slowest_j + usual.summary.energy_j / 10, rel=0.03)


@either_reach
def test_no_programme_is_solved_at_a_light_load(reach, monkeypatch):
    solved = []
    minimise = LinearProgramme.minimise
    monkeypatch.setattr(
        LinearProgramme, "minimise", lambda *given, **keys: solved.append(1) or minimise(*given, **keys)
    )
    result = fly(congested(count=5), reach)
    assert (decisions(result), solved) == ({"cloud": 5}, [])
    assert not any(option.price for task in result.tasks for option in task.options)
    fly(congested())
    assert solved


def test_with_a_failing_solver_the_planner_books_in_turn_and_says_so(monkeypatch):
    def fail(*_, **__):
        raise SolverError("the solver broke")

    monkeypatch.setattr(LinearProgramme, "minimise", fail)
    result = fly(congested(), policy="always-cloud")
    assert on_time(result) == [f"T{n}" for n in range(10)]
    assert notes(result, "booking in turn") == ["the planner solves no programme, since the solver broke"]


@pytest.mark.parametrize(("most", "said"), [(2, []), (1, ["2 satellites are over its limit of 1"])])
def test_beyond_its_size_the_planner_books_in_turn_and_says_so(most, said, monkeypatch):
    monkeypatch.setattr(replanner, "MOST_SATELLITES", most)
    network = over(link("S0", "GS", 1000, 1105), link("S1", "GS", 1200, 1305))
    tasks = scenes(12) + scenes(12, "U", source="S1")
    result = fly(congested(tasks=tasks, network=network), policy="always-cloud")
    assert result.summary.value == 20
    assert [text.partition("since ")[2] for text in notes(result, "booking in turn")] == said


def test_rounding_does_not_cost_the_most_valuable_task():
    """The fluid sends 13 products and 69% of the urgent scene. In whole tasks, that scene and 5 are best."""
    tasks = [*scenes(13, reduction=25), *scenes(1, "U", priority=10, reduction=1.01, release_s=800)]
    cpu = {"throughput_bps": 2e6, "busy_w": 1, "ground_throughput_bps": 1e13}
    result = fly(congested(tasks=tasks, cpu=cpu, network=over(link("S0", "GS", 1000, 1012.1))))
    assert result.summary.value == 10 + 5


def test_a_job_that_a_replan_lets_finish_is_not_paused_for_a_later_task():
    tasks = [*scenes(1), *scenes(14, "U", release_s=10), *scenes(1, "V", release_s=50, priority=5)]
    cpu = {"throughput_bps": 1e6, "busy_w": 1, "ground_throughput_bps": 1e13}
    result = fly(congested(tasks=tasks, cpu=cpu))
    job, _ = result.tasks[0].timeline
    assert (job.start_s, job.end_s) == approx((0, 100), abs=0.1)
    assert result.summary.value == 15 + 5


@either_reach
def test_a_burst_after_a_quiet_spell_comes_near_a_programme_that_is_solved_at_each_release(reach):
    """The store holds 12 scenes. The first 9 fit the pass raw, so only foresight would process them."""
    tasks = [*scenes(9), *scenes(12, "U", release_s=600)]
    scenario = congested(tasks=tasks, agent={"storage_bits": 12e8, "power_budget_w": 30})
    (foreseen, _), (unforeseen, _) = fluid_bound(scenario), without_foresight(scenario)
    assert foreseen > 20
    assert unforeseen == approx(12)
    assert fly(scenario, reach).summary.value >= 0.95 * unforeseen


def test_plan_gives_the_parts_and_the_arrivals_of_the_run():
    planned, flown = sim.plan(congested()).tasks, fly(congested()).tasks
    parts = {"cloud": "raw", "edge": "processed"}
    assert [task.part for task in planned] == [parts[task.decision] for task in flown]
    assert [task.arrival_s for task in planned] == approx([task.latency_s for task in flown], abs=0.05)


@pytest.mark.parametrize(("seed", "shortage"), [(1, "passes"), (2, "processor")])
def test_a_drawn_network_comes_near_the_exact_programme(seed, shortage):
    scenario = drawn(seed, 3, [shortage], tasks=120, satellites=3, ring=False, steady=False)
    yardstick = yardstick_of(scenario)
    assert yardstick.method != "`sat2c bound`"
    for reach in REACHES:
        figures = figures_of(scenario, yardstick, reach)
        assert 0.9 <= figures.value <= 1
        assert figures.energy_on_time <= 1.1
        assert figures.over_fixed >= 0.98


def test_triage_spends_the_charge_for_an_eclipse_only_on_tasks_that_need_it(tmp_path):
    """Charge is short for 90 scenes, where triage should come near the planner, but not for 30."""
    scenario = in_orbit(28, tmp_path, tasks=90)
    planned, triaged = (fly(scenario, reach) for reach in REACHES)
    assert triaged.summary.value >= 0.9 * planned.summary.value
    assert all(battery.lowest_j > 0 for battery in triaged.batteries.values())
    light = fly(scenario | {"tasks": scenario["tasks"][::3]}, "contacts")
    assert light.summary.delivered == 30
    assert all(battery.lowest_j > 0.2 * battery.capacity_j for battery in light.batteries.values())


def test_in_orbit_the_bundled_overload_beats_both_fixed_policies():
    """It has a quarter of the scenes here, at four times the size."""
    overrides = {"traffic.count": 150, "traffic.size_bits": 32e9}
    sat2c, edge, cloud = (
        sim.run("overload", mode="inproc", policy=policy, overrides=overrides).summary.value
        for policy in ("sat2c", "always-edge", "always-cloud")
    )
    assert sat2c >= 1.4 * max(edge, cloud)
    assert 0.85 <= sat2c / quick_bound("overload", overrides=overrides).value <= 1


def test_no_contacts_are_worked_out_for_a_product_that_is_years_away(monkeypatch):
    asked_s, contacts = [], OrbitingNetwork.contacts

    def watched(network, satellite, from_s, until_s, downlinks):
        asked_s.append(until_s)
        assert until_s < 5 * 86400
        return contacts(network, satellite, from_s, until_s, downlinks)

    monkeypatch.setattr(OrbitingNetwork, "contacts", watched)
    overrides = {"cpu.frequency_hz": 2.5, "cpu.min_frequency_hz": 1, "traffic.count": 1, "duration_s": 60}
    result = sim.run("paper", mode="inproc", routing="contact", overrides=overrides)
    assert asked_s and result.summary.delivered == 0


def with_a_slow_station(scenario):
    """Give the station one processor, which takes 100 s for a scene."""
    scenario["cpu"]["ground_throughput_bps"] = 1e6
    return scenario | {"ground": {"processors": 1}}


@either_reach
def test_late_data_stays_out_of_the_queue_at_a_stations_processor(reach):
    """A scene comes every 50 s for 1,500 s, and is due in 420 s. The last job can end at 1,870 s."""
    tasks = [{"source": "S0", "release_s": 50 * n, "deadline_s": 420} for n in range(30)]
    scenario = congested(tasks=tasks, network=over(link("S0", "GS", 0, 2000)), duration_s=2000)
    assert fly(with_a_slow_station(scenario), reach, policy="always-cloud").summary.value == 18


def test_a_satellite_on_its_own_knows_the_queue_at_a_stations_processor():
    """All ten fit the pass raw, but the station has only three of them done by 1,400 s."""
    result = fly(with_a_slow_station(congested(count=10)), "contacts")
    assert decisions(result) == {"cloud": 3, "edge": 7}


@either_reach
@pytest.mark.parametrize(("share_relays", "reduction", "value"), [(True, 1.01, 19), (False, 4, 47)])
def test_an_urgent_task_in_the_middle_of_a_full_pass_goes_raw(reach, share_relays, reduction, value):
    """Its job of 25 s would be too slow, or under C1 would idle the radio. Raw, it takes 10 s of the pass."""
    urgent = scenes(1, "U", release_s=1052, deadline_s=30, priority=10, reduction=min(reduction**2, 10))
    scenario = congested(
        tasks=scenes(40, reduction=reduction) + urgent, planner={"share_relays": share_relays}
    )
    result = fly(scenario, reach)
    assert (result.tasks[-1].status, result.tasks[-1].decision) == ("delivered", "cloud")
    assert result.summary.value >= value - 1


@either_reach
def test_patient_scenes_of_high_priority_leave_the_first_pass_to_those_that_need_it(reach):
    tasks = scenes(10, priority=2) + scenes(5, "U", deadline_s=400)
    network = over(link("S0", "GS", 300, 370), link("S0", "GS", 1000, 1200))
    assert fly(congested(tasks=tasks, network=network), reach, policy="always-cloud").summary.value == 25


def test_under_c1_a_replan_allows_for_the_bursts_that_pause_a_running_job():
    scenario = drawn(8, tasks=300) | {"planner": {"share_relays": False}}
    assert fly(scenario).summary.value >= 0.89 * quick_bound(scenario).value
