"""The audit passes sound flights, and each of its checks catches a planted bug or a rogue agent."""

import json
import math
import random
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
from msgspec.structs import replace

import sim
from common.node.host import NodeHost
from common.physics.cpu import CpuModel
from common.physics.link import LinkBudget
from common.physics.modcod import DVB_S2, DVB_S2X, fixed_mode
from common.physics.radio import RadioModel
from common.physics.thermal import ThermalModel
from common.protocol.codec import encode, pack_frame
from common.protocol.fragments import Fragment
from common.protocol.messages import NewTask, Reply, Transmit
from common.protocol.packets import Data
from flight.data.custody import CustodyStore
from ground.network.drawn import DrawnNetwork
from ground.network.sunlight import SunlightSteps
from ground.station import Archive
from sim.analysis.audit.auditor import Auditor
from sim.analysis.audit.bits import Bits
from sim.analysis.audit.dvb import modes_of
from sim.engine import medium, meter, rates
from sim.engine.accounting.outcome import conclude
from sim.engine.antennas import Antennas
from sim.engine.batteries import Batteries
from sim.engine.faults import Faults
from sim.engine.harness import Harness
from sim.engine.interfaces import Answer
from sim.engine.temperatures import Temperatures
from sim.engine.weather import Weather
from sim.model.mission import physics
from sim.model.mission.opening import open_mission
from sim.model.results.products import Products
from sim.runtime.launch.cores import core_factories
from sim.runtime.launch.local import LocalFleet
from tests.support import ROOT, chain, drawn, sat2c_here

RELEASED = ROOT / "tests" / "released"
BREACHES = {
    "battery-cannot-pay": "power",
    "crosslink-through-the-earth": "link",
    "fade": "capacity",
    "link-dies": "link",
    "link-pauses": "link",
    "one-antenna-hears-two": "antennas",
    "power-cut": "power",
    "scene-longer-than-a-pass": "link",
}


def scene(*faults, distances_km=(900,), **keys):
    keys = {"policy": "always-cloud", "cpu": {"cycles_per_bit": 1}, "duration_s": 200} | keys
    return chain(*distances_km, task={"size_bits": 5e9, "deadline_s": 100}, faults=list(faults), **keys)


OUT = scene({"kind": "link-out", "link": ["S0", "GS"], "at_s": 1, "duration_s": 2})
FADE = scene({"kind": "link-fade", "link": ["S0", "GS"], "at_s": 1, "loss_db": 3})
POWER_CUT = scene({"kind": "power-cut", "satellite": "S0", "at_s": 1, "budget_w": 0.5})
REBOOT = scene({"kind": "reboot", "satellite": "S0", "at_s": 1})
FLAT = scene(
    policy="always-edge",
    cpu={"cycles_per_bit": 5, "frequency_hz": 2e9},
    battery={"capacity_wh": 0.02, "solar_w": 3, "idle_w": 1},
)
SMALL_RELAY = scene(distances_km=(2000, 900), satellites={"S1": {"storage_bits": 2e9}})
ONE_ANTENNA = drawn(
    {"A-GS": 900, "B-GS": 900},
    [{"source": "A", "size_bits": 8e9}, {"source": "B", "size_bits": 8e9, "release_s": 3}],
    ground={"antennas": 1},
    cpu={"cycles_per_bit": 0.01},
    policy="always-cloud",
    faults=[{"kind": "link-fade", "link": ["A", "GS"], "loss_db": 19.9}],
)
WINDOWS = scene(satellites={"S0": {"radio": {"fixed_power_w": 9}}})
WINDOWS["network"]["links"] = [
    {
        "a": "S0",
        "b": "GS",
        "distance_km": 4e5,
        "start_s": start_s,
        "end_s": start_s + 10,
        "rate_bps": rate_bps,
    }
    for start_s, rate_bps in ((5, 1e8), (15, 2e8), (60, 3e8))
]
HOT = scene(
    {"kind": "reboot", "satellite": "S0", "at_s": 20},
    policy="always-edge",
    satellites={"S0": {"cpu": {"cycles_per_bit": 8, "frequency_hz": 2.5e9}}},
    thermal={"capacity_j_per_k": 1},
    battery={"capacity_wh": 0.1, "solar_w": 9, "idle_w": 1},
)
PRESETS = scene(
    {"kind": "reboot", "satellite": "S0", "at_s": 5},
    policy="always-edge",
    cpu={"preset": "orin-nano"},
    radio={"downlink": {"preset": "dove-x-band"}},
    battery={"capacity_wh": 0.1, "solar_w": 12, "idle_w": 1},
    duration_s=600,
)
SUNNY = scene(
    policy="always-edge",
    satellites={"S*": {"cpu": {"throughput_bps": 1e8, "busy_w": 12, "idle_w": 2}}},
    thermal={"capacity_j_per_k": 2, "resistance_k_per_w": 5, "initial_c": 95},
)
RAINY = {
    "policy": "always-cloud",
    "duration_s": 100,
    "weather": {},
    "cpu": {"cycles_per_bit": 1},
    "traffic": {"count": 1, "size_bits": 1e7},
}
FIXED_RATE = scene(radio={"downlink": {"rate_bps": 1e8, "dc_power_w": 30}})


