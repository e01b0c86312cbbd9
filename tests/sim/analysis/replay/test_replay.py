import math

import pytest
from msgspec.structs import replace

import sim
from common import EmulationError, InputError
from common.node.core import Reaction
from common.physics.cpu import CpuModel
from common.protocol.messages import Waiting
from flight import Policy, Setting
from flight.data import decisions
from flight.radio import bursts
from sim.engine.activities import Activity
from sim.engine.interfaces import Answer
from sim.model.mission.physics import resolve_physics
from sim.runtime.launch.local import LocalFleet
from sim.runtime.recording import recorder
from sim.runtime.recording.format import protocol_fields
from sim.runtime.recording.reader import Recording
from tests.support import ROOT, chain

LONG = chain(2183, 2183, 3000, 2183, 900)
FAULTS = ROOT / "tests" / "regression" / "faults.toml"


@pytest.fixture
def recorded(tmp_path):
    def record(scenario, mode="inproc", **options):
        sim.run(scenario, mode=mode, record=tmp_path / "run.mcap", **options)
        return tmp_path / "run.mcap"

    return record


def scale_power(monkeypatch, factor, satellite=None):
    tune = Policy.tune

    def scaled(self, leg):
        setting = tune(self, leg)
        return Setting(
            setting.power_w * (factor if satellite in (None, self.config.name) else 1), setting.price_w
        )

    monkeypatch.setattr(Policy, "tune", scaled)


@pytest.mark.parametrize(("made_in", "replayed_in"), [("processes", "inproc"), ("inproc", "processes")])
def test_a_recording_replays_exactly_in_the_other_mode(recorded, made_in, replayed_in):
    replay = sim.replay(recorded(FAULTS, made_in), mode=replayed_in, tolerance=0)
    assert replay.agrees and not replay.cut and replay.steps > 40


@pytest.mark.parametrize("how", [{}, {"only": "S2"}, {"overrides": {"agent.watchdog_s": 3}}])
def test_one_per_cent_more_power_at_one_relay_is_named_first(recorded, monkeypatch, how):
    path = recorded(LONG)
    hop = Recording(path).result().tasks[0].hops[2]
    scale_power(monkeypatch, 1.01, "S2")
    replay = sim.replay(path, **how)
    found = replay.difference
    assert not replay.agrees
    assert (found.time_s, found.node, found.task, found.hop, found.to) == (hop.start_s, "S2", "T0", 2, "S3")
    assert (found.field, found.old) == ("transmit.power_w", hop.power_w)
    assert found.new == pytest.approx(1.01 * hop.power_w)
    if "only" not in how:
        (change,) = replay.effect.tasks
        assert change.new.energy_j > change.old.energy_j and change.new.latency_s < change.old.latency_s


@pytest.mark.parametrize("name", ["faults", "stream", "deadlines", "payload"])
def test_another_machines_rounding_passes_within_the_tolerance_only(recorded, monkeypatch, name):
    path = recorded(FAULTS.with_stem(name))
    scale_power(monkeypatch, 1 + 1e-11)
    assert sim.replay(path).agrees
    assert sim.replay(path, tolerance=1e-13).difference.field == "transmit.power_w"


def test_a_field_inside_a_frame_is_named(recorded, monkeypatch):
    path = recorded(LONG)
    pack = bursts.pack_frame
    monkeypatch.setattr(bursts, "pack_frame", lambda data: pack(replace(data, arrive_by_s=9.0)))
    found = sim.replay(path).difference
    assert (found.node, found.field, found.old, found.new) == ("S0", "transmit.frame.arrive_by_s", 10, 9)


def test_what_a_later_release_adds_or_rewords_is_no_difference(recorded, monkeypatch):
    earlier = protocol_fields()
    earlier["option"] = earlier.pop("Option")  # a part that has been renamed since
    earlier["data"].remove("expected_s")
    del earlier["waiting"]
    monkeypatch.setattr(recorder, "protocol_fields", lambda: earlier)
    pack = bursts.pack_frame
    with monkeypatch.context() as then:
        then.setattr(bursts, "pack_frame", lambda data: pack(replace(data, expected_s=None)))
        path = recorded(chain(2183, 900, tasks=[{"source": "S0", "deadline_s": 0.1}, {"source": "S1"}]))
    assert Recording(path).result().summary.delivered == 1
    send = Reaction.send

    def chatty(self, to, packet):
        self.note("debug", "sending")
        self.do(Waiting("no such task", "a kind of report that is new"))
        send(self, to, packet)

    monkeypatch.setattr(Reaction, "send", chatty)
    monkeypatch.setattr(decisions, "_why_infeasible", lambda *_: "in other words")
    assert sim.replay(path).difference is None


