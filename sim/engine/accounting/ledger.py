"""The ledger: what was done for each task, and where each of its bits is, from actions alone."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from common.protocol.messages import Decided, GaveUp, Routed
from common.protocol.packets import Custody, Data, Grant, Part, Task
from common.protocol.ranges import (
    Ranges,
    first_bits,
    is_covered,
    minus,
    overlap,
    product_ranges,
    size_bits,
    union,
    whole,
)
from sim.engine.clock import Clock
from sim.model.mission.tasks import Order
from sim.model.results.model import Computation, Overhead, Transmission

# Stands for whatever of a task has not yet left its source as a part.
UNSENT = "unsent"
_ALL = 1 - 1e-12
_FUTILE_REPEATS = 20

# A part, the node that has it, and the links that it has crossed.
Copy = tuple[str, str, int]


@dataclass(slots=True)
class Account:
    """All that the ledger knows of one task.

    `copies` has the ranges that each satellite ought to hold, and `taken` all that it ever took. `remembered`
    is what of that it would still know as a repeat, which a reset makes it forget. `worked_bits` is all that
    each satellite has processed, and `unsent_work_bits` what of that has not yet begun to leave as a product.
    """

    order: Order
    timeline: list[Computation | Transmission] = field(default_factory=list)
    copies: dict[Copy, Ranges] = field(default_factory=dict)
    taken: dict[Copy, Ranges] = field(default_factory=dict)
    remembered: dict[Copy, Ranges] = field(default_factory=dict)
    sent: dict[Copy, Ranges] = field(default_factory=dict)
    shares: dict[Part, float] = field(default_factory=dict)
    part_bits: dict[Part, float] = field(default_factory=dict)
    came_from: dict[Copy, str] = field(default_factory=dict)
    on_the_ground: dict[str, Ranges] = field(default_factory=dict)
    landed: dict[Part, tuple[str, int]] = field(default_factory=dict)
    # When each node last took some of it, and when each last asked for a route or said that it waits.
    taken_s: dict[str, float] = field(default_factory=dict)
    asked_s: dict[str, float] = field(default_factory=dict)
    wiped_at: set[str] = field(default_factory=set)
    begun_bits: float = 0.0
    processed_bits: float = 0.0
    repeated_bits: float = 0.0
    worked_bits: dict[str, float] = field(default_factory=dict)
    unsent_work_bits: dict[str, float] = field(default_factory=dict)
    processor_powers_w: dict[str, float] = field(default_factory=dict)
    is_closed: bool = False
    delivered_s: float | None = None
    routed: Routed | None = None
    decided: Decided | None = None
    gave_up: GaveUp | None = None
    given_up_by: str = ""
    given_up_s: float | None = None
    first_obstacle: str = ""
    waiting_reason: str = ""
    waiting_since_s: float = 0.0

    @property
    def is_down(self) -> bool:
        return sum(self.shares.get(part, 0.0) for part in self.landed) >= _ALL

    def is_helping(self, node: str) -> bool:
        """Return whether what a satellite processes of the task is raw data that was ready to be sent."""
        return node != self.order.task.source or self.shares.get("raw") == 1 or self.chose_helpers

    @property
    def chose_helpers(self) -> bool:
        return bool(self.decided and self.decided.chosen and self.decided.chosen.helpers)

    @property
    def is_evicted(self) -> bool:
        return self.gave_up is not None and is_eviction(self.gave_up)

    @property
    def is_futile(self) -> bool:
        """Whether so much has been sent again that the task will never get anywhere."""
        return self.repeated_bits > _FUTILE_REPEATS * self.order.task.size_bits

    def has_visited(self, node: str) -> bool:
        return node == self.order.task.source or any(node == holder for _, holder, _ in self.came_from)

    def has_had(self, node: str, data: Data) -> bool:
        """Return whether a node has ever had the bits that it sends in this frame."""
        task = self.order.task
        if data.hop == 0 and (node == task.source or data.part == "raw"):
            return node == task.source
        if data.hop == 0:
            raw = union(*(ranges for copy, ranges in self.taken.items() if copy[:2] == ("raw", node)))
            if task.processor:
                return raw == whole(task.size_bits)
            return not minus((data.range,), product_ranges(raw, task.size_bits, task.reduction))
        return not minus((data.range,), self.taken.get((data.part, node, data.hop), ()))

    def repeats_for(self, copy: Copy) -> Ranges:
        """Return the ranges that a copy's node remembers having had, after as many hops or more."""
        part, node, hop = copy
        had: Ranges = ()
        for (its_part, its_node, its_hop), ranges in self.remembered.items():
            if its_node == node and its_part == part and its_hop >= hop:
                had = union(had, ranges)
        return had

    def holders(self) -> set[str]:
        return {node for _, node, _ in self.copies}

    def note_route(self, report: Routed) -> None:
        self.routed = report
        self.waiting_reason = ""

    def note_wait(self, reason: str, now_s: float) -> None:
        self.waiting_reason = reason
        self.waiting_since_s = now_s
        self.first_obstacle = self.first_obstacle or reason

    def note_decision(self, report: Decided) -> None:
        self.decided = report


