"""What a satellite must deliver and the resources that it has for that, as it knows them by itself."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator

from common.arrivals import Arrivals
from common.protocol.config import AgentConfig
from common.protocol.packets import ContactTable, Part, Task
from flight.data.custody import Bundle, CustodyStore, Stage
from flight.data.processing import ProcessorQueue
from flight.policies.base import Policy
from flight.step import StepContext
from flight.triage.allocation import Amounts, Availability, Need, PartOption
from flight.triage.charge import SpareCharge
from flight.triage.passes import Passes


class OnboardOutlook:
    """Weighs the tasks on board and the expected ones against the passes, processor, battery and store."""

    def __init__(
        self,
        config: AgentConfig,
        policy: Policy,
        custody: CustodyStore,
        processor: ProcessorQueue,
        table: ContactTable,
    ) -> None:
        self._config = config
        self._cpu = config.cpu
        self._parts = policy.parts if config.has_processor else ("raw",)
        self._custody = custody
        self._processor = processor
        self._processor_w = self._cpu.power_w(self._cpu.frequency_hz) if "processed" in self._parts else 0.0
        self.table = table
        self.passes = Passes(config.radio, table)
        self.arrivals = Arrivals()
        self._ground_busy_until_s = 0.0  # with the raw data that has been sent

    def use_table(self, table: ContactTable) -> None:
        """Take the passes from a contact table, unless that table is in use already."""
        if table is not self.table:
            self.table = table
            self.passes = Passes(self._config.radio, table)

    def spare_charge(self, step: StepContext, spares_eclipse: bool = True) -> SpareCharge | None:
        """Return a forecast of the charge that can be spent, or None without a battery or sunlight data."""
        charge_j = step.sensors.charge_j
        sunlight = self.table.sunlight
        if charge_j is None or sunlight is None or self._config.battery is None:
            return None
        return SpareCharge(self._config, sunlight, step.now_s, charge_j, self._processor_w, spares_eclipse)

    def availability(self, step: StepContext, spares_eclipse: bool = True) -> Availability:
        """Return a function that gives the bits, processor time and energy to be had from now until a time.

        The jobs that are running or queued have had their time and their energy taken off.
        """
        now_s = step.now_s
        charge = self.spare_charge(step, spares_eclipse)
        backlog_s = self._processor.backlog_s(step)
        ground_s = self._ground_time(now_s)

        def available_by(due_s: float) -> Amounts:
            energy_j = charge.by_j(due_s) - backlog_s * self._processor_w if charge else math.inf
            bits = self.passes.expected.between_bits(now_s, due_s)
            return Amounts(bits, due_s - now_s - backlog_s, energy_j, ground_s(due_s))

        return available_by

    def note_raw_sent(self, now_s: float, bits: float) -> None:
        """Count raw data that is leaving against this satellite's share of the stations' processors."""
        if processors := self.table.ground_processors:
            start_s = max(self._ground_busy_until_s, now_s)
            self._ground_busy_until_s = start_s + self._cpu.ground_time_s(bits) / processors

    def _ground_time(self, now_s: float) -> Callable[[float], float]:
        """Return a function that gives the stations' processor time for the raw data that lands by a time.

        That time runs from the first landing to the next deadline of a task on board.
        """
        processors = self.table.ground_processors
        if processors is None:
            return lambda _: math.inf
        from_s = max(self.passes.expected.first_chance_s(now_s), self._ground_busy_until_s)
        dues_s = sorted(bundle.task.due_s for bundle in self._custody)

        def ground_s(landed_s: float) -> float:
            place = bisect_left(dues_s, landed_s)
            return processors * ((dues_s[place] if place < len(dues_s) else landed_s) - from_s)

        return ground_s

    def is_plainly_enough(self, step: StepContext, task: Task) -> bool:
        """Return whether a quick check shows that a new task causes no shortage, whichever part it sends.

        By the task's deadline, the passes must carry all that is on board, the processor must have time for
        the task, and the charge must pay for both. A task that has no pass in time, or whose deadline lies
        beyond the table, causes no shortage either.
        """
        last_chance_s = self.passes.expected.last_chance_s(task.due_s)
        if last_chance_s <= step.now_s or task.due_s > self.passes.known_until_s:
            return True
        available = self.availability(step)(last_chance_s)
        stored_bits = self._custody.stored_bits
        job_s = self.job_s(task)
        most_j = stored_bits * self.passes.j_per_bit + job_s * self._processor_w
        most = Amounts(stored_bits, job_s, most_j, self._ground_s("raw", stored_bits))
        return all(amount <= limit for amount, limit in zip(most, available, strict=True))

    def needs(self, step: StepContext, is_choice_open: Callable[[Bundle], bool]) -> Iterator[Need]:
        """Yield each task on board, with the options by which it could be on time.

        A task may still go as either part if `is_choice_open` holds for its bundle. Any other task has at
        most one option, which is to send what is on board, with each job counted at its product's size.
        """
        for bundles in self._custody.by_task():
            task = bundles[0].task
            if len(bundles) == 1 and is_choice_open(bundles[0]):
                options = self.options(step, task)
            else:
                bits = sum(
                    bundle.held_bits / (task.reduction if bundle.stage is Stage.UNPROCESSED else 1.0)
                    for bundle in bundles
                )
                due_s = min(bundle.arrive_by_s for bundle in bundles)
                option = self._option(step, bundles[0].part, due_s, bits, processor_s=0.0)
                options = [option] if option else []
            yield Need(task.id, task.priority, options)

    def expected_needs(self, step: StepContext) -> Iterator[Need]:
        """Yield each expected task with its options, under a made-up id that no real task has."""
        for number, (_, task) in enumerate(self.arrivals.expected(step.now_s)):
            yield Need(f"\0{number}", task.priority, self.options(step, task), is_expected=True)

    def options(self, step: StepContext, task: Task) -> list[PartOption]:
        """Return the options by which a whole task could be on time if it were alone, the cheapest first."""
        options = []
        if "raw" in self._parts:
            due_s = task.due_s - self._cpu.ground_time_s(task.size_bits)
            options.append(self._option(step, "raw", due_s, task.size_bits, processor_s=0.0))
        if self.job_j(task) is not None:
            product_bits = task.size_bits / task.reduction
            options.append(self._option(step, "processed", task.due_s, product_bits, self.job_s(task)))
        return sorted(filter(None, options), key=lambda option: option.takes.energy_j)

    @property
    def sends_raw(self) -> bool:
        """Whether the satellite ever sends a task raw, given its policy and its hardware."""
        return "raw" in self._parts

    def job_s(self, task: Task) -> float:
        """Return how long the processor takes over a whole task at its usual clock."""
        return self._cpu.time_s(task.size_bits, self._cpu.frequency_hz)

    def job_j(self, task: Task) -> float | None:
        """Return the energy of processing a whole task, or None if the satellite never processes."""
        can_process = 0 < self._processor_w < self._config.power_budget_w
        return self.job_s(task) * self._processor_w if can_process else None

    def is_better_processed(self, task: Task) -> bool:
        """Return whether processing a task saves energy over sending it raw, or is the only choice."""
        job_j = self.job_j(task)
        saved_bits = task.size_bits * (1 - 1 / task.reduction)
        return job_j is not None and (not self.sends_raw or job_j < saved_bits * self.passes.j_per_bit)

    def is_crowded(self, step: StepContext, task: Task) -> bool:
        """Return whether there are passes by a task's deadline, but too few for the data on board."""
        return self._custody.stored_bits > self.passes.expected.between_bits(step.now_s, task.due_s) > 0

    def priorities_threaten_deadlines(self, now_s: float) -> bool:
        """Return whether sending in order of priority could make a task with an earlier deadline late."""
        if not self.arrivals.priorities_differ:
            return False
        first_due_s = min(
            (bundle.task.due_s for bundle in self._custody if bundle.task.due_s > now_s), default=now_s
        )
        return self._custody.stored_bits > self.passes.expected.between_bits(now_s, first_due_s) > 0

    def overruns_turn(self, now_s: float) -> bool:
        """Return whether the data on board would take much of another satellite's turn in the next pass.

        That is so if the data exceeds both this satellite's share of a contested pass and half of the pass.
        """
        coming = self.passes.next_after(now_s)
        stored_bits = self._custody.stored_bits
        if coming is None or not coming.is_contested or len(coming.hops) > 1 or stored_bits <= coming.bits:
            return False
        return stored_bits > self.passes.whole.between_bits(coming.start_s, coming.end_s) / 2

    def expects_tasks(self, now_s: float) -> bool:
        """Return whether any task that this satellite has captured is not yet due.

        While that is so, other satellites are taken to have tasks that can be on time too.
        """
        return self.arrivals.last_due_s > now_s

    def threatens_charge(self, step: StepContext) -> bool:
        """Return whether the tasks on board could spend charge that more valuable ones will need.

        That is so if priorities differ, and the charge cannot pay for both the data on board and the
        cheapest options of the expected tasks.
        """
        if not self.arrivals.priorities_differ:
            return False
        charge = self.spare_charge(step)
        if charge is None:
            return False
        cheapest = [need.options[0] for need in self.expected_needs(step) if need.options]
        if not cheapest:
            return False
        expected_j = sum(option.takes.energy_j for option in cheapest)
        needed_j = self._custody.stored_bits * self.passes.j_per_bit + expected_j
        return needed_j > charge.by_j(max(option.due_s for option in cheapest))

    def threatens_storage(self, now_s: float, keeps_headroom: bool) -> bool:
        """Return whether the expected tasks would overflow the store before the passes have emptied it.

        With `keeps_headroom`, the store counts as full once only its headroom is free.
        """
        capacity_bits = self._config.storage_bits
        room_bits = capacity_bits - self._custody.stored_bits
        if keeps_headroom:
            room_bits -= self.arrivals.headroom_bits(capacity_bits, now_s)
        if room_bits >= self.arrivals.most_expected_bits(now_s):
            return False
        time_s = now_s
        for release_s, task in self.arrivals.expected(now_s):
            room_bits += self.passes.expected.between_bits(time_s, release_s)
            if room_bits >= capacity_bits:  # what is on board now is gone by then
                return False
            room_bits -= task.size_bits
            time_s = release_s
            if room_bits < 0:
                return True
        return room_bits < 0

    def _option(
        self, step: StepContext, part: Part, due_s: float, bits: float, processor_s: float
    ) -> PartOption | None:
        """Return the option of processing for `processor_s`, and then having `bits` down by `due_s`.

        Return None if the passes could not carry those bits in time, or if the table ends before `due_s`.
        """
        passes = self.passes
        if due_s > passes.known_until_s:
            return None
        last_chance_s = passes.expected.last_chance_s(due_s)
        if passes.expected.between_bits(step.now_s + processor_s, last_chance_s) < bits:
            return None
        energy_j = bits * passes.j_per_bit + processor_s * self._processor_w
        airtime_bits = bits
        # Under C1, a job that cannot run between two passes keeps the radio from its other work.
        if processor_s and not self._config.share_relays:
            fits_a_gap = processor_s <= passes.longest_gap_s(step.now_s, last_chance_s)
            if not fits_a_gap:
                airtime_bits += passes.expected.between_bits(step.now_s, step.now_s + processor_s)
        takes = Amounts(airtime_bits, processor_s, energy_j, self._ground_s(part, bits))
        return PartOption(part, last_chance_s, takes)

    def _ground_s(self, part: Part, bits: float) -> float:
        """Return how long a station's processor takes over a part, or zero where those are not limited."""
        return self._cpu.ground_time_s(bits) if part == "raw" and self.table.ground_processors else 0.0
