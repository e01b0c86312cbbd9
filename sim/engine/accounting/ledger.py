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
# Shares that add up to this are the whole task, but for rounding.
_ALL = 1 - 1e-12
# A task is getting nowhere once this many times its size has been sent again.
_FUTILE_REPEATS = 20

# A copy is named by its part, the node that has it, and the number of links that it has crossed.
Copy = tuple[str, str, int]


@dataclass(slots=True)
class Account:
    """All that the ledger knows of one task.

    `copies` has the ranges that each satellite ought to hold, and `taken` has all that each ever took.
    `remembered` has the taken ranges that the satellite would still know as repeats, which a reset makes it
    forget. `worked_bits` is all that each satellite has processed, and `unsent_work_bits` is how much of that
    has not yet begun to leave as a product. `landed` has the station and the number of links of each part
    that is down.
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
        """Whether the parts that have reached a station make up the whole task."""
        return sum(self.shares.get(part, 0.0) for part in self.landed) >= _ALL

    def is_helping(self, node: str) -> bool:
        """Return whether a satellite that processes the task does so as a helper.

        Any satellite but the source does. The source does too, once it has chosen helpers or sent the task
        raw.
        """
        return node != self.order.task.source or self.shares.get("raw") == 1 or self.chose_helpers

    @property
    def chose_helpers(self) -> bool:
        """Whether the source's policy chose to send the task to helpers."""
        return bool(self.decided and self.decided.chosen and self.decided.chosen.helpers)

    @property
    def is_evicted(self) -> bool:
        return self.gave_up is not None and is_eviction(self.gave_up)

    @property
    def is_futile(self) -> bool:
        """Whether so much has been sent again that the task will never get anywhere."""
        return self.repeated_bits > _FUTILE_REPEATS * self.order.task.size_bits

    def has_visited(self, node: str) -> bool:
        """Return whether a node is the task's source, or has ever taken some of its data."""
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
        """Return the ranges that a copy's node remembers from as many hops or more, which are repeats."""
        part, node, hop = copy
        had: Ranges = ()
        for (its_part, its_node, its_hop), ranges in self.remembered.items():
            if its_node == node and its_part == part and its_hop >= hop:
                had = union(had, ranges)
        return had

    def holders(self) -> set[str]:
        """Return the satellites that ought to hold some of the task now."""
        return {node for _, node, _ in self.copies}

    def note_route(self, report: Routed) -> None:
        """Keep the planner's report of the task's route, which ends any wait."""
        self.routed = report
        self.waiting_reason = ""

    def note_wait(self, reason: str, now_s: float) -> None:
        """Note that the task waits from now for this reason. The first reason of all is kept too."""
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
        """Return the ids of the tasks of which a satellite holds some data."""
        return self._tasks_at.get(node, {}).keys()

    def holders(self) -> list[str]:
        """Return the satellites that hold data of any task."""
        return [node for node, tasks in self._tasks_at.items() if tasks]

    def open_account(self, order: Order) -> Account:
        """Start an empty account for a task, and return the account."""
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
        self._set_copy(account, (UNSENT, account.order.task.source, 0), whole(account.order.task.size_bits))

    def began_processing(self, account: Account, node: str, bits: float) -> None:
        """Note that a satellite has begun a job of so many bits, which a source must then be storing."""
        if node == account.order.task.source:
            account.begun_bits = account.processed_bits + bits
            self._recount_storage(account, node)

    def processed(self, account: Account, node: str, bits: float, power_w: float) -> None:
        """Note that a satellite's processor has got through so many more bits, at this power."""
        account.worked_bits[node] = account.worked_bits.get(node, 0.0) + bits
        account.processor_powers_w[node] = power_w
        if account.is_helping(node):
            account.unsent_work_bits[node] = account.unsent_work_bits.get(node, 0.0) + bits
        if node == account.order.task.source:
            account.processed_bits += bits
        self._recount_storage(account, node)

    def add_computation(self, account: Account, span: Computation) -> None:
        """Add a computation to a task's timeline, unless it did nothing."""
        if span.bits:
            account.timeline.append(span)
            self.progress_s = self._clock.now_s

    def began_sending(self, account: Account, node: str, data: Data) -> bool:
        """Note that a frame has gone on the air, and return whether it repeats bits that were sent before.

        The first frame of a part shows the part's share and size, and that the node which made the part holds
        it.
        """
        copy = (data.part, node, data.hop)
        if data.hop == 0 and data.part == "processed" and account.is_helping(node):
            self._replace_raw(account, node, data)
        elif data.hop == 0 and data.part not in account.shares:
            account.shares[data.part] = data.share
            account.part_bits[data.part] = data.bits
            if sum(account.shares.values()) >= _ALL:
                account.copies.pop((UNSENT, node, 0), None)
            self._set_copy(account, copy, whole(data.bits))
        elif node in account.wiped_at:
            self._set_copy(account, copy, union(account.copies.get(copy, ()), [data.range]))
        return bool(overlap((data.range,), account.sent.get(copy, ())))

    def sent(self, account: Account, span: Transmission, data: Data) -> None:
        """Note the bits of a frame that have left, and add the frame to its task's timeline.

        A frame that follows another of the same burst at once extends that burst's entry.
        """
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
        """Enter the ranges that a node's answer says it has taken from a sender.

        Return the task's account if any of those are new to the node, and otherwise None. Whatever a node
        says, it can take only what was sent to it.
        """
        account = self.accounts.get(answer.task)
        if account is None:
            return None
        part = answer.part
        hop = answer.hop + 1
        copy = (part, node, hop)
        sent = overlap(_ranges_answered(account, answer), account.sent.get((part, sender, answer.hop), ()))
        had = account.on_the_ground.get(part, ()) if is_station else account.repeats_for(copy)
        if sent:
            account.taken[copy] = union(account.taken.get(copy, ()), sent)
            account.remembered[copy] = union(account.remembered.get(copy, ()), sent)
        new = minus(sent, had)
        if not new:
            return None
        account.came_from[copy] = sender
        self.progress_s = self._clock.now_s
        if not is_station:
            account.taken_s[node] = self._clock.now_s
            for older in list(account.copies):
                its_part, its_node, its_hop = older
                if its_part == part and its_node == node and its_hop < hop:
                    self._set_copy(account, older, minus(account.copies[older], new))
            self._set_copy(account, copy, union(account.copies.get(copy, ()), new))
            return account
        account.on_the_ground[part] = union(had, new)
        if account.on_the_ground[part] == whole(account.part_bits.get(part, 0.0)):
            account.landed[part] = (node, hop)
        elif _is_down_in_both_parts(account):
            account.landed.setdefault(part, (node, hop))
        return account

    def custody_released(self, node: str, answer: Custody | Grant) -> None:
        """Drop what an answer acknowledges from the sender's copy, now that the answer has reached it."""
        account = self.accounts.get(answer.task)
        copy = (answer.part, node, answer.hop)
        if account and copy in account.copies:
            self._set_copy(account, copy, minus(account.copies[copy], _ranges_answered(account, answer)))

    def asked(self, node: str, task: str) -> None:
        """Note that a node has asked for a route for a task, or has said that the task waits."""
        if account := self.accounts.get(task):
            account.asked_s[node] = self.active_s[node] = self._clock.now_s

    def wiped(self, node: str, spared: Collection[str]) -> None:
        """Note that a node has lost its storage. The `spared` tasks are still on their way to it."""
        for task in list(self.tasks_at(node)):
            if task not in spared:
                self.accounts[task].wiped_at.add(node)
                self._recount_storage(self.accounts[task], node)

    def delivered(self, account: Account) -> None:
        """Note that a task has been delivered now, and close its account."""
        account.delivered_s = self._clock.now_s
        self.close(account)

    def given_up(self, account: Account, node: str, report: GaveUp) -> None:
        """Note that a node has given a task up now, and close the task's account."""
        account.gave_up = report
        account.given_up_by = node
        account.given_up_s = self._clock.now_s
        self.close(account)

    def close(self, account: Account) -> None:
        """Drop the copies of a task that is down or given up, since they no longer count."""
        holders = account.holders()
        account.copies = {}
        account.is_closed = True
        for node in holders:
            self._recount_storage(account, node)

    def reset(self, node: str) -> None:
        """Note that after a reset a node remembers only the data that it stores, and takes any other anew."""
        for account in self.accounts.values():
            for copy in account.remembered:
                _, holder, _ = copy
                if holder == node:
                    account.remembered[copy] = (
                        () if node in account.wiped_at else account.copies.get(copy, ())
                    )

    def activity_began(self, node: str) -> None:
        """Count one more frame or computation under way at a node."""
        self.activities[node] += 1

    def activity_ended(self, node: str) -> None:
        """Count one frame or computation fewer at a node, and note that the node was active until now."""
        self.activities[node] -= 1
        self.active_s[node] = self._clock.now_s

    def _replace_raw(self, account: Account, node: str, product: Data) -> None:
        """Have a helper hold a product that it begins to send, in place of the raw data that made it."""
        task = account.order.task
        copy = (product.part, node, 0)
        account.shares[product.part] = product.share
        account.part_bits[product.part] = product.bits
        ranges = whole(product.bits) if task.processor else (product.range,)
        is_new = not (task.processor and copy in account.sent)
        for raw in [one for one in account.copies if one[:2] == ("raw", node)]:
            left = () if task.processor else _without_product(account.copies[raw], task, product)
            gone_bits = size_bits(account.copies[raw]) - size_bits(left)
            account.unsent_work_bits[node] = max(account.unsent_work_bits.get(node, 0.0) - gone_bits, 0.0)
            self._set_copy(account, raw, left)
        if is_new:
            self._set_copy(account, copy, union(account.copies.get(copy, ()), ranges))

    def _set_copy(self, account: Account, copy: Copy, ranges: Ranges) -> None:
        """Set the ranges of one copy, or drop the copy if there are none, and recount its node's storage."""
        if account.is_closed:
            return
        _, node, _ = copy
        if ranges:
            account.copies[copy] = ranges
            account.wiped_at.discard(node)
        else:
            del account.copies[copy]
        self._recount_storage(account, node)

    def _recount_storage(self, account: Account, node: str) -> None:
        """Work out anew how many bits of a task a node must have in storage."""
        task = account.order.task
        tasks = self._tasks_at[node]
        bits = 0.0
        is_holder = False
        for (part, holder, _), ranges in account.copies.items():
            if holder == node:
                is_holder = True
                if part != UNSENT:
                    bits += size_bits(ranges)
        if is_holder and node in account.unsent_work_bits:
            bits = max(bits - account.unsent_work_bits[node], 0.0)
        # A source may have dropped a task unreported, so unsent data counts only once work on it has begun.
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
    """Return the raw ranges that are left after those that made one frame of the product are removed.

    This is for a task without a file, whose product's bits stand in proportion to its raw bits.
    """
    start, end = product.range
    raw_end = task.size_bits if end >= product.bits else end * task.reduction
    left = minus(raw, ((start * task.reduction, raw_end),))
    # A remnant that makes no whole bit of the product is of no further use.
    return tuple(one for one in left if product_ranges((one,), task.size_bits, task.reduction))


