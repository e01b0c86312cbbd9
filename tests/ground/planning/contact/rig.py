"""The real parts of contact routing on a tiny network whose times and energies can be worked out by hand.

A scene takes 10 s and 150 J on a downlink, and 2 s and 30 J on a crosslink. A station processes it in 5 s.
On board its job takes 25 s and 200 J, and is planned as 25.05 s. Its product is a quarter of its size.
"""

from types import SimpleNamespace

from msgspec.structs import replace

from common.protocol.packets import Task
from ground.network.build import build_network
from ground.planning.contact.candidates import Candidates
from ground.planning.contact.delays import ControlDelays
from ground.planning.contact.desk import Desk
from ground.planning.contact.helpers import Helpers
from ground.planning.contact.scarcity.allotment import Dealer
from ground.planning.contact.scarcity.claims import Claims
from ground.planning.contact.scarcity.replanner import Outcome, Outlook, Replanner
from ground.planning.contact.scarcity.signs import Signs
from ground.planning.contact.scarcity.watch import Watch
from ground.programme.problem import Accuracy, Problem
from ground.programme.programme import Layout, Programme
from ground.scheduling.schedules import Schedule, Schedules
from ground.scheduling.search import Restrictions
from sim.engine.configs import planner_config
from sim.model.mission.opening import open_mission

SCENE = 1e8
CPU = {"throughput_bps": 4e6, "busy_w": 8, "ground_throughput_bps": 2e7}
# A job takes 50 J, so that the product is cheaper than the raw data.
THRIFTY_CPU = CPU | {"busy_w": 2}
# A job takes 25 s and 200 J at the usual clock, and a quarter of that energy in twice the time.
SLOWING = {"policy": "adaptive", "cpu": {"cycles_per_bit": 62.5, "capacitance_j_per_hz2": 5.12e-25}}
NO_CPU = {"cpu": {"present": False}}
# The satellite A has no processor, and others may help it.
IMAGER = {"processing": "anywhere", "satellites": {"A": NO_CPU}}
# What an outside agent declares that takes schedules, but neither prices nor work for others.
PLAIN = ("fragments", "schedules")


def scene(name="T", due_s=1000, priority=1, source="A", size_bits=SCENE, **fields):
    return Task(name, source, size_bits, 4, due_s, priority=priority, **fields)


def scenes(count, **fields):
    return [scene(f"T{number}", **fields) for number in range(count)]


def link(ends, start_s=0, end_s=5000, **keys):
    a, b = ends.split("-")
    usual = {"distance_km": 0.001, "rate_bps": 1e7 if b == "GS" else 5e7}
    return {"a": a, "b": b, "start_s": start_s, "end_s": end_s} | usual | keys


def battery(spare_j, solar_w=0):
    """A battery that holds so much more than the 882 J which the radio and the processor need to work."""
    levels = {"capacity_wh": 1, "reserve": 0.2, "full_power": 0.25, "charge": (882 + spare_j) / 3600}
    return levels | {"solar_w": solar_w, "idle_w": 0}


def config_of(*links, declared=None, **keys):
    """A link is a table or its two ends. The keys are those of a scenario, or of its planner."""
    links = [link(one) if isinstance(one, str) else one for one in links or ["A-GS"]]
    planner = {"share_relays": True, "processing": "source", "reach": "always", "objective": "energy"}
    scenario = {
        "planner": {key: keys.pop(key, usual) for key, usual in planner.items()},
        "routing": "contact",
        "duration_s": 5000,
        "network": {"stations": ["GS"], "links": links},
        "tasks": [{"source": "A"}],
        "cpu": CPU,
        "radio": {"isl": {"dc_power_w": 15}, "downlink": {"dc_power_w": 15}},
    }
    return replace(planner_config(open_mission(scenario | keys, {})), declared=declared or {})


def slots(bookings):
    """Each hop's ends, start and end, to a hundredth of a second."""
    return [
        (f"{sender}-{hop.to}", round(hop.start_s, 2), round(hop.end_s, 2))
        for booking in bookings
        for sender, hop in booking.slots()
    ]


