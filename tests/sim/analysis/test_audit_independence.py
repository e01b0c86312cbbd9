"""The audit fails a run whose source has a bug in its physics, wherever outside the audit that bug is."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.sim.analysis.planting import PACKAGES
from tests.sim.analysis.test_audit import checks, fly
from tests.support import ROOT, chain

CLOUD = chain(2000, 900, policy="always-cloud")
DVB = chain(2000, 900, policy="always-cloud", radio={"modes": "dvb-s2x", "margin_db": 3})
EDGE = chain(
    900,
    policy="always-edge",
    duration_s=30,
    satellites={"S*": {"cpu": {"throughput_bps": 1e5, "busy_w": 12, "idle_w": 2}}},
    battery={"capacity_wh": 1, "charge": 0.8, "solar_w": 5, "idle_w": 1},
    thermal={"capacity_j_per_k": 20},
)
PAPER_EDGE = chain(900, policy="always-edge")
ORBIT = {
    "policy": "always-cloud",
    "duration_s": 600,
    "constellation": {"planes": 4, "per_plane": 12},
    "traffic": {"count": 3},
    "battery": {},
}

# Each bug has a scenario, the check that must fail, a text that only one file has, and what replaces it.
BUGS = {
    "DVB thresholds are 30 dB too low": (
        DVB,
        "capacity",
        "from_db(threshold_db + margin_db)",
        "from_db(threshold_db + margin_db - 30)",
    ),
    "the link margin has the wrong sign": (
        DVB,
        "capacity",
        '"dvb-s2x", margin_db, roll_off)',
        '"dvb-s2x", -margin_db, roll_off)',
    ),
    "the radio draws a quarter": (
        CLOUD,
        "energy",
        "radio.fixed_power_w, 1 + loading / radio.amplifier_efficiency,",
        "radio.fixed_power_w / 4, (1 + loading / radio.amplifier_efficiency) / 4,",
    ),
    "the ground is ten times too fast": (
        CLOUD,
        "delivery",
        "or cpu.ground_speedup * cpu.frequency_hz",
        "or 10 * cpu.ground_speedup * cpu.frequency_hz",
    ),
    "the noise is too loud": (
        CLOUD,
        "slowness",
        "(from_db(self.noise_figure_db) - 1)",
        "from_db(self.noise_figure_db)",
    ),
    "a dish is perfect": (CLOUD, "capacity", "return self.dish_efficiency * (math.pi", "return (math.pi"),
    "a clock costs too little": (
        PAPER_EDGE,
        "energy",
        "else cpu.capacitance_j_per_hz2,",
        "else cpu.capacitance_j_per_hz2 / 2,",
    ),
    "a processor is too slow": (
        EDGE,
        "slowness",
        "max_hz / cpu.throughput_bps if",
        "1.1 * max_hz / cpu.throughput_bps if",
    ),
    "a satellite's own table is ignored": (
        EDGE,
        "energy",
        "departures.get(one, Satellite()), **given)",
        "departures.get(one, Satellite()))",
    ),
    "an array gives too much": (EDGE, "battery", "b.charge, b.solar_w,", "b.charge, 1.01 * b.solar_w,"),
    "a battery's lowest charge is not kept": (
        EDGE,
        "battery",
        "least(columns.lowest_j[which], charge_j)",
        "columns.lowest_j[which]",
    ),
    "a satellite heats up too slowly": (
        EDGE,
        "temperature",
        "return self.capacity_j_per_k * self.resistance_k_per_w",
        "return 1.1 * self.capacity_j_per_k * self.resistance_k_per_w",
    ),
    "a drawn link is measured in miles": (CLOUD, "distance", "1e3 * k.distance_km", "1609 * k.distance_km"),
    "the Earth is a sphere": (ORBIT, "distance", "FLATTENING = 1 / 298.257223563", "FLATTENING = 0.0"),
    "the shadow is too narrow": (
        ORBIT,
        "battery",
        "sunward_m**2 > EQUATORIAL_RADIUS_M**2",
        "sunward_m**2 > 0.9 * EQUATORIAL_RADIUS_M**2",
    ),
}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """The checks that fail with each bug."""
    copy = tmp_path_factory.mktemp("source")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, copy / package, ignore=shutil.ignore_patterns("assets"))
    sources = {str(path.relative_to(copy)): path.read_text("utf-8") for path in copy.rglob("*.py")}
    orders = []
    for bug, (scenario, _, old, new) in BUGS.items():
        files = [name for name, text in sources.items() if old in text]
        assert len(files) == 1 and "audit" not in files[0], f"{bug}: {old!r} is in {files}; reword the bug"
        orders.append([files[0], old, new, scenario])
    program = [sys.executable, Path(__file__).with_name("planting.py")]
    finished = subprocess.run(program, input=json.dumps(orders), cwd=copy, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    return dict(zip(BUGS, json.loads(finished.stdout), strict=True))


def test_the_audit_fails_each_bug_in_the_source(found):
    missed = {bug: failed for bug, failed in found.items() if BUGS[bug][1] not in failed}
    assert missed == {}


@pytest.mark.parametrize("scenario", [CLOUD, DVB, EDGE, PAPER_EDGE, ORBIT])
def test_the_same_scenarios_pass_without_a_bug(scenario):
    auditor, result = fly(scenario)
    assert any(task.arrived for task in result.tasks) and checks(auditor, result) == set()
