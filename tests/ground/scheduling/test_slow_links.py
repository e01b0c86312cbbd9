"""A link that is far too slow is named at once, with no search of the coming days."""

import pytest

import sim
from ground.routing.capacity import fastest_downlink_bps, longest_pass_s
from sim.model.mission.advice import advice_for
from sim.model.mission.opening import open_mission
from tests.support import sat2c


def test_a_rate_that_was_meant_in_megabits_is_named():
    arguments = ["--routing", "contact", "--set", "radio.downlink.rate_bps=100", "--set", "traffic.count=1"]
    arguments += ["--set", "duration_s=15"]
    finished = sat2c("run", "paper", "--mode", "inproc", *arguments)
    assert finished.returncode == 0
    assert "the downlink is too slow for every task: at 100.0 bit/s" in finished.stderr


@pytest.mark.parametrize("cpu", [{"throughput_bps": 23}, {"frequency_hz": 250, "min_frequency_hz": 50}])
def test_a_processor_that_was_meant_in_millions_is_named(cpu):
    (advice,) = advice_for(open_mission("chain", {"cpu": cpu}))
    assert "the processors are too slow for every task" in advice
    assert not list(advice_for(open_mission("chain", {"cpu": cpu | {"ground_throughput_bps": 1e9}})))


def test_data_that_no_pass_can_begin_to_carry_waits_and_says_why():
    overrides = {"radio.downlink.rate_bps": 1, "traffic.count": 1}
    (task,) = sim.run("paper", mode="inproc", routing="contact", overrides=overrides).tasks
    assert "the downlink is too slow: its 1.2e+06 bits would take 1,200,000 s of passes" in task.reason


@pytest.mark.parametrize("name", ["paper", "chain", "day", "imaging"])
def test_a_bundled_scenario_draws_no_advice(name):
    assert list(advice_for(open_mission(name, {}))) == []


@pytest.mark.parametrize(
    ("altitude_km", "inclination_deg", "mask_deg"), [(400, 0, 0), (600, 98, 30), (2900, 5, 5)]
)
def test_no_real_pass_beats_the_bounds(altitude_km, inclination_deg, mask_deg):
    overrides = {
        "constellation.altitude_km": altitude_km,
        "constellation.inclination_deg": inclination_deg,
        "ground.min_elevation_deg": mask_deg,
    }
    mission = open_mission("paper", overrides)
    network, physics = mission.network, mission.physics
    passes = list(network.contacts("S0", 0.0, 86_400.0, downlinks=True))
    longest = max(passes, key=lambda contact: contact.end_s - contact.start_s)
    assert 0.4 < (longest.end_s - longest.start_s) / longest_pass_s(network) < 1
    overhead = physics.radio.channel(True, physics.gain_per_w(True, 1e3 * altitude_km), 0.0, 10.0)
    assert 0.9 < physics.radio.rate_bps(overhead, 10.0) / fastest_downlink_bps(network, [physics]) < 1
