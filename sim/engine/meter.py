"""The meter, which times and charges the work of radios and processors.

An activity keeps its rate until something changes.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from common.physics.allocation import TIME_TOLERANCE_S
from common.physics.link import flight_time_s
from common.protocol.messages import Changed, Process, Processed, Retune, Sent, Transmit
from common.protocol.packets import Data
from sim.engine.activities import Activity, Processing, Sending
from sim.engine.antennas import Antennas
from sim.engine.clock import Timer
from sim.engine.ground_processors import GroundProcessors
from sim.engine.medium import Deliver, Medium
from sim.engine.rates import Rates
from sim.engine.world import World
from sim.model.results.model import Computation

A = TypeVar("A", Transmit, Process)

# An agent is told once its battery has moved its budget by this factor.
_NOTABLE = 1.5


@dataclass
class _Satellite:
    """One satellite's activities. Its radio and its processor do one each, and later orders queue."""

    sending: Sending | None = None
    processing: Processing | None = None
    transmits: deque[Transmit] = field(default_factory=deque)
    processes: deque[Process] = field(default_factory=deque)
    review: Timer | None = None
    pending_change: Timer | None = None


class Meter:
    """Starts, retunes and ends activities as the nodes ask, and enters what they use in the ledger."""

    def __init__(self, world: World, medium: Medium, deliver: Deliver) -> None:
        self._world = world
        self._medium = medium
        self._deliver = deliver
        self._antennas = Antennas(world.mission.network)
        self._rates = Rates(world, medium, self._antennas)
        self._satellites: dict[str, _Satellite] = defaultdict(_Satellite)
        self._ground = GroundProcessors(world, deliver)

    def sent_bits(self, node: str) -> float:
        """Return how much has left of the frame that a node has on the air."""
        satellite = self._satellites.get(node)
        return satellite.sending.bits_at(self._world.clock.now_s) if satellite and satellite.sending else 0.0

    def activities_of(self, node: str) -> tuple[Sending | None, Processing | None]:
        """Return the frame that a satellite is sending and the job that it is running, or None for either."""
        satellite = self._satellites.get(node)
        return (satellite.sending, satellite.processing) if satellite else (None, None)

    def is_making_progress(self) -> bool:
        """Return whether any activity is under way that will come to an end.

        A frame of a task that is only being repeated endlessly does not count.
        """
        return self._ground.is_busy() or any(
            (satellite.processing and (satellite.review or satellite.processing.timer))
            or (satellite.sending and not satellite.sending.account.is_futile)
            for satellite in self._satellites.values()
        )

    def transmit(self, node: str, action: Transmit) -> None:
        """Check a frame of data and put it on the air, or queue it behind the frame that is there.

        A frame that is no task's data, or whose link is down, goes nowhere.
        """
        world = self._world
        satellite = self._satellites[node]
        if satellite.sending:
            satellite.transmits.append(action)
            return
        data = self._medium.inspect(node, action.frame)
        account = world.ledger.accounts.get(data.task.id) if isinstance(data, Data) else None
        if not isinstance(data, Data) or account is None or action.to not in world.links(node):
            self._waste(node, f"no link to {action.to}" if account else "it is no task's data")
            return
        is_own_product = data.part == "processed" and data.hop == 0
        reserved_w = account.processor_powers_w.get(node, 0.0) if is_own_product else 0.0
        world.checks.transmission(account, node, action.to, data)
        world.checks.one_task_at_a_time(
            node, data.task.id, satellite.processing.task if satellite.processing else None
        )
        satellite.sending = Sending(
            data.chunk_bits,
            world.clock.now_s,
            account=account,
            asked_w=action.power_w,
            action=action,
            data=data,
            reserved_w=reserved_w,
        )
        world.ledger.activity_began(node)
        self._rates.check_power(node, satellite.processing, satellite.sending)
        self._update_rates(node)

    def retune(self, node: str, action: Retune) -> None:
        """Change the power of the frame on the air, and cut the frame short if the action says so."""
        satellite = self._satellites[node]
        now_s = self._world.clock.now_s
        sending = satellite.sending
        if sending is None:
            return
        if action.power_w != sending.asked_w:
            sending.ask_for(action.power_w)
            self._rates.check_power(node, satellite.processing, sending)
        if action.bits is not None:
            sending.settle(now_s)
            sending.shorten_to(action.bits)
            if sending.bits == sending.done_bits:
                self._cut(node, sending)
                return
        self._update_rates(node)

    def process(self, node: str, action: Process) -> None:
        """Start a job on a satellite's or a station's processor, or queue it."""
        world = self._world
        now_s = world.clock.now_s
        account = world.ledger.accounts.get(action.task)
        on_board = node not in world.stations
        if account is None:
            world.events.add("wasted", f"asked to process {action.task!r}, which is no task", node)
            return
        cpu = world.mission.physics_of(node).cpu
        span = Computation(node, on_board, now_s, now_s, action.bits, action.frequency_hz)
        power_w = cpu.power_w(action.frequency_hz) if on_board else 0.0
        job = Processing(action.bits, now_s, account=account, asked_w=power_w, span=span)
        if not on_board:
            self._ground.add(job)
            return
        satellite = self._satellites[node]
        if satellite.processing:
            satellite.processes.append(action)
            return
        world.checks.one_task_at_a_time(
            node, action.task, satellite.sending.task if satellite.sending else None
        )
        radio_w = satellite.sending.asked_w if satellite.sending else 0.0
        world.checks.power_budget(node, action.task, job.asked_w + radio_w, world.read_budget_w(node))
        world.checks.processor_clock(node, action.task, action.frequency_hz)
        world.ledger.began_processing(account, node, action.bits)
        world.checks.storage(node, action.task)
        satellite.processing = job
        world.ledger.activity_began(node)
        self._update_rates(node)

    def pause(self, node: str) -> None:
        """Stop a satellite's processor, and tell its agent how far it came."""
        if job := self._satellites[node].processing:
            job.settle(self._world.clock.now_s)
            self._end_processing(node, job)
            self._deliver_soon(node, job.task, Processed(job.task, job.done_bits))

    def follow_change(self) -> None:
        """Give every activity its rate anew as a fault begins or ends, and tell the agents affected."""
        for node, satellite in list(self._satellites.items()):
            if not (satellite.sending or satellite.processing):
                continue
            peer = None
            if satellite.sending:
                peer = satellite.sending.action.to
                for incident in self._world.faults.on_link(node, peer):
                    incident.touch([satellite.sending.task])
            if self._world.has_changed_for(node, peer):
                self.tell_of_change(node)
            self._update_rates(node)

    def tell_of_change(self, node: str) -> None:
        """Send a satellite's agent the event `changed`, after whatever else is due at this instant.

        Only an agent with the feature `retune` gets the event, and several calls at one instant send it once.
        """
        satellite = self._satellites[node]

        def changed() -> None:
            satellite.pending_change = None
            tasks = [one.task for one in (satellite.sending, satellite.processing) if one]
            self._deliver(node, Changed(), tasks)

        if satellite.pending_change is None and self._world.mission.has(node, "retune"):
            satellite.pending_change = self._world.clock.at(self._world.clock.now_s, changed)

    def cut_frames_to(self, node: str) -> list[str]:
        """Cut every frame on its way to a node that is about to stop, and return those frames' tasks.

        The node keeps what has reached it.
        """
        cut = {
            sender: satellite.sending
            for sender, satellite in self._satellites.items()
            if satellite.sending and satellite.sending.action.to == node and satellite.sending.heard
        }
        for sender, sending in cut.items():
            self._cut(sender, sending, at_once=True)
        return [sending.task for sending in cut.values()]

    def abort(self, node: str) -> None:
        """Stop a node's work. What it has used so far stays spent, and what has left it still arrives."""
        satellite = self._satellites[node]
        now_s = self._world.clock.now_s
        satellite.transmits.clear()
        satellite.processes.clear()
        if job := satellite.processing:
            job.settle(now_s)
            self._end_processing(node, job, kept=False)
        if satellite.sending:
            self._cut(node, satellite.sending, tells_sender=False)

    def abort_all(self) -> None:
        """Stop the work of every satellite and every station, at the end of a run."""
        for node in list(self._satellites):
            self.abort(node)
        self._ground.abort_all()

    def _update_rates(self, node: str) -> None:
        """Give a satellite's frame and then its job their rates, and set the timers for their ends.

        This also sets the load on the satellite's battery and its heat. A frame that cannot go on is cut.
        """
        world = self._world
        satellite = self._satellites[node]
        now_s = world.clock.now_s
        sending = satellite.sending
        job = satellite.processing
        budget_w = world.budget_w(node) if sending or job else 0.0
        # The review is the next moment at which a rate can change.
        review_s = math.inf
        radiated_w = radio_heat_w = load_w = wanted_w = 0.0
        if sending:
            if not self._rates.run_radio(node, job, sending, budget_w):
                self._cut(node, sending)
                return
            review_s = self._rates.link_steady_until_s(node, sending)
            radiated_w = sending.power_w
            load_w = sending.draw_w
            wanted_w = sending.asked_w
            radio_heat_w = load_w - radiated_w
        if job:
            self._rates.run_processor(node, job, budget_w - radiated_w, radio_heat_w)
            load_w += job.draw_w
            wanted_w += job.asked_w
        if world.batteries.model(node):
            world.batteries.set_load(node, load_w, now_s)
            if sending or job:
                steady_s = world.batteries.steady_until_s(node, wanted_w, world.supply_w(node), now_s)
                review_s = min(review_s, steady_s)
        if world.temperatures:
            world.temperatures.set_heat(node, radio_heat_w + (job.draw_w if job else 0.0), now_s)
            if job:
                review_s = min(review_s, world.temperatures.steady_until_s(node, now_s))
        self._set_timers(node, satellite, review_s)

    def _set_timers(self, node: str, satellite: _Satellite, review_s: float) -> None:
        """Schedule the end of each activity that is over by `review_s`, and a review for any other."""
        clock = self._world.clock
        if satellite.review:
            satellite.review.cancel()
            satellite.review = None
        for activity in (satellite.sending, satellite.processing):
            if activity is None:
                continue
            end_s = activity.end_s
            if end_s > review_s + TIME_TOLERANCE_S:  # a frame may fill a contact to its end
                activity.cancel_end()
                satellite.review = satellite.review or clock.at(review_s, partial(self._review, node))
            elif activity.timer is None and end_s < math.inf:
                activity.schedule_end(clock, partial(self._finish, node, activity))

    def _review(self, node: str) -> None:
        """Update the rates, and tell the agent if its budget has moved far from what it last read."""
        self._satellites[node].review = None
        budget_w = self._world.budget_w(node)
        read_w = self._world.read_budget_w(node)
        if budget_w > _NOTABLE * read_w or read_w > _NOTABLE * budget_w:
            self.tell_of_change(node)
        self._update_rates(node)

    def _finish(self, node: str, activity: Activity) -> None:
        """End an activity that has run its course, and tell its node."""
        activity.settle(self._world.clock.now_s, finished=True)
        if isinstance(activity, Processing):
            self._end_processing(node, activity)
            self._deliver(node, Processed(activity.task), [activity.task])
        elif isinstance(activity, Sending) and activity.is_cut:
            self._cut(node, activity)
        elif isinstance(activity, Sending):
            self._end_sending(node, activity, cut_bits=None)
            self._deliver(node, Sent(), [activity.task])
            self._release_antenna(node, activity)

    def _cut(self, node: str, sending: Sending, at_once: bool = False, tells_sender: bool = True) -> None:
        """End a frame early, free its antenna, and tell the sender how many bits have left.

        With `at_once`, only the bits that have crossed the link by now arrive.
        """
        sending.settle(self._world.clock.now_s)
        self._end_sending(node, sending, sending.done_bits, at_once)
        self._release_antenna(node, sending)
        if tells_sender:
            self._deliver_soon(node, sending.task, Sent(bits=sending.done_bits))

    def _end_sending(
        self, node: str, sending: Sending, cut_bits: float | None, at_once: bool = False
    ) -> None:
        """Enter a frame in the ledger, start the next, and hand what was sent to the medium."""
        world = self._world
        satellite = self._satellites[node]
        to = sending.action.to
        satellite.sending = None
        world.ledger.activity_ended(node)
        if span := sending.close(world.clock.now_s):
            world.ledger.sent(sending.account, span, sending.data)
        self._start_next(node, satellite.transmits, self.transmit)
        may_keep = cut_bits is None or (sending.data.is_fragment and world.mission.has(to, "fragments"))
        if not (sending.span and sending.heard and may_keep):
            return
        link = world.link(node, to) if sending.varied else None
        if link:  # the link's length has changed since the frame began
            sending.span.flight_s = flight_time_s(link.distance_m)
        frame = sending.action.frame
        flight_s = sending.span.flight_s
        if at_once:  # what is still in flight finds nobody listening
            arrived_bits = max(sending.done_bits - sending.rate_bps * flight_s, 0.0)
            self._medium.carry(node, to, frame, sending.data, None, arrived_bits)
        else:
            self._medium.carry(node, to, frame, sending.data, flight_s, cut_bits)

    def _release_antenna(self, node: str, sending: Sending) -> None:
        """Free the station's antenna, unless the next frame of the same burst follows at once."""
        following = self._satellites[node].sending
        station = sending.action.to
        if following and following.action.to == station and (sending.data.more or following.span):
            return
        if successor := self._antennas.release(station, node):
            self._update_rates(successor)

    def _end_processing(self, node: str, job: Processing, kept: bool = True) -> None:
        """Enter a computation in the ledger and start the next. Unless `kept`, its work is lost."""
        satellite = self._satellites[node]
        satellite.processing = None
        self._world.ledger.activity_ended(node)
        self._world.ledger.add_computation(job.account, job.close(self._world.clock.now_s))
        if kept:
            self._world.ledger.processed(job.account, node, job.done_bits, job.asked_w)
        self._start_next(node, satellite.processes, self.process)

    def _start_next(self, node: str, queue: deque[A], start: Callable[[str, A], None]) -> None:
        """Update a satellite's rates after an activity has ended, and start the next order of its queue."""
        self._update_rates(node)
        if queue:
            start(node, queue.popleft())

    def _deliver_soon(self, node: str, task: str, event: Sent | Processed) -> None:
        """Deliver an event once the action or the fault that caused it has run its course."""
        clock = self._world.clock
        clock.at(clock.now_s, partial(self._deliver, node, event, [task] if task else []))

    def _waste(self, node: str, cause: str) -> None:
        """Log a transmission that cannot begin, and tell the agent that nothing was sent."""
        self._world.events.add("wasted", f"a transmission went nowhere: {cause}", node)
        self._deliver_soon(node, "", Sent(bits=0.0))
        self._start_next(node, self._satellites[node].transmits, self.transmit)
