"""Campaigns pass on the real code, and catch each bug planted in it."""

import tomllib
from pathlib import Path

import pytest
import tomli_w
from msgspec.structs import replace

from flight.data.custody import Change, CustodyStore
from flight.health import Health
from flight.radio.handovers import Handovers
from flight.radio.sender import Sender
from flight.routes.contact_table import OnboardTable
from flight.routes.departure import Departure
from flight.routes.plans import PlanTable
from flight.routes.requests import RouteRequests
from ground.planning.planner import Planner
from ground.station import Archive, Station
from sim.analysis.stress.campaign import Subject, draw_campaign, run_campaign
from sim.analysis.stress.document import spelt_out
from sim.analysis.stress.mix import Draft, draw_mix
from sim.analysis.stress.run import run_stress
from sim.engine.meter import Meter
from sim.model.mission.opening import open_mission
from sim.model.scenario.faults import FAULT_KINDS
from tests.support import ROOT, chain, sat2c_here

FOUND_BY_CAMPAIGNS = sorted((ROOT / "tests" / "campaigns").glob("*.toml"))


def test_a_seeded_slice_finds_nothing(tmp_path):
    result = run_stress(open_mission("chain", {"seed": 7}), 5, tmp_path, workers=1)
    assert (result.runs, result.failures, result.repeated_runs) == (5, [], 1)
    assert result.tasks["delivered"] > 1 and result.kept_as_stated == []
    assert list(tmp_path.iterdir()) == []


def test_every_kind_of_fault_hits_traffic_whatever_the_cores(tmp_path):
    one, two = (run_stress(open_mission("chain", {}), 30, tmp_path, workers=n, mix="small") for n in (1, 2))
    assert one == two and one.failures == []
    assert {kind for kind, tally in one.faults.items() if tally.hit_traffic} == set(FAULT_KINDS)


@pytest.mark.parametrize(
    "overrides",
    [
        {"duration_s": 300, "battery.charge": 0.3, "battery.capacity_wh": 1, "traffic.count": 3},
        {"planner.share_relays": True, "ground.antennas": 1, "traffic.count": 6},
        {"radio.modes": "dvb-s2x", "traffic.deadline_s": 0.92, "traffic.count": 3},
    ],
    ids=str,
)
def test_other_missions_survive_too(overrides, tmp_path):
    assert run_stress(open_mission("paper", overrides), 2, tmp_path, workers=1, mix="small").failures == []


def drawn_campaigns(scenario, overrides, runs, mix="full"):
    subject = Subject.of(open_mission(scenario, overrides), 120.0, mix)
    return [draw_campaign(subject, 0, run) for run in range(runs)]


def test_the_mix_spans_sizes_and_equipment():
    campaigns = drawn_campaigns(chain(900, random_faults={}), {}, 60)
    sizes = [task["size_bits"] for one in campaigns for task in one["tasks"] if "size_bits" in task]
    assert 1e4 <= min(sizes) < 1e5 and 1e9 < max(sizes) <= 1e10
    for has in (
        lambda one: "battery" in one,
        lambda one: "duration_s" in one,
        lambda one: "antennas" in one["ground"],
        lambda one: one["planner"]["share_relays"],
        lambda one: one["radio"]["downlink"].get("bandwidth_hz", 5e8) < 1e7,
        lambda one: one["agent"]["storage_bits"] < one["tasks"][0].get("size_bits", 0),
        lambda one: one["policy"] != "sat2c",
        lambda one: one["routing"] == "contact" and one["planner"]["objective"] == "latency",
        lambda one: one["routing"] != "contact" and one["planner"]["reach"] == "contacts",
        lambda one: "thermal" in one,
        lambda one: "preset" in one["radio"]["downlink"],
        lambda one: "rate_bps" in one["radio"]["isl"],
        lambda one: any("end_s" in link for link in one["network"]["links"]),
        lambda one: any("cpu" in own for own in one["satellites"].values()),
        lambda one: "file" in one["tasks"][0],
    ):
        assert 0 < sum(map(has, campaigns)) < len(campaigns)


