"""The flight computer under trouble: a full disk, a reused id, a failed processor and a small frame."""

import errno
import math
from random import Random

import pytest
from msgspec.structs import replace

from common.node.storage import MemoryStorage
from common.protocol.codec import pack_frame, unpack_frame
from common.protocol.fragments import checksum
from common.protocol.messages import Capture, GaveUp, LinkReading, NewTask, Note, Receive, Sent, Wake
from common.protocol.packets import PLANNER, Custody, Data, Grant, Hop, Offer, Plan, Route, Task, Telemetry
from flight.data.custody import stored_bundles
from flight.onboard import Failed, FlightComputer, Hardware
from sim.engine.configs import agent_config
from sim.model.mission.opening import open_mission
from tests.support import chain

CONFIG = agent_config(open_mission(chain(900, duration_s=600, planner={"share_relays": True}), {}), "S0")
DOWN = Hop("GS", 5.0, 900e3, 20.0)


class Board(MemoryStorage):
    """Every device of S0. Its disk fails while it `is_full`."""

    def __init__(self, policy="always-cloud", max_frame_bytes=None):
        super().__init__()
        self.time_s, self.is_full, self.free_bits = 0.0, False, math.inf
        self.frames, self.reports = [], []
        hardware = Hardware(
            *[self] * 6,
            self.reports.append,
            free_bits=lambda: self.free_bits,
            max_frame_bytes=max_frame_bytes,
        )
        self.computer = FlightComputer(replace(CONFIG, policy=policy), hardware)
        self.computer.start()

    def write(self, node, changes):
        if self.is_full and any(changes.values()):
            raise OSError(errno.ENOSPC, "No space left on device")
        super().write(node, changes)

    def now_s(self):
        return self.time_s

    def set_alarm(self, time_s):
        self.alarm_s = time_s

    def links(self):
        return {"GS": LinkReading(DOWN.gain_per_w, DOWN.distance_m), "S1": LinkReading(5.0, 1e6)}

    def send(self, to, frame, power_w=None):
        self.frames.append(frame)

    transmit = send

    def supply_w(self):
        return 20.0

    def charge_j(self):
        return None

    def process_payload(self, work):
        pass

    def arm(self, timeout_s):
        pass

    def hear(self, sender, packet):
        self.computer.handle(Receive(sender, pack_frame(packet)))

    def said(self, kind):
        return [packet for packet in map(unpack_frame, self.frames) if isinstance(packet, kind)]

    def capture(self, task, content):
        for start in range(0, len(content), 2**15):
            self.computer.handle(Capture(task.id, content[start : start + 2**15]))
        self.computer.handle(NewTask(task))

    def stored(self):
        return {task: bundles[0].payload for task, bundles in stored_bundles(self.load("S0")).items()}

    def notes(self, kind):
        return [report.text for report in self.reports if isinstance(report, Note) and report.kind == kind]


def task_of(source, content, due_s=500.0):
    return Task("T0", source, 8.0 * len(content), 4.0, due_s, "compress")


def data_of(source, content):
    bits, task = 8.0 * len(content), task_of(source, content)
    fields = {"payload": content, "sha256": checksum(content), "fragment": (0.0, bits)}
    return Data(task, "raw", 1.0, bits, 0, 500.0, 0.0, **fields)


def test_what_the_disk_refuses_is_not_acknowledged_until_it_is_stored():
    board, data = Board(), data_of("S1", b"scene")
    board.is_full = True
    board.hear("S1", data)
    board.hear("S1", Offer("T0", "raw", 0, data.bits, 1.0))
    assert [answer.verdict for answer in board.said(Custody)] == ["refused", "refused"]
    assert "No space left" in board.notes("disk")[0] and not board.computer.has_stored_all
    board.is_full, board.time_s = False, 1.0
    assert board.alarm_s <= 1.0
    board.computer.handle(Wake())
    assert board.stored() == {"T0": b"scene"}
    board.hear("S1", data)
    assert board.said(Custody)[-1].verdict == "taken"


def test_no_more_is_taken_than_the_disk_has_room_for():
    board = Board()
    board.free_bits = 16
    board.hear("S1", data_of("S1", b"scene"))
    assert board.said(Custody)[-1].held == ((0.0, 16.0),) and board.stored() == {"T0": b"sc"}


