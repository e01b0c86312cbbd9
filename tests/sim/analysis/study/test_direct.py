"""Evaluating the model directly must give what the agents give."""

import dataclasses
import os
from collections import Counter
from contextlib import suppress
from random import Random

import pytest
from msgspec.structs import replace

from flight.policies import POLICIES
from sim.analysis.study.batch import Batch, RowTally, evaluate_batch
from sim.analysis.study.design import Point, Strategy, choose_strategies, mission_for
from sim.analysis.study.eligibility import SAFE_KEYS, NeedsAgentsError, changed_keys
from sim.analysis.study.runner import run_study
from sim.model.mission.opening import open_mission
from sim.model.scenario.hardware import Cpu
from sim.model.scenario.load import Files, build_scenario
from tests.sim.analysis.study.drawing import draw_scenario
from tests.support import chain, drawn

FIGURES = ("delivered_share", "arrived_share", "edge_share", "mean_energy_per_bit_j", "mean_latency_s")
FIGURES += ("median_latency_s", "p90_latency_s", "downlink_bits_per_run", "energy_per_run_j")
FEW = {"traffic.count": 4}
LOOSE = [
    {"source": f"S{9 * n}", "size_bits": 4e5 * n, "reduction": n, "deadline_s": 2 * n} for n in range(1, 6)
]


def figures(study):
    means = [getattr(row, name) or 0 for row in study.rows for name in FIGURES]
    return means + [
        value for row in study.rows for s in row.savings for value in (s.tasks, 1 - (s.share or 0))
    ]


@pytest.mark.parametrize(
    ("overrides", "routing"),
    [
        ({}, "energy"),
        ({"traffic.deadline_s": 0.91, "traffic.count": 3, "agent.margin_s": 0.001}, None),
        ({"traffic.count": 20, "ground.min_elevation_deg": 45}, None),
        (FEW | {"cpu.frequency_hz": 60e6, "traffic.deadline_s": 900, "agent.power_budget_w": 1}, None),
        ({"tasks": LOOSE, "cpu.static_power_w": 0.001}, None),
    ],
)
def test_direct_equals_emulated(overrides, routing):
    options = {"runs": 2, "overrides": overrides, "routing": routing, "workers": 1}
    direct, emulated = run_study("paper", **options), run_study("paper", emulate=True, **options)
    assert {row.emulated_runs for row in direct.rows} == {0}
    assert {row.emulated_runs for row in emulated.rows} == {2}
    assert figures(direct) == pytest.approx(figures(emulated), rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("scenario", "cause", "emulated"),
    [
        (chain(2183, 900, duration_s=30), "duration_s", 7),
        (chain(2183, 900, battery={"charge": 0.25}), "batteries", 7),
        (chain(2183, 900, planner={"share_relays": True}), "shared relays", 7),
        (chain(2183, 900, agent={"storage_bits": 1e6}), "storage", 7),
        (chain(2183, 900, task={"release_s": 3}), "released later", 7),
        (chain(2183, 900, satellites={"S1": {"policy": "max-power"}}), "own policy", 7),
        (chain(2183, 900, random_faults={"count": 2}), "faults", 7),
        (drawn({"A-GS": 900, "B-A": 900}, ["A", "A", "B"]), "drawn network", 1),
        ({"traffic": {"count": 3}, "radio": {"modes": "dvb-s2"}}, "DVB modes", 1),
        ({"traffic": {"count": 3}, "radio": {"isl": {"modes": "dvb-s2"}}}, "DVB modes", 1),
        (chain(2183, 900, agent={"attempts": 1}), "agent.attempts", 7),
        ({"traffic": {"count": 3}, "ground": {"antennas": 1}}, "compete for stations", 1),
    ],
)
def test_what_cannot_be_exact_is_emulated_and_said(scenario, cause, emulated):
    study = run_study(scenario, runs=1)
    assert sum(row.emulated_runs for row in study.rows) == emulated
    assert cause in study.notes[0]


