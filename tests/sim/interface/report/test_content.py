"""What goes into a page, without a browser."""

import numpy as np
import pytest
from matplotlib.path import Path

import sim
from sim.interface.report import Baselines, data, finished_run
from sim.interface.report.explain import explain
from sim.interface.report.savings import saving_over
from sim.interface.report.scene import build_scene
from sim.interface.report.scene.coast import coast_rings
from sim.model.mission.opening import open_mission
from tests.support import chain, drawn

LONG = (2183, 2183, 3000, 2183, 900)


def run_of(scenario, **overrides):
    return finished_run(
        open_mission(scenario, overrides), sim.run(scenario, mode="inproc", overrides=overrides), {}
    )


def test_savings_are_taken_on_the_tasks_that_both_delivered():
    scenario = chain(*LONG)
    scenario["network"]["links"].append({"a": "near", "b": "GS", "distance_km": 600})
    scenario["tasks"].append({"source": "near", "deadline_s": 2})  # too soon for the edge
    savings = {saving.over: saving for saving in Baselines().compare(run_of(scenario)).savings}
    edge_j, cloud_j, near_j = 0.08174276, 0.1057211, 0.004260781
    assert savings["always-cloud"][1:4] == (
        pytest.approx(1 - (edge_j + near_j) / (cloud_j + near_j), 1e-5),
        2,
        2,
    )
    assert savings["always-edge"][1:4] == (pytest.approx(0, abs=1e-12), 1, 1)
    assert list(savings) == ["always-cloud", "always-edge", "max-power", "store-and-forward"]


def test_a_baseline_replaces_each_satellites_own_policy():
    run = run_of(chain(*LONG, satellites={"S0": {"policy": "always-cloud"}}))
    savings = {saving.over: saving.share for saving in Baselines().compare(run).savings}
    assert savings["sat2c"] == pytest.approx(1 - 0.1057211 / 0.08174276, 1e-5)


def test_other_tasks_under_the_same_ids_are_not_paired():
    first, second = (sim.run(drawn({"A-GS": 600, "B-GS": 900}, [s]), mode="inproc") for s in "AB")
    assert saving_over(first, second, "")[1:3] == (None, 0)


@pytest.mark.parametrize(
    ("scenario", "constraint", "words"),
    [
        (chain(*LONG), "", "Edge was to cost 23.98 mJ less than cloud"),
        (chain(*LONG, task={"deadline_s": 2}), "C6", "ruled out edge"),
        (chain(2183, 3000, 900, task={"deadline_s": 0.9089}), "C6", "priced at 4.011 W"),
        (chain(2183, 900, task={"deadline_s": 0.5}), "C6", "No option fitted"),
        (chain(*LONG, satellites={"S2": {"power_budget_w": 3}}), "C4", "capped S2 (3.000 W)"),
        (chain(900, policy="max-power"), "C5", "capped S0 (10.00 W)"),
        (chain(*LONG, policy="adaptive"), "C6", "set the pace"),
    ],
)
def test_the_constraint_that_bound_is_named(scenario, constraint, words):
    run = run_of(scenario)
    findings = explain(run.result.tasks[0], run.mission)
    assert {finding.constraint for finding in findings} - {""} == {constraint} - {""}
    assert any(words in finding.text for finding in findings), findings


def test_links_are_those_of_the_network_at_each_sample():
    network = open_mission("paper", {}).network
    links = build_scene(network, 900).links
    spells = np.frombuffer(links.spells, "<u2").reshape(-1, 4).tolist()
    for sample in range(31):
        snapshot = network.snapshot(sample * links.step_s)
        shown = sorted((a, b) for a, b, first, last in spells if first <= sample <= last)
        assert shown == sorted(zip(snapshot.a.tolist(), snapshot.b.tolist(), strict=True))


def test_a_huge_fleet_over_a_day_stays_bounded():
    fleet = {"constellation": {"pattern": "delta", "planes": 128, "per_plane": 80, "inclination_deg": 53}}
    scene = build_scene(open_mission(fleet, {}).network, 86_400)
    assert len(scene.tracks.axes) + len(scene.tracks.sweeps_rad) + len(scene.links.spells) < 3e6
    assert scene.links.coarse


def test_tasks_in_trouble_keep_their_details_when_room_runs_out(monkeypatch):
    monkeypatch.setattr(data, "_MAX_SPANS", 3)
    faults = [{"kind": "link-fade", "link": ["B", "GS"], "loss_db": 3}]
    (described,) = data.gather([run_of(drawn({"A-GS": 600, "B-GS": 900}, "AB", faults=faults))], ["run"]).runs
    assert [(task.brief, len(task.result.timeline)) for task in described.tasks] == [(True, 0), (False, 2)]
    assert all(task.result.energy_j > 0 for task in described.tasks)


def test_a_drawn_network_flows_towards_its_stations():
    scenario = drawn({"A-B": 900, "B-GS": 900, "C-B": 900, "X-Y": 900}, "A")
    scene = build_scene(open_mission(scenario, {}).network, 0)
    x = {name: place[0] for name, place in zip(scene.names, scene.places, strict=True)}
    assert x["X"] < x["A"] == x["C"] < x["B"] < x["GS"]
    assert len(set(scene.places)) == 6


def test_the_coast_is_whole_across_the_date_line_and_round_the_pole():
    land = {"Sahara": (10, 22), "Chukotka": (-177, 67), "South Pole": (40, -89), "Vanua Levu": (179.3, -16.6)}
    sea = {"Atlantic": (-30, -16.5), "Norwegian Sea": (0, 67), "Caspian": (51, 42), "North Pole": (0, 89)}
    outlines = [Path(ring) for ring in coast_rings()]
    for name, (x, y) in (land | sea).items():
        crossings = sum(one.contains_point((x + shift, y)) for one in outlines for shift in (-360, 0, 360))
        assert crossings % 2 == (name in land), name
