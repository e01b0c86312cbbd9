"""The medium, which carries frames between nodes with whatever faults do to them on the way."""

from collections.abc import Callable
from functools import partial

from common.errors import ProtocolError
from common.physics.link import flight_time_s
from common.protocol.codec import unpack_frame
from common.protocol.messages import Event, LinkReading, Receive, Send
from common.protocol.packets import (
    PLANNER,
    Custody,
    Data,
    Grant,
    Packet,
    Plan,
    Receipt,
    RouteRequest,
    Telemetry,
)
from sim.engine.reach import Reach
from sim.engine.world import World

# A node, what happens to it, and the tasks that this concerns.
Deliver = Callable[[str, Event, list[str]], None]

# The packets by which a receiver says what it has of a part.
_ANSWERS = (Custody, Grant)


class Medium:
    """Carries frames.

    The planner reaches every node at once, as the paper assumes, unless it uses real links.
    """

    def __init__(self, world: World, deliver: Deliver) -> None:
        self._world = world
        self._deliver = deliver
        self._on_the_ground = world.stations | {PLANNER}
        self._reach = Reach(world) if world.mission.settings.planner.reach == "contacts" else None

    def send(self, sender: str, send: Send) -> None:
        """Carry a control frame from a node, and enter in the accounts what its packet shows.

        A control frame does not occupy the radio, and is metered as overhead. A frame to a node that does not
        exist is dropped, and so is one that carries a task's data.
        """
        world = self._world
        to = send.to
        bits = 8 * len(send.frame)
        packet = self.inspect(sender, send.frame)
        if to != PLANNER and to not in world.mission.network.index:
            world.events.add("undeliverable", f"sent a frame to {to!r}, which does not exist", sender)
        elif isinstance(packet, Data):
            world.checks.flag("data", sender, packet.task.id, "tried to pass data as control traffic")
        elif sender == PLANNER or to == PLANNER:
            world.ledger.add_control_bits(bits)
            if isinstance(packet, Plan) and sender == PLANNER:
                world.checks.plan(to, packet)
            elif isinstance(packet, RouteRequest):
                world.ledger.asked(sender, packet.task.id)
            elif isinstance(packet, Telemetry) and packet.ready_s is None:
                world.checks.left(packet.done_with, sender)
            delay_s = self._control_delay_s(sender, to, bits)
            if delay_s is not None:
                self.carry(sender, to, send.frame, packet, delay_s)
        else:
            if isinstance(packet, _ANSWERS):
                self._note_custody(sender, to, packet)
            self._send_over_link(sender, to, send.frame, packet)

    def carry(
        self,
        sender: str,
        to: str,
        frame: bytes,
        packet: Packet | None,
        flight_s: float | None,
        cut_bits: float | None = None,
    ) -> None:
        """Have a frame arrive at a node after `flight_s`, or at once if that is None.

        Faults may lose, repeat, damage or delay the frame. With `cut_bits`, only so many of its bits arrive.
        """
        faults = self._world.faults
        clock = self._world.clock
        tasks = _tasks_in(packet)
        copies = [(0.0, frame)]  # each copy that arrives, with its extra delay
        if faults.are_expected and not (sender in self._on_the_ground and to in self._on_the_ground):
            copies = faults.disturb(sender, to, frame, type(packet).__name__, tasks)
            if sender == PLANNER or to == PLANNER:
                for incident in faults.on_link(sender, to):
                    incident.touch(tasks)
                    copies = []
        for late_s, copy in copies:
            intact = packet if copy == frame else None
            arrive = partial(self._arrive, to, Receive(sender, copy, cut_bits), intact, tasks)
            if flight_s is None and not late_s:
                arrive()
            else:
                clock.at(clock.now_s + (flight_s or 0.0) + late_s, arrive)

    def inspect(self, sender: str, frame: bytes) -> Packet | None:
        """Return the packet in a frame. If the frame is malformed, log that and return None."""
        try:
            return unpack_frame(frame)
        except ProtocolError as error:
            self._world.events.add("malformed", f"sent a frame that is no packet: {error}", sender)
            return None

    def _control_delay_s(self, sender: str, to: str, bits: int) -> float | None:
        """Return how long a frame to or from the planner takes, and charge each hop for it.

        The result is None where no links join the satellite to a station now. An uplink is as fast as its
        downlink.
        """
        satellite = to if sender == PLANNER else sender
        if self._reach is None or satellite in self._on_the_ground:
            return 0.0
        hops = self._reach.hops(satellite)
        if hops is None:
            return None
        delay_s = 0.0
        for node, peer, link in hops:
            airtime_s, energy_j = self._control_cost(node, peer, link, bits)
            payer = peer if sender == PLANNER else node
            if payer not in self._world.stations:
                self.add_overhead(payer, bits, energy_j)
            delay_s += airtime_s + flight_time_s(link.distance_m)
        return delay_s

    def _note_custody(self, node: str, sender: str, answer: Custody | Grant) -> None:
        """Enter in the ledger what a node says that it has taken, and close a task that is now down."""
        world = self._world
        is_station = node in world.stations
        account = world.ledger.custody_taken(node, sender, answer, is_station)
        if account and not is_station:
            world.checks.storage(node, answer.task)
        elif account and account.is_down:
            world.ledger.close(account)
            world.checks.finished(answer.task, account.order.task.source)

    def _send_over_link(self, sender: str, to: str, frame: bytes, packet: Packet | None) -> None:
        """Carry a control frame over one link, if that is up, and charge its sender."""
        world = self._world
        link = None if sender in world.stations else world.link(sender, to)
        distance_m = link.distance_m if link else None
        has_own_link = link is not None and link.rate_bps is None  # a contact of fixed rate goes one way
        is_answer = sender in world.stations or (isinstance(packet, _ANSWERS) and not has_own_link)
        if is_answer and to not in world.stations:  # it goes back over the link by which the data came
            back_m = world.answer_distance_m(to, sender)
            distance_m = distance_m if back_m is None else back_m
        if distance_m is None:
            for incident in world.faults.on_link(sender, to):
                incident.touch(_tasks_in(packet))
            return
        bits = 8 * len(frame)
        energy_j = 0.0
        if link:
            _, energy_j = self._control_cost(sender, to, link, bits)
        self.add_overhead(sender, bits, energy_j)
        self.carry(sender, to, frame, packet, flight_time_s(distance_m))

    def _control_cost(self, sender: str, to: str, link: LinkReading, bits: int) -> tuple[float, float]:
        """Return the airtime and the energy of a control frame."""
        radio = self._world.mission.physics_of(sender).radio
        channel = self._world.channel(sender, to, link, self._world.budget_w(sender))
        power_w = radio.best_power_w(channel)
        rate_bps = radio.rate_bps(channel, power_w)
        if not rate_bps:
            return 0.0, 0.0
        return bits / rate_bps, radio.draw_w(power_w, channel) * bits / rate_bps

    def add_overhead(self, node: str, bits: int, energy_j: float) -> None:
        """Count bits that are no task's data, and take their energy from the node's battery."""
        self._world.ledger.add_overhead(bits, energy_j)
        self._world.batteries.draw(node, energy_j, self._world.clock.now_s)

    def _arrive(self, to: str, event: Receive, packet: Packet | None, tasks: list[str]) -> None:
        """Deliver a frame that has arrived. An intact answer also releases its ranges in the ledger."""
        if isinstance(packet, _ANSWERS) and not self._world.faults.has_stopped(to):
            self._world.ledger.custody_released(to, packet)
        self._deliver(to, event, tasks)


def _tasks_in(packet: Packet | None) -> list[str]:
    """Return the tasks that a packet concerns, which a fault that hits the packet touches."""
    if isinstance(packet, Plan):
        return [route.task for route in packet.routes]
    if isinstance(packet, (Data, RouteRequest)):
        return [packet.task.id]
    if isinstance(packet, (Custody, Receipt)):
        return [packet.task]
    return []