def numbers(tally, outcome):
    deliveries = [float(value) for one in outcome.deliveries for value in one or (-1,) * 4]
    return [*deliveries, outcome.gap or 0, tally.totals().energy_j, tally.totals().downlink_bits]


def compare_rows(scenario, routings=()):
    """Hold each row that is evaluated directly to its emulation, and return those rows."""
    scenario = open_mission(scenario, {}).scenario
    batch, compared, shared = Batch(Point({}, scenario, ()), range(1), False), [], {}
    for strategy in choose_strategies(scenario, [], routings):
        direct, emulated = RowTally(batch, strategy), RowTally(batch, strategy)
        with suppress(NeedsAgentsError):
            found = numbers(direct, direct.without_agents(0, shared))
            expected = numbers(emulated, emulated.with_agents(0))
            assert found == pytest.approx(expected, rel=1e-7, abs=0), strategy
            compared.append(strategy)
    return compared


def test_direct_equals_emulated_on_drawn_settings(tmp_path):
    """SAT2C_DRAWS asks for more draws. Among thousands, energy routing may differ by running out of time."""
    compared = Counter()
    for seed in range(int(os.environ.get("SAT2C_DRAWS", "30"))):
        print("seed", seed)
        rows = compare_rows(draw_scenario(Random(seed), tmp_path), ["energy"] if seed % 5 == 0 else [])
        compared.update(row.policy for row in rows)
    assert all(compared[policy] >= 5 for policy in POLICIES)


@pytest.mark.parametrize("deadline_s", [0.29, 0.32, 0.35])
def test_a_tight_deadline_over_a_crosslink_of_fixed_rate_is_evaluated_rightly(deadline_s):
    radio = {"isl": {"rate_bps": 3e7}, "downlink": {"bandwidth_hz": 2e6}}
    work = {"size_bits": 4e6, "reduction": 1, "deadline_s": deadline_s}
    assert compare_rows(chain(2183, 900, task=work, radio=radio, cpu={"ground_speedup": 1e4}))


def test_the_drawn_settings_use_every_safe_key(tmp_path):
    used = set()
    for seed in range(150):
        used.update(
            changed_keys(
                build_scenario(
                    "drawn", draw_scenario(Random(seed), tmp_path), Files(tmp_path), {}, False
                ).settings
            )
        )
    assert SAFE_KEYS - used == set()


def test_a_key_of_a_later_release_is_emulated_once_it_is_set():
    class LaterCpu(Cpu, frozen=True):
        cores: int = 1

    scenario = open_mission("chain", {}).scenario

    def emulated(cpu):
        later = dataclasses.replace(scenario, settings=replace(scenario.settings, cpu=cpu))
        return evaluate_batch(
            Batch(Point({}, later, (Strategy("sat2c", "exact"),)), range(1), False)
        ).emulated

    assert emulated(LaterCpu()) == [{}]
    assert emulated(LaterCpu(cores=2)) == [{"cpu.cores": 1}]


def test_tasks_that_wait_and_arrive_late_are_not_counted_on_time():
    overrides = FEW | {"planner.waiting": True, "traffic.deadline_s": 0.5}
    (row,) = run_study("paper", runs=2, policy="sat2c", routing="exact", overrides=overrides, workers=1).rows
    assert (row.delivered_share, row.arrived_share) == (0, 1)
    assert row.mean_latency_s > 0.5


def test_store_and_forward_that_may_not_wait_delivers_only_from_sources_in_view():
    study = run_study("paper", runs=1, overrides={"planner.waiting": False})
    (row,) = (row for row in study.rows if row.policy == "store-and-forward")
    mission = mission_for(open_mission("paper", {}).scenario, Strategy("sat2c", "exact"), 0)
    network = mission.network
    in_view = [any(map(network.is_station, network.links_of(one.task.source, 0))) for one in mission.orders]
    assert row.arrived_share == row.delivered_share == sum(in_view) / len(in_view)
