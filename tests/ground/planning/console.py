"""The planner as a core, with the test in the part of every satellite and station."""

from msgspec import Raw
from msgspec.structs import replace

from common.protocol.codec import encode, pack_frame, unpack_frame
from common.protocol.messages import Boot, NewTask, Receive, Send, Sensors, Wake
from common.protocol.packets import Plan, PlanAck, Receipt, RouteRequest, Status, Task
from ground.boot import boot_planner
from sim.engine.configs import planner_config
from sim.model.mission.opening import open_mission
from tests.support import drawn


def planner_for(links, **keys):
    """A planner of the network `{"A-GS": km}`. Tasks wait, unless `duration_s` is None."""
    scenario = drawn(links, [next(iter(links)).split("-")[0]], **{"duration_s": 3600} | keys)
    return Console(Boot("planner", Raw(encode(planner_config(open_mission(scenario, {}))))))


class Console:
    """`outputs` has the time, the addressee (None for a report) and the packet or report."""

    def __init__(self, boot, stored=(), now_s=0.0):
        self.now_s, self.stored, self.outputs, self.tasks = now_s, dict(stored), [], {}
        self.steps = self.longest_reply_bytes = 0
        self._boot, self._active = boot, {}
        self._start()

    def restart(self):
        self._boot = replace(self._boot, reset=True)
        self._start()

    def announce(self, source, *tasks, deadline_s=60.0, size_bits=1.2e6):
        for task in tasks:
            self.tasks[task] = Task(task, source, size_bits, 4.0, self.now_s + deadline_s)
            self._step(NewTask(self.tasks[task]))

    def give(self, sender, packet):
        self._step(Receive(sender, packet if isinstance(packet, bytes) else pack_frame(packet)))
        self.advance(0)

    def status(self, satellite, **changes):
        return replace(Status(self.now_s, "nominal", 20.0, self._active.get(satellite, 0)), **changes)

    def acknowledge(self, satellite, plan=None, **status):
        plan = plan or self.plans(satellite)[-1]
        self._active[satellite] = plan.version
        self.give(satellite, PlanAck(plan.version, True, self.status(satellite, **status)))

    def acknowledge_all(self, but=()):
        """Until each satellite has its latest plan."""
        self.advance(0)
        while behind := [
            to
            for to, plan in {to: plan for _, to, plan in self.outputs if isinstance(plan, Plan)}.items()
            if to not in but and plan.version > self._active.get(to, 0)
        ]:
            self.acknowledge(behind[0])

    def request(self, satellite, task, unreachable="", **fields):
        self.give(satellite, RouteRequest(self.tasks[task], self.status(satellite), unreachable, **fields))

    def deliver(self, task):
        self.give("GS", Receipt(task))

    def advance(self, duration_s):
        until_s = self.now_s + duration_s
        while self._wake_at_s is not None and self._wake_at_s <= until_s:
            self.now_s = max(self.now_s, self._wake_at_s)
            self._step(Wake())
        self.now_s = until_s

    def said(self, kind, to=None):
        return [what for _, addressee, what in self.outputs if isinstance(what, kind) and addressee == to]

    def times_s(self, kind, to=None):
        return [
            time_s for time_s, addressee, what in self.outputs if isinstance(what, kind) and addressee == to
        ]

    def plans(self, satellite):
        return self.said(Plan, satellite)

    def way(self, satellite, task):
        """The hops that a satellite's latest plan gives a task, or None."""
        routes = [route for plan in self.plans(satellite)[-1:] for route in plan.routes if route.task == task]
        return [hop.to for hop in routes[0].hops] if routes else None

    def _start(self):
        self._core = boot_planner(self._boot, dict(sorted(self.stored.items())))
        self._step(self._boot)

    def _step(self, event):
        reaction = self._core.step(self.now_s, event, Sensors())
        self.stored = {k: v for k, v in (self.stored | reaction.writes).items() if v is not None}
        self.steps += 1
        self.longest_reply_bytes = max(self.longest_reply_bytes, len(encode(reaction.actions)))
        self._wake_at_s = reaction.wake_at_s
        for action in reaction.actions:
            sent = (action.to, unpack_frame(action.frame)) if isinstance(action, Send) else (None, action)
            self.outputs.append((self.now_s, *sent))
