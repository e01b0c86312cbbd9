"""Sharing the power budget between the processor and the radio (constraint C4)."""

from common.physics.battery import processor_share_w
from common.protocol.config import AgentConfig
from flight.data.custody import Bundle
from flight.data.processing import ProcessorQueue
from flight.health import Health
from flight.step import Agenda, StepContext

# A job that waits for power asks for this many times the present budget or the processor's power, if greater.
_PROCESSOR_HEADROOM = 1.1
# A burst that waits for power asks for this share of the nominal budget, beyond what the processor takes.
_RADIO_HEADROOM = 0.01


class PowerBudget:
    """Says what the radio may use, and puts a task to sleep until there is power for it."""

    def __init__(
        self, config: AgentConfig, health: Health, processor: ProcessorQueue, agenda: Agenda
    ) -> None:
        self._config = config
        self._health = health
        self._processor = processor
        self._agenda = agenda

    def radio_w(self, step: StepContext, bundle: Bundle) -> float:
        """Return the most that the radio may radiate for a bundle now."""
        if self._health.mode == "safe":
            return 0.0
        # C4 charges a source's processor against the hop of its product, even once the processor has stopped.
        own_w = self._config.cpu.power_w(bundle.frequency_hz) if bundle.frequency_hz else 0.0
        processor_w = max(own_w, self._processor.power_w)
        return step.budget_w - processor_share_w(processor_w, step.budget_w, self._config.power_budget_w)

    def wait_for_radio(self, step: StepContext, task: str, radio_w: float) -> None:
        """Have a task woken when the budget leaves the radio some power.

        `radio_w` is what the budget leaves the radio now, which is zero or less.
        """
        wanted_w = step.budget_w - radio_w + _RADIO_HEADROOM * self._config.power_budget_w
        self._agenda.wake_at_budget(task, wanted_w)

    def wait_for_processor(self, step: StepContext, task: str, processor_w: float) -> None:
        """Have a task woken when the budget has grown enough to cover a processor of this power.

        No alarm is set if the budget is at its nominal level, since it cannot grow then.
        """
        nominal_w = self._config.power_budget_w
        if step.budget_w < nominal_w:
            wanted_w = _PROCESSOR_HEADROOM * max(processor_w, step.budget_w)
            self._agenda.wake_at_budget(task, min(wanted_w, nominal_w))
