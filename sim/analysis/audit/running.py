"""A job while the audit follows it: the rates that it can have, and the verdict at its end."""

import math
from bisect import bisect_right
from typing import NamedTuple

from sim.analysis.audit.hardware import Hardware
from sim.analysis.audit.heat import Heat
from sim.analysis.audit.links import LIGHT_M_PER_S, Link, Links
from sim.analysis.audit.losses import Faults, Rain, edges_s, loss_db
from sim.analysis.audit.model import Breaches
from sim.analysis.audit.tolerances import RANGE, ROUNDING, SETTING_S, SLOWNESS, tick_s
from sim.analysis.audit.work import Computing, Frame, Work


class Conditions(NamedTuple):
    """What the audit knows of the world around the satellites."""

    stations: frozenset[str]
    links: Links
    faults: Faults
    rain: Rain


class Running:
    """What a frame and a computation have in common.

    `asked_w`, `is_sure` and `full_bps` hold until the next change. `full_bps` is the job's fastest rate on
    all the power that it asked for, and `full_bits` adds that up. `shortage` says why it first had less.
    """

    unit = ""

    def __init__(self, job: Work, breaches: Breaches) -> None:
        self.job = job
        self.asked_w = self.full_bps = self.full_bits = self.fastest_bps = 0.0
        self.is_sure = False
        self.shortage = ""
        self._breaches = breaches

    def judge(self) -> None:
        """Hold the bits that the job did to its bounds, and settle those for the check of the result."""
        job = self.job
        slack_bits = self.fastest_bps * tick_s(job.end_s)
        job.most_bits = min(job.most_bits * (1 + ROUNDING) + slack_bits, job.asked_bits)
        job.least_bits = max(job.least_bits * (1 - SLOWNESS) - slack_bits, 0.0)
        if job.bits is not None and job.bits > job.most_bits:
            self._report_excess((job.bits - slack_bits) / (1 + ROUNDING))
        elif job.least_bits > (job.asked_bits if job.bits is None else job.bits):
            text = f"{self._deed()}, where the {self.unit} does at least {job.least_bits:.6g} in that time"
            self._breaches.add("slowness", job.start_s, job.node, job.task, text)

    def _report_excess(self, bits: float) -> None:
        """Name what forbids a job to have done `bits`, from which the tolerance has been taken off."""
        job = self.job
        if self.shortage and bits <= self.full_bits:
            text = f"{self._deed()}, where its power allows {job.most_bits:.6g}: {self.shortage}"
            self._breaches.add("power", job.start_s, job.node, job.task, text)
        else:
            text = f"{self._deed()}, where the {self.unit} allows {job.most_bits:.6g}"
            self._breaches.add("capacity", job.start_s, job.node, job.task, text)

    def _deed(self) -> str:
        job = self.job
        purpose = f" to {job.to}" if isinstance(job, Frame) else ""
        if job.bits is None:
            return f"was not through with {job.asked_bits:.6g} bits{purpose} by {job.end_s:.9g} s"
        verb = "sent" if isinstance(job, Frame) else "processed"
        return f"{verb} {job.bits:.6g} bits{purpose} by {job.end_s:.9g} s"


