"""A job is a rate that holds until something changes. Then it is settled so far, and takes a new one."""

from dataclasses import dataclass

from common.protocol.messages import Transmit
from common.protocol.packets import Data
from sim.engine.accounting.ledger import Account
from sim.engine.clock import Timer
from sim.model.results.model import Computation, Transmission


@dataclass(eq=False)
class Activity:
    """It wants `asked_w` of the budget and gets `power_w`, for which the battery gives `draw_w`."""

    account: Account
    bits: float
    asked_w: float
    since_s: float
    rate_bps: float = 0.0
    power_w: float = 0.0
    draw_w: float = 0.0
    left_s: float = float("inf")
    done_bits: float = 0.0
    energy_j: float = 0.0
    budgeted_j: float = 0.0
    varied: bool = False
    timer: Timer | None = None

    @property
    def task(self) -> str:
        return self.account.order.task.id

    @property
    def end_s(self) -> float:
        return self.since_s + self.left_s

    def bits_at(self, now_s: float) -> float:
        return min(self.done_bits + self.rate_bps * (now_s - self.since_s), self.bits)

    def settle(self, now_s: float, finished: bool = False) -> None:
        """A finished job counts its own duration, since the clock's difference would be rounded."""
        elapsed_s = self.left_s if finished else now_s - self.since_s
        self.done_bits = self.bits if finished else self.bits_at(now_s)
        self.energy_j += self.draw_w * elapsed_s
        self.budgeted_j += self.power_w * elapsed_s
        self.since_s, self.left_s = now_s, self.left_s - elapsed_s
        if self.timer:
            self.timer.cancel()
            self.timer = None

    def take_rate(self, now_s: float, rate_bps: float, power_w: float, draw_w: float) -> bool:
        """Whether that is a change, after which the caller sets `left_s`."""
        if (rate_bps, power_w) == (self.rate_bps, self.power_w):
            return False
        self.settle(now_s)
        self.varied |= self.done_bits > 0
        self.rate_bps, self.power_w, self.draw_w = rate_bps, power_w, draw_w
        return True


@dataclass(eq=False, kw_only=True)
class Processing(Activity):
    span: Computation

    def close(self, now_s: float) -> Computation:
        self.span.end_s, self.span.bits, self.span.energy_j = now_s, self.done_bits, self.energy_j
        return self.span


@dataclass(eq=False, kw_only=True)
class Sending(Activity):
    """`span` is None while it waits for an antenna. It is `heard` if the receiver was on when it began."""

    action: Transmit
    data: Data
    reserved_w: float
    span: Transmission | None = None
    heard: bool = True
    is_cut: bool = False
    review_s: float = float("inf")

    def close(self, now_s: float) -> Transmission | None:
        """Its entry in the timeline, unless nothing left."""
        span = self.span
        if span is None or not self.done_bits:
            return None
        span.end_s, span.bits, span.energy_j = now_s, self.done_bits, self.energy_j
        span.rate_bps, span.power_w = self.rate_bps, self.power_w
        if self.varied and now_s > span.start_s:
            airtime_s = now_s - span.start_s
            span.rate_bps, span.power_w = self.done_bits / airtime_s, self.budgeted_j / airtime_s
        return span