class Thinking(LocalFleet):
    """Each satellite takes a while to answer, as in real time."""

    def exchange(self, node, step):
        delay_s = 0.0 if node == "planner" else random.Random(step).uniform(0, 0.15)
        return Answer(super().exchange(node, step).wire, delay_s)


def fly(scenario, fleet=LocalFleet, declares=None, most_idle=None):
    mission = open_mission(scenario, {})
    if declares is not None:
        mission = mission.with_declared("S0", declares)
    # The audit is given nothing that the mission has worked out from the keys for hardware.
    givens = {name: getattr(mission, name) for name in ("settings", "orders", "faults", "network", "moving")}
    auditor, products = Auditor(SimpleNamespace(**givens), most_idle), Products(mission)
    harness = Harness(mission, fleet(core_factories(False)), [auditor], products.keep)
    harness.run()
    return auditor, conclude(harness.world, products.described, "inproc", 1)


def checks(auditor, result):
    return {breach.check for breach in auditor.conclude(result).breaches}


@pytest.mark.parametrize(("name", "check"), BREACHES.items())
def test_the_first_release_broke_physics_where_this_one_does_not(name, check):
    assert check in {one.check for one in sim.audit(RELEASED / "breaches" / f"{name}.mcap").breaches}
    assert checks(*fly(RELEASED / "breaches" / f"{name}.toml")) == set()


def test_the_first_release_s_sound_recordings_pass_whole_or_cut():
    finished = sat2c_here("audit", RELEASED / "steady", RELEASED / "waiting", "--json")
    audits = json.loads(finished.stdout)
    assert finished.exit_code == 0 and any(audit["cut"] for audit in audits)
    assert all(audit["passed"] and audit["frames"] for audit in audits)


def test_the_program_exits_1_and_names_the_breach(tmp_path):
    finished = sat2c_here("audit", RELEASED / "breaches" / "link-dies.mcap", "--junit", tmp_path / "out.xml")
    assert finished.exit_code == 1 and "link: at 0.5 s, EO1, task T0" in finished.stdout
    assert "Kiruna" in ElementTree.parse(tmp_path / "out.xml").find(".//failure").text


def test_a_compact_recording_of_a_file_passes(tmp_path):
    sim.run("ships", mode="inproc", record=tmp_path / "run.mcap", compact=True)
    audit = sim.audit(tmp_path / "run.mcap")
    assert audit.passed and audit.frames


def test_what_a_script_injects_is_allowed_for(tmp_path):
    with sim.Session(scene(), mode="inproc", record=tmp_path / "run.mcap") as session:
        session.run(until=1)
        session.inject_fault("power-cut", satellite="S0", budget_w=0.5)
        session.finish()
    assert sim.audit(tmp_path / "run.mcap").passed