class RunningFrame(Running):
    unit = "link"
    job: Frame

    def __init__(self, job: Frame, hardware: Hardware, conditions: Conditions, breaches: Breaches) -> None:
        super().__init__(job, breaches)
        self.band = hardware.downlink if job.to in conditions.stations else hardware.crosslink
        self._conditions = conditions
        self._faults = conditions.faults.on_link(job.node, job.to)
        self._samples_s: list[float] = []
        if job.start_s < job.end_s:
            self._samples_s = conditions.links.samples_s(job.node, job.to, job.start_s, job.end_s)
        self._links: list[Link | None] = []
        self._rain_db: list[tuple[float, float]] = []
        # The link at its best and at its worst until the next change, and its loss beyond free space.
        self._best: Link | None = None
        self._worst: Link | None = None
        self._least_loss_db = self._most_loss_db = 0.0

    def changes_s(self) -> list[float]:
        """The times at which the frame's link or power can change."""
        return [*self._samples_s, *(since_s for since_s, _ in self.job.powers_w), *edges_s(self._faults)]

    def begin(self) -> None:
        """Look at the link over the frame's whole time, and check that it is up and the power is allowed."""
        frame, links = self.job, self._conditions.links
        if not self._samples_s:
            return
        self._links = [links.link(frame.node, frame.to, time_s) for time_s in self._samples_s]
        for time_s, link in zip(self._samples_s, self._links, strict=True):
            if link is None:
                slack_s = SETTING_S if links.are_moving else tick_s(time_s)
                late_s = min(time_s, frame.sure_until_s - slack_s)
                if frame.is_sure_at(late_s) and links.link(frame.node, frame.to, late_s) is None:
                    self._report_no_link(late_s, "out of reach")
        self._rain_db = self._conditions.rain.bounds_db(
            frame.node, frame.to, self.band.carrier_hz, self._samples_s
        )
        nearest = min(filter(None, self._links), key=lambda link: link.distance_m, default=Link(0.0))
        frame.flight_s = nearest.distance_m / LIGHT_M_PER_S * (1 - RANGE)
        for since_s, power_w in frame.powers_w:
            if power_w > self.band.max_power_w * (1 + ROUNDING):
                text = f"sent at {power_w:.6g} W, from an amplifier of {self.band.max_power_w:g} W"
                self._breaches.add("power", since_s, frame.node, frame.task, text)

    def follow(self, time_s: float) -> None:
        """Take the power and the link that hold from `time_s` until the next change."""
        frame = self.job
        self.asked_w, self.is_sure = frame.power_w(time_s), frame.is_sure_at(time_s)
        fault_db = loss_db(self._faults, time_s)
        if fault_db == math.inf and self.is_sure and frame.sure_until_s - time_s > tick_s(time_s):
            self._report_no_link(time_s, "cut off by a fault")
        # The rate in force may be that of any instant since the sample before the last.
        last = bisect_right(self._samples_s, time_s) - 1
        before = max(last - 1, 0)
        self._least_loss_db = fault_db + min(self._rain_db[before][0], self._rain_db[last][0])
        self._most_loss_db = fault_db + max(self._rain_db[before][1], self._rain_db[last][1])
        if self._conditions.links.are_moving:
            self._bound_moving_link(self._links[before : last + 2])
        else:
            self._best = self._worst = self._links[last]
        self.full_bps = self.most_bps(self.asked_w)
        self.fastest_bps = max(self.fastest_bps, self.full_bps)

    def draw_w(self, budget_w: float) -> float:
        power_w = min(self.asked_w, budget_w)
        return power_w + self.band.heat_w(power_w)

    def most_bps(self, power_w: float) -> float:
        return self.band.most_bps(self._best, self._least_loss_db, power_w) if self._best else 0.0

    def add_up(self, span_s: float, least_budget_w: float, most_budget_w: float) -> None:
        """Add a step's bits and joules to the frame's bounds."""
        frame = self.job
        self.full_bits += self.full_bps * span_s
        most_bps = self.most_bps(most_budget_w) if most_budget_w < self.asked_w else self.full_bps
        frame.most_bits += most_bps * span_s
        frame.most_j += self.draw_w(most_budget_w) * span_s
        if self.is_sure:
            frame.least_j += self.draw_w(least_budget_w) * span_s
            if self._worst:
                least_w = min(self.asked_w, least_budget_w)
                frame.least_bits += self.band.least_bps(self._worst, self._most_loss_db, least_w) * span_s

    def _bound_moving_link(self, samples: list[Link | None]) -> None:
        distances_m = [link.distance_m for link in samples if link]
        self._best = self._worst = None
        if distances_m:
            slack = RANGE if self.job.end_s - self.job.start_s > SETTING_S else 0.0
            self._best = Link(min(distances_m) * (1 - slack))
            if len(distances_m) == len(samples):
                self._worst = Link(max(distances_m) * (1 + slack))

    def _report_excess(self, bits: float) -> None:
        frame = self.job
        if not frame.waited_s:
            super()._report_excess(bits)
            return
        cause = f"no antenna was free before {frame.start_s:.9g} s, which allows {frame.most_bits:.6g}"
        text = f"{self._deed()}, but {cause}"
        self._breaches.add("antennas", frame.start_s - frame.waited_s, frame.node, frame.task, text)

    def _report_no_link(self, time_s: float, cause: str) -> None:
        frame = self.job
        text = f"was on the air from {frame.start_s:.6g} s to {frame.end_s:.6g} s, with {frame.to} {cause}"
        self._breaches.add("link", time_s, frame.node, frame.task, text)


class RunningComputation(Running):
    """Short of power or too hot, a processor runs for a share of the time, at the same energy a bit."""

    unit = "processor"
    job: Computing

    def __init__(self, job: Computing, hardware: Hardware, heat: Heat | None, breaches: Breaches) -> None:
        super().__init__(job, breaches)
        self.asked_w = hardware.processor.draw_w(job.frequency_hz)
        self.full_bps = self.fastest_bps = hardware.processor.rate_bps(job.frequency_hz)
        self._bits_per_j = self.full_bps / self.asked_w
        self._fastest_hz = hardware.processor.fastest_hz
        self._limit_c = heat.limit_c if heat else math.inf
        self._heat_slack_j = heat.slack_j if heat else 0.0
        self._unthrottled_bits = 0.0

    def changes_s(self) -> list[float]:
        return []

    def begin(self) -> None:
        job = self.job
        if job.frequency_hz > self._fastest_hz * (1 + ROUNDING):
            text = f"ran at {job.frequency_hz:.6g} Hz, on a processor of {self._fastest_hz:g} Hz"
            self._breaches.add("capacity", job.start_s, job.node, job.task, text)

    def follow(self, time_s: float) -> None:
        self.is_sure = self.job.is_sure_at(time_s)

    def add_up(self, span_s: float, least_budget_w: float, most_budget_w: float, allowed_w: float) -> None:
        """Add a step's bits and joules to the bounds. The thermal limit allows at most `allowed_w`."""
        job, powered_w = self.job, min(self.asked_w, most_budget_w)
        self.full_bits += self.full_bps * span_s
        self._unthrottled_bits += powered_w * span_s * self._bits_per_j
        job.most_j += min(powered_w, allowed_w) * span_s
        if self.is_sure:
            job.least_j += min(self.asked_w, least_budget_w) * span_s

    def judge(self) -> None:
        job = self.job
        job.least_bits = job.least_j * self._bits_per_j
        job.most_bits = min((job.most_j + self._heat_slack_j) * self._bits_per_j, self._unthrottled_bits)
        super().judge()
        if job.bits is not None:
            job.least_j = job.most_j = job.bits / self._bits_per_j

    def _report_excess(self, bits: float) -> None:
        job = self.job
        if job.most_bits < job.asked_bits and bits <= self._unthrottled_bits:
            text = f"{self._deed()}, where its limit of {self._limit_c:g} °C allows {job.most_bits:.6g}"
            self._breaches.add("heat", job.start_s, job.node, job.task, text)
        else:
            super()._report_excess(bits)
