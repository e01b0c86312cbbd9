"""A study that a release left unfinished resumes, where its results still hold."""

import dataclasses
import json
import shutil
from contextlib import nullcontext

import msgspec
import pytest

import sim
from sim.analysis.study import fingerprint, output
from sim.analysis.study.batch import BatchMoments
from sim.analysis.study.design import Point
from sim.analysis.study.totals import Tally
from sim.model.scenario.load import load_scenario
from tests.released.releases import FIRST, RELEASES, numbers_in, read_json

OPTIONS = {"runs": 4, "policy": "sat2c,always-edge,adaptive", "sweep": {"traffic.reduction": [4]}}


@pytest.fixture(params=RELEASES)
def folder(request):
    return RELEASES[request.param] / "study"


@pytest.fixture
def resume(folder, tmp_path, monkeypatch):
    """Gives the study's rows, and how many runs were left to do."""
    monkeypatch.setattr(output, "write", lambda *_: None)  # figures take a second
    shutil.copy(folder / "checkpoint.jsonl", tmp_path)

    def run(**changes):
        left = []
        study = sim.run_study(
            folder / "study.toml",
            out=tmp_path,
            workers=1,
            progress=lambda runs: nullcontext(left.append(runs) or (lambda _: None)),
            **OPTIONS | changes,
        )
        return json.loads(study.to_json())["rows"], sum(left)

    return run


def assert_rows_as_released(rows, folder):
    now, then = numbers_in(rows), numbers_in(read_json(folder / "study.json")["rows"])
    assert {place: now[place] for place in then} == pytest.approx(then, rel=1e-6)


def test_it_resumes_with_the_same_result(resume, folder):
    rows, runs_left = resume()
    assert runs_left == 1
    assert_rows_as_released(rows, folder)


def test_its_tasks_are_worth_one_each(resume):
    for row in resume()[0]:
        assert row["value_per_run"] * 4 == pytest.approx(row["delivered_share"] * row["tasks"])


@pytest.mark.parametrize("tally", [Tally([(2.0, 1, 1)]), Tally([(1.0, 1, 1)], may_end_early=True)])
def test_it_is_not_trusted_where_priorities_or_the_end_of_a_run_count(tally):
    kept = BatchMoments([[[1.0]]], [{}])
    assert msgspec.structs.replace(kept, tallies=[Tally([(1.0, 1, 1)])]).confirms(kept)
    assert not msgspec.structs.replace(kept, tallies=[tally]).confirms(kept)


def test_it_is_not_used_for_other_settings(resume):
    assert resume(overrides={"agent.watchdog_s": 3})[1] == 4


def test_it_is_not_used_once_the_results_have_been_corrected(resume, folder, tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "version", lambda _: "9.0")  # a release trusts its own checkpoint
    path = tmp_path / "checkpoint.jsonl"
    lines = [json.loads(text) for text in path.read_text().strip().splitlines()]
    for line in lines:
        line["sums"]["moments"][0] = [[1.01 * x for x in sums] for sums in line["sums"]["moments"][0]]
    path.write_text("\n".join(map(json.dumps, lines)))
    rows, runs_left = resume()
    assert runs_left == 4
    assert_rows_as_released(rows, folder)


def test_neither_a_new_version_nor_a_new_key_at_its_default_renames_a_study(monkeypatch):
    scenario = load_scenario(FIRST / "study" / "study.toml")

    def name(cpu):
        settings = msgspec.structs.replace(scenario.settings, cpu=cpu)
        return fingerprint.fingerprint(Point({}, dataclasses.replace(scenario, settings=settings), ()), False)

    class Later(type(scenario.settings.cpu), frozen=True):
        cores: int = 1

    today = name(scenario.settings.cpu)
    monkeypatch.setattr(fingerprint, "version", lambda _: "9.0")
    assert name(Later()) == today != name(Later(cores=2))
