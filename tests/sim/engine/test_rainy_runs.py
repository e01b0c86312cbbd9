"""Weather through whole runs, from one satellite that stands still over Singapore."""

import math

import numpy as np
import pytest

import sim
from ground.forecast import Forecast
from sim.engine.configs import planner_config
from sim.engine.weather import Weather
from sim.model.mission.opening import open_mission


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "site.csv").write_text("name,latitude_deg,longitude_deg\nSingapore,1.35,103.82\n")
    return {
        "start": "2026-01-01T00:00:00Z",
        "duration_s": 40_000,
        "policy": "max-power",
        "constellation": {"planes": 1, "per_plane": 2, "altitude_km": 35_786, "inclination_deg": 0},
        "ground": {"stations": str(tmp_path / "site.csv"), "min_elevation_deg": 5},
        "radio": {"downlink": {"receiving_dish_m": 9}},
        "weather": {},
        "tasks": [{"source": "S1", "release_s": 4000 * n} for n in range(10)],
    }


def test_each_burst_meets_the_fade_of_its_moment(scenario):
    clear = sim.run({**scenario, "weather": None}, mode="inproc")
    rainy, network = sim.run(scenario, mode="inproc"), open_mission(scenario, {}).network
    weather = Weather(0, network.sites, 20e9)
    for dry, wet in zip(clear.tasks, rainy.tasks, strict=True):
        dry_snr, wet_snr = (2 ** (task.hops[-1].rate_bps / 500e6) - 1 for task in (dry, wet))
        # From the triangle of the Earth's centre, the station and the satellite.
        range_km = wet.hops[-1].distance_m / 1e3
        elevation_deg = math.degrees(math.asin((42_164**2 - 6378**2 - range_km**2) / (2 * 6378 * range_km)))
        fade_db = weather.attenuation_db("Singapore", elevation_deg, wet.hops[-1].start_s)
        assert 10 * math.log10(dry_snr / wet_snr) == pytest.approx(fade_db, rel=0.01)
        assert fade_db > 0.5


def test_the_seed_alone_decides_the_weather(scenario):
    first, again, other = (
        sim.run(scenario, mode=mode, seed=seed)
        for mode, seed in (("inproc", 1), ("processes", 1), ("inproc", 2))
    )
    assert first.digest == again.digest
    assert first.summary.energy_j != other.summary.energy_j


def test_the_planner_keeps_the_published_margin(scenario):
    def gain_per_w(weather):
        mission = open_mission({**scenario, "weather": weather, "constellation": {"planes": 1}}, {})
        mission.network.elevations_deg = lambda *_: np.array([30.0])
        return (
            Forecast(planner_config(mission), mission.network).hop("S0", "Singapore", 1e6, 20, 0).gain_per_w
        )

    margins_db = [10 * math.log10(gain_per_w(None) / gain_per_w({"availability": a})) for a in (0.99, 0.999)]
    assert margins_db == pytest.approx([10.1, 28.4], rel=0.02)
