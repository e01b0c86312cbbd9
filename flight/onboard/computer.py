"""The agent wired to its hardware."""

from msgspec import Raw

from common.protocol.codec import encode
from common.protocol.config import AgentConfig
from common.protocol.messages import ArmWatchdog, Boot, Event, Process, Send, Sensors, Transmit
from flight.agent import Agent
from flight.onboard.hardware import Hardware


class FlightComputer:
    """Call `start` once, then `handle` with each event that the hardware raises, one at a time."""

    def __init__(self, config: AgentConfig, hardware: Hardware, allow_code: bool = False) -> None:
        self._config = config
        self._hardware = hardware
        self._agent = Agent(config, hardware.storage.load(config.name), allow_code)

    def start(self, reset: bool = False) -> None:
        """After a `reset` the agent tells the planner, and rests if they come too often."""
        self.handle(Boot("agent", Raw(encode(self._config)), reset))

    def handle(self, event: Event) -> None:
        clock, radio, supply, processor, watchdog, storage, report = self._hardware
        sensors = Sensors(radio.links(), supply.supply_w(), supply.charge_j())
        reaction = self._agent.step(clock.now_s(), event, sensors)
        if reaction.writes:  # first, so that nothing is acknowledged which a reset could lose
            storage.write(self._config.name, reaction.writes)
        for action in reaction.actions:
            if isinstance(action, Send):
                radio.send(action.to, action.frame)
            elif isinstance(action, Transmit):
                radio.transmit(action.to, action.frame, action.power_w)
            elif isinstance(action, Process):
                processor.process(action.task, action.bits, action.frequency_hz)
            elif isinstance(action, ArmWatchdog):
                watchdog.arm(action.timeout_s)
            else:
                report(action)
        clock.set_alarm(reaction.wake_at_s)
