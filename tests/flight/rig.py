"""A satellite S with round numbers, so that a test's answers can be worked out by hand.

A scene has 800 bits. Sent raw, it takes 8 s and 64 J on a link, and then 1 s at a station. Processed,
it takes 4 s and 80 J on board, and its product of 200 bits then takes 2 s and 16 J on a link.
"""

from collections import defaultdict
from typing import NamedTuple

from msgspec.structs import replace

from common.payload import load_processor
from common.physics.battery import BatteryModel
from common.physics.cpu import CpuModel
from common.physics.radio import Band, RadioModel
from common.physics.thermal import ThermalModel
from common.protocol.codec import pack_frame
from common.protocol.config import FEATURES, AgentConfig, Retries
from common.protocol.fragments import answer_to
from common.protocol.messages import LinkReading, NewTask, Note, Process, Receive, Sensors
from common.protocol.packets import (
    PLANNER,
    ContactTable,
    Data,
    Grant,
    Hop,
    Offer,
    Plan,
    Route,
    Share,
    Sunlight,
    Task,
    TimedRoute,
)
from common.protocol.ranges import union
from flight.data.custody import Bundle, Change, CustodyStore, Stage
from flight.data.intake import undecided
from flight.data.processing import ProcessorQueue
from flight.health import Health
from flight.routes.book import RouteBook
from flight.routes.plans import PlanTable
from flight.routes.requests import RouteRequests
from flight.step import Agenda, StepContext
from flight.telemetry import Telemeter
from sim.engine.solo_script import SoloScript
from sim.runtime.launch.cores import core_factories
from sim.runtime.launch.local import LocalFleet

# The radio draws 8 W to radiate its greatest power of 4 W. A link then carries 100 bit/s.
RADIO = RadioModel(2.0, 1.5, isl=Band(25.0, 4.0), downlink=Band(25.0, 4.0))
GAIN_PER_W = 3.75
# The processor does 200 bit/s for 20 W. The thrifty one needs only 5 W, so that processing saves energy.
CPU = CpuModel(1000.0, 100.0, 1000.0, 4000.0, 5.0, 2e-8, 0.0)
THRIFTY_CPU = replace(CPU, capacitance_j_per_hz2=5e-9)
# At its limit of 50 °C, the satellite can run its processor for half of the time.
THERMAL = ThermalModel(100.0, 5.0, 0.0, 50.0, 0.0, 0.0)
# Triage may spend the charge above FLOOR_J. In the Sun, the battery gains 2 W.
BATTERY = BatteryModel(10_000.0, 1000.0, 4000.0)
FLOOR_J = 3250
SUN = Sunlight(3.0, 1.0, ())
CONFIG = AgentConfig(
    "sat2c", RADIO, CPU, Retries(1.0, 3), 30.0, 1e6, 0.0, 1e4, True, True, None, "S", FEATURES, timed=True
)
FOREVER_S = 1e6


def scene(name="T", due_s=1000, **fields):
    return replace(Task(name, "S", 800.0, 4.0, due_s), **fields)


def raw(task, **fields):
    return replace(Bundle(task, Stage.READY, "raw", 1.0, task.size_bits, task.due_s), **fields)


def job(task, **fields):
    return raw(task, **{"stage": Stage.UNPROCESSED, "part": "processed", "frequency_hz": 1000.0} | fields)


def hop(to="GS", start_s=0, end_s=0, rate_bps=100.0, **fields):
    return replace(Hop(to, GAIN_PER_W, 0.0, 30.0, rate_bps=rate_bps, start_s=start_s, end_s=end_s), **fields)


def quote(part, start_s, bits=None, to="GS", **fields):
    """Return a timed route of one hop, which is just long enough for its bits."""
    bits = bits or {"raw": 800, "processed": 200}[part]
    return TimedRoute(part, bits, (hop(to, start_s, start_s + bits / 100, to_helper=to == "H", **fields),))


def slot(part, start_s, bits=None, to="GS", **fields):
    return quote(part, start_s, bits, to, reserved=True, **fields)


def schedule(*ways, task="T", **fields):
    return replace(Route(task, 1, FOREVER_S, (), ways=ways), **fields)


class Pass(NamedTuple):
    hops: tuple
    bits: float
    turn_s: tuple | None


def own(start_s, end_s, bits=None, turn_s=None, to="GS", **fields):
    """Return a pass of the satellite itself. By default its share is all that the link can carry."""
    bits = 100 * (end_s - start_s) if bits is None else bits
    return Pass((hop(to, start_s, end_s, **fields),), bits, turn_s)


