"""The agent on hardware other than the harness's: two computers on a table, with one queue."""

import math
from heapq import heappop, heappush
from itertools import count

import pytest

import sim
from common.node.storage import DiskStorage
from common.protocol.codec import pack_frame, unpack_frame
from common.protocol.messages import Decided, LinkReading, NewTask, Processed, Receive, Sent, Wake
from common.protocol.packets import PLANNER, Hop, Plan, Route, Task
from flight.onboard import FlightComputer, Hardware
from sim.engine.configs import agent_config
from sim.model.mission.opening import open_mission

MISSION = open_mission("chain", {})
HOPS = tuple(
    Hop(to, MISSION.physics.gain_per_w(to == "GS", 1e3 * km), 1e3 * km, 20.0)
    for to, km in (("S1", 2183), ("S2", 2183), ("S3", 3000), ("S4", 2183), ("GS", 900))
)


class Table:
    def __init__(self):
        self.time_s, self.queue, self.order, self.boards, self.air = 0.0, [], count(), {}, []

    def post(self, delay_s, name, event):
        heappush(self.queue, (self.time_s + delay_s, next(self.order), name, event))

    def run(self, until_s):
        while self.queue and self.queue[0][0] <= until_s:
            self.time_s, _, name, event = heappop(self.queue)
            if name in self.boards:
                self.boards[name].computer.handle(event)


class Board:
    def __init__(self, table, name, folder, supply_w, reset=False):
        self.table, self.name, self.supply, self.reports, self.armed_s = table, name, supply_w, [], None
        hardware = Hardware(self, self, self, self, self, DiskStorage(folder), self.reports.append)
        table.boards[name], self.computer = self, FlightComputer(agent_config(MISSION, name), hardware)
        self.computer.start(reset)

    def now_s(self):
        return self.table.time_s

    def set_alarm(self, time_s):
        if time_s is not None:
            self.table.post(time_s - self.now_s(), self.name, Wake())

    def links(self):
        return {hop.to: LinkReading(hop.gain_per_w, hop.distance_m) for hop in HOPS}

    def transmit(self, to, frame, power_w):
        self.table.air.append((self.name, to, unpack_frame(frame).part, power_w))
        self.table.post(1e-3, self.name, Sent())
        self.send(to, frame)

    def send(self, to, frame):
        self.table.post(8e-3, to, Receive(self.name, frame))

    def supply_w(self):
        return self.supply

    def charge_j(self):
        return None

    def process(self, task, bits, frequency_hz):
        self.table.post(bits * 737.5 / frequency_hz, self.name, Processed(task))

    def arm(self, timeout_s):
        self.armed_s = timeout_s


def test_the_agent_flies_on_other_hardware_and_survives_a_reset(tmp_path):
    table = Table()
    source, _ = Board(table, "S0", tmp_path, supply_w=2.0), Board(table, "S1", tmp_path, supply_w=20.0)
    for place, name in enumerate(("S0", "S1")):
        plan = Plan(1, 0.0, 60.0, (Route("T0", 1, 60.0, HOPS[place:]),))
        table.post(0.0, name, Receive(PLANNER, pack_frame(plan)))
    table.post(0.0, "S0", NewTask(Task("T0", "S0", 1.2e6, 4.0, 10.0)))
    table.run(until_s=3.6)

    assert source.armed_s == agent_config(MISSION, "S0").watchdog_s
    assert [report.chosen.decision for report in source.reports if isinstance(report, Decided)] == ["edge"]
    relayed = ("S1", "S2", "processed", pytest.approx(4.744149))
    assert table.air == [("S0", "S1", "processed", pytest.approx(1.984375)), relayed]

    # Nobody is S2, so the alarm brings a second attempt, and stored custody a third.
    table.run(until_s=3.6 + MISSION.retries.timeout_s)
    Board(table, "S1", tmp_path, supply_w=20.0, reset=True)
    assert table.air[2:] == [relayed, relayed]


def test_emulated_runs_go_through_the_same_computer(monkeypatch):
    handled, handle = set(), FlightComputer.handle
    monkeypatch.setattr(
        FlightComputer, "handle", lambda self, event: (handled.add(self), handle(self, event))
    )
    assert math.isclose(sim.run("chain", mode="inproc").tasks[0].energy_j, 0.08174276, rel_tol=1e-6)
    assert len(handled) == 5
