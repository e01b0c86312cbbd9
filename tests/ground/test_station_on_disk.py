"""Stations whose archive is on disk: killed at any write, out of room, and sent a reused id."""

import errno
import lzma
import os
from itertools import count
from pathlib import Path

import pytest
from msgspec.structs import replace

from common.node.storage import DiskStorage
from common.node.work import Failed, Finished
from common.protocol.codec import pack_frame, unpack_frame
from common.protocol.fragments import checksum
from common.protocol.messages import GaveUp, Note, Process, Receive, Send, Sensors, Wake
from common.protocol.packets import PLANNER, Custody, Data, Offer, Receipt, Release, Task
from ground.flatsat.archive import DiskArchive
from ground.station import Station, StationConfig

FILE = bytes(range(256)) * 4
PARTS = {"raw": FILE, "processed": lzma.compress(FILE)}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def halves(part, source="S0", task="T0"):
    content, middle = PARTS[part], len(PARTS[part]) // 2
    whole = Data(
        Task(task, source, 8.0 * len(FILE), 4.0, 9.0, "compress"), part, 1.0, 8.0 * len(content), 0, 9.0, 0.0
    )
    return [
        replace(whole, payload=piece, sha256=checksum(content), fragment=(8.0 * start, 8.0 * len(piece)))
        for start, piece in ((0, content[:middle]), (middle, content[middle:]))
    ]


class Program:
    """A station, with a processor that works at once and a planner that answers at once."""

    def __init__(self, folder, name="GS"):
        for part in ("archive", "state"):
            (folder / part).mkdir(exist_ok=True)
        self.folder, self.said, self.now_s = folder, [], 0.0
        archive = DiskArchive(folder / "archive", folder / "state", name)
        self.station = Station(StationConfig(1e9, True), archive, ids_may_clash=True)

    def give(self, event):
        for action in self.station.step(self.now_s, event, Sensors()).actions:
            self.said.append(unpack_frame(action.frame) if isinstance(action, Send) else action)
        return self

    def hear(self, packet, sender="S0"):
        self.give(Receive(sender, pack_frame(packet)))
        return next(said.verdict for said in reversed(self.said) if isinstance(said, Custody))

    def settle(self):
        for said in self.said:
            if isinstance(said, Process):
                self.give(Finished(said.task, lzma.compress(self.station.work_for(said).payload)))
            elif isinstance(said, Receipt):
                self.give(Receive(PLANNER, pack_frame(Release(said.task))))


def take_products(folder):
    products = {path.name: lzma.decompress(path.read_bytes()) for path in (folder / "archive").iterdir()}
    for name in products:
        (folder / "archive" / name).unlink()
    return list(products.items())


def fail_at(patch, number, error):
    """Raise in place of the change to the disk that has this number."""
    changes = count()

    def failing(honest):
        def change(*arguments, **keywords):
            if next(changes) == number:
                raise error
            return honest(*arguments, **keywords)

        return change

    for name in ("replace", "rename", "unlink"):
        patch.setattr(Path, name, failing(getattr(Path, name)))


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize(
    "error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space")], ids=["kill", "full"]
)
def test_a_product_comes_once_whichever_write_fails(part, error, tmp_path, monkeypatch):
    for number in range(14):
        folder = tmp_path / str(number)
        folder.mkdir()
        program, unacknowledged = Program(folder), halves(part)
        with monkeypatch.context() as patch:
            fail_at(patch, number, error)
            try:
                for data in halves(part):
                    if program.hear(data) != "refused":
                        unacknowledged.remove(data)
                program.settle()
            except KeyboardInterrupt:
                program = Program(folder)
            else:
                assert not unacknowledged or any(isinstance(said, Note) for said in program.said)
        products, program.now_s, program.said = take_products(folder), 10.0, []
        program.give(Wake())
        for data in unacknowledged:
            program.hear(data)
        program.settle()
        assert products + take_products(folder) == [("T0.xz", FILE)], number
        assert DiskStorage(folder / "state").load("fragments") == {}
    assert len(list((folder / "state").iterdir())) == 1  # the last number was past every write


def test_a_receipt_is_sent_again_after_a_restart_until_it_is_answered(tmp_path):
    for data in halves("processed"):
        Program(tmp_path).hear(data)
    restarted = Program(tmp_path).give(Wake())
    assert restarted.said == [Receipt("T0", halves("raw")[0].task)]
    restarted.settle()
    assert Program(tmp_path).give(Wake()).said == []


def test_fragments_that_land_at_two_stations_make_one_product(tmp_path):
    north, south = Program(tmp_path, "North"), Program(tmp_path, "South")
    first, second = halves("raw", task="../T0")
    assert [north.hear(first), south.hear(second), north.hear(second)] == ["partial", "taken", "taken"]
    north.settle()
    south.settle()
    assert [content for _, content in take_products(tmp_path)] == [FILE]


def test_a_failed_processor_gives_no_product_and_is_not_tried_again(tmp_path):
    program = Program(tmp_path)
    for data in halves("raw"):
        program.hear(data)
    assert program.give(Failed("T0", "too dark")).said[-1] == GaveUp("T0", "lost", "too dark")
    assert Program(tmp_path).give(Wake()).said == [Receipt("T0", data.task)] and take_products(tmp_path) == []


@pytest.mark.parametrize("other", [halves("raw", "S1")[0], replace(halves("raw")[0], sha256=bytes(32))])
def test_another_task_under_a_delivered_id_is_an_error_and_is_never_said_to_be_held(other, tmp_path):
    for data in halves("raw"):
        Program(tmp_path).hear(data)
    program = Program(tmp_path)
    assert program.hear(other, "S1") == "refused"
    assert "has reused the id 'T0'" in next(said.text for said in program.said if isinstance(said, Note))
    assert Program(tmp_path).hear(Offer("T0", "raw", 0, other.bits, 1.0), "S1") == "refused"


def test_an_offer_under_a_delivered_id_is_an_error_even_before_any_of_its_data_has_come(tmp_path):
    program, first, other = Program(tmp_path), halves("raw")[0], halves("raw", "S1")[0]
    for data in halves("raw"):
        program.hear(data)
    assert program.hear(Offer("T0", "raw", 0, other.bits, 1.0, other.task), "S1") == "refused"
    assert (
        Note("clash", "S1 has reused the id 'T0', which belongs to another task of S0", "T0") in program.said
    )
    program.hear(Offer("T0", "raw", 0, first.bits, 1.0, first.task))
    assert program.said[-1].held == ((0.0, first.bits),)
