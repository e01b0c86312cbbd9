"""The jobs of radios and processors, as the wire tells them: from a command to the event that ends it."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from common.protocol.messages import Process, Processed, Retune, Sent, Transmit
from sim.analysis.audit.model import Breaches
from sim.model.scenario.faults import Fault


@dataclass(eq=False, kw_only=True)
class Work:
    """A job that ran within `start_s` to `end_s`, and surely from `sure_from_s` to `sure_until_s`.

    The two spans differ in real time, where the news of an end waits while its node thinks. `bits` is how
    many the job did, or None if no event told. The last four fields are the bounds that physics sets.
    """

    node: str
    task: str
    asked_bits: float
    start_s: float
    sure_from_s: float
    sure_until_s: float = math.inf
    end_s: float = math.inf
    bits: float | None = None
    least_bits: float = 0.0
    most_bits: float = 0.0
    least_j: float = 0.0
    most_j: float = 0.0

    def is_sure_at(self, time_s: float) -> bool:
        return self.sure_from_s <= time_s < self.sure_until_s


@dataclass(eq=False, kw_only=True)
class Computing(Work):
    frequency_hz: float


@dataclass(eq=False, kw_only=True)
class Frame(Work):
    """The sending of one frame.

    `powers_w` has each time at which a power was asked, with that power. A frame that `follows` another
    keeps its antenna.
    """

    to: str
    powers_w: list[tuple[float, float]]
    follows: bool = False
    waited_s: float = 0.0
    flight_s: float = 0.0

    def power_w(self, time_s: float) -> float:
        for since_s, power_w in reversed(self.powers_w):
            if since_s <= time_s:
                return power_w
        return self.powers_w[0][1]


@dataclass
class _Satellite:
    """A satellite's queues of jobs, and the last span of time in which its agent was thinking."""

    radio: deque[Work] = field(default_factory=deque)
    processor: deque[Work] = field(default_factory=deque)
    busy_from_s: float = 0.0
    busy_until_s: float = -1.0
    just_sent_to: str = ""


class WorkLog:
    """Collects every satellite's `jobs`, in the order of their commands."""

    def __init__(self, faults: Sequence[Fault], breaches: Breaches) -> None:
        self.jobs: list[Work] = []
        self._breaches = breaches
        self._satellites: dict[str, _Satellite] = defaultdict(_Satellite)
        stops = (fault for fault in faults if fault.kind in ("reboot", "hang", "death"))
        self._stops = deque(sorted((fault.at_s, fault.satellite or "") for fault in stops))

    def advance(self, time_s: float) -> None:
        """End the jobs of each satellite that a fault stopped before `time_s`.

        A satellite may still be stepped at the very instant of its fault.
        """
        while self._stops and self._stops[0][0] < time_s:
            self.stop(*self._stops.popleft())

    def stop(self, time_s: float, node: str) -> None:
        own = self._satellites[node]
        for queue in (own.radio, own.processor):
            while queue:
                self._end(own, queue, time_s, None)
        own.busy_until_s = -1.0

    def booted(self, time_s: float, node: str) -> None:
        """End the satellite's jobs. A restarted program may have missed their ends since its last step."""
        self._satellites[node].busy_until_s = time_s
        self.stop(time_s, node)

    def close(self, end_s: float) -> None:
        self.advance(end_s)
        for node in self._satellites:
            self.stop(end_s, node)

    def ended(self, time_s: float, node: str, event: Sent | Processed) -> Work | None:
        """End the job that the event tells of, and return it. It is a breach if there is none."""
        own = self._satellites[node]
        queue, unit = (own.radio, "radio") if isinstance(event, Sent) else (own.processor, "processor")
        if not queue:
            task = event.task if isinstance(event, Processed) else "unknown"
            text = f"its {unit} finished a job that it was never given, or lost when it was switched off"
            self._breaches.add("power", time_s, node, task, text)
            return None
        job, bits = queue[0], event.bits
        if bits is None:
            # Release 0.1.0 answers a transmission that went nowhere with a plain `sent`, at once.
            bits = 0.0 if isinstance(job, Frame) and time_s == job.start_s else job.asked_bits
            own.just_sent_to = job.to if isinstance(job, Frame) else ""
        self._end(own, queue, time_s, bits)
        return job

    def answered(self, time_s: float, node: str, delay_s: float) -> None:
        """Note that the satellite has answered the step at `time_s`, after thinking for `delay_s`."""
        own = self._satellites[node]
        own.just_sent_to = ""
        if time_s > own.busy_until_s:
            own.busy_from_s = time_s
        if delay_s:
            own.busy_until_s = time_s + delay_s

    def transmit(self, time_s: float, node: str, action: Transmit, task: str, bits: float) -> Frame:
        own = self._satellites[node]
        last = own.radio[-1] if own.radio else None
        frame = Frame(
            node=node,
            task=task,
            asked_bits=bits,
            start_s=time_s,
            sure_from_s=time_s,
            to=action.to,
            powers_w=[(time_s, action.power_w)],
            follows=action.to == (last.to if isinstance(last, Frame) else own.just_sent_to),
        )
        own.radio.append(frame)
        self.jobs.append(frame)
        return frame

    def retune(self, time_s: float, node: str, action: Retune) -> None:
        radio = self._satellites[node].radio
        if radio and isinstance(frame := radio[0], Frame):
            frame.powers_w.append((time_s, action.power_w))

    def process(self, time_s: float, node: str, action: Process) -> None:
        job = Computing(
            node=node,
            task=action.task,
            asked_bits=action.bits,
            start_s=time_s,
            sure_from_s=time_s,
            frequency_hz=action.frequency_hz,
        )
        self._satellites[node].processor.append(job)
        self.jobs.append(job)

    def _end(self, own: _Satellite, queue: deque[Work], time_s: float, bits: float | None) -> None:
        job = queue.popleft()
        job.bits, job.end_s = bits, time_s
        job.sure_until_s = min(own.busy_from_s, time_s) if time_s <= own.busy_until_s else time_s
        if queue:
            queue[0].start_s = max(queue[0].start_s, job.sure_until_s)
            queue[0].sure_from_s = max(queue[0].sure_from_s, job.end_s)
