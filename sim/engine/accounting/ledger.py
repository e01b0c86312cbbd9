"""The ledger: what was done for each task, and where each of its bits is, from actions alone."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from common.protocol.messages import Decided, GaveUp, Routed
from common.protocol.packets import Custody, Data, Grant, Part
from common.protocol.ranges import Ranges, first_bits, minus, overlap, size_bits, union, whole
from sim.engine.clock import Clock
from sim.model.mission.tasks import Order
from sim.model.results.model import Computation, Overhead, Transmission

# Stands for whatever of a task has not yet left its source as a part.
UNSENT = "unsent"
_ALL = 1 - 1e-12
_FUTILE_REPEATS = 20

# A part, the node that has it, and the links that it has crossed.
Copy = tuple[str, str, int]


@dataclass
class Account:
    """`copies` has the ranges that each satellite ought to hold, and `taken` all that it ever took.

    `remembered` is what of that it would still know as a repeat, which a reset makes it forget.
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
    processor_power_w: float = 0.0
    is_closed: bool = False
    delivered_s: float | None = None
    routed: Routed | None = None
    decided: Decided | None = None
    gave_up: GaveUp | None = None
    first_obstacle: str = ""
    waiting_reason: str = ""
    waiting_since_s: float = 0.0

    @property
    def is_down(self) -> bool:
        return sum(self.shares.get(part, 0.0) for part in self.landed) >= _ALL

    @property
    def is_futile(self) -> bool:
        return self.repeated_bits > _FUTILE_REPEATS * self.order.task.size_bits

    def has_visited(self, node: str) -> bool:
        return node == self.order.task.source or any(node == holder for _, holder, _ in self.came_from)

    def has_had(self, node: str, data: Data) -> bool:
        if data.hop == 0:
            return node == self.order.task.source
        return not minus((data.range,), self.taken.get((data.part, node, data.hop), ()))

    def holders(self) -> set[str]:
        return {node for _, node, _ in self.copies}