def test_a_rogue_policy_is_caught_without_being_imported(tmp_path):
    sim.run("chain", mode="inproc", policy={"S1": "tests.rogue:Loud"}, record=tmp_path / "run.mcap")
    (breach,) = sim.audit(tmp_path / "run.mcap").breaches
    assert (breach.check, breach.node, breach.text) == (
        "power",
        "S1",
        "sent at 12 W, from an amplifier of 10 W",
    )


@pytest.mark.parametrize("how", [{}, {"fleet": Thinking}, {"declares": ()}], ids=["ours", "slow", "plain"])
def test_sound_flights_pass(how):
    for scenario in (OUT, FADE, POWER_CUT, REBOOT, FLAT, WINDOWS, HOT, PRESETS, SUNNY, FIXED_RATE):
        auditor, result = fly(scenario, **how)
        assert result.tasks[0].timeline and checks(auditor, result) == set()


def scaled(patch, owner, name, factor):
    honest = getattr(owner, name)
    patch.setattr(owner, name, lambda *arguments: factor * honest(*arguments))


PLANTED = {
    "an outage goes unseen": (OUT, "link", lambda p: p.setattr(Faults, "transparency", lambda *_: 1.0)),
    "a fade goes unseen": (FADE, "capacity", lambda p: p.setattr(Faults, "transparency", lambda *_: 1.0)),
    "meter and sensors overrate a link": (
        scene(),
        "capacity",
        lambda p: scaled(p, LinkBudget, "gain_per_w", 1.001),
    ),
    "a cut goes unseen": (POWER_CUT, "power", lambda p: p.setattr(Faults, "supply_w", lambda *a: a[-1])),
    "a fixed rate is overrun": (WINDOWS, "capacity", lambda p: scaled(p, RadioModel, "rate_bps", 1.0001)),
    "a contact is overstayed": (WINDOWS, "link", lambda p: scaled(p, DrawnNetwork, "next_review_s", 1.0001)),
    "work is free": (FLAT, "power", lambda p: p.setattr(Batteries, "set_load", lambda *_: None)),
    "the sun is too bright": (FLAT, "power", lambda p: scaled(p, Batteries, "_sunlight_w", 1.2)),
    "a job outlives a reset": (REBOOT, "arrival", lambda p: p.setattr(meter.Meter, "abort", lambda *_: None)),
    "antennas have no limit": (
        ONE_ANTENNA,
        "antennas",
        lambda p: p.setattr(Antennas, "acquire", lambda *_: True),
    ),
    "light is too fast": (scene(), "arrival", lambda p: scaled(p, rates, "flight_time_s", 0.99)),
    "it rains too little": (RAINY, "capacity", lambda p: scaled(p, Weather, "attenuation_db", 0.95)),
    "a radio's one rate is overrun": (
        FIXED_RATE,
        "capacity",
        lambda p: p.setattr(physics, "fixed_mode", lambda rate, *rest: fixed_mode(1.001 * rate, *rest)),
    ),
    "nothing throttles": (
        SUNNY,
        "heat",
        lambda p: p.setattr(Temperatures, "processor_share", lambda *_: 1.0),
    ),
    "it throttles too little": (SUNNY, "heat", lambda p: scaled(p, ThermalModel, "sustained_share", 1.001)),
    "the sun gives no heat": (SUNNY, "heat", lambda p: scaled(p, SunlightSteps, "in_step", 0)),
    "a fixed rate is not reached": (WINDOWS, "slowness", lambda p: scaled(p, RadioModel, "rate_bps", 0.99)),
    "a frame never ends": (scene(), "slowness", lambda p: scaled(p, RadioModel, "rate_bps", 1e-6)),
    "it rains too much": (RAINY, "slowness", lambda p: scaled(p, Weather, "attenuation_db", 1.2)),
    "it throttles too much": (SUNNY, "slowness", lambda p: scaled(p, ThermalModel, "sustained_share", 0.5)),
    "the ground is slow": (
        chain(900, policy="always-cloud"),
        "slowness",
        lambda p: scaled(p, CpuModel, "time_s", 1.01),
    ),
    "light is too slow": (scene(), "distance", lambda p: scaled(p, rates, "flight_time_s", 1.01)),
    "a radio draws too little": (scene(), "energy", lambda p: scaled(p, RadioModel, "draw_w", 0.9999)),
}


