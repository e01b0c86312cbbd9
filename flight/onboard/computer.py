"""The flight computer, which connects the agent to a satellite's devices."""

from msgspec import Raw
from msgspec.structs import replace

from common import payload
from common.node.keeper import StateKeeper
from common.protocol.codec import encode, pack_frame, unpack_frame
from common.protocol.config import AgentConfig
from common.protocol.messages import (
    Action,
    ArmWatchdog,
    Boot,
    Event,
    Pause,
    Process,
    Processed,
    Retune,
    Send,
    Sensors,
    Transmit,
)
from common.protocol.packets import Custody, Grant, Task
from flight.agent import Agent
from flight.onboard.hardware import DeviceEvent, Failed, Finished, Hardware, Work


class FlightComputer:
    """Runs the agent on some hardware: it reads the sensors, stores state and carries out actions.

    Call `start` once, then `handle` with each event that the hardware raises, one at a time.
    """

    def __init__(self, config: AgentConfig, hardware: Hardware, allow_code: bool = False) -> None:
        if hardware.control is None:
            config = replace(config, features=tuple(name for name in config.features if name != "retune"))
        self._config = config
        self._hardware = hardware
        self._allow_code = allow_code
        self._product: bytes | None = None
        self._keeper = StateKeeper(hardware.storage, config.name)
        stored = hardware.storage.load(config.name)
        self._agent = Agent(
            config, stored, allow_code, self._find_processor, hardware.max_frame_bytes, hardware.ids_may_clash
        )

    @property
    def has_stored_all(self) -> bool:
        """Whether all that the agent holds would survive a reset. It would not while the disk is full."""
        return not self._keeper.is_behind

    def holds(self, task: str) -> bool:
        """Return whether any data of a task is in the agent's custody."""
        return self._agent.holds(task)

    def free_bits(self) -> float:
        """Return how much more data the disk has room for, which is none while a write is failing."""
        return 0.0 if self._keeper.is_behind else self._hardware.free_bits()

    def has_room_for(self, task: Task) -> bool:
        """Return whether the agent would store a new task now, if need be by evicting others."""
        return self._agent.has_room_for(task, self._hardware.clock.now_s(), self.free_bits())

    def start(self, reset: bool = False) -> None:
        """Boot the agent. After a `reset` it tells the planner, and it rests if resets come too often."""
        self.handle(Boot("agent", Raw(encode(self._config)), reset))

    def handle(self, event: DeviceEvent) -> None:
        """Give the agent one event, and carry out what it decides."""
        if isinstance(event, Finished):
            self._product = event.product
            self._step(Processed(event.task))
            self._product = None
        else:
            self._step(event)

    def _step(self, event: Event | Failed) -> None:
        """Read the sensors, step the agent with an event, store its state, and carry out its actions."""
        hardware = self._hardware
        keeper = self._keeper
        control = hardware.control
        now_s = hardware.clock.now_s()
        sensors = Sensors(
            hardware.radio.links(),
            hardware.supply.supply_w(),
            hardware.supply.charge_j(),
            control.sent_bits() if control else 0.0,
            hardware.temperature_c(),
        )
        reaction = self._agent.step(now_s, event, sensors, self.free_bits())
        keeper.store(reaction, now_s)  # first, so that nothing is acknowledged which a reset could lose
        for action in reaction.actions:
            self._perform(action)
        if control:
            control.set_budget_alarm(reaction.wake_at_budget_w)
        hardware.clock.set_alarm(reaction.wake_at_s)

    def _perform(self, action: Action) -> None:
        """Pass one of the agent's actions to the device that carries it out, or else to the operator.

        While the agent's state cannot be stored, an answer that would take custody is sent as a refusal.
        """
        hardware = self._hardware
        if isinstance(action, Send):
            frame = _without_custody(action.frame) if self._keeper.is_behind else action.frame
            hardware.radio.send(action.to, frame)
        elif isinstance(action, Transmit):
            hardware.radio.transmit(action.to, action.frame, action.power_w)
        elif isinstance(action, Process):
            self._process(action)
        elif isinstance(action, ArmWatchdog):
            hardware.watchdog.arm(action.timeout_s)
        elif isinstance(action, Retune):
            assert hardware.control
            hardware.control.retune(action.power_w, action.bits)
        elif isinstance(action, Pause):
            assert hardware.control
            hardware.control.pause()
        else:
            hardware.report(action)

    def _process(self, order: Process) -> None:
        """Start a job on the processor, and give it the task's file if it makes the product itself."""
        processor = self._hardware.processor
        if hasattr(processor, "process_payload"):  # `isinstance` with a protocol takes as long as a step
            name, content = self._agent.file_to_process(order.task)
            processor.process_payload(Work(order.task, order.bits, order.frequency_hz, name, content))
        else:
            processor.process(order.task, order.bits, order.frequency_hz)

    def _find_processor(self, name: str) -> payload.Processor:
        """Return the function that gives the agent a product. The hardware may have made that already."""
        product = self._product
        if product is not None:
            return lambda _: product
        return payload.load_processor(name, self._allow_code)


def _without_custody(frame: bytes) -> bytes:
    """Turn a frame that would let a sender drop its data into a refusal, and leave any other as it is."""
    packet = unpack_frame(frame)
    if isinstance(packet, Custody):
        return pack_frame(Custody(packet.task, packet.part, packet.hop, "refused", sender=packet.sender))
    if isinstance(packet, Grant):
        return pack_frame(Custody(packet.task, packet.part, packet.hop, "refused"))
    return frame
