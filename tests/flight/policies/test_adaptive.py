import math
from random import Random

import numpy as np
import pytest

import sim
from common.protocol.packets import Hop, planned_channels
from flight.policies.adaptive import Adaptive
from flight.policies.base import Job, Policy, choose
from flight.policies.split import split
from sim.engine.configs import agent_config
from sim.model.mission.opening import open_mission
from tests.support import chain, drawn

LONG = (2183, 2183, 3000, 2183, 900)


def drawn_case(seed):
    """A chain on which deadline, power budget, static power and a slow radio each may or may not bind."""
    draw = Random(seed)
    distances_km = [*(draw.uniform(500, 4000) for _ in range(draw.randrange(4))), draw.uniform(600, 1500)]
    band = {"bandwidth_hz": draw.choice([500e6, 500e6, 2e6, 2e5])}
    return chain(
        *distances_km,
        task={
            "reduction": draw.choice([1, 1.5, 4, 20]),
            "deadline_s": math.exp(draw.uniform(math.log(0.7), math.log(draw.choice([1.2, 30])))),
        },
        agent={"margin_s": draw.choice([0, 0.1]), "power_budget_w": draw.choice([20, 20, 2, 0.3])},
        cpu={
            "static_power_w": draw.choice([0, 0, 0.002, 0.05]),
            "capacitance_j_per_hz2": draw.choice([1e-27, 1e-27, 1e-25]),
        },
        radio={"isl": band, "downlink": band},
    )


def job_of(scenario, splittable=True):
    mission = open_mission(scenario, {})
    config, task, links = agent_config(mission, "S0"), mission.orders[0].task, scenario["network"]["links"]
    hops = [
        Hop(k["b"], mission.physics.gain_per_w(k["b"] == "GS", m), m, config.power_budget_w)
        for k in links
        for m in [1e3 * k["distance_km"]]
    ]
    channels = planned_channels(config.radio, hops)
    return config, Job(
        task.size_bits, task.reduction, task.due_s, channels, config.power_budget_w, 0, splittable
    )


def brute_force_j(config, job, margin_s):
    """A grid over share and clock, drawn again round its best point. It shares nothing with the search."""
    policy, cpu = Policy(config), config.cpu
    job = Job(job.size_bits, job.reduction, job.available_s - margin_s, job.channels, job.budget_w)
    low, high = np.array([0.0, cpu.min_frequency_hz]), np.array([1.0, cpu.max_frequency_hz])
    floor, ceiling, best = low, high, (math.inf, 0, 0)
    for points in (21, 9, 9, 9, 9, 9):
        for share in np.linspace(low[0], high[0], points).tolist():
            for clock_hz in np.linspace(low[1], high[1], points).tolist():
                if (option := split(policy, job, share, clock_hz)) and option.feasible:
                    best = min(best, (option.energy_j, share, clock_hz))
        reach = 1.5 * (high - low) / (points - 1)
        low, high = np.maximum(best[1:] - reach, floor), np.minimum(best[1:] + reach, ceiling)
    return best[0]


def run(scenario, policy="adaptive", **options):
    result = sim.run(scenario, policy=policy, **{"mode": "inproc"} | options)
    assert not result.violations
    return result.tasks[0]


@pytest.mark.parametrize("seed", range(40))
def test_within_a_thousandth_of_brute_force_and_never_worse_than_sat2c(seed):
    config, job = job_of(drawn_case(seed))
    _, chosen = choose(Adaptive(config), job)
    _, plain = choose(Policy(config), job)
    spent_j = chosen.energy_j if chosen else math.inf
    assert spent_j <= (plain.energy_j if plain else math.inf)
    assert spent_j <= 1.001 * brute_force_j(config, job, config.margin_s)
    if chosen:
        assert chosen.latency_s <= job.available_s - chosen.margin_s + 1e-9
    else:
        assert math.isinf(brute_force_j(config, job, 0))