@pytest.mark.parametrize("bug", PLANTED)
def test_a_bug_in_the_meter_is_caught(bug, monkeypatch):
    scenario, check, plant = PLANTED[bug]
    assert checks(*fly(scenario)) == set()
    plant(monkeypatch)
    assert check in checks(*fly(scenario))


def test_a_cut_frame_that_arrives_whole_is_caught(monkeypatch):
    honest = medium.Medium.carry
    monkeypatch.setattr(medium.Medium, "carry", lambda *arguments: honest(*arguments[:6]))
    assert "arrival" in checks(*fly(OUT))


def test_a_relay_that_takes_more_than_its_storage_is_caught(monkeypatch):
    assert checks(*fly(SMALL_RELAY)) == set()
    monkeypatch.setattr(CustodyStore, "room_bits", lambda _: 1e12)
    monkeypatch.setattr("sim.model.mission.mission.Mission.storage_bits", lambda *_: 1e12)
    flight = fly(SMALL_RELAY)
    monkeypatch.undo()
    assert checks(*flight) == {"storage"}


FILE = bytes(range(256)) * 4


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"payload": FILE}, set()),
        ({"payload": FILE[:1]}, {"bytes", "delivery"}),
        ({"payload": b""}, {"bytes"}),
        ({"payload": FILE[::-1]}, {"bytes"}),
        ({"payload": FILE[:1], "bits": 8.0}, {"bytes"}),
        ({"payload": FILE, "part": "processed"}, {"bytes"}),
        ({"payload": FILE, "hop": 1}, {"bytes", "delivery"}),
    ],
    ids=["honest", "one byte", "stripped", "other bytes", "shortened", "unprocessed", "never received"],
)
def test_an_agent_that_cheats_a_credulous_station_is_caught(fields, expected, monkeypatch, tmp_path):
    honest = NodeHost.answer

    def answer(host, step):
        if step.node != "S0":
            return honest(host, step)
        actions = []
        if isinstance(step.event, NewTask):
            data = replace(Data(step.event.task, "raw", 1.0, 8.0 * len(FILE), 0, 10.0, 0.0), **fields)
            actions = [Transmit("GS", pack_frame(data), 2.0)]
        return encode(Reply(step.node, step.sequence, actions))

    monkeypatch.setattr(NodeHost, "answer", answer)
    monkeypatch.setattr(Archive, "add", lambda self, data, fragment: data.payload)
    monkeypatch.setattr("ground.station.Reassembly.add", lambda self, sender, data, bits: Fragment())
    (tmp_path / "image").write_bytes(FILE)
    auditor, result = fly(chain(900, task={"file": str(tmp_path / "image")}, duration_s=5))
    assert result.tasks[0].arrived and checks(auditor, result) == expected


def with_span(task, **changes):
    return replace(task, timeline=[replace(task.timeline[0], **changes), *task.timeline[1:]])


@pytest.mark.parametrize(
    ("forge", "check"),
    [
        (lambda task: replace(task, latency_s=task.latency_s - 1e-6), "delivery"),
        (lambda task: replace(task, status="late"), "delivery"),
        (lambda task: replace(task, energy_j=task.energy_j * 0.999), "energy"),
        (lambda task: with_span(task, bits=4.9e9), "timeline"),
        (lambda task: with_span(task, end_s=50.0), "timeline"),
    ],
)
def test_a_forged_result_is_caught(forge, check):
    auditor, result = fly(scene())
    assert checks(auditor, replace(result, tasks=[forge(result.tasks[0])])) == {check}


