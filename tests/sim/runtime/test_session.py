"""A run that a script steps, inspects and disturbs."""

import pytest

import sim
from common import InputError
from sim.model.mission.resolve import _warn_once
from tests.sim.runtime.outside.bench import AGENT
from tests.support import chain, drawn

DIAMOND = {"A-R": 1000, "R-GS": 900, "A-Q": 2500, "Q-GS": 900}


def test_pausing_and_looking_change_nothing():
    overrides = {"duration_s": 60, "battery.charge": 0.5, "traffic.count": 5}
    with sim.Session("paper", mode="inproc", overrides=overrides) as session:
        for time_s in (0, 0.004, 7.3, 31):
            assert session.run(until=time_s) and session.now_s == time_s
            assert session.satellite("S3").charge_j > 0 and session.links("S3") and session.tasks
        assert session.step() and session.now_s > 31
        result = session.finish()
    plain = sim.run("paper", mode="inproc", overrides=overrides)
    assert (result.digest, result.batteries) == (plain.digest, plain.batteries)


def test_a_condition_stops_the_run_at_its_instant():
    with sim.Session(chain(2183, 900), mode="inproc") as session:
        assert session.run(until=lambda now: now.satellite("S1").sending == "T0")
        stopped_s, state = session.now_s, session.satellite("S1")
        assert session.task("T0").status == "pending"
        assert not session.run(until=lambda now: False, within_s=0.1)
        assert session.now_s == pytest.approx(stopped_s + 0.1)
        hop = session.finish().tasks[0].hops[1]
    assert (stopped_s, state.power_w, state.sending_to) == (hop.start_s, hop.power_w, "GS")


def test_a_run_to_the_end_says_whether_its_time_ran_out():
    with sim.Session(chain(2183, 900), mode="inproc") as session:
        assert not session.run(within_s=0.001)
        assert (session.now_s, session.task("T0").status) == (0.001, "pending")
        assert session.run(within_s=1000)
        assert not session.step()


def test_a_quiet_run_is_not_at_its_end_before_its_duration():
    with sim.Session(chain(2183, 900, duration_s=600), mode="inproc") as session:
        assert [session.run(within_s=250) for _ in range(3)] == [False, False, True]
        assert session.now_s == 600 and session.run()


def test_a_condition_that_holds_as_the_time_runs_out_is_met():
    with sim.Session(chain(2183, 900), mode="inproc") as session:
        assert not session.run(until=0.002, within_s=0.001)
        assert session.run(until=lambda now: now.now_s >= 0.002, within_s=0.001)


@pytest.mark.parametrize("mode", ["inproc", "processes"])
def test_what_is_injected_takes_effect_and_replays(mode, tmp_path):
    (tmp_path / "note.txt").write_text("ship " * 20_000)
    scenario, recording = drawn(DIAMOND, "A", planner={"waiting": True}), tmp_path / "run.mcap"
    with sim.Session(scenario, mode=mode, record=recording) as session:
        session.run(until=0.002)
        assert session.inject_fault("reboot", satellite="R") == "F0"
        assert not session.satellite("R").is_up
        session.run(until=5000)  # long after all has gone quiet
        session.inject_fault("frame-loss", probability=0.3, duration_s=5)
        session.inject_fault("link-out", link=["A", "R"])
        late = session.inject_task("A", file=tmp_path / "note.txt", release_s=5001, deadline_s=60)
        assert session.task(late).reason == "not released yet"
        result = session.finish()
    assert [(task.status, task.route) for task in result.tasks][1] == ("delivered", ["A", "Q", "GS"])
    assert result.tasks[0].faults == ["F0"] and result.tasks[1].product
    (tmp_path / "note.txt").unlink()
    assert sim.replay(recording).agrees


def test_a_session_that_is_left_early_replays_as_far_as_it_went(tmp_path):
    with sim.Session("chain", mode="inproc", record=tmp_path / "run.mcap") as session:
        session.run(until=0.005)
    replay = sim.replay(tmp_path / "run.mcap")
    assert replay.agrees and replay.cut


def test_an_outside_agent_flies_in_a_session(programs, tmp_path):
    endpoint = f"ipc://{tmp_path}/hub"
    programs.start(*AGENT, "--id", "S1", "--connect", endpoint)
    outside = sim.run(chain(2183, 900), mode="inproc", external="S1", listen=endpoint)
    assert (outside.digest, outside.summary.processes) == (sim.run(chain(2183, 900), mode="inproc").digest, 2)


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda session: session.run(until=0.5), "time cannot go back"),
        (lambda session: session.run(within_s=float("nan")), "within_s must be a number"),
        (lambda session: session.inject_fault("link-out", link=["S0", "S9"]), "unknown node 'S9'"),
        (lambda session: session.inject_fault("rebot", satellite="S0"), "did you mean 'reboot'"),
        (lambda session: session.inject_task("S0", release_s=0.5), "0.5 s is past"),
        (lambda session: session.inject_task("S0", id="T0"), "two tasks have the id"),
        (lambda session: session.satellite("GS"), "is a station"),
        (lambda session: session.finish() and session.step(), "the run is over"),
    ],
)
def test_misuse_is_named(misuse, cause):
    with sim.Session(chain(2183, 900), mode="inproc") as session:
        session.run(until=1)
        with pytest.raises(InputError, match=cause):
            misuse(session)


def test_waiting_can_be_stated_whatever_else_the_scenario_has():
    fault = {"kind": "link-out", "link": ["A", "Q"]}
    scenario = drawn(DIAMOND, [{"source": "A", "deadline_s": 0.5}], faults=[fault])
    results = [sim.run(scenario | {"planner": keys}, mode="inproc") for keys in ({}, {"waiting": False})]
    assert [(one.waiting, one.tasks[0].status) for one in results] == [(True, "late"), (False, "infeasible")]


def test_shared_relays_say_that_they_override_the_routing(capfd):
    _warn_once.cache_clear()
    sim.plan("chain", routing="greedy", overrides={"planner.share_relays": True})
    assert "share_relays overrides routing = 'greedy'" in capfd.readouterr().err