def test_only_orbits_have_weather_and_only_tables_do_without_the_planner():
    assert {"weather" in one for one in drawn_campaigns("paper", {"random_faults.count": 1}, 6)} == {
        True,
        False,
    }
    mission = open_mission("chain", {})
    drafts = [Draft(spelt_out(mission) | {"seed": seed}, mission) for seed in range(60)]
    for draft in drafts:
        draw_mix(draft, ())
    assert {draft.document["planner"]["reach"] for draft in drafts if draft.document["faults"]} == {
        "contacts"
    }
    assert not any("weather" in draft.document for draft in drafts)


def test_what_is_stated_stays():
    scenario = chain(900, task={"size_bits": 3e6}, agent={"storage_bits": 5e7}, random_faults={"count": 2})
    for one in drawn_campaigns(scenario, {"policy": "sat2c", "radio.downlink.bandwidth_hz": 500e6}, 24):
        assert [task["size_bits"] for task in one["tasks"]] == [3e6]
        assert (one["policy"], one["radio"]["downlink"]["bandwidth_hz"]) == ("sat2c", 500e6)
        assert (one["agent"]["storage_bits"], one["satellites"]) == (5e7, {})
        assert (one["random_faults"]["count"], one["faults"]) == (2, [])


def test_the_small_mix_draws_only_a_seed_a_file_and_faults():
    own = open_mission("paper", {}).scenario.document()
    for one in drawn_campaigns("paper", {}, 3, "small"):
        assert {key for key in one if one[key] != own.get(key)} <= {"seed", "random_faults", "traffic"}


def findings(scenario):
    subject = Subject.of(open_mission(scenario, {}), 120.0)
    return {finding.invariant for finding in run_campaign(subject, subject.document, 1).findings}


SLOW = chain(
    2000,
    900,
    task={"size_bits": 2e9},
    policy="always-cloud",
    radio={"isl": {"bandwidth_hz": 1e6}},
    satellites={"S1": {"storage_bits": 7e8}},
    faults=[{"kind": "link-out", "link": ["S0", "S1"], "at_s": 5, "duration_s": 3}],
)


def test_long_work_is_no_failure_to_recover_but_a_stuck_scene_is(monkeypatch):
    assert findings(SLOW) == set()
    monkeypatch.setattr(Handovers, "on_grant", lambda *_: False)
    assert findings(SLOW) == {"recovery"}


def test_data_must_arrive_by_the_table_though_the_planner_never_returns(monkeypatch):
    alone = chain(2000, 900, planner={"reach": "contacts"}, faults=[{"kind": "planner-down"}])
    assert findings(alone) == set()
    monkeypatch.setattr(OnboardTable, "choose", lambda *_: None)
    assert findings(alone) == {"recovery"}


@pytest.mark.parametrize(
    ("objective", "wait_s", "found"),
    [("energy", 400, set()), ("energy", 700, {"recovery"}), ("latency", 400, {"recovery"})],
)
def test_a_slot_may_be_waited_for_to_save_energy_until_the_deadline(objective, wait_s, found, monkeypatch):
    monkeypatch.setattr(Departure, "start_s", property(lambda self: max(self.hops[0].start_s, wait_s)))
    monkeypatch.setattr(Departure, "last_start_s", property(lambda self: self.start_s + 1))
    scenario = chain(900, task={"deadline_s": 500}, routing="contact", planner={"objective": objective})
    assert findings(scenario) == found


def test_a_byte_that_is_dropped_is_missed(monkeypatch):
    honest = Handovers._drop_taken

    def hand_over(self, step, bundle, held):
        return honest(self, step, bundle, [(start, end + 8) for start, end in held])

    monkeypatch.setattr(Handovers, "_drop_taken", hand_over)
    assert "custody" in findings(SLOW)


def test_a_planner_that_lets_no_time_pass_is_a_livelock(monkeypatch):
    monkeypatch.setattr(Planner, "_on_wake", lambda *_: None)
    assert findings(SLOW) == {"livelock"}


@pytest.mark.parametrize("path", FOUND_BY_CAMPAIGNS, ids=lambda path: path.stem)
def test_what_once_failed_now_passes(path, tmp_path):
    assert run_stress(open_mission(path, {}), 1, tmp_path, as_is=True).failures == []


def release_custody_on_sending(patch):
    honest = Sender.send

    def send(self, step, bundle):
        honest(self, step, bundle)
        if self.bundle_on_air and not bundle.payload:
            self._custody.change(step, Change.TAKEN, bundle)

    patch.setattr(Sender, "send", send)


