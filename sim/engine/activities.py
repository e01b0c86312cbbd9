"""Activities: a frame that is being sent, or a computation that is running."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from common.physics.cpu import CpuModel
from common.protocol.messages import Transmit
from common.protocol.packets import Data
from sim.engine.accounting.ledger import Account
from sim.engine.clock import Clock, Timer
from sim.model.results.model import Computation, Transmission


@dataclass(eq=False, slots=True)
class Progress:
    """Work on some `bits`. It had `done_bits` done at `since_s`, and has gone on at `rate_bps` since."""

    bits: float
    since_s: float
    rate_bps: float = 0.0
    done_bits: float = 0.0
    timer: Timer | None = None

    def bits_at(self, now_s: float) -> float:
        """Return how many bits are done by a time, if the present rate holds."""
        return min(self.done_bits + self.rate_bps * (now_s - self.since_s), self.bits)

    def count_bits(self, now_s: float, finished: bool = False) -> None:
        """Bring `done_bits` up to now, or to all the bits if `finished`, and cancel the end's timer."""
        self.done_bits = self.bits if finished else self.bits_at(now_s)
        self.since_s = now_s
        self.cancel_end()

    def cancel_end(self) -> None:
        """Cancel the timer that would end the work, if one is set."""
        if self.timer:
            self.timer.cancel()
            self.timer = None


@dataclass(eq=False, kw_only=True, slots=True)
class Activity(Progress):
    """Work that keeps one rate until something changes.

    It is then *settled*, which adds up its bits and energy so far, and takes a new rate. It wants `asked_w`
    of the budget and gets `power_w`, for which the battery gives `draw_w`. It has `varied` if its rate
    changed after it began.
    """

    account: Account
    asked_w: float
    power_w: float = 0.0
    draw_w: float = 0.0
    left_s: float = math.inf
    energy_j: float = 0.0
    budgeted_j: float = 0.0
    varied: bool = False

    @property
    def task(self) -> str:
        return self.account.order.task.id

    @property
    def end_s(self) -> float:
        """When the activity will end if it keeps its present rate."""
        return self.since_s + self.left_s

    def settle(self, now_s: float, finished: bool = False) -> None:
        """Add up the bits and the energy until now, and cancel the timer.

        A finished activity counts its own duration, since the clock's difference would be rounded.
        """
        elapsed_s = self.left_s if finished else now_s - self.since_s
        self.energy_j += self.draw_w * elapsed_s
        self.budgeted_j += self.power_w * elapsed_s
        self.left_s -= elapsed_s
        self.count_bits(now_s, finished)

    def schedule_end(self, clock: Clock, finish: Callable[[], None]) -> None:
        """Have the clock call `finish` when the activity ends at its present rate."""
        self.timer = clock.at(self.end_s, finish)

    def _change_rate(self, now_s: float, rate_bps: float, power_w: float, draw_w: float) -> bool:
        """Settle the activity and go on at a new rate and power. Return False if those have not changed."""
        if rate_bps == self.rate_bps and power_w == self.power_w:
            return False
        self.settle(now_s)
        if self.done_bits > 0:
            self.varied = True
        self.rate_bps = rate_bps
        self.power_w = power_w
        self.draw_w = draw_w
        return True


@dataclass(eq=False, kw_only=True, slots=True)
class Processing(Activity):
    """A computation on a satellite or at a station. `span` is its entry in the task's timeline."""

    span: Computation

    def take_share(self, now_s: float, cpu: CpuModel, share: float) -> None:
        """Set a computation's rate, power and time left, for a processor that runs this share of the time."""
        frequency_hz = self.span.frequency_hz
        power_w = share * self.asked_w
        if self._change_rate(now_s, share / cpu.time_s(1.0, frequency_hz), power_w, power_w):
            self.left_s = cpu.time_s(self.bits - self.done_bits, frequency_hz) / share if share else math.inf

    def start_at_station(self, now_s: float, cpu: CpuModel) -> None:
        """Begin the computation now on a station's processor, whose rate never changes."""
        self.since_s = self.span.start_s = now_s
        self.left_s = cpu.time_s(self.bits, self.span.frequency_hz)
        self.rate_bps = self.bits / self.left_s

    def close(self, now_s: float) -> Computation:
        """Complete the entry in the timeline, and return it."""
        self.span.end_s = now_s
        self.span.bits = self.done_bits
        self.span.energy_j = self.energy_j
        return self.span


@dataclass(eq=False, kw_only=True, slots=True)
class Sending(Activity):
    """A frame on the air. `span`, its entry in the timeline, is None while it waits for an antenna.

    It is `heard` if the receiver was on when it began. `reserved_w` is set aside for the processor that made
    its data.
    """

    action: Transmit
    data: Data
    reserved_w: float
    span: Transmission | None = None
    heard: bool = True
    is_cut: bool = False

    def begin(self, span: Transmission, heard: bool) -> None:
        """Note that the frame has begun to leave, with its entry in the timeline."""
        self.span = span
        self.heard = heard

    def ask_for(self, power_w: float) -> None:
        """Note the power that the agent now wants for the frame. The rate does not change yet."""
        self.asked_w = power_w

    def take_rate(self, now_s: float, rate_bps: float, power_w: float, draw_w: float) -> None:
        """Go on sending at this rate and power, and work out the time left if they have changed."""
        if self._change_rate(now_s, rate_bps, power_w, draw_w):
            self.left_s = (self.bits - self.done_bits) / rate_bps

    def shorten_to(self, bits: float) -> None:
        """Have a settled frame end after so many bits, or now if more have left."""
        self.is_cut = True
        self.bits = max(min(bits, self.bits), self.done_bits)
        self.left_s = (self.bits - self.done_bits) / self.rate_bps if self.rate_bps else math.inf

    def close(self, now_s: float) -> Transmission | None:
        """Complete the entry in the timeline and return it, or None if no bit has left."""
        span = self.span
        if span is None or not self.done_bits:
            return None
        span.end_s = now_s
        span.bits = self.done_bits
        span.energy_j = self.energy_j
        span.rate_bps = self.rate_bps
        span.power_w = self.power_w
        if self.varied and now_s > span.start_s:
            airtime_s = now_s - span.start_s
            span.rate_bps = self.done_bits / airtime_s
            span.power_w = self.budgeted_j / airtime_s
        return span