class Ledger:
    """The account of every task, and what each node stores and does.

    `stored_bits` is the least that each satellite must hold. `progress_s` is when any work last got on.
    """

    def __init__(self, clock: Clock) -> None:
        self.accounts: dict[str, Account] = {}
        self.overhead = Overhead()
        self.stored_bits: dict[str, float] = defaultdict(float)
        self.progress_s = 0.0
        # When each node last ended an activity or asked for a route, and how many activities it has now.
        self.active_s: dict[str, float] = defaultdict(float)
        self.activities: Counter[str] = Counter()
        self._clock = clock
        self._tasks_at: dict[str, dict[str, float]] = defaultdict(dict)
        self._last_burst: dict[str, tuple[Account, Transmission]] = {}

    def tasks_at(self, node: str) -> Collection[str]:
        return self._tasks_at.get(node, {}).keys()

    def holders(self) -> list[str]:
        return [node for node, tasks in self._tasks_at.items() if tasks]

    def open_account(self, order: Order) -> Account:
        account = self.accounts[order.task.id] = Account(order)
        return account

    def add_control_bits(self, bits: int) -> None:
        """Count a frame to or from the planner."""
        self.overhead.control_bits += bits

    def add_overhead(self, bits: int, energy_j: float) -> None:
        """Count a header, or a control frame on a link."""
        self.overhead.link_bits += bits
        self.overhead.energy_j += energy_j

    def released(self, account: Account) -> None:
        """Note that a task's source has its data."""
        self._hold(account, (UNSENT, account.order.task.source, 0), whole(account.order.task.size_bits))

    def began_processing(self, account: Account, node: str, bits: float) -> None:
        if node == account.order.task.source:
            account.begun_bits = account.processed_bits + bits
            self._recount(account, node)

    def processed(self, account: Account, node: str, bits: float, power_w: float) -> None:
        """Note that a satellite's processor has got through so many more bits, at this power."""
        account.worked_bits[node] = account.worked_bits.get(node, 0.0) + bits
        account.processor_powers_w[node] = power_w
        if account.is_helping(node):
            account.unsent_work_bits[node] = account.unsent_work_bits.get(node, 0.0) + bits
        if node == account.order.task.source:
            account.processed_bits += bits
        self._recount(account, node)

    def book(self, account: Account, span: Computation) -> None:
        """Add a computation to a task's timeline, unless it did nothing."""
        if span.bits:
            account.timeline.append(span)
            self.progress_s = self._clock.now_s

    def began_sending(self, account: Account, node: str, data: Data) -> bool:
        """Note that a frame has gone on the air, and return whether it repeats bits that were sent before."""
        copy = (data.part, node, data.hop)
        if data.hop == 0 and data.part == "processed" and account.is_helping(node):
            self._replace_raw(account, node, data)
        elif data.hop == 0 and data.part not in account.shares:
            account.shares[data.part], account.part_bits[data.part] = data.share, data.bits
            if sum(account.shares.values()) >= _ALL:
                account.copies.pop((UNSENT, node, 0), None)
            self._hold(account, copy, whole(data.bits))
        elif node in account.wiped_at:
            self._hold(account, copy, union(account.copies.get(copy, ()), [data.range]))
        return bool(overlap((data.range,), account.sent.get(copy, ())))

    def sent(self, account: Account, span: Transmission, data: Data) -> None:
        """Add a frame to its task's timeline. One that follows another at once extends that burst's entry."""
        copy = (span.part, span.node, span.hop)
        spare_bit = 1 if span.bits == data.chunk_bits else 0  # so that rounding cannot cut a whole frame
        left = first_bits((data.range,), span.bits + spare_bit)
        account.sent[copy] = union(account.sent.get(copy, ()), left)
        if span.retry:
            account.repeated_bits += span.bits
        owner, last = self._last_burst.get(span.node, (None, span))
        if owner is account and _continues(last, span):
            _extend(last, span)
        else:
            account.timeline.append(span)
            self._last_burst[span.node] = (account, span)

    def custody_taken(
        self, node: str, sender: str, answer: Custody | Grant, is_station: bool
    ) -> Account | None:
        """Note what a node says that it has taken, and return the account if any of that is new.

        Whatever it says, a node can take only what was sent.
        """
        account = self.accounts.get(answer.task)
        if account is None:
            return None
        part, copy = answer.part, (answer.part, node, answer.hop + 1)
        sent = overlap(_answered(account, answer), account.sent.get((part, sender, answer.hop), ()))
        had = account.on_the_ground.get(part, ()) if is_station else account.repeats_for(copy)
        if sent:
            account.taken[copy] = union(account.taken.get(copy, ()), sent)
            account.remembered[copy] = union(account.remembered.get(copy, ()), sent)
        new = minus(sent, had)
        if not new:
            return None
        account.came_from[copy], self.progress_s = sender, self._clock.now_s
        if not is_station:
            account.taken_s[node] = self._clock.now_s
            for older in [one for one in account.copies if one[:2] == copy[:2] and one[2] < copy[2]]:
                self._hold(account, older, minus(account.copies[older], new))
            self._hold(account, copy, union(account.copies.get(copy, ()), new))
            return account
        account.on_the_ground[part] = union(had, new)
        if account.on_the_ground[part] == whole(account.part_bits.get(part, 0.0)):
            account.landed[part] = copy[1:]
        elif _is_down_in_both_parts(account):
            account.landed.setdefault(part, copy[1:])
        return account

    def custody_released(self, node: str, answer: Custody | Grant) -> None:
        """Drop what an answer acknowledges from the sender's copy, now that the answer has reached it."""
        account, copy = self.accounts.get(answer.task), (answer.part, node, answer.hop)
        if account and copy in account.copies:
            self._hold(account, copy, minus(account.copies[copy], _answered(account, answer)))

    def asked(self, node: str, task: str) -> None:
        """Note that a node has asked for a route for a task, or has said that the task waits."""
        if account := self.accounts.get(task):
            account.asked_s[node] = self.active_s[node] = self._clock.now_s

    def wiped(self, node: str, spared: Collection[str]) -> None:
        """Note that a node has lost its storage. The `spared` tasks are still on their way to it."""
        for task in list(self.tasks_at(node)):
            if task not in spared:
                self.accounts[task].wiped_at.add(node)
                self._recount(self.accounts[task], node)

    def delivered(self, account: Account) -> None:
        account.delivered_s = self._clock.now_s
        self.close(account)

    def given_up(self, account: Account, node: str, report: GaveUp) -> None:
        account.gave_up, account.given_up_by, account.given_up_s = report, node, self._clock.now_s
        self.close(account)

    def close(self, account: Account) -> None:
        """Drop the copies of a task that is down or given up, since they no longer count."""
        holders = account.holders()
        account.copies, account.is_closed = {}, True
        for node in holders:
            self._recount(account, node)

    def reset(self, node: str) -> None:
        """Note that after a reset a node remembers only the data that it stores, and takes any other anew."""
        for account in self.accounts.values():
            for copy in account.remembered:
                if copy[1] == node:
                    account.remembered[copy] = (
                        () if node in account.wiped_at else account.copies.get(copy, ())
                    )

    def activity_began(self, node: str) -> None:
        self.activities[node] += 1

    def activity_ended(self, node: str) -> None:
        self.activities[node] -= 1
        self.active_s[node] = self._clock.now_s

    def _replace_raw(self, account: Account, node: str, product: Data) -> None:
        """Have a helper hold a product that it begins to send, in place of the raw data that made it."""
        task, copy = account.order.task, (product.part, node, 0)
        account.shares[product.part], account.part_bits[product.part] = product.share, product.bits
        ranges = whole(product.bits) if task.processor else (product.range,)
        is_new = not (task.processor and copy in account.sent)
        for raw in [one for one in account.copies if one[:2] == ("raw", node)]:
            left = () if task.processor else _without_product(account.copies[raw], task, product)
            gone_bits = size_bits(account.copies[raw]) - size_bits(left)
            account.unsent_work_bits[node] = max(account.unsent_work_bits.get(node, 0.0) - gone_bits, 0.0)
            self._hold(account, raw, left)
        if is_new:
            self._hold(account, copy, union(account.copies.get(copy, ()), ranges))

    def _hold(self, account: Account, copy: Copy, ranges: Ranges) -> None:
        """Set the ranges of one copy, or drop the copy if there are none."""
        if account.is_closed:
            return
        if ranges:
            account.copies[copy] = ranges
            account.wiped_at.discard(copy[1])
        else:
            del account.copies[copy]
        self._recount(account, copy[1])

    def _recount(self, account: Account, node: str) -> None:
        """Work out anew how many bits of a task a node must have in storage."""
        task, tasks = account.order.task, self._tasks_at[node]
        bits, is_holder = 0.0, False
        for (part, holder, _), ranges in account.copies.items():
            if holder == node:
                is_holder = True
                if part != UNSENT:
                    bits += size_bits(ranges)
        if is_holder and node in account.unsent_work_bits:
            bits = max(bits - account.unsent_work_bits[node], 0.0)
        # A source may have dropped a task without a word, so that counts only once it has worked on it.
        if (UNSENT, node, 0) in account.copies:
            unprocessed_bits = max(account.begun_bits - account.processed_bits, 0.0)
            bits += unprocessed_bits
            if not (task.processor or "processed" in account.shares):
                # Work that was discarded and done again counts once.
                bits += min(account.processed_bits, task.size_bits - unprocessed_bits) / task.reduction
        if node in account.wiped_at:
            bits = 0.0
        self.stored_bits[node] += bits - tasks.get(task.id, 0.0)
        if is_holder:
            tasks[task.id] = bits
        else:
            tasks.pop(task.id, None)
        if not tasks:
            self.stored_bits[node] = 0.0