def forget_repeats_on_board(patch):
    honest = CustodyStore.seen
    patch.setattr(
        CustodyStore, "seen", lambda self, task, *copy: honest(self, task, *copy) if self.of(task) else ()
    )


def forget_repeats_on_the_ground(patch):
    honest = Station._finish

    def finish(self, out, now_s, data, product):
        is_complete = honest(self, out, now_s, data, product)
        entry = self._archive.entry(data.task.id)
        entry.held.clear()
        entry.finished_share = 0.0
        return is_complete

    patch.setattr(Station, "_finish", finish)


def ignore_the_budget(patch):
    honest = Health.update

    def update(self, turn):
        turn.sensors = replace(turn.sensors, supply_w=20.0)
        return honest(self, turn)

    patch.setattr(Health, "update", update)


def accept_stale_plans(patch):
    patch.setattr(PlanTable, "_staleness", lambda *_: "")


def never_ask_for_a_route(patch):
    patch.setattr(RouteRequests, "ask", lambda *_: None)


def archive_in_reverse(patch):
    honest = Archive.add
    patch.setattr(Archive, "add", lambda *arguments: (whole := honest(*arguments)) and whole[::-1])


def bill_nothing_for_aborted_work(patch):
    honest = Meter.abort

    def abort(self, node):
        for job in filter(None, self.activities_of(node)):
            job.draw_w = job.energy_j = 0.0
        honest(self, node)

    patch.setattr(Meter, "abort", abort)


@pytest.mark.parametrize(
    ("plant", "invariant", "runs"),
    [
        (release_custody_on_sending, "custody", 4),
        (forget_repeats_on_board, "once", 4),
        (forget_repeats_on_the_ground, "once", 3),
        (ignore_the_budget, "C4", 10),
        (accept_stale_plans, "plans", 7),
        (never_ask_for_a_route, "recovery", 2),
        (archive_in_reverse, "payload", 2),
        (bill_nothing_for_aborted_work, "energy", 7),
    ],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_a_planted_bug_is_caught_and_shrunk(plant, invariant, runs, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        plant(patch)
        result = run_stress(
            open_mission("chain", {"traffic.count": 1}), runs, tmp_path, workers=1, mix="small"
        )
        path = Path(next(f.scenario_file for f in result.failures if f.invariant == invariant))
        again = run_stress(open_mission(path, {}), 1, tmp_path, as_is=True)
    assert invariant in {failure.invariant for failure in again.failures}
    shrunk = tomllib.loads(path.read_text("utf-8"))
    assert len(shrunk.get("faults", [])) <= 3 and len(shrunk["tasks"]) <= 2
    assert run_stress(open_mission(path, {}), 1, tmp_path, as_is=True).failures == []


def test_a_failure_of_the_full_mix_sheds_the_draws_that_it_does_not_need(monkeypatch, tmp_path):
    bill_nothing_for_aborted_work(monkeypatch)
    mission = open_mission("chain", {})
    failure = run_stress(mission, 4, tmp_path, workers=1).failures[0]
    path = Path(failure.scenario_file)
    shrunk = tomllib.loads(path.read_text("utf-8"))
    assert (failure.invariant, len(shrunk["tasks"]), len(shrunk["faults"])) == ("energy", 1, 1)
    drawn = draw_campaign(Subject.of(mission, 120.0), mission.settings.seed, failure.run)
    tables = {
        key
        for key in ("battery", "planner", "ground")
        if drawn.get(key) != mission.scenario.document().get(key)
    }
    assert tables - set(shrunk)
    # A table may be needed only because it sets the time at which the fault finds a burst on the air.
    for needed in tables & set(shrunk):
        path.write_text(
            tomli_w.dumps({key: value for key, value in shrunk.items() if key != needed}), "utf-8"
        )
        assert run_stress(open_mission(path, {}), 1, tmp_path, as_is=True).failures == []


def test_the_program_exits_1_and_names_the_shrunk_file(tmp_path):
    finished = sat2c_here(
        "stress", "chain", "--runs", 1, "--mix", "small", "--policy", "tests.rogue:Loud", "--out", tmp_path
    )
    assert finished.exit_code == 1
    assert f"shrunk to {tmp_path / 'C5-seed0-run0.toml'}" in finished.stdout