def span(job):
    return job and (job.node, round(job.start_s, 2), round(job.end_s, 2))


class Rig:
    """The parts, joined as the contact strategy joins them. `free` is a search's lack of restrictions."""

    def __init__(self, *links, **keys):
        self.config = config = config_of(*links, **keys)
        self.network = build_network(config.network)
        self.free = Restrictions(config.budget_w)
        self.schedules = schedules = Schedules(config, self.network)
        self.calendars = schedules.scheduler.calendars
        self.advance = schedules.scheduler.advance
        self.delays = ControlDelays(config, self.network)
        self.watch = Watch(config, schedules)
        self.candidates = candidates = Candidates(config, schedules)
        self.helpers = Helpers(config, schedules, self.delays.is_in_reach)
        self.parts = (config, schedules, candidates, self.helpers)
        self.replanner = Replanner(config, self.network, schedules, candidates, self.helpers)
        self.signs = Signs(config, schedules, candidates, self.watch, self.replanner)
        self.desk = Desk(*self.parts, self.watch, self.signs)
        self.tasks = {}

    def hold(self, task, part=None, holder=None, bits=None):
        """Add a schedule that waits. Without a part, its source has yet to choose."""
        self.tasks[task.id] = task
        bits = bits or task.size_bits / (task.reduction if part == "processed" else 1)
        shipment = self.candidates.shipment(task, holder or task.source, part or "raw", bits, 20, 0)
        may_be_helped = part != "processed" and self.config.may_be_helped(task.source)
        schedule = Schedule(shipment, is_choice_open=part is None, may_be_helped=may_be_helped)
        self.schedules.add(schedule)
        return schedule

    def propose(self, task, part, from_s=0):
        proposals = self.candidates.on_time(task, [self.free], from_s, is_hurried=False)
        return next(proposal for proposal in proposals if proposal.part == part)

    def book(self, task, part, from_s=0):
        """Book a new task as the given part."""
        schedule = self.hold(task)
        self.candidates.take(task, schedule, self.propose(task, part, from_s))
        return schedule

    def ask(self, task, ready=None, holder=None, from_s=0):
        """Have the desk serve a request, and return the holder's first schedule."""
        self.tasks[task.id] = task
        holder = holder or task.source
        self.desk.serve(task, holder, ready, [self.free], from_s)
        return next(one for one in self.schedules.all_of(task.id) if one.shipment.holder == holder)

    def claims(self, from_s=0, **options):
        return Claims(self.config, self.schedules, self.candidates, self.free, from_s, **options)

    def take_back_all(self, from_s=0, **options):
        return self.claims(from_s, **options).take_back_all(list(self.schedules), self.tasks.get)

    def allot(self, claims):
        """Solve the programme for these claims, and return their allotments."""
        lots = [claim.lot for claim in claims]
        rest = (self.calendars, self.schedules.charges, self.free, Accuracy(False, 1500, 8, 1e4))
        helpers = list(filter(self.config.is_helper, self.network.satellites))
        programme = Programme(Layout(Problem(self.config, self.network, lots, 0, *rest, helpers)))
        solution = programme.best(hurry=0.02)
        return [one for flows in programme.flows for one in Dealer(programme, solution, flows).allot(claims)]

    def replan(self, from_s=0, expected=()):
        outlook = Outlook(expected, {})
        return self.replanner.replan(self.tasks.get, lambda _: True, outlook, [self.free], from_s)

    def run_short(self, now_s=0, until_s=1000, left_out=(), changed=(), had_expected=False, **prices):
        """Tell the watch of a replan that left these tasks out, and found these prices."""
        prices = {"scarce": True, "lacking_charge": set(), "busy": set(), "standing": {}} | prices
        claims = self.claims(now_s).take_back([self.hold(task) for task in left_out], self.tasks.get)
        outcome = Outcome(changed, {}, claims, SimpleNamespace(**prices), until_s)
        self.watch.replanned(outcome, now_s, had_expected)