def is_eviction(report: GaveUp) -> bool:
    """Return whether a satellite dropped the task to make room for another."""
    return report.status == "evicted"


def _without_product(raw: Ranges, task: Task, product: Data) -> Ranges:
    """Return what is left of a counted task's raw ranges, less those that made a frame of its product."""
    start, end = product.range
    left = minus(
        raw, ((start * task.reduction, task.size_bits if end >= product.bits else end * task.reduction),)
    )
    # A remnant that makes no whole bit of the product is of no further use.
    return tuple(one for one in left if product_ranges((one,), task.size_bits, task.reduction))


def _is_down_in_both_parts(account: Account) -> bool:
    """Return whether helpers' products are down for all of a counted task that is not down raw."""
    task, down = account.order.task, account.on_the_ground
    is_shared = len(down) > 1 and not task.processor and account.shares.get("raw") == 1
    return is_shared and is_covered(down["raw"], down["processed"], task.size_bits, task.reduction)


def _answered(account: Account, answer: Custody | Grant) -> Ranges:
    """Return the ranges of a part that an answer says the receiver has."""
    if isinstance(answer, Custody) and answer.verdict == "taken":
        return whole(account.part_bits.get(answer.part, 0.0))
    return union(answer.held)


def _continues(burst: Transmission, frame: Transmission) -> bool:
    same_hop = (burst.to, burst.part, burst.hop) == (frame.to, frame.part, frame.hop)
    return same_hop and burst.end_s == frame.start_s and burst.retry == frame.retry


def _extend(burst: Transmission, frame: Transmission) -> None:
    """Add a frame to a burst's entry, whose rate and power become means over its airtime."""
    before_s, added_s = burst.bits / burst.rate_bps, frame.bits / frame.rate_bps
    burst.end_s = frame.end_s
    burst.bits += frame.bits
    burst.energy_j += frame.energy_j
    if (burst.rate_bps, burst.power_w) != (frame.rate_bps, frame.power_w):
        burst.rate_bps = burst.bits / (before_s + added_s)
        burst.power_w += (frame.power_w - burst.power_w) * added_s / (before_s + added_s)
