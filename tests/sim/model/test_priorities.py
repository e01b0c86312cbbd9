"""Priorities: where a scenario gives them, what is refused, and the value that a run reports."""

import json

import msgspec
import pytest

import sim
from common.errors import InputError
from common.protocol.codec import encode
from sim.model.files.task_table import Run, read_tasks
from sim.model.mission.opening import open_mission
from sim.runtime.recording.reader import Recording
from tests.released.releases import released
from tests.support import drawn

LINKS = {"S0-GS": 700, "S1-GS": 700, "S2-GS": 700}
ORBIT = {"duration_s": 6000, "constellation": {"planes": 1, "per_plane": 2}}
POLE = {"name": "Pole", "latitude_deg": 89, "longitude_deg": 0, "min_elevation_deg": 5}


def priorities(scenario):
    return [order.task.priority for order in open_mission(scenario, {}).orders]


def test_value_adds_up_the_priorities_of_the_tasks_on_time():
    tasks = [{"source": "S0", "priority": 10}, "S1", {"source": "S2", "priority": 100, "deadline_s": 1e-3}]
    result = sim.run(drawn(LINKS, tasks, traffic={"priority": 2.5}), mode="inproc")
    assert [task.priority for task in result.tasks] == [10, 2.5, 100]
    assert json.loads(result.to_json())["summary"]["value"] == 12.5


@pytest.mark.parametrize("traffic", [{}, {"priority": 1}])
def test_a_priority_of_one_takes_no_room_in_a_frame(traffic):
    """Its bytes would take airtime, and so change the digest of a run without priorities."""
    (order,) = open_mission(drawn(LINKS, ["S0"], traffic=traffic), {}).orders
    assert b"priority" not in encode(order.task)


@pytest.mark.parametrize(
    "text",
    [
        "source,priority\nS0,2.5\nS1,",
        "Satellite;PRIO\nS0;2,5\nS1;",
        "sat\tTask Priority\nS0\t +2.50 \nS1\t",
        "source,Priority (1-10)\nS0,2.5\nS1,",
        "source,priorityLevel\nS0,25e-1\nS1,",
    ],
)
def test_a_table_gives_priorities_as_people_write_them(text):
    assert [entry.priority for _, entry in read_tasks(text.encode(), "tasks", Run())] == [2.5, None]


def test_targets_give_their_priority_to_each_pass(tmp_path):
    (tmp_path / "targets.csv").write_text("name,lat,lon,mask,Priority\nPole,89,0,5,7\n")
    for targets in ([POLE | {"priority": 7}], str(tmp_path / "targets.csv")):
        assert set(priorities(ORBIT | {"traffic": {"targets": targets, "priority": 2}})) == {7}


@pytest.mark.parametrize("bad", [0, -1, float("nan"), float("inf"), "high", True])
def test_anything_but_a_positive_number_is_refused_with_its_place(bad, tmp_path):
    (tmp_path / "tasks.csv").write_text(f"source,priority\nS0,1\nS1,{bad}\n")
    (tmp_path / "targets.csv").write_text(f"name,lat,lon,priority\nA,1,2,1\nB,3,4,{bad}\n")
    for place, scenario in {
        r"tasks\[1\]\.priority": drawn(LINKS, ["S0", {"source": "S1", "priority": bad}]),
        r"traffic\.priority": drawn(LINKS, ["S0"], traffic={"priority": bad}),
        r"targets\[0\]\.priority": ORBIT | {"traffic": {"targets": [POLE | {"priority": bad}]}},
        r"tasks\.csv, line 3: priority": drawn(LINKS, [], traffic={"table": str(tmp_path / "tasks.csv")}),
        r"targets\.csv, line 3.*: priority": ORBIT | {"traffic": {"targets": str(tmp_path / "targets.csv")}},
    }.items():
        with pytest.raises(InputError, match=place):
            priorities(scenario)


def test_an_injected_task_keeps_its_priority_in_the_recording(tmp_path):
    with sim.Session(drawn(LINKS, ["S0"]), mode="inproc", record=tmp_path / "run.mcap") as session:
        with pytest.raises(InputError, match=r"inject_task\.priority"):
            session.inject_task("S1", priority=0)
        session.inject_task("S1", priority=4)
        assert session.finish().summary.value == 5
    assert sim.replay(tmp_path / "run.mcap").agrees


@pytest.mark.parametrize("path", released("steady/paper.mcap", "scarce/*.mcap")[:3])
def test_a_stored_result_is_worth_one_for_each_task_on_time(path):
    result = Recording(path).stored_result()
    assert result.summary.value == sum(task.status == "delivered" for task in result.tasks) > 0


def test_a_recording_from_before_priorities_still_passes_over_that_column(tmp_path):
    table, path = tmp_path / "tasks.csv", tmp_path / "run.mcap"
    table.write_text("source,priority\nS0,3\n")
    sim.run(drawn(LINKS, [], traffic={"table": str(table)}), mode="inproc", record=path)
    recording = Recording(path)
    assert recording.mission(recording.scenario()).orders[0].task.priority == 3
    recording.manifest = msgspec.structs.replace(recording.manifest, reads_newer_columns=False)
    assert recording.mission(recording.scenario()).orders[0].task.priority == 1


def test_processed_at_names_the_source_or_the_station():
    for policy, place in (("always-edge", "S0"), ("always-cloud", "GS")):
        assert sim.run(drawn(LINKS, ["S0"]), mode="inproc", policy=policy).tasks[0].processed_at == [place]