def relayed(across_s, down_s, bits=1000, turn_s=None, **fields):
    return Pass((hop("R", *across_s, **fields), hop("GS", *down_s)), bits, turn_s)


def table(*passes, made_s=0, **fields):
    shares = tuple(Share(place, one.bits, one.turn_s) for place, one in enumerate(passes))
    return ContactTable(made_s, tuple(one.hops for one in passes), shares=shares, **fields)


def at(now_s, *peers, **readings):
    """Return a step at which the links to some peers are up."""
    links = dict.fromkeys(peers, LinkReading(GAIN_PER_W, 0.0, 100.0))
    step = StepContext(now_s, Sensors(links, 30.0, **readings))
    step.budget_w = 30.0
    return step


class Parts:
    """Some of the agent's components, for a test to call directly. The store has `bundles`."""

    def __init__(self, *bundles, **settings):
        self.config = config = replace(CONFIG, **settings)
        self.agenda = Agenda()
        self.custody = CustodyStore(config.storage_bits, {}, self.agenda)
        self.processor = ProcessorQueue(config, self.custody, load_processor)
        self.plans = PlanTable(config, {})
        self.book = RouteBook(config, self.plans, {})
        telemeter = Telemeter(config, Health(config, {}), self.plans, self.custody, self.processor)
        self.requests = RouteRequests(config, self.custody, self.agenda, telemeter)
        for bundle in bundles:
            self.custody.change(at(0), Change.CAPTURED, None, undecided(bundle.task, b""))
            if bundle.stage is not Stage.UNDECIDED:
                self.custody.change(at(0), Change.DECIDED, self.custody.of(bundle.task.id)[-1], bundle)
        self.agenda.take(at(0))

    def plan(self, *routes):
        assert self.plans.stage(at(0), Plan(self.plans.active.version + 1, 0, FOREVER_S, routes)) == ""


class Satellite(SoloScript):
    """The whole agent. Its links are up in its `contacts`, and its neighbours take all data if `is_heard`.

    The contacts are those of its table. Without a table, GS, the relay R and the helper H are always in view.
    """

    def __init__(self, table=None, charge_j=None, **settings):
        config = replace(CONFIG, table=table, battery=BATTERY if charge_j else None, **settings)
        super().__init__(config, LocalFleet(core_factories(allow_code=False)))
        always = [hop(to, 0, FOREVER_S) for to in ("GS", "R", "H")]
        self.contacts = [hops[0] for hops in table.ways] if table else always
        self.stations = {"GS", "GS2"}
        self.charge_j = charge_j
        self.temperature_c = None
        self.is_heard = True
        self._taken = defaultdict(tuple)
        self.restart(reset=False)

    def sensors(self, node):
        up = [one for one in self.contacts if one.start_s <= self.now_s < one.end_s]
        self.links = {one.to: LinkReading(one.gain_per_w, one.distance_m, one.rate_bps) for one in up}
        return replace(super().sensors(node), temperature_c=self.temperature_c)

    def perform(self, node, action):
        super().perform(node, action)
        offer = self.outputs[-1].message
        if self.is_heard and isinstance(offer, Offer):
            grant = Grant(offer.task, offer.part, offer.hop, offer.length_bits)
            self.after(0, Receive(action.to, pack_frame(grant)))

    def has_left(self, frame, cut_bits):
        data = frame.message
        if self.is_heard:
            start, end = data.range
            key = data.task.id, data.part
            self._taken[key] = union(
                self._taken[key], [(start, end if cut_bits is None else start + cut_bits)]
            )
            self.after(0, Receive(frame.to, pack_frame(answer_to(data, self._taken[key]))))

    def capture(self, *tasks):
        for task in tasks:
            self.give(NewTask(task))

    def plan(self, *routes):
        self.version += 1
        routes = tuple(replace(route, version=self.version) for route in routes)
        self.tell(PLANNER, Plan(self.version, self.now_s, FOREVER_S, routes))

    def until(self, time_s):
        self.wait(time_s - self.now_s)
        return self

    def messages(self, kind):
        return [output.message for output in self.said(kind)]

    def times_s(self, kind):
        return [round(output.time_s, 4) for output in self.said(kind)]

    def notes(self, kind):
        return [note.text for note in self.messages(Note) if note.kind == kind]

    def bursts(self):
        """Return the start, the task and the bits of each frame of data."""
        return [
            (round(one.time_s, 4), one.message.task.id, one.message.chunk_bits) for one in self.said(Data)
        ]

    def jobs(self):
        """Return the start, the task and the bits of each order to the processor."""
        return [(round(one.time_s, 4), one.message.task, one.message.bits) for one in self.said(Process)]