@pytest.mark.parametrize("has_left", [False, True])
def test_a_reused_id_is_an_error_and_a_repeat_is_none(has_left):
    board, first = Board(), task_of("S0", b"first")
    board.capture(first, b"first")
    if has_left:
        board.hear(PLANNER, Plan(1, 0.0, 60.0, (Route("T0", 1, 60.0, (DOWN,)),)))
        board.hear("GS", Custody("T0", "raw", 0, "taken"))
    board.capture(first, b"first")
    assert not any(isinstance(report, GaveUp) for report in board.reports)
    board.capture(task_of("S0", b"other", due_s=501.0), b"other")
    assert "S0 has reused the id 'T0'" in board.reports[-1].reason
    board.hear("S1", data_of("S1", b"third"))
    board.hear("S1", Offer("T0", "raw", 0, 40.0, 1.0))
    assert [answer.verdict for answer in board.said(Custody)] == ["refused", "refused"]
    assert board.notes("clash") == ["S1 has reused the id 'T0', which belongs to another task of S0"]
    assert board.stored() == ({} if has_left else {"T0": b"first"})


def offer_after_a_reset(task, content):
    """Return the offer with which a satellite asks about a task that it was sending when it was reset."""
    board = Board()
    board.hear(PLANNER, Plan(1, 0.0, 60.0, (Route("T0", 1, 60.0, (Hop("S1", 5.0, 1e6, 20.0), DOWN)),)))
    board.capture(task, content)
    FlightComputer(CONFIG, Hardware(*[board] * 6, board.reports.append)).start(reset=True)
    (offer,) = board.said(Offer)
    return offer


@pytest.mark.parametrize("waits_for_room", [False, True])
def test_an_offer_under_a_reused_id_is_an_error_and_is_never_told_that_its_data_is_held(waits_for_room):
    content = bytes(40_000)
    offer, relay = offer_after_a_reset(task_of("S0", content, due_s=501.0), content), Board()
    if waits_for_room:
        relay.free_bits = 0.0
        relay.hear("S2", offer)
        relay.free_bits = math.inf
    relay.hear("S1", replace(data_of("S1", content), payload=content[:30_000], fragment=(0.0, 240_000.0)))
    if not waits_for_room:
        relay.hear("S2", offer)
    assert not any(grant.held for grant in relay.said(Grant)) and relay.said(Custody)[-1].verdict == "refused"
    assert relay.notes("clash") == ["S0 has reused the id 'T0', which belongs to another task of S1"]
    relay.hear("S1", offer_after_a_reset(task_of("S1", content), content))
    assert relay.said(Grant)[-1].held == ((0.0, 240_000.0),)


def test_a_failed_processor_frees_the_route_and_is_no_word_from_the_planner(monkeypatch):
    board = Board("always-edge")
    board.hear(PLANNER, Plan(1, 0.0, 60.0, (Route("T0", 1, 60.0, (DOWN,)),)))
    board.capture(task_of("S0", b"night"), b"night")
    monkeypatch.setattr("flight.routes.requests.RouteRequests.on_planner_heard", pytest.fail)
    board.computer.handle(Failed("T0", "too dark"))
    assert board.reports[-1] == GaveUp("T0", "lost", "too dark") and board.stored() == {}
    assert board.said(Telemetry)[-1].done_with == "T0"


@pytest.mark.parametrize("max_frame_bytes", [512, 1400, 32_900])
def test_a_file_leaves_in_frames_that_fit_the_radio(max_frame_bytes):
    board, content = Board(max_frame_bytes=max_frame_bytes), Random(0).randbytes(70_000)
    board.hear(PLANNER, Plan(1, 0.0, 60.0, (Route("T0", 1, 60.0, (DOWN,)),)))
    board.capture(task_of("S0", content), content)
    while unpack_frame(board.frames[-1]).more:
        board.computer.handle(Sent())
    sent = board.said(Data)
    assert max_frame_bytes - 4 <= max(map(len, board.frames)) <= max_frame_bytes
    assert b"".join(data.payload for data in sent) == content
    assert all(content[int(data.fragment[0]) // 8 :].startswith(data.payload) for data in sent)