class Ledger:
    """`stored_bits` is the least that each satellite must hold. `progress_s` is when work last got on."""

    def __init__(self, clock: Clock) -> None:
        self.accounts: dict[str, Account] = {}
        self.overhead = Overhead()
        self.stored_bits: dict[str, float] = defaultdict(float)
        self.progress_s = 0.0
        # When each node last ended a job or asked for a route, for any task; and how many jobs it has now.
        self.active_s: dict[str, float] = defaultdict(float)
        self.running_jobs: Counter[str] = Counter()
        self._clock = clock
        self._tasks_at: dict[str, dict[str, float]] = defaultdict(dict)
        self._last_burst: dict[str, tuple[Account, Transmission]] = {}

    def tasks_at(self, node: str) -> Collection[str]:
        return self._tasks_at.get(node, {}).keys()

    def holders(self) -> list[str]:
        return [node for node, tasks in self._tasks_at.items() if tasks]

    def released(self, account: Account) -> None:
        self._hold(account, (UNSENT, account.order.task.source, 0), whole(account.order.task.size_bits))

    def began_processing(self, account: Account, node: str, bits: float) -> None:
        if node == account.order.task.source:
            account.begun_bits = account.processed_bits + bits
            self._recount(account, node)

    def processed(self, account: Account, node: str, bits: float, power_w: float) -> None:
        if node == account.order.task.source:
            account.processed_bits += bits
            account.processor_power_w = power_w
            self._recount(account, node)

    def book(self, account: Account, span: Computation) -> None:
        if span.bits:
            account.timeline.append(span)
            self.progress_s = self._clock.now_s

    def began_sending(self, account: Account, node: str, data: Data) -> bool:
        """Whether it is a repeat."""
        copy = (data.part, node, data.hop)
        if data.hop == 0 and data.part not in account.shares:
            account.shares[data.part], account.part_bits[data.part] = data.share, data.bits
            if sum(account.shares.values()) >= _ALL:
                account.copies.pop((UNSENT, node, 0), None)
            self._hold(account, copy, whole(data.bits))
        elif node in account.wiped_at:
            self._hold(account, copy, union(account.copies.get(copy, ()), [data.range]))
        return bool(overlap((data.range,), account.sent.get(copy, ())))

    def sent(self, account: Account, span: Transmission, data: Data) -> None:
        """A frame that follows another at once continues its burst."""
        copy, left = (
            (span.part, span.node, span.hop),
            first_bits((data.range,), span.bits + (span.bits == data.chunk_bits)),
        )
        account.sent[copy] = union(account.sent.get(copy, ()), left)
        account.repeated_bits += span.bits * span.retry
        owner, last = self._last_burst.get(span.node, (None, span))
        if owner is account and _continues(last, span):
            _extend(last, span)
        else:
            account.timeline.append(span)
            self._last_burst[span.node] = (account, span)

    def custody_taken(
        self, node: str, sender: str, answer: Custody | Grant, is_station: bool
    ) -> Account | None:
        """A node can take only what was sent, whatever it says. Returns the account if that was news."""
        if (account := self.accounts.get(answer.task)) is None:
            return None
        part, copy = answer.part, (answer.part, node, answer.hop + 1)
        sent = overlap(_answered(account, answer), account.sent.get((part, sender, answer.hop), ()))
        if is_station:
            had = account.on_the_ground.get(part, ())
        else:  # what has been here as far along is a repeat
            had = union(
                *(
                    ranges
                    for (p, n, hop), ranges in account.remembered.items()
                    if (p, n) == copy[:2] and hop >= copy[2]
                )
            )
        if sent:
            account.taken[copy] = union(account.taken.get(copy, ()), sent)
            account.remembered[copy] = union(account.remembered.get(copy, ()), sent)
        if not (new := minus(sent, had)):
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
        return account

    def custody_released(self, node: str, answer: Custody | Grant) -> None:
        """The acknowledgement has reached the sender, which may now drop its copy."""
        account, copy = self.accounts.get(answer.task), (answer.part, node, answer.hop)
        if account and copy in account.copies:
            self._hold(account, copy, minus(account.copies[copy], _answered(account, answer)))

    def asked(self, node: str, task: str) -> None:
        if account := self.accounts.get(task):
            account.asked_s[node] = self.active_s[node] = self._clock.now_s

    def wiped(self, node: str, spared: Collection[str]) -> None:
        """The node has lost its storage. The `spared` tasks are still on their way to it."""
        for task in list(self.tasks_at(node)):
            if task not in spared:
                self.accounts[task].wiped_at.add(node)
                self._recount(self.accounts[task], node)

    def close(self, account: Account) -> None:
        """The task is down or given up, so its remaining copies no longer count."""
        holders, account.copies, account.is_closed = account.holders(), {}, True
        for node in holders:
            self._recount(account, node)

    def reset(self, node: str) -> None:
        """The node now remembers only the data that it stores, and would take any other anew."""
        for account in self.accounts.values():
            for copy in account.remembered:
                if copy[1] == node:
                    account.remembered[copy] = (
                        () if node in account.wiped_at else account.copies.get(copy, ())
                    )

    def job_began(self, node: str) -> None:
        self.running_jobs[node] += 1

    def job_ended(self, node: str) -> None:
        self.running_jobs[node] -= 1
        self.active_s[node] = self._clock.now_s

    def _hold(self, account: Account, copy: Copy, ranges: Ranges) -> None:
        if account.is_closed:
            return
        if ranges:
            account.copies[copy] = ranges
            account.wiped_at.discard(copy[1])
        else:
            del account.copies[copy]
        self._recount(account, copy[1])

    def _recount(self, account: Account, node: str) -> None:
        task, tasks = account.order.task, self._tasks_at[node]
        held = [(part, ranges) for (part, holder, _), ranges in account.copies.items() if holder == node]
        bits = sum(size_bits(ranges) for part, ranges in held if part != UNSENT)
        # A source may have dropped a task without a word, so that counts only once it has worked on it.
        if any(part == UNSENT for part, _ in held):
            bits += max(account.begun_bits - account.processed_bits, 0.0)
            bits += (
                0.0
                if task.processor or "processed" in account.shares
                else account.processed_bits / task.reduction
            )
        bits = 0.0 if node in account.wiped_at else bits
        self.stored_bits[node] += bits - tasks.get(task.id, 0.0)
        if held:
            tasks[task.id] = bits
        else:
            tasks.pop(task.id, None)
        if not tasks:
            self.stored_bits[node] = 0.0


def _answered(account: Account, answer: Custody | Grant) -> Ranges:
    if isinstance(answer, Custody) and answer.verdict == "taken":
        return whole(account.part_bits.get(answer.part, 0.0))
    return union(answer.held)


def _continues(burst: Transmission, frame: Transmission) -> bool:
    same_hop = (burst.to, burst.part, burst.hop) == (frame.to, frame.part, frame.hop)
    return same_hop and burst.end_s == frame.start_s and burst.retry == frame.retry


def _extend(burst: Transmission, frame: Transmission) -> None:
    before_s, added_s = burst.bits / burst.rate_bps, frame.bits / frame.rate_bps
    burst.end_s, burst.bits, burst.energy_j = (
        frame.end_s,
        burst.bits + frame.bits,
        burst.energy_j + frame.energy_j,
    )
    if (burst.rate_bps, burst.power_w) != (frame.rate_bps, frame.power_w):
        burst.rate_bps = burst.bits / (before_s + added_s)
        burst.power_w += (frame.power_w - burst.power_w) * added_s / (before_s + added_s)