@pytest.mark.parametrize("modes", ["shannon", "dvb-s2"])
@pytest.mark.parametrize("seed", range(12))
def test_the_agents_spend_what_the_option_predicts(seed, modes):
    scenario = drawn_case(seed)
    scenario["radio"]["modes"] = modes
    config, job = job_of(scenario)
    _, chosen = choose(Adaptive(config), job)
    task = run(scenario)
    assert task.arrived == bool(chosen)
    if chosen:
        assert task.status == "delivered"
        assert (task.energy_j, task.latency_s) == pytest.approx((chosen.energy_j, chosen.latency_s), rel=1e-6)


def test_the_product_queues_behind_the_raw_share_as_predicted():
    """The cloud is a moment too slow, so a small share is processed, and is ready while the radio is busy."""
    band = {"bandwidth_hz": 2e6}
    scenario = chain(
        2183,
        900,
        task={"deadline_s": 0.96, "reduction": 1},
        radio={"isl": band, "downlink": band},
        cpu={"min_frequency_hz": 2e9, "max_frequency_hz": 2e9},
        agent={"margin_s": 0},
    )
    task = run(scenario)
    spans = [span for span in task.timeline if getattr(span, "part", "") == "processed"]
    raw_ends_s = {span.end_s for span in task.timeline if getattr(span, "part", "") == "raw"}
    assert task.decision == "split"
    assert any(span.start_s in raw_ends_s for span in spans)
    chosen = task.options[0]
    assert (task.energy_j, task.latency_s) == pytest.approx((chosen.energy_j, chosen.latency_s), rel=1e-6)


@pytest.mark.parametrize("mode", ["inproc", "processes"])
def test_only_a_split_delivers_in_time(mode):
    """The cloud alone takes 0.885 s and the edge 3.54 s. Together they need 0.708 s."""
    scenario = chain(2183, 900, task={"deadline_s": 0.85})
    assert run(scenario, "sat2c").status == "infeasible"
    task = run(scenario, mode=mode)
    assert (task.status, task.decision) == ("delivered", "split")
    assert task.latency_s <= 0.75 + 1e-9


def test_the_clock_fills_the_deadline_less_the_margin():
    task = run(chain(*LONG, agent={"margin_s": 2}))
    assert (task.decision, task.latency_s) == ("edge", pytest.approx(8))
    # The reference chain spends 0.08174276 J and 3.576784 s at 250 MHz, where it processes for 3.54 s.
    clock_hz = 885e6 / (8 - (3.576784 - 3.54))
    assert task.energy_j == pytest.approx(0.08174276 - 885e6 * 1e-27 * (250e6**2 - clock_hz**2), rel=1e-5)


def test_static_power_stops_the_clock_from_falling():
    task = run(chain(*LONG, task={"deadline_s": 100}, cpu={"static_power_w": 0.002}))
    assert task.options[0].frequency_hz == pytest.approx(100e6)


def test_the_margin_gives_way_before_the_task_does():
    task = run(chain(2183, 900, task={"deadline_s": 0.75}))
    assert (task.status, task.options[0].margin_s) == ("delivered", 0)


def test_the_least_deadline_that_it_reports_works():
    refused = run(chain(2183, 900, task={"deadline_s": 0.5}))
    least_s = float(refused.reason.split("worked is ")[1].split()[0])
    assert 0.708 < least_s < 0.73
    assert run(chain(2183, 900, task={"deadline_s": least_s})).status == "delivered"


@pytest.mark.parametrize(("distances_km", "share"), [((600,), 0), (LONG, 1)])
def test_a_file_is_never_split(distances_km, share):
    config, job = job_of(chain(*distances_km), splittable=False)
    assert choose(Adaptive(config), job)[1].edge_share == share


def test_late_data_goes_at_the_lowest_clock():
    scenario = chain(*LONG, task={"deadline_s": 0.1}, duration_s=60)
    task = run(scenario)
    assert (task.status, task.decision) == ("late", "edge")
    assert task.timeline[0].frequency_hz == 50e6


def test_a_source_that_has_slowed_down_still_relays_where_there_is_no_other_way():
    tasks = [{"source": source, "size_bits": 1e8, "deadline_s": 900} for source in "AR"]
    scenario = drawn({"A-R": 2000, "R-GS": 900}, tasks, duration_s=3000, policy="adaptive")
    result = sim.run(scenario, mode="inproc")
    assert (result.summary.delivered, result.violations) == (2, [])