def _is_down_in_both_parts(account: Account) -> bool:
    """Return whether the raw data and the helpers' products that are down together cover a whole task.

    That can be so only for a task without a file.
    """
    task = account.order.task
    down = account.on_the_ground
    is_shared = len(down) > 1 and not task.processor and account.shares.get("raw") == 1
    return is_shared and is_covered(down["raw"], down["processed"], task.size_bits, task.reduction)


def _ranges_answered(account: Account, answer: Custody | Grant) -> Ranges:
    """Return the ranges of a part that an answer says the receiver has."""
    if isinstance(answer, Custody) and answer.verdict == "taken":
        return whole(account.part_bits.get(answer.part, 0.0))
    return union(answer.held)


def _continues(burst: Transmission, frame: Transmission) -> bool:
    """Return whether a frame belongs to a burst: it has the same hop and `retry`, and follows at once."""
    same_hop = (burst.to, burst.part, burst.hop) == (frame.to, frame.part, frame.hop)
    return same_hop and burst.end_s == frame.start_s and burst.retry == frame.retry


def _extend(burst: Transmission, frame: Transmission) -> None:
    """Add a frame to a burst's entry, whose rate and power become means over its airtime."""
    before_s = burst.bits / burst.rate_bps
    added_s = frame.bits / frame.rate_bps
    burst.end_s = frame.end_s
    burst.bits += frame.bits
    burst.energy_j += frame.energy_j
    if (burst.rate_bps, burst.power_w) != (frame.rate_bps, frame.power_w):
        burst.rate_bps = burst.bits / (before_s + added_s)
        burst.power_w += (frame.power_w - burst.power_w) * added_s / (before_s + added_s)