def test_a_change_in_the_world_shows_as_a_nodes_input(recorded, monkeypatch):
    path = recorded(LONG)
    physics = type(resolve_physics(Recording(path).scenario()))
    gain = physics.gain_per_w
    monkeypatch.setattr(physics, "gain_per_w", lambda *arguments: 1.001 * gain(*arguments))
    assert sim.replay(path).difference.field.startswith("input.sensors.links.S1.gain_per_w")


def test_a_change_in_the_meter_alone_shows_in_the_result(recorded, monkeypatch):
    path = recorded(LONG)
    take = Activity._change_rate
    monkeypatch.setattr(
        Activity, "_change_rate", lambda self, now_s, rate, p, draw_w: take(self, now_s, rate, p, 2 * draw_w)
    )
    found = sim.replay(path).difference
    assert (found.time_s, found.task, found.field) == (None, "T0", "result.energy_j")
    assert found.new == pytest.approx(2 * found.old)


def test_a_crash_after_a_difference_reports_both(recorded, monkeypatch):
    path = recorded(chain(2183, 900))
    scale_power(monkeypatch, 1.01, "S0")
    scale_power(monkeypatch, None, "S1")
    with pytest.raises(EmulationError, match=r"(?s)S1 crashed.*First difference at 0 s: S0"):
        sim.replay(path)


def test_a_what_if_names_the_first_decision_and_gives_the_figures_of_a_fresh_run(recorded):
    path = recorded(LONG)
    replay = sim.replay(path, policy="always-cloud")
    found = replay.difference
    assert (found.node, found.field, found.old, found.new) == ("S0", "decided.decision", "edge", "cloud")
    assert replay.effect.old.energy_j == pytest.approx(0.08174276, rel=1e-6)
    assert replay.effect.new.energy_j == pytest.approx(0.1057211, rel=1e-6)
    assert sim.replay(path, policy="always-cloud", only="S0").difference == found


def test_a_what_if_passes_over_inputs_and_estimates(recorded):
    path = recorded(LONG)
    assert sim.replay(path, policy="always-edge").agrees
    found = sim.replay(path, overrides={"satellites.S2.power_budget_w": 3}).difference
    assert (found.node, found.field, found.new) == ("S2", "transmit.power_w", 3)


def test_a_what_if_notices_a_deed_that_is_gone(recorded):
    replay = sim.replay(recorded(LONG), overrides={"tasks.0.deadline_s": 0.1})
    assert (replay.difference.old, replay.difference.new) == ("edge", None)
    replay = sim.replay(recorded(chain(900)), overrides={"tasks": [{"source": "S0", "id": "other"}]})
    assert [(change.id, change.old is None) for change in replay.effect.tasks] == [
        ("T0", False),
        ("other", True),
    ]


@pytest.mark.parametrize("node", ["S0", "S2", "planner"])
def test_a_node_that_restarted_replays_alone(recorded, node):
    path = recorded(FAULTS)
    replay = sim.replay(path, only=node, tolerance=0)
    assert replay.agrees
    assert replay.steps == sum(exchange.node == node for exchange in Recording(path).exchanges()) > 3


def test_only_the_chosen_agent_runs(recorded, monkeypatch):
    path = recorded(LONG)
    monkeypatch.setattr(CpuModel, "energy_j", None)  # which only a source needs
    assert sim.replay(path, only="S1").agrees
    with pytest.raises(EmulationError, match="S0 crashed"):
        sim.replay(path, only="S0")


def test_slow_answers_replay_with_their_recorded_delays(recorded, monkeypatch):
    exchange, begin = LocalFleet.exchange, recorder.Recorder.begin
    with monkeypatch.context() as slow:
        slow.setattr(LocalFleet, "exchange", lambda *a: Answer(exchange(*a).wire, 1e-5 * len(a[2])))
        slow.setattr(recorder.Recorder, "begin", lambda self, *_: begin(self, "realtime", ()))
        path = recorded(LONG)
    replay = sim.replay(path, tolerance=0)
    assert replay.agrees and replay.effect.new.mean_latency_s > 3.59
    assert sim.replay(path, only="S1", tolerance=0).agrees


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"only": "s0"}, "did you mean 'S0'"),
        ({"only": "GS"}, "is a station"),
        ({"only": "S1"}, "S1 was idle"),
        ({"only": "S0", "mode": "processes"}, "in this process"),
        ({"mode": "realtime"}, "inproc or processes"),
        ({"tolerance": math.nan}, "tolerance"),
        ({"overrides": {"cpu.frequncy_hz": 1}}, "frequency_hz"),
    ],
)
def test_a_wrong_request_says_why(recorded, options, cause):
    scenario = chain(900)
    scenario["network"]["satellites"] = ["S1"]
    with pytest.raises(InputError, match=cause):
        sim.replay(recorded(scenario), **options)
