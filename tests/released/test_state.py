"""Today's agent and planner go on from what those of a release stored in the middle of a task."""

import lzma
import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

import sim
from common.node.storage import DiskStorage, MemoryStorage
from common.protocol.codec import decode_as
from common.protocol.messages import Boot
from common.protocol.packets import PLANNER
from tests.ground.planning.console import Console
from tests.released.releases import FIRST, SECOND

MID_TASK = FIRST / "state" / "mid-task.toml"
MID_SCHEDULE = {reach: SECOND / "state" / reach / "mid-schedule.toml" for reach in ("always", "contacts")}
SATELLITES = ("A", "R", "B", "Q")
IMAGE = (FIRST / "state" / "image.pgm").read_bytes()


@pytest.fixture
def stored_in(tmp_path):
    """Gives each node's state 1 s into a scenario. It reads a copy, since a damaged file would be renamed."""

    def read(scenario):
        copy = shutil.copytree(scenario.parent, tmp_path / "state")
        agents, planner = DiskStorage(copy / "agents"), DiskStorage(copy / "planner")
        return {name: agents.load(name) for name in SATELLITES} | {PLANNER: planner.load(PLANNER)}

    return read


@pytest.fixture
def upgrade_in_flight(stored_in, monkeypatch, tmp_path):
    """Gives a run whose satellites all restart at 1 s. A node that restarts finds the release's state."""

    def run(scenario, *faults):
        load, booted, stored = MemoryStorage.load, set(), stored_in(scenario)

        def load_released(storage, node):
            if node in booted and node in stored:
                storage.write(node, dict.fromkeys(load(storage, node)) | stored.pop(node))
            booted.add(node)
            return load(storage, node)

        monkeypatch.setattr(MemoryStorage, "load", load_released)
        reboots = [{"kind": "reboot", "satellite": name, "at_s": 1} for name in SATELLITES]
        overrides = {"faults": [*faults, *reboots]}
        result = sim.run(scenario, mode="inproc", overrides=overrides, products=tmp_path)
        assert set(stored) == {PLANNER for fault in faults if fault["kind"] == "planner-down"}
        assert lzma.decompress(Path(result.task("relayed").product.path).read_bytes()) == IMAGE
        return result

    return run


def restarted_planner(scenario, stored):
    boot = decode_as(Boot, scenario.with_name("planner-boot.msgpack").read_bytes())
    return Console(replace(boot, reset=True), stored, now_s=2.0)


def test_every_task_arrives_after_an_upgrade_in_flight(upgrade_in_flight):
    link_out = {"kind": "link-out", "link": ["Q", "GS"], "duration_s": 2}
    result = upgrade_in_flight(MID_TASK, link_out, {"kind": "planner-restart", "at_s": 1})
    assert [(task.status, task.decision, task.route) for task in result.tasks] == [
        ("delivered", "edge", ["A", "R", "GS"]),
        ("delivered", "edge", ["A", "R", "GS"]),
        ("delivered", "cloud", ["B", "Q", "GS"]),
    ]


def test_the_planner_goes_on_unasked(stored_in):
    planner = restarted_planner(MID_TASK, stored_in(MID_TASK)[PLANNER])
    planner.acknowledge_all()
    assert (planner.way("A", "processing"), planner.way("Q", "relayed")) == (["R", "GS"], ["GS"])
    assert min(plan.version for name in SATELLITES for plan in planner.plans(name)) > 4
    planner.deliver("processing")
    planner.acknowledge_all()
    assert planner.way("A", "undecided") == ["R", "GS"]


@pytest.mark.parametrize("planner_fault", ["planner-restart", "planner-down"])
@pytest.mark.parametrize("reach", MID_SCHEDULE)
def test_data_keeps_its_slots_through_an_upgrade(upgrade_in_flight, reach, planner_fault):
    result = upgrade_in_flight(MID_SCHEDULE[reach], {"kind": planner_fault, "at_s": 1})
    assert [(task.status, task.decision, task.route, task.latency_s) for task in result.tasks] == [
        ("delivered", "edge", ["A", "R", "GS"], pytest.approx(20, abs=0.1)),
        ("delivered", "cloud", ["B", "Q", "GS"], pytest.approx(50, abs=0.1)),
    ]
    assert result.violations == []


@pytest.mark.parametrize("reach", MID_SCHEDULE)
def test_the_planner_books_round_the_slots_that_it_had_reserved(stored_in, reach):
    def departure_s(stored):
        planner = restarted_planner(MID_SCHEDULE[reach], stored)
        planner.announce("Q", "later", deadline_s=110)
        planner.request("Q", "later")
        (route,) = (route for route in planner.plans("Q")[-1].routes if route.task == "later")
        return min(way.hops[0].start_s for way in route.ways if way.part == "raw")

    # The stored task has the first moment of Q's only pass.
    assert 50 <= departure_s({}) < departure_s(stored_in(MID_SCHEDULE[reach])[PLANNER]) < 70