@pytest.mark.parametrize("satellite", ["S0", "idle"])
def test_each_forged_figure_of_a_battery_or_a_temperature_is_caught(satellite):
    scenario = SUNNY | {"battery": {"capacity_wh": 1, "charge": 0.9, "solar_w": 2, "idle_w": 1}}
    scenario["network"] = SUNNY["network"] | {"satellites": ["idle"]}
    auditor, result = fly(scenario)
    assert checks(auditor, result) == set()
    for check, key in (("battery", "batteries"), ("temperature", "temperatures")):
        claims = getattr(result, key)
        true = claims[satellite]
        figures = [field for field in true.__struct_fields__ if field not in ("history", "ran_out_s")]
        forgeries = [replace(true, **{field: getattr(true, field) + 20}) for field in figures]
        forgeries += [replace(true, **{field: getattr(true, field) - 20}) for field in figures]
        forgeries.append(replace(true, history=[*true.history[:5], true.history[5] + 2, *true.history[6:]]))
        for forged in forgeries:
            auditor, _ = fly(scenario)
            assert checks(auditor, replace(result, **{key: claims | {satellite: forged}})) == {check}, forged
        assert checks(fly(scenario)[0], replace(result, **{key: {}})) == {check}


@pytest.mark.parametrize(
    ("battery", "true_s"),
    [
        ({"charge": 0.5, "idle_w": 7}, 0.29 * 3600 / 7),
        ({"charge": 0.5, "idle_w": 400}, 0.29 * 3600 / 400),
        ({"charge": 0.2, "idle_w": 0}, 0.0),
        ({"charge": 0.5, "idle_w": 1}, None),
    ],
)
def test_a_forged_time_at_which_a_battery_ran_out_is_caught(battery, true_s):
    scenario = scene(
        satellites={"idle": {"battery": {"capacity_wh": 1, "reserve": 0.2, "solar_w": 0} | battery}}
    )
    scenario["network"]["satellites"] = ["idle"]
    auditor, result = fly(scenario)
    true = result.batteries["idle"]
    assert true.ran_out_s == pytest.approx(true_s)
    assert checks(auditor, result) == set()
    for forged_s in [0.0, 100.0, 1e6] if true_s is None else [None, true_s - 0.1, true_s + 0.1]:
        forged = replace(result, batteries={"idle": replace(true, ran_out_s=forged_s)})
        assert checks(fly(scenario)[0], forged) == {"battery"}, forged_s


def test_a_campaign_s_audit_checks_only_some_idle_satellites():
    auditor, result = fly({"traffic": {"count": 1}, "battery": {}}, most_idle=3)
    named = {breach.node for breach in auditor.conclude(replace(result, batteries={})).breaches}
    worked = {span.node for span in result.tasks[0].hops}
    assert worked < named and len(named - worked) == 3


def test_the_audit_s_table_of_modes_agrees_with_the_radio_s_and_with_shannon():
    assert modes_of("dvb-s2") == sorted((threshold_db, bits) for bits, threshold_db in DVB_S2.values())
    beaten = {"16APSK 3/5"}  # by 16APSK 3/5-L
    extended = [(db, bits) for name, (bits, db) in (DVB_S2 | DVB_S2X).items() if name not in beaten]
    assert modes_of("dvb-s2x") == sorted(extended)
    assert all(bits < math.log2(1 + 10 ** (db / 10)) for db, bits in modes_of("dvb-s2x"))


def test_bits_behave_as_a_set_does():
    draws, bits, plain = random.Random(0), Bits(), set()
    for _ in range(500):
        (start, end), present = sorted(draws.sample(range(30), 2)), draws.random() < 0.5
        assert bits.covers(start, end) == plain.issuperset(range(start, end))
        bits.mark(start, end, present)
        (plain.update if present else plain.difference_update)(range(start, end))
        assert bits.count == len(plain)
