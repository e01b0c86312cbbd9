"""A flat-sat's satellite and its inbox: which files become tasks, when, and what it says of the others."""

from types import SimpleNamespace

import pytest

from common.node.storage import DiskStorage
from common.protocol.packets import Telemetry
from flight.data.custody import stored_bundles
from flight.onboard.flatsat import satellite

RESERVE_BYTES = 256 * 1024


@pytest.fixture
def disk(monkeypatch):
    usage = SimpleNamespace(free=10**9)
    monkeypatch.setattr("shutil.disk_usage", lambda folder: usage)
    return usage


@pytest.fixture
def inbox(flatsat, disk):
    """The inbox of a satellite that has no route and can store 1,000 bytes. It looks every 0.1 s."""
    flatsat.start(satellite._fly(flatsat.program()))
    flatsat.until(0.05)
    return flatsat.folder / "inbox"


def held(flatsat):
    return [bundle for (bundle,) in stored_bundles(DiskStorage(flatsat.folder / "state").load("S")).values()]


def test_a_file_becomes_a_task_once_it_is_closed_and_unchanged_between_two_looks(flatsat, inbox):
    (inbox / ".draft").write_bytes(b"hidden")
    with (inbox / "scene").open("wb", buffering=0) as file:
        file.write(b"pix")
        flatsat.until(0.35, lambda: file.write(b"els"))
    flatsat.until(0.55)
    ((task, payload),) = [(bundle.task, bundle.payload) for bundle in held(flatsat)]
    assert (payload, task.size_bits, task.due_s, task.priority) == (b"pixels", 48, 600.5, 2)
    assert flatsat.lines == ["running", "taken from the inbox: 6 bytes, due at 600.50 s"]
    assert [path.name for path in (*inbox.iterdir(), *flatsat.folder.glob("taking/*"))] == [".draft"]


@pytest.mark.parametrize(
    ("size_bytes", "cause"),
    [
        (0, "it is empty"),
        (2**28 + 1, "it is over the limit of 256 MiB"),
        (1001, "it is larger than agent.storage_bits = 8000"),
        (1000, "the disk has no room for it yet"),
        (999, None),
    ],
)
def test_a_file_that_cannot_be_a_task_stays_with_one_complaint(flatsat, inbox, disk, size_bytes, cause):
    path, disk.free = inbox / "scene", RESERVE_BYTES + 1999
    with path.open("wb") as file:
        file.truncate(size_bytes)
    flatsat.until(0.55)
    assert path.exists() == bool(cause)
    assert flatsat.errors == [f"{path} stays in the inbox: {cause}"] * bool(cause)


def test_a_claim_that_is_left_over_gives_its_task_if_it_is_one_and_has_room(flatsat, inbox):
    for name, size_bytes in {"-7.5_T": 1, "7_large": 1001, "7_empty": 0, "7": 1, "x_T": 1}.items():
        (flatsat.folder / "taking" / name).write_bytes(bytes(size_bytes))
    flatsat.until(0.15)
    assert [(bundle.task.id, bundle.task.due_s) for bundle in held(flatsat)] == [("T", 592.5)]
    assert (len(list(flatsat.folder.glob("taking/*"))), len(flatsat.errors)) == (4, 3)


@pytest.mark.parametrize(("was_killed", "line"), [(False, "running"), (True, "running again")])
def test_only_a_start_after_a_kill_is_reported_as_a_reset(flatsat, inbox, was_killed, line):
    flatsat.stop()
    if was_killed:
        (flatsat.folder / "state" / "running").touch()
    flatsat.start(satellite._fly(flatsat.program()))
    flatsat.until(0.1)
    assert (flatsat.lines[-1], list(map(type, flatsat.packets))) == (line, [Telemetry] * was_killed)


def test_a_full_disk_is_reported_and_the_agent_is_woken_when_its_room_has_doubled(flatsat, inbox, disk):
    for second, free_bytes in enumerate([-5, 1, 2, 4, 10, 10], start=1):
        disk.free = RESERVE_BYTES + free_bytes
        flatsat.until(second + 0.5)
    assert (len(flatsat.errors), [time_s for time_s, _ in flatsat.events]) == (2, [3, 5])
